"""ASAP 3, the statistical catch-at-age model of NOAA's Fisheries Toolbox.

Cohorts are projected forward from estimated recruits, and each fleet's F is a yearly level times
a selectivity. There are no random effects: the fit minimises one weighted sum. `population` has
the stock, `sampling` the data, `penalties` the rest of that sum, and `advice` the future.
Limits: no ageing error; M, weights and maturity are known.
"""

import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...advice.removals import Removals
from ...ages.future_years import with_future_spawners
from ...ages.samples import CATCH_OFFSET
from ...arrays import AnyArray
from ...dynamics import AbstractDynamics, Window
from ...future_years import Extension, NewData, Rows, TrueYear
from ...laplace.fixed_effects import AbstractFixedEffects, Parts
from ...model import Observations, Series, States, Values
from ...parameters import ParameterMap
from ...population.catch import f_multiple_for
from . import closed_loop, draws
from .advice import AsapFishery
from .penalties import Penalties
from .population import Cohorts, Population
from .sampling import Sampling

_COLLAPSED = 1e-4  # the highest F of any year


class ASAP(AbstractFixedEffects):
    observations: Observations
    population: Population
    sampling: Sampling
    penalties: Penalties
    fishery: AsapFishery
    yearly_constant: Float[Array, " year"]  # of the penalties, and of data that say nothing
    has_constants: bool = eqx.field(static=True)  # of the likelihood

    kept_as_built: ClassVar[tuple[str, ...]] = (
        "population.in_block",
        "sampling.variance",
        "sampling.sample_size",
    )

    def parts(self, p: Values) -> Parts:
        stock = self.population(p)
        predicted = self.sampling.predicted(p, self.population, stock)
        data = self.sampling.density(p, self.observations, *predicted)
        return Parts(data, self.penalties(p, self.population, stock))

    def constant(self) -> Float[Array, ""]:
        total = jnp.where(self.population.fitted, self.yearly_constant, 0).sum()
        if not self.has_constants:
            return total
        return total + self.sampling.constants(self.observations, len(self.population.landed))

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        return self._expected(p, self.population(p))

    def observe(self, p: Values, states: States, noise: Array) -> Float[Array, "channel year"]:
        predicted = self.sampling.predicted(p, self.population, self.population(p))
        return self.sampling.drawn(p, *predicted, noise)

    def series(self, p: Values, states: States) -> Series:
        return self._series(p, self.population(p))

    def labelled(self, p: Values, states: States) -> Float[Array, "row year"]:
        stock = self.population(p)
        return jnp.log(jnp.concatenate([stock.numbers, stock.f]))

    def adjust_draws(
        self, parameters: ParameterMap, varied: Bool[Array, " free"], estimate: Array, drawn: Array
    ) -> Float[Array, " free"]:
        if self.population.constant_recruits:  # then log recruits are linear in them
            return drawn
        return draws.straightened(self.population, parameters, varied, estimate, drawn)

    def derived(self, p: Values) -> dict[str, Array]:
        r0 = self.population.curve(p)[2]
        of_curve = self.population.by_curve(p)
        unfished = {
            "unfished_recruits": r0,
            "unfished_ssb": r0 * self.population.unfished_spawners(),
        }
        return unfished if "steepness" in p else unfished | {"steepness": of_curve["steepness"]}

    def dynamics(self, p: Values, states: States, window: Window) -> AbstractDynamics:
        return self.fishery.dynamics(p, self.population, self.population(p), window)

    def removals(self, p: Values, states: States) -> Removals:
        return self.fishery.removals(self.population, self.population(p))

    def forecast(
        self, p: Values, states: States, n_years: Int[Array, ""], catch: Float[Array, " year"]
    ) -> tuple[Float[Array, "channel year"], Series]:
        p = self.population.by_curve(p)
        years = np.arange(self.n_years)

        def year(ahead: Array, shift: Array) -> Array:
            t = n_years - 1 + ahead

            def scaled(multiple: Array) -> Array:
                return shift + jnp.where(years >= t, jnp.log(multiple), 0)

            def catch_at(multiple: Array) -> Array:
                return self._series(p, self.population(p, scaled(multiple)[None]))["catch"][t]

            known = ~jnp.isnan(catch[t])
            return jnp.where(known, scaled(f_multiple_for(catch[t], catch_at)), shift)

        shift = jax.lax.fori_loop(0, self.n_years - n_years + 1, year, jnp.zeros(self.n_years))
        stock = self.population(p, shift[None])
        return self._expected(p, stock)[0], self._series(p, stock)

    def observing(self, seen: Bool[np.ndarray, "channel year"], n_years: int) -> Self:
        """Later years keep the last one's selectivity, so that a forecast knows no later block."""
        blocks = np.asarray(self.population.in_block)
        blocks = blocks[..., np.minimum(np.arange(self.n_years), n_years - 1)]
        population = dataclasses.replace(
            self.population, in_block=np.ascontiguousarray(blocks), last=np.int32(n_years - 1)
        )
        return dataclasses.replace(super().observing(seen, n_years), population=population)

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        stock = self.population(p)
        highest = jnp.where(self.population.fitted, stock.f, 0).max()
        return jnp.isfinite(stock.numbers).all(0) & (highest > _COLLAPSED)

    def extend(self, extension: Extension) -> Self:
        model = super().extend(extension)
        biology = with_future_spawners(
            model.population.biology, model.fishery.ssb_weight, extension.first
        )
        has_total = self.observations.seen[: len(self.sampling.variance)]
        sampling = dataclasses.replace(
            model.sampling,
            variance=extension.with_usual(self.sampling.variance, has_total),
            sample_size=extension.sample_sizes,
        )
        population = dataclasses.replace(model.population, biology=biology)
        return dataclasses.replace(model, population=population, sampling=sampling)

    def observe_year(self, p: Values, states: States, year: TrueYear, noise: Rows) -> Rows:
        return closed_loop.observe_year(
            self.population, self.sampling, self.fishery, p, year, noise
        )

    def with_data(self, data: NewData) -> Self:
        population = closed_loop.close_fishery(self.population, self.fishery, data.closed)
        return dataclasses.replace(super().with_data(data), population=population)

    def estimates_new_years(self, parameter: str) -> bool:
        """A q that walks stays where it ended, as the truth's does."""
        return parameter != "q_step"

    def composition_units(self) -> Float[AnyArray, "composition age year"]:
        return self.sampling.units

    def _expected(self, p: Values, stock: Cohorts) -> tuple[Array, Array]:
        return self.sampling.moments(p, *self.sampling.predicted(p, self.population, stock))

    def _series(self, p: Values, stock: Cohorts) -> Series:
        biology = self.population.biology
        numbers = stock.numbers
        f = stock.f
        totals = self.sampling.predicted(p, self.population, stock)[0][: self.sampling.n_catches]
        catch = jnp.maximum(jnp.exp(totals) - CATCH_OFFSET, 0).sum(0)
        biomass = (numbers * biology.weight).sum(0)
        walks = jnp.exp(self.population.walk(p["q_step"])) if "q_step" in p else ()
        return {
            "ssb": biology.ssb(numbers, f),
            "biomass": biomass,
            "recruitment": numbers[0],
            "catch": catch,
            "harvest_rate": catch / biomass,
            "exploitable_biomass": (numbers * biology.catch_weight * f).sum(0) / f.max(0),
            **self.fishery.series(self.population, stock),
            **{f"walk_{i}": p["q"][i] * walk for i, walk in enumerate(walks)},
        }
