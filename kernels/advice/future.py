"""Where one joint draw starts its projection, and the biology, fleets and errors that it meets."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..dynamics import AbstractDynamics, Scalar, Window, mean_over
from ..model import AbstractModel, States, Values
from .ages import AgeDynamics
from .per_recruit import AbstractPerRecruit, Recruits
from .removals import Fleets, Landings


class Reporting(NamedTuple):
    landings: Landings | None
    year: Float[Array, " year"]  # 1 in the year whose catch multiplier goes on
    multiplier: Scalar  # or this one, unless it is NaN


class Future(eqx.Module):
    """What is None costs nothing."""

    last_year: Window
    later: Window
    opening: Window | None  # the first projected year's, if it is the last assessed one
    own_catch_weight: Bool[Array, ""]  # whether the data have that year's
    process_error: Scalar  # 1 or 0
    reporting: Reporting | None
    resampled: Float[Array, " year"] | None  # the log recruits to draw from; NaN: the draw's own
    rho: Scalar | None  # of recruits about the window's mean; NaN: the window's own
    n_years: int = eqx.field(static=True)
    f_walks: bool = eqx.field(static=True)


class Year(NamedTuple):
    """With `fleets`, the catch of the dynamics is the one that is reported."""

    dynamics: AbstractDynamics
    fleets: Fleets | None = None

    def fished_by(self, fleets: Fleets) -> "Year":
        assert isinstance(self.dynamics, AbstractPerRecruit)
        return Year(self.dynamics.weighing(fleets.reported[0].sum(0)), fleets)

    def drifted(self, drift: Float[Array, "fleet age"] | None) -> "Year":
        """After these changes of log F."""
        if drift is None or self.fleets is None:
            return self
        assert isinstance(self.dynamics, AgeDynamics)
        fleets = self.fleets._replace(f=self.fleets.f * jnp.exp(drift))
        dynamics = dataclasses.replace(self.dynamics, selectivity=fleets.f.sum(0) / fleets.fbar)
        return Year(dynamics).fished_by(fleets)


class Start(NamedTuple):
    state: Any  # in the first projected year
    opening: Year | None  # if that year differs from the later ones
    later: Year
    noise: Float[Array, "year noise"]
    level: Float[Array, " year"]  # F, if nobody were to change it
    drift: Float[Array, "year fleet age"] | None = None


def start(model: AbstractModel, p: Values, states: States, future: Future, key: Array) -> Start:
    """The step out of a last assessed year with a catch is under its own F and biology."""
    steps_first = future.opening is None
    now, later = (
        _dynamics(model, p, states, window, future)
        for window in (future.opening or future.last_year, future.later)
    )
    noise = jax.random.normal(key, (1 + future.n_years, now.n_noise))
    if future.rho is not None:
        assert isinstance(later, AbstractPerRecruit)
        z = later.recruits.persisting(noise[1 - steps_first :, 0], future.later, future.rho)
        noise = noise.at[1 - steps_first :, 0].set(z)
    state, years = now.state, [Year(now), Year(later)]
    if steps_first:
        state = now.following(state, now.f, noise[0], future.process_error)
    elif isinstance(now, AbstractPerRecruit) and isinstance(later, AbstractPerRecruit):
        weight = jnp.where(future.own_catch_weight, now.catch_weight, later.catch_weight)
        years[0] = Year(now.weighing(weight))
    level, drift = jnp.full(future.n_years, later.f), None
    if future.reporting is not None:
        first, fleets = _fleets(model, p, states, future, future.reporting)
        years = [years[0].fished_by(first), years[1].fished_by(fleets)]
        if future.f_walks:
            drift = _drift(model, p, future, jax.random.fold_in(key, 1))
            level = jax.vmap(lambda x: fleets._replace(f=fleets.f * jnp.exp(x)).fbar)(drift)
    return Start(state, None if steps_first else years[0], years[1], noise[1:], level, drift)


def either(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), first, second)


def _dynamics(
    model: AbstractModel, p: Values, states: States, window: Window, future: Future
) -> AbstractDynamics:
    dynamics: Any = model.dynamics(p, states, window)
    if future.resampled is None:
        return dynamics
    recruits: Recruits = dynamics.recruits.resampling(future.resampled, window)
    return dataclasses.replace(dynamics, recruits=recruits)


def _fleets(
    model: AbstractModel, p: Values, states: States, future: Future, reporting: Reporting
) -> tuple[Fleets, Fleets]:
    """Those of the first projected year, and of the later ones."""
    removals = model.removals(p, states)
    later = Fleets.of(removals, future.later, reporting.landings)
    own = 1.0 if removals.multiplier is None else mean_over(reporting.year, removals.multiplier)
    multiplier = jnp.where(jnp.isnan(reporting.multiplier), own, reporting.multiplier)
    first = later
    if future.opening is not None:
        first = Fleets.of(removals, future.opening, reporting.landings)
        first = either(future.own_catch_weight, first, later)
    multiplier = multiplier * later.multiplier
    return first._replace(multiplier=multiplier), later._replace(multiplier=multiplier)


def _drift(model: Any, p: Values, future: Future, key: Array) -> Float[Array, "year fleet age"]:
    """An assessed year keeps the F that it has."""
    rows = model.fishing_rows
    noise = jax.random.normal(key, (future.n_years, rows.stop - rows.start))
    noise = noise if future.opening is None else noise.at[0].set(0.0)
    return jnp.moveaxis(model.f_steps(p, future.process_error * noise.T), -1, 0).cumsum(0)
