"""The figures of a recipe's report. Each is None where there is nothing to show."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ....scenarios.indices.tables import IndexResults
from ...results.columns import groups, where
from ..figures.canvas import MOST_PANELS, band, finish, level, panels, shaded, shorten, width_of
from ..figures.view import COLOURS, Legend, Style, line, nth_style

_NOMINAL: Style = {"color": "0.3", "linestyle": "", "marker": "o", "markersize": 4, "mfc": "none"}
MOST_FLEETS = 12
_MOST_LINES = 40  # of an interaction
_UNITS = {"biomass": "Biomass (unit of the catch)", "relative": "Relative index"}
_PARTS = {"positive": "Effect on log CPUE", "presence": "Effect on presence (logit)"}


def standardised(made: IndexResults) -> Figure | None:
    parts = groups(made.estimates, "index")
    parts = [(name, rows) for name, rows in parts if any(rows["value"].notna())]
    if not parts:
        return None
    key: Legend = {"index": line(color=COLOURS[0]), "95% interval": shaded("#cce3f0")}
    figure, axes = _panels(len(parts), key | {"nominal CPUE": line(**_NOMINAL)})
    units = dict(zip(made.methods["index"], made.methods["unit"], strict=True))
    nominal_by_year = dict(zip(made.nominal["year"], made.nominal["ratio_of_sums"], strict=True))
    alike: dict[str, list[Axes]] = {}
    for axis, (name, rows) in zip(axes, parts, strict=False):
        rows = _every_year(rows)
        band(axis, rows, COLOURS[0], 0.2)
        axis.plot(rows["year"], rows["value"], color=COLOURS[0], marker=".", markersize=4)
        nominal = rows["year"].map(nominal_by_year.get).astype(float)
        scale = np.exp(np.log(rows["value"] / nominal).mean())
        axis.plot(rows["year"], nominal * scale, **_NOMINAL)
        finish(axis, name, _UNITS[units[name]])
        alike.setdefault(units[name], []).append(axis)
    for same_unit in alike.values():
        tops = [axis.get_ylim()[1] for axis in same_unit]
        for axis, top in zip(same_unit, tops, strict=True):
            # One scale, unless another panel's wide interval would flatten this one.
            axis.set_ylim(0, max(other for other in tops if other <= 4 * top))
    return figure


def fleets(made: IndexResults) -> Figure | None:
    parts = groups(made.by_fleet, "index")
    if not parts:
        return None
    names = list(dict.fromkeys(made.by_fleet["fleet"]))[:MOST_FLEETS]
    styles: dict[str, Style] = {
        name: nth_style(i) | {"linewidth": 1} for i, name in enumerate(names)
    }
    key: Legend = {"joint index": line(color="black", linewidth=2)}
    key |= {f"fleet {name}": line(**style) for name, style in styles.items()}
    figure, axes = _panels(len(parts), key)
    for axis, (name, rows) in zip(axes, parts, strict=False):
        joint = _every_year(where(made.estimates, index=name))
        for fleet, fleet_rows in groups(where(rows, fleet=names), "fleet"):
            yearly = _every_year(fleet_rows)
            shared = yearly.merge(joint[["year", "relative"]], on="year", suffixes=("_fleet", ""))
            scale = np.exp(np.log(shared["relative"] / shared["value"]).mean())
            axis.plot(yearly["year"], yearly["value"] * scale, **styles[fleet])
        axis.plot(joint["year"], joint["relative"], color="black", linewidth=2)
        finish(axis, name, "Relative index")
    return figure


def steps(made: IndexResults, model: str) -> Figure | None:
    parts = groups(where(made.steps, model=model).sort_values("step", kind="stable"), "step")
    if not parts:
        return None
    now: Style = {"color": COLOURS[0]}
    before: Style = {"color": "0.45", "linestyle": "--", "linewidth": 1}
    figure, axes = _panels(len(parts), {"with the term": line(**now), "before it": line(**before)})
    top = 1.05 * max(np.nanmax(np.asarray(rows["relative"], float)) for _, rows in parts)
    last = None
    for axis, (step, rows) in zip(axes, parts, strict=False):
        term = rows["term"].iloc[0]
        title = f"+ {term}" if step > 1 else term
        rows = _every_year(rows)
        if last is not None:
            axis.plot(last["year"], last["relative"], **before)
        axis.plot(rows["year"], rows["relative"], **now)
        axis.set_ylim(0, top)
        finish(axis, title, "Relative index")
        last = rows
    return figure


def effects(made: IndexResults, model: str) -> Figure | None:
    parts = groups(where(made.effects, model=model), ["part", "term"])
    if not parts:
        return None
    figure, axes = _panels(len(parts), {})
    for axis, ((part, term), rows) in zip(axes, parts, strict=False):
        variable = rows["variable"].iloc[0]
        is_factor = all(rows["x"].isna())
        if variable == "year":
            rows = rows.assign(x=rows["level"].astype(int))
        elif is_factor:
            rows = rows.assign(x=_place_levels(axis, rows["level"]))
        lines = list(rows.groupby(rows["within"].fillna(""), sort=False))
        if len(lines) > 1:
            shown = lines[:: math.ceil(len(lines) / _MOST_LINES)]
            colours = colormaps["viridis"](np.linspace(0, 0.9, len(shown)))
            style: Style = {"linewidth": 0.8, "marker": ".", "markersize": 2}
            for colour, (_, curve) in zip(colours, shown, strict=True):
                axis.plot(curve["x"], curve["effect"], color=colour, **style)
        elif is_factor:
            axis.vlines(rows["x"], rows["lower"], rows["upper"], color=COLOURS[0], linewidth=0.8)
            axis.plot(rows["x"], rows["effect"], "o", color=COLOURS[0], markersize=3)
        else:
            band(axis, rows, COLOURS[0], 0.2, x="x")
            axis.plot(rows["x"], rows["effect"], color=COLOURS[0])
        level(axis, 0)
        x_label = "Year" if variable == "year" else variable
        finish(axis, term, _PARTS[part], x_label, from_zero=False)
    return figure


def residuals(made: IndexResults, model: str) -> Figure | None:
    rows = where(made.residuals, model=model)
    normal = where(made.quantiles, model=model)
    if rows.empty:
        return None
    presence = where(made.presence, model=model)
    figure, (years, quantiles, *rest) = panels(2 if presence.empty else 3, 3, {}, 2.2)
    years.vlines(rows["year"], rows["q05"], rows["q95"], color=COLOURS[0], linewidth=0.8)
    years.vlines(rows["year"], rows["q25"], rows["q75"], color=COLOURS[0], linewidth=3)
    years.plot(rows["year"], rows["median"], "_", color="black")
    level(years, 0)
    finish(years, "Residuals by year", "Residual / sd", from_zero=False)
    _against_equality(quantiles, normal["normal"], normal["residual"])
    finish(quantiles, "Normal quantiles", "Residual / sd", "Normal quantile", from_zero=False)
    for axis in rest:
        error = 1.96 * np.sqrt(presence["fitted"] * (1 - presence["fitted"]) / presence["rows"])
        low = np.maximum(presence["observed"] - error, 0)
        high = np.minimum(presence["observed"] + error, 1)
        axis.vlines(presence["fitted"], low, high, color=COLOURS[0], linewidth=0.8)
        _against_equality(axis, presence["fitted"], presence["observed"])
        finish(axis, "Rows with a catch", "Observed share", "Fitted chance", from_zero=False)
    return figure


def _panels(n_parts: int, key: Legend) -> tuple[Figure, list[Axes]]:
    count = min(n_parts, MOST_PANELS)
    return panels(count, 2 if count in (2, 4) else 3, key, 2.4 if count < 3 else 1.8)


def _every_year(rows: pd.DataFrame) -> pd.DataFrame:
    """So that a line breaks at a year without a value."""
    years = range(min(rows["year"]), max(rows["year"]) + 1)
    return rows.set_index("year").reindex(years).reset_index()


def _place_levels(axis: Axes, levels: ArrayLike) -> np.ndarray:
    """At 0, 1, 2 and so on, with as many names as there is room for."""
    places, names = pd.Series(levels).factorize()
    labels = [shorten(name, 14) for name in names]
    room = 105 * axis.get_position().width / (max(map(width_of, labels)) + 1.5)
    every = math.ceil(len(labels) / room)
    axis.set_xticks(range(0, len(labels), every), labels[::every])
    axis.set_xlim(-0.5, len(labels) - 0.5)
    return places


def _against_equality(axis: Axes, x: ArrayLike, y: ArrayLike) -> None:
    along = np.asarray(x, float)
    ends = [np.nanmin(along), np.nanmax(along)]
    axis.plot(ends, ends, color="black", linestyle=":", linewidth=1)
    axis.plot(x, y, "o", color=COLOURS[0], markersize=2.5)
