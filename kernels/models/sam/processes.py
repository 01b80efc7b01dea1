"""How the states of a SAM go from one year to the next. The errors e are normal.

Recruitment, from the second year on, with r the recruit age:

    log N[0, y] = m[y] + centre sd^2 + e

    m = log R(SSB[y - r])                           a stock-recruit curve
    m = log N[0, y - 1]                             a random walk
    m = log a[y]                                    a constant, or one for each period
    m = log a + rho (log N[0, y - 1] - log a)       reverting

Where `y - r` is before the data, the first year's SSB stands in. If `autocorrelated`, the residuals
follow an AR(1) that is stationary from the second year.

Survival:

    log N[a, y] = log N[a - 1, y - 1] - Z[a - 1, y - 1] + centre sd^2 + e
    log N[A, y] = log(survivors of ages A - 1 and A) + centre sd^2 + e      if A is a plus group

Fishing, for each fleet independently. The step into a break year has no density.

    log F[:, y] = log F[:, y - 1] + e            e correlated between the fleet's F groups

The first year's states have a flat prior, or else that of an ordinary step:

    log N[:, 0] = log initial_numbers + e        with the sds of recruitment and survival
    log F[:, 0] = log initial_f + e              with the covariance of the steps of F
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...ages.biology import AtAge
from ...ages.walk import CorrelatedWalk
from ...arrays import AnyArray
from ...model import States, Term, Values, normal
from ...population.recruitment import Curve, OtherCurve
from .stock import (
    MORTALITY,
    SPAWNERS,
    AbstractStructure,
    Cut,
    StockReader,
    StockReading,
    Yearly,
    read,
)

Years = Int[np.ndarray, " year"]
OfSurvivors = Float[Array, "age-1 year-1"]

_ALL_BUT_LAST = slice(-1)


def _less_centre(residual: Array, centre: float, sd: Array) -> Array:
    """`residual - centre sd^2`. The prediction is a median at 0, a mean at -1/2 and a mode at 1."""
    return residual - centre * sd**2 if centre else residual


# Recruitment


def recruit_curve(model: AbstractStructure, p: Values) -> Curve | OtherCurve:
    """`R(SSB) exp(centre sd^2)`, which is the median of recruits."""
    a = p["recruitment_a"]
    centre = model.centres[0]
    if centre:
        a = a * jnp.exp(centre * p["recruitment_sd"] ** 2)
    if model.other_curve:
        return OtherCurve(model.other_curve, a, p["recruitment_b"], p["recruitment_shape"])
    return Curve(jnp.asarray(model.curve), a, p["recruitment_b"], p["recruitment_smoothing"])


def recruit_residual(
    model: AbstractStructure, p: Values, x: Float[Array, "k year"], years: Years
) -> Yearly:
    """`log N[0, y] - m[y] - centre sd^2`. `x` has the log recruits, and then what m reads."""
    if model.recruits_from == "ssb":
        ssb = _spawners(model, years).read_by_year(p, x[1:]).ssb
        return x[0] - recruit_curve(model, p).log_recruits(ssb)
    if model.recruits_from == "last_year":
        now, before = jnp.unstack(x)
        residual = now - before
    else:
        log_a = jnp.log(p["recruitment_a"])
        residual = x[0] - (log_a[years] if log_a.ndim else log_a)
        if model.recruits_from == "reverting":
            residual -= p["recruitment_rho"] * (x[1] - log_a)
    return _less_centre(residual, model.centres[0], p["recruitment_sd"])


def ar1_innovation(
    now: Yearly, before: Yearly, rho: Array, sd: Array, is_first: Bool[np.ndarray, " year"]
) -> tuple[Yearly, Yearly]:
    """`now - rho before` and its sd. The first is `now`, with the sd `sd / sqrt(1 - rho^2)`."""
    innovation = now - jnp.where(is_first, 0.0, rho) * before
    return innovation, sd / jnp.where(is_first, jnp.sqrt(1 - rho**2), 1.0)


def recruitment_term(model: AbstractStructure) -> Term:
    def density(p: Values, x: Array) -> Array:
        innovation, sd = _recruit_innovations(model, p, x)
        return normal(innovation, sd)

    return Term("recruitment", _recruit_cells(model), density)


def recruit_innovations(
    model: AbstractStructure, p: Values, states: States
) -> tuple[Yearly, Yearly]:
    """The part of each residual that is new, and its sd."""
    return _recruit_innovations(model, p, states.ravel()[_recruit_cells(model)])


def _recruit_innovations(
    model: AbstractStructure, p: Values, x: Float[Array, "k year"]
) -> tuple[Yearly, Yearly]:
    """From the values of `_recruit_cells`."""
    lags = _residual_years(model)
    residuals = [
        recruit_residual(model, p, values, years)
        for values, years in zip(jnp.split(x, len(lags)), lags, strict=True)
    ]
    sd = p["recruitment_sd"]
    if not model.autocorrelated:
        return residuals[0], jnp.broadcast_to(sd, residuals[0].shape)
    now, before = residuals
    return ar1_innovation(now, before, p["recruitment_rho"], sd, is_first=lags[0] == 1)


def _residual_years(model: AbstractStructure) -> list[Years]:
    """The years whose residuals each density reads: its own, and perhaps the one before."""
    years = np.arange(1, model.n_years)
    return [years, np.maximum(years - 1, 1)] if model.autocorrelated else [years]


def _spawners(model: AbstractStructure, years: Years) -> StockReader:
    """Reads the stock that spawned the recruits of these years."""
    birth_years = np.maximum(years - model.recruit_age, 0)
    reads_f = model.biology.f_before_spawning is not None
    return StockReader(model, SPAWNERS, Cut(years=birth_years), fishing=reads_f)


def _recruit_cells(model: AbstractStructure) -> Int[np.ndarray, "k year"]:
    cells = []
    for years in _residual_years(model):
        cells.append(model.cells[:1, years])
        if model.recruits_from == "ssb":
            cells.append(_spawners(model, years).cells_by_year)
        elif model.recruits_from != "constant":
            cells.append(model.cells[:1, years - 1])
    return np.concatenate(cells)


# Survival


def log_survivors(stock: StockReading) -> AtAge:
    """`log N - Z`"""
    return stock.log_n - stock.z


def log_plus_group(log_alive: Float[Array, "2 year"]) -> Yearly:
    """`log(survivors of age A - 1 + survivors of age A)`, from the logs of the two."""
    younger, oldest = jnp.unstack(log_alive)
    return younger + jnp.log(1 + jnp.exp(oldest - younger))


def survival_terms(model: AbstractStructure) -> list[Term]:
    # The ages from 1 to this one are each fed by a single cohort.
    last = model.n_ages - 2 if model.plus_group else model.n_ages - 1
    younger = StockReader(model, MORTALITY, Cut(slice(last), _ALL_BUT_LAST))
    two_oldest = StockReader(model, MORTALITY, Cut(slice(-2, None), _ALL_BUT_LAST))
    centre = model.centres[1]

    def survival(p: Values, x: Array) -> Array:
        now, before = jnp.split(x, [1])
        mean = log_survivors(younger.read_by_age(p, before))
        sd = p["survival_sd"][:last, None]
        return normal(_less_centre(now[0] - mean, centre, sd), sd)

    def plus_group(p: Values, x: Array) -> Array:
        now, before = jnp.split(x, [1])
        mean = log_plus_group(log_survivors(two_oldest.read_by_year(p, before)))
        sd = p["survival_sd"][-1]
        return normal(_less_centre(now[0] - mean, centre, sd), sd)

    numbers = model.cells[: model.n_ages, 1:]
    terms = []
    if last:
        touches = np.concatenate([numbers[None, 1 : last + 1], younger.cells_by_age])
        terms.append(Term("survival", touches, survival))
    if model.plus_group:
        touches = np.concatenate([numbers[-1:], two_oldest.cells_by_year])
        terms.append(Term("plus_group", touches, plus_group))
    return terms


def survival_residuals(model: AbstractStructure, p: Values, states: States) -> OfSurvivors:
    return _less_centre(_surplus(model, p, states), model.centres[1], p["survival_sd"][:, None])


def step_along_cohorts(
    model: AbstractStructure, p: Values, states: States, step: States, anchor: States
) -> States:
    """A Newton step that gives the residuals of survival their linear change.

    Recruits, the first year and all other states move straight. The cohorts are carried forward
    again from there.
    """
    _, change = jax.jvp(lambda x: _surplus(model, p, x), (anchor,), (step,))
    surplus = _surplus(model, p, states) + change
    straight = states + step
    log_n = straight[: model.n_ages]
    z = read(model, p, straight, _ALL_BUT_LAST).z
    by_age = [log_n[0]]
    for age in range(1, model.n_ages):
        log_arrivals = by_age[-1][:-1] - z[age - 1] + surplus[age - 1]
        by_age.append(jnp.concatenate([log_n[age, :1], log_arrivals]))

    def next_plus_group(numbers: Array, year: Float[Array, " 2"]) -> tuple[Array, Array]:
        arrivals = year[0]
        share_left = year[1]
        numbers = arrivals + share_left * numbers
        return numbers, numbers

    if model.plus_group:
        years = jnp.exp(jnp.stack([by_age[-1][1:], surplus[-1] - z[-1]], 1))
        _, plus_group = jax.lax.scan(next_plus_group, jnp.exp(log_n[-1, 0]), years)
        by_age[-1] = jnp.concatenate([log_n[-1, :1], jnp.log(plus_group)])
    return jnp.concatenate([jnp.stack(by_age), straight[model.n_ages :]])


def _surplus(model: AbstractStructure, p: Values, states: States) -> OfSurvivors:
    """Log numbers, less the log of last year's survivors."""
    log_alive = log_survivors(read(model, p, states, _ALL_BUT_LAST))
    oldest = log_plus_group(log_alive[-2:]) if model.plus_group else log_alive[-2]
    return states[1 : model.n_ages, 1:] - jnp.concatenate([log_alive[:-2], oldest[None]])


# Fishing


class FleetWalk(NamedTuple):
    """`log F[:, y] = log F[:, y - 1] + e` for one fleet. `CorrelatedWalk` has the density of e."""

    model: AbstractStructure
    number: int
    groups: slice  # its own, among those of all fleets

    @property
    def rows(self) -> slice:
        """Its states."""
        return slice(self.model.n_ages + self.groups.start, self.model.n_ages + self.groups.stop)

    def walk(self, p: Values) -> CorrelatedWalk:
        rho = p["f_rho"]
        equal = jnp.asarray(self.model.equal_correlation)
        if self.model.fleet_groups:
            rho = rho[self.number]
            equal = equal[self.number]
        return CorrelatedWalk(p["f_sd"][self.groups], rho, equal)

    def term(self) -> Term:
        def density(p: Values, x: Array) -> Array:
            now, before = jnp.split(x, 2)
            return self._has_density * self.walk(p).density(now - before)

        def curvature(p: Values) -> Array:
            return self._has_density[None, None] * self.walk(p).curvature()[..., None]

        cells = self.model.cells[self.rows]
        touches = np.concatenate([cells[:, 1:], cells[:, :-1]])
        name = f"f_walk_{self.number + 1}" if self.model.fleet_groups else "f_walk"
        return Term(name, touches, density, curvature=curvature)

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike) -> States:
        # A break has no distribution to draw from, so it keeps the step that `states` has.
        stays = self._is_break | (np.arange(self.model.n_years) < kept)
        log_f = self.walk(p).simulate(states[self.rows], noise[self.rows], stays)
        return states.at[self.rows].set(log_f)

    def innovations(self, p: Values, states: States) -> States:
        """From the second year on."""
        steps = self.walk(p).whitened(jnp.diff(states[self.rows]))
        return jnp.where(self._is_break[None, 1:], jnp.nan, steps)

    @property
    def _is_break(self) -> Bool[AnyArray, " year"]:
        breaks = self.model.f_break
        return breaks[self.number] if self.model.fleet_groups else breaks

    @property
    def _has_density(self) -> Bool[Array, " year-1"]:
        """Each step but a break. After the last catch a break would leave F unknown."""
        model = self.model
        years = np.arange(model.n_years)
        first_channel = self.number * model.n_ages
        has_catch = model.observations.seen[first_channel : first_channel + model.n_ages].any(0)
        last_catch = jnp.where(has_catch, years, 0).max()
        is_free = jnp.asarray(self._is_break & (years <= last_catch))
        return ~is_free[1:]


def fleet_walks(model: AbstractStructure) -> list[FleetWalk]:
    walks = []
    for number, groups in enumerate(np.atleast_2d(model.groups)):
        first = int(groups[groups >= 0].min())
        walks.append(FleetWalk(model, number, slice(first, int(groups.max()) + 1)))
    return walks


def f_steps(
    model: AbstractStructure, p: Values, noise: Float[Array, "group year"]
) -> Float[Array, "fleet age year"]:
    """Yearly changes of log F, from standard normal noise."""
    noise = jnp.pad(noise, ((0, 0), (1, 0)))
    stays = jnp.asarray(np.zeros(noise.shape[1], bool))
    log_f = [
        fleet.walk(p).simulate(0 * noise[fleet.groups], noise[fleet.groups], stays)
        for fleet in fleet_walks(model)
    ]
    return jnp.diff(jnp.concatenate(log_f))[np.atleast_2d(model.groups)]


# The first year


def first_year_terms(model: AbstractStructure) -> list[Term]:
    if not model.initial_density:
        return []

    def density(p: Values, x: Array) -> Array:
        residual = x - _first_year_mean(p)
        of_numbers = normal(residual[: model.n_ages], _sd_of_numbers(p)).sum(0)
        of_f = sum(fleet.walk(p).density(residual[fleet.rows]) for fleet in fleet_walks(model))
        return of_numbers + of_f

    return [Term("first_year", model.cells[: model.fishing_rows.stop, :1], density)]


def first_year_innovations(
    model: AbstractStructure, p: Values, states: States
) -> Float[Array, "state 1"]:
    """Of N and F."""
    if not model.initial_density:
        return jnp.full((model.fishing_rows.stop, 1), jnp.nan)
    residual = states[: model.fishing_rows.stop, :1] - _first_year_mean(p)
    of_numbers = residual[: model.n_ages] / _sd_of_numbers(p)
    of_f = [fleet.walk(p).whitened(residual[fleet.rows]) for fleet in fleet_walks(model)]
    return jnp.concatenate([of_numbers, *of_f])


def _first_year_mean(p: Values) -> Float[Array, "state 1"]:
    return jnp.log(jnp.concatenate([p["initial_numbers"], p["initial_f"]]))[:, None]


def _sd_of_numbers(p: Values) -> Float[Array, "age 1"]:
    return jnp.append(p["recruitment_sd"], p["survival_sd"])[:, None]
