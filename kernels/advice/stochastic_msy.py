"""The constant F with the highest mean catch in a long run with process error."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..dynamics import AbstractDynamics, Points, Scalar

_YEARS, _BURN_IN = 500, 100
_GRID, _REFINEMENTS = 9, 3


def stochastic_msy(
    dynamics: AbstractDynamics,
    f_msy: Scalar,
    key: Array,
    averaged: Callable[[Array], Array] = lambda means: means,
) -> Points:
    """`averaged` may pool the means of several runs, before the best F is chosen."""
    noise = jax.random.normal(key, (_BURN_IN + _YEARS, dynamics.n_noise))
    # Most of the error of a short run is that of its noise's mean and variance.
    counted = noise[_BURN_IN:]
    noise = (noise - counted.mean(0, keepdims=True)) / counted.std(0, keepdims=True)

    def means(f: Scalar) -> Array:
        def year(state: Any, z: Array) -> tuple[Any, Array]:
            level = jnp.minimum(f, dynamics.highest_f(state))
            outcome = jnp.stack([dynamics.catch(state, level), dynamics.stock(state, level)])
            return dynamics.following(state, level, z, jnp.ones(())), outcome

        return jax.lax.scan(year, dynamics.state, noise)[1][_BURN_IN:].mean(0)

    def refine(_: int, carry: tuple[Scalar, Scalar, Array]) -> tuple[Scalar, Scalar, Array]:
        centre, reach, _unused = carry
        grid = jnp.maximum(centre + reach * np.linspace(-1, 1, _GRID), 0)
        outcomes = averaged(jax.vmap(means)(grid))
        best = _peak(outcomes[:, 0])
        at_best = [jnp.interp(best, np.arange(_GRID), x) for x in (grid, *outcomes.T)]
        return at_best[0], 2 * reach / (_GRID - 1), jnp.stack(at_best[1:])

    f, _, (catch, stock) = jax.lax.fori_loop(0, _REFINEMENTS, refine, (f_msy, f_msy, jnp.zeros(2)))
    return {"stochastic_msy": catch, "stochastic_f_msy": f, "stochastic_b_msy": stock}


def _peak(values: Array) -> Scalar:
    """The position of the highest value, between grid points by a parabola."""
    best = jnp.argmax(values)
    inner = jnp.clip(best, 1, len(values) - 2)
    before, at, after = (values[inner + side] for side in (-1, 0, 1))
    bend = 2 * at - before - after
    return best + jnp.where((best == inner) & (bend > 0), (after - before) / (2 * bend), 0.0)
