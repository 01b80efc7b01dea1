"""Figures of the reference points."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .canvas import Kind, band, cap, channel_panels, course, finish, heading, level, panels, shaded
from .smoothing import density
from .view import ENSEMBLE, Part, View, line, split

LEVELS = {"stock": {"linestyle": ":"}, "unfished": {"linestyle": "--"}}
POINT_NAMES = {
    "msy": "MSY",
    "b_msy": "Bmsy",
    "f_msy": "Fmsy",
    "b0": "B0 or K",
    "yield_proxy": "Yield at Fproxy",
    "b_proxy": "Bproxy",
    "f_proxy": "Fproxy",
    "b0_proxy": "B0 at mean recruitment",
}
_YEARLY = {  # a name of its own, and whether it has a line at 1
    "percent_spr": ("%SPR", False),
    "f_over_f01": ("F / F0.1", True),
    "f_over_fmsy": (None, True),
    "spr0": ("SPR0", False),
    "percent_spr_msy": ("%SPRmsy", False),
    "depletion": (None, False),
    "b_over_bmsy": (None, True),
}


def yearly_reference_points(view: View) -> Figure | None:
    rows = view.rows("reference_points", scenario=[*view.scenarios, ENSEMBLE], quantity=[*_YEARLY])
    parts = split(rows := rows.dropna(subset="year"), "quantity", "scenario")
    shown = {
        quantity: own
        for quantity in _YEARLY
        if (own := {n: part for (kind, n), part in parts.items() if kind == quantity})
    }
    if not shown:
        return None
    key, subject = view.key(rows), view.subject
    if any(name == subject for _, name in parts):
        key |= {"Ensemble median": line(color="black", linewidth=2)} if subject == ENSEMBLE else {}
        key[view.interval] = shaded()
    figure, cells = channel_panels(shown, key)
    for axis, quantity, by_scenario in cells:
        for name, own in by_scenario.items():
            own = _with_gaps(own)
            if name == subject:
                band(axis, own)
            if name in (subject, *view.scenarios):
                style = view.style(name) | {"linewidth": 2 if name == ENSEMBLE else 1}
                axis.plot(own["year"], own["estimate"], label=name, **style)
        name, is_ratio = _YEARLY[quantity]
        if is_ratio:
            level(axis, 1)
        cap(axis, *(2 * own["estimate"] for own in by_scenario.values()), 1.1 * is_ratio)
        finish(axis, "", view.label(quantity, name))
    return figure


def _with_gaps(own: Part) -> Part:
    """A year in which a point does not exist has no row, and no line is to cross it."""
    gaps = np.flatnonzero(np.diff(own["year"]) > 1) + 1
    return {name: np.insert(values, gaps, np.nan) for name, values in own.items()}


def level_key(view: View, names: list[str]) -> dict[str, Any]:
    """Legend entries for the lines of the unfished stock and of the target."""
    used = [targets for name in names if (targets := view.targets(name))]
    unfished = dict.fromkeys("B0" if (name, "ssb") in view.base else "K" for name in names)
    stock = dict.fromkeys(POINT_NAMES[targets.stock] for targets in used)
    return {
        " or ".join(texts): line(color="black", linewidth=1, **LEVELS[kind])
        for texts, kind in ((unfished, "unfished"), (stock, "stock"))
    }


def reference_levels(view: View) -> Figure | None:
    rows = {}
    for name in [ENSEMBLE] * (len(view.scenarios) > 1 and not view.chosen) + view.few(3):
        series = [view.numerator(name, ratio) for ratio in ("b_over_bmsy", "f_over_fmsy")]
        if (targets := view.targets(name)) and all(series) and (name, targets.stock) in view.points:
            rows[name] = series, targets
    if not rows:
        return None
    fishing = dict.fromkeys(POINT_NAMES[targets.f] for _, targets in rows.values())
    key = level_key(view, list(rows))
    key[" or ".join(fishing)] = line(color="black", linewidth=1, linestyle="-.")
    figure, axes = panels(2 * len(rows), 2, key | {view.interval: shaded()}, 1.5)
    for i, (name, (series, targets)) in enumerate(rows.items()):
        heading(axes[2 * i], "Ensemble" if name == ENSEMBLE else name)
        lines = (
            {targets.stock: LEVELS["stock"], targets.unfished: LEVELS["unfished"]},
            {targets.f: {"linestyle": "-."}},
        )
        for axis, quantity, marks in zip(axes[2 * i :], series, lines, strict=False):
            course(axis, own := view.base[name, quantity], view.style(name)["color"])
            highest = [2 * own["estimate"]]
            for point, style in marks.items():
                if (name, point) in view.points:
                    (value,) = view.points[name, point]["estimate"]
                    level(axis, value, label=point, **style)
                    highest.append(1.1 * value)
            cap(axis, *highest)
            finish(axis, "", view.label(quantity))
    return figure


def reference_point_densities(view: View) -> Figure | None:
    curves: dict[str, dict[str, Any]] = {point: {} for point in POINT_NAMES}
    for name in view.scenarios + [ENSEMBLE] * (len(view.scenarios) > 1):
        for point in view.targets(name) or ():
            if curve := density(view.draws(point, name)):
                curves[point][name] = curve
    if not (curves := {point: own for point, own in curves.items() if own}):
        return None
    names = {name for own in curves.values() for name in own}
    key = {name: mark for name, mark in view.key().items() if name in names}
    key |= {"Ensemble": line(color="black", linewidth=2)} if ENSEMBLE in names else {}
    figure, cells = channel_panels(curves, key, 1.4)
    for axis, point, own in cells:
        densities(axis, view, own)
        finish(axis, "", "Density", view.label(point, POINT_NAMES[point]))
    return figure


def densities(axis: Any, view: View, curves: dict[str, Any]) -> None:
    """The panel holds the middle 98% of each."""
    limits = []
    for name, (x, y) in curves.items():
        style = view.style(name) | {"linewidth": 2 if name == ENSEMBLE else 1.1}
        axis.plot(x, y, label=name, **style)
        mass = np.cumsum(x * y)
        limits += list(np.interp([0.01, 0.99], mass / mass[-1], x))
    margin = 0.1 * (max(limits) - min(limits))
    axis.set_xlim(max(min(limits) - margin, 0), max(limits) + margin)
    axis.set_yticks([])


FIGURES = {
    "reference_levels": Kind(
        reference_levels,
        "The stock and fishing against their reference points.",
        "reference-points",
    ),
    "reference_point_densities": Kind(
        reference_point_densities,
        "The distributions of the reference points that status uses: their posteriors, if sampled.",
        "reference-points",
    ),
    "yearly_reference_points": Kind(
        yearly_reference_points,
        "Spawners per recruit (SPR) and status, with each year's own biology and selectivity. "
        "SPR0 is the SPR without fishing, in the units of the weights.",
        "reference-points",
    ),
}
