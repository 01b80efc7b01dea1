"""Figures of the stock's future under each catch option."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...results.columns import where
from ..text.summary import option_name
from ..text.words import of_directed
from .canvas import ReportFigure, band, cap, channel_panels, finish, level, panels, shaded
from .reference_points import LEVELS, POINT_NAMES
from .view import COLOURS, ENSEMBLE, FigureView, Part, line, nth_style, split

Option = str | float

_MOST_OPTIONS = 2 * len(COLOURS)
_EARLIER_YEARS = 15


def _styles(rows: pd.DataFrame) -> dict[Option, dict[str, Any]]:
    options = list(dict.fromkeys(rows["option"]))[:_MOST_OPTIONS]
    return {option: nth_style(i) for i, option in enumerate(options)}


def _key(view: FigureView, styles: dict[Option, dict[str, Any]]) -> dict[str, Any]:
    options = {option_name(option): line(**style) for option, style in styles.items()}
    return options | {view.interval: shaded()}


def _fan(
    axis: Axes,
    past: Part | None,
    future: dict[Option, Part],
    styles: dict[Option, dict[str, Any]],
    least: float,
) -> None:
    """The last years, and then each option. The panel reaches at least as high as `least`."""
    parts = [part for option, part in future.items() if option in styles]
    if past and parts:
        first = parts[0]["year"][0]
        shown = (past["year"] < first) & (past["year"] >= first - _EARLIER_YEARS)
        past = {name: values[shown] for name, values in past.items()}
        parts.append(past)
        band(axis, past)
        axis.plot(past["year"], past["estimate"], color="black", label="Estimate")
    for option, part in future.items():
        style = styles.get(option)
        if style:
            band(axis, part, style["color"], 0.12)
            axis.plot(
                part["year"], part["estimate"], marker=".", label=option_name(option), **style
            )
    cap(axis, *(3 * part["estimate"] for part in parts), least)


def projections(view: FigureView) -> Figure | None:
    name = view.subject
    rows = view.rows("projections", scenario=name)
    if rows.empty:
        return None
    styles = _styles(rows)
    figure, axes = panels(4, 2, _key(view, styles), height=2.4)
    for axis, quantity in zip(axes, ["b_over_bmsy", "f_over_fmsy", "catch"], strict=False):
        is_ratio = quantity != "catch"
        if is_ratio:
            level(axis, 1)
        future = split(where(rows, quantity=quantity), "option")
        _fan(axis, view.base.get((name, quantity)), future, styles, 3 * is_ratio)
        whose = "" if is_ratio else of_directed(view.results.manifest)
        title = f"Past: of all fleets. Projected:{whose}" if whose else ""
        finish(axis, title, view.label(quantity))
    for option, part in split(view.rows("risk", scenario=name), "option").items():
        style = styles.get(option)
        if style:
            axes[3].plot(
                part["year"], part["p_green"], marker=".", label=option_name(option), **style
            )
    axes[3].set_ylim(0, 1.02)
    finish(axes[3], "", "Probability of green")
    return figure


def projected_stock(view: FigureView) -> Figure | None:
    names = view.few_with_ensemble(3)
    rows = view.rows("projections", scenario=names, quantity=["ssb", "biomass"])
    futures: dict[str, dict[Option, Part]] = {name: {} for name in names}
    stocks = {}
    for (name, quantity, option), paths in split(rows, "scenario", "quantity", "option").items():
        if stocks.setdefault(name, quantity) == quantity:
            futures[name][option] = paths
    futures = {name: paths for name, paths in futures.items() if paths}
    if not futures:
        return None
    styles = _styles(rows)
    points = {}
    for name in futures:
        targets = view.targets(name)
        if targets and (name, targets.stock) in view.points:
            points[name] = targets.stock
    key = _key(view, styles)
    texts = dict.fromkeys(POINT_NAMES[point] for point in points.values())
    if texts:
        key[" or ".join(texts)] = line(color="black", linewidth=1, **LEVELS["stock"])
    figure, cells = channel_panels(futures, key, 2.0)
    for axis, name, future in cells:
        target = view.points[name, points[name]]["estimate"][0] if name in points else 0
        if target:
            level(axis, target, label=points[name], **LEVELS["stock"])
        _fan(axis, view.base.get((name, stocks[name])), future, styles, 1.1 * target)
        finish(axis, "Ensemble" if name == ENSEMBLE else name, view.label(stocks[name]))
    return figure


FIGURES = {
    "projections": ReportFigure(
        projections,
        "The ensemble's status and catch under each option: the median and interval.",
        "projections",
    ),
    "projected_stock": ReportFigure(
        projected_stock, "The stock itself, in weight, under each option.", "projections"
    ),
}
