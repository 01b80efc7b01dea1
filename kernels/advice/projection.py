"""Projections of one joint draw. Every option meets the same process errors."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..dynamics import AbstractDynamics, Scalar
from ..roots import crossing, crossing_if
from .future import Year, either
from .per_recruit import AbstractPerRecruit
from .removals import Split

EVENTS = ("overfished", "overfishing", "not_green")


class Rule(enum.IntEnum):
    """What a year's `value` is."""

    CATCH = 0
    F = 1
    TARGET_MULTIPLE = 2
    CONTROL_RULE = 3  # that multiple, falling to zero between the trigger and the limit
    LANDINGS = 4  # only in `step`


class Options(NamedTuple):
    rule: Int[Array, "*option_and_year"]
    value: Float[Array, "*option_and_year"]
    trigger: Scalar  # a multiple of the target biomass, as is the limit
    limit: Scalar
    interim: Bool[Array, "*year"]  # years that are settled already, as in the first option
    process_error: Scalar  # 1 or 0


class Target(NamedTuple):
    f: Scalar
    stock: Scalar
    catch: Scalar


class Path(NamedTuple):
    """The last two are given only for a year that has fleets."""

    stock: Float[Array, "*option_and_year"]
    f: Float[Array, "*option_and_year"]
    catch: Float[Array, "*option_and_year"]
    shortfall: Float[Array, "*option_and_year"]
    split: Split | None = None
    removed: Float[Array, "*option_and_year"] | None = None  # the catch, reported or not


def project(
    later: Year,
    state: Any,
    options: Options,
    target: Target,
    noise: Float[Array, "year noise"],
    opening: Year | None = None,
) -> tuple[Path, Float[Array, " event"]]:
    """Each option's path, and the largest constant catch that avoids each event in the last year.

    That catch is -1 if even no fishing does not avoid the event.
    """

    def path(rule: Int[Array, " year"], value: Float[Array, " year"]) -> Path:
        def one_year(state: Any, inputs: tuple[Array, ...]) -> tuple[Any, Path]:
            rule, value, z, is_first = inputs
            year = later if opening is None else either(is_first, opening, later)
            option, for_catch = (
                options._replace(rule=rule, value=value),
                year.dynamics.f_for(state, value),
            )
            outcome = _fished(year, state, option, target, for_catch)
            return year.dynamics.following(state, outcome.f, z, options.process_error), outcome

        return jax.lax.scan(one_year, state, (rule, value, noise, np.arange(len(noise)) == 0))[1]

    def margin(event: Array, catch: Scalar) -> Scalar:
        rule = jnp.where(options.interim, options.rule[0], Rule.CATCH.value)
        last = path(rule, jnp.where(options.interim, options.value[0], catch))
        above, below = last.stock[-1] / target.stock - 1, 1 - last.f[-1] / target.f
        # A catch that cannot be taken avoids nothing.
        safe = jax.lax.select_n(event, above, below, jnp.minimum(above, below))
        return jnp.where(last.shortfall[-1] > 0, -1.0, safe)

    events = jnp.arange(len(EVENTS))
    highest = jnp.full(len(EVENTS), 200 * target.catch)
    largest, _ = crossing(lambda catches: jax.vmap(margin)(events, catches), highest)
    return jax.vmap(path)(options.rule, options.value), jnp.where(largest > 0, largest, -1.0)


def step(
    year: Year, state: Any, option: Options, target: Target, noise: Float[Array, " noise"]
) -> tuple[Path, Any]:
    """One year under one rule and value, and the state that it leaves."""
    counted, is_landed = year.dynamics, option.rule == Rule.LANDINGS.value
    if year.fleets is not None and isinstance(counted, AbstractPerRecruit):
        counted = counted.weighing(year.fleets.reported[is_landed.astype(int)].sum(0))
    option = option._replace(rule=jnp.where(is_landed, Rule.CATCH.value, option.rule))
    is_weight = option.rule == Rule.CATCH.value  # all draws share it, so the search is skipped
    for_catch = jax.lax.cond(
        is_weight, lambda: counted.f_for(state, option.value), lambda: option.value
    )
    outcome = _fished(Year(counted, year.fleets), state, option, target, for_catch)
    outcome = outcome._replace(catch=year.dynamics.catch(state, outcome.f))
    return outcome, year.dynamics.following(state, outcome.f, noise, option.process_error)


def _controlled_f(
    dynamics: AbstractDynamics, state: Any, option: Options, target: Target
) -> Scalar:
    """The control rule reads the stock that is reported, which its own F may lower."""

    def ruled(f: Scalar) -> Scalar:
        ratio = dynamics.stock(state, f) / target.stock
        ramp = jnp.clip((ratio - option.limit) / (option.trigger - option.limit), 0, 1)
        return option.value * target.f * ramp

    most = ruled(jnp.zeros(()))
    is_lowered = (option.rule == Rule.CONTROL_RULE.value) & (ruled(most) < most)
    solved, _ = crossing_if(is_lowered, lambda f: ruled(f) - f, most)
    return jnp.where(is_lowered, solved, most)


def _fished(year: Year, state: Any, option: Options, target: Target, for_catch: Scalar) -> Path:
    (dynamics, fleets), rule, value = year, option.rule, option.value
    levels = (for_catch, value, value * target.f, _controlled_f(dynamics, state, option, target))
    highest = dynamics.highest_f(state)
    wanted_f = jax.lax.select_n(rule, *levels)
    f = jnp.minimum(wanted_f, highest)
    catch = dynamics.catch(state, f)
    short = jnp.where((rule == Rule.CATCH.value) & (f >= highest), value - catch, 0.0)
    # An F over the target is still overfishing when a dying stock cuts it to less.
    is_cut = (wanted_f > highest) & (wanted_f > target.f)
    short = jnp.where(is_cut, dynamics.catch(state, wanted_f) - catch, short)
    outcome = Path(dynamics.stock(state, f), f, catch, jnp.maximum(short, 0))
    if fleets is None or not isinstance(dynamics, AbstractPerRecruit):
        return outcome

    def weighed(weight: Float[Array, " age"]) -> Scalar:
        return dynamics.weighing(weight).catch(state, f)

    split = Split(jax.vmap(jax.vmap(weighed))(fleets.reported), f * fleets.shares_of_f)
    return outcome._replace(split=split, removed=weighed(fleets.catch_weight))
