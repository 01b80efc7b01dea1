"""The catch by fleet, as landings and discards. No likelihood reads these.

    landings = sum of C x landed share x landed weight          discards = catch - landings

At no age is more weight landed than caught. A model has these if it has the method
`removals(p, states)`. Arrays have a fleet axis even where there is one fleet.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..ages.biology import AtAge, Biology
from ..arrays import AnyArray
from ..dynamics import Scalar, Window, mean_over
from ..model import AbstractModel, defines

ByFleet = Float[Array, "fleet age year"]
ByAge = Float[Array, " age"]

_TRACE = 1e-30  # of F, so that fleets have shares at an age that none of them fishes


class Landings(NamedTuple):
    share: Float[AnyArray, "fleet age year"]  # of the numbers caught
    weight: Float[AnyArray, "fleet age year"]  # of a landed fish; NaN where it is the catch's


class Removals(NamedTuple):
    """What each fleet took in each assessed year. Fbar is the sum of `fbar_share x f`.

    The series are of all fleets. Reference points and projections are of the directed ones.
    """

    f: ByFleet
    numbers: ByFleet
    weight: ByFleet
    fbar_share: ByAge
    pattern: ByFleet | None = None  # F, or in a closed year what it would have been
    multiplier: Float[Array, "#age year"] | None = None  # the true catch over the reported one
    directed: Float[Array, " fleet"] | None = None  # 0 for a bycatch, and else 1
    yearly_fbar_share: AtAge | None = None  # in the series, if Fbar's weights change by year
    yield_weight: AtAge | None = None  # of a fish that is landed in the future, by any fleet

    @classmethod
    def of_one_fleet(cls, biology: Biology, f: AtAge, caught: AtAge) -> "Removals":
        return cls(f[None], caught[None], biology.catch_weight[None], biology.fbar_share)

    def landed(self, landings: Landings | None) -> tuple[ByFleet, ByFleet]:
        """The landed share and weight, in every cell. Without `landings`, all is landed."""
        if landings is None:
            return jnp.ones_like(self.weight), self.weight
        weight = jnp.where(jnp.isnan(landings.weight), self.weight, landings.weight)
        return jnp.asarray(landings.share), weight

    def series(self, landings: Landings | None) -> "Split":
        share, weight = self.landed(landings)
        weights = jnp.stack([self.weight, jnp.minimum(share * weight, self.weight)])
        fbar_share = self.fbar_share[:, None]
        if self.yearly_fbar_share is not None:
            fbar_share = self.yearly_fbar_share
        f = fbar_share[None] * self.f
        return Split((weights * self.numbers[None]).sum(2), jnp.stack([f, f * share]).sum(2))


class Split(NamedTuple):
    """The first row is of the whole catch, and the second of the landings."""

    catch: Float[AnyArray, "2 fleet *year"]  # in weight
    f: Float[AnyArray, "2 fleet *year"]


class FleetMeans(NamedTuple):
    """The fleets of a window: F over its years of selectivity, the rest over those of biology.

    A bycatch has no F here, since the dynamics count it with M.
    """

    f: Float[Array, "fleet age"]
    weight: Float[Array, "fleet age"]
    share: Float[Array, "fleet age"]
    weight_landed: Float[Array, "fleet age"]
    fbar_share: ByAge
    multiplier: ByAge

    @classmethod
    def of(cls, removals: Removals, window: Window, landings: Landings | None) -> "FleetMeans":
        f = mean_over(window.selectivity, removals.f)
        if removals.pattern is not None:
            f = jnp.where(f.sum() > 0, f, mean_over(window.selectivity, removals.pattern))
        f = f + _TRACE
        if removals.directed is not None:
            f = f * removals.directed[:, None]
        weight = removals.weight
        share, weight_landed = removals.landed(landings)
        if removals.yield_weight is not None:
            discarded = weight - share * weight_landed
            weight_landed = jnp.broadcast_to(removals.yield_weight, weight.shape)
            weight = discarded + share * weight_landed
        return cls(
            f=f,
            weight=mean_over(window.biology, weight),
            share=mean_over(window.biology, share),
            weight_landed=mean_over(window.biology, weight_landed),
            fbar_share=removals.fbar_share,
            multiplier=jnp.ones(f.shape[1]),
        )

    def drifted(self, drift: Float[Array, "fleet age"]) -> "FleetMeans":
        """After these changes of log F."""
        return self._replace(f=self.f * jnp.exp(drift))

    @property
    def fbar(self) -> Scalar:
        return (self.fbar_share * self.f.sum(0)).sum()

    @property
    def catch_weight(self) -> ByAge:
        """Of a fish that any fleet catches."""
        return (self._of_catch * self.weight).sum(0)

    @property
    def landed_share(self) -> ByAge:
        """Of the numbers that all fleets catch."""
        return (self._of_catch * self.share).sum(0)

    @property
    def landed_weight(self) -> ByAge:
        """Of a fish that any fleet lands."""
        return (self._of_catch * self._landed).sum(0) / jnp.maximum(self.landed_share, _TRACE)

    @property
    def reported(self) -> Float[Array, "2 fleet age"]:
        """The weight that each fleet reports as caught, and as landed, for each fish removed."""
        each = self._of_catch / self.multiplier[None]
        return jnp.stack([each * self.weight, each * self._landed])

    @property
    def reported_catch_weight(self) -> ByAge:
        """That all fleets together report, for each fish removed."""
        return self.reported[0].sum(0)

    @property
    def shares_of_f(self) -> Float[Array, "2 fleet"]:
        f = self.fbar_share[None] * self.f / self.fbar
        return jnp.stack([f, f * self.share]).sum(2)

    @property
    def _of_catch(self) -> Float[Array, "fleet age"]:
        return self.f / self.f.sum(0, keepdims=True)

    @property
    def _landed(self) -> Float[Array, "fleet age"]:
        return jnp.minimum(self.share * self.weight_landed, self.weight)


def has_removals(model: AbstractModel) -> bool:
    return defines(model, AbstractModel.removals)


def stacked(by_fleet: list[Landings | None]) -> Landings | None:
    """One for all fleets, of which those with None land all they catch. Runs on the host."""
    given = [landings for landings in by_fleet if landings is not None]
    if not given:
        return None
    all_landed = Landings(np.ones(given[0].share.shape), np.full(given[0].weight.shape, np.nan))
    filled = [landings or all_landed for landings in by_fleet]
    share = np.concatenate([landings.share for landings in filled])
    weight = np.concatenate([landings.weight for landings in filled])
    return Landings(share, weight)
