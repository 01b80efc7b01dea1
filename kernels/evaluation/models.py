"""What the loop must know of each model: how its stock is observed, and how it takes new data."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..ages.biology import caught_share
from ..dynamics import mean_over
from ..model import AbstractModel, Observations, States, Values
from ..models.age_structured import AbstractAgeModel
from ..models.asap import ASAP
from ..models.sam import SAM
from ..models.sam.stock import Closures, read
from ..models.two_age import TwoAge
from ..models.vpa import VPA
from . import asap
from .moment import Moment, Rows

_TRACE = 1e-12  # stands for an F of zero, which has no logarithm


def observed(model: AbstractModel, p: Values, states: States, now: Moment, noise: Rows) -> Rows:
    """The year's log observations, by the model's own q, power, timing and errors."""
    now = now._replace(f=jnp.maximum(now.f, _TRACE))
    if isinstance(model, ASAP):
        return asap.sampled(model, p, now, noise)
    if isinstance(model, VPA | AbstractAgeModel):
        return _of_cohorts(model, p, now, noise)
    if isinstance(model, SAM):
        column = _sam_states(model, p, states, now)
    elif isinstance(model, TwoAge):
        caught = jnp.minimum(now.dynamics._caught(now.state, now.f), 1 - _TRACE)
        column = jnp.log(jnp.concatenate([now.state.numbers, -jnp.log1p(-caught), jnp.ones(1)]))
    else:
        model, column = _one_pool(model, p, states, now)
    every = jnp.broadcast_to(noise[:, None], (len(noise), model.n_years))
    placed = jnp.broadcast_to(column[:, None], states.shape)
    return model.observe(p, placed, every)[:, now.position]


def for_any_model(model: AbstractModel, values: Rows, position: Int[Array, ""]) -> Rows:
    """The year's observations, followed by the other forms in which an estimator may take them."""
    return asap.with_amounts(model, values, position) if isinstance(model, ASAP) else values


def _sam_states(model: SAM, p: Values, states: States, now: Moment) -> Array:
    """Fleets keep their shares of F at each age, and estimated biology is that of the window."""
    stock, groups, window = read(model, p, states), model.groups, now.window
    by_fleet = mean_over(window.selectivity, stock.where_usual(jnp.exp(stock.log_f))) + _TRACE
    share = by_fleet / by_fleet.sum(0, keepdims=True) if groups.ndim > 1 else 1.0
    f = (share * jnp.broadcast_to(now.f * now.dynamics.selectivity, groups.shape)).ravel()
    first_of_group = [np.argmax(groups.ravel() == group) for group in range(groups.max() + 1)]
    rest = mean_over(window.biology, states[model.fishing_rows.stop :])
    log_f = jnp.log(f[np.array(first_of_group)] + _TRACE**2)
    return jnp.concatenate([jnp.log(now.state.numbers), log_f, rest])


def _of_cohorts(model: VPA | AbstractAgeModel, p: Values, now: Moment, noise: Rows) -> Rows:
    dynamics, is_vpa = now.dynamics, isinstance(model, VPA)
    log_n, f = jnp.log(now.state.numbers), now.f * dynamics.selectivity + _TRACE**2
    catch = log_n + jnp.log(caught_share(f, dynamics.natural_mortality, dynamics.mid_year))
    tables = (jnp.broadcast_to(x[:, None], (len(f), model.n_years)) for x in (log_n, jnp.log(f)))
    indices = model.indices if isinstance(model, VPA) else model._indices
    mean = indices.expected(p, next(tables), next(tables), np.ones((len(f), 1)))[:, now.position]
    parts = [(catch, jnp.broadcast_to(p.get("catch_sd", 0.0), f.shape)), (mean, p["index_sd"])]
    means, sds = zip(*(parts[::-1] if is_vpa else parts), strict=True)
    return jnp.concatenate(means) + jnp.concatenate(sds) * noise


def _one_pool(model: Any, p: Values, states: States, now: Moment) -> tuple[AbstractModel, Array]:
    """The first state is the log of the stock, or of a multiple of it. The others stay.

    A model of which that is not true gives NaN, so that every decision on its data fails.
    """
    if hasattr(model, "catch"):
        catch = model.catch.at[now.position].set(now.dynamics.catch(now.state, now.f))
        model = dataclasses.replace(model, catch=catch)
    name, stock = now.dynamics.stock_name, now.dynamics.stock(now.state, now.f)
    shift = jnp.log(stock / model.series(p, states)[name][now.window.last])
    column = states[:, now.window.last].at[0].add(shift)
    if getattr(model, "catch_error", None) is not None:  # the true catch has none
        column = column.at[-1].set(0.0)
    placed = model.series(p, jnp.broadcast_to(column[:, None], states.shape))[name][now.position]
    return model, jnp.where(jnp.abs(placed / stock - 1) < 1e-6, column, jnp.nan)


class Data(NamedTuple):
    """What a procedure may see at a decision. All else is zero or False."""

    values: Float[Array, "row year"]
    seen: Bool[Array, "row year"]
    new: Bool[Array, " year"]  # the years of a simulated catch, and those after them
    catch: Float[Array, " year"]  # in those years: as reported, or else the last that was


def informed(model: Any, data: Data) -> AbstractModel:
    """The model with these data. It already has the years and masks of the decision."""
    n, closed = len(model.observations.value), data.new & (data.catch <= 0)
    model = eqx.tree_at(
        lambda m: m.observations, model, Observations(data.values[:n], data.seen[:n])
    )
    if isinstance(model, VPA):
        return _with_catch_at_age(model, data, closed)
    if isinstance(model, ASAP):
        return asap.closed_in(model, closed)
    if isinstance(model, SAM) and (closures := model.closures) is not None:
        is_open = closures.open & ~jnp.broadcast_to(closed, closures.open.shape)
        return dataclasses.replace(model, closures=dataclasses.replace(closures, open=is_open))
    if isinstance(model, TwoAge) and model.fished is not None:
        return dataclasses.replace(model, fished=model.fished & ~closed)
    if (catch := getattr(model, "catch", None)) is not None and catch.shape == data.catch.shape:
        return dataclasses.replace(model, catch=jnp.where(data.new, data.catch, catch))
    return model


def _with_catch_at_age(model: VPA, data: Data, closed: Bool[Array, " year"]) -> VPA:
    """A year without a catch has the typical catch of the last one that had."""
    rows, years = slice(len(model.observations.value), None), np.arange(model.n_years)
    fresh = data.seen[rows] & data.new[None]
    catch = jnp.where(fresh, jnp.exp(data.values[rows]), model.catch)
    typical = jnp.where(fresh, catch, model.typical_catch)
    latest = jnp.maximum.accumulate(jnp.where(fresh.any(0) | ~data.new, years, 0))
    changes: dict[str, Any] = {
        "catch": jnp.where(closed[None], 0.0, catch),
        "typical_catch": typical[:, latest],
    }
    if model.closed_years is not None:
        last = model.terminal + model.closed_years
        terminal = jnp.where(changes["catch"].any(0) & (years <= last), years, 0).max()
        terminal = terminal.astype(last.dtype)
        changes |= {"terminal": terminal, "closed_years": last - terminal}
    return dataclasses.replace(model, **changes)


def reopened(model: Any, n_caught: int, late: int, may_close: bool) -> AbstractModel:
    """For a future with fishing, whose indices run `late` years past the catch. On the host."""
    future, changes = np.arange(model.n_years) >= n_caught, {}
    if isinstance(model, SAM) and (model.closures is not None or may_close):
        every: Any = np.ones((*model.groups.shape[:-1], 1, model.n_years), bool)
        count: Any = np.int32(late)
        own = model.closures or Closures(every, every, count)
        is_open = np.where(future, own.usual, own.open)
        changes["closures"] = dataclasses.replace(own, open=is_open, late=count)
    elif isinstance(model, TwoAge) and (model.fished is not None or may_close):
        changes["fished"] = future | (True if model.fished is None else model.fished)
    elif isinstance(model, VPA):
        changes["catch"] = np.where(future, model.typical_catch, model.catch)
        changes |= {"years_after_catch": late} | (
            {"closed_years": np.int32(0)} if may_close else {}
        )
    elif hasattr(model, "years_after_catch"):
        changes["years_after_catch"] = np.int32(late)
        if (missing := getattr(model, "catch_missing", None)) is not None:
            changes["catch_missing"] = missing & ~future
    return dataclasses.replace(model, **changes)
