"""The figures of `shoal compare`: each run's ensemble by year, and on the Kobe plot."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...results.columns import where
from ..figures.canvas import shorten
from ..figures.catalogue import style, without_glyph_warnings
from ..figures.view import COLOURS
from ..text.units import Unit, significant
from ..text.words import quantity_name

_RATIOS = ("b_over_bmsy", "f_over_fmsy")


def pictures(series: pd.DataFrame, units: Mapping[str, Unit], basis: str) -> dict[str, bytes]:
    """`series` has the columns of series.csv, with the run's name in `run`."""
    files = {}
    with style(), without_glyph_warnings():
        drawn = {"series": by_year(series, units, basis), "kobe": kobe(series, basis)}
        for name, figure in drawn.items():
            if figure:
                file = io.BytesIO()
                figure.savefig(file, dpi=100)
                files[name] = file.getvalue()
    return files


def by_year(series: pd.DataFrame, units: Mapping[str, Unit], basis: str) -> Figure | None:
    quantities = [name for name in units if name in set(series["quantity"])]
    if not quantities:
        return None
    rows = math.ceil(len(quantities) / 2)
    figure, colours = _figure(list(series["run"].unique()), 2.6 * rows)
    for i, quantity in enumerate(quantities):
        axis = figure.add_subplot(rows, 2, i + 1)
        all_runs = where(series, quantity=quantity)
        factor, unit = units[quantity].scaled(max(all_runs["estimate"]))
        for run, run_rows in all_runs.groupby("run", sort=False):
            years, *values = run_rows[["year", "estimate", "lower", "upper"]].to_numpy(float).T
            estimate, lower, upper = (factor * value for value in values)
            axis.fill_between(years, lower, upper, color=colours[run], alpha=0.15, linewidth=0)
            axis.plot(years, estimate, color=colours[run], marker="o", markevery=[-1], markersize=4)
        if quantity in _RATIOS:
            axis.axhline(1, color="black", linestyle=":", linewidth=1)
        top = min(axis.get_ylim()[1], 2.5 * factor * all_runs["estimate"].max()) or None
        axis.set(ylim=(0, top), xlabel="Year", ylabel=unit.label(quantity_name(quantity, basis)))
        axis.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        axis.xaxis.set_major_formatter("{x:.0f}")
        axis.yaxis.set_major_formatter(FuncFormatter(lambda value, _: significant(value, 6)))
    return figure


def kobe(series: pd.DataFrame, basis: str) -> Figure | None:
    b, f = (where(series, quantity=ratio) for ratio in _RATIOS)
    both = b.merge(f, on=["run", "year"], suffixes=("_b", "_f"))
    if both.empty:
        return None
    figure, colours = _figure(list(series["run"].unique()), 5.5)
    axis = figure.add_subplot()
    right, top = (max(2, 1.1 * both[f"estimate_{side}"].to_numpy().max()) for side in "bf")
    for x, y, colour in (
        (0, top, "#f6c9c4"),
        (right, top, "#fbdfba"),
        (0, 0, "#fcf6c2"),
        (right, 0, "#cfe9cf"),
    ):
        axis.fill_between([x, 1], y, 1, color=colour, linewidth=0)
    for run, track in both.groupby("run", sort=False):
        last = track.iloc[-1]
        colour = colours[run]
        x = last["estimate_b"]
        y = last["estimate_f"]
        axis.plot(track["estimate_b"], track["estimate_f"], ".-", color=colour, linewidth=0.8, ms=3)
        axis.plot([last["lower_b"], last["upper_b"]], [y, y], color=colour)
        axis.plot([x, x], [last["lower_f"], last["upper_f"]], color=colour)
        axis.plot(x, y, "o", color=colour, markersize=9, markeredgecolor="white")
        axis.annotate(str(last["year"]), (x, y), xytext=(6, 6), textcoords="offset points")
    x_label, y_label = (quantity_name(ratio, basis) for ratio in _RATIOS)
    axis.set(xlim=(0, right), ylim=(0, top), xlabel=x_label, ylabel=y_label)
    return figure


def _figure(runs: Sequence[str], height: float) -> tuple[Figure, dict[Any, Any]]:
    ramp = colormaps["viridis"].resampled(len(runs))
    shades = COLOURS if len(runs) <= len(COLOURS) else [ramp(i) for i in range(len(runs))]
    colours = dict(zip(runs, shades, strict=False))
    figure = Figure(figsize=(10, height + 0.25 * math.ceil(len(runs) / 3)), layout="constrained")
    marks = [Line2D([], [], color=colour) for colour in colours.values()]
    names = [shorten(run, 35) for run in runs]
    figure.legend(marks, names, loc="outside lower center", ncols=3, frameon=False)
    return figure, colours
