"""Figures of the errors of observations, of compositions and of the process."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .canvas import (
    ReportFigure,
    band,
    by_channel,
    cap,
    channel_panels,
    colour_scale,
    finish,
    level,
    name_ticks,
    panels,
    shaded,
    shorten,
)
from .data import MOST_ROWS, observations, yearly
from .smoothing import loess
from .view import FigureView, Part, line, split

Cells = dict[str, tuple[np.ndarray, np.ndarray]]
"""The years and values of each row of a heat map."""

_OBSERVED = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none"}


def index_residuals(view: FigureView) -> Figure | None:
    return _smoothed(view, observations(view, of_catch=False))


def catch_residuals(view: FigureView) -> Figure | None:
    return _smoothed(view, observations(view, of_catch=True))


def _smoothed(view: FigureView, rows: pd.DataFrame) -> Figure | None:
    rows = rows.loc[np.isfinite(rows["residual"])]
    if rows.empty:
        return None
    key = view.key(rows) | {f"{view.interval} of the smoother, first scenario": shaded()}
    figure, cells = channel_panels(by_channel(rows), key, 1.5)
    for axis, title, by_scenario in cells:
        for i, (name, part) in enumerate(by_scenario.items()):
            style = view.style(name)
            points = (part["year"], part["residual"])
            axis.plot(*points, "o", color=style["color"], markersize=2.5, alpha=0.6, label=name)
            smooth = loess(*points, view.coverage)
            if smooth:
                axis.plot(smooth["year"], smooth["estimate"], linewidth=1.1, label=name, **style)
                if i == 0:
                    band(axis, smooth)
        level(axis, 0)
        finish(axis, title, "Log residual", from_zero=False)
    return figure


def residuals(view: FigureView) -> Figure | None:
    channels = by_channel(view.rows("observations"))
    tables = {}
    for name in view.scenarios:
        by_label = {label: yearly(fits[name]) for label, fits in channels.items() if name in fits}
        ahead = any(np.isfinite(part["one_step"]).any() for part in by_label.values())
        column, kind = ("one_step", "one step ahead") if ahead else ("standardised", "plain")
        if by_label:
            tables[f"{name} ({kind})"] = {
                n: (part["year"], part[column]) for n, part in by_label.items()
            }
    return heat_maps(view, tables)


def process_residuals(view: FigureView) -> Figure | None:
    tables: dict[str, Cells] = {}
    for (name, label), part in split(view.rows("process_residuals"), "scenario", "process").items():
        tables.setdefault(name, {})[label] = part["year"], part["residual"]
    return heat_maps(view, tables)


def heat_maps(view: FigureView, tables: dict[str, Cells]) -> Figure | None:
    if not tables:
        return None
    shown = {
        title: dict(list(rows.items())[:MOST_ROWS])
        for title, rows in list(tables.items())[: len(view.few(3))]
    }
    height = 0.16 * max(map(len, shown.values())) + 0.3
    figure, axes = panels(len(shown), 1, {}, height=max(height, 0.9), left=1.9)
    for axis, (title, rows) in zip(axes, shown.items(), strict=True):
        every = np.hstack([years for years, _ in rows.values()]).astype(int)
        cells = np.full((len(rows), np.ptp(every) + 1), np.nan)
        for row, (years, values) in zip(cells, rows.values(), strict=True):
            row[years.astype(int) - every.min()] = values
        extent = (every.min() - 0.5, every.max() + 0.5, len(rows) - 0.5, -0.5)
        axis.imshow(
            cells, "RdBu_r", vmin=-3, vmax=3, aspect="auto", extent=extent, interpolation="none"
        )
        axis.set_facecolor("0.75")
        name_ticks(axis.yaxis, [shorten(label, 26) for label in rows])
        axis.yaxis.set_tick_params(labelsize=8)
        finish(axis, title, "", from_zero=False)
        if axis is axes[0]:
            colour_scale(axis, "RdBu_r", -3, 3, "Residual (sds)")
        else:
            box = axis.get_position()
            axis.set_position((box.x0, box.y0, axes[0].get_position().width, box.height))
    return figure


def state_predictions(view: FigureView) -> Figure | None:
    """Of the first scenario that has states. F is shown only beside a few ages."""
    rows = view.rows("state_predictions")
    if rows.empty:
        return None
    name = rows["scenario"].iloc[0]
    parts = split(rows.loc[rows["scenario"] == name], "quantity", "age")
    stock = {key: part for key, part in parts.items() if not key[0].startswith("fishing_mortality")}
    shown = parts if view.chosen or len(parts) <= 6 else stock
    points = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none"}
    colour = view.style(name)["color"]
    key = {
        f"Estimate, {name}": line(**points),
        "Predicted from the years before": line(color=colour),
    }
    figure, cells = channel_panels(shown, key | {view.interval: shaded()})
    for axis, (quantity, age), part in cells:
        kind, _, fleet = quantity.partition(" ")
        band(axis, part)
        axis.plot(part["year"], part["predicted"], color=colour, linewidth=1.1, label="Predicted")
        axis.plot(part["year"], part["estimate"], label="Estimate", **points)
        cap(axis, 2 * part["estimate"], 2 * part["predicted"])
        finish(axis, "" if pd.isna(age) else f"Age {age} {fleet}".strip(), view.label(kind))
    return figure


_SMOOTHED = "Log residuals of {}, and a LOESS smoother. One that leaves zero is a trend."


def _by_series(view: FigureView, table: str) -> dict[str, dict[str, Part]]:
    series: dict[str, dict[str, Part]] = {}
    for (index, scenario), part in split(view.rows(table), "index", "scenario").items():
        series.setdefault(index, {})[scenario] = part
    return series


def _pooled(part: Part, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The ages, and their shares over all years, which count by their sample sizes."""
    ages, position = np.unique(part["age"], return_inverse=True)
    fish = np.bincount(position, part[column] * part["sample_size"])
    return ages, fish / fish.sum()


def compositions(view: FigureView) -> Figure | None:
    series = _by_series(view, "compositions")
    if not series:
        return None
    key = {"Observed": line(**_OBSERVED), **view.key(view.rows("compositions"))}
    figure, cells = channel_panels(series, key)
    for axis, title, fits in cells:
        for name, part in fits.items():
            axis.plot(*_pooled(part, "expected"), linewidth=1.1, label=name, **view.style(name))
        axis.plot(*_pooled(next(iter(fits.values())), "observed"), label="Observed", **_OBSERVED)
        finish(axis, title, "Share", "Age")
    return figure


def mean_ages(view: FigureView) -> Figure | None:
    series = _by_series(view, "mean_ages")
    if not series:
        return None
    key = {"Observed": line(**_OBSERVED), **view.key(view.rows("mean_ages"))}
    key[f"{view.interval} of an observation, first scenario"] = shaded()
    figure, cells = channel_panels(series, key)
    for axis, title, fits in cells:
        first = next(iter(fits.values()))
        band(axis, first)
        for name, part in fits.items():
            axis.plot(part["year"], part["expected"], linewidth=1.1, label=name, **view.style(name))
        axis.plot(first["year"], first["observed"], label="Observed", **_OBSERVED)
        finish(axis, title, "Mean age", from_zero=False)
    return figure


def composition_residuals(view: FigureView) -> Figure | None:
    tables: dict[str, Cells] = {}
    parts = split(view.rows("compositions"), "scenario", "index", "age")
    for (name, index, age), part in parts.items():
        tables.setdefault(name, {})[f"{index}, age {age}"] = part["year"], part["pearson"]
    return heat_maps(view, tables)


FIGURES = {
    "index_residuals": ReportFigure(index_residuals, _SMOOTHED.format("each index"), "residuals"),
    "catch_residuals": ReportFigure(
        catch_residuals, _SMOOTHED.format("the catch at age"), "residuals"
    ),
    "residuals": ReportFigure(
        residuals,
        "Standardised residuals, one step ahead where the model has them. Red is an observation "
        "above its prediction; grey is none.",
        "residuals",
    ),
    "state_predictions": ReportFigure(
        state_predictions,
        "The estimated stock, and what the model predicts from the estimates of the years before. "
        "The band is that of the process error alone.",
        "residuals",
    ),
    "process_residuals": ReportFigure(
        process_residuals, "Process errors of one draw of the states.", "residuals"
    ),
    "compositions": ReportFigure(compositions, "Shares at age, summed over the years.", "fits"),
    "mean_ages": ReportFigure(
        mean_ages,
        "The mean age of each composition. Many points outside the band mean that its sample "
        "sizes are too large.",
        "fits",
    ),
    "composition_residuals": ReportFigure(
        composition_residuals,
        "Pearson residuals of the compositions. Red is a share above its fit; grey is none.",
        "residuals",
    ),
}
