"""Figures of the stock and the fishery by age."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from .canvas import Kind, band, cap, channel_panels, colour_scale, finish, panels, shaded
from .view import Part, View, line, split

_F = "fishing_mortality"


def biomass_at_age(view: View) -> Figure | None:
    return _by_age(view, view.rows("states", quantity="biomass"), view.label("biomass"))


def fishing_at_age(view: View) -> Figure | None:
    return _by_age(view, _fishing(view), view.label(_F))


def _fishing(view: View) -> Any:
    """Where there are several fleets, each has its own rows."""
    names = view.rows("states")["quantity"].unique()
    return view.rows("states", quantity=[name for name in names if name.startswith(_F)])


def _by_age(view: View, rows: Any, label: str) -> Figure | None:
    if rows.empty:
        return None
    ages: dict[str, dict[str, Part]] = {}
    for (quantity, age, name), own in split(rows, "quantity", "age", "scenario").items():
        ages.setdefault(f"Age {age} {quantity.partition(' ')[2]}".strip(), {})[name] = own
    figure, cells = channel_panels(ages, view.key(rows) | {view.interval: shaded()}, 1.5)
    for axis, title, by_scenario in cells:
        for name, own in by_scenario.items():
            style = view.style(name)
            band(axis, own, style["color"], 0.2 / len(by_scenario) ** 0.5)
            axis.plot(own["year"], own["estimate"], linewidth=1.1, label=name, **style)
        cap(axis, *(2 * own["estimate"] for own in by_scenario.values()))
        finish(axis, title, label)
    return figure


def _total_f(view: View) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The ages, years and F of all fleets together, by scenario."""
    found = {}
    for name, own in split(_fishing(view), "scenario").items():
        (ages, row), (years, column) = (
            np.unique(own[key], return_inverse=True) for key in ("age", "year")
        )
        f = np.zeros((len(ages), len(years)))
        np.add.at(f, (row, column), own["estimate"])
        found[name] = ages, years, f
    return found


def _shares(f: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """NaN where there is no fishing."""
    return f / np.where(whole > 0, whole, np.nan)


def selectivity(view: View) -> Figure | None:
    if not (totals := _total_f(view)):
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
    yearly.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    colour_scale(yearly, "cividis", 0, 1, "F / highest F")
    finish(yearly, name, "Age", from_zero=False)
    return figure


def selectivity_by_year(view: View) -> Figure | None:
    if not (totals := _total_f(view)):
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


def stock_recruit(view: View) -> Figure | None:
    rows = view.rows("stock_recruit")
    if rows.empty:
        return None
    figure, (axis,) = panels(1, 1, view.key(rows), height=3.2)
    points = {"marker": "o", "linestyle": "none", "markersize": 4, "alpha": 0.6}
    for (name, kind), own in split(rows, "scenario", "kind").items():
        style = view.style(name) | (points if kind == "estimate" else {})
        axis.plot(own["ssb"], own["recruitment"], label=name, **style)
    axis.set_xlim(0, 1.05 * np.max(rows["ssb"]))
    finish(axis, "", view.label("recruitment"), view.label("ssb"))
    return figure


FIGURES = {
    "biomass_at_age": Kind(
        biomass_at_age, "The biomass of each age at the start of the year.", "trajectories"
    ),
    "fishing_at_age": Kind(fishing_at_age, "The fishing mortality of each age.", "trajectories"),
    "selectivity": Kind(selectivity, "F at age over that of the most fished age.", "selectivity"),
    "selectivity_by_year": Kind(
        selectivity_by_year, "Selectivity, scaled to sum to 1 in each year.", "selectivity"
    ),
    "stock_recruit": Kind(
        stock_recruit, "Estimates, and the median curve if one is fitted.", "stock-recruit"
    ),
}
