"""A finished search as a `Fit`: its verdict, and a message with the remedy."""

import numpy as np
from jaxtyping import Bool, Float

from ....kernels.laplace.optimiser import Lane, Stage
from ....kernels.laplace.status import Status
from ....kernels.laplace.verdict import LEAST_EIGENVALUE, MAX_GRADIENT, Verdict, unit_diagonal
from ..fit import Fit, eigenvalues_exceed
from ..members import Member

_FLAT = 1e-3  # a curvature that alone gives a standard error of 30
_FALLING = -0.01  # a curvature that no rounding explains


def judge(member: Member, lane: Lane, plausible: bool) -> Fit:
    with np.errstate(all="ignore"):
        verdict = member.solver.verdict(member.problem, lane, np.array(plausible), member.marks)
    status = Status(int(verdict.status))
    message = _message(member, lane, verdict)
    objective = np.nan if lane.stage == Stage.NO_MODE else float(lane.search.objective)
    if status == Status.NO_MODE:
        return Fit(member, status, message, objective, evaluations=int(lane.ticks))

    held = np.asarray(verdict.resting.held)
    hessian = np.asarray(verdict.hessian)
    if member.solver.holds_any_parameter:
        flat, falling = undetermined(hessian, member.estimated & ~held)
        held = held | flat
        hessian = np.where(np.outer(~flat, ~flat), hessian, np.eye(len(flat)))
        if status == Status.CONVERGED and falling is not None and member.finds_errors:
            status = Status.HESSIAN
            message = (
                f"The search ended where the objective curves down in {_name(member, falling)}. "
                "Fix that parameter, or give another guess."
            )
        elif status == Status.CONVERGED and flat.any():
            names = ", ".join(_name(member, i) for i in np.flatnonzero(flat))
            message = f"Held, since the data do not determine them: {names}."
    return Fit(
        member=member,
        status=status,
        message=message,
        objective=objective,
        max_gradient=float(np.abs(verdict.resting.gradient).max()),
        evaluations=int(lane.ticks),
        theta=np.asarray(verdict.resting.theta),
        states=np.asarray(lane.states),
        hessian=hessian,
        held=held if held.any() else None,
    )


def undetermined(
    hessian: Float[np.ndarray, "free free"], among: Bool[np.ndarray, " free"]
) -> tuple[Bool[np.ndarray, " free"], int | None]:
    """The fewest parameters without which the rest are determined, and one of negative curvature.

    Cholesky's method takes the best determined parameter first, until only flat ones are left.
    """
    from scipy.linalg import lapack  # slow to import, and only these models need it

    rows = np.flatnonzero(among)
    flat = np.zeros(len(among), bool)
    block = hessian[np.ix_(rows, rows)]
    if not np.isfinite(block).all():
        return flat, int(rows[np.argmin(np.isfinite(block).sum(0))])
    if not rows.size:
        return flat, None
    root, order, rank, _ = lapack.dpstrf(block, tol=_FLAT, lower=True)  # pyright: ignore[reportAttributeAccessIssue]
    if block.diagonal().max() <= _FLAT:  # LAPACK takes the first pivot whatever its size
        rank = 0
    left = order[rank:] - 1
    flat[rows[left]] = True
    curvature = block.diagonal()[left] - (root[rank:, :rank] ** 2).sum(1)
    falls = curvature.min(initial=0) < _FALLING
    return flat, int(rows[left[curvature.argmin()]]) if falls else None


def _message(member: Member, lane: Lane, verdict: Verdict) -> str:
    has_guesses = member.solver.holds_any_parameter
    match Status(int(verdict.status)):
        case Status.NO_MODE if lane.stage == Stage.NO_MODE and has_guesses:
            return "The objective is not finite at the start. Check the data and the guesses."
        case Status.NO_MODE if lane.stage == Stage.NO_MODE:
            return "No start gave a mode of the states. Check the data, and any fixed sd."
        case Status.NO_MODE:
            row = int(np.argmax(verdict.lost))
            age = next(label.age for label in member.assessment.state_labels if label.row == row)
            return (
                f"The best value of the numbers at age {age} in {member.years[0]} is zero, so the "
                "likelihood has no true value. Give a catch there, start in a later year, or fold "
                "the oldest ages."
            )
        case Status.IMPLAUSIBLE:
            remedy = "or fix a q" if has_guesses else "fix a q or a power, or raise a VPA's `ridge`"
            return (
                "The stock or its fishing mortality collapsed or ran away. The indices may not say "
                f"enough about scale: check them, {remedy}."
            )
        case Status.ITERATION_LIMIT:
            return "The search did not settle. Estimate fewer parameters."
        case Status.BOUNDARY:
            free = member.assessment.free
            values = [
                f"{free[i].name} = {free[i].constrain(float(verdict.resting.theta[i])):.4g}"
                for i in np.flatnonzero(verdict.at_unsound_limit)
            ]
            return (
                f"The search ended at a limit: {', '.join(values)}. Fix it at a number, share it "
                "with another group, or choose a simpler option."
            )
        case Status.GRADIENT:
            return _still_falling(member, verdict, has_guesses)
        case Status.HESSIAN:
            name = _name(member, _least_determined(np.asarray(verdict.hessian)))
            return (
                "The Hessian is not clearly positive definite: the data do not determine "
                f"{name}, alone or with another parameter. Fix it, or share it."
            )
        case _:
            return ""


def _still_falling(member: Member, verdict: Verdict, has_guesses: bool) -> str:
    gradient = np.where(member.estimated, verdict.resting.gradient, 0)
    steepest = int(np.argmax(np.abs(gradient)))
    if abs(gradient[steepest]) <= MAX_GRADIENT:
        name = _name(member, int(np.argmax(np.abs(verdict.newton_step))))
        return f"The likelihood is nearly flat in {name} and still falls. Fix it."
    remedy = "give another guess" if has_guesses else "simplify the model"
    return (
        f"The gradient in {_name(member, steepest)} is still {gradient[steepest]:.2g}. The "
        f"objective may not be smooth there. Fix that parameter, or {remedy}."
    )


def _least_determined(hessian: Float[np.ndarray, "free free"]) -> int:
    """The parameter that has most part in a flat or falling direction."""
    diagonal = np.where(np.isfinite(hessian).all(0), np.diag(hessian), -1.0)
    if diagonal.min() <= 0:
        return int(np.argmin(diagonal))
    scaled = np.asarray(unit_diagonal(hessian))
    if not eigenvalues_exceed(scaled, LEAST_EIGENVALUE):
        flattest = np.linalg.eigh(scaled).eigenvectors[:, 0]
        return int(np.argmax(np.abs(flattest)))
    return int(np.argmax(np.diag(np.linalg.inv(hessian))))


def _name(member: Member, position: int | np.integer) -> str:
    return member.assessment.free[position].name
