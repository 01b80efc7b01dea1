"""Where one joint draw starts its projection, and the biology, fleets and errors that it meets."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..arrays import AnyArray
from ..dynamics import AbstractDynamics, Recruits, State, Window, lacking, mean_over
from ..model import AbstractModel, States, Values
from .removals import FleetMeans, Landings
from .step import FutureYear, either


class CatchReporting(NamedTuple):
    landings: Landings | None
    year: Float[AnyArray, " year"]  # 1 in the year whose catch multiplier goes on
    multiplier: Float[AnyArray, ""]  # or this one, unless it is NaN


class Future(eqx.Module):
    """What is None costs nothing."""

    last_year: Window
    later: Window
    opening: Window | None  # the first projected year's, if it is the last assessed one
    own_catch_weight: Bool[AnyArray, ""]  # whether the data have that year's
    process_error: Float[AnyArray, ""]  # 1 or 0
    reporting: CatchReporting | None
    resampled: Float[AnyArray, " year"] | None  # the log recruits to draw from; NaN: the draw's own
    rho: Float[AnyArray, ""] | None  # of recruits about the window's mean; NaN: the window's own
    n_years: int = eqx.field(static=True)
    f_walks: bool = eqx.field(static=True)


class ProjectionStart(NamedTuple):
    state: State  # in the first projected year
    opening: FutureYear | None  # if that year differs from the later ones
    later: FutureYear
    noise: Float[Array, "year noise"]
    level: Float[Array, " year"]  # F, if nobody were to change it
    drift: Float[Array, "year fleet age"] | None = None


def start(
    model: AbstractModel, p: Values, states: States, future: Future, key: Array
) -> ProjectionStart:
    """A last assessed year with a catch is left under its own F and biology, as they were fitted.

    One without a catch is the first projected year.
    """
    assessed = _dynamics(model, p, states, future.opening or future.last_year, future)
    later = _dynamics(model, p, states, future.later, future)
    noise = _noise(later, future, key)
    state = assessed.state
    if future.opening is None:
        state = assessed.following(state, assessed.f, noise[0], jnp.asarray(future.process_error))
        opening_year = None
    else:
        opening_year = FutureYear(_with_known_catch_weight(assessed, later, future))

    later_year = FutureYear(later)
    level = jnp.full(future.n_years, later.f)
    drift = None
    if future.reporting is not None:
        opening_fleets, fleets = _fleets(model, p, states, future, future.reporting)
        later_year = later_year.fished_by(fleets)
        if opening_year is not None:
            opening_year = opening_year.fished_by(opening_fleets)
        if future.f_walks:
            drift = _drift(model, p, future, jax.random.fold_in(key, 1))
            level = jax.vmap(lambda so_far: fleets.drifted(so_far).fbar)(drift)
    return ProjectionStart(state, opening_year, later_year, noise[1:], level, drift)


def _dynamics(
    model: AbstractModel, p: Values, states: States, window: Window, future: Future
) -> AbstractDynamics:
    dynamics = model.dynamics(p, states, window)
    assert dynamics is not None
    if future.resampled is None:
        return dynamics
    recruits = _recruit_process(dynamics).resampling(jnp.asarray(future.resampled), window)
    return dynamics.with_recruit_process(recruits)


def _noise(later: AbstractDynamics, future: Future, key: Array) -> Float[Array, "year+1 noise"]:
    """The first row is for leaving the last assessed year, if that is not projected itself."""
    noise = jax.random.normal(key, (1 + future.n_years, later.n_noise))
    if future.rho is None:
        return noise
    first = 0 if future.opening is None else 1
    persisting = _recruit_process(later).persisting(
        noise[first:, 0], future.later, jnp.asarray(future.rho)
    )
    return noise.at[first:, 0].set(persisting)


def _recruit_process(dynamics: AbstractDynamics) -> Recruits:
    recruits = dynamics.recruit_process()
    if recruits is None:
        raise lacking(dynamics, "recruit_process")
    return recruits


def _with_known_catch_weight(
    assessed: AbstractDynamics, later: AbstractDynamics, future: Future
) -> AbstractDynamics:
    """A year without a catch may have no weights of it either, and then takes the later ones."""
    weight = assessed.weight_of_caught_fish()
    later_weight = later.weight_of_caught_fish()
    if weight is None or later_weight is None:
        return assessed
    return assessed.with_catch_weight(jnp.where(future.own_catch_weight, weight, later_weight))


def _fleets(
    model: AbstractModel, p: Values, states: States, future: Future, reporting: CatchReporting
) -> tuple[FleetMeans, FleetMeans]:
    """Those of the first projected year, and of the later ones."""
    removals = model.removals(p, states)
    later = FleetMeans.of(removals, future.later, reporting.landings)
    fitted = (
        1.0
        if removals.multiplier is None
        else mean_over(jnp.asarray(reporting.year), removals.multiplier)
    )
    multiplier = jnp.where(jnp.isnan(reporting.multiplier), fitted, reporting.multiplier)
    first = later
    if future.opening is not None:
        first = FleetMeans.of(removals, future.opening, reporting.landings)
        first = either(jnp.asarray(future.own_catch_weight), first, later)
    multiplier = multiplier * later.multiplier
    return first._replace(multiplier=multiplier), later._replace(multiplier=multiplier)


def _drift(
    model: AbstractModel, p: Values, future: Future, key: Array
) -> Float[Array, "year fleet age"]:
    """An assessed year keeps the F that it has."""
    rows = model.fishing_rows
    assert rows is not None
    noise = jax.random.normal(key, (future.n_years, rows.stop - rows.start))
    noise = noise if future.opening is None else noise.at[0].set(0.0)
    return jnp.moveaxis(model.f_steps(p, noise.T * future.process_error), -1, 0).cumsum(0)
