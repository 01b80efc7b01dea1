"""Parameters whose best value is an ordinary limit, such as a variance of zero.

On the log or logit scale the likelihood flattens out towards such a limit. So a search may stall
short of it, and one that starts there cannot see that it should leave.
"""

import numpy as np
from jaxtyping import Bool, Float

from ....kernels.laplace.solvers import RESTART_CURVATURE
from ....kernels.laplace.status import Status
from ....kernels.laplace.verdict import FLAT, NEAR_LIMIT
from ..fit import Fit
from ..members import Member, Start

Vector = Float[np.ndarray, " free"]
Mask = Bool[np.ndarray, " free"]

_TRAVELLED = 1.0  # from the usual start, which a parameter that the data ignore has not left


def onto_limits(fit: Fit) -> Start | None:
    """A start with the parameters that stalled on the way to an ordinary limit put there."""
    member = fit.member
    if fit.status not in (Status.CONVERGED, Status.GRADIENT, Status.HESSIAN):
        return None
    flat = fit.varied & ~(np.abs(np.diag(fit.hessian)) > FLAT)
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
    resting = member.estimated & (np.abs(start.theta - limits) < NEAR_LIMIT).any(0)
    if not resting.any():
        return None
    return _moved(start, resting, member.assessment.starts(len(resting))[0], RESTART_CURVATURE)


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
    return member.estimated & (
        np.minimum(problem.upper - theta, theta - problem.lower) < NEAR_LIMIT
    )


def _ordinary_limits(member: Member) -> Float[np.ndarray, "2 free"]:
    """The lower and upper limits, with NaN for those that are not sound."""
    sound = (member.marks.ordinary | member.marks.imposed) & member.estimated
    return np.where(sound, [member.problem.lower, member.problem.upper], np.nan)
