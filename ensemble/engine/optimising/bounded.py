"""Starts and verdicts of Newton's search, for models without random effects.

An estimate on a bound is a normal result. So is a parameter that the data do not determine: both
are held where they are, and the errors of the others take them as known.
"""

from collections.abc import Generator

import numpy as np
from jaxtyping import Bool, Float

from ....kernels.laplace.newton import AT_BOUND, start
from ....kernels.laplace.optimiser import Lane, Stage
from ..fit import CONVERGED, Fit
from ..members import Member
from .failures import steep, unsettled

_FLAT = 1e-3  # a curvature that alone gives a standard error of 30
_FALLING = -0.01  # a curvature that no rounding explains
_BETTER = 1e-3
_SPREADS = (0.0, *[0.2] * 5, 0.4, 0.4)
_CONFIRMED = ("base", "retrospective", "hindcast", "leave_one_out")


def attempts(member: Member) -> Generator[Lane, Fit, Fit]:
    """The member's own start, the guesses, and then random starts about them.

    There can be several minima, so a fit to the real data stands once two starts have reached it.
    A base fit with a parameter that is lost gets every start. Any other refit takes the first
    optimum that it finds.
    """
    own, states, estimated = member.start, member.assessment.states, member.estimated
    ends = [(yield start(*own))] if own else []
    tried, needed = list(ends), 2 if member.run in _CONFIRMED else 1
    guesses = member.assessment.starts(len(estimated))[0]
    guesses = np.where(estimated, guesses, own.theta) if own else guesses
    for turn, spread in enumerate(_SPREADS if member.retried or not own else ()):
        if ends and (best := _best(ends)).converged:
            reached = sum(abs(fit.objective - best.objective) < _BETTER for fit in ends)
            if reached >= needed and not (member.run == "base" and _lost(best).any()):
                break
        noise = spread * member.generator(f"start {turn}").standard_normal(len(guesses))
        fits = [(yield start(member.moved(guesses, noise), states))]
        if (
            lost := _lost(fits[0])
        ).any():  # a curve that has become a step cannot find its way back
            fits.insert(0, (yield start(np.where(lost, guesses, fits[0].theta), states)))
        tried += fits
        ends.append(_best(fits))
    best = _best(ends)
    best.attempts, best.evaluations = len(tried), sum(fit.evaluations for fit in tried)
    return best


def _lost(fit: Fit) -> Bool[np.ndarray, " free"]:
    """Held, other than at an end of all its possible values, such as a selectivity of 1."""
    member = fit.member
    if fit.held is None:
        return np.zeros_like(member.estimated)
    closed = [np.isfinite(free.support).all() for free in member.assessment.free]
    closed = np.pad(closed, (0, len(fit.held) - len(closed)))
    return fit.held & ~(closed & fit.on_limit)


def _best(tried: list[Fit]) -> Fit:
    """The first of the converged fits that no later one clearly beats."""
    best = tried[0]
    for fit in tried[1:]:
        lower = fit.objective < np.nan_to_num(best.objective, nan=np.inf) - _BETTER
        if fit.converged > best.converged or (fit.converged == best.converged and lower):
            best = fit
    return best


def judge(member: Member, lane: Lane, plausible: bool) -> Fit:
    if lane.stage == Stage.NO_MODE:
        message = "The objective is not finite at the start. Check the data and the guesses."
        return Fit(member, "no_mode", message, evaluations=int(lane.ticks))
    problem, theta = member.problem, np.asarray(lane.search.theta)
    gradient, hessian = np.asarray(lane.search.gradient), np.asarray(lane.search.curvature)
    nearest = np.where(theta - problem.lower < problem.upper - theta, problem.lower, problem.upper)
    bound = member.estimated & (np.abs(theta - nearest) < AT_BOUND)
    pressed = bound & np.where(nearest == problem.lower, gradient > 0, gradient < 0)
    gradient, hessian = np.where(pressed, 0, gradient), (hessian + hessian.T) / 2
    flat, falling = undetermined(hessian, member.estimated & ~bound)
    status, message = _status(member, lane, plausible, gradient, falling)
    if status == CONVERGED and flat.any():
        names = ", ".join(member.assessment.free[i].name for i in np.flatnonzero(flat))
        message = f"Held, since the data do not determine them: {names}."
    held = bound | flat
    varied = member.estimated & ~held
    return Fit(
        member=member,
        status=status,
        message=message,
        objective=float(lane.search.objective),
        max_gradient=float(np.abs(gradient).max()),
        evaluations=int(lane.ticks),
        theta=np.where(bound, nearest, theta),
        states=lane.states,
        hessian=np.where(np.outer(varied, varied), hessian, np.eye(len(varied))),
        held=held if held.any() else None,
    )


def undetermined(
    hessian: Float[np.ndarray, "free free"], among: Bool[np.ndarray, " free"]
) -> tuple[Bool[np.ndarray, " free"], int | None]:
    """The fewest parameters without which the rest are determined, and one of negative curvature.

    Cholesky's method takes the best determined parameter first, until only flat ones are left.
    """
    from scipy.linalg import lapack  # slow to import, and only these models need it

    rows, flat = np.flatnonzero(among), np.zeros(len(among), bool)
    own = hessian[np.ix_(rows, rows)]
    if not np.isfinite(own).all():
        return flat, int(rows[np.argmin(np.isfinite(own).sum(0))])
    if not rows.size:
        return flat, None
    root, order, rank, _ = lapack.dpstrf(own, tol=_FLAT, lower=True)  # pyright: ignore[reportAttributeAccessIssue]
    rank *= own.diagonal().max() > _FLAT
    left = order[rank:] - 1
    flat[rows[left]] = True
    curvature = own.diagonal()[left] - (root[rank:, :rank] ** 2).sum(1)
    falls = curvature.min(initial=0) < _FALLING
    return flat, int(rows[left[curvature.argmin()]]) if falls else None


def _status(
    member: Member, lane: Lane, plausible: bool, gradient: np.ndarray, falling: int | None
) -> tuple[str, str]:
    """The first cause of failure that applies."""
    free = member.assessment.free
    failure = unsettled(lane, plausible, "or fix a q")
    if failure := failure or steep(member, gradient, "give another guess"):
        return failure
    if falling is not None and member.finds_errors:
        return "hessian", (
            f"The search ended where the objective curves down in {free[falling].name}. Fix that "
            "parameter, or give another guess."
        )
    return CONVERGED, ""
