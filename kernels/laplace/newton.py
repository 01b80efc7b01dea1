"""Damped, projected Newton steps within bounds, for models without random effects.

With gradient g and Hessian H, a step solves `(H + damping I) step = -g` for the parameters that are
not pressed against a bound, within the bounds of the others. The damping rises after a step that
fails and falls after one that the quadratic predicted well (Levenberg and Marquardt). H is exact,
and costs as much as several steps. So it is kept, with BFGS's corrections, for as long as the steps
go well, and a refit does most of its work with the H of its base fit. The last H is exact again.

A positive parameter on its own scale, such as a selectivity, falls to a tenth at most in one step.
At zero the data that it explains would no longer pull on it, and the search would seem finished.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from ..batching.lanewise import lanewise
from ..problem import Problem
from . import optimiser
from .fixed_effects import AbstractFixedEffects
from .optimiser import Lane, Round, Stage

Vector = Float[Array, " free"]
Matrix = Float[Array, "free free"]
Mask = Bool[Array, " free"]
_Solving = tuple[Array, Mask, Vector, Array, Array]

AT_BOUND = 1e-9
MAX_TICKS = 1500

_GRADIENT_TOLERANCE = 1e-5
_NEGLIGIBLE_FALL = 1e-13
_ROUNDING = 1e-14  # of the objective, as a share of it
_LEAST_DAMPING = 1e-6
_WARM_DAMPING = 1e-2
_MOST_DAMPING = 1e14
_CLOSE = 1e-7  # a promised fall over which H does not change
_SHORT = 1e-3  # and such a step
_MOST_SOLVES = 6  # of one step, as parameters meet their bounds
_MOST_REUSES = 3  # of an H that needs no damping
_QUICK = 0.2  # the most that a step's promised fall may be of the last one's, for H to be kept


def start(
    theta: Float[np.ndarray, " free"],
    states: Float[np.ndarray, "0 year"],
    curvature: Float[np.ndarray, "free free"] | None = None,
) -> Lane:
    """A lane about to begin. With `curvature`, the Hessian of a similar fit, it steps boldly.

    Here `search.radius` is the fall that the trial promises, and `trial_ticks` the number of steps
    since `search.curvature` was exact, or -1 before there is one.
    """
    cold = curvature is None
    return dataclasses.replace(
        optimiser.start(theta, states, curvature),
        damping=np.float64(0 if cold else _WARM_DAMPING),
        trial_ticks=np.int32(-1 if cold else 1),
    )


def advance(problems: Problem, lanes: Lane, until: Int[Array, ""]) -> Round:
    """Finish the lanes in turn. On a CPU the columns of one Hessian fill the vector registers."""

    def finished(pair: tuple[Problem, Lane]) -> Lane:
        tick = _ticker(pair[0])
        return jax.lax.while_loop(lambda lane: lane.running, tick, pair[1])

    ended = jax.lax.map(finished, (problems, lanes))
    ticks = -((lanes.ticks - ended.ticks).sum() // len(lanes.ticks))
    return Round(ended, jax.vmap(_plausible)(problems, ended), ticks)


def advance_together(problems: Problem, lanes: Lane, until: Int[Array, ""]) -> Round:
    """Tick all lanes at once, as suits a GPU, until at most `until` are still running."""

    def tick(problem: Problem, lane: Lane) -> Lane:
        return jax.lax.cond(lane.running, _ticker(problem), lambda same: same, lane)

    lanes, ticks = jax.lax.while_loop(
        lambda carry: carry[0].running.sum() > until,
        lambda carry: (jax.vmap(tick)(problems, carry[0]), carry[1] + 1),
        (lanes, jnp.int32(0)),
    )
    return Round(lanes, jax.vmap(_plausible)(problems, lanes), ticks)


def objective_of(problem: Problem, theta: Vector) -> Float[Array, ""]:
    """Without the model's constant."""
    model = problem.model
    assert isinstance(model, AbstractFixedEffects)
    slots, penalty = problem.unfolded(theta)
    return model.parts(problem.parameters.unpack(slots)).total + penalty


def hessian_of(objective: Callable[[Vector], Array], theta: Vector) -> Matrix:
    """The columns are lanes, so that each sum over ages or years is one of whole vectors."""
    along = jax.linearize(jax.grad(objective), theta)[1]
    # Without the barrier, XLA would work out what the columns share again for each.
    return lanewise(jax.lax.optimization_barrier(along))(jnp.eye(len(theta)))


def _plausible(problem: Problem, lane: Lane) -> Bool[Array, ""]:
    by_year = problem.model.plausible(problem.parameters(lane.search.theta), lane.states)
    return (by_year | (jnp.arange(len(by_year)) >= problem.n_years)).all()


def _ticker(problem: Problem) -> Callable[[Lane], Lane]:
    model = problem.model
    assert isinstance(model, AbstractFixedEffects)
    constant = model.constant()

    def objective(theta: Vector) -> Float[Array, ""]:
        return objective_of(problem, theta) + constant

    def tick(lane: Lane) -> Lane:
        value, gradient = jax.value_and_grad(objective)(lane.trial)
        lane, accepted = _record(lane, value, jnp.where(problem.estimated, gradient, 0))
        return _propose(problem, lane, accepted, partial(hessian_of, objective))

    return tick


def _record(lane: Lane, value: Array, gradient: Vector) -> tuple[Lane, Bool[Array, ""]]:
    """Keep the trial if it is better, and adapt the damping."""
    search = lane.search
    first = jnp.isinf(search.objective)
    usable = jnp.isfinite(value + gradient.sum())
    fall = search.objective - value
    step = lane.trial - search.theta
    # Close to the optimum a change in the objective is lost in rounding, but its slope is not.
    lost = jnp.abs(fall) < _ROUNDING * jnp.maximum(jnp.abs(value), 1e4)
    fall = jnp.where(lost, -0.5 * (gradient + search.gradient) @ step, fall)
    accepted = usable & (first | (fall > 0))

    eased = jnp.where(fall > search.radius / 2, lane.damping / 5, lane.damping)
    raised = jnp.where(lane.trial_ticks == 0, 4 * lane.damping, lane.damping)
    damping = jnp.where(accepted, jnp.maximum(eased, _LEAST_DAMPING), raised)
    cautious = jnp.maximum(jnp.abs(gradient).max(), 1.0)
    damping = jnp.where(first & (lane.damping == 0), cautious, damping)
    moved = accepted & ~first
    exact = (lane.trial_ticks == 0) & (search.radius < _CLOSE) & (jnp.abs(step).max() < _SHORT)
    curvature = bfgs_update(search.curvature, step, gradient - search.gradient, moved & ~exact)
    search = dataclasses.replace(
        search,
        curvature=curvature,
        theta=jnp.where(accepted, lane.trial, search.theta),
        objective=jnp.where(accepted, value, search.objective),
        gradient=jnp.where(accepted, gradient, search.gradient),
        radius=jnp.where(first, jnp.inf, search.radius),
    )
    changes = {
        "stage": jnp.where(first & ~usable, Stage.NO_MODE.value, lane.stage),
        "ticks": lane.ticks + 1,
        "trial_ticks": lane.trial_ticks + (moved & ~exact),
    }
    return dataclasses.replace(lane, search=search, damping=damping, **changes), accepted


def _propose(
    problem: Problem, lane: Lane, accepted: Bool[Array, ""], hessian_at: Callable[[Vector], Matrix]
) -> Lane:
    """The next trial, or the end. Each is first tried with the Hessian in hand."""
    search = lane.search
    low = problem.lower
    high = problem.upper
    theta = search.theta
    gradient = search.gradient
    pressed = jnp.where(gradient > 0, theta - low, high - theta) < AT_BOUND
    steepness = jnp.abs(jnp.where(pressed, 0, gradient)).max()
    stuck = (lane.damping > _MOST_DAMPING) | ((search.radius < _NEGLIGIBLE_FALL) & accepted)
    arrived = (steepness < _GRADIENT_TOLERANCE) | (stuck & (steepness < 1e-3))
    arrived |= lane.damping > _MOST_DAMPING
    wants_errors = lane.column < len(theta)
    positive = jnp.isinf(problem.parameters.low) & (low > 0)
    floor = jnp.where(positive, jnp.maximum(theta / 10, low), low)

    def attempt(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        _, renew, age, hessian, damping, _, _ = carry
        hessian = jax.lax.cond(renew, hessian_at, lambda _: hessian, theta)
        age = jnp.where(renew, 0, age)
        trial, definite = bounded_step(
            hessian, damping, gradient, theta, (floor, high), pressed | ~problem.estimated | arrived
        )
        move = trial - theta
        promise = -move @ (gradient + jnp.where(move != 0, hessian @ move, 0) / 2)
        sound = definite & (promise > 0)
        quick = (promise < _QUICK * search.radius) | (
            (damping <= _WARM_DAMPING) & (age < _MOST_REUSES)
        )
        last = wants_errors & (promise < _CLOSE) & (jnp.abs(move).max() < _SHORT)
        renew = (age > 0) & (last | ~(sound & quick)) & ~arrived
        done = arrived | (sound & ~renew) | (damping > _MOST_DAMPING)
        damping = jnp.where(done | renew, damping, 4 * damping)
        return done, renew, age, hessian, damping, trial, promise

    age = lane.trial_ticks
    renew = jnp.where(arrived, wants_errors & (age != 0), (age < 0) | (~accepted & (age > 0)))
    initial = (~lane.running, renew, age, search.curvature, lane.damping, theta, search.radius)
    *_, age, hessian, damping, trial, promise = jax.lax.while_loop(
        lambda carry: ~carry[0], attempt, initial
    )
    stage = jnp.where(lane.ticks >= MAX_TICKS, Stage.OUT_OF_TICKS.value, lane.stage)
    stage = jnp.where(arrived & lane.running, Stage.FINISHED.value, stage)
    search = dataclasses.replace(search, curvature=hessian, radius=promise)
    return dataclasses.replace(
        lane, search=search, trial=trial, damping=damping, trial_ticks=age, stage=stage
    )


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

    def solve(carry: _Solving) -> _Solving:
        count, stopped, trial, _, _ = carry
        move = jnp.where(stopped, trial - theta, 0)
        both = ~stopped[:, None] & ~stopped[None]
        matrix = jnp.where(both, hessian, 0) + jnp.diag(jnp.where(stopped, 1.0, damping))
        root = jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False)
        slope = jnp.where(stopped, 0, gradient + hessian @ move)
        step = solve_triangular(
            root, solve_triangular(root, -slope, lower=True), lower=True, trans="T"
        )
        wanted = theta + step
        definite = jnp.isfinite(step.sum())
        crosses = ~stopped & ((wanted < bounds[0]) | (wanted > bounds[1]))
        trial = jnp.where(stopped, trial, jnp.clip(wanted, *bounds))
        again = definite & crosses.any() & (count < _MOST_SOLVES)
        return count + 1, stopped | crosses, trial, definite, again

    initial = (jnp.int32(1), held, theta, jnp.bool_(True), ~held.all())
    return jax.lax.while_loop(lambda carry: carry[-1], solve, initial)[2:4]


def bfgs_update(hessian: Matrix, step: Vector, change: Vector, wanted: Bool[Array, ""]) -> Matrix:
    """By BFGS, if both it and the change of the gradient curve upwards along the step."""
    expected = hessian @ step
    bend = change @ step
    expected_bend = expected @ step
    sound = wanted & (bend > expected_bend / 5) & (bend < 5 * expected_bend)
    gain = jnp.where(sound, change / bend, 0)
    loss = jnp.where(sound, expected / expected_bend, 0)
    return jnp.where(sound, hessian + jnp.outer(gain, change) - jnp.outer(loss, expected), hessian)
