"""Figures of the stock, its status and the fishery, by year and by age."""

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .canvas import (
    ReportFigure,
    band,
    cap,
    channel_panels,
    colour_scale,
    course,
    finish,
    heading,
    level,
    panels,
    shaded,
    whole_ticks,
)
from .view import ENSEMBLE, FigureView, Part, line, nth_style, split

_RATIOS = ("b_over_bmsy", "f_over_fmsy")

_F = "fishing_mortality"


def _present(view: FigureView) -> set[str]:
    return {quantity for _, quantity in view.base}


def ensemble(view: FigureView) -> Figure | None:
    with_ages = ["ssb", "biomass", "fbar", "recruitment"]
    return _overlaid(view, with_ages if "ssb" in _present(view) else ["biomass", "harvest_rate"])


def status(view: FigureView) -> Figure | None:
    return _overlaid(view, list(_RATIOS)) if len(view.results.status) else None


def depletion(view: FigureView) -> Figure | None:
    return _overlaid(view, ["depletion"])


def exploitation_rate(view: FigureView) -> Figure | None:
    """Without ages it is in the figure `ensemble`."""
    return _overlaid(view, ["harvest_rate"]) if "ssb" in _present(view) else None


def _overlaid(view: FigureView, wanted: list[str]) -> Figure | None:
    quantities = [name for name in wanted if name in _present(view)]
    if not quantities:
        return None
    names = {name for name, quantity in view.base if quantity in quantities}
    key = {name: mark for name, mark in view.key().items() if name in names}
    if ENSEMBLE in names:
        key = {"Ensemble median": line(color="black", linewidth=2.5), view.interval: shaded()} | key
    if names - {ENSEMBLE, *view.scenarios}:
        key["Other scenarios"] = line(color="0.55", linewidth=0.6)
    figure, axes = panels(len(quantities), 2, key, height=2.4)
    for axis, quantity in zip(axes, quantities, strict=True):
        parts = {name: part for (name, kind), part in view.base.items() if kind == quantity}
        others = []
        for name, part in parts.items():
            points = part["year"], part["estimate"]
            if name == ENSEMBLE:
                band(axis, part)
                axis.plot(*points, color="black", linewidth=2.5, zorder=2.5, label=name)
            elif name in view.scenarios:
                axis.plot(*points, linewidth=1.1, zorder=3, label=name, **view.style(name))
            else:
                others.append(np.column_stack(points))
        if others:
            axis.add_collection(LineCollection(others, colors="0.55", linewidths=0.6, alpha=0.6))
        _finish(axis, view, quantity, *parts.values())
    return figure


def _finish(axis: Axes, view: FigureView, quantity: str, *parts: Part) -> None:
    is_ratio = quantity in (*_RATIOS, "depletion")
    if is_ratio:
        level(axis, 1)
    cap(axis, *(3 * part["estimate"] for part in parts), 1.1 * is_ratio)
    finish(axis, "", view.label(quantity))


def scenario_panels(view: FigureView) -> Figure | None:
    rows = {}
    for name in view.few(4):
        with_ages = ("biomass", "ssb", "recruitment", "harvest_rate")
        wanted = with_ages if (name, "ssb") in view.base else ("biomass", "harvest_rate", *_RATIOS)
        parts = {
            quantity: view.base[name, quantity]
            for quantity in wanted
            if (name, quantity) in view.base
        }
        rows[name] = view.style(name)["color"], parts
    return _rows(view, rows)


def group_panels(view: FigureView) -> Figure | None:
    """Each group of `ensemble.group_by`, or else each model, as the mixture of its scenarios."""
    table = view.results.weights
    settings = view.results.manifest["scenarios"]
    groups: dict[str, dict[str, float]] = {}
    models = {name: entry["settings"]["model"] for name, entry in settings.items()}
    grouped = len(set(table["group"])) > 1
    for row in table.loc[table["status"] == "converged"].to_dict("records"):
        group = row["group"] if grouped else models[row["scenario"]]
        groups.setdefault(group, {})[row["scenario"]] = row["weight"]
    if len(groups) < 2:
        return None
    rows = {}
    heaviest = sorted(groups.items(), key=lambda entry: -sum(entry[1].values()))
    for i, (group, weights) in enumerate(heaviest[:8]):
        # Different models need not mean the same by their stock.
        has_one_model = len({models[name] for name in weights}) == 1
        stock = [view.stock(next(iter(weights)))] if has_one_model else []
        mixed = {quantity: _mixture(view, weights, quantity) for quantity in (*stock, *_RATIOS)}
        count = "1 scenario" if len(weights) == 1 else f"{len(weights)} scenarios"
        title = f"{group}: {count}, weight {sum(weights.values()):.2f}"
        rows[title] = (
            nth_style(i)["color"],
            {quantity: part for quantity, part in mixed.items() if part},
        )
    return _rows(view, rows)


def _mixture(view: FigureView, weights: dict[str, float], quantity: str) -> Part | None:
    """In the years that all have. Where none has weight, they count equally."""
    weights = {n: w for n, w in weights.items() if w > 0} or dict.fromkeys(weights, 1.0)
    if any((name, quantity) not in view.base for name in weights):
        return None
    parts = [view.base[name, quantity] for name in weights]
    if len(parts) == 1:
        return parts[0]
    years = np.arange(
        max(part["year"][0] for part in parts), min(part["year"][-1] for part in parts) + 1
    )
    if not years.size:
        return None
    count = view.results.draws.sizes["chain"] * view.results.draws.sizes["draw"]
    ends = np.cumsum(list(weights.values()))
    source = np.searchsorted(ends / ends[-1], (np.arange(count) + 0.5) / count)
    source = np.random.default_rng(0).permutation(source)
    names = list(weights)
    draws = np.vstack([view.draws(quantity, names[i], years)[source == i] for i in set(source)])
    limits = np.quantile(draws, [0.5, 0.5 - view.coverage / 2, 0.5 + view.coverage / 2], 0)
    return {"year": years, **dict(zip(("estimate", "lower", "upper"), limits, strict=True))}


def _rows(view: FigureView, rows: dict[str, tuple[str, dict[str, Part]]]) -> Figure | None:
    """A row of panels under each title. Each is high enough for the estimates of the other rows."""
    rows = {title: row for title, row in rows.items() if row[1]}
    if not rows:
        return None
    columns = max(len(parts) for _, parts in rows.values())
    figure, axes = panels(columns * len(rows), columns, {view.interval: shaded()}, 1.3)
    for i, (title, (colour, parts)) in enumerate(rows.items()):
        row_axes = axes[i * columns : (i + 1) * columns]
        heading(row_axes[0], title)
        for axis, (quantity, part) in zip(row_axes, parts.items(), strict=False):
            alike = [row[quantity] for _, row in rows.values() if quantity in row]
            course(axis, part, colour, linewidth=1.2)
            highest = 1.2 * np.fmax.reduce(np.hstack([other["estimate"] for other in alike]))
            axis.update_datalim([(0, 0), (0, highest)], updatex=False)
            _finish(axis, view, quantity, *alike)
        for axis in row_axes[len(parts) :]:
            axis.remove()
    return figure


def biomass_at_age(view: FigureView) -> Figure | None:
    return _by_age(view, view.rows("states", quantity="biomass"), view.label("biomass"))


def fishing_at_age(view: FigureView) -> Figure | None:
    return _by_age(view, _fishing(view), view.label(_F))


def _fishing(view: FigureView) -> pd.DataFrame:
    """Where there are several fleets, each has its own rows."""
    names = view.rows("states")["quantity"].unique()
    return view.rows("states", quantity=[name for name in names if name.startswith(_F)])


def _by_age(view: FigureView, rows: pd.DataFrame, label: str) -> Figure | None:
    if rows.empty:
        return None
    ages: dict[str, dict[str, Part]] = {}
    for (quantity, age, name), part in split(rows, "quantity", "age", "scenario").items():
        ages.setdefault(f"Age {age} {quantity.partition(' ')[2]}".strip(), {})[name] = part
    figure, cells = channel_panels(ages, view.key(rows) | {view.interval: shaded()}, 1.5)
    for axis, title, by_scenario in cells:
        for name, part in by_scenario.items():
            style = view.style(name)
            band(axis, part, style["color"], 0.2 / len(by_scenario) ** 0.5)
            axis.plot(part["year"], part["estimate"], linewidth=1.1, label=name, **style)
        cap(axis, *(2 * part["estimate"] for part in by_scenario.values()))
        finish(axis, title, label)
    return figure


def _total_f(view: FigureView) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The ages, years and F of all fleets together, by scenario."""
    totals = {}
    for name, part in split(_fishing(view), "scenario").items():
        ages, row = np.unique(part["age"], return_inverse=True)
        years, column = np.unique(part["year"], return_inverse=True)
        f = np.zeros((len(ages), len(years)))
        np.add.at(f, (row, column), part["estimate"])
        totals[name] = ages, years, f
    return totals


def _shares(f: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """NaN where there is no fishing."""
    return f / np.where(whole > 0, whole, np.nan)


def selectivity(view: FigureView) -> Figure | None:
    totals = _total_f(view)
    if not totals:
        return None
    key = {name: mark for name, mark in view.key().items() if name in totals}
    figure, (recent, yearly) = panels(2, 2, key, height=2.4)
    for name, (ages, _, f) in totals.items():
        mean = f[:, -5:].mean(1)
        recent.plot(ages, _shares(mean, mean.max()), marker="o", label=name, **view.style(name))
    finish(recent, "Mean of the last five years", "F / highest F", "Age")
    name, (ages, years, f) = next(iter(totals.items()))
    yearly.imshow(
        _shares(f, f.max(0)),
        "cividis",
        vmin=0,
        vmax=1,
        aspect="auto",
        origin="lower",
        extent=(years[0] - 0.5, years[-1] + 0.5, ages[0] - 0.5, ages[-1] + 0.5),
        interpolation="none",
    )
    whole_ticks(yearly.yaxis, fewest=1)
    colour_scale(yearly, "cividis", 0, 1, "F / highest F")
    finish(yearly, name, "Age", from_zero=False)
    return figure


def selectivity_by_year(view: FigureView) -> Figure | None:
    totals = _total_f(view)
    if not totals:
        return None
    every = np.unique(np.hstack([ages for ages, _, _ in totals.values()]))
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.92, len(every)))
    styles = {
        age: {"color": tuple(shade), "linestyle": ("-", "--")[i % 2]}
        for i, (age, shade) in enumerate(zip(every, shades, strict=True))
    }
    key = {f"Age {age:.0f}": line(**style) for age, style in styles.items()}
    figure, cells = channel_panels(totals, key)
    for axis, name, (ages, years, f) in cells:
        for age, share in zip(ages, _shares(f, f.sum(0)), strict=True):
            axis.plot(years, share, linewidth=1.1, label=f"Age {age:.0f}", **styles[age])
        finish(axis, name, "F / sum of F")
    return figure


def stock_recruit(view: FigureView) -> Figure | None:
    rows = view.rows("stock_recruit")
    if rows.empty:
        return None
    figure, (axis,) = panels(1, 1, view.key(rows), height=3.2)
    points = {"marker": "o", "linestyle": "none", "markersize": 4, "alpha": 0.6}
    for (name, kind), part in split(rows, "scenario", "kind").items():
        style = view.style(name) | (points if kind == "estimate" else {})
        axis.plot(part["ssb"], part["recruitment"], label=name, **style)
    axis.set_xlim(0, 1.05 * np.max(rows["ssb"]))
    finish(axis, "", view.label("recruitment"), view.label("ssb"))
    return figure


FIGURES = {
    "ensemble": ReportFigure(
        ensemble,
        "The stock, fishing and recruits of each scenario, and of the weighted ensemble.",
        "trajectories",
    ),
    "status": ReportFigure(status, "The stock and fishing against their targets.", "trajectories"),
    "depletion": ReportFigure(
        depletion, "The stock as a share of the unfished stock.", "trajectories"
    ),
    "exploitation_rate": ReportFigure(
        exploitation_rate, "The exploitation rate: catch over total biomass.", "trajectories"
    ),
    "scenario_panels": ReportFigure(
        scenario_panels, "Each scenario in its own band.", "trajectories"
    ),
    "group_panels": ReportFigure(
        group_panels,
        "Each group of scenarios in its own band, with its scenarios mixed by their weights.",
        "trajectories",
    ),
    "biomass_at_age": ReportFigure(
        biomass_at_age, "The biomass of each age at the start of the year.", "trajectories"
    ),
    "fishing_at_age": ReportFigure(
        fishing_at_age, "The fishing mortality of each age.", "trajectories"
    ),
    "selectivity": ReportFigure(
        selectivity, "F at age over that of the most fished age.", "selectivity"
    ),
    "selectivity_by_year": ReportFigure(
        selectivity_by_year, "Selectivity, scaled to sum to 1 in each year.", "selectivity"
    ),
    "stock_recruit": ReportFigure(
        stock_recruit,
        "Recruits against SSB, and the median curve if one is fitted.",
        "stock-recruit",
    ),
}
