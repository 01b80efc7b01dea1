"""Parameters whose best value is an ordinary limit, such as a variance of zero.

On the log or logit scale the likelihood flattens out towards such a limit. So a search may stall
short of it, and one that starts there cannot see that it should leave.
"""

import numpy as np
from jaxtyping import Bool, Float

from ....kernels.laplace.optimiser import Lane
from ..fit import Fit
from ..members import Member, Start

Vector = Float[np.ndarray, " free"]
Mask = Bool[np.ndarray, " free"]

_NEAR = 0.05  # to a limit, on the scale of the search
_FLAT = 0.05  # a curvature that alone gives a standard error of 4.5 on that scale
_TRAVELLED = 1.0  # from the usual start, which a parameter that the data ignore has not left
# Data that are fitted exactly raise the likelihood without end: the slope in the log sd is their
# number. A model without states has nothing else to take up the noise, so any slope means that.
_ENDLESS, _ENDLESS_WITHOUT_STATES = 0.5, 0.01


def held_at_limits(member: Member, lane: Lane, level: float) -> tuple[Mask, Vector]:
    """The parameters that rest at a sound limit, and theta with them exactly there.

    A slope within `level` counts as none.
    """
    theta, gradient = np.asarray(lane.search.theta), np.asarray(lane.search.gradient)
    problem = member.problem
    if not _near_limits(member, theta).any():
        return np.zeros(len(theta), bool), theta
    upper = problem.upper - theta < theta - problem.lower
    limit, fall = np.where(upper, problem.upper, problem.lower), np.where(upper, -1, 1) * gradient
    pressed = np.where(upper, theta >= limit, theta <= limit) & (fall > 0)
    flat = ~(np.abs(np.diag(lane.hessian)) > _FLAT) & (np.abs(gradient) <= level)
    endless = fall > (_ENDLESS if lane.states.size else _ENDLESS_WITHOUT_STATES)
    resting = (pressed & ~endless) | (flat & (np.abs(theta - limit) < _NEAR))
    ordinary, imposed = (
        np.where(upper, *_marked(member, kind)[::-1]) for kind in ("ordinary", "imposed")
    )
    held = (ordinary & resting) | (imposed & (pressed | resting))
    return held, np.where(held, limit, theta)


def steepest_at_limits(member: Member) -> Float[np.ndarray, "2 free"]:
    """The slope into each lower and upper limit up to which a fit that ends there stands."""
    endless = _ENDLESS if member.assessment.states.size else _ENDLESS_WITHOUT_STATES
    ordinary = np.where(_marked(member, "ordinary"), endless, -np.inf)
    return np.where(_marked(member, "imposed"), np.inf, ordinary)


def onto_limits(fit: Fit) -> Start | None:
    """A start with the parameters that stalled on the way to an ordinary limit put there."""
    member = fit.member
    if fit.status not in ("converged", "gradient", "hessian"):
        return None
    flat = fit.varied & ~(np.abs(np.diag(fit.hessian)) > _FLAT)
    if not flat.any():
        return None
    limits = _ordinary_limits(member)
    moved = fit.theta - member.assessment.starts(len(flat))[0]
    limit = np.where(moved > 0, limits[1], limits[0])
    stalled = flat & np.isfinite(limit) & (np.abs(moved) > _TRAVELLED)
    return _moved(fit.start, stalled, limit, 1.0)


def off_limits(member: Member, start: Start) -> Start | None:
    """The start with each parameter that is at an ordinary limit back at its usual value."""
    if not _near_limits(member, start.theta).any():
        return None
    limits = _ordinary_limits(member)
    resting = member.estimated & (np.abs(start.theta - limits) < _NEAR).any(0)
    if not resting.any():
        return None
    return _moved(start, resting, member.assessment.starts(len(resting))[0], 10.0)


def _moved(start: Start, which: Mask, to: Vector, curvature: float) -> Start | None:
    if not which.any():
        return None
    hessian = start.hessian
    if hessian is not None:
        hessian = np.where(np.outer(~which, ~which), hessian, curvature * np.diag(which))
    return Start(np.where(which, to, start.theta), start.states, hessian)


def _near_limits(member: Member, theta: Vector) -> Mask:
    """Most fits have no parameter near any limit, and this is quick to see."""
    problem = member.problem
    return member.estimated & (np.minimum(problem.upper - theta, theta - problem.lower) < _NEAR)


def _marked(member: Member, kind: str) -> Bool[np.ndarray, "2 free"]:
    free, marks = member.assessment.free, np.zeros((2, len(member.estimated)), bool)
    marks[:, : len(free)] = np.reshape([getattr(one, kind) for one in free], (-1, 2)).T
    return marks & member.estimated


def _ordinary_limits(member: Member) -> Float[np.ndarray, "2 free"]:
    """The lower and upper limits, with NaN for those that are not sound."""
    sound = _marked(member, "ordinary") | _marked(member, "imposed")
    return np.where(sound, [member.problem.lower, member.problem.upper], np.nan)
