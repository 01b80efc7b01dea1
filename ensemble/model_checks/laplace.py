"""The engine's Laplace objective against dense algebra, and its gradient against differences."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...kernels.batching.target import Target, tracing_for
from ...kernels.laplace.likelihood import Likelihood
from ...kernels.model import LOG_ROOT_TWO_PI, States
from ...kernels.problem import Problem
from ..hardware.devices import target_of
from .point import Outcome, Point, described, difference, program

_MOST_STEPS = 300
_AT_MODE = 1e-12  # the squared distance, in conditional standard deviations
_NEAR_MODE = 1e-4  # within it, rounding can hide a step's gain
_VALUE_TOLERANCE, _GRADIENT_TOLERANCE = 1e-7, 1e-4


def laplace(point: Point, names: Sequence[str]) -> Iterator[Outcome]:
    """`names` are those of the free parameters."""
    expected, mode = dense_laplace(point)
    if np.isnan(expected):
        fault = (
            "the states have no mode near their starting values, or the derivatives of `terms` "
            "are wrong. Check that each state is in a term, and look for `stop_gradient`."
        )
        yield Outcome("laplace", np.nan, _VALUE_TOLERANCE, fault)
        return
    objective, gradient, _, penalty = _evaluated(*mode)
    fault = "the Laplace objective is not that of dense algebra. Check `touches` and `curvature`."
    error = difference(objective - penalty, expected)
    if any(term.curvature for term in point.problem.model.terms()):
        error = np.max([error, difference(_by_jax(*mode) - penalty, expected)])
    yield Outcome("laplace", error, _VALUE_TOLERANCE, fault)
    for i in np.flatnonzero(point.problem.estimated).tolist() if error <= _VALUE_TOLERANCE else ():
        errors = []
        for step in (1e-4, 1e-3, 1e-5):  # rounding spoils a short one, and a kink a long one
            above, below = (_objective(mode, i, change) for change in (step, -step))
            errors.append(difference(gradient[i], (above - below) / (2 * step)))
            if errors[-1] <= _GRADIENT_TOLERANCE:
                break
        fault = (
            f"the gradient in `{names[i]}` is not that of finite differences. Look for "
            "`stop_gradient`, a custom derivative, or NaN in the unused branch of a `where`."
        )
        yield Outcome("gradient", float(np.fmin.reduce(errors)), _GRADIENT_TOLERANCE, fault)


def dense_laplace(point: Point) -> tuple[float, Point]:
    """The objective without priors, or NaN, and the mode. By Newton's method, damped if need be."""
    fitted = np.arange(point.states.size) % point.states.shape[1] < point.problem.n_years
    if not fitted.any():
        return float(described(point).joint), point
    for _ in range(_MOST_STEPS):
        joint, slope, hessian = _derivatives(*point)
        slope, hessian = slope[fitted], hessian[np.ix_(fitted, fitted)]
        if (found := _positive_definite(hessian)) is None:
            break
        damping, root = found
        step = np.zeros(point.states.size)
        step[fitted] = -np.linalg.solve(hessian + damping * np.eye(len(slope)), slope)
        distance = np.inf if damping else -slope @ step[fitted]
        if distance < _AT_MODE:
            return joint + (np.log(root.diagonal()) - LOG_ROOT_TWO_PI).sum(), point
        for share in 0.5 ** np.arange(30):
            states = _stepped(*point, share * step.reshape(point.states.shape))
            moved = point._replace(states=states)
            if distance < _NEAR_MODE or described(moved).joint < joint:
                point = moved
                break
        else:
            break
    return np.nan, point


def _positive_definite(hessian: np.ndarray) -> tuple[float, np.ndarray] | None:
    """What must be added to the diagonal, and the Cholesky factor then."""
    for damping in (0.0, *10.0 ** np.arange(-2, 12)) if np.isfinite(hessian).all() else ():
        with contextlib.suppress(np.linalg.LinAlgError):
            return damping, np.linalg.cholesky(hessian + damping * np.eye(len(hessian)))
    return None


def _objective(mode: Point, i: int, change: float) -> float:
    theta, states = mode.theta + change * (np.arange(len(mode.theta)) == i), mode.states
    for _ in range(4):
        states = states + _evaluated(mode.problem, theta, states)[2]
    return _evaluated(mode.problem, theta, states)[0]


@program
def _derivatives(problem: Problem, theta: Array, states: States) -> Any:
    def slope(x: Array) -> Any:
        found = jax.value_and_grad(lambda x: problem.joint(theta, x.reshape(states.shape)))(x)
        return found[1], found

    hessian, found = jax.jacfwd(slope, has_aux=True)(states.ravel())
    return *found, hessian


@program
def _stepped(problem: Problem, theta: Array, states: States, step: States) -> States:
    return problem.model.stepped(problem.parameters(theta), states, step, states)[0]


@program
def _evaluated(problem: Problem, theta: Array, states: States) -> Any:
    return _as_traced(target_of("cpu"), problem, theta, states)


@program
def _by_jax(problem: Problem, theta: Array, states: States) -> Array:
    """Machine code finds a term's curvature itself, but a GPU takes the model's word for it."""
    return _as_traced("plain", problem, theta, states)[0]


def _as_traced(target: Target, problem: Problem, theta: Array, states: States) -> Any:
    with tracing_for(target):
        likelihood = Likelihood(jax.tree.map(lambda leaf: leaf[None], problem))
        layout = likelihood.layout
        found = likelihood.evaluate(theta[None], layout.to_blocks(states[None]), jnp.zeros(1))
    step = layout.to_states(found.newton_step)[0]
    return found.objective[0], found.gradient[0], step, problem.unfolded(theta)[1]
