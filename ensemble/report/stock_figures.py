"""Figures of the stock, its status and its future."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from ..results.columns import where
from .canvas import COLOURS, View, band, finish, line, panels, shorten
from .summary import option_name, percent

_QUADRANTS = {  # overfished, overfishing, colour
    "green": (False, False, "#009E73"),
    "yellow": (True, False, "#F0E442"),
    "orange": (False, True, "#E69F00"),
    "red": (True, True, "#CC1111"),
}
_MOST_OPTIONS = 2 * len(COLOURS)


def ensemble(view: View) -> Figure | None:
    present = set(where(view.results.series, run="base")["quantity"])
    names = (
        ["ssb", "biomass", "fbar", "recruitment"]
        if "ssb" in present
        else ["biomass", "harvest_rate"]
    )
    return _trajectories(view, [name for name in names if name in present])


def status(view: View) -> Figure | None:
    return _trajectories(view, ["b_over_bmsy", "f_over_fmsy"]) if len(view.results.status) else None


def _trajectories(view: View, quantities: list[str]) -> Figure | None:
    if not quantities:
        return None
    base, key = where(view.results.series, run="base", quantity=quantities), view.key()
    names = set(base["scenario"])
    if "ensemble" in names:
        key = {
            "Ensemble median": line(color="black", linewidth=2.5),
            view.interval: Patch(color="0.85"),
        } | key
    if names - {"ensemble", *view.scenarios}:
        key["Other scenarios"] = line(color="0.55", linewidth=0.6)
    figure, axes = panels(len(quantities), 2, key, height=2.6)
    for axis, quantity in zip(axes, quantities, strict=True):
        others = []
        for name, rows in where(base, quantity=quantity).groupby("scenario", sort=False):
            points = rows[["year", "estimate"]].to_numpy(float)
            if name == "ensemble":
                band(axis, rows)
                axis.plot(*points.T, color="black", linewidth=2.5, zorder=2.5)
            elif name in view.scenarios:
                axis.plot(*points.T, linewidth=1.1, zorder=3, **view.style(name))
            else:
                others.append(points)
        axis.add_collection(LineCollection(others, colors="0.55", linewidths=0.6, alpha=0.6))
        if "_over_" in quantity:
            axis.axhline(1, color="black", linestyle=":", linewidth=1)
        axis.autoscale_view()
        highest = where(base, quantity=quantity)["estimate"].max()
        axis.set_ylim(
            top=min(axis.get_ylim()[1], max(3 * highest, 1.1 * ("_over_" in quantity))) or None
        )
        finish(axis, "", view.label(quantity))
    return figure


def kobe(view: View) -> Figure | None:
    """Of the ensemble, or of the one scenario that is asked for."""
    name = view.scenarios[0] if len(view.scenarios) == 1 else "ensemble"
    yearly = where(view.results.status, n_years=1).dropna(subset="f_over_fmsy")
    track = where(yearly, scenario=name)
    if track.empty:
        return None
    last, ratios = track.iloc[-1], ["b_over_bmsy", "f_over_fmsy"]
    b, f = (
        view.results.draws[r].sel(scenario=name, year=last["year"]).to_numpy().ravel()
        for r in ratios
    )
    ends = where(yearly, year=last["year"])
    others = ends[~ends["scenario"].isin([name, "ensemble", *view.scenarios])]
    right, top = (
        1.08 * max(np.nanquantile(draws, 0.98), track[r].max(), ends[r].quantile(0.95), 1.6)
        for draws, r in zip((b, f), ratios, strict=True)
    )
    marker = {"marker": "D", "markeredgecolor": "black", "linestyle": "none", "markersize": 7}
    key = {
        f"{name.replace('ensemble', 'Ensemble')}, {track['year'].iloc[0]}-{last['year']}": line(
            color="black", marker="."
        ),
        f"Its draws in {last['year']}": line(color="0.35", marker=".", linestyle="none"),
    }
    named = [one for one in view.scenarios if one != name and (ends["scenario"] == one).any()]
    key |= {one: line(color=view.style(one)["color"], **marker) for one in named}
    key |= {"Other scenarios": line(color="white", **marker)} if len(others) else {}
    figure, (axis,) = panels(1, 1, key, height=5.6)
    for quadrant, (low, high, colour) in _QUADRANTS.items():
        corner, size = (
            (0 if low else 1, 1 if high else 0),
            (1 if low else right, top if high else 1),
        )
        axis.add_patch(Rectangle(corner, *size, color=colour, alpha=0.3, linewidth=0))
        state = f"{'Overfished' if low else 'Not overfished'}, {'' if high else 'no '}overfishing"
        chance = (
            f"\n{percent(p)} in {last['year']}" if np.isfinite(p := last[f"p_{quadrant}"]) else ""
        )
        align = {"ha": "left" if low else "right", "va": "top" if high else "bottom"}
        at = (0.01 if low else 0.99, 0.99 if high else 0.01)
        axis.text(
            *at, state.replace(", ", ",\n") + chance, transform=axis.transAxes, zorder=6, **align
        )
    axis.plot(
        b[:: -(-len(b) // 1000)],
        f[:: -(-len(b) // 1000)],
        ".",
        color="0.35",
        alpha=0.3,
        markersize=3,
    )
    axis.plot(*track[ratios].to_numpy().T, ".-", color="black", linewidth=1)
    axis.plot(*others[ratios].to_numpy().T, color="white", **marker | {"markersize": 4})
    for one in named:
        axis.plot(
            *where(ends, scenario=one)[ratios].to_numpy().T,
            color=view.style(one)["color"],
            **marker,
        )
    for row, fill in ((track.iloc[0], "white"), (last, "black")):
        axis.plot(*row[ratios], "o", color=fill, markeredgecolor="black", markersize=8, zorder=5)
        box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8}
        axis.annotate(
            row["year"],
            tuple(row[ratios]),
            (9, 9),
            textcoords="offset points",
            weight="bold",
            bbox=box,
            zorder=6,
        )
    axis.set(xlim=(0, right), ylim=(0, top))
    finish(axis, "", view.label(ratios[1]), view.label(ratios[0]))
    return figure


def projections(view: View) -> Figure | None:
    name = view.scenarios[0] if len(view.scenarios) == 1 else "ensemble"
    future = where(view.results.projections, scenario=name)
    if future.empty:
        return None
    past, first = where(view.results.series, scenario=name, run="base"), future["year"].min()
    past = past[past["year"].between(first - 15, first - 1)]
    options = list(dict.fromkeys(future["option"]))[:_MOST_OPTIONS]
    styles: list[Any] = [
        {"color": COLOURS[i % 6], "linestyle": "--" if i > 5 else "-"} for i in range(len(options))
    ]
    key = {
        option_name(option): line(**style) for option, style in zip(options, styles, strict=True)
    }
    figure, axes = panels(4, 2, key | {view.interval: Patch(color="0.85")}, height=2.4)
    for axis, quantity in zip(axes, ["b_over_bmsy", "f_over_fmsy", "catch"], strict=False):
        before, after = where(past, quantity=quantity), where(future, quantity=quantity)
        band(axis, before)
        axis.plot(before["year"], before["estimate"], color="black")
        for option, style in zip(options, styles, strict=True):
            band(axis, rows := where(after, option=option), style["color"], 0.12)
            axis.plot(rows["year"], rows["estimate"], marker=".", **style)
        if quantity != "catch":
            axis.axhline(1, color="black", linestyle=":", linewidth=1)
        highest = np.nanmax([*before["estimate"], *after["estimate"], quantity != "catch", 1e-9])
        axis.set_ylim(top=min(axis.get_ylim()[1], 3 * highest))
        finish(axis, "", view.label(quantity))
    for option, style in zip(options, styles, strict=True):
        rows = where(view.results.risk, scenario=name, option=option)
        axes[3].plot(rows["year"], rows["p_green"], marker=".", **style)
    axes[3].set_ylim(0, 1.02)
    finish(axes[3], "", "Probability of green")
    return figure


def variance(view: View) -> Figure | None:
    table: Any = view.results.variance.dropna(subset="share")
    if table.empty:
        return None
    shares = table.pivot_table("share", ["quantity", "year"], "source", sort=False)
    fills = {
        s: Patch(facecolor=c, hatch="//" * (i > 6))
        for i, (s, c) in enumerate(zip(shares, ("0.7", *COLOURS * 4), strict=False))
    }
    figure, (axis,) = panels(1, 1, fills, height=0.45 * len(shares), left=2.6)
    left = np.zeros(len(shares))
    for source, fill in fills.items():
        axis.barh(
            range(len(shares)),
            100 * shares[source],
            left=left,
            color=fill.get_facecolor(),
            hatch=fill.get_hatch(),
        )
        left = left + 100 * shares[source].to_numpy()
    labels = [
        f"{view.label(quantity).partition(' (')[0]}, {year}" for quantity, year in shares.index
    ]
    axis.set_yticks(range(len(shares)), labels)
    axis.set(xlim=(0, 100), ylim=(len(shares) - 0.5, -0.5))
    finish(axis, "", "", "Share of the variance of the logarithm (%)", from_zero=False)
    return figure


def weights(view: View) -> Figure | None:
    table: Any = view.results.weights.nlargest(25, "weight")
    if len(table) < 2:
        return None
    figure, (axis,) = panels(1, 1, {}, height=0.25 * len(table) + 0.2, left=3.4)
    errors = 1.96 * table["weight_se"] if table["weight_se"].notna().any() else None
    bars = axis.barh(range(len(table)), table["weight"], xerr=errors, color=COLOURS[0])
    axis.bar_label(bars, [f"{weight:.3f}" for weight in table["weight"]], padding=3)
    axis.set_yticks(range(len(table)), [shorten(name, 44) for name in table["scenario"]])
    axis.set(xlim=(0, 1.15 * table["weight"].max() or 1), ylim=(len(table) - 0.5, -0.5))
    finish(axis, "", "", "Weight", from_zero=False)
    return figure
