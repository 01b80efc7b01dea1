"""Figures of the stock and its status by year."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .canvas import Kind, band, cap, course, finish, heading, level, panels, shaded
from .view import ENSEMBLE, Part, View, line, nth_style

_RATIOS = ("b_over_bmsy", "f_over_fmsy")


def _present(view: View) -> set[str]:
    return {quantity for _, quantity in view.base}


def ensemble(view: View) -> Figure | None:
    with_ages = ["ssb", "biomass", "fbar", "recruitment"]
    return _overlaid(view, with_ages if "ssb" in _present(view) else ["biomass", "harvest_rate"])


def status(view: View) -> Figure | None:
    return _overlaid(view, list(_RATIOS)) if len(view.results.status) else None


def depletion(view: View) -> Figure | None:
    return _overlaid(view, ["depletion"])


def exploitation_rate(view: View) -> Figure | None:
    """Without ages it is in the figure `ensemble`."""
    return _overlaid(view, ["harvest_rate"]) if "ssb" in _present(view) else None


def _overlaid(view: View, wanted: list[str]) -> Figure | None:
    if not (quantities := [name for name in wanted if name in _present(view)]):
        return None
    names = {name for name, quantity in view.base if quantity in quantities}
    key = {name: mark for name, mark in view.key().items() if name in names}
    if ENSEMBLE in names:
        key = {"Ensemble median": line(color="black", linewidth=2.5), view.interval: shaded()} | key
    if names - {ENSEMBLE, *view.scenarios}:
        key["Other scenarios"] = line(color="0.55", linewidth=0.6)
    figure, axes = panels(len(quantities), 2, key, height=2.4)
    for axis, quantity in zip(axes, quantities, strict=True):
        parts = {name: own for (name, kind), own in view.base.items() if kind == quantity}
        others = []
        for name, own in parts.items():
            points = own["year"], own["estimate"]
            if name == ENSEMBLE:
                band(axis, own)
                axis.plot(*points, color="black", linewidth=2.5, zorder=2.5, label=name)
            elif name in view.scenarios:
                axis.plot(*points, linewidth=1.1, zorder=3, label=name, **view.style(name))
            else:
                others.append(np.column_stack(points))
        if others:
            axis.add_collection(LineCollection(others, colors="0.55", linewidths=0.6, alpha=0.6))
        _finish(axis, view, quantity, *parts.values())
    return figure


def _finish(axis: Any, view: View, quantity: str, *parts: Part) -> None:
    is_ratio = quantity in (*_RATIOS, "depletion")
    if is_ratio:
        level(axis, 1)
    cap(axis, *(3 * own["estimate"] for own in parts), 1.1 * is_ratio)
    finish(axis, "", view.label(quantity))


def scenario_panels(view: View) -> Figure | None:
    rows = {}
    for name in view.few(4):
        with_ages = ("biomass", "ssb", "recruitment", "harvest_rate")
        wanted = with_ages if (name, "ssb") in view.base else ("biomass", "harvest_rate", *_RATIOS)
        own = {one: view.base[name, one] for one in wanted if (name, one) in view.base}
        rows[name] = view.style(name)["color"], own
    return _rows(view, rows)


def group_panels(view: View) -> Figure | None:
    """Each group of `ensemble.group_by`, or else each model, as the mixture of its scenarios."""
    table: Any = view.results.weights
    settings = view.results.manifest["scenarios"]
    groups: dict[str, dict[str, float]] = {}
    models = {name: one["settings"]["model"] for name, one in settings.items()}
    grouped = table["group"].nunique() > 1
    for row in table[table["status"] == "converged"].to_dict("records"):
        group = row["group"] if grouped else models[row["scenario"]]
        groups.setdefault(group, {})[row["scenario"]] = row["weight"]
    if len(groups) < 2:
        return None
    rows, heaviest = {}, sorted(groups.items(), key=lambda one: -sum(one[1].values()))
    for i, (group, weights) in enumerate(heaviest[:8]):
        # Different models need not mean the same by their stock.
        stock = [view.stock(next(iter(weights)))] * (len({models[n] for n in weights}) == 1)
        mixed = {one: _mixture(view, weights, one) for one in (*stock, *_RATIOS)}
        count = f"{len(weights)} scenario{'s' * (len(weights) > 1)}"
        title = f"{group}: {count}, weight {sum(weights.values()):.2f}"
        rows[title] = nth_style(i)["color"], {one: own for one, own in mixed.items() if own}
    return _rows(view, rows)


def _mixture(view: View, weights: dict[str, float], quantity: str) -> Part | None:
    """In the years that all have. Where none has weight, they count equally."""
    weights = {n: w for n, w in weights.items() if w > 0} or dict.fromkeys(weights, 1.0)
    if any((name, quantity) not in view.base for name in weights):
        return None
    parts = [view.base[name, quantity] for name in weights]
    if len(parts) == 1:
        return parts[0]
    years = np.arange(
        max(own["year"][0] for own in parts), min(own["year"][-1] for own in parts) + 1
    )
    if not years.size:
        return None
    count = view.results.draws.sizes["chain"] * view.results.draws.sizes["draw"]
    ends = np.cumsum(list(weights.values()))
    source = np.searchsorted(ends / ends[-1], (np.arange(count) + 0.5) / count)
    source, names = np.random.default_rng(0).permutation(source), list(weights)
    draws = np.vstack([view.draws(quantity, names[i], years)[source == i] for i in set(source)])
    limits = np.quantile(draws, [0.5, 0.5 - view.coverage / 2, 0.5 + view.coverage / 2], 0)
    return {"year": years, **dict(zip(("estimate", "lower", "upper"), limits, strict=True))}


def _rows(view: View, rows: dict[str, tuple[str, dict[str, Part]]]) -> Figure | None:
    """A row of panels under each title. Each is high enough for the estimates of the other rows."""
    if not (rows := {title: row for title, row in rows.items() if row[1]}):
        return None
    columns = max(len(parts) for _, parts in rows.values())
    figure, axes = panels(columns * len(rows), columns, {view.interval: shaded()}, 1.3)
    for i, (title, (colour, parts)) in enumerate(rows.items()):
        own = axes[i * columns : (i + 1) * columns]
        heading(own[0], title)
        for axis, (quantity, part) in zip(own, parts.items(), strict=False):
            alike = [row[quantity] for _, row in rows.values() if quantity in row]
            course(axis, part, colour, linewidth=1.2)
            highest = 1.2 * np.fmax.reduce(np.hstack([one["estimate"] for one in alike]))
            axis.update_datalim([(0, 0), (0, highest)], updatex=False)
            _finish(axis, view, quantity, *alike)
        for axis in own[len(parts) :]:
            axis.remove()
    return figure


FIGURES = {
    "ensemble": Kind(
        ensemble, "Each scenario's estimate, and the weighted ensemble.", "trajectories"
    ),
    "status": Kind(status, "The stock and fishing against their targets.", "trajectories"),
    "depletion": Kind(depletion, "The stock as a share of the unfished stock.", "trajectories"),
    "exploitation_rate": Kind(
        exploitation_rate, "The exploitation rate: catch over total biomass.", "trajectories"
    ),
    "scenario_panels": Kind(scenario_panels, "Each scenario in its own band.", "trajectories"),
    "group_panels": Kind(
        group_panels,
        "Each group of scenarios in its own band, with its scenarios mixed by their weights.",
        "trajectories",
    ),
}
