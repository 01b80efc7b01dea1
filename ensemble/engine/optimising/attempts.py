"""The starts from which a member is tried, in turn, until one converges."""

from collections.abc import Generator, Iterator

import numpy as np

from ....kernels.laplace.optimiser import Lane, start
from ..fit import Fit
from ..members import Member
from . import bounded
from .limits import off_limits, onto_limits

Attempts = Generator[Lane, Fit, Fit]
"""Yields starts, is sent each one's outcome, and returns the fit to report."""

SAME_OBJECTIVE = 1e-3

_WARM_UP_STEPS = 25
_MOST_STALLS = 3
_JITTERS = (0.0, 0.4, 0.8)


def attempts(member: Member) -> Attempts:
    """The member's own start if it has one, the data-driven starts, then warmed-up starts.

    An optimum at a limit may be a local one, so it stands only once two starts have reached it.
    """
    if member.fixed_effects:
        return (yield from bounded.attempts(member))
    tried: list[Fit] = []
    ends: list[Fit] = []
    for group in _starts(member):
        for lane in group:
            own = yield from _followed(lane)
            tried += own
            ends.append(_best(own))
        best = _best(ends)
        limits = [fit.objective for fit in ends if fit.status == "boundary" or fit.at_limit]
        confirmed = sum(abs(value - best.objective) < SAME_OBJECTIVE for value in limits) > 1
        if (best.converged and not best.at_limit) or confirmed or not member.retried:
            break
    best = _best(ends)
    best.attempts, best.evaluations = len(tried), sum(fit.evaluations for fit in tried)
    return best


def _followed(lane: Lane) -> Generator[Lane, Fit, list[Fit]]:
    """One start, and the searches that go on from where it stopped short."""
    tried = [(yield lane)]
    unsettled = tried[0].status in ("gradient", "hessian", "iteration_limit")
    if unsettled and not onto_limits(tried[0]):
        tried.append((yield start(*tried[0].start)))
    for _ in range(_MOST_STALLS):
        if not (further := onto_limits(tried[-1])):
            break
        tried.append((yield start(*further)))
    return tried


def _starts(member: Member) -> Iterator[list[Lane]]:
    """Groups of starts. All of a group are tried, and the next group only if they fail."""
    estimated, problem, own = member.estimated, member.problem, member.start
    if own is not None:
        yield [start(*one) for one in (own, off_limits(member, own)) if one]
    thetas, states = member.assessment.starts(len(estimated)), member.assessment.states
    if own is not None:
        thetas = [np.where(estimated, theta, own.theta) for theta in thetas]
    yield [start(theta, states) for theta in thetas]
    for spread in _JITTERS:
        noise = spread * member.generator(f"start {spread}").standard_normal(len(estimated))
        moved = np.clip(thetas[0] + noise, problem.lower, problem.upper)
        yield [start(np.where(estimated, moved, thetas[0]), states, warm_up=_WARM_UP_STEPS)]


def _best(fits: list[Fit]) -> Fit:
    """The lowest optimum. One at a limit wins over a converged one that is clearly worse.

    One that is held at an ordinary limit wins over one on the flat part just before it.
    """

    def rank(fit: Fit) -> tuple[bool, float]:
        objective = np.inf if np.isnan(fit.objective) else fit.objective
        favour = 1e-5 * fit.converged + SAME_OBJECTIVE / 2 * len(fit.at_limit)
        return fit.status not in ("converged", "boundary"), objective - favour

    return min(fits, key=rank)
