"""Figures of how the base fits meet the data."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from .canvas import Kind, band, by_channel, cap, channel_panels, compact, finish, panels, shaded
from .data_figures import is_catch
from .view import Part, View, line

_OBSERVED = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none"}
_MEASURES = {
    "numbers": ("numbers", "Numbers"),
    "biomass": ("biomass", "Biomass"),
    "ssb": ("ssb", "SSB"),
    "vulnerable_biomass": ("biomass", "Vulnerable biomass"),
}


def observations(view: View, of_catch: bool) -> Any:
    rows = view.rows("observations")
    names = [name for name in rows["index"].unique() if is_catch(name) == of_catch]
    return rows[rows["index"].isin(names)]


def yearly(own: Part) -> Part:
    """Several counts of one year, as tags have, are added up."""
    years, position, counts = np.unique(own["year"], return_inverse=True, return_counts=True)
    if len(years) == len(position):
        return own
    sums: Part = {
        n: np.bincount(position, own[n]) for n in ("observed", "expected", "standardised")
    }
    sums["standardised"] /= counts**0.5
    return dict.fromkeys(own, np.nan * years) | sums | {"year": years}


def indices(view: View) -> Figure | None:
    return _fits(view, observations(view, of_catch=False), "Index (its own units)")


def catch(view: View) -> Figure | None:
    rows = observations(view, of_catch=True)
    if not rows.empty:  # without ages it is a total in weight
        by_age = rows.dropna(subset="age")
        rows, unit = (rows, "catch") if by_age.empty else (by_age, "numbers")
        return _fits(view, rows, view.label(unit, "Catch"))
    if not (names := [name for name in view.scenarios if (name, "catch") in view.base]):
        return None
    figure, (axis,) = panels(1, 1, view.key())
    for name in names:
        own = view.base[name, "catch"]
        axis.plot(own["year"], own["estimate"], label=name, **view.style(name))
    finish(axis, "The catch is taken as known", view.label("catch"))
    return figure


def catch_at_age(view: View) -> Figure | None:
    rows = observations(view, of_catch=True).dropna(subset="age")
    return _fits(view, rows, view.label("numbers", "Catch"), logarithmic=True)


def _fits(view: View, rows: Any, label: str, logarithmic: bool = False) -> Figure | None:
    if rows.empty:
        return None
    key = {"Observed": line(**_OBSERVED), **view.key(rows)}
    key[f"{view.interval} of an observation, first scenario"] = shaded("0.88")
    figure, cells = channel_panels(by_channel(rows), key)
    for axis, title, by_scenario in cells:
        fits = {name: yearly(own) for name, own in by_scenario.items()}
        band(axis, next(iter(fits.values())), "0.88")
        for name, own in fits.items():
            axis.plot(own["year"], own["expected"], linewidth=1.1, label=name, **view.style(name))
        seen = np.unique(
            np.hstack([(own["year"], own["observed"]) for own in fits.values()]), axis=1
        )
        axis.plot(*seen, label="Observed", **_OBSERVED)
        values = np.hstack([seen[1], *(own["expected"] for own in fits.values())])
        if logarithmic:
            _logarithmic(axis, values[values > 0])
        else:
            cap(axis, 1.4 * values)
        finish(axis, title, label, from_zero=not logarithmic)
    return figure


def _logarithmic(axis: Any, values: np.ndarray) -> None:
    axis.set_ylim(low := values.min() / 1.5, high := values.max() * 1.5)
    axis.set_yscale("log")
    steps = (1, 2, 5) if high < 60 * low else (1, 3) if high < 500 * low else (1,)
    axis.yaxis.set_major_locator(LogLocator(subs=steps, numticks=9))
    axis.yaxis.set_minor_locator(NullLocator())
    axis.yaxis.set_major_formatter(compact())


def index_abundance(view: View) -> Figure | None:
    rows = view.rows("observations").dropna(subset="abundance")
    if rows.empty:
        return None
    figure, cells = channel_panels(by_channel(rows), view.key(rows), 2.0)
    for axis, title, by_scenario in cells:
        notes = []
        for name, own in by_scenario.items():
            x, power, style = own["abundance"], own["power"][0], view.style(name)
            y, expected = (own[one] * own["q"][0] / own["q"] for one in ("observed", "expected"))
            # For an optimised fit this is q. Medians of draws need not lie on one curve.
            scale = np.exp(np.mean(np.log(expected) - power * np.log(x)))
            grid = np.linspace(0, 1, 40) ** 2 * x.max()
            axis.plot(grid, scale * grid**power, linewidth=1.1, label=name, **style)
            axis.plot(x, y, "o", color=style["color"], markersize=3, alpha=0.6, label=name)
            varies = np.ptp(x) > 0 and np.ptp(y) > 0
            r2 = f", R² {np.corrcoef(np.log(x), np.log(y))[0, 1] ** 2:.2f}" if varies else ""
            notes.append(f"Power {power:.2f}{r2}")
        axis.text(0.03, 0.98, notes[0], transform=axis.transAxes, va="top", fontsize=8)
        axis.set_xlim(left=0)
        axis.set_ylim(top=1.1 * axis.get_ylim()[1])
        finish(axis, title, "Index (its own units)", _measured(view, title, by_scenario))
    return figure


def _measured(view: View, title: str, by_scenario: dict[str, Part]) -> str:
    """The label of what an index measures, if its scenarios agree on that."""
    kinds = set()
    for name, own in by_scenario.items():
        by_age = np.isfinite(own["age"][0])
        indices = view.results.manifest["scenarios"][name]["settings"].get("indices", {})
        index = indices.get(title.rpartition(", age ")[0] if by_age else title, {})
        usual = "numbers" if by_age else "biomass"
        kinds.add(index.get("measures", usual) if (name, "ssb") in view.base else "biomass")
    if kinds <= _MEASURES.keys() and len(kinds) == 1:
        return view.label(*_MEASURES[kinds.pop()])
    if kinds <= _MEASURES.keys() - {"numbers"}:
        return view.label("biomass", "What it measures")
    return "What it measures"


def catchability(view: View) -> Figure | None:
    walks: dict[str, dict[str, Part]] = {}
    for (name, quantity), own in view.base.items():
        if name in view.scenarios and quantity.startswith("q_walk."):
            index = quantity.removeprefix("q_walk.")
            seen = view.rows("observations", scenario=name, index=index)["year"]
            used = (own["year"] >= seen.min()) & (own["year"] <= seen.max())
            if used.any():
                walks.setdefault(index, {})[name] = {key: x[used] for key, x in own.items()}
    if not walks:
        return None
    key = {
        name: mark for name, mark in view.key().items() if any(name in w for w in walks.values())
    }
    figure, cells = channel_panels(walks, key | {view.interval: shaded()}, 2.2)
    for axis, index, by_scenario in cells:
        for name, own in by_scenario.items():
            band(axis, own, view.style(name)["color"], 0.15)
            axis.plot(own["year"], own["estimate"], marker=".", label=name, **view.style(name))
        cap(axis, *(3 * own["estimate"] for own in by_scenario.values()))
        finish(axis, index, "Catchability")
    return figure


FIGURES = {
    "indices": Kind(indices, "Observed and expected indices.", "fits"),
    "index_abundance": Kind(
        index_abundance,
        "Each index against the abundance that it measures, and the fitted curve. A power under 1 "
        "is hyperstability. The power and R² (of the logarithms) are the first scenario's. Where "
        "catchability drifts, the index is scaled to that of its first year.",
        "fits",
    ),
    "catchability": Kind(
        catchability, "The catchability of each index in which it drifts.", "fits"
    ),
    "catch": Kind(catch, "The catch, observed and expected.", "fits"),
    "catch_at_age": Kind(catch_at_age, "The catch at age on a logarithmic scale.", "fits"),
}
