"""The figures of a recipe's report. Each is None where there is nothing to show."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ....scenarios.indices.tables import IndexResults
from ...results.columns import groups, where
from ..figures.canvas import MOST_PANELS, band, finish, level, panels, shaded, shorten
from ..figures.view import COLOURS, Style, line

_NOMINAL: Style = {"color": "0.3", "linestyle": "", "marker": "o", "markersize": 4, "mfc": "none"}
MOST_FLEETS = 12
_UNITS = {"biomass": "Biomass (unit of the catch)", "relative": "Relative index"}
_PARTS = {"positive": "Effect on log CPUE", "presence": "Effect on presence (logit)"}


def standardised(made: IndexResults) -> Figure | None:
    parts = groups(made.estimates, "index")
    parts = [(name, rows) for name, rows in parts if any(rows["value"].notna())]
    if not parts:
        return None
    key = {"index": line(color=COLOURS[0]), "95% interval": shaded("#cce3f0")}
    figure, axes = _panels(parts, key | {"nominal CPUE": line(**_NOMINAL)})
    units = dict(zip(made.methods["index"], made.methods["unit"], strict=True))
    alike: dict[str, list[Any]] = {}
    for axis, (name, rows) in zip(axes, parts, strict=False):
        rows = _every_year(rows)
        band(axis, rows, COLOURS[0], 0.2)
        axis.plot(rows["year"], rows["value"], color=COLOURS[0], marker=".", markersize=4)
        nominal = rows["year"].map(made.nominal.set_index("year")["ratio_of_sums"])
        scale = np.exp(np.log(rows["value"] / nominal).mean())
        axis.plot(rows["year"], nominal * scale, **_NOMINAL)
        finish(axis, name, _UNITS[units[name]])
        alike.setdefault(units[name], []).append(axis)
    for own in alike.values():
        tops = [axis.get_ylim()[1] for axis in own]
        for axis, top in zip(own, tops, strict=True):
            # One scale, unless another panel's wide interval would flatten this one.
            axis.set_ylim(0, max(other for other in tops if other <= 4 * top))
    return figure


def fleets(made: IndexResults) -> Figure | None:
    parts = groups(made.by_fleet, "index")
    if not parts:
        return None
    names = list(dict.fromkeys(made.by_fleet["fleet"]))[:MOST_FLEETS]
    styles = {name: _style(i) for i, name in enumerate(names)}
    key = {"joint index": line(color="black", linewidth=2)}
    figure, axes = _panels(parts, key | {f"fleet {n}": line(**s) for n, s in styles.items()})
    for axis, (name, rows) in zip(axes, parts, strict=False):
        joint = _every_year(where(made.estimates, index=name))
        for fleet, own in groups(where(rows, fleet=names), "fleet"):
            own = _every_year(own)
            shared = own["year"].map(joint.set_index("year")["relative"])
            scale = np.exp(np.log(shared / own["value"]).mean())
            axis.plot(own["year"], own["value"] * scale, **styles[fleet])
        axis.plot(joint["year"], joint["relative"], color="black", linewidth=2)
        finish(axis, name, "Relative index")
    return figure


def steps(made: IndexResults, model: str) -> Figure | None:
    parts = groups(where(made.steps, model=model).sort_values("step", kind="stable"), "step")
    if not parts:
        return None
    now, before = {"color": COLOURS[0]}, {"color": "0.45", "linestyle": "--", "linewidth": 1}
    figure, axes = _panels(parts, {"with the term": line(**now), "before it": line(**before)})
    top, last = 1.05 * max(own["relative"].max() for _, own in parts), None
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
    figure, axes = _panels(parts, {})
    for axis, ((part, term), rows) in zip(axes, parts, strict=False):
        variable = rows["variable"].iloc[0]
        is_factor = all(rows["x"].isna())
        if variable == "year":
            rows = rows.assign(x=rows["level"].astype(int))
        elif is_factor:
            rows = rows.assign(x=_place_levels(axis, rows["level"]))
        lines = list(rows.groupby(rows["within"].fillna(""), sort=False))
        if len(lines) > 1:
            shown = lines[:: -(-len(lines) // 40)]
            colours = colormaps["viridis"](np.linspace(0, 0.9, len(shown)))
            for colour, (_, own) in zip(colours, shown, strict=True):
                axis.plot(own["x"], own["effect"], color=colour, linewidth=0.8, marker=".", ms=2)
        elif is_factor:
            axis.vlines(rows["x"], rows["lower"], rows["upper"], color=COLOURS[0], linewidth=0.8)
            axis.plot(rows["x"], rows["effect"], "o", color=COLOURS[0], markersize=3)
        else:
            band(axis, rows, COLOURS[0], 0.2, x="x")
            axis.plot(rows["x"], rows["effect"], color=COLOURS[0])
        level(axis, 0)
        finish(axis, term, _PARTS[part], "Year" if variable == "year" else variable, False)
    return figure


def residuals(made: IndexResults, model: str) -> Figure | None:
    rows, normal = where(made.residuals, model=model), where(made.quantiles, model=model)
    if rows.empty:
        return None
    presence = where(made.presence, model=model)
    figure, (years, quantiles, *rest) = panels(2 + (not presence.empty), 3, {}, 2.2)
    years.vlines(rows["year"], rows["q05"], rows["q95"], color=COLOURS[0], linewidth=0.8)
    years.vlines(rows["year"], rows["q25"], rows["q75"], color=COLOURS[0], linewidth=3)
    years.plot(rows["year"], rows["median"], "_", color="black")
    level(years, 0)
    finish(years, "Residuals by year", "Residual / sd", from_zero=False)
    _against_equality(quantiles, normal["normal"], normal["residual"])
    finish(quantiles, "Normal quantiles", "Residual / sd", "Normal quantile", False)
    for axis in rest:
        error = 1.96 * np.sqrt(presence["fitted"] * (1 - presence["fitted"]) / presence["rows"])
        low, high = presence["observed"] - error, presence["observed"] + error
        axis.vlines(presence["fitted"], low.clip(0), high.clip(upper=1), color=COLOURS[0], lw=0.8)
        _against_equality(axis, presence["fitted"], presence["observed"])
        finish(axis, "Rows with a catch", "Observed share", "Fitted chance", False)
    return figure


def _panels(parts: list[Any], key: dict[str, Any]) -> tuple[Figure, list[Any]]:
    count = min(len(parts), MOST_PANELS)
    return panels(count, 2 if count in (2, 4) else 3, key, 2.4 if count < 3 else 1.8)


def _style(number: int) -> dict[str, Any]:
    dashes, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--")[dashes], "linewidth": 1}


def _every_year(rows: Any) -> Any:
    """So that a line breaks at a year without a value."""
    years = range(rows["year"].min(), rows["year"].max() + 1)
    return rows.set_index("year").reindex(years).reset_index()


def _place_levels(axis: Any, levels: Any) -> Any:
    """At 0, 1, 2 and so on, with as many names as there is room for."""
    places, names = levels.factorize()
    labels = [shorten(name, 14) for name in names]
    room = 105 * axis.get_position().width / (max(map(len, labels)) + 1.5)
    every = int(np.ceil(len(labels) / room))
    axis.set_xticks(range(0, len(labels), every), labels[::every])
    axis.set_xlim(-0.5, len(labels) - 0.5)
    return places


def _against_equality(axis: Any, x: Any, y: Any) -> None:
    ends = [x.min(), x.max()]
    axis.plot(ends, ends, color="black", linestyle=":", linewidth=1)
    axis.plot(x, y, "o", color=COLOURS[0], markersize=2.5)
