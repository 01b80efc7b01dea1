"""Tuned ridge VPA (Okamura et al. 2017), as in NPFC's chub mackerel assessment of 2021.

Catches are exact. With ages `0..A`, terminal year T and `R = C exp(M / 2)`, Pope's equations give

    N[a, T] = R[a, T] / (1 - exp(-F[a]))                    with F[A] = F[A - 1]
    N[a, y] = N[a + 1, y + 1] exp(M) + R[a, y]
    N[a, y] = C[a, y] / (C[A - 1, y] + C[A, y]) N[A, y + 1] exp(M) + R[a, y]   for a = A - 1, A
    F[a, y] = -log(1 - R[a, y] / N[a, y])

Without a plus group the oldest age has the F of the age below. The objective is
`(1 - ridge) x` the negative log likelihood of `log I = log q + power log X + e`, plus
`ridge x` the sum of the terminal `F^2`. Its optimum in q, power and sd is that of a regression.
T is the last year with fishing. After it the cohorts are carried forward: without fishing through
a closure, and at the last F where there is no catch yet. Where one of the two oldest ages has no
catch, their ratio is a parameter, with a lognormal penalty about what the earlier catches suggest.
A stock-recruit curve is fitted to the result and has no effect on it.
Limits: no ageing error, and catch error only in the bootstrap; M, weights and maturity are known.
"""

import dataclasses
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..advice.ages import HIGHEST_F, AgeDynamics
from ..advice.removals import Removals
from ..ages.biology import AtAge
from ..ages.errors import ErrorSource, errors, resampled_curve
from ..ages.future_years import F_TRACE, in_every_year, with_future_spawners
from ..dynamics import Recruits, Window
from ..future_years import Extension, NewData, Rows, TrueYear
from ..model import Series, States, Term, Values
from ..population.catch import caught_share
from ..population.recruitment import Curve, fit_curve
from .vpa_cohorts import TRACE, AbstractCohorts

_COLLAPSED = 1e-4
_RATIO_SD = 0.5  # of the log ratio of the two oldest ages, where their catches do not give it


class VPA(AbstractCohorts):
    """There are no states. Channels: the indices.

    Parameters: `terminal_f[age - 1]`, `ridge`, and `q`, `power` and `index_sd` for each channel.
    Where a terminal catch is zero, `terminal_f` is the F that the typical catch would have needed.
    Optional: `oldest_ratio[year]`, a multiple of the typical one; `catch_sd`; `bootstrap_seed`.
    """

    kept_as_built: ClassVar[tuple[str, ...]] = ("catch", "typical_catch")
    has_known_catch_at_age: ClassVar[bool] = True

    @property
    def n_states(self) -> int:
        return 0

    def terms(self) -> list[Term]:
        def indices(p: Values, _: Array) -> Array:
            density = self.observations.density(slice(None), *self._expected(p, *self.cohorts(p)))
            return (1 - p["ridge"]) * density.sum(0)

        def ridge(p: Values, _: Array) -> Array:
            return p["ridge"] * (p["terminal_f"] ** 2).sum()[None]

        def oldest_ratio(p: Values, _: Array) -> Array:
            (centre,) = errors(p, ErrorSource.OLDEST_RATIO, 1, self.n_years)
            doubted = (self.catch[-2:] == 0).any(0) & (self.terminal >= np.arange(self.n_years))
            z = jnp.log(p["oldest_ratio"]) / _RATIO_SD - doubted * centre
            return (1 - p["ridge"]) * (z**2 / 2).sum()[None]

        once = self.cells[:, :1]
        terms = [Term("indices", self.cells, indices, True), Term("ridge", once, ridge)]
        return [*terms, Term("oldest_ratio", once, oldest_ratio)] if self.tunes_oldest else terms

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        return self._expected(p, *self.cohorts(p))

    def series(self, p: Values, states: States) -> Series:
        return self._series(*self.cohorts(p))

    def labelled(self, p: Values, states: States) -> Float[Array, "row year"]:
        return jnp.log(jnp.concatenate(self.cohorts(p)))

    def derived(self, p: Values) -> dict[str, Array]:
        if not self.has_curve:
            return {}
        curve, sd = self._fitted_curve(p, *jax.lax.stop_gradient(self.cohorts(p)))
        return {"recruitment_a": curve.a, "recruitment_b": curve.b, "recruitment_sd": sd}

    def dynamics(self, p: Values, states: States, window: Window) -> AgeDynamics:
        numbers, f = self.cohorts(p)
        zero = jnp.zeros(())
        curve, sd = self._fitted_curve(p, numbers, f) if self.has_curve else (None, zero)
        return AgeDynamics.of(
            self.biology,
            numbers,
            f,
            Recruits.of(curve, sd, zero, jnp.log(numbers[0]), window),
            window,
            survival_sd=jnp.zeros(len(f) - 1),
            recruit_age=self.recruit_age,
            plus_group=self.plus_group,
            mid_year=True,
        )

    def removals(self, p: Values, states: States) -> Removals:
        numbers, f = self.cohorts(p)
        return Removals.of_one_fleet(self.biology, *self._fished(numbers, f))._replace(
            pattern=f[None]
        )

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        return states

    def resample(self, p: Values, states: States, noise: Array) -> Float[Array, "channel year"]:
        """The fitted values plus residuals drawn, with replacement, from the same channel."""
        mean, _ = self.expected(p, states)
        seen = self.observations.seen
        residuals = jnp.where(seen, self.observations.value - mean, 0.0)
        rank = jnp.ceil(ndtr(noise) * seen.sum(1, keepdims=True)).clip(1)
        chosen = seen[:, None] & (seen.cumsum(1)[:, None] == rank[:, :, None])
        return mean + (chosen * residuals[:, None]).sum(2)

    def forecast(
        self, p: Values, states: States, n_years: Int[Array, ""], catch: Float[Array, " year"]
    ) -> tuple[Float[Array, "channel year"], Series]:
        cohorts = self._carried_forward(p, *self._back_calculated(p), catch)
        return self._expected(p, *cohorts)[0], self._series(*cohorts)

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        highest = p["terminal_f"].max()
        return jnp.broadcast_to((highest > _COLLAPSED) & (highest < HIGHEST_F), self.n_years)

    def extend(self, extension: Extension) -> Self:
        model = super().extend(extension)
        biology = with_future_spawners(model.biology, model.biology.weight, extension.first)
        return dataclasses.replace(model, biology=biology)

    def reopen(self, first: int, years_after_catch: int, may_close: bool) -> Self:
        """The typical catch holds the place of each catch to come."""
        is_future = np.arange(self.n_years) >= first
        return dataclasses.replace(
            self,
            catch=np.where(is_future, self.typical_catch, self.catch),
            years_after_catch=years_after_catch,
            closed_years=np.int32(0) if may_close else self.closed_years,
        )

    def observe_year(self, p: Values, states: States, year: TrueYear, noise: Rows) -> Rows:
        """The indices, and then the catch at age. That has an error only if there is `catch_sd`."""
        dynamics = year.dynamics
        assert isinstance(dynamics, AgeDynamics)
        numbers = year.state.numbers
        f = year.f * dynamics.selectivity + F_TRACE
        stock = (in_every_year(numbers, self.n_years), in_every_year(f, self.n_years))
        log_indices = self._expected(p, *stock)[0][:, year.position]
        share = caught_share(f, dynamics.natural_mortality, mid_year=True)
        mean = jnp.concatenate([log_indices, jnp.log(numbers) + jnp.log(share)])
        sd = jnp.concatenate([p["index_sd"], jnp.broadcast_to(p.get("catch_sd", 0.0), f.shape)])
        return mean + sd * noise

    def with_data(self, data: NewData) -> Self:
        """A year without a catch has the typical catch of the last one that had."""
        years = np.arange(self.n_years)
        ages = slice(len(self.observations.value), None)
        is_new = data.seen[ages] & data.new[None]
        catch = jnp.where(is_new, jnp.exp(data.values[ages]), self.catch)
        typical = jnp.where(is_new, catch, self.typical_catch)
        last_fished = jnp.maximum.accumulate(jnp.where(is_new.any(0) | ~data.new, years, 0))
        catch = jnp.where(data.closed[None], 0.0, catch)
        model = dataclasses.replace(
            super().with_data(data), catch=catch, typical_catch=typical[:, last_fished]
        )
        if self.closed_years is None:
            return model
        last = self.terminal + self.closed_years
        terminal = jnp.where(catch.any(0) & (years <= last), years, 0).max().astype(last.dtype)
        return dataclasses.replace(model, terminal=terminal, closed_years=last - terminal)

    def _series(self, numbers: AtAge, f: AtAge) -> Series:
        return self.biology.series(numbers, *self._fished(numbers, f))

    def _fished(self, numbers: AtAge, f: AtAge) -> tuple[AtAge, AtAge]:
        """F, which is zero in a closed year, and the catch."""
        if self.closed_years is not None:
            f = jnp.where(f.max(0, keepdims=True) > 100 * TRACE, f, 0.0)
        return f, numbers * caught_share(f, self.biology.natural_mortality, mid_year=True)

    def _fitted_curve(self, p: Values, numbers: AtAge, f: AtAge) -> tuple[Curve, Array]:
        years = np.arange(self.n_years)
        ssb = self.biology.ssb(numbers, f)[np.maximum(years - self.recruit_age, 0)]
        used = (self.terminal >= years) & (years >= self.recruit_age)
        curve, sd = fit_curve(self.curve, self.smoothing, ssb, jnp.log(numbers[0]), used)
        return resampled_curve(p, curve, sd, ssb, used)
