"""Every table of the report by name, with numbers as numbers and headings in the field's words."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ..results.columns import where
from . import catch_advice, eqsim_tables
from . import estimate_tables as estimates
from . import setting_tables as settings
from .selection import Selection, with_ensemble

if TYPE_CHECKING:
    from ..results.results import Results


class Kind(NamedTuple):
    make: Callable[[Selection], pd.DataFrame]  # empty where the results have nothing to show
    caption: str


TABLES = {
    "parameters": Kind(
        estimates.parameters,
        "Parameters. The estimate is the optimum, or the median if sampled or pooled. The mean, "
        "median, 10% and 90% points are of the draws.",
    ),
    "management": Kind(
        estimates.management,
        "Management quantities, from the draws. B and F are each model's own measures of the stock "
        "and of fishing. A catch at age is here as fitted, not as reported.",
    ),
    "stock_by_year": Kind(
        estimates.stock_by_year,
        "The stock and fishing by year. A CV is the standard error over the estimate.",
    ),
    "stock_history": Kind(
        estimates.stock_history, "The stock over all years, and the last year's against that."
    ),
    "reference_points_by_year": Kind(
        estimates.reference_points_by_year,
        "Reference points and status with each year's own biology and selectivity.",
    ),
    "catch_scenarios": Kind(catch_advice.numbers, "Catch scenarios: medians, not rounded."),
    "eqsim_curves": Kind(eqsim_tables.curves, eqsim_tables.CAPTION),
    "assumptions": Kind(
        settings.assumptions,
        "What each scenario assumes: all that differs, and what the study sets for all of them.",
    ),
    "priors": Kind(settings.priors, "The priors."),
    "indices": Kind(
        settings.indices,
        "Each index's power, and the sd of its logarithm beyond any known CV. A power differs from "
        "1 if its interval leaves 1 out.",
    ),
    "risk_by_scenario": Kind(
        estimates.risk_by_scenario, "The projected risk of each option, in each scenario."
    ),
}


def table(
    results: "Results",
    name: str,
    scenarios: Sequence[str] | None = None,
    years: Sequence[int] | None = None,
) -> pd.DataFrame:
    if name not in TABLES:
        raise KeyError(f"There is no table {name!r}. Use one of: {', '.join(TABLES)}.")
    if years is not None and name != "stock_history":
        raise KeyError(f"The table {name!r} takes no years. Only 'stock_history' does.")
    known = {*results.weights["scenario"], *where(results.series, run="base")["scenario"]}
    if unknown := [one for one in scenarios or () if one not in known]:
        raise KeyError(f"No scenario is named {unknown[0]!r}. See `Results.weights`.")
    names = list(dict.fromkeys(scenarios or every_scenario(results)))
    if (frame := TABLES[name].make(Selection(results, names, years))).empty:
        raise KeyError(f"These results have nothing for the table {name!r}.")
    return frame


def every_scenario(results: "Results") -> list[str]:
    return with_ensemble(results, list(results.weights["scenario"]))
