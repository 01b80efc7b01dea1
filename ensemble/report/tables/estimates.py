"""Tables of what was estimated. Each is empty where the results have nothing for it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...results.catalogue import SPECS
from ...results.catalogue.spec import KOBE
from ...results.columns import where
from ...results.draw_statistics import parameter_statistics
from ..selection import ENSEMBLE, Selection, side_by_side
from ..text.summary import option_name
from ..text.words import CURVES, basis_name, quantity_name, targets

_YEARLY = ("ssb", "biomass", "recruitment", "fbar", "harvest_rate", "b_over_bmsy", "f_over_fmsy")
_STATISTICS = {name: SPECS["summary"].heading(name) for name in ("mean", "median", "q10", "q90")}

_EQSIM_COLUMNS = ["scenario", "curve", "weight", "a", "b", "sd", "rho", "log_likelihood"]


def parameters(chosen: Selection) -> pd.DataFrame:
    rows = chosen.rows("parameters", run="base")
    draws = chosen.results.draws
    places = {name: i for i, name in enumerate(draws.indexes.get("scenario", ()))}
    of_draws = {name: parameter_statistics(draws, name) for name in rows["parameter"].unique()}
    keys = list(zip(rows["parameter"], rows["scenario"], rows["se"].notna(), strict=True))
    mean, median, q10, q90 = (
        np.array(
            [of_draws[n][key][places[s]] if of_draws[n] and ok else np.nan for n, s, ok in keys]
        )
        for key in _STATISTICS
    )
    # A posterior's or a mixture's estimate is its median already, and its CV is about its mean.
    drawn = rows["scenario"].isin(_without_optimum(chosen))
    with np.errstate(all="ignore"):
        cv = rows["se"] / np.abs(np.where(drawn, mean, rows["estimate"]))
    lower, upper = chosen.limits
    return pd.DataFrame(
        {
            "Scenario": rows["scenario"],
            "Parameter": chosen.labels(rows["parameter"]),
            "Estimate": rows["estimate"],
            "Mean": mean,
            "Median": np.where(drawn, rows["estimate"], median),
            "CV": cv,
            lower: rows["lower"],
            "10%": q10,
            "90%": q90,
            upper: rows["upper"],
        }
    )


def _without_optimum(chosen: Selection) -> list[str]:
    known = chosen.results.manifest["scenarios"]
    weights = chosen.results.weights
    sampled = [name for name, scenario in known.items() if scenario["settings"]["method"] == "nuts"]
    used = list(weights["scenario"][weights["weight"] > 0])
    if len(used) > 1 or set(used) <= set(sampled):
        return [*sampled, ENSEMBLE]
    return sampled


def management(chosen: Selection) -> pd.DataFrame:
    cells: dict[tuple[str, str, str], dict[str, float]] = {}
    rows = chosen.rows("summary")
    for row, label in zip(rows.to_dict("records"), chosen.labels(rows["quantity"]), strict=True):
        ends = (
            ()
            if pd.isna(row["last_year"])
            else dict.fromkeys([row["first_year"], row["last_year"]])
        )
        for column, statistic in _STATISTICS.items():
            key = (label, "-".join(map(str, ends)), statistic)
            cells.setdefault(key, {})[row["scenario"]] = row[column]
    rank = {label: i for i, label in enumerate(dict.fromkeys(key[0] for key in cells))}
    keys = sorted(cells, key=lambda key: (not key[1], rank[key[0]]))
    return side_by_side(
        pd.DataFrame(keys, columns=["Quantity", "Years", "Statistic"]),
        {s: [cells[key].get(s, np.nan) for key in keys] for s in rows["scenario"].unique()},
    )


def stock_by_year(chosen: Selection) -> pd.DataFrame:
    rows = where(chosen.series, quantity=list(_YEARLY))
    rows = rows.assign(cv=rows["se"] / rows["estimate"].where(rows["estimate"] > 0))
    return _by_year(chosen, rows, _YEARLY, with_cv=True)


def reference_points_by_year(chosen: Selection) -> pd.DataFrame:
    rows = chosen.rows("reference_points").dropna(subset="year")
    return _by_year(chosen, rows, rows["quantity"].unique(), with_cv=False)


def _by_year(
    chosen: Selection, rows: pd.DataFrame, quantities: Iterable[str], with_cv: bool
) -> pd.DataFrame:
    if rows.empty:
        return pd.DataFrame()
    rank = {name: i for i, name in enumerate(chosen.scenarios)}
    wide = rows.assign(rank=rows["scenario"].map(rank.get)).pivot(
        index=["rank", "year"],
        columns="quantity",
        values=["estimate", "cv"] if with_cv else ["estimate"],
    )
    columns = {
        "Scenario": [chosen.scenarios[i] for i in wide.index.get_level_values("rank")],
        "Year": wide.index.get_level_values("year").to_numpy(int),
    }
    for name in (name for name in quantities if ("estimate", name) in wide):
        columns[chosen.label(name)] = wide["estimate", name].to_numpy()
        if with_cv:
            columns[f"CV of {quantity_name(name, chosen.basis)}"] = wide["cv", name].to_numpy()
    return pd.DataFrame(columns)


def stock_history(chosen: Selection) -> pd.DataFrame:
    stock = where(chosen.series, quantity=["ssb", "biomass"])
    at_age = chosen.rows("states", quantity="numbers")
    totals = at_age.groupby(["scenario", "quantity", "year"], sort=False)[["estimate"]].sum()
    every = pd.concat(
        [part for part in (stock, pd.DataFrame(totals).reset_index()) if len(part)] or [stock]
    )
    known = sorted(set(every["year"]))
    years = [year for year in known if year % 10 == 0] if chosen.years is None else chosen.years
    unknown = [year for year in years if year not in known]
    if unknown:
        raise KeyError(f"These results have no stock in {unknown[0]!r}. See `Results.series`.")
    rows = []
    for _, history in every.groupby(["quantity", "scenario"], sort=False):
        name, scenario = history[["quantity", "scenario"]].iloc[0]
        values = history["estimate"].to_numpy()
        when = history["year"].to_numpy(int)
        last = values[when.argmax()]
        by_year = dict(zip(when, values, strict=True))
        levels = {"Lowest": values.min(), "Median": np.median(values)}
        levels |= {"Highest": values.max(), "Mean": values.mean()}
        rows.append(
            {"Quantity": chosen.label(name), "Scenario": scenario, **levels}
            | {"Year of lowest": when[values.argmin()], "Year of highest": when[values.argmax()]}
            | {str(year): by_year.get(year, np.nan) for year in years}
            | {"Last year": when.max(), "Last": last}
            | {f"Last / {key.lower()}": last / (level or np.nan) for key, level in levels.items()}
        )
    rank = {label: i for i, label in enumerate(dict.fromkeys(row["Quantity"] for row in rows))}
    return pd.DataFrame(sorted(rows, key=lambda row: rank[row["Quantity"]]))


def risk_by_scenario(chosen: Selection) -> pd.DataFrame:
    rows = chosen.rows("risk").loc[:, SPECS["risk"].names]
    rows = rows.assign(option=rows["option"].map(option_name), basis=rows["basis"].map(basis_name))
    return chosen.headed("risk", rows)


def probability_names(basis: str) -> dict[str, str]:
    b, f = targets(basis or "msy")
    return {column.name: column.heading.format(b=b, f=f) for column in KOBE}


def eqsim_curves(chosen: Selection) -> pd.DataFrame:
    rows = chosen.rows("eqsim_curves").loc[:, _EQSIM_COLUMNS]
    rows = rows.assign(curve=rows["curve"].map(CURVES | {"tie": "Tie"}))
    return chosen.headed("eqsim_curves", rows)
