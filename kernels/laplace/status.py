"""What came of a fit. docs/failures.md gives each one's cause and remedy."""

import enum


class Status(enum.IntEnum):
    """A number, so that a program can return it. Every one after `CONVERGED` is a failure."""

    NONE = 0  # in a closed loop, a year without a decision
    CONVERGED = 1
    # Of a search
    NO_MODE = 2
    IMPLAUSIBLE = 3
    ITERATION_LIMIT = 4
    BOUNDARY = 5
    GRADIENT = 6
    HESSIAN = 7
    # Of a sampler
    DIVERGENCES = 8
    R_HAT = 9
    EFFECTIVE_SIZE = 10
    # Of what a fit is part of
    TUNING = 11
    WORKER_LOST = 12
    NO_ADVICE = 13  # a harvest rule gave no number

    @property
    def label(self) -> str:
        """As the tables have it."""
        return self.name.lower()
