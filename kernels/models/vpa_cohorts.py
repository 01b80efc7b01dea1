"""A VPA's numbers and F at age: back from the terminal year, and forward after it.

`vpa` has the equations, and what is fitted and reported.
"""

import dataclasses
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..ages.biology import AtAge, Biology
from ..ages.errors import ErrorSource, errors
from ..ages.indices import AgeIndices
from ..model import AbstractModel, Observations, Values
from ..population.catch import caught_share, f_multiple_for, pope_numbers, pope_removed
from ..population.survival import aged, rate_of_dying, survivors

Yearly = Float[Array, " year"]
ByAgePair = tuple[Float[Array, " age"], Float[Array, " age"]]  # a year's numbers and F

RECENT_YEARS = 10  # whose geometric mean stands in for recruits that nothing has observed
TRACE = 1e-9  # the share of a typical catch that stands for a catch of zero


class AbstractCohorts(AbstractModel):
    """The tables of a VPA, and the cohorts that follow from them and its parameters."""

    observations: Observations
    indices: AgeIndices
    biology: Biology
    catch: AtAge
    typical_catch: AtAge  # the catch, with a stand-in for each zero
    terminal: Int[Array, ""]
    curve: Int[Array, ""]  # its kind
    smoothing: Float[Array, ""]
    years_after_catch: int = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)
    recruit_age: int = eqx.field(static=True)
    has_curve: bool = eqx.field(static=True)
    closed_years: Int[Array, ""] | None = None  # from `terminal` to the last catch; None: never any
    tunes_oldest: bool = eqx.field(static=True, default=False)  # whether there is `oldest_ratio`

    def cohorts(self, p: Values) -> tuple[AtAge, AtAge]:
        """Numbers and F at age."""
        numbers, f = self._back_calculated(p)
        if self.years_after_catch or self.closed_years is not None:
            return self._carried_forward(p, numbers, f, None)
        return numbers, f

    def observing(self, seen: Bool[np.ndarray, "channel year"], n_years: int) -> Self:
        last = n_years - 1 - self.years_after_catch
        fished = np.flatnonzero(np.asarray(self.catch)[:, : last + 1].any(0))
        closes = self.closed_years is not None
        terminal = fished[-1] if closes and fished.size else last
        return dataclasses.replace(
            super().observing(seen, n_years),
            terminal=np.int32(terminal),
            closed_years=np.int32(last - terminal) if closes else None,
        )

    def stand_ins(self, name: str) -> Bool[np.ndarray, " year"]:
        """The years in which recruits that no index sees are a part of the series."""
        years = np.arange(self.n_years)
        seen = np.asarray(self.observations.seen)
        assumed = years > np.asarray(self.terminal)
        for row, age in self._cohort_channels:
            assumed[: self.n_years - age] &= ~seen[row, age:]
        ages = np.arange(len(self.catch))[:, None]
        cohorts = assumed[np.maximum(years - ages, 0)]
        if name in ("ssb", "b_over_bmsy"):
            return np.asarray((cohorts & (np.asarray(self.biology.spawning_weight) > 0)).any(0))
        if name == "biomass":
            return np.asarray((cohorts & (np.asarray(self.biology.weight) > 0)).any(0))
        return assumed & (name == "recruitment")

    def _catches(self, p: Values) -> tuple[AtAge, AtAge]:
        """The catch, with a trace for each zero, and the typical catch."""
        catch = self.catch
        typical = self.typical_catch
        if "catch_sd" in p:
            error = jnp.exp(p["catch_sd"] * errors(p, ErrorSource.CATCH, *catch.shape))
            catch = catch * error
            typical = typical * error
        if self.tunes_oldest:
            ratio = p["oldest_ratio"]
            none = self.catch[-1] == 0
            multiples = jnp.stack([jnp.where(none, 1, 1 / ratio), jnp.where(none, ratio, 1)])
            typical = jnp.concatenate([typical[:-2], typical[-2:] * multiples])
        return catch + TRACE * typical, typical

    def _back_calculated(self, p: Values) -> tuple[AtAge, AtAge]:
        """Years after the terminal one only hold a place."""
        m = self.biology.natural_mortality
        catch, typical_catch = self._catches(p)
        removed = pope_removed(catch, m)
        terminal_f = jnp.append(p["terminal_f"], p["terminal_f"][-1])[:, None]
        typical = pope_removed(typical_catch, m)
        from_f = pope_numbers(typical, terminal_f)

        # Each age's survivors as a multiple of next year's numbers, so that a year is one step.
        # The two oldest ages are in the ratio of their typical catches: a zero says nothing of it.
        growth = jnp.exp(m)
        oldest = typical_catch[-2:]
        if self.plus_group:
            growth = growth.at[-2:].multiply(oldest / oldest.sum(0, keepdims=True))

        def year(later: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
            growth, removed, typical, from_f, is_past = inputs
            escaped = jnp.append(later[1:], later[-1]) * growth
            if not self.plus_group:
                escaped = jnp.append(escaped[:-1], escaped[-2] * typical[-1] / typical[-2])
            numbers = jnp.where(is_past, escaped + removed, from_f)
            return numbers, numbers

        is_past = self.terminal > np.arange(self.n_years)
        inputs = (growth.T, removed.T, typical.T, from_f.T, is_past)
        numbers = jax.lax.scan(year, from_f[:, -1], inputs, reverse=True)[1].T
        return numbers, rate_of_dying(jnp.minimum(removed / numbers, 1 - 1e-12))

    def _carried_forward(
        self, p: Values, numbers: AtAge, f: AtAge, catch: Float[Array, " year"] | None
    ) -> tuple[AtAge, AtAge]:
        """After the terminal year, with the recruits that the indices give or else usual ones."""
        ago = self.terminal - np.arange(self.n_years)
        recent = (ago >= 0) & (ago < RECENT_YEARS)
        logs = jnp.log(numbers[0])
        n = recent.sum()
        usual = jnp.where(recent, logs, 0).sum() / n
        variance = jnp.where(recent, (logs - usual) ** 2, 0).sum() / jnp.maximum(n - 1, 1)
        spread = jnp.sqrt(jax.lax.stop_gradient(variance) * (1 + 1 / n))
        shift = spread * errors(p, ErrorSource.RECRUITS, 1, self.n_years)[0]
        if self._cohort_channels:
            flat = self._projected(numbers, f, jnp.full(self.n_years, jnp.exp(usual)), None)
            pull, precision = self._evidence(p, *flat)
            shift = jnp.where(precision > 0, pull / (precision + 1e-12), shift)
        return self._projected(numbers, f, jnp.exp(usual + shift), catch)

    def _projected(
        self, numbers: AtAge, f: AtAge, recruits: Yearly, catch: Yearly | None
    ) -> tuple[AtAge, AtAge]:
        """F keeps its last value, or the terminal pattern where there is a `catch` to take."""
        m = self.biology.natural_mortality
        pattern = f[:, self.terminal]

        def year(carry: ByAgePair, t: Array) -> tuple[ByAgePair, ByAgePair]:
            before, rates = carry
            older = aged(survivors(before, rates + m[:, t - 1]), self.plus_group)
            now = jnp.append(recruits[t], older)
            if self.closed_years is not None:
                rates = jnp.where(t <= self.terminal + self.closed_years, TRACE * pattern, rates)
            if catch is not None:
                wanted = catch[t]

                def catch_at(multiple: Array) -> Array:
                    share = caught_share(multiple * pattern, m[:, t], mid_year=True)
                    return (now * share * self.biology.catch_weight[:, t]).sum()

                multiple = f_multiple_for(wanted, catch_at)
                rates = jnp.where(jnp.isnan(wanted), rates, multiple * pattern)
            known = t <= self.terminal
            state = jnp.where(known, numbers[:, t], now), jnp.where(known, f[:, t], rates)
            return state, state

        _, (later, rates) = jax.lax.scan(year, (numbers[:, 0], f[:, 0]), jnp.arange(self.n_years))
        return later.T, rates.T

    @property
    def _cohort_channels(self) -> list[tuple[int, int]]:
        """The row and age of each channel that sees a single cohort."""
        ages = min(len(self.catch) - self.plus_group, self.n_years)
        return [(row, age) for row, age in enumerate(self.indices.single_ages) if age < ages]

    def _evidence(self, p: Values, numbers: AtAge, f: AtAge) -> tuple[Yearly, Yearly]:
        """For the log size of each year's cohort: the score and information in the indices."""
        mean, sd = self._expected(p, numbers, f)
        slope = jnp.where(self.observations.seen, p["power"][:, None] / sd, 0.0)
        both = jnp.stack([slope * (self.observations.value - mean) / sd, slope**2], 1)
        born = [jnp.pad(both[row, :, a:], ((0, 0), (0, a))) for row, a in self._cohort_channels]
        score, information = jnp.stack(born).sum(0)
        return score, information

    def _expected(self, p: Values, numbers: AtAge, f: AtAge) -> tuple[Array, Array]:
        mean = self.indices.expected(p, jnp.log(numbers), jnp.log(f), np.ones((len(f), 1)))
        return mean, p["index_sd"][:, None]
