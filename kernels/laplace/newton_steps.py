"""The algebra of one step of `newton`."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

Vector = Float[Array, " free"]
Matrix = Float[Array, "free free"]
Mask = Bool[Array, " free"]

_MOST_SOLVES = 6


def bounded_step(
    hessian: Matrix,
    damping: Float[Array, ""],
    gradient: Vector,
    theta: Vector,
    bounds: tuple[Vector, Vector],
    held: Mask,
) -> tuple[Vector, Bool[Array, ""]]:
    """Where a damped Newton step leads, and whether its matrix is positive definite.

    A parameter that would cross a bound stops there. The others had counted on its whole move, so
    they are solved for again.
    """

    def solve(carry: tuple[Array, Mask, Vector, Array, Array]) -> Any:
        count, stopped, trial, _, _ = carry
        move = jnp.where(stopped, trial - theta, 0)
        both = ~stopped[:, None] & ~stopped[None]
        matrix = jnp.where(both, hessian, 0) + jnp.diag(jnp.where(stopped, 1.0, damping))
        root = jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False)
        slope = jnp.where(stopped, 0, gradient + hessian @ move)
        step = solve_triangular(
            root, solve_triangular(root, -slope, lower=True), lower=True, trans="T"
        )
        wanted, definite = theta + step, jnp.isfinite(step.sum())
        crosses = ~stopped & ((wanted < bounds[0]) | (wanted > bounds[1]))
        trial = jnp.where(stopped, trial, jnp.clip(wanted, *bounds))
        again = definite & crosses.any() & (count < _MOST_SOLVES)
        return count + 1, stopped | crosses, trial, definite, again

    initial = (jnp.int32(1), held, theta, jnp.bool_(True), ~held.all())
    return jax.lax.while_loop(lambda carry: carry[-1], solve, initial)[2:4]


def updated(hessian: Matrix, step: Vector, change: Vector, wanted: Bool[Array, ""]) -> Matrix:
    """By BFGS, if both it and the change of the gradient curve upwards along the step."""
    expected = hessian @ step
    found, thought = change @ step, expected @ step
    sound = wanted & (found > thought / 5) & (found < 5 * thought)
    gain, loss = (
        jnp.where(sound, x / bend, 0) for x, bend in ((change, found), (expected, thought))
    )
    return jnp.where(sound, hessian + jnp.outer(gain, change) - jnp.outer(loss, expected), hessian)
