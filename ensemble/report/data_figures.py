"""Figures of the data."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .canvas import Kind, finish, name_ticks, panels, shorten
from .view import COLOURS, View, line, nth_style, split

MOST_ROWS = 40
_MOST_LINES = 3 * len(COLOURS)


def is_catch(label: str) -> bool:
    return label == "catch" or label.startswith("catch of ")


def data(view: View) -> Figure | None:
    parts = split(view.rows("observations"), "index")
    series = {name: _yearly_mean(own["year"], own["observed"]) for name, own in parts.items()}
    known = [view.base[key] for name in view.scenarios if (key := (name, "catch")) in view.base]
    if known and not any(map(is_catch, series)):
        columns = (np.hstack([own[column] for own in known]) for column in ("year", "estimate"))
        series = {"catch": _yearly_mean(*columns), **series}
    if not series:
        return None
    series = dict(list(series.items())[:MOST_ROWS])
    figure, (axis,) = panels(1, 1, {}, height=0.36 * len(series) + 0.2, left=2.2)
    for row, (years, values) in enumerate(series.values()):
        sizes = 4 + 90 * values / (values.max() or 1)
        axis.scatter(years, [row] * len(years), sizes, COLOURS[0], alpha=0.7, linewidths=0)
    name_ticks(axis.yaxis, [shorten(name, 28) for name in series])
    axis.set_ylim(len(series) - 0.4, -0.6)
    finish(axis, "", "", from_zero=False)
    return figure


def input_indices(view: View) -> Figure | None:
    """Each index as the first scenario that has it reads it."""
    settings, found = view.results.manifest["scenarios"], {}
    for (scenario, index, _), own in split(
        view.rows("observations"), "scenario", "index", "age"
    ).items():
        if index in settings[scenario]["settings"].get("indices", {}):
            scaled = own["year"], own["observed"] / own["observed"].mean()
            found.setdefault(index, {}).setdefault(scenario, []).append(scaled)
    if not found:
        return None
    curves = {}
    for index, by_scenario in list(found.items())[:_MOST_LINES]:
        ages = next(iter(by_scenario.values()))
        curves[index + " (mean of its ages)" * (len(ages) > 1)] = _yearly_mean(*np.hstack(ages))
    styles = [nth_style(i) | {"marker": "o", "markersize": 3} for i in range(len(curves))]
    key = {name: line(**style) for name, style in zip(curves, styles, strict=True)}
    figure, (axis,) = panels(1, 1, key, height=2.8)
    for (name, (years, values)), style in zip(curves.items(), styles, strict=True):
        gaps = np.flatnonzero(np.diff(years) > 1) + 1
        broken = (np.insert(x, gaps, np.nan) for x in (years, values))
        axis.plot(*broken, linewidth=1.1, label=name, **style)
    finish(axis, "", "Index / its mean")
    return figure


def catch_by_fleet(view: View) -> Figure | None:
    """Of the first scenario that has fleets."""
    rows = view.rows("catches")
    if rows.empty:
        return None
    scenario, quantity = rows["scenario"].iloc[0], rows["quantity"].iloc[0]
    fleets = split(rows[rows["scenario"] == scenario], "fleet")
    colours = [*COLOURS, "0.3", "#F0E442", "0.7"]
    fills: dict[str, Any] = {
        name: {"facecolor": colours[i % 9], "hatch": ("", "///", "...")[i // 9 % 3]}
        for i, name in enumerate(fleets)
    }
    figure, (axis,) = panels(1, 1, {name: Patch(**fill) for name, fill in fills.items()}, 2.8)
    first = int(rows["year"].min())
    total = np.zeros(int(rows["year"].max()) + 1 - first)
    for name, own in fleets.items():
        at = own["year"].astype(int) - first
        x = own["year"][:, None] + [-0.4, 0.4, 0.4, -0.4]
        y = total[at, None] + own["value"][:, None] * [0, 0, 1, 1]
        bars = list(np.stack([x, y], 2))
        axis.add_collection(PolyCollection(bars, linewidth=0, label=name, **fills[name]))
        total[at] += own["value"]
    axis.autoscale_view()
    finish(axis, "", view.label("catch" if quantity == "catch" else "numbers", "Catch"))
    return figure


def _yearly_mean(years: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, position = np.unique(years, return_inverse=True)
    return distinct, np.bincount(position, values) / np.bincount(position)


FIGURES = {
    "data": Kind(data, "The years of each series. Area follows the value within a series.", "data"),
    "catch_by_fleet": Kind(catch_by_fleet, "The reported catch of each fleet or member.", "data"),
    "input_indices": Kind(input_indices, "The indices together, each over its own mean.", "data"),
}
