"""Named quantities as draws, and the weighted mixture of them that is the ensemble."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..engine.estimates import of_draws
from ..engine.fit import Fit, Interval

ENSEMBLE = "ensemble"


@dataclass(frozen=True)
class Distribution:
    """Row `i` of all those of a scenario is one joint draw. One row means no uncertainty.

    Distributions are pooled where their `meaning` is the same and is not None.
    """

    draws: Float[np.ndarray, "draw *year"]
    meaning: str | None = ""
    first_year: int | None = None
    point: Any = None  # the maximum-likelihood value

    @classmethod
    def of(
        cls, fit: Fit, rows: Any, meaning: str | None = "", first_year: int | None = None
    ) -> "Distribution":
        """From the values at the point estimate and then at each draw."""
        with np.errstate(over="ignore"):  # single precision is ample for draws of series
            draws = rows[len(rows) > 1 :].astype(np.float32 if rows.ndim > 1 else float)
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
        result = of_draws(self.draws, coverage)
        result[0] = result[0] if self.point is None else self.point
        result[1:] = result[1:] if self.uncertain else np.nan
        return result


Distributions = dict[tuple[str, ...], Distribution]
"""By kind and name, as in `("series", "ssb")`."""


def of_kind(distributions: Distributions, *kind: str) -> dict[str, Distribution]:
    return {key[-1]: one for key, one in distributions.items() if key[:-1] == kind}


def common_years(spans: list[range]) -> range:
    return range(max(span.start for span in spans), min(span.stop for span in spans))


def sources(weights: Mapping[str, float], count: int) -> tuple[list[str], Int[np.ndarray, " draw"]]:
    """The scenarios with weight, and the one behind each draw. Each gets its share, to one draw."""
    names = sorted(name for name, weight in weights.items() if weight)
    shares = np.cumsum([weights[name] for name in names])
    chosen = np.searchsorted(shares / shares[-1], (np.arange(count) + 0.5) / count)
    return names, np.random.default_rng(0).permutation(chosen)


def pool(
    scenarios: Mapping[str, Distributions], weights: Mapping[str, float], count: int
) -> Distributions:
    """The mixture, over the distributions and years that all scenarios with weight have in common.

    Their order plays no part. `count` is the number of draws where none of them has any.
    """
    pooled: Distributions = {}
    used = [scenarios[name] for name in sources(weights, 1)[0]]
    for key, first in used[0].items():
        parts = [one[key] for one in used if key in one]
        if len(parts) < len(used) or any(
            p.meaning is None or p.meaning != first.meaning for p in parts
        ):
            continue
        years = None if first.first_year is None else common_years([part.years for part in parts])
        if years is not None and not years:
            continue
        size = max(len(part.draws) for part in parts)
        size = count if size == 1 and len(parts) > 1 else size
        source = sources(weights, size)[1]
        draws = np.empty((size, len(years)) if years else size, first.draws.dtype)
        for i in np.unique(source):
            own = parts[i].over(years) if years else parts[i].draws
            draws[source == i] = np.broadcast_to(own, draws.shape)[source == i]
        point = first.point if len(parts) == 1 else None  # an ensemble of one is that scenario
        pooled[key] = Distribution(draws, first.meaning, years.start if years else None, point)
    return pooled
