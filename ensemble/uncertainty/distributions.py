"""Named quantities as draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from ..engine.fit import Fit, Interval
from . import weighted

ENSEMBLE = "ensemble"


@dataclass(frozen=True)
class Distribution:
    """Row `i` of all those of a scenario is one joint draw. One row means no uncertainty.

    Distributions are pooled where their `meaning` is the same and is not None.
    """

    draws: Float[np.ndarray, "draw *year"]
    meaning: str | None = ""
    first_year: int | None = None
    point: np.ndarray | None = None  # the maximum-likelihood value
    weights: weighted.DrawWeights = None  # only the ensemble's draws differ in weight

    @classmethod
    def of(
        cls, fit: Fit, rows: Any, meaning: str | None = "", first_year: int | None = None
    ) -> "Distribution":
        """From the values at the point estimate and then at each draw."""
        with np.errstate(over="ignore"):  # single precision is ample for draws of series
            draws = rows[1:] if len(rows) > 1 else rows
            draws = draws.astype(np.float32 if rows.ndim > 1 else float)
        return cls(draws, meaning, first_year, None if fit.member.sampled else rows[0].copy())

    @property
    def years(self) -> range:
        assert self.first_year is not None
        return range(self.first_year, self.first_year + self.draws.shape[1])

    @property
    def uncertain(self) -> bool:
        return len(self.draws) > 1

    def over(self, years: range) -> Float[np.ndarray, "draw year"]:
        return self.draws[:, years.start - self.years.start : years.stop - self.years.start]

    def interval(self, coverage: float) -> Interval:
        result = weighted.interval(self.draws, coverage, self.weights)
        if self.point is not None:
            result[0] = self.point
        if not self.uncertain:
            result[1:] = np.nan
        return result


Distributions = dict[tuple[str, ...], Distribution]
"""By kind and name, as in `("series", "ssb")`."""


def of_kind(distributions: Distributions, *kind: str) -> dict[str, Distribution]:
    return {
        key[-1]: distribution for key, distribution in distributions.items() if key[:-1] == kind
    }


def intervals_of(distributions: Distributions, kind: str, coverage: float) -> dict[str, Interval]:
    named = of_kind(distributions, kind)
    return {name: distribution.interval(coverage) for name, distribution in named.items()}


def common_years(spans: list[range]) -> range:
    return range(max(span.start for span in spans), min(span.stop for span in spans))
