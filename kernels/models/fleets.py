"""What plug-ins share that are fitted to the totals and compositions of fleets and indices.

With `Z = M + the sum of the fleets' F`, a fleet's catch and an index hold at each age

    N F (1 - exp(-Z)) / Z       and       s N exp(-t Z)

`ages/samples.py` has the totals and samples of these. Limits: the oldest age is a plus group;
there are no discards and no bycatch; M, weights and maturity are known.
"""

import abc
import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from ..advice.ages import AgeDynamics
from ..advice.removals import FleetMeans, Removals
from ..ages.biology import AtAge
from ..ages.future_years import F_TRACE, in_every_year
from ..ages.samples import AbstractSampling, Shares, Totals
from ..arrays import AnyArray
from ..dynamics import Window
from ..future_years import Extension, NewData, Rows, TrueYear
from ..model import Series, States, Values
from ..population.catch import caught_share
from .age_structured import AbstractAgeStock

ByFleet = Float[Array, "fleet age year"]


class FleetSampling(AbstractSampling):
    """The series are the fleets' catches, and then the indices."""

    composed: tuple[int, ...] = eqx.field(static=True)
    in_total: Float[AnyArray, "series age year"]
    in_composition: Float[AnyArray, "composed age year"]
    timing: Float[AnyArray, "index age year"]
    averaged: Bool[AnyArray, " index"] | None
    variance: Float[AnyArray, "series year"]
    weight: Float[AnyArray, " series"]
    sample_size: Float[AnyArray, "composed year"]
    counted: Bool[AnyArray, "composed age year"]
    vulnerable: Bool[AnyArray, " index"]  # whether it has the selectivity of the fishery


class AbstractFleetModel(AbstractAgeStock):
    """An author gives `log_f` and `log_numbers`, and then the densities of their variation.

    Those are `n_states`, `process_terms` and `simulate`, or beside `AbstractFixedEffects`, `parts`.
    Channels: the total of each fleet and index, then the counts at age of those with samples.
    `FleetInputs.model` fills the fields. Those with `_` are not public.
    """

    _sampling: FleetSampling
    _is_open: Bool[AnyArray, "fleet year"]

    kept_as_built: ClassVar[tuple[str, ...]] = ("_sampling.variance", "_sampling.sample_size")

    @abc.abstractmethod
    def log_f(self, p: Values, states: States) -> ByFleet:
        """Of each fleet, were it to fish. In a year with a catch of zero it does not."""

    @abc.abstractmethod
    def log_numbers(self, p: Values, states: States) -> AtAge:
        """At the start of the year. Fish die at the rate `total_mortality`."""

    def index_selectivity(self, p: Values) -> Float[Array, "#index age"]:
        """That of an index of `vulnerable_biomass` is not read, since it has the fishery's."""
        return jnp.ones((1, self.n_ages))

    def total_mortality(self, p: Values, states: States) -> AtAge:
        """Z, without the F of fleets that were closed."""
        return self._f(p, states).sum(0) + self.natural_mortality

    def density(self, p: Values, states: States) -> Float[Array, "channel year"]:
        """The negative log density of each observation: lognormal totals, multinomial counts."""
        totals, shares = self._predicted(p, states)
        sampling = self._sampling
        of_totals = self.observations.density(slice(len(totals)), totals, sampling.total_sd(p))
        counts = sampling.counts(self.observations)
        size = counts.sum(1, keepdims=True)
        # Each age has its share of the coefficient's numerator.
        log_ways = gammaln(size + 1) * counts / jnp.where(size > 0, size, 1) - gammaln(counts + 1)
        of_counts = -counts * jnp.log(shares) - log_ways
        return jnp.concatenate([of_totals, of_counts.reshape(-1, self.n_years)])

    def log_numbers_and_f(self, p: Values, states: States) -> tuple[AtAge, AtAge]:
        return self.log_numbers(p, states), jnp.log(self._f(p, states).sum(0))

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        return self._sampling.moments(p, *self._predicted(p, states))

    def observe(self, p: Values, states: States, noise: Array) -> Float[Array, "channel year"]:
        return self._sampling.drawn(p, *self._predicted(p, states), noise)

    def series(self, p: Values, states: States) -> Series:
        series = super().series(p, states)
        removals = self.removals(p, states)
        catch = (removals.numbers * removals.weight).sum((0, 1))
        return series | {"catch": catch, "harvest_rate": catch / series["biomass"]}

    def removals(self, p: Values, states: States) -> Removals:
        f = self._f(p, states)
        caught = self._caught(jnp.exp(self.log_numbers(p, states)), f)
        weight = jnp.asarray(self._sampling.in_total[: len(f)])
        return Removals(f, caught, weight, self._biology.fbar_share)

    def dynamics(self, p: Values, states: States, window: Window) -> AgeDynamics:
        """The fleets keep their shares of F at each age."""
        fleets = FleetMeans.of(self.removals(p, states), window, None)
        return super().dynamics(p, states, window).with_catch_weight(fleets.catch_weight)

    def extend(self, extension: Extension) -> Self:
        model = super().extend(extension)
        has_total = self.observations.seen[: len(self._sampling.variance)]
        sampling = dataclasses.replace(
            model._sampling,
            variance=extension.with_usual(self._sampling.variance, has_total),
            sample_size=extension.sample_sizes,
        )
        return dataclasses.replace(model, _sampling=sampling)

    def observe_year(self, p: Values, states: States, year: TrueYear, noise: Rows) -> Rows:
        assert isinstance(year.dynamics, AgeDynamics)
        usual_f = FleetMeans.of(self.removals(p, states), year.window, None).f
        total_f = year.f * year.dynamics.selectivity + F_TRACE
        f = usual_f * (total_f / usual_f.sum(0))[None]
        numbers = in_every_year(year.state.numbers, self.n_years)
        f = jnp.broadcast_to(f[..., None], (*f.shape, self.n_years))
        mean, sd = self._sampling.moments(p, *self._sampled(p, numbers, f))
        return mean[:, year.position] + sd[:, year.position] * noise

    def with_data(self, data: NewData) -> Self:
        is_open = self._is_open & ~data.closed[None]
        return dataclasses.replace(super().with_data(data), _is_open=is_open)

    def composition_units(self) -> Float[AnyArray, "composition age year"]:
        return self._sampling.units

    def _observed_density(self, p: Values, states: States) -> Float[Array, "channel year"]:
        return self.density(p, states)

    def _f(self, p: Values, states: States) -> ByFleet:
        shape = (len(self._is_open), self.n_ages, self.n_years)
        log_f = self.log_f(p, states)
        if log_f.shape != shape:
            raise ValueError(f"`log_f` has shape {log_f.shape}, not fleets, ages and years {shape}")
        return jnp.exp(log_f) * jnp.where(self._is_open, 1.0, F_TRACE)[:, None]

    def _caught(self, numbers: AtAge, f: ByFleet) -> ByFleet:
        total_f = f.sum(0)
        return (numbers * caught_share(total_f, self.natural_mortality, False) / total_f)[None] * f

    def _predicted(self, p: Values, states: States) -> tuple[Totals, Shares]:
        return self._sampled(p, jnp.exp(self.log_numbers(p, states)), self._f(p, states))

    def _sampled(self, p: Values, numbers: AtAge, f: ByFleet) -> tuple[Totals, Shares]:
        """The log totals and the compositions of any stock."""
        caught = self._caught(numbers, f)
        total_f = f.sum(0)
        of_fishery = total_f / total_f.max(0, keepdims=True)
        selectivity = jnp.where(
            self._sampling.vulnerable[:, None, None],
            of_fishery[None],
            self.index_selectivity(p)[..., None],
        )
        mean_numbers = caught.sum(0) / total_f
        seen = selectivity * self._sampling.present(numbers, total_f, mean_numbers[None])
        log_q = jnp.log(p["q"])[:, None]
        return self._sampling.totals_and_shares(p, jnp.concatenate([caught, seen]), log_q)
