"""The settings and the data that differ between runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...results.columns import where
from ..selection import ENSEMBLE, side_by_side
from ..tables.settings import Key, flat, stated_keys
from ..text.units import significant
from ..text.words import listed, setting_name, setting_text

if TYPE_CHECKING:
    from ...results.results import Results

Runs = Mapping[str, "Results"]

_MOST_VALUES = 6
_SAME = 1e-6  # as a share; draws of a catch have single precision


def settings(runs: Runs) -> pd.DataFrame:
    """A key that some run lacks counts only if a study sets it, for releases add defaults."""
    by_run = {run: _settings(results.manifest) for run, results in runs.items()}
    stated = {key for results in runs.values() for key in stated_keys(results.manifest["study"])}
    keys = []
    for key in dict.fromkeys(key for values in by_run.values() for key in values):
        first, *others = [values[key] for values in by_run.values() if key in values]
        lacking = len(others) + 1 < len(by_run) and (key in stated or key[0] == "grid")
        if lacking or any(_differ(first, other) for other in others):
            keys.append(key)
    labels = {"Setting": [setting_name(key) for key in keys], "Key": [".".join(k) for k in keys]}
    return side_by_side(
        pd.DataFrame(labels),
        {
            run: [_described(values.get(key, {}), runs[run].manifest["scenarios"]) for key in keys]
            for run, values in by_run.items()
        },
    )


def _settings(manifest: Mapping[str, Any]) -> dict[Key, dict[str, str]]:
    """Each setting's value by scenario. One of the whole study is under no name."""
    whole = {key: manifest[key] for key in ("ensemble", "units")}
    whole["grid"] = {
        axis: sorted(entry) for axis, entry in manifest["study"].get("grid", {}).items()
    }
    whole |= {"scenarios": len(manifest["scenarios"]), "release": manifest["versions"]["shoal"]}
    by_key = {key: {"": setting_text(value)} for key, value in flat(whole).items()}
    for name, scenario in manifest["scenarios"].items():
        indices = scenario["settings"]["indices"]
        used = sorted(index for index, entry in indices.items() if entry["use"])
        for key, value in ({("indices_used",): used} | flat(scenario["settings"])).items():
            by_key.setdefault(key, {})[name] = setting_text(value)
    return by_key


def _differ(first: Mapping[str, str], second: Mapping[str, str]) -> bool:
    moved = any(second.get(name, value) != value for name, value in first.items())
    return moved or set(first.values()) != set(second.values())


def _described(values: Mapping[str, str], scenarios: Mapping[str, Any]) -> str:
    """Each value, with the levels of the axis that decides it, or else with its scenarios."""
    if len(set(values.values())) < 2:
        return next(iter(values.values()), "") or "not set"
    places = values
    for axis in scenarios[next(iter(values))]["levels"]:
        pairs = dict.fromkeys((scenarios[name]["levels"][axis], v) for name, v in values.items())
        by_level = dict(list(pairs))
        if len(by_level) == len(pairs):
            places = by_level
            break
    users: dict[str, list[str]] = {}
    for place, value in places.items():
        users.setdefault(value, []).append(place)
    parts = [f"{value} in {listed(names, 2)}" for value, names in users.items()]
    if len(parts) > _MOST_VALUES:
        parts[_MOST_VALUES:] = [f"and {len(parts) - _MOST_VALUES} more values"]
    return "; ".join(parts)


def files(runs: Runs) -> pd.DataFrame:
    """The input files that are not the same in all runs, by the start of their SHA-256."""
    hashes = {run: results.manifest["input_hashes"] for run, results in runs.items()}
    every = dict.fromkeys(path for digests in hashes.values() for path in digests)
    paths = [path for path in every if len({digests.get(path) for digests in hashes.values()}) > 1]
    return side_by_side(
        pd.DataFrame({"File": paths}),
        {
            run: [digests.get(path, "not used")[:12] for path in paths]
            for run, digests in hashes.items()
        },
    )


def data(runs: Runs) -> pd.DataFrame:
    """How each run's indices and catches, as they were fitted, differ from the first run's."""
    (_, first), *others = runs.items()
    rows = []
    for run, results in others:
        by_fleet = len(first.catches) > 0 and len(results.catches) > 0
        old, new = (_observed(side, by_fleet) for side in (first, results))
        both = old.add_suffix("_old").join(new, how="outer")
        for series, cells in both.groupby(level="series", sort=False):
            row = _changes(cells.reset_index())
            if row:
                rows.append({"Run": run, "Series": series, **row})
    columns = ["Years added", "Years dropped", "Years revised", "Largest revision"]
    return pd.DataFrame(rows, columns=["Run", "Series", *columns])


def _observed(results: "Results", by_fleet: bool) -> pd.DataFrame:
    """The least and greatest value of each cell, since scenarios may have different data."""
    seen = results.observations.rename(columns={"index": "series", "observed": "value"})
    if by_fleet:
        catch = results.catches
        kind = catch["quantity"].map(
            lambda name: "catch in numbers" if name == "catch_numbers" else "total catch"
        )
        catch = catch.assign(series=(kind + ", " + catch["fleet"]).str.removesuffix(", "))
    else:  # format 1 has the reported catch only where a model takes it as exact
        catch = where(results.series, run="base", quantity="catch")
        catch = catch[(catch["scenario"] != ENSEMBLE) & (catch["se"] <= _SAME * catch["estimate"])]
        catch = catch.assign(series="total catch", value=catch["estimate"])
    parts = [seen.assign(age=seen["age"].fillna(-1)), catch.assign(age=-1)]
    cells = pd.concat([part[["series", "age", "year", "value"]] for part in parts])
    cells = cells.dropna().astype({"age": int, "year": int, "value": float})
    values = cells.groupby(["series", "age", "year"])["value"]
    return pd.DataFrame({"min": values.min(), "max": values.max()})


def _changes(cells: pd.DataFrame) -> dict[str, str]:
    old = cells[["min_old", "max_old"]].to_numpy()
    new = cells[["min", "max"]].to_numpy()
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(np.abs(new / old - 1), nan=0.0, posinf=np.inf)
    revised = shares.max(1) > _SAME
    masks = {"added": np.isnan(old[:, 0]), "dropped": np.isnan(new[:, 0]), "revised": revised}
    if not any(mask.any() for mask in masks.values()):
        return {}
    spans = {
        f"Years {word}": _spans(cells["year"].to_numpy()[mask]) for word, mask in masks.items()
    }
    row, end = np.unravel_index(shares.argmax(), shares.shape)
    year = cells["year"].iloc[row]
    age = cells["age"].iloc[row]
    place = f"{year}, age {age}" if age >= 0 else str(year)
    change = f"{significant(old[row, end], 6)} to {significant(new[row, end], 6)} ({place})"
    return spans | {"Largest revision": change if revised.any() else ""}


def _spans(years: np.ndarray) -> str:
    """Such as "2001-2003, 2010"."""
    known = np.unique(years)
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if known.size else []
    return ", ".join("-".join(map(str, dict.fromkeys([run[0], run[-1]]))) for run in runs)
