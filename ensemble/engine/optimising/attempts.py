"""The starts from which a member is tried, in turn, until one converges."""

import dataclasses
from collections.abc import Generator, Iterator

import numpy as np
from jaxtyping import Bool

from ....kernels.laplace import optimiser
from ....kernels.laplace.optimiser import Lane
from ....kernels.laplace.status import Status
from ..fit import Fit
from ..members import Member
from .limits import off_limits, onto_limits

Attempts = Generator[Lane, Fit, Fit]
"""Yields starts, is sent each one's outcome, and returns the fit to report."""

SAME_OBJECTIVE = 1e-3

_WARM_UP_STEPS = 25
_MOST_STALLS = 3
_JITTERS = (0.0, 0.4, 0.8)
_UNSETTLED = (Status.GRADIENT, Status.HESSIAN, Status.ITERATION_LIMIT)

_SPREADS_ABOUT_GUESSES = (0.0, 0.2, 0.2, 0.2, 0.2, 0.2, 0.4, 0.4)
_TO_REAL_DATA = ("base", "retrospective", "hindcast", "leave_one_out")


def attempts(member: Member) -> Attempts:
    return _from_guesses(member) if member.solver.holds_any_parameter else _from_data(member)


def _counted(best: Fit, tried: list[Fit]) -> Fit:
    evaluations = sum(fit.evaluations for fit in tried)
    return dataclasses.replace(best, attempts=len(tried), evaluations=evaluations)


# With random effects


def _from_data(member: Member) -> Attempts:
    """The member's own start if it has one, the data-driven starts, then warmed-up starts.

    An optimum at a limit may be a local one, so it stands only once two starts have reached it.
    """
    tried: list[Fit] = []
    ends: list[Fit] = []
    for group in _starts(member):
        for lane in group:
            searches = yield from _followed(member, lane)
            tried += searches
            ends.append(_lowest(searches))
        best = _lowest(ends)
        at_limits = [fit for fit in ends if fit.status == Status.BOUNDARY or fit.at_limit]
        agreeing = sum(abs(fit.objective - best.objective) < SAME_OBJECTIVE for fit in at_limits)
        if (best.converged and not best.at_limit) or agreeing > 1 or not member.retried:
            break
    return _counted(_lowest(ends), tried)


def _followed(member: Member, lane: Lane) -> Generator[Lane, Fit, list[Fit]]:
    """One start, and the searches that go on from where it stopped short."""
    tried = [(yield lane)]
    if tried[0].status in _UNSETTLED and not onto_limits(tried[0]):
        tried.append((yield member.solver.start(*tried[0].start)))
    for _ in range(_MOST_STALLS):
        further = onto_limits(tried[-1])
        if further is None:
            break
        tried.append((yield member.solver.start(*further)))
    return tried


def _starts(member: Member) -> Iterator[list[Lane]]:
    """Groups of starts. All of a group are tried, and the next group only if they fail."""
    estimated = member.estimated
    given = member.start
    if given is not None:
        yield [member.solver.start(*start) for start in (given, off_limits(member, given)) if start]
    thetas = member.assessment.starts(len(estimated))
    states = member.assessment.states
    if given is not None:
        thetas = [np.where(estimated, theta, given.theta) for theta in thetas]
    yield [member.solver.start(theta, states) for theta in thetas]
    for spread in _JITTERS:
        noise = spread * member.generator(f"start {spread}").standard_normal(len(estimated))
        moved = np.clip(thetas[0] + noise, member.problem.lower, member.problem.upper)
        theta = np.where(estimated, moved, thetas[0])
        yield [optimiser.start(theta, states, warm_up=_WARM_UP_STEPS)]


def _lowest(fits: list[Fit]) -> Fit:
    """The lowest optimum. One at a limit wins over a converged one that is clearly worse.

    One that is held at an ordinary limit wins over one on the flat part just before it.
    """

    def rank(fit: Fit) -> tuple[bool, float]:
        objective = np.inf if np.isnan(fit.objective) else fit.objective
        favour = 1e-5 * fit.converged + SAME_OBJECTIVE / 2 * len(fit.at_limit)
        return fit.status not in (Status.CONVERGED, Status.BOUNDARY), objective - favour

    return min(fits, key=rank)


# Without random effects


def _from_guesses(member: Member) -> Attempts:
    """The member's own start, the guesses, and then random starts about them.

    There can be several minima, so a fit to the real data stands once two starts have reached it.
    A base fit with a parameter that is lost gets every start. Any other refit takes the first
    optimum that it finds.
    """
    start = member.solver.start
    states = member.assessment.states
    guesses = member.assessment.starts(len(member.estimated))[0]
    ends: list[Fit] = []
    if member.start:
        guesses = np.where(member.estimated, guesses, member.start.theta)
        ends.append((yield start(*member.start)))
        if not member.retried:
            return _counted(ends[0], ends)
    tried = list(ends)
    for turn, spread in enumerate(_SPREADS_ABOUT_GUESSES):
        if ends and _stands(_first_best(ends), ends):
            break
        noise = spread * member.generator(f"start {turn}").standard_normal(len(guesses))
        searches = [(yield start(member.moved(guesses, noise), states))]
        lost = _lost(searches[0])
        if lost.any():  # a curve that has become a step cannot find its way back
            theta = np.where(lost, guesses, searches[0].start.theta)
            searches.insert(0, (yield start(theta, states)))
        tried += searches
        ends.append(_first_best(searches))
    return _counted(_first_best(ends), tried)


def _stands(best: Fit, ends: list[Fit]) -> bool:
    run = best.member.run
    if not best.converged or (run == "base" and _lost(best).any()):
        return False
    agreeing = sum(abs(fit.objective - best.objective) < SAME_OBJECTIVE for fit in ends)
    return agreeing >= (2 if run in _TO_REAL_DATA else 1)


def _lost(fit: Fit) -> Bool[np.ndarray, " free"]:
    """Held, other than at an end of all its possible values, such as a selectivity of 1."""
    member = fit.member
    if fit.held is None:
        return np.zeros_like(member.estimated)
    closed = [np.isfinite(free.support).all() for free in member.assessment.free]
    closed = np.pad(closed, (0, len(fit.held) - len(closed)))
    return fit.held & ~(closed & fit.on_limit)


def _first_best(tried: list[Fit]) -> Fit:
    """The first of the converged fits that no later one clearly beats."""
    best = tried[0]
    for fit in tried[1:]:
        lower = fit.objective < np.nan_to_num(best.objective, nan=np.inf) - SAME_OBJECTIVE
        if fit.converged > best.converged or (fit.converged == best.converged and lower):
            best = fit
    return best
