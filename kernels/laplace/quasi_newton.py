"""One member's quasi-Newton search: damped BFGS with a step limit, inside simple bounds."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..problem import Problem
from .algebra import factorise

Vector = Float[Array, " free"]
Matrix = Float[Array, "free free"]

_LONGEST_STEP = 1.5
_WARM_UP_RATE = 0.1


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Search:
    """The best point so far (`objective` is infinite before the first) and how to leave it."""

    theta: Vector
    objective: Float[Array, ""]
    gradient: Vector
    curvature: Matrix
    radius: Float[Array, ""]
    warm_up: Int[Array, ""]  # Adam steps still to take before BFGS starts
    adam: tuple[Int[Array, ""], Vector, Vector]  # Optax's count of steps, and its two moments


def learn(
    search: Search, theta: Vector, objective: Array, gradient: Vector, usable: Bool[Array, ""]
) -> tuple[Search, Bool[Array, ""]]:
    """Take in an evaluation at `theta`. Also says whether it became the best point."""
    first = jnp.isinf(search.objective)
    warming = search.warm_up > 0
    step = theta - search.theta
    length = jnp.abs(step).max()
    slope = (search.gradient * step).sum()
    rise = objective - search.objective

    # Close to the optimum a change in the objective is lost in rounding, but its slope is not.
    flattened = (rise < 1e-7) & (jnp.abs((gradient * step).sum()) < jnp.abs(slope))
    accepted = usable & (first | warming | (rise < 1e-4 * slope) | flattened)
    to_minimum = jnp.where(usable, jnp.clip(-0.5 * slope / (rise - slope), 0.1, 0.5), 0.25)
    radius = jnp.where(
        accepted, jnp.clip(2 * length, search.radius, _LONGEST_STEP), to_minimum * length
    )

    informative = usable & ~first & ~warming & (length > 0) & (accepted | (rise < -2 * slope))
    updated = _bfgs(search.curvature, step, gradient - search.gradient)
    return Search(
        theta=jnp.where(accepted, theta, search.theta),
        objective=jnp.where(accepted, objective, search.objective),
        gradient=jnp.where(accepted, gradient, search.gradient),
        curvature=jnp.where(informative, updated, search.curvature),
        radius=radius,
        warm_up=search.warm_up,
        adam=search.adam,
    ), accepted


def movable(problem: Problem, search: Search) -> Bool[Array, " free"]:
    """Estimated parameters, less those that the gradient presses against a limit."""
    pressed_down = (search.theta <= problem.lower) & (search.gradient > 0)
    pressed_up = (search.theta >= problem.upper) & (search.gradient < 0)
    return problem.estimated & ~pressed_down & ~pressed_up


def directions(search: Search, moving: Bool[Array, "lane free"]) -> Float[Array, "lane free"]:
    """The quasi-Newton step of every lane of a batch."""
    pairs = moving[:, :, None] & moving[:, None]
    curvature = jnp.where(pairs, search.curvature, jnp.eye(moving.shape[1])[None])
    matrix = curvature.transpose(1, 2, 0)
    factor = factorise(jnp.stack([matrix, jnp.zeros_like(matrix)])[:, None])  # as one block
    return -factor.solve(jnp.where(moving, search.gradient, 0).T[None])[0].T


def propose(problem: Problem, search: Search, direction: Vector) -> tuple[Search, Vector]:
    """The next point to evaluate."""

    def along(d: Vector) -> Vector:
        shortened = d * jnp.minimum(1, search.radius / (jnp.abs(d).max() + 1e-300))
        within = jnp.clip(search.theta + shortened, problem.lower, problem.upper)
        return jnp.where(problem.estimated, within, search.theta)

    trial = along(direction)
    descends = ((trial - search.theta) * search.gradient).sum() < 0
    trial = jnp.where(descends, trial, along(-search.gradient / jnp.diag(search.curvature)))

    update, adam = _adam(search.gradient, search.adam)
    trial = jnp.where(search.warm_up > 0, along(-_WARM_UP_RATE * update), trial)
    return replace(search, warm_up=jnp.maximum(search.warm_up - 1, 0), adam=adam), trial


def _adam(gradient: Vector, state: tuple[Array, ...]) -> tuple[Vector, tuple[Array, ...]]:
    import optax  # slow to import, and a run that finds its programs stored never traces this

    update, later = optax.scale_by_adam().update(gradient, optax.ScaleByAdamState(*state))
    return jnp.asarray(update), tuple(later)  # pyright: ignore[reportArgumentType]


def _bfgs(curvature: Matrix, step: Vector, change: Vector) -> Matrix:
    """Powell's damped update, which keeps the matrix positive definite."""
    predicted = (curvature * step[None]).sum(1)
    expected = (step * predicted).sum()
    observed = (step * change).sum()
    share = jnp.where(observed >= 0.2 * expected, 1.0, 0.8 * expected / (expected - observed))
    blend = share * change + (1 - share) * predicted
    gained = jnp.outer(blend, blend) / (step * blend).sum()
    return curvature + gained - jnp.outer(predicted, predicted) / expected
