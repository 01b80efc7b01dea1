"""SAM in a closed loop: the states of a true year, and the precision and closures of new years."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...advice.ages import AgeDynamics
from ...ages.future_years import F_TRACE
from ...arrays import AnyArray
from ...dynamics import mean_over
from ...future_years import Extension, TrueYear
from ...model import States, Values
from .observations import Spread
from .stock import AbstractStructure, Closures, read

_TRACE = 1e-12  # of F, so that fleets have shares at an age that none of them fishes


def states_of_year(
    model: AbstractStructure, p: Values, states: States, year: TrueYear
) -> Float[Array, " state"]:
    """Fleets keep their shares of F at each age, and estimated biology is that of the window."""
    assert isinstance(year.dynamics, AgeDynamics)
    groups = model.groups
    f = jnp.broadcast_to(year.f * year.dynamics.selectivity, groups.shape)
    if groups.ndim > 1:
        stock = read(model, p, states)
        by_fleet = mean_over(year.window.selectivity, stock.where_usual(jnp.exp(stock.log_f)))
        by_fleet = by_fleet + _TRACE
        f = f * (by_fleet / by_fleet.sum(0, keepdims=True))
    first_of_group = [np.argmax(groups.ravel() == group) for group in range(groups.max() + 1)]
    log_f = jnp.log(f.ravel()[np.array(first_of_group)] + F_TRACE)
    other_states = mean_over(year.window.biology, states[model.fishing_rows.stop :])
    return jnp.concatenate([jnp.log(year.state.numbers), log_f, other_states])


def extend_spread(
    spread: Spread, seen: Bool[AnyArray, "channel year"], extension: Extension
) -> Spread:
    """A new observation has the usual precision of its channel, and follows the same rule."""
    scale = spread.scale
    known = spread.known
    linked = spread.linked
    if scale is not None:
        scale = extension.with_usual(scale, seen[: len(scale)])
    if known is not None:
        known = extension.with_usual(known, seen[: len(known)])
    if linked is not None:
        is_new = extension.may_be_new & ~seen[: len(linked)]
        if scale is not None:  # a weight wins, as in the past
            is_new &= scale == 1
        linked = linked | (linked.any(1, keepdims=True) & is_new)
    return dataclasses.replace(spread, scale=scale, known=known, linked=linked)


def reopen_fleets(model: AbstractStructure, first: int, years_after_catch: int) -> Closures:
    """From the position `first` on, the fleets that usually fish do so."""
    late = np.int32(years_after_catch)
    closures = model.closures
    if closures is None:
        always = np.ones((*model.groups.shape[:-1], 1, model.n_years), bool)
        return Closures(always, always, late)
    is_future = np.arange(model.n_years) >= first
    return Closures(np.where(is_future, closures.usual, closures.open), closures.usual, late)


def close_fleets(closures: Closures, years: Bool[Array, " year"]) -> Closures:
    is_open = closures.open & ~jnp.broadcast_to(years, closures.open.shape)
    return dataclasses.replace(closures, open=is_open)
