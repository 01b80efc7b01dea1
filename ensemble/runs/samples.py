"""A composition beside its fit, and how far its mean ages are from the fitted ones."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...kernels.model import COUNT_OFFSET
from ...scenarios.assessment import Composition
from ..engine.members import Member

FEWEST_YEARS = 5  # for the variance in Francis's multiplier


class Sample(NamedTuple):
    """Shares, in the years and at the ages that are fitted."""

    years: Int[np.ndarray, " year"]
    ages: Int[np.ndarray, " age"]
    size: Float[np.ndarray, " year"]
    observed: Float[np.ndarray, "age year"]
    expected: Float[np.ndarray, "age year"]

    @classmethod
    def of(
        cls, member: Member, one: Composition, mean: Float[np.ndarray, "channel year"]
    ) -> "Sample":
        """`mean` is the expected log observation."""
        seen = member.seen[list(one.rows), : len(member.years)]
        rows, columns = np.array(one.rows)[seen.any(1)], np.flatnonzero(seen.any(0))

        def shares(logs: np.ndarray, least: float) -> np.ndarray:
            counts = np.maximum(np.exp(logs[np.ix_(rows, columns)]) - COUNT_OFFSET, least)
            return counts / counts.sum(0)

        ages = np.array([member.assessment.channels[row].age for row in rows])
        both = shares(member.values, 0).round(14), shares(mean, 1e-15)
        return cls(np.array(member.years)[columns], ages, one.sample_size[columns], *both)

    @property
    def mean_ages(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Observed, expected, and the sd of the observed if the sample sizes are right."""
        expected = self.ages @ self.expected
        variance = ((self.ages[:, None] - expected) ** 2 * self.expected).sum(0)
        return self.ages @ self.observed, expected, np.sqrt(variance / self.size)

    @property
    def multiplier(self) -> float:
        """Of the sample sizes, by method TA1.8 of Francis (2011). NaN with too little data."""
        observed, expected, sd = self.mean_ages
        if len(self.years) < FEWEST_YEARS or sd.min() < 1e-6:
            return np.nan
        return 1 / max(float(np.var((observed - expected) / sd, ddof=1)), 1e-12)
