"""The result tables as the page shows them: few columns, under headings in the field's words."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...results.columns import where
from ..selection import ENSEMBLE, Selection, side_by_side
from ..tables.catch_advice import advice_table, assumptions_table, fleets_table
from ..tables.estimates import probability_names
from ..text.advice import heaviest_advised, shown_scenarios
from ..text.summary import option_name, verdict_of
from ..text.units import unit_of
from ..text.words import (
    basis_name,
    check_name,
    heading,
    lowered,
    quantity_name,
    targets,
    weighting_name,
)
from .markup import cell_text, folded, grid

_ADVICE_TABLES = {
    advice_table: "Catch scenarios. Values are medians. F and percentages have two significant "
    "figures, or three where the first is 1.",
    assumptions_table: "What the catch scenarios assume.",
    fleets_table: "The advised catch by fleet, if the fleets keep their shares of F.",
}
_MOST_OPTIONS = 300


def _worded(
    chosen: Selection, table: str, rows: pd.DataFrame, columns: str, **decimals: int
) -> pd.DataFrame:
    """These columns of a result table under their headings, with the names in them as words."""
    rows = rows.loc[:, columns.split()]
    words = {
        "quantity": lambda name: quantity_name(name, chosen.basis),
        "basis": basis_name,
        "run": check_name,
        "check": check_name,
        "weighting": weighting_name,
    }
    words |= {column: fixed(places) for column, places in decimals.items()}
    rows = rows.assign(**{key: rows[key].map(word) for key, word in words.items() if key in rows})
    return chosen.headed(table, rows)


def fixed(places: int) -> Callable[[float], str]:
    return lambda value: "" if pd.isna(value) else f"{round(value, places) + 0.0:.{places}f}"


def management(frame: pd.DataFrame) -> pd.DataFrame:
    """The table of that name, with a median and its 10% and 90% points in one cell."""
    if frame.empty:
        return frame
    statistic = frame.iloc[:, 2]
    values = frame.iloc[:, 3:].map(cell_text)
    median, low, high = (values[statistic == s].to_numpy(object) for s in ("Median", "10%", "90%"))
    spread = np.where(low != high, "\n(" + low + " to " + high + ")", "")
    labels = frame[statistic == "Median"].iloc[:, :2].reset_index(drop=True)
    return side_by_side(labels, dict(zip(values.columns, (median + spread).T, strict=True)))


def reference_points(chosen: Selection) -> pd.DataFrame:
    rows = chosen.rows("reference_points")
    rows = rows.loc[rows["year"].isna()]
    rows = rows.assign(share_defined=rows["share_defined"].where(rows["share_defined"] < 1))
    shown = _worded(
        chosen, "reference_points", rows, "scenario quantity estimate se lower upper share_defined"
    )
    return shown.assign(Quantity=chosen.labels(rows["quantity"]))


def residuals(chosen: Selection) -> str:
    tests = "rmse shapiro_p runs_p autocorrelation coverage predictive_p"
    decimals = dict.fromkeys(tests.split(), 2) | {"shapiro_p": 3, "runs_p": 3}
    rows = _worded(
        chosen, "residuals", chosen.rows("residuals"), f"scenario index age n {tests}", **decimals
    )
    return folded(rows, "Tests of the residuals. A small p speaks against the model.")


def mohn(chosen: Selection) -> str:
    columns = "scenario quantity rho n_peels n_failed null_lower null_upper p_value"
    rows = _worded(chosen, "mohn", chosen.rows("mohn"), columns, rho=2, null_lower=2, null_upper=2)
    return grid(rows, "Mohn's rho: the mean relative difference of the peels from the full fit.")


def hindcast(chosen: Selection) -> str:
    columns = "scenario index horizon n mase bias forecast_rho"
    rows = _worded(
        chosen, "hindcast", chosen.rows("hindcast"), columns, mase=2, bias=2, forecast_rho=2
    )
    return folded(rows, "Forecast skill. MASE under 1 beats the last observation.")


def simulation_tests(chosen: Selection) -> str:
    keys = ["scenario", "run", "simulated_from", "quantity"]
    last = chosen.rows("self_test").groupby(keys, sort=False).tail(1)
    points = last["quantity"].isin(list(set(chosen.results.reference_points["quantity"])))
    last = last.loc[last["year"].notna() | points]
    scores = "median_bias mean_bias rmse coverage"
    columns = f"{' '.join(keys)} year n n_failed {scores} comparable"
    rows = _worded(chosen, "self_test", last, columns, **dict.fromkeys(scores.split(), 2))
    return folded(rows, "Simulation tests, in the last year. Errors are shares of the truth.")


def chains(chosen: Selection) -> str:
    sampled = chosen.rows("fits", run="base").dropna(subset="r_hat")
    columns = "scenario r_hat ess_bulk ess_tail divergences draws stationary dic"
    rows = _worded(
        chosen, "fits", sampled, columns, r_hat=3, ess_bulk=0, ess_tail=0, stationary=2, dic=1
    )
    return grid(rows, "The chains. R-hat and effective draws are those of the worst parameter.")


def checks(chosen: Selection) -> str:
    rows = chosen.rows("checks")
    rows = rows.assign(verdict=list(map(verdict_of, rows["verdict"], rows["detail"])))
    counts = pd.crosstab(rows["check"], rows["verdict"]).reindex(rows["check"].unique())
    counts = counts[[name for name in ("pass", "warn", "fail", "not tested") if name in counts]]
    counts = counts.rename(index=check_name).reset_index().rename(columns=heading)
    doubts = pd.concat([where(rows, verdict=kind) for kind in ("fail", "warn", "not tested")])
    return grid(counts, "How many scenarios have each verdict.") + grid(
        _worded(chosen, "checks", doubts, "scenario check verdict detail"), "What did not pass."
    )


def weightings(chosen: Selection) -> str:
    numbers = "b_over_bmsy f_over_fmsy p_overfished p_overfishing p_green p_red"
    columns = f"weighting used effective_models year {numbers}"
    decimals = dict.fromkeys(numbers.split(), 2) | {"effective_models": 1}
    rows = _worded(chosen, "weightings", chosen.results.weightings, columns, **decimals)
    return grid(rows, "Status under each valid weighting.") if len(rows) > 1 else ""


def catch_advice(chosen: Selection) -> str:
    """The tables of single scenarios are folded, where the ensemble has its own."""
    results = chosen.results
    shown = shown_scenarios(results)
    parts = []
    for name in shown:
        whose = "The ensemble" if name == ENSEMBLE else name
        for make, caption in _ADVICE_TABLES.items():
            parts.append(grid(make(results, name), f"{whose}: {lowered(caption)}", _MOST_OPTIONS))
    singles = heaviest_advised(results)
    if shown == [ENSEMBLE] and len(singles) > 1:
        tables = {name: advice_table(results, name) for name in singles}
        frame = pd.concat(tables, names=["Scenario"]).reset_index(0).reset_index(drop=True)
        parts.append(folded(frame.fillna(""), "The catch scenarios of single scenarios.", opened=0))
    return "".join(parts)


def kobe_matrix(chosen: Selection) -> str:
    rows = where(chosen.results.kobe_matrix, scenario=ENSEMBLE)
    b, f = targets(chosen.basis or "msy")
    events = {
        "green": "the green quadrant",
        "not_overfished": f"B at or above {b}",
        "not_overfishing": f"F at or below {f}",
    }
    labels = {
        "probability": rows["probability"].map(events.get),
        "option": rows["option"].map(option_name),
    }
    years = {year: rows[year].map(fixed(2)) for year in rows.columns[3:]}
    shown = chosen.headed("kobe_matrix", pd.DataFrame(labels)).assign(**years)
    return grid(shown, "The Kobe II strategy matrix of the ensemble.", 160)


def catch_limits(chosen: Selection) -> str:
    rows = where(chosen.results.catch_limits, scenario=ENSEMBLE)
    unit = unit_of(chosen.results.manifest, "catch")
    names = probability_names(chosen.basis) | {"p_not_green": "P(not green)"}
    cells = {
        "event": rows["event"].map(lambda event: names.get(f"p_{event}") or heading(event)),
        "year": rows["year"],
        "risk": rows["risk"].map(lambda risk: f"{100 * risk:g}%"),
        "catch": rows["catch"].map(lambda catch: unit.amount(catch) or "none"),
    }
    shown = chosen.headed("catch_limits", pd.DataFrame(cells))
    return grid(shown, "The largest constant catch within each risk.")


def last_risk(frame: pd.DataFrame) -> pd.DataFrame:
    """The last year of `risk_by_scenario`."""
    if frame.empty:
        return frame
    last = frame.groupby(["Scenario", "Option"], sort=False).tail(1)
    return last.assign(**{name: last[name].map(fixed(2)) for name in last if name[:2] == "P("})
