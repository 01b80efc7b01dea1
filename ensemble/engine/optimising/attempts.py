"""The starts from which a member is tried, in turn, until one converges."""

from collections.abc import Generator, Iterator

import numpy as np

from ....kernels.laplace.optimiser import Lane, start
from ..fit import Fit
from ..members import Member

Attempts = Generator[Lane, Fit, Fit]
"""Yields starts, is sent each one's outcome, and returns the fit to report."""

SAME_OBJECTIVE = 1e-3

_WARM_UP_STEPS = 25
_JITTERS = (0.0, 0.4, 0.8)


def attempts(member: Member) -> Attempts:
    """The member's own start if it has one, the data-driven starts, then warmed-up starts."""
    tried: list[Fit] = []
    for group in _starts(member):
        for lane in group:
            last = yield lane
            tried.append(last)
            if last.status in ("gradient", "hessian", "iteration_limit"):
                tried.append((yield start(*last.start)))
        best = _best(tried)
        limits = [fit.objective for fit in tried if fit.status == "boundary"]
        confirmed = sum(abs(value - best.objective) < SAME_OBJECTIVE for value in limits) > 1
        if best.converged or confirmed or not member.retried:
            break
    best = _best(tried)
    best.attempts, best.evaluations = len(tried), sum(fit.evaluations for fit in tried)
    return best


def _starts(member: Member) -> Iterator[list[Lane]]:
    """Groups of starts. All of a group are tried, and the next group only if they fail."""
    estimated, problem, own = member.estimated, member.problem, member.start
    if own is not None:
        yield [start(*own)]
    thetas, states = member.assessment.starts(len(estimated)), member.assessment.states
    if own is not None:
        thetas = [np.where(estimated, theta, own.theta) for theta in thetas]
    yield [start(theta, states) for theta in thetas]
    for spread in _JITTERS:
        noise = spread * member.generator(f"start {spread}").standard_normal(len(estimated))
        moved = np.clip(thetas[0] + noise, problem.lower, problem.upper)
        yield [start(np.where(estimated, moved, thetas[0]), states, warm_up=_WARM_UP_STEPS)]


def _best(fits: list[Fit]) -> Fit:
    """The lowest optimum. One at a limit wins over a converged one that is clearly worse."""

    def rank(fit: Fit) -> tuple[bool, float]:
        objective = np.inf if np.isnan(fit.objective) else fit.objective
        return fit.status not in ("converged", "boundary"), objective - 1e-5 * fit.converged

    return min(fits, key=rank)
