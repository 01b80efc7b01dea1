"""Normal draws of ASAP's parameters, brought back to the stocks that fit the data.

In steepness, R0 and the deviations the likelihood is a thin, bent sheet (see `population`), which a
straight step leaves: its recruits are far too few, and its catches miss the data. So the step is
taken in log recruits and beta, with the same slopes, and those three are then worked out from them.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...model import Values
from ...parameters import ParameterMap
from .population import Population

Theta = Float[Array, " free"]

_NEWTON_STEPS = 6
_LEAST_STEEPNESS = 0.2001


def straightened(
    population: Population,
    parameters: ParameterMap,
    varied: Bool[Array, " free"],
    estimate: Theta,
    drawn: Theta,
) -> Theta:
    def straight(theta: Theta) -> tuple[Array, Array]:
        p = parameters(theta)
        return jnp.log(population(p).numbers[0]), population.curve(p)[1]

    at, step = jax.jvp(straight, (estimate,), (drawn - estimate,))
    recruits = jnp.exp(at[0] + step[0])
    beta = jnp.maximum(at[1] + step[1], 0)
    sources = parameters.unpack(parameters.source)
    p = parameters(drawn)
    is_free = {name: (source >= 0) & varied[source] for name, source in sources.items()}
    given = p | {"recruits": recruits, "beta": beta}
    stock = population(given)
    ssb = population.parents(stock.numbers, stock.f)

    def deviations(p: Values) -> Array:
        alpha, beta, _ = population.curve(p)
        return jnp.where(population.fitted, jnp.log(recruits * (beta + ssb) / (alpha * ssb)), 0)

    def moved(x: Array) -> Values:
        steepness = jnp.clip(p["steepness"] + x / 5, _LEAST_STEEPNESS, 1)
        return {
            "scale": p["scale"] * jnp.exp(x * is_free["scale"]),
            "steepness": jnp.where(is_free["scale"], p["steepness"], steepness),
        }

    def nearer(x: Array, _: None) -> tuple[Array, None]:
        total, slope = jax.value_and_grad(lambda x: deviations(p | moved(x)).sum())(x)
        return x - jnp.where(slope == 0, 0, jnp.clip(total / slope, -0.5, 0.5)), None

    # The deviations must add up to zero. With steepness and scale both free, beta gives them.
    # Else Newton's method moves the one that is free, and any rest is spread over the years.
    curve = population.by_curve(given, stock)
    both = is_free["steepness"] & is_free["scale"] & (curve["scale"] > 0)
    alone = moved(jax.lax.scan(nearer, jnp.zeros(()), length=_NEWTON_STEPS)[0])
    changes = {name: jnp.where(both, curve[name], value) for name, value in alone.items()}
    theta = _with_values(parameters, varied, drawn, changes)
    centred = deviations(parameters(theta))
    centred -= centred.sum() / (population.last + 1)
    theta = _with_values(parameters, varied, theta, {"recruitment_deviation": centred[1:]})
    return jnp.where(is_free["recruitment_deviation"].any(), theta, drawn)


def _with_values(
    parameters: ParameterMap, varied: Bool[Array, " free"], theta: Theta, values: Values
) -> Theta:
    """Held parameters stay, as do those whose value is outside their support."""
    low = parameters.low
    high = parameters.high
    sources = parameters.unpack(parameters.source)
    for name, value in values.items():
        chosen = jnp.ravel(sources[name])[None] == np.arange(len(theta))[:, None]
        natural = chosen.astype(theta.dtype) @ jnp.ravel(value)
        above = jnp.where(jnp.isfinite(low), jnp.log(natural - low), 0)
        below = jnp.where(jnp.isfinite(high), jnp.log(high - natural), 0)
        moved = jnp.where(jnp.isfinite(low) | jnp.isfinite(high), above - below, natural)
        theta = jnp.where(varied & chosen.any(1) & jnp.isfinite(moved), moved, theta)
    return theta
