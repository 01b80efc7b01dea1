"""Every table of the report by name, with numbers as numbers and headings in the field's words."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ...results.columns import where
from ..selection import Selection, with_ensemble
from ..text.words import SHORTFALL_COUNTS
from . import catch_advice, estimates, settings

if TYPE_CHECKING:
    from ...results.results import Results


class ReportTable(NamedTuple):
    make: Callable[[Selection], pd.DataFrame]  # empty where the results have nothing to show
    caption: str


TABLES = {
    "parameters": ReportTable(
        estimates.parameters,
        "Parameters. The estimate is the optimum, or the median if sampled or pooled. The mean, "
        "median, 10% and 90% points are of the draws. The CV is the sd over the mean if sampled "
        "or pooled, and else the standard error over the estimate.",
    ),
    "management": ReportTable(
        estimates.management,
        "Management quantities, from the draws. B and F are each model's own measures of the stock "
        "and of fishing. A catch at age is here as fitted, not as reported.",
    ),
    "stock_by_year": ReportTable(
        estimates.stock_by_year,
        "The stock and fishing by year. A CV is the standard error over the estimate.",
    ),
    "stock_history": ReportTable(
        estimates.stock_history, "The stock over all years, and the last year's against that."
    ),
    "reference_points_by_year": ReportTable(
        estimates.reference_points_by_year,
        "Reference points and status with each year's own biology and selectivity.",
    ),
    "catch_scenarios": ReportTable(catch_advice.numbers, "Catch scenarios: medians, not rounded."),
    "eqsim_curves": ReportTable(
        estimates.eqsim_curves,
        "EqSim's stock-recruit curves, fitted to all pairs, and the share of resamples that each "
        "wins. A tie is a line through the origin, which is cut at the highest SSB.",
    ),
    "assumptions": ReportTable(
        settings.assumptions,
        "What each scenario assumes: all that differs, and what the study sets for all of them.",
    ),
    "priors": ReportTable(settings.priors, "The priors."),
    "indices": ReportTable(
        settings.indices,
        "Each index's power, and the sd of its logarithm beyond any known CV. A power differs from "
        "1 if its interval leaves 1 out.",
    ),
    "risk_by_scenario": ReportTable(
        estimates.risk_by_scenario,
        f"The projected risk of each option, in each scenario. {SHORTFALL_COUNTS}",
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
    unknown = [scenario for scenario in scenarios or () if scenario not in known]
    if unknown:
        raise KeyError(f"No scenario is named {unknown[0]!r}. See `Results.weights`.")
    names = list(dict.fromkeys(scenarios or every_scenario(results)))
    frame = TABLES[name].make(Selection(results, names, years))
    if frame.empty:
        raise KeyError(f"These results have nothing for the table {name!r}.")
    return frame


def every_scenario(results: "Results") -> list[str]:
    return with_ensemble(results, list(results.weights["scenario"]))
