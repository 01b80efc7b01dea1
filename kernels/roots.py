"""Roots in a rate such as F, by a fixed number of steps, so that a batch needs no waiting."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

T = TypeVar("T")
Rates = Float[Array, "*shape"]

_LOG_RANGE = 12.0
_HALVINGS = 16


def crossing(
    surplus: Callable[[Rates], Rates], highest: ArrayLike
) -> tuple[Rates, Bool[Array, "*shape"]]:
    """Where `surplus` falls through zero between 0 and `highest`, and whether it does.

    If it does not, the nearer end is given. Each entry of `surplus` reads only its own rate.
    """
    top = jnp.asarray(highest, float)

    # The first two steps try the ends, which keeps `surplus` to one copy in the program.
    def halve(i: Array, bracket: tuple[Rates, ...]) -> tuple[Rates, ...]:
        low, high, at_low, at_high = bracket
        middle = jnp.sqrt(jnp.maximum(low, top * math.exp(-_LOG_RANGE)) * high)
        rate = jnp.where(i == 0, low, jnp.where(i == 1, high, middle))
        value = surplus(rate)
        raises = (i == 0) | ((i > 1) & (value > 0))
        return (
            jnp.where(raises, rate, low),
            jnp.where(raises, high, rate),
            jnp.where(raises, value, at_low),
            jnp.where(raises, at_high, value),
        )

    initial = (0 * top, top, 0 * top, 0 * top)
    low, high, at_low, at_high = jax.lax.fori_loop(0, _HALVINGS + 2, halve, initial)
    crosses = (at_low > 0) & ~(at_high > 0)
    between = low + (high - low) * at_low / jnp.where(crosses, at_low - at_high, 1.0)
    return jnp.where(crosses, between, jnp.where(at_low > 0, top, 0.0)), crosses


def crossing_if(
    needed: Bool[Array, ""], surplus: Callable[[Rates], Rates], highest: ArrayLike
) -> tuple[Rates, Bool[Array, "*shape"]]:
    """`crossing` where it is `needed`, and elsewhere a rate of 0 that was not found."""
    top = jnp.asarray(highest, float)
    skipped = (jnp.zeros_like(top), jnp.zeros_like(top, bool))
    return only_if(needed, lambda: crossing(surplus, top), skipped)


def only_if(needed: Bool[Array, ""], search: Callable[[], T], otherwise: T) -> T:
    """`search()` where it is `needed`. A batch in which no member needs it skips it.

    It is a loop of one pass or none, because a batch would take both branches of a condition.
    """
    return jax.lax.fori_loop(0, needed.astype(int), lambda *_: search(), otherwise)
