"""The dynamics of SAM and VPA. The fishing level is Fbar, and status compares SSB."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..ages.biology import AtAge, Biology, aged, caught_share
from ..dynamics import Scalar, Window, mean_over
from .per_recruit import AbstractPerRecruit, PerRecruit, Recruits

ByAge = Float[Array, " age"]

HIGHEST_F = 5.0  # at the most selected age


class Cohorts(NamedTuple):
    numbers: ByAge
    parents: Float[Array, " lag"]  # SSB in the years before, the latest first
    residual: Scalar  # of this year's recruits


class AgeDynamics(AbstractPerRecruit):
    stock_name: ClassVar[str] = "ssb"
    f_name: ClassVar[str] = "fbar"

    state: Cohorts
    f: Scalar
    recruits: Recruits
    selectivity: ByAge  # F over Fbar
    natural_mortality: ByAge
    catch_weight: ByAge
    spawning_weight: ByAge
    f_before_spawning: ByAge
    survival_sd: Float[Array, " age-1"]
    plus_group: bool = eqx.field(static=True)
    mid_year: bool = eqx.field(static=True)
    # The multiple of their variance that is added to the mean of log survivors.
    survival_centre: float = eqx.field(static=True, default=0.0)

    @classmethod
    def of(
        cls,
        biology: Biology,
        numbers: AtAge,
        f: AtAge,
        recruits: Recruits,
        window: Window,
        *,
        survival_sd: Float[Array, " age-1"],
        recruit_age: int,
        plus_group: bool,
        mid_year: bool,
        pattern: AtAge | None = None,
        survival_centre: float = 0.0,
    ) -> "AgeDynamics":
        """A window without any fishing has the selectivity of `pattern`."""

        def mean(table: AtAge | None) -> ByAge:
            return jnp.zeros(len(f)) if table is None else mean_over(window.biology, table)

        mean_f, m = mean_over(window.selectivity, f), mean(biology.natural_mortality)
        fbar = (biology.fbar_share * mean_f).sum()
        selectivity = mean_f / fbar
        if pattern is not None:
            usual = jnp.where(fbar > 0, mean_f, mean_over(window.selectivity, pattern))
            selectivity = usual / (biology.fbar_share * usual).sum()
        ssb = biology.ssb(numbers, f)[jnp.maximum(window.last - np.arange(recruit_age + 1), 0)]
        last, residual = numbers[:, window.last], jnp.zeros(())
        if recruits.curve is not None:
            residual = jnp.log(last[0]) - recruits.curve.log_recruits(ssb[-1])
        mature = mean(biology.weight) * mean(biology.maturity)
        return cls(
            state=Cohorts(last, ssb[1:], residual),
            f=fbar,
            recruits=recruits,
            selectivity=selectivity,
            natural_mortality=m,
            catch_weight=mean(biology.catch_weight),
            spawning_weight=mature * jnp.exp(-mean(biology.m_before_spawning) * m),
            f_before_spawning=mean(biology.f_before_spawning),
            survival_sd=survival_sd,
            plus_group=plus_group,
            mid_year=mid_year,
            survival_centre=survival_centre,
        )

    @property
    def n_noise(self) -> int:
        return len(self.selectivity)

    @property
    def f_limit(self) -> Scalar:
        return HIGHEST_F / self.selectivity.max()

    def highest_f(self, state: Cohorts) -> Scalar:
        return self.f_limit

    def stock(self, state: Cohorts, f: Scalar) -> Scalar:
        alive = state.numbers * jnp.exp(-f * self.selectivity * self.f_before_spawning)
        return (alive * self.spawning_weight).sum()

    def catch(self, state: Cohorts, f: Scalar) -> Scalar:
        share = caught_share(f * self.selectivity, self._m, self.mid_year)
        return (state.numbers * share * self.catch_weight).sum()

    def following(self, state: Cohorts, f: Scalar, noise: ByAge, scale: Scalar) -> Cohorts:
        older = aged(state.numbers * jnp.exp(-f * self.selectivity - self._m), self.plus_group)
        older = older * jnp.exp(scale * self.survival_sd * noise[1:])
        if self.survival_centre:
            older = older * jnp.exp(self._gain)
        parents = jnp.append(self.stock(state, f), state.parents)[:-1]
        # With a recruit age of 0, next year's own F and recruits are taken to be this year's.
        same_year = self.stock(state._replace(numbers=jnp.append(state.numbers[0], older)), f)
        ssb = parents[-1] if len(parents) else same_year
        recruits, residual = self.recruits.draw(ssb, state.residual, noise[0], scale)
        return Cohorts(jnp.append(recruits, older), parents, residual)

    def per_recruit(self, f: Scalar) -> PerRecruit:
        z = f * self.selectivity + self._m
        younger = np.tri(len(z), k=-1)
        numbers = jnp.exp(-(younger * z[None]).sum(1))
        lost = z[-1]
        if self.survival_centre:
            numbers = numbers * jnp.exp(jnp.append(0.0, self._gain.cumsum()))
            lost = jnp.maximum(lost - self._gain[-1], 1e-9)
        if self.plus_group:
            numbers = jnp.append(numbers[:-1], numbers[-1] / -jnp.expm1(-lost))
        state = self.state._replace(numbers=numbers)
        return PerRecruit(self.stock(state, f), self.stock(state, f), self.catch(state, f))

    @property
    def _gain(self) -> Float[Array, " age-1"]:
        return self.survival_centre * self.survival_sd**2

    @property
    def _m(self) -> ByAge:
        return jnp.maximum(self.natural_mortality, 1e-9)
