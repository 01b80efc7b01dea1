"""ASAP's reported F, and its stock for reference points and projections.

The directed fleets are scaled together. What the others kill, landed or discarded, is bycatch,
whose F stays as it is and counts like M. Fmsy, Fmax and F0.1 are those of the directed landings,
without discards. Yields are weighed by `Fleets`, as the catches of a projection are.

Where the reported F is weighted by numbers or biomass, ASAP weighs that of a reference point in
another way: each age after the first by the survival of the age before it alone. `reference_f` is
each year's directed F weighted in that way, so that status compares like with like.
"""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...advice.ages import AgeDynamics, AgeState
from ...advice.per_recruit import blank_unless
from ...advice.removals import FleetMeans, Landings, Removals
from ...ages.biology import AtAge
from ...dynamics import ByAge, PerRecruit, Points, Recruits, Scalar, Window, mean_over
from ...model import Series, Values
from ...population.recruitment import Curve
from ...population.survival import mean_numbers, survivors, with_plus_group
from .population import ByFleet, Cohorts, Population

_ROUNDS = 6  # of the search for the F that has a given weighted mean


class LandedYield(AgeDynamics):
    """The yields at the reference points are of `catch_weight`, as in any model."""

    landed_weight: ByAge = eqx.field(kw_only=True)  # for each fish that dies
    unfished_spawners: Scalar = eqx.field(kw_only=True)  # per recruit, without bycatch

    def reference_points(self, spr: Float[Array, " level"]) -> Points:
        """Shares of SPR0, and the unfished stock, are those without the bycatch."""
        curve = self.recruits.curve
        assert curve is not None
        with_bycatch = self.equilibrium_per_recruit(jnp.zeros(())).spawners
        ratio = self.unfished_spawners / with_bycatch
        points = AgeDynamics.reference_points(
            self.with_catch_weight(self.landed_weight), spr * ratio
        )
        r0 = curve.equilibrium(with_bycatch * ratio)
        b0 = r0 * with_bycatch * ratio
        at_msy = self.equilibrium_per_recruit(points["f_msy"])
        at_proxy = self.equilibrium_per_recruit(points["f_proxy"])
        return points | {
            **blank_unless(r0 > 0, {"r0": r0, "b0": b0, "steepness": curve.steepness(b0)}),
            "spr0": points["spr0"] * ratio,
            "b0_proxy": points["b0_proxy"] * ratio,
            "percent_spr": points["percent_spr"] / ratio,
            "percent_spr_msy": points["percent_spr_msy"] / ratio,
            "msy": points["b_msy"] * at_msy.catch / at_msy.spawners,
            "yield_proxy": self.recruits.mean * at_proxy.catch,
        }


class ReferenceF(LandedYield):
    """The fishing level is `reference_f`. Without `fbar_weight` that is the directed Fbar."""

    f_name: ClassVar[str] = "reference_f"

    fbar_weight: ByAge | None = eqx.field(kw_only=True)

    def stock(self, state: AgeState, f: Scalar) -> Scalar:
        return super().stock(state, self._unweighted(f))

    def catch(self, state: AgeState, f: Scalar) -> Scalar:
        return super().catch(state, self._unweighted(f))

    def following(self, state: AgeState, f: Scalar, noise: ByAge, scale: Scalar) -> AgeState:
        return AgeDynamics.following(self._plain, state, self._unweighted(f), noise, scale)

    def equilibrium_per_recruit(self, f: Scalar) -> PerRecruit:
        return AgeDynamics.equilibrium_per_recruit(self._plain, self._unweighted(f))

    def reference_points(self, spr: Float[Array, " level"]) -> Points:
        """F0.1 compares slopes, so all are found before they are weighted."""
        plain = dataclasses.replace(self._plain, f=self._unweighted(self.f))
        points = LandedYield.reference_points(plain, spr)
        if self.fbar_weight is None:
            return points
        weighted = jnp.vectorize(lambda f: f * self._weighting(f))
        return {name: weighted(x) if name.startswith("f") else x for name, x in points.items()}

    def why_not_eqsim(self) -> str:
        if self.fbar_weight is None:
            return ""
        return "whose Fbar gives all ages one weight. Remove `asap.fbar_weighting` to get them."

    @property
    def _plain(self) -> "ReferenceF":
        return dataclasses.replace(self, fbar_weight=None)

    def _unweighted(self, f: Scalar) -> Scalar:
        plain = f
        for _ in range(0 if self.fbar_weight is None else _ROUNDS):
            plain = f / self._weighting(plain)
        return plain

    def _weighting(self, plain: Scalar) -> Scalar:
        """The weighted mean F over the plain one."""
        assert self.fbar_weight is not None
        z = plain * self.selectivity + self.natural_mortality
        return _weighted(self.selectivity, z, self.fbar_weight)


class AsapFishery(eqx.Module):
    """`weighting` is that of the reported F: `none`, `numbers` or `biomass`."""

    weighting: str = eqx.field(static=True)
    directed: Float[Array, " fleet"] | None  # None: all are
    ssb_weight: AtAge
    landed_weight: ByFleet
    discard_weight: ByFleet
    covered: Float[Array, "fleet age"]  # 1 at the ages that a fleet's reported catch counts
    yield_weight: AtAge | None  # of all future landings; None: each fleet has its own

    @property
    def has_reference_f(self) -> bool:
        return self.weighting != "none" or self.directed is not None

    def series(self, population: Population, stock: Cohorts) -> Series:
        weight = self._fbar_weight(population)
        series = {"fbar": (self._fbar_share(population, stock) * stock.f).sum(0)}
        if self.has_reference_f:
            landed, discarded = self.directed_f(population, stock)
            f = (landed + discarded).sum(0)
            plain = self.weighting == "none"
            series["reference_f"] = (weight * f).sum(0) if plain else _weighted(f, stock.z, weight)
        return series

    def directed_f(self, population: Population, stock: Cohorts) -> tuple[ByFleet, ByFleet]:
        """Of landings, and of dead discards."""
        met = stock.encounters * (1 if self.directed is None else self.directed[:, None, None])
        discarded = 0 if population.discarded is None else population.discarded
        return met * population.landed, met * discarded

    def removals(self, population: Population, stock: Cohorts) -> Removals:
        """Of every fleet, with its dead discards."""
        f = stock.encounters * population.killed
        present = mean_numbers(stock.numbers, stock.z)
        landed = population.landed_share
        return Removals(
            f=f,
            numbers=f * present[None] * self.covered[..., None],
            weight=landed * self.landed_weight + (1 - landed) * self.discard_weight,
            fbar_share=population.biology.fbar_share,
            directed=self.directed,
            yearly_fbar_share=self._fbar_share(population, stock),
            yield_weight=self.yield_weight,
        )

    def dynamics(
        self, p: Values, population: Population, stock: Cohorts, window: Window
    ) -> AgeDynamics:
        # With the F of all fleets, so that the stock and its parents are those of the fit.
        whole = AgeDynamics.of(
            dataclasses.replace(population.biology, weight=self.ssb_weight),
            stock.numbers,
            stock.f,
            _recruits(p, population, stock, window),
            window,
            survival_sd=jnp.zeros(len(stock.f) - 1),
            recruit_age=population.recruit_age,
            plus_group=True,
            mid_year=False,
        )
        removals = self.removals(population, stock)
        fleets = FleetMeans.of(
            removals, window, Landings(population.landed_share, self.landed_weight)
        )
        bycatch = jnp.zeros(len(stock.f))
        if self.directed is not None:
            by_year = (removals.f * (1 - self.directed)[:, None, None]).sum(0)
            bycatch = mean_over(window.biology, by_year)
        directed_f = fleets.f.sum(0)
        other_mortality = whole.natural_mortality + bycatch
        fields: dict[str, Any] = vars(whole) | {
            "f": fleets.fbar,
            "selectivity": directed_f / fleets.fbar,
            "natural_mortality": other_mortality,
            "spawning_weight": survivors(whole.spawning_weight, whole.f_before_spawning * bycatch),
            "catch_weight": fleets.catch_weight,
            "landed_weight": fleets.reported[1].sum(0),
            "unfished_spawners": whole.equilibrium_per_recruit(jnp.zeros(())).spawners,
        }
        if not self.has_reference_f:
            return LandedYield(**fields)
        if self.weighting == "none":
            return ReferenceF(**fields, fbar_weight=None)
        weight = mean_over(window.biology, self._fbar_weight(population))
        fields["f"] = _weighted(directed_f, directed_f + other_mortality, weight)
        return ReferenceF(**fields, fbar_weight=weight)

    def _fbar_share(self, population: Population, stock: Cohorts) -> AtAge:
        """Of each age in the reported F."""
        weight = self._fbar_weight(population)
        if self.weighting != "none":
            weight = weight * stock.numbers
        return weight / weight.sum(0, keepdims=True)

    def _fbar_weight(self, population: Population) -> AtAge:
        share = population.biology.fbar_share[:, None]
        weight = population.biology.weight
        return share * (weight if self.weighting == "biomass" else jnp.ones_like(weight))


def _recruits(p: Values, population: Population, stock: Cohorts, window: Window) -> Recruits:
    """They vary about the curve as much as they have."""
    alpha, beta, r0 = population.curve(p)
    beta = jnp.maximum(beta, 1e-12 * r0 * population.unfished_spawners())
    curve = Curve.named("beverton_holt", alpha / beta, 1 / beta)
    sd = jnp.sqrt((stock.deviations**2).sum() / population.last)
    return Recruits.of(curve, sd, jnp.zeros(()), jnp.log(stock.numbers[0]), window)


def _weighted(f: Array, z: Array, weight: Array) -> Array:
    """The mean over the first axis, which is age."""
    alive = jnp.concatenate([jnp.ones_like(z[:1]), jnp.exp(-z[:-1])])
    among = weight * with_plus_group(alive, z[-1])
    return (among * f).sum(0) / among.sum(0)
