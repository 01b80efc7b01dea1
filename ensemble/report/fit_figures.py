"""Figures of the data, and of how the base fits meet them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..results.columns import where
from .canvas import (
    COLOURS,
    MOST_PANELS,
    View,
    band,
    by_channel,
    compact,
    finish,
    line,
    panels,
    shorten,
)

_MOST_ROWS = 40


def data(view: View) -> Figure | None:
    seen = view.rows("observations").groupby(["index", "year"], sort=False)["observed"].mean()
    series = {name: own.droplevel(0) for name, own in seen.groupby("index", sort=False)}
    if not any(map(_is_catch, series)) and len(
        known := view.rows("series", run="base", quantity="catch")
    ):
        series = {"catch": known.groupby("year")["estimate"].mean(), **series}
    if not series:
        return None
    series = dict(list(series.items())[:_MOST_ROWS])
    figure, (axis,) = panels(1, 1, {}, height=0.36 * len(series) + 0.2, left=2.2)
    for row, values in enumerate(series.values()):
        axis.scatter(
            values.index,
            [row] * len(values),
            4 + 90 * values / values.max(),
            COLOURS[0],
            alpha=0.7,
            linewidths=0,
        )
    axis.set_yticks(range(len(series)), [shorten(name, 28) for name in series])
    axis.set_ylim(len(series) - 0.4, -0.6)
    finish(axis, "", "", from_zero=False)
    return figure


def indices(view: View) -> Figure | None:
    rows = view.rows("observations")
    return _fits(view, rows[~rows["index"].map(_is_catch).astype(bool)], "Index (its own units)")


def catch(view: View) -> Figure | None:
    units = view.results.manifest["units"]["numbers"]
    rows = view.rows("observations")
    if figure := _fits(view, rows[rows["index"].map(_is_catch).astype(bool)], f"Catch ({units})"):
        return figure
    if (rows := view.rows("series", run="base", quantity="catch")).empty:
        return None
    figure, (axis,) = panels(1, 1, view.key())
    for name, own in rows.groupby("scenario", sort=False):
        axis.plot(own["year"], own["estimate"], **view.style(name))
    finish(axis, "The catch is taken as known", view.label("catch"))
    return figure


def _is_catch(label: str) -> bool:
    return label == "catch" or label.startswith("catch of ")


def _yearly(rows: Any) -> dict[str, Any]:
    """Each series and age. Several counts of one year, as tags have, are added up."""
    channels = by_channel(rows)
    for name, own in channels.items():
        if own.duplicated(["scenario", "year"]).any():
            years = own.groupby(["scenario", "year"])
            sums = years[["observed", "expected", "standardised"]].sum()
            sums["standardised"] /= years.size() ** 0.5
            channels[name] = sums.reset_index().reindex(columns=own.columns)
    return channels


def _fits(view: View, rows: Any, label: str) -> Figure | None:
    channels = dict(list(_yearly(rows).items())[:MOST_PANELS])
    if not channels:
        return None
    key = {
        "Observed": line(color="black", marker="o", markersize=3, linestyle="none"),
        **view.key(rows),
    }
    key[f"{view.interval} of an observation, first scenario"] = Patch(color="0.88")
    figure, axes = panels(len(channels), 2 if len(channels) <= 4 else 3, key, height=1.7)
    for axis, (title, own) in zip(axes, channels.items(), strict=True):
        fits = [(name, one) for name in view.scenarios if len(one := where(own, scenario=name))]
        band(axis, fits[0][1], "0.88")
        for name, one in fits:
            axis.plot(one["year"], one["expected"], linewidth=1.1, **view.style(name))
        points = own.drop_duplicates(["year", "observed"])
        axis.plot(points["year"], points["observed"], "o", color="black", markersize=3)
        axis.set_ylim(top=min(axis.get_ylim()[1], 1.4 * own[["observed", "expected"]].max().max()))
        finish(axis, title, label)
    return figure


def residuals(view: View) -> Figure | None:
    tables = {}
    for name, rows in view.rows("observations").groupby("scenario", sort=False):
        column = "one_step" if rows["one_step"].notna().any() else "standardised"
        title = f"{name} ({'one step ahead' if column == 'one_step' else 'plain'})"
        tables[title] = {
            label: own.set_index("year")[column] for label, own in _yearly(rows).items()
        }
    return _heat_maps(tables)


def process_residuals(view: View) -> Figure | None:
    return _heat_maps(
        {
            name: {
                label: own.set_index("year")["residual"]
                for label, own in rows.groupby("process", sort=False)
            }
            for name, rows in view.rows("process_residuals").groupby("scenario", sort=False)
        }
    )


def _heat_maps(tables: dict[str, dict[str, Any]]) -> Figure | None:
    if not tables:
        return None
    frames = {
        title: pd.DataFrame(rows).sort_index().T.iloc[:_MOST_ROWS]
        for title, rows in list(tables.items())[:3]
    }
    height = 0.16 * max(map(len, frames.values())) + 0.3
    figure, axes = panels(len(frames), 1, {}, height=max(height, 0.9), left=1.9)
    for axis, (title, frame) in zip(axes, frames.items(), strict=True):
        years = range(frame.columns[0], frame.columns[-1] + 1)
        extent = (years[0] - 0.5, years[-1] + 0.5, len(frame) - 0.5, -0.5)
        cells = frame.reindex(columns=years).to_numpy(float)
        image = axis.imshow(
            cells, "RdBu_r", vmin=-3, vmax=3, aspect="auto", extent=extent, interpolation="none"
        )
        axis.set(facecolor="0.75")
        axis.set_yticks(
            range(len(frame)), [shorten(label, 26) for label in frame.index], fontsize=8
        )
        finish(axis, title, "", from_zero=False)
        box = axis.get_position()
        axis.set_position((box.x0, box.y0, box.width - 0.07, box.height))
        if axis is axes[0]:
            scale = figure.add_axes((box.x1 - 0.055, box.y0, 0.012, box.height))
            figure.colorbar(image, scale, label="Residual (sds)", ticks=[-3, 0, 3])
    return figure


def selectivity(view: View) -> Figure | None:
    rows = view.rows("states", quantity="fishing_mortality")
    if rows.empty:
        return None
    figure, (recent, yearly) = panels(2, 2, view.key(rows), height=2.4)
    for name, own in rows.groupby("scenario", sort=False):
        f = own.pivot_table("estimate", "age", "year")
        mean = f.iloc[:, -5:].mean(axis=1)
        recent.plot(mean.index, mean / mean.max(), marker="o", **view.style(name))
        if not yearly.images:
            extent = (f.columns[0] - 0.5, f.columns[-1] + 0.5, f.index[0] - 0.5, f.index[-1] + 0.5)
            image = yearly.imshow(
                f / f.max(),
                "cividis",
                vmin=0,
                vmax=1,
                aspect="auto",
                origin="lower",
                extent=extent,
                interpolation="none",
            )
            yearly.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
            finish(yearly, name, "Age", from_zero=False)
            figure.colorbar(image, ax=yearly, label="F / highest F", fraction=0.12)
    finish(recent, "Mean of the last five years", "F / highest F", "Age")
    return figure


def stock_recruit(view: View) -> Figure | None:
    rows = view.rows("stock_recruit")
    if rows.empty:
        return None
    figure, (axis,) = panels(1, 1, view.key(rows), height=3.2)
    for (name, kind), own in rows.groupby(["scenario", "kind"], sort=False):
        points = {"marker": "o", "linestyle": "none", "markersize": 4, "alpha": 0.6}
        axis.plot(
            own["ssb"],
            own["recruitment"],
            **view.style(name) | (points if kind == "estimate" else {}),
        )
    axis.set_xlim(0, 1.05 * np.max(rows["ssb"]))
    axis.xaxis.set_major_formatter(compact())
    finish(axis, "", view.label("recruitment"), view.label("ssb"))
    return figure
