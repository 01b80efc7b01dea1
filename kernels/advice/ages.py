"""The dynamics that age-structured models share: SAM, VPA, ASAP and plug-ins with ages.

The fishing level is Fbar, and status compares SSB.
"""

import dataclasses
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..ages.biology import AtAge, Biology
from ..dynamics import AgeSchedule, ByAge, PerRecruit, Recruits, Scalar, Window, mean_over
from ..population.catch import caught_share
from ..population.survival import (
    aged,
    log_survivorship,
    numbers_per_recruit,
    survivors,
    with_plus_group,
)
from .per_recruit import AbstractPerRecruit

HIGHEST_F = 5.0  # at the most selected age
LEAST_M = 1e-9  # keeps Z above zero in a year without fishing


class AgeState(NamedTuple):
    numbers: ByAge
    parents: Float[Array, " lag"]  # SSB in the years before, the latest first
    residual: Scalar  # of this year's recruits


class AgeDynamics(AbstractPerRecruit):
    stock_name: ClassVar[str] = "ssb"
    f_name: ClassVar[str] = "fbar"

    state: AgeState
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

        mean_f = mean_over(window.selectivity, f)
        m = mean(biology.natural_mortality)
        fbar = (biology.fbar_share * mean_f).sum()
        selectivity = mean_f / fbar
        if pattern is not None:
            usual = jnp.where(fbar > 0, mean_f, mean_over(window.selectivity, pattern))
            selectivity = usual / (biology.fbar_share * usual).sum()
        ssb = biology.ssb(numbers, f)[jnp.maximum(window.last - np.arange(recruit_age + 1), 0)]
        last = numbers[:, window.last]
        residual = jnp.zeros(())
        if recruits.curve is not None:
            residual = jnp.log(last[0]) - recruits.curve.log_recruits(ssb[-1])
        mature = mean(biology.weight) * mean(biology.maturity)
        return cls(
            state=AgeState(last, ssb[1:], residual),
            f=fbar,
            recruits=recruits,
            selectivity=selectivity,
            natural_mortality=m,
            catch_weight=mean(biology.catch_weight),
            spawning_weight=survivors(mature, mean(biology.m_before_spawning) * m),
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

    def highest_f(self, state: AgeState) -> Scalar:
        return self.f_limit

    def stock(self, state: AgeState, f: Scalar) -> Scalar:
        alive = survivors(state.numbers, f * self.selectivity * self.f_before_spawning)
        return (alive * self.spawning_weight).sum()

    def catch(self, state: AgeState, f: Scalar) -> Scalar:
        share = caught_share(f * self.selectivity, self._m, self.mid_year)
        return (state.numbers * share * self.catch_weight).sum()

    def following(self, state: AgeState, f: Scalar, noise: ByAge, scale: Scalar) -> AgeState:
        older = aged(survivors(state.numbers, f * self.selectivity + self._m), self.plus_group)
        older = older * jnp.exp(scale * self.survival_sd * noise[1:])
        if self.survival_centre:
            older = older * jnp.exp(self._gain)
        parents = jnp.append(self.stock(state, f), state.parents)[:-1]
        # With a recruit age of 0, next year's own F and recruits are taken to be this year's.
        same_year = self.stock(state._replace(numbers=jnp.append(state.numbers[0], older)), f)
        ssb = parents[-1] if len(parents) else same_year
        recruits, residual = self.recruits.draw(ssb, state.residual, noise[0], scale)
        return AgeState(jnp.append(recruits, older), parents, residual)

    def equilibrium_per_recruit(self, f: Scalar) -> PerRecruit:
        z = f * self.selectivity + self._m
        if self.survival_centre:
            numbers = jnp.exp(log_survivorship(z)) * jnp.exp(jnp.append(0.0, self._gain.cumsum()))
            if self.plus_group:
                numbers = with_plus_group(numbers, jnp.maximum(z[-1] - self._gain[-1], LEAST_M))
        else:
            numbers = numbers_per_recruit(z, self.plus_group)
        state = self.state._replace(numbers=numbers)
        ssb = self.stock(state, f)
        return PerRecruit(spawners=ssb, stock=ssb, catch=self.catch(state, f))

    def with_selectivity(self, selectivity: ByAge) -> Self:
        return dataclasses.replace(self, selectivity=selectivity)

    def age_schedule(self) -> AgeSchedule:
        return AgeSchedule(
            selectivity=self.selectivity,
            natural_mortality=self._m,
            catch_weight=self.catch_weight,
            spawning_weight=self.spawning_weight,
            f_before_spawning=self.f_before_spawning,
            plus_group=self.plus_group,
            mid_year=self.mid_year,
        )

    @property
    def _gain(self) -> Float[Array, " age-1"]:
        return self.survival_centre * self.survival_sd**2

    @property
    def _m(self) -> ByAge:
        return jnp.maximum(self.natural_mortality, LEAST_M)
