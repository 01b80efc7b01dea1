"""The columns of every result table. docs/results.md says what they mean."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..rows import VALUES, Block
from . import advice_columns as advice
from . import evaluation_columns as evaluation

_VALUES = " ".join(VALUES)
_COLUMNS = {
    "fits": "scenario run replicate status objective n_parameters aic max_gradient label aicc "
    "n_observations evaluations attempts r_hat ess_bulk ess_tail divergences draws stationary "
    "objective_se dic message at_limit",
    "series": f"scenario run replicate quantity year {_VALUES} basis",
    "parameters": f"scenario run replicate parameter {_VALUES}",
    "states": f"scenario quantity age year {_VALUES}",
    "state_predictions": "scenario quantity age year estimate predicted lower upper",
    "catches": "scenario fleet quantity year value",
    "weights": "scenario weight status group weight_se reason",
    "weightings": "weighting used effective_models year b_over_bmsy f_over_fmsy "
    f"{advice.KOBE} basis",
    "variance": "quantity year source variance share",
    **advice.TABLES,
    **evaluation.TABLES,
    "stock_recruit": "scenario kind year ssb recruitment",
    "priors": "scenario parameter value density",
    "mohn": "scenario quantity rho n_peels n_failed null_lower null_upper p_value",
    "hindcast": "scenario index horizon mase n bias forecast_rho",
    "forecasts": "scenario index age peel horizon year observed predicted naive",
    "hindcast_series": "scenario peel horizon quantity year estimate",
    "observations": "scenario index age year observed expected lower upper residual standardised "
    "one_step one_step_sd abundance q power",
    "residuals": "scenario index age n rmse shapiro_p runs_p autocorrelation coverage predictive_p "
    "n_independent",
    "compositions": "scenario index year age observed expected sample_size pearson one_step",
    "mean_ages": "scenario index year observed expected lower upper standardised",
    "sample_sizes": "scenario index n sample_size sample_size_scale francis_multiplier",
    "process_residuals": "scenario process year residual",
    "profile": "scenario parameter value replicate status component objective change",
    "self_test": "scenario run simulated_from simulated quantity year n n_failed median_bias "
    "mean_bias rmse coverage comparable",
    "tuning": "scenario setting value rho n_peels n_failed chosen",
    "checks": "scenario check verdict value detail",
}
COLUMNS = {name: columns.split() for name, columns in _COLUMNS.items()}
ALWAYS_WRITTEN = ("fits", "series", "parameters", "weights", "mohn", "risk")

_TEXT = (
    "scenario run status label message quantity parameter group reason weighting source "
    "kind index process component simulated_from simulated setting check "
    "verdict detail at_limit fleet"
)
_WHOLE = (
    "replicate year age peel horizon n n_peels n_failed n_parameters "
    "n_observations evaluations attempts divergences draws n_independent"
)
TEXT = set(f"{_TEXT} {advice.TEXT} {evaluation.TEXT}".split())
WHOLE = set(f"{_WHOLE} {advice.WHOLE} {evaluation.WHOLE}".split())
FLAGS = {"used", "chosen", "comparable", *advice.FLAGS.split(), *evaluation.FLAGS.split()}


def table(name: str, blocks: Iterable[Block] = ()) -> pd.DataFrame:
    blocks = list(blocks)
    sizes = [max(map(_length, block.values())) for block in blocks]
    sizes = [1 if size < 0 else size for size in sizes]
    columns = {}
    for column in dict.fromkeys([*COLUMNS[name], *(key for block in blocks for key in block)]):
        blank, kind = ("", object) if column in TEXT else (np.nan, float)
        parts = [block.get(column, blank) for block in blocks]
        if all(_length(part) < 0 for part in parts):
            columns[column] = np.repeat(np.array(parts, kind), np.array(sizes, int))
        else:
            filled = (np.full(n, part, kind) for part, n in zip(parts, sizes, strict=True))
            columns[column] = np.concatenate(list(filled))
    return typed(pd.DataFrame(columns, copy=False))


def typed(frame: Any) -> pd.DataFrame:
    """Blank text is empty, and an option that is a catch fraction is a number."""
    for column in frame.columns:
        values = frame[column]
        if column in TEXT:
            frame[column] = values.fillna("").astype(str)
        elif column in WHOLE:
            frame[column] = values.astype("Int64" if values.isna().any() else "int64")
        else:
            frame[column] = values.astype(bool if column in FLAGS else float)
    if "option" in frame and len(frame):
        numbers: Any = pd.to_numeric(frame["option"], errors="coerce")
        mixed = numbers.astype(object).where(numbers.notna(), frame["option"].astype(object))
        frame["option"] = mixed if numbers.isna().any() else numbers
    return frame


def _length(value: Any) -> int:
    """-1 for a single value."""
    several = isinstance(value, list | range) or (isinstance(value, np.ndarray) and value.ndim)
    return len(value) if several else -1


def where(frame: Any, **wanted: Any) -> Any:
    """The rows that have these values, or one of them where a list is given."""
    for column, value in wanted.items():
        frame = frame[frame[column].isin(value if isinstance(value, list) else [value])]
    return frame
