"""The rows of an evaluation's tables."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...kernels.laplace.status import Status
from ...scenarios.schema.evaluation import Evaluation
from ..rows import Block
from .simulation import Paths
from .statistics import Samples, below_limit, quadrants, resampled, statistics, summary

_COMPARED = ("risk_1", "risk_2", "risk_3", "p_green", "catch", "b_over_bmsy", "f_over_fmsy", "aav")
_IN_A_LOOP = {Status.NONE: "", Status.CONVERGED: "decided"}
_STATUSES = np.array([_IN_A_LOOP.get(status, status.label) for status in Status], object)
_KEPT = "stock f catch reported_catch tac advice perceived_stock assessed_stock assessed_f"

Performance = dict[str, dict[str, Samples]]
"""By period and statistic."""


@dataclass(frozen=True)
class EvaluationTables:
    table: Evaluation
    years: np.ndarray  # of the steps
    interval: float

    def performance(self, paths: Paths, periods: list[str] | None = None) -> Performance:
        table = self.table
        counts = resampled(len(paths["stock"]))
        before = float(np.atleast_1d(table.first_tac)[0])
        shift = table.management_lag
        return {
            name: statistics(paths, slice(first - 1 + shift, last + shift), before, counts)
            for name, (first, last) in table.every_period.items()
            if name in (periods or [name])
        }

    def by_year(self, paths: Paths, pooled: Mapping[str, bool]) -> Iterator[Block]:
        """Medians with intervals, and shares with errors. `pooled` may rule out a quantity."""
        tails = [(1 - self.interval) / 2, 0.5, (1 + self.interval) / 2]
        count = len(paths["stock"])
        quantities = {name: paths[name] for name in ("stock", "f", "catch", "tac")}
        for name, values in (quantities | _ratios(paths)).items():
            if pooled.get(name, True):
                lower, median, upper = np.quantile(values, tails, axis=0)
                limits = {"lower": lower, "upper": upper}
                yield {"quantity": name, "year": self.years, "estimate": median, **limits}
        for name, inside in {"p_below_b_lim": below_limit(paths), **quadrants(paths)}.items():
            se = np.sqrt(inside.var(0) / count)
            yield {"quantity": name, "year": self.years, "estimate": inside.mean(0), "se": se}

    def every_path(self, paths: Paths) -> Block:
        count, n_steps = paths["stock"].shape
        assessed = np.isfinite(paths["assessed_stock"])
        with np.errstate(all="ignore"):
            error = paths["assessed_stock"] / paths["true_stock"] - 1
        columns = {name: paths[name] for name in [*_KEPT.split(), "constrained", "capped"]} | {
            **_ratios(paths),
            "stock_error": np.where(paths["alike"][:, None], error, np.nan),
            "assessed_year": np.where(assessed, self.years - paths["lag"][:, None], np.nan),
            "status": _STATUSES[paths["status"].astype(int)],
        }
        return {
            "replicate": np.arange(1, count + 1).repeat(n_steps),
            "scenario": paths["scenario"].repeat(n_steps),
            "year": np.tile(self.years, count),
            **{name: values.ravel() for name, values in columns.items()},
        }


def performance_rows(performance: Performance) -> Iterator[Block]:
    for period, by_statistic in performance.items():
        summaries = [summary(samples) for samples in by_statistic.values()]
        yield {
            "period": period,
            "statistic": list(by_statistic),
            "estimate": [row["estimate"] for row in summaries],
            "se": [row["se"] for row in summaries],
        }


def difference_rows(performances: Mapping[str, Performance]) -> Iterator[Block]:
    """Each pair meets the same random numbers, so a difference is more precise than its parts."""
    for (other, second), (name, first) in itertools.combinations(performances.items(), 2):
        gaps = {p: {key: first[p][key] - second[p][key] for key in _COMPARED} for p in first}
        yield from ({"procedure": name, "minus": other} | row for row in performance_rows(gaps))


def _ratios(paths: Paths) -> Paths:
    with np.errstate(all="ignore"):
        return {
            "b_over_bmsy": paths["stock"] / paths["b_msy"][:, None],
            "f_over_fmsy": paths["f"] / paths["f_msy"][:, None],
        }
