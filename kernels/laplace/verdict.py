"""Whether a finished search stands. The host judges with NumPy, and a closed loop with JAX.

Both go through the same lines, so a refit in a loop meets the tests of any other refit.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..arrays import AnyArray
from ..problem import Problem
from .newton import AT_BOUND
from .optimiser import Lane, Stage
from .status import Status

Vector = Float[AnyArray, " free"]
Mask = Bool[AnyArray, " free"]
Matrix = Float[AnyArray, "free free"]

MAX_GRADIENT = 1e-3
MAX_NEWTON_STEP = 0.05
MAX_SE = 30.0
LEAST_EIGENVALUE = 5e-5  # of the Hessian scaled to a unit diagonal; its error is of this order
NEAR_LIMIT = 0.05  # on the scale of the search; there the likelihood is too flat to leave it
FLAT = 0.05  # a curvature that alone gives a standard error of 4.5 on that scale

_LOST = 20.0  # below the usual log numbers of an age
# Data that are fitted exactly raise the likelihood without end: the slope in the log sd is their
# number. A model without states has nothing else to take up the noise, so any slope means that.
_ENDLESS_SLOPE = 0.5
_ENDLESS_SLOPE_WITHOUT_STATES = 0.01


class Marks(NamedTuple):
    """What a verdict must know of the parameters' lower and upper limits, and of the states."""

    ordinary: Bool[AnyArray, "2 free"]  # a sound model may rest there, as at a variance of zero
    imposed: Bool[AnyArray, "2 free"]  # by the study
    numbers: Bool[AnyArray, " state"]  # the states that are log numbers at age


class Resting(NamedTuple):
    """The parameters that are `held` at a sound limit, and the point with them exactly there."""

    held: Mask
    theta: Vector
    gradient: Vector  # zero where a limit takes it up


class Verdict(NamedTuple):
    """The status, and the evidence for it."""

    status: Int[AnyArray, ""]
    resting: Resting
    hessian: Matrix  # that of the identity for parameters that were not varied
    lost: Bool[AnyArray, " state"]  # first-year numbers whose best value is zero
    at_unsound_limit: Mask
    newton_step: Vector


def verdict(
    problem: Problem,
    lane: Lane,
    plausible: Bool[AnyArray, ""],
    marks: Marks,
    resting: Resting,
    must_be_determined: bool,
) -> Verdict:
    """The first cause of failure that applies.

    Unless the parameters `must_be_determined`, one of which the data say nothing is no failure.
    """
    xp = _library(lane.hessian)
    theta = lane.search.theta
    varied = problem.estimated & ~resting.held
    hessian = xp.where(xp.outer(varied, varied), lane.hessian, xp.eye(len(varied)))
    hessian = (hessian + hessian.T) / 2
    lost = marks.numbers & _far_below_usual(lane.states, problem.n_years) & plausible
    at_unsound_limit = varied & ((theta <= problem.lower) | (theta >= problem.upper))
    determined = xp.asarray(True)
    newton_step = xp.zeros(len(varied))
    if must_be_determined:
        covariance = inverse_if_definite(hessian)
        determined = _clearly_definite(hessian) & (xp.diag(covariance).max() <= MAX_SE**2)
        newton_step = covariance @ xp.where(varied, resting.gradient, 0)
    steepest = xp.abs(xp.where(problem.estimated, resting.gradient, 0)).max()
    causes = [
        (Status.NO_MODE, (lane.stage == Stage.NO_MODE.value) | lost.any()),
        (Status.IMPLAUSIBLE, xp.logical_not(plausible)),
        (Status.ITERATION_LIMIT, lane.stage == Stage.OUT_OF_TICKS.value),
        (Status.BOUNDARY, at_unsound_limit.any()),
        (Status.GRADIENT, ~(steepest <= MAX_GRADIENT)),
        (Status.HESSIAN, ~determined),
        (Status.GRADIENT, xp.abs(newton_step).max() > MAX_NEWTON_STEP),
        (Status.CONVERGED, True),
    ]
    statuses = xp.asarray([status.value for status, _ in causes], xp.int32)
    first = xp.asarray([applies for _, applies in causes]).argmax()
    return Verdict(statuses[first], resting, hessian, lost, at_unsound_limit, newton_step)


def at_sound_limits(problem: Problem, lane: Lane, marks: Marks) -> Resting:
    """On a log or logit scale a search is pressed against a limit, or stalls just short of it."""
    xp = _library(lane.hessian)
    theta = lane.search.theta
    gradient = lane.search.gradient
    is_upper = problem.upper - theta < theta - problem.lower
    limit = xp.where(is_upper, problem.upper, problem.lower)
    slope_into_limit = xp.where(is_upper, -gradient, gradient)
    pressed = xp.where(is_upper, theta >= limit, theta <= limit) & (slope_into_limit > 0)
    flat = ~(xp.abs(xp.diag(lane.hessian)) > FLAT) & (xp.abs(gradient) <= MAX_GRADIENT)
    stalled = flat & (xp.abs(theta - limit) < NEAR_LIMIT)
    endless = _ENDLESS_SLOPE if lane.states.size else _ENDLESS_SLOPE_WITHOUT_STATES
    ordinary = xp.where(is_upper, marks.ordinary[1], marks.ordinary[0])
    imposed = xp.where(is_upper, marks.imposed[1], marks.imposed[0])
    may_rest = imposed | (ordinary & (slope_into_limit <= endless))
    held = problem.estimated & ((may_rest & pressed) | ((ordinary | imposed) & stalled))
    return Resting(held, xp.where(held, limit, theta), xp.where(held, 0, gradient))


def at_any_bound(problem: Problem, lane: Lane) -> Resting:
    """For Newton's search, in which every bound is sound."""
    xp = _library(lane.hessian)
    theta = lane.search.theta
    gradient = lane.search.gradient
    is_lower = theta - problem.lower < problem.upper - theta
    bound = xp.where(is_lower, problem.lower, problem.upper)
    held = problem.estimated & (xp.abs(theta - bound) < AT_BOUND)
    pressed = held & xp.where(is_lower, gradient > 0, gradient < 0)
    return Resting(held, xp.where(held, bound, theta), xp.where(pressed, 0, gradient))


def inverse_if_definite(matrix: Matrix) -> Matrix:
    """NaN unless the symmetric matrix is positive definite."""
    if isinstance(matrix, np.ndarray):
        try:
            np.linalg.cholesky(matrix)
            return np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            return np.full_like(matrix, np.nan)
    # The sweep operator, since a call to a library would keep a closed loop off some devices.
    positions = jnp.arange(len(matrix))

    def sweep(k: Int[Array, ""], swept: Array) -> Array:
        is_pivot = positions == k
        pivot = jnp.where(swept[k, k] > 0, swept[k, k], jnp.nan)
        row = jnp.where(is_pivot, -1.0, swept[k])
        others = jnp.where(is_pivot[:, None] | is_pivot[None], 0.0, swept)
        return others - jnp.outer(row, row) / pivot

    return -jax.lax.fori_loop(0, len(matrix), sweep, matrix)


def unit_diagonal(hessian: Matrix) -> Matrix:
    """NaN where a diagonal entry is not positive."""
    xp = _library(hessian)
    diagonal = xp.diag(hessian)
    root = xp.sqrt(xp.where(diagonal > 0, diagonal, xp.nan))
    return hessian / xp.outer(root, root)


def _clearly_definite(hessian: Matrix) -> Bool[AnyArray, ""]:
    xp = _library(hessian)
    lowered = unit_diagonal(hessian) - LEAST_EIGENVALUE * xp.eye(len(hessian))
    return xp.isfinite(inverse_if_definite(lowered)).all()


def _far_below_usual(
    states: Float[AnyArray, "state year"], n_years: Int[AnyArray, ""]
) -> Bool[AnyArray, " state"]:
    """A first-year state with a flat prior and no mode sinks until rounding hides its slope."""
    xp = _library(states)
    fitted = xp.arange(states.shape[1]) < n_years
    ordered = xp.sort(xp.where(fitted[None], states, xp.inf), axis=1)
    median = (ordered[:, (n_years - 1) // 2] + ordered[:, n_years // 2]) / 2
    return states[:, 0] < median - _LOST


def _library(array: AnyArray) -> ModuleType:
    return np if isinstance(array, np.ndarray) else jnp
