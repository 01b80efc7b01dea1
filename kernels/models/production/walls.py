"""The sampler's coordinates, which keep log B softly between the two stocks that a catch empties.

Towards either root, the log of what is left grows steep without limit. In these coordinates its
slope stays under `1 / _SOFTNESS`. What is left out is a fall to a thousandth of K.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from ...model import States
from .growth import Growth, Yearly, expm1_over, log1p_over

_SOFTNESS = 0.5
_HIGHEST_ROOT = 10.0  # of log P, for a curve that never falls so far


def between(
    low: Yearly, high: Yearly, states: States, applies: Bool[ArrayLike, " year"]
) -> tuple[States, Array]:
    """The states with the first row confined, and the log determinant of that map."""
    above = jnp.exp((low - states[0]) / _SOFTNESS)
    below = jnp.exp((states[0] - high) / _SOFTNESS)
    inside = states[0] + _SOFTNESS * jnp.log((1 + above) / (1 + below))
    log_slope = jnp.log((1 - above * below) / ((1 + above) * (1 + below)))
    log_biomass = jnp.where(applies, inside, states[0])
    confined = jnp.concatenate([log_biomass[None], states[1:]])
    return confined, jnp.where(applies, log_slope, 0).sum()


def roots(growth: Growth, share: Yearly) -> Float[Array, "2 year"]:
    """Where a catch that is `share` of K leaves nothing, as log P.

    In NPFC's form what is left, over P, is concave in log P, so Newton's method nears each root
    from outside.
    """
    if "m" in growth.p or growth.hockey_stick is not None:
        return _any_roots(growth, share)
    r = growth.p["growth_rate"]
    shape = growth.p["shape"]
    lowest = jnp.log(share) - jnp.log1p(jnp.where(growth.is_fox, 30 * r, r))
    highest = jnp.where(growth.is_fox, 1 / r, jnp.log1p(1 / r) / shape)
    u = jnp.stack([lowest, jnp.broadcast_to(highest, lowest.shape)])
    for _ in range(2):
        crowding = jnp.exp(shape * u)
        taken = share[None] * jnp.exp(-u)
        value = 1 + r * jnp.where(growth.is_fox, -u, 1 - crowding) - taken
        u -= value / (taken - r * jnp.where(growth.is_fox, 1.0, shape * crowding))
    return u


def _any_roots(growth: Growth, share: Yearly) -> Float[Array, "2 year"]:
    """Newton's method again. About the lower root, the log of the grown stock is near a line."""
    r = growth.rate
    shape = growth.p["m"] - 1 if "m" in growth.p else growth.p["shape"]
    if "m" not in growth.p:
        r = jnp.where(growth.is_fox, r, r * shape)
        shape = jnp.where(growth.is_fox, 0.0, shape)

    def log_left(u: Yearly) -> Yearly:
        return u + jnp.log1p(growth.rate * growth.room(u)) - jnp.log(share)

    low = jnp.minimum(jnp.log(share), -1.0)
    for _ in range(3):
        value, slope = jax.jvp(log_left, (low,), (jnp.ones_like(low),))
        low -= value / jnp.maximum(slope, 0.1)
    low -= 4 * jnp.maximum(log_left(low), 0.0)  # a hockey stick's corner can leave it inside
    high = jnp.minimum(log1p_over(jnp.maximum(shape / r, -0.999)) / r, _HIGHEST_ROOT)
    for _ in range(2):
        taken = share * jnp.exp(-high)
        value = 1 - r * high * expm1_over(shape * high) - taken
        slope = jnp.minimum(taken - r * jnp.exp(shape * high), -1e-3)
        high = jnp.minimum(high - value / slope, _HIGHEST_ROOT)
    return jnp.stack([low, high])
