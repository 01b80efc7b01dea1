"""Figures of the data, and of how the base fits meet them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullLocator

from ...results.columns import where
from .canvas import (
    ReportFigure,
    band,
    by_channel,
    cap,
    channel_panels,
    compact,
    finish,
    name_ticks,
    panels,
    shaded,
    shorten,
)
from .view import COLOURS, FigureView, Part, line, nth_style, split

MOST_ROWS = 40
_MOST_LINES = 3 * len(COLOURS)

_OBSERVED = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none"}
_MEASURES = {
    "numbers": ("numbers", "Numbers"),
    "biomass": ("biomass", "Biomass"),
    "ssb": ("ssb", "SSB"),
    "vulnerable_biomass": ("biomass", "Vulnerable biomass"),
}


def is_catch(label: str) -> bool:
    return label == "catch" or label.startswith("catch of ")


def data(view: FigureView) -> Figure | None:
    parts = split(view.rows("observations"), "index")
    series = {name: _yearly_mean(part["year"], part["observed"]) for name, part in parts.items()}
    known = [view.base[name, "catch"] for name in view.scenarios if (name, "catch") in view.base]
    if known and not any(map(is_catch, series)):
        columns = (np.hstack([part[column] for part in known]) for column in ("year", "estimate"))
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


def input_indices(view: FigureView) -> Figure | None:
    """Each index as the first scenario that has it reads it."""
    settings = view.results.manifest["scenarios"]
    by_index = {}
    for (scenario, index, _), part in split(
        view.rows("observations"), "scenario", "index", "age"
    ).items():
        if index in settings[scenario]["settings"].get("indices", {}):
            scaled = part["year"], part["observed"] / part["observed"].mean()
            by_index.setdefault(index, {}).setdefault(scenario, []).append(scaled)
    if not by_index:
        return None
    curves = {}
    for index, by_scenario in list(by_index.items())[:_MOST_LINES]:
        ages = next(iter(by_scenario.values()))
        label = f"{index} (mean of its ages)" if len(ages) > 1 else index
        curves[label] = _yearly_mean(*np.hstack(ages))
    styles = [nth_style(i) | {"marker": "o", "markersize": 3} for i in range(len(curves))]
    key = {name: line(**style) for name, style in zip(curves, styles, strict=True)}
    figure, (axis,) = panels(1, 1, key, height=2.8)
    for (name, (years, values)), style in zip(curves.items(), styles, strict=True):
        gaps = np.flatnonzero(np.diff(years) > 1) + 1
        broken = (np.insert(x, gaps, np.nan) for x in (years, values))
        axis.plot(*broken, linewidth=1.1, label=name, **style)
    finish(axis, "", "Index / its mean")
    return figure


def catch_by_fleet(view: FigureView) -> Figure | None:
    """Of the first scenario that has fleets."""
    rows = view.rows("catches")
    if rows.empty:
        return None
    scenario = rows["scenario"].iloc[0]
    quantity = rows["quantity"].iloc[0]
    fleets = split(where(rows, scenario=scenario), "fleet")
    colours = [*COLOURS, "0.3", "#F0E442", "0.7"]
    fills: dict[str, Any] = {
        name: {"facecolor": colours[i % 9], "hatch": ("", "///", "...")[i // 9 % 3]}
        for i, name in enumerate(fleets)
    }
    figure, (axis,) = panels(1, 1, {name: Patch(**fill) for name, fill in fills.items()}, 2.8)
    first = min(rows["year"])
    total = np.zeros(max(rows["year"]) + 1 - first)
    for name, part in fleets.items():
        at = part["year"].astype(int) - first
        x = part["year"][:, None] + [-0.4, 0.4, 0.4, -0.4]
        y = total[at, None] + part["value"][:, None] * [0, 0, 1, 1]
        bars = list(np.stack([x, y], 2))
        axis.add_collection(PolyCollection(bars, linewidth=0, label=name, **fills[name]))
        total[at] += part["value"]
    axis.autoscale_view()
    finish(axis, "", view.label("catch" if quantity == "catch" else "numbers", "Catch"))
    return figure


def _yearly_mean(years: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, position = np.unique(years, return_inverse=True)
    return distinct, np.bincount(position, values) / np.bincount(position)


def observations(view: FigureView, of_catch: bool) -> pd.DataFrame:
    rows = view.rows("observations")
    names = [name for name in rows["index"].unique() if is_catch(name) == of_catch]
    return where(rows, index=names)


def yearly(part: Part) -> Part:
    """Several counts of one year, as tags have, are added up."""
    years, position, counts = np.unique(part["year"], return_inverse=True, return_counts=True)
    if len(years) == len(position):
        return part
    sums: Part = {
        n: np.bincount(position, part[n]) for n in ("observed", "expected", "standardised")
    }
    sums["standardised"] /= counts**0.5
    return dict.fromkeys(part, np.nan * years) | sums | {"year": years}


def indices(view: FigureView) -> Figure | None:
    return _fits(view, observations(view, of_catch=False), "Index (its own units)")


def catch(view: FigureView) -> Figure | None:
    rows = observations(view, of_catch=True)
    if not rows.empty:  # without ages it is a total in weight
        by_age = rows.dropna(subset="age")
        rows, unit = (rows, "catch") if by_age.empty else (by_age, "numbers")
        return _fits(view, rows, view.label(unit, "Catch"))
    names = [name for name in view.scenarios if (name, "catch") in view.base]
    if not names:
        return None
    figure, (axis,) = panels(1, 1, view.key())
    for name in names:
        part = view.base[name, "catch"]
        axis.plot(part["year"], part["estimate"], label=name, **view.style(name))
    finish(axis, "The catch is taken as known", view.label("catch"))
    return figure


def catch_at_age(view: FigureView) -> Figure | None:
    rows = observations(view, of_catch=True).dropna(subset="age")
    return _fits(view, rows, view.label("numbers", "Catch"), logarithmic=True)


def _fits(
    view: FigureView, rows: pd.DataFrame, label: str, logarithmic: bool = False
) -> Figure | None:
    if rows.empty:
        return None
    key = {"Observed": line(**_OBSERVED), **view.key(rows)}
    key[f"{view.interval} of an observation, first scenario"] = shaded("0.88")
    figure, cells = channel_panels(by_channel(rows), key)
    for axis, title, by_scenario in cells:
        fits = {name: yearly(part) for name, part in by_scenario.items()}
        band(axis, next(iter(fits.values())), "0.88")
        for name, part in fits.items():
            axis.plot(part["year"], part["expected"], linewidth=1.1, label=name, **view.style(name))
        seen = np.unique(
            np.hstack([(part["year"], part["observed"]) for part in fits.values()]), axis=1
        )
        axis.plot(*seen, label="Observed", **_OBSERVED)
        values = np.hstack([seen[1], *(part["expected"] for part in fits.values())])
        if logarithmic:
            _logarithmic(axis, values[values > 0])
        else:
            cap(axis, 1.4 * values)
        finish(axis, title, label, from_zero=not logarithmic)
    return figure


def _logarithmic(axis: Axes, values: np.ndarray) -> None:
    low = values.min() / 1.5
    high = values.max() * 1.5
    axis.set_ylim(low, high)
    axis.set_yscale("log")
    steps = (1, 2, 5) if high < 60 * low else (1, 3) if high < 500 * low else (1,)
    axis.yaxis.set_major_locator(LogLocator(subs=steps, numticks=9))
    axis.yaxis.set_minor_locator(NullLocator())
    axis.yaxis.set_major_formatter(compact())


def index_abundance(view: FigureView) -> Figure | None:
    rows = view.rows("observations").dropna(subset="abundance")
    if rows.empty:
        return None
    figure, cells = channel_panels(by_channel(rows), view.key(rows), 2.0)
    for axis, title, by_scenario in cells:
        notes = []
        for name, part in by_scenario.items():
            x = part["abundance"]
            power = part["power"][0]
            style = view.style(name)
            y, expected = (
                part[column] * part["q"][0] / part["q"] for column in ("observed", "expected")
            )
            # For an optimised fit this is q. Medians of draws need not lie on one curve.
            scale = np.exp(np.mean(np.log(expected) - power * np.log(x)))
            grid = np.linspace(0, 1, 40) ** 2 * x.max()
            axis.plot(grid, scale * grid**power, linewidth=1.1, label=name, **style)
            axis.plot(x, y, "o", color=style["color"], markersize=3, alpha=0.6, label=name)
            varies = np.ptp(x) > 0 and np.ptp(y) > 0
            r2 = f", R² {np.corrcoef(np.log(x), np.log(y))[0, 1] ** 2:.2f}" if varies else ""
            notes.append(f"Power {power:.2f}{r2}")
        axis.text(0.03, 0.98, notes[0], transform=axis.transAxes, va="top", fontsize=8)
        axis.set_xlim(left=0)
        axis.set_ylim(top=1.1 * axis.get_ylim()[1])
        finish(axis, title, "Index (its own units)", _measured(view, title, by_scenario))
    return figure


def _measured(view: FigureView, title: str, by_scenario: dict[str, Part]) -> str:
    """The label of what an index measures, if its scenarios agree on that."""
    kinds = set()
    for name, part in by_scenario.items():
        by_age = np.isfinite(part["age"][0])
        index = title.rpartition(", age ")[0] if by_age else title
        kinds.add(view.results.manifest["scenarios"][name]["index_measures"].get(index))
    if kinds <= _MEASURES.keys() and len(kinds) == 1:
        return view.label(*_MEASURES[kinds.pop()])
    if kinds <= _MEASURES.keys() - {"numbers"}:
        return view.label("biomass", "What it measures")
    return "What it measures"


def catchability(view: FigureView) -> Figure | None:
    walks: dict[str, dict[str, Part]] = {}
    for (name, quantity), part in view.base.items():
        if name in view.scenarios and quantity.startswith("q_walk."):
            index = quantity.removeprefix("q_walk.")
            seen = view.rows("observations", scenario=name, index=index)["year"]
            used = (part["year"] >= seen.min()) & (part["year"] <= seen.max())
            if used.any():
                walks.setdefault(index, {})[name] = {key: x[used] for key, x in part.items()}
    if not walks:
        return None
    key = {
        name: mark for name, mark in view.key().items() if any(name in w for w in walks.values())
    }
    figure, cells = channel_panels(walks, key | {view.interval: shaded()}, 2.2)
    for axis, index, by_scenario in cells:
        for name, part in by_scenario.items():
            band(axis, part, view.style(name)["color"], 0.15)
            axis.plot(part["year"], part["estimate"], marker=".", label=name, **view.style(name))
        cap(axis, *(3 * part["estimate"] for part in by_scenario.values()))
        finish(axis, index, "Catchability")
    return figure


FIGURES = {
    "data": ReportFigure(
        data, "The years of each series. Area follows the value within a series.", "data"
    ),
    "catch_by_fleet": ReportFigure(
        catch_by_fleet, "The reported catch of each fleet or member.", "data"
    ),
    "input_indices": ReportFigure(
        input_indices, "The indices together, each over its own mean.", "data"
    ),
    "indices": ReportFigure(indices, "Observed and expected indices.", "fits"),
    "index_abundance": ReportFigure(
        index_abundance,
        "Each index against the abundance that it measures, and the fitted curve. A power under 1 "
        "is hyperstability. The power and R² (of the logarithms) are the first scenario's. Where "
        "catchability drifts, the index is scaled to that of its first year.",
        "fits",
    ),
    "catchability": ReportFigure(
        catchability, "The catchability of each index in which it drifts.", "fits"
    ),
    "catch": ReportFigure(catch, "The catch, observed and expected.", "fits"),
    "catch_at_age": ReportFigure(catch_at_age, "The catch at age on a logarithmic scale.", "fits"),
}
