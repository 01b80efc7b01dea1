"""Projections of one joint draw. Every option meets the same process errors."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..dynamics import AbstractDynamics, Points, Scalar
from ..roots import crossing

EVENTS = ("overfished", "overfishing", "not_green")

_LONG_RUN, _BURN_IN = 600, 100
_GRID, _REFINEMENTS = 9, 3


class Rule(enum.IntEnum):
    """What a year's `value` is."""

    CATCH = 0
    F = 1
    TARGET_MULTIPLE = 2
    CONTROL_RULE = 3  # that multiple, falling to zero between the trigger and the limit


class Options(NamedTuple):
    rule: Int[Array, "option year"]
    value: Float[Array, "option year"]
    trigger: Scalar  # a multiple of the target biomass, as is the limit
    limit: Scalar
    interim: Bool[Array, " year"]  # years that are settled already, as in the first option
    process_error: Scalar  # 1 or 0


class Target(NamedTuple):
    f: Scalar
    stock: Scalar
    catch: Scalar


class Path(NamedTuple):
    stock: Float[Array, "*option year"]
    f: Float[Array, "*option year"]
    catch: Float[Array, "*option year"]
    shortfall: Float[Array, "*option year"]


def project(
    dynamics: AbstractDynamics,
    state: Any,
    options: Options,
    target: Target,
    noise: Float[Array, "year noise"],
) -> tuple[Path, Float[Array, " event"]]:
    """Each option's path, and the largest constant catch that avoids each event in the last year.

    That catch is -1 if even no fishing does not avoid the event.
    """

    def path(rule: Int[Array, " year"], value: Float[Array, " year"]) -> Path:
        def year(state: Any, inputs: tuple[Array, Array, Array]) -> tuple[Any, Path]:
            rule, value, z = inputs
            ratio = dynamics.stock(state, jnp.zeros(())) / target.stock
            ramp = jnp.clip((ratio - options.limit) / (options.trigger - options.limit), 0, 1)
            levels = (
                dynamics.f_for(state, value),
                value,
                value * target.f,
                value * target.f * ramp,
            )
            highest = dynamics.highest_f(state)
            f = jnp.minimum(jax.lax.select_n(rule, *levels), highest)
            catch = dynamics.catch(state, f)
            short = jnp.where((rule == Rule.CATCH.value) & (f >= highest), value - catch, 0.0)
            outcome = Path(dynamics.stock(state, f), f, catch, jnp.maximum(short, 0))
            return dynamics.following(state, f, z, options.process_error), outcome

        return jax.lax.scan(year, state, (rule, value, noise))[1]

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


def stochastic_msy(dynamics: AbstractDynamics, f_msy: Scalar, key: Array) -> Points:
    """The constant F with the highest mean catch in a long run with process error."""
    noise = jax.random.normal(key, (_LONG_RUN, dynamics.n_noise))

    def means(f: Scalar) -> Array:
        def year(state: Any, z: Array) -> tuple[Any, Array]:
            level = jnp.minimum(f, dynamics.highest_f(state))
            outcome = jnp.stack([dynamics.catch(state, level), dynamics.stock(state, level)])
            return dynamics.following(state, level, z, jnp.ones(())), outcome

        return jax.lax.scan(year, dynamics.state, noise)[1][_BURN_IN:].mean(0)

    def refine(_: int, carry: tuple[Scalar, Scalar, Array]) -> tuple[Scalar, Scalar, Array]:
        centre, reach, _unused = carry
        grid = jnp.maximum(centre + reach * np.linspace(-1, 1, _GRID), 0)
        outcomes = jax.vmap(means)(grid)
        best = jnp.argmax(outcomes[:, 0])
        return grid[best], 2 * reach / (_GRID - 1), outcomes[best]

    f, _, (catch, stock) = jax.lax.fori_loop(0, _REFINEMENTS, refine, (f_msy, f_msy, jnp.zeros(2)))
    return {"stochastic_msy": catch, "stochastic_f_msy": f, "stochastic_b_msy": stock}
