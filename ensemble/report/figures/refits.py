"""Figures of the refits: bootstraps, profiles, jitter, tuning and simulation tests."""

import numpy as np
from matplotlib.figure import Figure

from ...results.columns import groups, where
from .canvas import (
    MOST_PANELS,
    ReportFigure,
    band,
    channel_panels,
    finish,
    level,
    panels,
    shaded,
    shorten,
    whole_ticks,
)
from .view import COLOURS, FigureView, Style, line, nth_style, split


def bootstrap(view: FigureView) -> Figure | None:
    names = list(view.rows("fits", run="bootstrap", status="converged")["scenario"].unique())
    if not names:
        return None
    key = {"Base fit": line(color="black"), f"Its {view.interval}": shaded()}
    key["Median and interval of the refits"] = line(color=COLOURS[0], linestyle="--")
    stocks = {name: view.stock(name) for name in names}
    rows = view.rows("series", run="bootstrap", quantity=list(stocks.values()))
    refits = split(rows, "scenario", "quantity")
    tail = (1 - view.coverage) / 2
    figure, cells = channel_panels(stocks, key, 1.7)
    for axis, name, stock in cells:
        base = view.base[name, stock]
        band(axis, base)
        axis.plot(base["year"], base["estimate"], color="black", label="Base fit")
        values = refits[name, stock]["estimate"].reshape(-1, len(base["year"]))
        limits = np.quantile(values, [tail, 0.5, 1 - tail], 0)
        axis.plot(base["year"], limits.T, "--", color=COLOURS[0], linewidth=1, label="Refits")
        finish(axis, name, view.label(stock))
    return figure


def leave_one_out(view: FigureView) -> Figure | None:
    fits = view.rows("fits", run="leave_one_out", status="converged")
    if fits.empty:
        return None
    styles = {label: nth_style(i) for i, label in enumerate(dict.fromkeys(fits["label"]))}
    key = {"All indices": line(color="black")}
    key |= {f"Without {label}": line(**style) for label, style in styles.items()}
    refits = split(view.rows("series", run="leave_one_out"), "scenario", "quantity", "replicate")
    shown = groups(fits, "scenario")
    figure, axes = panels(len(shown), 2, key)
    for axis, (name, left_out) in zip(axes, shown, strict=True):
        stock = view.stock(name)
        base = view.base[name, stock]
        band(axis, base)
        axis.plot(base["year"], base["estimate"], color="black", label="All indices")
        for label, replicate in zip(left_out["label"], left_out["replicate"], strict=True):
            refit = refits[name, stock, replicate]
            axis.plot(refit["year"], refit["estimate"], linewidth=1, label=label, **styles[label])
        finish(axis, name, view.label(stock))
    return figure


def profile(view: FigureView) -> Figure | None:
    rows = view.rows("profile", status="converged")
    shown = groups(rows, ["parameter", "scenario"])[:MOST_PANELS]
    if not shown:
        return None
    rows = rows.assign(
        component=rows["component"].str.replace(r"^(process: .*|other)$", "the rest", regex=True)
    )
    parts = [name for name in dict.fromkeys(rows["component"]) if name != "total"]
    styles = {name: nth_style(i) for i, name in enumerate(parts)}
    styles["total"] = {"color": "black", "linewidth": 2.5, "marker": "o", "markersize": 4}
    figure, axes = panels(len(shown), 2, {name: line(**style) for name, style in styles.items()})
    for axis, ((parameter, name), _) in zip(axes, shown, strict=True):
        points = where(rows, parameter=parameter, scenario=name)
        for part, curve in points.pivot_table("objective", "value", "component", "sum").items():
            axis.plot(curve.index, curve - curve.min(), label=part, **styles[part])
        level(axis, 1.92)
        finish(axis, name, "Objective (above its least)", view.label(parameter))
    return figure


def jitter(view: FigureView) -> Figure | None:
    fits = view.rows("fits", run="jitter")
    if fits.empty:
        return None
    best = view.rows("fits", run="base").set_index("scenario")["objective"]
    key = view.key(fits) | {"Not converged": line(color="black", marker="x", linestyle="none")}
    figure, (axis,) = panels(1, 1, key)
    fits = fits.assign(converged=fits["status"] == "converged")
    in_order = fits.sort_values(["scenario", "converged"], kind="stable")
    for (name, converged), starts in groups(in_order, ["scenario", "converged"]):
        gap = (starts["objective"] - best[name]).round(3)
        axis.plot(
            starts["replicate"],
            gap,
            "o" if converged else "x",
            color=view.style(name)["color"],
            alpha=0.7,
        )
    whole_ticks(axis.xaxis)
    finish(axis, "", "Objective (above the base fit's)", "Start", from_zero=False)
    return figure


def self_test(view: FigureView) -> Figure | None:
    rows = view.rows(
        "self_test", scenario=[*view.scenarios, "ensemble"], simulated_from=view.scenarios
    )
    rows = rows.dropna(subset="year")
    shown = groups(rows, ["simulated_from", "run"])
    if not shown:
        return None
    key = view.key(rows) | (
        {"Ensemble": line(color="black")} if "ensemble" in set(rows["scenario"]) else {}
    )
    figure, axes = panels(2 * len(shown), 2, key, 1.6)
    for bias, coverage, ((source, _), tests) in zip(axes[::2], axes[1::2], shown, strict=True):
        quantity = (
            "ssb"
            if set(where(tests, quantity="ssb")["scenario"]) == set(tests["scenario"])
            else "biomass"
        )
        by_name = where(tests, quantity=quantity).sort_values("scenario", kind="stable")
        for name, errors in groups(by_name, "scenario"):
            style: Style = view.style(name) | {"label": name}
            bias.plot(errors["year"].to_numpy(float), 100 * errors["median_bias"], **style)
            coverage.plot(errors["year"].to_numpy(float), 100 * errors["coverage"], **style)
        level(bias, 0)
        level(coverage, 100 * view.coverage)
        coverage.set(ylim=(0, 102), xlim=bias.get_xlim())
        title = f"From {shorten(source, 24)}, with new {tests['simulated'].iloc[0]}"
        finish(bias, title, f"{view.label(quantity).name} (median bias, %)", from_zero=False)
        finish(coverage, "", "Coverage (%)")
    return figure


def tuning(view: FigureView) -> Figure | None:
    rows = view.rows("tuning")
    if rows.empty:
        return None
    figure, (axis,) = panels(1, 1, view.key(rows), 2.6)
    for name, trials in groups(rows, "scenario"):
        rho = np.where(trials["n_peels"] == trials["n_peels"].max(), trials["rho"], np.nan)
        axis.plot(
            trials["value"],
            rho,
            marker="o",
            markevery=trials["chosen"].tolist(),
            **view.style(name),
        )
    level(axis, 0)
    finish(axis, "", "Mohn's rho", rows["setting"].iloc[0], from_zero=False)
    return figure


FIGURES = {
    "tuning": ReportFigure(
        tuning, "Mohn's rho at each value tried. The dot is the one chosen.", "retrospectives"
    ),
    "bootstrap": ReportFigure(
        bootstrap, "The stock in the bootstrap refits, and in the base fit.", "diagnostics"
    ),
    "leave_one_out": ReportFigure(
        leave_one_out, "The stock without each index in turn.", "diagnostics"
    ),
    "profile": ReportFigure(
        profile, "Profiles. The dotted line marks 95% limits of the total.", "diagnostics"
    ),
    "jitter": ReportFigure(jitter, "Where the searches from random starts ended.", "diagnostics"),
    "self_test": ReportFigure(
        self_test, "Fits to simulated stocks against their truth.", "diagnostics"
    ),
}
