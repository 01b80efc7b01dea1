"""What a finished search amounts to: a status, and a message with the remedy."""

import numpy as np
from jaxtyping import Bool, Float

from ....kernels.laplace.optimiser import Lane, Stage
from ..fit import CONVERGED, Fit, eigenvalues_exceed
from ..members import Member
from . import bounded
from .failures import MAX_GRADIENT, steep, unsettled
from .limits import held_at_limits

_MAX_NEWTON_STEP = 0.05
_MAX_SE = 30.0
_LOST = 20.0  # below the usual log numbers of an age
_LEAST_EIGENVALUE = 5e-5  # of the Hessian scaled to a unit diagonal; its error is of this order


def judge(member: Member, lane: Lane, plausible: bool) -> Fit:
    if member.fixed_effects:
        return bounded.judge(member, lane, plausible)
    held, theta = held_at_limits(member, lane, MAX_GRADIENT)
    varied = member.estimated & ~held
    hessian = np.where(np.outer(varied, varied), lane.hessian, np.eye(len(varied)))
    hessian = (hessian + hessian.T) / 2
    status, message = _status(member, lane, plausible, varied, hessian)
    if status == "no_mode":
        reached = np.nan if lane.stage == Stage.NO_MODE else float(lane.search.objective)
        return Fit(member, status, message, reached, evaluations=int(lane.ticks))
    return Fit(
        member=member,
        status=status,
        message=message,
        objective=float(lane.search.objective),
        max_gradient=float(np.abs(np.where(held, 0, lane.search.gradient)).max()),
        evaluations=int(lane.ticks),
        theta=theta,
        states=lane.states,
        hessian=hessian,
        held=held if held.any() else None,
    )


def _status(
    member: Member,
    lane: Lane,
    plausible: bool,
    varied: Bool[np.ndarray, " free"],
    hessian: Float[np.ndarray, "free free"],
) -> tuple[str, str]:
    """The first cause of failure that applies."""
    free, problem = member.assessment.free, member.problem
    theta, gradient = np.asarray(lane.search.theta), np.where(varied, lane.search.gradient, 0)
    if lane.stage == Stage.NO_MODE:
        return "no_mode", "No start gave a mode of the states. Check the data, and any fixed sd."
    if plausible and (lost := _lost_state(member, np.asarray(lane.states))):
        return "no_mode", (
            f"The best value of {lost} is zero, so the likelihood has no true value. Give a catch "
            "there, start in a later year, or fold the oldest ages."
        )
    if failure := unsettled(lane, plausible, "fix a q or a power, or raise a VPA's `ridge`"):
        return failure
    at_limit = varied & ((theta <= problem.lower) | (theta >= problem.upper))
    if at_limit.any():
        where = [
            f"{free[i].name} = {free[i].constrain(theta[i]):.4g}" for i in at_limit.nonzero()[0]
        ]
        remedy = "Fix it at a number, share it with another group, or choose a simpler option."
        return "boundary", f"The search ended at a limit: {', '.join(where)}. {remedy}"
    if failure := steep(member, gradient, "simplify the model"):
        return failure
    if (weak := _undetermined(hessian)) is not None:
        return "hessian", (
            f"The Hessian is not clearly positive definite: the data do not determine "
            f"{free[weak].name}, alone or with another parameter. Fix it, or share it."
        )
    step = np.abs(np.linalg.solve(hessian, gradient))
    if step.max() > _MAX_NEWTON_STEP:
        name = free[int(np.argmax(step))].name
        return "gradient", f"The likelihood is nearly flat in {name} and still falls. Fix it."
    return CONVERGED, ""


def _lost_state(member: Member, states: Float[np.ndarray, "state year"]) -> str | None:
    """First-year numbers whose logarithm has a flat prior and no mode.

    The search for it stops wherever its slope is lost in rounding, and the objective depends on
    where that was.
    """
    if not states.size or np.ptp(states[:, 0]) < _LOST:
        return None
    for label in member.assessment.state_labels:
        own = states[label.row, : len(member.years)]
        if label.quantity == "numbers" and own[0] < np.median(own) - _LOST:
            return f"the numbers at age {label.age} in {member.years[0]}"
    return None


def _undetermined(hessian: Float[np.ndarray, "free free"]) -> int | None:
    """The parameter that has most part in a flat or falling direction, if there is one."""
    diagonal = np.where(np.isfinite(hessian).all(0), np.diag(hessian), -1.0)
    if diagonal.min() <= 0:
        return int(np.argmin(diagonal))
    scaled = hessian / np.sqrt(np.outer(diagonal, diagonal))
    if not eigenvalues_exceed(scaled, _LEAST_EIGENVALUE):
        return int(np.argmax(np.abs(np.linalg.eigh(scaled)[1][:, 0])))
    variances = np.diag(np.linalg.inv(hessian))
    return int(np.argmax(variances)) if variances.max() > _MAX_SE**2 else None
