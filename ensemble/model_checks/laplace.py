"""The engine's Laplace objective against dense algebra, and its gradient against differences."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...kernels.batching.target import Target, tracing_for
from ...kernels.laplace.likelihood import Likelihood
from ...kernels.model import LOG_ROOT_TWO_PI, States
from ...kernels.problem import Problem
from ..hardware.devices import target_of
from .point import CheckResult, Point, described, difference, program

_MOST_STEPS = 300
_AT_MODE = 1e-12  # the squared distance, in conditional standard deviations
_NEAR_MODE = 1e-4  # within it, rounding can hide a step's gain
_VALUE_TOLERANCE = 1e-7
_GRADIENT_TOLERANCE = 1e-4


class _Evaluated(NamedTuple):
    objective: Array
    gradient: Array
    newton_step: States
    penalty: Array  # of the priors


def laplace(point: Point, names: Sequence[str]) -> Iterator[CheckResult]:
    """`names` are those of the free parameters."""
    expected, mode = dense_laplace(point)
    if np.isnan(expected):
        fault = (
            "the states have no mode near their starting values, or the derivatives of `terms` "
            "are wrong. Check that each state is in a term, and look for `stop_gradient`."
        )
        yield CheckResult("laplace", np.nan, _VALUE_TOLERANCE, fault)
        return
    objective, gradient, _, penalty = _evaluated(*mode)
    fault = "the Laplace objective is not that of dense algebra. Check `touches` and `curvature`."
    error = difference(objective - penalty, expected)
    if any(term.curvature for term in point.problem.model.terms()):
        error = np.max([error, difference(_by_jax(*mode) - penalty, expected)])
    yield CheckResult("laplace", error, _VALUE_TOLERANCE, fault)
    if not error <= _VALUE_TOLERANCE:
        return
    for i in np.flatnonzero(point.problem.estimated).tolist():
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
        yield CheckResult("gradient", float(np.fmin.reduce(errors)), _GRADIENT_TOLERANCE, fault)


def dense_laplace(point: Point) -> tuple[float, Point]:
    """The objective without priors, or NaN, and the mode. By Newton's method, damped if need be."""
    fitted = np.arange(point.states.size) % point.states.shape[1] < point.problem.n_years
    if not fitted.any():
        return float(described(point).joint), point
    for _ in range(_MOST_STEPS):
        joint, slope, hessian = _derivatives(*point)
        slope = slope[fitted]
        hessian = hessian[np.ix_(fitted, fitted)]
        factored = _positive_definite(hessian)
        if factored is None:
            break
        damping, root = factored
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
    if not np.isfinite(hessian).all():
        return None
    for damping in (0.0, *10.0 ** np.arange(-2, 12)):
        with contextlib.suppress(np.linalg.LinAlgError):
            return damping, np.linalg.cholesky(hessian + damping * np.eye(len(hessian)))
    return None


def _objective(mode: Point, i: int, change: float) -> float:
    theta = mode.theta + change * (np.arange(len(mode.theta)) == i)
    states = mode.states
    for _ in range(4):
        states = states + _evaluated(mode.problem, theta, states).newton_step
    return _evaluated(mode.problem, theta, states).objective


@program
def _derivatives(problem: Problem, theta: Array, states: States) -> tuple[Array, Array, Array]:
    """The joint density, and its slope and Hessian in the states."""

    def joint(x: Array) -> Array:
        return problem.joint(theta, x.reshape(states.shape))

    def slope_at(x: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(joint)(x)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(slope_at, has_aux=True)(states.ravel())
    return value, slope, hessian


@program
def _stepped(problem: Problem, theta: Array, states: States, step: States) -> States:
    return problem.model.stepped(problem.parameters(theta), states, step, states)[0]


@program
def _evaluated(problem: Problem, theta: Array, states: States) -> _Evaluated:
    return _as_traced(target_of("cpu"), problem, theta, states)


@program
def _by_jax(problem: Problem, theta: Array, states: States) -> Array:
    """Machine code finds a term's curvature itself, but a GPU takes the model's word for it."""
    return _as_traced("plain", problem, theta, states).objective


def _as_traced(target: Target, problem: Problem, theta: Array, states: States) -> _Evaluated:
    with tracing_for(target):
        likelihood = Likelihood(jax.tree.map(lambda leaf: leaf[None], problem))
        layout = likelihood.layout
        found = likelihood.evaluate(theta[None], layout.to_blocks(states[None]), jnp.zeros(1))
    step = layout.to_states(found.newton_step)[0]
    return _Evaluated(found.objective[0], found.gradient[0], step, problem.unfolded(theta)[1])
