"""Figures of the refits: peels, forecasts, profiles, jitter and simulation tests."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..results.columns import where
from .canvas import COLOURS, MOST_PANELS, View, band, by_channel, finish, line, panels, shorten

_PEELED = ("ssb", "fbar", "recruitment", "biomass", "harvest_rate", "b_over_bmsy")
_EARLIER_YEARS = 15


def retrospective(view: View) -> Figure | None:
    rhos = view.rows("mohn").set_index(["scenario", "quantity"])["rho"]
    cells = [
        (name, quantity)
        for name in view.scenarios[:4]
        for quantity in [q for q in _PEELED if (name, q) in rhos.index][:3]
    ]
    if not cells:
        return None
    key = {"Base fit": line(color="black"), view.interval: Patch(color="0.85")}
    figure, axes = panels(len(cells), 3, key | {"Peels": line(color=COLOURS[1], marker=".")}, 1.6)
    series = view.rows("series", run=["base", "retrospective", "hindcast"])
    for axis, (name, quantity) in zip(axes, cells, strict=True):
        rows = where(series, scenario=name, quantity=quantity)
        rows = rows[rows["year"] > rows["year"].max() - rows["replicate"].max() - _EARLIER_YEARS]
        for cut, own in rows.drop_duplicates(["replicate", "year"]).groupby("replicate"):
            if cut:
                axis.plot(
                    own["year"],
                    own["estimate"],
                    ".-",
                    color=COLOURS[1],
                    linewidth=0.9,
                    markevery=[-1],
                )
            else:
                band(axis, own)
                axis.plot(own["year"], own["estimate"], color="black")
        axis.set_ylim(top=min(axis.get_ylim()[1], 2 * rows["estimate"].max()))
        finish(axis, f"{shorten(name, 18)}: rho {rhos[name, quantity]:.2f}", view.label(quantity))
    return figure


def hindcast(view: View) -> Figure | None:
    rows = view.rows("forecasts")
    channels = dict(list(by_channel(rows).items())[:MOST_PANELS])
    if not channels:
        return None
    observed = by_channel(view.rows("observations"))
    key = {"Observed": line(color="black", marker="o", markersize=4), **view.key(rows)}
    figure, axes = panels(len(channels), 2 if len(channels) <= 4 else 3, key, 1.7)
    for axis, (title, own) in zip(axes, channels.items(), strict=True):
        seen = observed[title].drop_duplicates("year").sort_values("year")
        seen = seen[seen["year"] > own["year"].min() - 6]
        axis.plot(seen["year"], seen["observed"], "o-", color="black", markersize=4, linewidth=0.8)
        for (name, _), one in own.groupby(["scenario", "peel"]):
            first = (one["horizon"] == 1).tolist()
            axis.plot(
                one["year"],
                one["predicted"],
                marker="D",
                markersize=4,
                markevery=first,
                linewidth=0.8,
                **view.style(name),
            )
        finish(axis, title, "Index (its own units)")
    return figure


def bootstrap(view: View) -> Figure | None:
    names = list(view.rows("fits", run="bootstrap", status="converged")["scenario"].unique())
    if not names:
        return None
    key = {"Base fit": line(color="black"), f"Its {view.interval}": Patch(color="0.85")}
    key["Median and interval of the refits"] = line(color=COLOURS[0], linestyle="--")
    figure, axes = panels(len(names), 2, key, 1.7)
    tail = (1 - view.results.manifest["ensemble"]["interval"]) / 2
    for axis, name in zip(axes, names, strict=True):
        rows = view.rows("series", scenario=name, quantity=(stock := view.stock(name)))
        band(axis, base := where(rows, run="base"))
        axis.plot(base["year"], base["estimate"], color="black")
        refits = where(rows, run="bootstrap").groupby("year")["estimate"]
        axis.plot(
            refits.quantile([tail, 0.5, 1 - tail]).unstack(), "--", color=COLOURS[0], linewidth=1
        )
        finish(axis, name, view.label(stock))
    return figure


def leave_one_out(view: View) -> Figure | None:
    fits = view.rows("fits", run="leave_one_out", status="converged")
    if fits.empty:
        return None
    labels = list(dict.fromkeys(fits["label"]))
    styles: dict[str, Any] = {
        n: {"color": COLOURS[i % 6], "linestyle": "-" if i < 6 else "--"}
        for i, n in enumerate(labels)
    }
    key = {
        "All indices": line(color="black"),
        **{f"Without {n}": line(**s) for n, s in styles.items()},
    }
    groups = list(fits.groupby("scenario", sort=False))
    figure, axes = panels(len(groups), 2, key)
    for axis, (name, own) in zip(axes, groups, strict=True):
        rows = view.rows("series", scenario=name, quantity=(stock := view.stock(name)))
        band(axis, base := where(rows, run="base"))
        axis.plot(base["year"], base["estimate"], color="black")
        for fit in own.itertuples():
            one = where(rows, run="leave_one_out", replicate=fit.replicate)
            axis.plot(one["year"], one["estimate"], linewidth=1, **styles[fit.label])
        finish(axis, name, view.label(stock))
    return figure


def profile(view: View) -> Figure | None:
    rows = view.rows("profile", status="converged")
    groups = list(rows.groupby(["parameter", "scenario"], sort=False))[:MOST_PANELS]
    if not groups:
        return None
    rows = rows.assign(
        component=rows["component"].str.replace(r"^(process: .*|other)$", "the rest", regex=True)
    )
    parts = [name for name in dict.fromkeys(rows["component"]) if name != "total"]
    styles: dict[str, Any] = {
        n: {"color": COLOURS[i % 6], "linestyle": "-" if i < 6 else "--"}
        for i, n in enumerate(parts)
    }
    styles["total"] = {"color": "black", "linewidth": 2.5, "marker": "o", "markersize": 4}
    figure, axes = panels(len(groups), 2, {name: line(**style) for name, style in styles.items()})
    for axis, ((parameter, name), _) in zip(axes, groups, strict=True):
        own = where(rows, parameter=parameter, scenario=name)
        for part, curve in own.pivot_table("objective", "value", "component", "sum").items():
            axis.plot(curve.index, curve - curve.min(), **styles[part])
        axis.axhline(1.92, color="black", linestyle=":", linewidth=1)
        finish(axis, name, "Objective (above its least)", parameter)
    return figure


def jitter(view: View) -> Figure | None:
    fits = view.rows("fits", run="jitter")
    if fits.empty:
        return None
    best = view.rows("fits", run="base").set_index("scenario")["objective"]
    key = view.key(fits) | {"Not converged": line(color="black", marker="x", linestyle="none")}
    figure, (axis,) = panels(1, 1, key)
    for (name, converged), own in fits.groupby(["scenario", fits["status"] == "converged"]):
        gap = (own["objective"] - best[name]).round(3)
        axis.plot(
            own["replicate"],
            gap,
            "o" if converged else "x",
            color=view.style(name)["color"],
            alpha=0.7,
        )
    axis.xaxis.get_major_locator().set_params(integer=True)
    finish(axis, "", "Objective (above the base fit's)", "Start", from_zero=False)
    return figure


def self_test(view: View) -> Figure | None:
    rows = view.rows(
        "self_test", scenario=[*view.scenarios, "ensemble"], simulated_from=view.scenarios
    )
    rows = rows.dropna(subset="year")
    groups = list(rows.groupby(["simulated_from", "run"], sort=False))
    if not groups:
        return None
    key = view.key(rows) | (
        {"Ensemble": line(color="black")} if (rows["scenario"] == "ensemble").any() else {}
    )
    figure, axes = panels(2 * len(groups), 2, key, 1.6)
    for bias, coverage, ((source, _), own) in zip(axes[::2], axes[1::2], groups, strict=True):
        quantity = (
            "ssb"
            if set(where(own, quantity="ssb")["scenario"]) == set(own["scenario"])
            else "biomass"
        )
        for name, one in where(own, quantity=quantity).groupby("scenario"):
            style = {"color": "black"} if name == "ensemble" else view.style(name)
            bias.plot(one["year"].to_numpy(float), 100 * one["median_bias"], **style)
            coverage.plot(one["year"].to_numpy(float), 100 * one["coverage"], **style)
        bias.axhline(0, color="black", linestyle=":", linewidth=1)
        coverage.axhline(
            100 * view.results.manifest["ensemble"]["interval"],
            color="black",
            linestyle=":",
            linewidth=1,
        )
        coverage.set(ylim=(0, 102), xlim=bias.get_xlim())
        title = f"From {shorten(source, 24)}, with new {own['simulated'].iloc[0]}"
        finish(bias, title, f"Median bias ({quantity}, %)", from_zero=False)
        finish(coverage, "", "Coverage (%)")
    return figure


def tuning(view: View) -> Figure | None:
    rows = view.rows("tuning")
    if rows.empty:
        return None
    figure, (axis,) = panels(1, 1, view.key(rows), 2.6)
    for name, own in rows.groupby("scenario", sort=False):
        rho = np.where(own["n_peels"] == own["n_peels"].max(), own["rho"], np.nan)
        axis.plot(
            own["value"], rho, marker="o", markevery=own["chosen"].tolist(), **view.style(name)
        )
    axis.axhline(0, color="black", linestyle=":", linewidth=1)
    finish(axis, "", "Mohn's rho", rows["setting"].iloc[0], from_zero=False)
    return figure
