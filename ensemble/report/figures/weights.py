"""Figures of how the scenarios make up the ensemble."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .canvas import ReportFigure, finish, name_ticks, panels, shorten
from .reference_points import densities
from .smoothing import density
from .view import COLOURS, ENSEMBLE, FigureView, line


def weights(view: FigureView) -> Figure | None:
    table = view.results.weights.nlargest(25, "weight")
    if len(table) < 2:
        return None
    figure, (axis,) = panels(1, 1, {}, height=0.25 * len(table) + 0.2, left=3.4)
    errors = 1.96 * table["weight_se"] if any(table["weight_se"].notna()) else None
    bars = axis.barh(range(len(table)), table["weight"], xerr=errors, color=COLOURS[0])
    axis.bar_label(bars, [f"{weight:.3f}" for weight in table["weight"]], padding=3)
    name_ticks(axis.yaxis, [shorten(name, 44) for name in table["scenario"]])
    axis.set(xlim=(0, 1.15 * table["weight"].max() or 1), ylim=(len(table) - 0.5, -0.5))
    finish(axis, "", "", "Weight", from_zero=False)
    return figure


def stock_density(view: FigureView) -> Figure | None:
    """Of SSB if the ensemble has it, or else of the first quantity that it has."""
    choices = [(ENSEMBLE, quantity) for quantity in ("ssb", "biomass", "b_over_bmsy")]
    present = [key for key in choices if key in view.base]
    if not present:
        return None
    quantity = present[0][1]
    year = int(view.base[present[0]]["year"][-1])
    names = [name for name, kind in view.base if kind == quantity]
    names = [name for name in names if name != ENSEMBLE or len(names) > 2]
    draws = {name: view.draws(quantity, name, [year]).ravel() for name in names}
    smoothed = {name: density(values) for name, values in draws.items()}
    curves = {name: curve for name, curve in smoothed.items() if curve}
    named = {name: curves[name] for name in (*view.scenarios, ENSEMBLE) if name in curves}
    if not named:
        return None
    key = {name: mark for name, mark in view.key().items() if name in named}
    key |= {"Ensemble": line(color="black", linewidth=2)} if ENSEMBLE in named else {}
    others = [np.column_stack(curve) for name, curve in curves.items() if name not in named]
    key |= {"Other scenarios": line(color="0.7", linewidth=0.6)} if others else {}
    figure, (axis,) = panels(1, 1, key | {"Mean": line(color="0.3", linestyle="--")}, 2.8)
    axis.add_collection(LineCollection(others, colors="0.7", linewidths=0.6, zorder=1), False)
    densities(axis, view, named)
    for name in named:
        style = {"color": view.style(name)["color"], "linestyle": "--", "linewidth": 0.9}
        axis.axvline(draws[name][np.isfinite(draws[name])].mean(), label=name, **style)
    finish(axis, "", "Density", view.label(quantity, f"{view.label(quantity).name} in {year}"))
    return figure


def variance(view: FigureView) -> Figure | None:
    table = view.results.variance.dropna(subset="share")
    if table.empty:
        return None
    shares = table.pivot_table("share", ["quantity", "year"], "source", sort=False)
    fills = {}
    for i, (source, colour) in enumerate(zip(shares, ("0.7", *COLOURS * 4), strict=False)):
        fills[str(source)] = Patch(facecolor=colour, hatch="//" if i > len(COLOURS) else "")
    figure, (axis,) = panels(1, 1, fills, height=0.45 * len(shares), left=2.6)
    left = np.zeros(len(shares))
    for source, fill in fills.items():
        percent = 100 * shares[source].to_numpy()
        style = {"color": fill.get_facecolor()}
        axis.barh(
            range(len(shares)), percent, left=left, hatch=fill.get_hatch(), label=source, **style
        )
        left = left + percent
    name_ticks(axis.yaxis, [f"{view.label(name).name}, {year}" for name, year in shares.index])
    axis.set(xlim=(0, 100), ylim=(len(shares) - 0.5, -0.5))
    finish(axis, "", "", "Share of the variance of the logarithm (%)", from_zero=False)
    return figure


FIGURES = {
    "weights": ReportFigure(
        weights, "The heaviest scenarios. Whiskers, if any, are Monte Carlo error.", "variance"
    ),
    "stock_density": ReportFigure(
        stock_density, "The last year's stock in each scenario, and their weighted mix.", "variance"
    ),
    "variance": ReportFigure(
        variance, "Uncertainty within the scenarios, and between them by axis.", "variance"
    ),
}
