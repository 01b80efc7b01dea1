"""Runs of `step` for one joint draw: projections, catch limits, and stochastic MSY's long runs.

All the options of a projection, and all the F of the long runs, meet the same process errors.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..arrays import AnyArray, AnyScalar
from ..dynamics import AbstractDynamics, Points, Scalar, State
from ..roots import crossing
from .step import FutureYear, Order, Ramp, Rule, TargetPoints, YearOutcome, either, step

EVENTS = ("overfished", "overfishing", "not_green")

_RULES_OF_OPTIONS = (Rule.CATCH, Rule.F, Rule.TARGET_MULTIPLE, Rule.CONTROL_RULE)
_RULES_OF_LIMITS = (Rule.CATCH, Rule.F)
_HIGHEST_LIMIT = 200  # times the target catch

_LONG_RUN = 500  # years
_BURN_IN = 100
_GRID = 9  # levels of F
_REFINEMENTS = 3


class Options(NamedTuple):
    """The catch options of a projection. An interim year has a catch or an F."""

    rule: Int[AnyArray, "option year"]
    value: Float[AnyArray, "option year"]
    trigger: Float[AnyScalar, ""]  # a multiple of the target biomass, as is the limit
    limit: Float[AnyScalar, ""]
    interim: Bool[AnyArray, " year"]  # years that are settled already, as in the first option
    process_error: Float[AnyScalar, ""]  # 1 or 0


def project(
    later: FutureYear,
    state: State,
    options: Options,
    target: TargetPoints,
    noise: Float[Array, "year noise"],
    opening: FutureYear | None = None,
) -> tuple[YearOutcome, Float[Array, " event"]]:
    """Each option's years, and the largest constant catch that avoids each event in the last one.

    That catch is -1 if even no fishing does not avoid the event.
    """
    ramp = Ramp(options.trigger, options.limit)
    is_first = np.arange(len(noise)) == 0

    def path(rules: AnyArray, values: AnyArray, possible: tuple[Rule, ...]) -> YearOutcome:
        def one_year(state: State, inputs: tuple[Array, ...]) -> tuple[State, YearOutcome]:
            rule, value, z, is_opening = inputs
            year = later if opening is None else either(is_opening, opening, later)
            order = Order(rule, value, possible, target, ramp)
            outcome, following = step(year, state, order, z, options.process_error)
            return following, outcome

        inputs = jax.tree.map(jnp.asarray, (rules, values, noise, is_first))
        return jax.lax.scan(one_year, state, inputs)[1]

    def margin(event: Array, catch: Scalar) -> Scalar:
        """Positive if this constant catch avoids the event."""
        rules = jnp.where(options.interim, options.rule[0], Rule.CATCH.value)
        values = jnp.where(options.interim, options.value[0], catch)
        years = path(rules, values, _RULES_OF_LIMITS)
        above = years.stock[-1] / target.stock - 1
        below = 1 - years.f[-1] / target.f
        safe = jax.lax.select_n(event, above, below, jnp.minimum(above, below))
        # A catch that cannot be taken avoids nothing.
        return jnp.where(years.shortfall[-1] > 0, -1.0, safe)

    events = jnp.arange(len(EVENTS))
    highest = jnp.full(len(EVENTS), _HIGHEST_LIMIT * target.catch)
    largest, _ = crossing(lambda catches: jax.vmap(margin)(events, catches), highest)
    each_option = jax.vmap(lambda rules, values: path(rules, values, _RULES_OF_OPTIONS))
    return each_option(options.rule, options.value), jnp.where(largest > 0, largest, -1.0)


def stochastic_msy(
    dynamics: AbstractDynamics,
    f_msy: Scalar,
    key: Array,
    averaged: Callable[[Array], Array] = lambda means: means,
) -> Points:
    """The constant F with the highest mean catch in a long run with process error.

    `averaged` may pool the means of several runs, before the best F is chosen.
    """
    noise = jax.random.normal(key, (_BURN_IN + _LONG_RUN, dynamics.n_noise))
    # Most of the error of a short run is that of its noise's mean and variance.
    counted = noise[_BURN_IN:]
    noise = (noise - counted.mean(0, keepdims=True)) / counted.std(0, keepdims=True)

    def mean_catch_and_stock(f: Scalar) -> Float[Array, " 2"]:
        def one_year(state: State, z: Array) -> tuple[State, Array]:
            outcome, following = step(FutureYear(dynamics), state, Order.of_f(f), z, jnp.ones(()))
            return following, jnp.stack([outcome.catch, outcome.stock])

        return jax.lax.scan(one_year, dynamics.state, noise)[1][_BURN_IN:].mean(0)

    def refine(_: int, search: tuple[Scalar, Scalar, Array]) -> tuple[Scalar, Scalar, Array]:
        centre, reach, _means = search
        grid = jnp.maximum(centre + reach * np.linspace(-1, 1, _GRID), 0)
        means = averaged(jax.vmap(mean_catch_and_stock)(grid))
        best = _peak(means[:, 0])
        f, catch, stock = (jnp.interp(best, np.arange(_GRID), x) for x in (grid, *means.T))
        return f, 2 * reach / (_GRID - 1), jnp.stack([catch, stock])

    f, _, (catch, stock) = jax.lax.fori_loop(0, _REFINEMENTS, refine, (f_msy, f_msy, jnp.zeros(2)))
    return {"stochastic_msy": catch, "stochastic_f_msy": f, "stochastic_b_msy": stock}


def _peak(values: Array) -> Scalar:
    """The position of the highest value, between grid points by a parabola."""
    best = jnp.argmax(values)
    inner = jnp.clip(best, 1, len(values) - 2)
    before, at, after = (values[inner + side] for side in (-1, 0, 1))
    bend = 2 * at - before - after
    return best + jnp.where((best == inner) & (bend > 0), (after - before) / (2 * bend), 0.0)
