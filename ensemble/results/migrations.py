"""What the folders of earlier releases lack, and how they are brought up to date on loading."""

from typing import Any

import numpy as np
import pandas as pd

from .catalogue.spec import TableSpec
from .columns import groups, typed, where

_RECORDED = {"measures", "index_measures", "catch_is_fitted", "bycatch_fleets"}


def required_columns(spec: TableSpec, format_version: int) -> list[str]:
    return [column.name for column in spec.columns if column.since <= format_version]


def migrated_table(spec: TableSpec, frame: pd.DataFrame) -> pd.DataFrame:
    """With the later columns blank. A column that is not declared is kept."""
    if set(spec.names) <= set(frame.columns):
        return frame
    return typed(frame.reindex(columns=list(dict.fromkeys([*spec.names, *frame.columns]))))


def migrated_manifest(
    manifest: dict[str, Any], series: pd.DataFrame, observations: pd.DataFrame
) -> dict[str, Any]:
    """With the facts that earlier releases did not record, worked out from what they did."""
    base_series = where(series, run="base")
    rows_of = base_series.groupby("scenario").indices
    by_age = observations.dropna(subset="age").drop_duplicates(["scenario", "index"])
    indices_by_age = {name: set(rows["index"]) for name, rows in groups(by_age, "scenario")}
    scenarios = {}
    for name, scenario in manifest["scenarios"].items():
        scenario = scenario | {"settings": _migrated_settings(scenario["settings"])}
        settings = scenario["settings"]
        if not scenario.keys() >= _RECORDED:
            rows = base_series.iloc[rows_of.get(name, [])]
            worked_out = {
                "measures": _measures(rows, settings["model"]),
                "index_measures": _index_measures(settings, rows, indices_by_age.get(name, set())),
                "catch_is_fitted": _catch_is_fitted(rows),
                "bycatch_fleets": [],  # the recent catch of those releases is of all fleets
            }
            scenario = worked_out | scenario
        scenarios[name] = scenario
    absent = {"weightings": {}, "recent_catch": None}
    later = {key: blank for key, blank in absent.items() if key not in manifest}
    return manifest | later | {"scenarios": scenarios}


def _migrated_settings(settings: dict[str, Any]) -> dict[str, Any]:
    if settings["model"] == "two_age" and "priors" not in settings["two_age"]:
        return settings | {"two_age": settings["two_age"] | {"priors": "none"}}
    return settings


def _index_measures(
    settings: dict[str, Any], series: pd.DataFrame, indices_by_age: set[str]
) -> dict[str, str]:
    has_ssb = "ssb" in set(series["quantity"])
    measures = {}
    for name, index in settings.get("indices", {}).items():
        usual = "numbers" if name in indices_by_age or "ages" in index else "biomass"
        measures[name] = index.get("measures", usual) if has_ssb else "biomass"
    return measures


def _catch_is_fitted(series: pd.DataFrame) -> bool:
    """Whether one scenario's last catch has an interval."""
    last = where(series, quantity="catch").dropna(subset="estimate").tail(1)
    return any(last["upper"] - last["lower"] > 1e-6 * last["estimate"])


def _measures(series: pd.DataFrame, model: str) -> dict[str, str]:
    """The series behind one scenario's status. Empty if it has none."""
    stocks = ["biomass"] if model == "two_age" else ["ssb", "biomass"]
    stock = _numerator(series, "b_over_bmsy", stocks)
    fishing = _numerator(series, "f_over_fmsy", ["fbar", "harvest_rate", "reference_f"])
    return {"stock": stock, "f": fishing} if stock and fishing else {}


def _numerator(series: pd.DataFrame, ratio: str, candidates: list[str]) -> str | None:
    """The candidate that `ratio` is most nearly a multiple of."""
    ratios = where(series, quantity=ratio)["estimate"].to_numpy()
    spreads = {}
    for name in candidates:
        values = where(series, quantity=name)["estimate"].to_numpy()
        n_years = min(len(values), len(ratios))
        pairs = np.array([values[:n_years], ratios[:n_years]])
        positive = pairs[:, (pairs > 0).all(0)]
        if positive.size:
            spreads[name] = np.log(positive[0] / positive[1]).std()
    return min(spreads, key=spreads.__getitem__, default=None)
