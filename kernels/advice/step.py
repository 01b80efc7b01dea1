"""One year of a stock's future: an order is turned into an F, the stock is fished, and moves on.

Projections, catch limits, catch advice, the long runs of stochastic MSY, and the closed loop's
truth and forecasts all take this `step`, so they cannot disagree. `each_scenario_and_draw` makes a
batch of it, or of any run of steps.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..arrays import AnyArray, AnyScalar
from ..dynamics import AbstractDynamics, Scalar, State
from ..roots import crossing_if, only_if
from .removals import FleetMeans, Split

T = TypeVar("T")

DRAW_AXIS = "draw"
"""The name by which a function in a batch can average over the draws of its scenario."""


class Rule(enum.IntEnum):
    """What an order's `value` is."""

    CATCH = 0
    F = 1
    TARGET_MULTIPLE = 2
    CONTROL_RULE = 3  # that multiple, falling to zero between the trigger and the limit
    LANDINGS = 4


class TargetPoints(NamedTuple):
    """Fmsy, Bmsy and MSY, or their proxies."""

    f: Float[AnyArray, "*draw"]
    stock: Float[AnyArray, "*draw"]
    catch: Float[AnyArray, "*draw"]


class Ramp(NamedTuple):
    """The control rule's F is whole above `trigger` times the target stock, and 0 under `limit`."""

    trigger: Float[AnyScalar, ""]
    limit: Float[AnyScalar, ""]


class Order(eqx.Module):
    """What a year's fishing is asked to do.

    `rule` is one of those that are `possible`, and no other is compiled. Those of the target need
    `target`, and the control rule `ramp` too.
    """

    rule: Int[AnyScalar, ""]
    value: Scalar
    possible: tuple[Rule, ...] = eqx.field(static=True)
    target: TargetPoints | None = None
    ramp: Ramp | None = None
    highest_f: Scalar | None = None  # of the fleet, whatever the stock allows

    @classmethod
    def of_f(cls, f: Scalar) -> "Order":
        return cls(jnp.int32(Rule.F.value), f, (Rule.F,))

    @classmethod
    def of_catch(cls, catch: Scalar, highest_f: Scalar | None = None) -> "Order":
        return cls(jnp.int32(Rule.CATCH.value), catch, (Rule.CATCH,), highest_f=highest_f)

    def follows(self, *rules: Rule) -> Bool[Array, ""]:
        """Whether its rule is one of these."""
        follows = jnp.array(False)
        for rule in rules:
            if rule in self.possible:
                follows |= self.rule == rule.value
        return follows


class FutureYear(NamedTuple):
    """A year's biology and fishery. With `fleets`, the dynamics' catch is the reported one."""

    dynamics: AbstractDynamics
    fleets: FleetMeans | None = None

    def fished_by(self, fleets: FleetMeans) -> "FutureYear":
        return FutureYear(self.dynamics.with_catch_weight(fleets.reported_catch_weight), fleets)

    def drifted(self, drift: Float[Array, "fleet age"] | None) -> "FutureYear":
        """After these changes of log F."""
        if drift is None or self.fleets is None:
            return self
        fleets = self.fleets.drifted(drift)
        dynamics = self.dynamics.with_selectivity(fleets.f.sum(0) / fleets.fbar)
        return FutureYear(dynamics).fished_by(fleets)


class YearOutcome(NamedTuple):
    """The last two are given only for a year that has fleets."""

    stock: Float[Array, "*batch"]
    f: Float[Array, "*batch"]
    catch: Float[Array, "*batch"]
    shortfall: Float[Array, "*batch"]  # the catch that was ordered and could not be taken
    split: Split | None = None
    removed: Float[Array, "*batch"] | None = None  # the catch, reported or not


def step(
    year: FutureYear,
    state: State,
    order: Order,
    noise: Float[Array, " noise"],
    process_error: Float[AnyScalar, ""],
) -> tuple[YearOutcome, State]:
    """What the year gives, and next year's state. A `process_error` of 0 turns the noise off."""
    outcome = harvest(year, state, order)
    following = year.dynamics.following(state, outcome.f, noise, jnp.asarray(process_error))
    return outcome, following


def harvest(year: FutureYear, state: State, order: Order) -> YearOutcome:
    """The first half of `step`, for a closed loop, which observes the year before it moves on."""
    dynamics, fleets = year
    counted = _counting(year, order)
    wanted_f = _wanted_f(counted, state, order)
    highest_f = dynamics.highest_f(state)
    if order.highest_f is not None:
        highest_f = jnp.minimum(highest_f, order.highest_f)
    f = jnp.minimum(wanted_f, highest_f)

    catch = dynamics.catch(state, f)
    taken = catch if counted is dynamics else counted.catch(state, f)
    runs_out = order.follows(Rule.CATCH, Rule.LANDINGS) & (f >= highest_f)
    shortfall = jnp.where(runs_out, order.value - taken, 0.0)
    if order.target is not None:
        # An F over the target is still overfishing when a dying stock cuts it to less.
        is_cut = (wanted_f > highest_f) & (wanted_f > order.target.f)
        shortfall = jnp.where(is_cut, counted.catch(state, wanted_f) - taken, shortfall)
    outcome = YearOutcome(dynamics.stock(state, f), f, catch, jnp.maximum(shortfall, 0))
    if fleets is None:
        return outcome

    def catch_weighing(weight: Float[Array, " age"]) -> Scalar:
        return dynamics.with_catch_weight(weight).catch(state, f)

    split = Split(jax.vmap(jax.vmap(catch_weighing))(fleets.reported), f * fleets.shares_of_f)
    return outcome._replace(split=split, removed=catch_weighing(fleets.catch_weight))


def each_scenario_and_draw(
    function: Callable[..., T], by_scenario: tuple[object, ...], by_draw: tuple[object, ...]
) -> T:
    """`function(*by_scenario, *by_draw)` for a batch, with results of the axes [scenario, draw].

    Every array of `by_scenario` leads with [scenario], and every one of `by_draw` with
    [scenario, draw]. What depends on the scenario alone is worked out once for all its draws.
    """

    def each_draw(of_scenario: tuple[object, ...], of_draws: tuple[object, ...]) -> T:
        def one_draw(of_draw: tuple[object, ...]) -> T:
            return function(*of_scenario, *of_draw)

        return jax.vmap(one_draw, axis_name=DRAW_AXIS)(of_draws)

    if len(jax.tree.leaves(by_draw)[0]) > 1:
        return jax.vmap(each_draw)(by_scenario, by_draw)
    # A lone scenario's years are picked out by slices, where a batch needs slower gathers.
    alone = jax.tree.map(lambda leaf: leaf[0], (by_scenario, by_draw))
    return jax.tree.map(lambda leaf: leaf[None], each_draw(*alone))


def either(condition: Bool[Array, ""], first: T, second: T) -> T:
    """One of two trees of arrays."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), first, second)


def _counting(year: FutureYear, order: Order) -> AbstractDynamics:
    """The dynamics whose `catch` is what the order counts. Without fleets all is landed."""
    if year.fleets is None or Rule.LANDINGS not in order.possible:
        return year.dynamics
    row = order.follows(Rule.LANDINGS).astype(int)
    return year.dynamics.with_catch_weight(year.fleets.reported[row].sum(0))


def _wanted_f(dynamics: AbstractDynamics, state: State, order: Order) -> Scalar:
    """The F that fills the order, before any limit."""
    if order.possible == (Rule.CATCH,):
        return dynamics.f_for(state, order.value)
    f = order.value
    if Rule.CATCH in order.possible or Rule.LANDINGS in order.possible:
        is_weight = order.follows(Rule.CATCH, Rule.LANDINGS)
        f = only_if(is_weight, lambda: dynamics.f_for(state, order.value), f)
    if Rule.TARGET_MULTIPLE in order.possible:
        assert order.target is not None
        f = jnp.where(order.follows(Rule.TARGET_MULTIPLE), order.value * order.target.f, f)
    if Rule.CONTROL_RULE in order.possible:
        f = jnp.where(order.follows(Rule.CONTROL_RULE), _controlled_f(dynamics, state, order), f)
    return f


def _controlled_f(dynamics: AbstractDynamics, state: State, order: Order) -> Scalar:
    """The control rule reads the stock that is reported, which its own F may lower."""
    assert order.target is not None and order.ramp is not None
    target = order.target
    trigger = jnp.asarray(order.ramp.trigger)
    limit = jnp.asarray(order.ramp.limit)

    def ruled(f: Scalar) -> Scalar:
        ratio = dynamics.stock(state, f) / target.stock
        share = jnp.clip((ratio - limit) / (trigger - limit), 0, 1)
        return order.value * target.f * share

    most = ruled(jnp.zeros(()))
    is_lowered = order.follows(Rule.CONTROL_RULE) & (ruled(most) < most)
    solved, _ = crossing_if(is_lowered, lambda f: ruled(f) - f, most)
    return jnp.where(is_lowered, solved, most)
