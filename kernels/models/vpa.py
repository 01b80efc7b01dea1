"""Tuned ridge VPA (Okamura et al. 2017), as in NPFC's chub mackerel assessment of 2021.

Catches are exact. With ages `0..A`, terminal year T and `R = C exp(M / 2)`, Pope's equations give

    N[a, T] = R[a, T] / (1 - exp(-F[a]))                    with F[A] = F[A - 1]
    N[a, y] = N[a + 1, y + 1] exp(M) + R[a, y]
    N[a, y] = C[a, y] / (C[A - 1, y] + C[A, y]) N[A, y + 1] exp(M) + R[a, y]   for a = A - 1, A
    F[a, y] = -log(1 - R[a, y] / N[a, y])

Without a plus group the oldest age has the F of the age below. The objective is
`(1 - ridge) x` the negative log likelihood of `log I = log q + power log X + e`, plus
`ridge x` the sum of the terminal `F^2`. Its optimum in q, power and sd is that of a regression.
After T the cohorts are carried forward at the terminal F. A stock-recruit curve is fitted to the
result and has no effect on it. Limits: no ageing or catch error; M, weights and maturity are known.
"""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..advice.ages import HIGHEST_F, AgeDynamics
from ..advice.per_recruit import Recruits
from ..ages.biology import AtAge, Biology, aged, caught_share
from ..ages.indices import AgeIndices
from ..ages.recruitment import Curve, fit_curve
from ..dynamics import Window
from ..model import HIGHEST_F_MULTIPLE, AbstractModel, Observations, Series, States, Term, Values
from ..roots import crossing

RECENT_YEARS = 10  # whose geometric mean stands in for recruits that nothing has observed
_TRACE = 1e-9  # the share of a typical catch that stands for a catch of zero
_COLLAPSED = 1e-4


class VPA(AbstractModel):
    """There are no states. Channels: the indices.

    Parameters: `terminal_f[age - 1]`, `ridge`, and `q`, `power` and `index_sd` for each channel.
    Where a terminal catch is zero, `terminal_f` is the F that the typical catch would have needed.
    """

    observations: Observations
    indices: AgeIndices
    biology: Biology
    catch: AtAge
    typical_catch: AtAge  # the catch, with each zero filled from its neighbours
    terminal: Int[Array, ""]
    curve: Int[Array, ""]  # its kind
    smoothing: Float[Array, ""]
    years_after_catch: int = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)
    recruit_age: int = eqx.field(static=True)
    has_curve: bool = eqx.field(static=True)

    @property
    def n_states(self) -> int:
        return 0

    def terms(self) -> list[Term]:
        def indices(p: Values, _: Array) -> Array:
            density = self.observations.density(slice(None), *self._expected(p, *self.cohorts(p)))
            return (1 - p["ridge"]) * density.sum(0)

        def ridge(p: Values, _: Array) -> Array:
            return p["ridge"] * (p["terminal_f"] ** 2).sum()[None]

        return [Term("indices", self.cells, indices, True), Term("ridge", self.cells[:, :1], ridge)]

    def cohorts(self, p: Values) -> tuple[AtAge, AtAge]:
        """Numbers and F at age."""
        numbers, f = self._back_calculated(p)
        return (
            self._carried_forward(p, numbers, f, None) if self.years_after_catch else (numbers, f)
        )

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        return self._expected(p, *self.cohorts(p))

    def series(self, p: Values, states: States) -> Series:
        return self._series(*self.cohorts(p))

    def labelled(self, p: Values, states: States) -> Float[Array, "row year"]:
        return jnp.log(jnp.concatenate(self.cohorts(p)))

    def derived(self, p: Values) -> dict[str, Array]:
        if not self.has_curve:
            return {}
        curve, sd = self._fitted_curve(*jax.lax.stop_gradient(self.cohorts(p)))
        return {"recruitment_a": curve.a, "recruitment_b": curve.b, "recruitment_sd": sd}

    def dynamics(self, p: Values, states: States, window: Window) -> AgeDynamics:
        (numbers, f), zero = self.cohorts(p), jnp.zeros(())
        curve, sd = self._fitted_curve(numbers, f) if self.has_curve else (None, zero)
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

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        return states

    def resample(self, p: Values, states: States, noise: Array) -> Float[Array, "channel year"]:
        """The fitted values plus residuals drawn, with replacement, from the same channel."""
        (mean, _), seen = self.expected(p, states), self.observations.seen
        residuals = jnp.where(seen, self.observations.value - mean, 0.0)
        rank = jnp.ceil(ndtr(noise) * seen.sum(1, keepdims=True)).clip(1)
        chosen = seen[:, None] & (seen.cumsum(1)[:, None] == rank[:, :, None])
        return mean + (chosen * residuals[:, None]).sum(2)

    def forecast(
        self, p: Values, states: States, n_years: Int[Array, ""], catch: Float[Array, " year"]
    ) -> tuple[Float[Array, "channel year"], Series]:
        cohorts = self._carried_forward(p, *self._back_calculated(p), catch)
        return self._expected(p, *cohorts)[0], self._series(*cohorts)

    def observing(self, seen: Bool[np.ndarray, "channel year"], n_years: int) -> Self:
        terminal: Any = np.int32(n_years - 1 - self.years_after_catch)
        return eqx.tree_at(lambda m: m.terminal, super().observing(seen, n_years), terminal)

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        highest = p["terminal_f"].max()
        return jnp.broadcast_to((highest > _COLLAPSED) & (highest < HIGHEST_F), self.n_years)

    def _back_calculated(self, p: Values) -> tuple[AtAge, AtAge]:
        """Years after the terminal one only hold a place."""
        m = self.biology.natural_mortality
        catch = self.catch + _TRACE * self.typical_catch
        removed = catch * jnp.exp(m / 2)
        terminal_f = jnp.append(p["terminal_f"], p["terminal_f"][-1])[:, None]
        typical = self.typical_catch * jnp.exp(m / 2)
        from_f = typical / -jnp.expm1(-terminal_f)

        # Each age's survivors as a multiple of next year's numbers, so that a year is one step.
        # The two oldest ages are in the ratio of their typical catches: a zero says nothing of it.
        growth, oldest = jnp.exp(m), self.typical_catch[-2:]
        if self.plus_group:
            growth = growth.at[-2:].multiply(oldest / oldest.sum(0, keepdims=True))

        def year(later: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
            growth, removed, typical, from_f, is_past = inputs
            survivors = jnp.append(later[1:], later[-1]) * growth
            if not self.plus_group:
                survivors = jnp.append(survivors[:-1], survivors[-2] * typical[-1] / typical[-2])
            numbers = jnp.where(is_past, survivors + removed, from_f)
            return numbers, numbers

        is_past = self.terminal > np.arange(self.n_years)
        inputs = (growth.T, removed.T, typical.T, from_f.T, is_past)
        numbers = jax.lax.scan(year, from_f[:, -1], inputs, reverse=True)[1].T
        return numbers, -jnp.log1p(-jnp.minimum(removed / numbers, 1 - 1e-12))

    def _carried_forward(
        self, p: Values, numbers: AtAge, f: AtAge, catch: Float[Array, " year"] | None
    ) -> tuple[AtAge, AtAge]:
        """F keeps its terminal value, or its pattern where there is a `catch` in weight to take."""
        m, recruits = self.biology.natural_mortality, self._new_recruits(p, numbers, f)

        def year(carry: tuple[Array, Array], t: Array) -> tuple[Any, Any]:
            before, rates = carry
            survivors = aged(before * jnp.exp(-rates - m[:, t - 1]), self.plus_group)
            now = jnp.append(recruits[t], survivors)
            if catch is not None:
                wanted = catch[t]

                def left(multiple: Array) -> Array:
                    share = caught_share(multiple * rates, m[:, t], mid_year=True)
                    return wanted - (now * share * self.biology.catch_weight[:, t]).sum()

                multiple, _ = crossing(left, HIGHEST_F_MULTIPLE)
                rates = rates * jnp.where(jnp.isnan(wanted), 1.0, jnp.maximum(multiple, _TRACE))
            known = t <= self.terminal
            state = jnp.where(known, numbers[:, t], now), jnp.where(known, f[:, t], rates)
            return state, state

        _, (later, rates) = jax.lax.scan(year, (numbers[:, 0], f[:, 0]), jnp.arange(self.n_years))
        return later.T, rates.T

    def _new_recruits(self, p: Values, numbers: AtAge, f: AtAge) -> Float[Array, " year"]:
        """After the terminal year: what that year's recruitment indices say, or the recent mean."""
        ago = self.terminal - np.arange(self.n_years)
        recent = (ago >= 0) & (ago < RECENT_YEARS)
        usual = jnp.where(recent, jnp.log(numbers[0]), 0).sum() / recent.sum()

        flat = numbers.at[0].set(jnp.exp(usual))
        mean, sd = self._expected(p, flat, jnp.broadcast_to(f[:, self.terminal, None], f.shape))
        rows = np.flatnonzero(np.array(self.indices.single_ages) == 0)
        slope = jnp.where(self.observations.seen[rows], p["power"][rows, None] / sd[rows], 0.0)
        pull = (slope * (self.observations.value - mean)[rows] / sd[rows]).sum(0)
        return jnp.exp(usual + pull / ((slope**2).sum(0) + 1e-12))

    def _expected(self, p: Values, numbers: AtAge, f: AtAge) -> tuple[Array, Array]:
        mean = self.indices.expected(p, jnp.log(numbers), jnp.log(f), np.ones((len(f), 1)))
        return mean, p["index_sd"][:, None]

    def _series(self, numbers: AtAge, f: AtAge) -> Series:
        catch = numbers * caught_share(f, self.biology.natural_mortality, mid_year=True)
        return self.biology.series(numbers, f, catch)

    def _fitted_curve(self, numbers: AtAge, f: AtAge) -> tuple[Curve, Array]:
        years = np.arange(self.n_years)
        ssb = self.biology.ssb(numbers, f)[np.maximum(years - self.recruit_age, 0)]
        used = (self.terminal >= years) & (years >= self.recruit_age)
        return fit_curve(self.curve, self.smoothing, ssb, jnp.log(numbers[0]), used)
