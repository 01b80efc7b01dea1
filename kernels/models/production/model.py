"""The state-space surplus production model of NPFC's Pacific saury assessments (2017, 2021).

With depletion `P = B / K`, catch C and normal errors u, e and w:

    P[t] = max(P + r P (1 - P^shape) - C / K, 0.001) exp(u)       with P and C of year t - 1
    log I[k, t] = log q[k] + d[k, t] + power[k] log B[t] + e
    d[k, t] = d[k, t - 1] + w                                     for a q that walks

The first year's P is a parameter. Fox's curve has `-r P log P` as its growth. The variance of e is
a known part plus an estimated one. An index taken within the year sees the geometric mean of the
bracket and P, weighted by its timing. Limits: one biomass pool, one step a year.

JABBA's model (Winker et al. 2018) is this one with some options: its form of the curve and a hockey
stick (`growth.py`), catch error (`catches.py`), soft bounds and priors on status (`penalties.py`),
an error u in the first year too, and an sd of 0.01 for the u of early years.
"""

import dataclasses
import math
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...dynamics import Scalar, Window, mean_over
from ...future_years import Extension, Rows, TrueYear
from ...model import AbstractModel, Observations, Series, States, Term, Values, normal
from .catches import CatchError, true_catch
from .dynamics import BiomassDynamics
from .growth import Growth, Yearly
from .penalties import BoundPenalties, StatusPriors
from .walls import between, roots

QUIET_SD = 0.01  # of the process, before its error starts
_STILL = 1e-4  # the sd of a walk's steps outside its years
_HIGHEST_RATE = 0.999  # a harvest rate of 1 or more has no instantaneous rate


class Production(AbstractModel):
    """States: log B; d for each q that walks; a standard normal for catches that have an error.

    Without `first_year_error`, the first log B is a spare standard normal, since the parameters
    give that biomass. Parameters: those of `Growth`, `initial_depletion`, `process_sd`,
    `q_walk_sd` for each walk, and `q`, `power` and `index_sd` for each index.
    """

    observations: Observations
    catch: Yearly
    catch_missing: Bool[Array, " year"] | None
    is_fox: Bool[Array, ""]
    timing: Float[Array, " index"] | None
    own_variance: Float[Array, "index year"]  # known
    averaged: Bool[Array, "index year"]  # the years of the mean of `own_variance`
    tie: Float[Array, "index index"]  # the multiple of another index's mean that is added
    known_variance: Float[Array, "index year"] | None
    walks: Float[Array, "index walk"]  # 1 where the index follows the walk
    walking: Bool[Array, "walk year"]  # whether the step into the year is free
    years_after_catch: Int[ArrayLike, ""] = 0
    catch_error: CatchError | None = None
    hockey_stick: Scalar | None = None
    quiet: Bool[Array, " year"] | None = None  # whether the step into the year has QUIET_SD
    soft_bounds: BoundPenalties | None = None
    status_priors: StatusPriors | None = None
    first_year_error: bool = eqx.field(static=True, default=False)
    rounded: bool = eqx.field(static=True, default=False)  # see `corners.py`

    kept_as_built: ClassVar[tuple[str, ...]] = (
        "catch",
        "own_variance",
        "known_variance",
        "status_priors",
    )

    @property
    def n_states(self) -> int:
        return 1 + self.walking.shape[-2] + self._has_catch_state

    def terms(self) -> list[Term]:
        cells = self.cells
        n_walks = len(self.walking)
        years = np.arange(self.n_years)

        def dynamics(p: Values, x: Array) -> Array:
            mean = self._log_survivors(p, x[1:], years[:-1])
            return normal(x[0] - mean, self._process_sd(p, slice(1, None)))

        def indices(p: Values, x: Array) -> Array:
            return self.observations.density(slice(None), *self.expected(p, x)).sum(0)

        def walk(p: Values, x: Array) -> Array:
            return normal(x[0] - (years > 0)[None] * x[1], self._walk_sd(p))

        def standard(p: Values, x: Array) -> Array:
            return normal(x[0], 1.0)

        def first(p: Values, x: Array) -> Array:
            return normal(x[0] - _log_first(p), self._process_sd(p, slice(1)))

        def bounds(p: Values, x: Array) -> Array:
            assert self.soft_bounds
            return self.soft_bounds.penalty(p, self._log_biomass(p, x, years), self.rounded)

        def status(p: Values, x: Array) -> Array:
            assert self.status_priors
            stock = self._log_biomass(p, x, years), self._catch(x, years)
            return self.status_priors.penalty(self._growth(p), *stock)

        spare = np.append(0, cells[-1])[None] if self._has_catch_state else cells[:1, :1]
        spare = spare[:, int(self.first_year_error) :]
        terms = [
            Term("dynamics", np.concatenate([cells[:1, 1:], cells[:, :-1]]), dynamics),
            Term("indices", cells, indices, True),
        ]
        if spare.size:
            terms.append(Term("standard", spare, standard))
        if self.first_year_error:
            terms.append(Term("first_year", cells[:1, :1], first))
        if self.soft_bounds:
            terms.append(Term("soft_bounds", cells[:1], bounds, True))
        if self.status_priors:
            terms.append(Term("status_priors", cells, status, True))
        if n_walks:
            walks = cells[1 : 1 + n_walks]
            year_before = walks[:, np.maximum(years - 1, 0)]
            terms.append(Term("q_walk", np.stack([walks, year_before]), walk))
        return terms

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        years = np.arange(self.n_years)
        log_x = self._log_biomass(p, states, years)[None]
        if self.timing is not None:
            log_x += self.timing[:, None] * (self._log_survivors(p, states, years)[None] - log_x)
        mean = jnp.log(p["q"])[:, None] + p["power"][:, None] * log_x
        n_walks = len(self.walking)
        if n_walks:
            mean += (self.walks[:, :, None] * states[None, 1 : 1 + n_walks]).sum(1)
        sd = p["index_sd"][:, None]
        return mean, sd if self.known_variance is None else jnp.sqrt(self.known_variance + sd**2)

    def derived(self, p: Values) -> dict[str, Array]:
        b_msy, h_msy = self._growth(p).at_msy()
        instantaneous = {"instantaneous_f_msy": _instantaneous(h_msy)}
        return {"msy": h_msy * b_msy, "b_msy": b_msy, "h_msy": h_msy, **instantaneous}

    def series(self, p: Values, states: States) -> Series:
        years = np.arange(self.n_years)
        points = self.derived(p)
        biomass = jnp.exp(self._log_biomass(p, states, years))
        catch = self._catch(states, years)
        rate = _instantaneous(catch / biomass)
        walked = {
            f"walk_{i}": (self.walks[:, i] * p["q"]).max() * jnp.exp(states[1 + i])
            for i in range(len(self.walking))
        }
        return {
            "biomass": biomass,
            "depletion": biomass / p["carrying_capacity"],
            "catch": catch,
            "harvest_rate": catch / biomass,
            "b_over_bmsy": biomass / points["b_msy"],
            "f_over_fmsy": catch / biomass / points["h_msy"],
            "instantaneous_f": rate,
            "instantaneous_f_over_fmsy": rate / points["instantaneous_f_msy"],
            **walked,
        }

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        years = np.arange(self.n_years)
        log_biomass = self._log_biomass(p, states, years)
        return log_biomass < jnp.log(1e4 * self.catch.max())

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        years = np.arange(self.n_years)
        walks = slice(1, 1 + len(self.walking))
        stays = jnp.less(years, kept)[None]
        steps = jnp.where(
            stays, jnp.diff(states[walks], prepend=0), self._walk_sd(p) * noise[walks]
        )
        others = jnp.where(stays, states, noise).at[walks].set(steps.cumsum(1))

        def year(log_biomass: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
            catch, u, given, is_kept = inputs
            following = self._growth(p).log_surviving(log_biomass, catch) + p["process_sd"] * u
            following = jnp.where(is_kept, given, following)
            return following, following

        first = self._log_biomass(p, states, years)[0]
        if self.quiet is not None:
            noise = noise * (self._process_sd(p, slice(None)) / p["process_sd"])[None]
        inputs = (self._catch(others, years)[:-1], noise[0, 1:], states[0, 1:], stays[0, 1:])
        return others.at[0, 1:].set(jax.lax.scan(year, first, inputs)[1])

    def innovations(self, p: Values, states: States) -> States:
        walks = slice(1, 1 + len(self.walking))
        mean = self._log_survivors(p, states, np.arange(self.n_years))[:-1]
        first = jnp.nan
        if self.first_year_error:
            first = (states[0, :1] - _log_first(p)) / self._process_sd(p, slice(1))
        errors = jnp.append(first, (states[0, 1:] - mean) / self._process_sd(p, slice(1, None)))
        steps = jnp.diff(states[walks], prepend=0) / self._walk_sd(p)
        return states.at[0].set(errors).at[walks].set(steps)

    def dynamics(self, p: Values, states: States, window: Window) -> BiomassDynamics:
        series = self.series(p, states)
        rate = mean_over(window.selectivity, series["harvest_rate"])
        return BiomassDynamics(series["biomass"][window.last], rate, self._growth(p))

    def sampling_shift(self, p: Values) -> Values:
        return self._growth(p).sampling_shift()

    def confined(self, p: Values, states: States, n_years: Int[Array, ""]) -> tuple[States, Array]:
        years = np.arange(self.n_years)
        log_k = jnp.log(p["carrying_capacity"])
        applies = ((years > 0) | self.first_year_error) & (years < n_years - 1)
        share = jnp.where(applies, self._catch(states, years), 0.0) / p["carrying_capacity"]
        low, high = roots(self._growth(p), jnp.maximum(share, 1e-9)) + log_k
        return between(low, high, states, applies)

    def observing(self, seen: Bool[np.ndarray, "channel year"], n_years: int) -> Self:
        """A tied variance follows the mean CV of the years that are left, or else of all."""
        model = super().observing(seen, n_years)._with_catches_to(n_years)
        if self.known_variance is None:
            return model
        left_out = ~seen.any(1, keepdims=True) & (np.asarray(self.own_variance) > 0)
        used = np.asarray(self.averaged) & (seen | left_out)
        mean = (used * np.asarray(self.own_variance)).sum(1) / np.maximum(used.sum(1), 1)
        known = np.asarray(self.own_variance) + (np.asarray(self.tie) @ mean)[:, None]
        return eqx.tree_at(lambda m: m.known_variance, model, known)

    def forecast(
        self, p: Values, states: States, n_years: Int[Array, ""], catch: Yearly
    ) -> tuple[Float[Array, "channel year"], Series]:
        given = ~jnp.isnan(catch)
        missing = None if self.catch_missing is None else self.catch_missing & ~given
        taken = jnp.where(given, catch, self.catch)
        model = dataclasses.replace(self, catch=taken, catch_missing=missing)
        return AbstractModel.forecast(model, p, states, n_years, catch)

    def extend(self, extension: Extension) -> Self:
        seen = self.observations.seen
        known = self.known_variance
        return dataclasses.replace(
            super().extend(extension),
            own_variance=extension.with_usual(self.own_variance, seen),
            known_variance=None if known is None else extension.with_usual(known, seen),
        )

    def reopen(self, first: int, years_after_catch: int, may_close: bool) -> Self:
        missing = self.catch_missing
        if missing is not None:
            missing = missing & (np.arange(self.n_years) < first)
        return dataclasses.replace(
            self, catch_missing=missing, years_after_catch=np.int32(years_after_catch)
        )

    def observe_year(self, p: Values, states: States, year: TrueYear, noise: Rows) -> Rows:
        if self.catch_error is not None:  # the true catch has none
            states = jnp.asarray(states).at[-1].set(0.0)
        return super().observe_year(p, states, year, noise)

    @property
    def most_years_after_catch(self) -> float:
        """An index needs the catch of the year before, and its own year's if it has a timing."""
        if self.catch_missing is not None:
            return math.inf
        return 1 if self.timing is None else 0

    def _with_catches_to(self, n_years: int) -> Self:
        """As many last years lack a catch as in the base fit, and no later catch fills a gap."""
        years = np.arange(self.n_years)
        catch = np.asarray(self.catch)
        gaps = np.zeros(len(years), bool) if self.catch_missing is None else self.catch_missing
        known = ~np.asarray(gaps) & (years < n_years - np.asarray(self.years_after_catch))
        if not known.any():
            return self
        filled = np.where(years < n_years, np.interp(years, years[known], catch[known]), catch)
        acting = years < n_years - (self.timing is None)
        missing = None if self.catch_missing is None else np.where(acting, ~known, gaps)
        return dataclasses.replace(self, catch=filled, catch_missing=missing)

    @property
    def _has_catch_state(self) -> bool:
        return self.catch_missing is not None or self.catch_error is not None

    def grown(self, p: Values, log_biomass: Array) -> Array:
        return self._growth(p).grown(log_biomass)

    def log_surviving(self, p: Values, log_biomass: Array, catch: Array) -> Array:
        return self._growth(p).log_surviving(log_biomass, catch)

    def _growth(self, p: Values) -> Growth:
        return Growth(p, self.is_fox, self.hockey_stick, self.rounded)

    def _process_sd(self, p: Values, years: slice) -> Array:
        sd = p["process_sd"]
        return sd if self.quiet is None else jnp.where(self.quiet[years], QUIET_SD, sd)

    def _log_biomass(self, p: Values, states: States, years: np.ndarray) -> Yearly:
        if self.first_year_error:
            return states[0]
        first = _log_first(p)
        return jnp.where(years == 0, first, states[0])

    def _catch(self, states: States, years: np.ndarray) -> Yearly:
        catch = self.catch[: len(years)]
        if not self._has_catch_state:
            return catch
        return true_catch(catch, self.catch_missing, self.catch_error, states)

    def _log_survivors(self, p: Values, states: States, years: np.ndarray) -> Yearly:
        log_biomass = self._log_biomass(p, states, years)
        return self._growth(p).log_surviving(log_biomass, self._catch(states, years))

    def _walk_sd(self, p: Values) -> Float[Array, "walk year"]:
        return jnp.where(self.walking, p["q_walk_sd"][:, None], _STILL)


def _log_first(p: Values) -> Scalar:
    return jnp.log(p["carrying_capacity"] * p["initial_depletion"])


def _instantaneous(harvest_rate: Array) -> Array:
    return -jnp.log1p(-jnp.minimum(harvest_rate, _HIGHEST_RATE))
