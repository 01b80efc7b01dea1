"""What each index measures: X in `I = q X^power`, from the expected index."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.parameters import Free, Scaled
from ...engine.fit import Fit


def index_columns(
    fit: Fit, mean: Float[np.ndarray, "draw channel year"], drawn: Mapping[str, Any] | None = None
) -> dict[str, Float[np.ndarray, "channel year"]]:
    """`abundance`, `q` and `power`; NaN for a channel that is no index.

    `mean` is the expected log observation at the estimates, or else at draws that have `drawn` as
    their parameters and series. Each column is then the median of the draws.
    """
    assessment, n_years = fit.member.assessment, mean.shape[2]
    columns = {name: np.full(mean.shape[1:], np.nan) for name in ("abundance", "q", "power")}
    rows = np.flatnonzero(~(assessment.is_catch | assessment.is_table | assessment.is_count))
    if any(np.shape(assessment.entries.get(key, 0)) != rows.shape for key in ("q", "power")):
        return columns
    drawn = drawn or _at_estimates(fit)
    for i, row in enumerate(rows):
        q, power = (drawn[key][:, i, None] for key in ("q", "power"))
        walk = f"q_walk.{assessment.channels[row].label}"
        q = drawn[walk][:, :n_years] if walk in drawn else q
        with np.errstate(all="ignore"):
            abundance = np.exp((mean[:, row] - np.log(q)) / power)
        for name, draws in (("abundance", abundance), ("q", q), ("power", power)):
            columns[name][row] = np.median(draws, 0)
    return columns


def _at_estimates(fit: Fit) -> dict[str, Any]:
    assert fit.estimates
    parameters, entries = fit.estimates.parameters, fit.member.assessment.entries

    def value(entry: Any) -> float:
        if isinstance(entry, Scaled):
            return entry.factor * value(entry.free)
        return parameters.get(entry.name, [np.nan])[0] if isinstance(entry, Free) else entry

    found = {key: np.array([[value(entry) for entry in entries[key]]]) for key in ("q", "power")}
    return {name: interval[:1] for name, interval in fit.estimates.series.items()} | found
