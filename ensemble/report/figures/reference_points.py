"""Figures of the reference points, and of the long runs from which EqSim takes its own."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..text.words import CURVES, YIELDS, of_directed
from .canvas import (
    ReportFigure,
    band,
    cap,
    channel_panels,
    course,
    finish,
    heading,
    level,
    panels,
    shaded,
)
from .smoothing import density
from .view import COLOURS, ENSEMBLE, FigureView, Part, Style, line, split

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

_CURVE_STYLES: dict[str, Style] = {
    name: {"color": colour, "linestyle": dashes}
    for name, colour, dashes in zip(CURVES, COLOURS, ("-", "--", ":"), strict=False)
}
_PAIRS: dict[str, tuple[str, Style]] = {
    "pair": ("Estimates", {"marker": "o", "markersize": 3, "color": "black", "linestyle": ""}),
    "left_out": ("Left out", {"marker": "x", "markersize": 4, "color": "black", "linestyle": ""}),
}
_QUANTITIES = {"landings": "Landings", "catch": "Catch", "ssb": "SSB", "recruitment": "Recruits"}
_MARKS = {
    "f_msy_eqsim": ("Fmsy", {"linestyle": "-"}),
    "f_msy_lower": ("Range of Fmsy", {"linestyle": "--"}),
    "f_msy_upper": ("Range of Fmsy", {"linestyle": "--"}),
    "f_p05": ("Fp05", {"linestyle": "-"}),
    "f_lim": ("Flim", {"linestyle": "--"}),
}
_STEPS = {  # each one's title, and the point that it gives at a level of risk
    "advice_rule": ("Advice error and the advice rule", "f_p05", 0.05),
    "advice_error": ("Advice error, no rule", None, None),
    "no_error": ("No advice error, no rule", "f_lim", 0.5),
}
_BAND = "90% of simulated years"
_TARGET = "Target F (per year)"


def yearly_reference_points(view: FigureView) -> Figure | None:
    rows = view.rows("reference_points", scenario=[*view.scenarios, ENSEMBLE], quantity=[*_YEARLY])
    rows = rows.dropna(subset="year")
    parts = split(rows, "quantity", "scenario")
    shown: dict[str, dict[str, Part]] = {}
    for quantity in _YEARLY:
        for (kind, name), part in parts.items():
            if kind == quantity:
                shown.setdefault(quantity, {})[name] = part
    if not shown:
        return None
    key = view.key(rows)
    subject = view.subject
    if any(name == subject for _, name in parts):
        key |= {"Ensemble median": line(color="black", linewidth=2)} if subject == ENSEMBLE else {}
        key[view.interval] = shaded()
    figure, cells = channel_panels(shown, key)
    for axis, quantity, by_scenario in cells:
        for name, part in by_scenario.items():
            part = _with_gaps(part)
            if name == subject:
                band(axis, part)
            if name in (subject, *view.scenarios):
                style: Style = view.style(name) | {"linewidth": 2 if name == ENSEMBLE else 1}
                axis.plot(part["year"], part["estimate"], label=name, **style)
        name, is_ratio = _YEARLY[quantity]
        if is_ratio:
            level(axis, 1)
        cap(axis, *(2 * part["estimate"] for part in by_scenario.values()), 1.1 * is_ratio)
        finish(axis, "", view.label(quantity, name))
    return figure


def _with_gaps(part: Part) -> Part:
    """A year in which a point does not exist has no row, and no line is to cross it."""
    gaps = np.flatnonzero(np.diff(part["year"]) > 1) + 1
    return {name: np.insert(values, gaps, np.nan) for name, values in part.items()}


def level_key(view: FigureView, names: list[str]) -> dict[str, Any]:
    """Legend entries for the lines of the unfished stock and of the target."""
    used = filter(None, map(view.targets, names))
    unfished = dict.fromkeys("B0" if (name, "ssb") in view.base else "K" for name in names)
    stock = dict.fromkeys(POINT_NAMES[targets.stock] for targets in used)
    return {
        " or ".join(texts): line(color="black", linewidth=1, **LEVELS[kind])
        for texts, kind in ((unfished, "unfished"), (stock, "stock"))
    }


def reference_levels(view: FigureView) -> Figure | None:
    rows = {}
    for name in view.few_with_ensemble(3):
        series = [view.numerator(name, ratio) for ratio in ("b_over_bmsy", "f_over_fmsy")]
        targets = view.targets(name)
        if targets and all(series) and (name, targets.stock) in view.points:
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
            part = view.base[name, quantity]
            course(axis, part, view.style(name)["color"])
            highest = [2 * part["estimate"]]
            for point, style in marks.items():
                if (name, point) in view.points:
                    (value,) = view.points[name, point]["estimate"]
                    level(axis, value, label=point, **style)
                    highest.append(1.1 * value)
            cap(axis, *highest)
            finish(axis, "", view.label(quantity))
    return figure


def reference_point_densities(view: FigureView) -> Figure | None:
    curves: dict[str, dict[str, Any]] = {point: {} for point in POINT_NAMES}
    subjects = [*view.scenarios, ENSEMBLE] if len(view.scenarios) > 1 else view.scenarios
    for name in subjects:
        for point in view.targets(name) or ():
            curve = density(view.draws(point, name))
            if curve:
                curves[point][name] = curve
    curves = {point: by_scenario for point, by_scenario in curves.items() if by_scenario}
    if not curves:
        return None
    names = {name for by_scenario in curves.values() for name in by_scenario}
    key = {name: mark for name, mark in view.key().items() if name in names}
    key |= {"Ensemble": line(color="black", linewidth=2)} if ENSEMBLE in names else {}
    figure, cells = channel_panels(curves, key, 1.4)
    for axis, point, by_scenario in cells:
        densities(axis, view, by_scenario)
        whose = of_directed(view.results.manifest) if point in YIELDS else ""
        finish(axis, whose.strip().capitalize(), "Density", view.label(point, POINT_NAMES[point]))
    return figure


def densities(axis: Axes, view: FigureView, curves: dict[str, Any]) -> None:
    """The panel holds the middle 98% of each."""
    limits = []
    for name, (x, y) in curves.items():
        style: Style = view.style(name) | {"linewidth": 2 if name == ENSEMBLE else 1.1}
        axis.plot(x, y, label=name, **style)
        mass = np.cumsum(x * y)
        limits += list(np.interp([0.01, 0.99], mass / mass[-1], x))
    margin = 0.1 * (max(limits) - min(limits))
    axis.set_xlim(max(min(limits) - margin, 0), max(limits) + margin)
    axis.set_yticks([])


def recruits(view: FigureView) -> Figure | None:
    parts = split(view.rows("eqsim_recruits"), "scenario", "kind")
    names = [name for name in view.few(4) if (name, "pair") in parts]
    if not names:
        return None
    kinds = {kind for name, kind in parts if name in names}
    key: dict[str, Any] = {text: line(**look) for k, (text, look) in _PAIRS.items() if k in kinds}
    key |= {text: line(**_CURVE_STYLES[kind]) for kind, text in CURVES.items() if kind in kinds}
    key |= {"Simulated median": line(color="0.4", linewidth=1), _BAND: shaded()}
    figure, axes = panels(len(names), 2, key, 3.0 if len(names) == 1 else 2.2)
    for axis, name in zip(axes, names, strict=True):
        band(axis, parts[name, "simulated"], x="ssb")
        looks: dict[str, Style] = {"simulated": {"color": "0.4", "linewidth": 1}} | _CURVE_STYLES
        for kind, look in (looks | {kind: look for kind, (_, look) in _PAIRS.items()}).items():
            part = parts.get((name, kind))
            if part:
                axis.plot(part["ssb"], part["recruitment"], label=kind, **look)
        finish(axis, name, view.label("recruitment"), view.label("ssb"))
    return figure


def long_run(view: FigureView) -> Figure | None:
    runs = _runs(view).get("advice_error")
    if not runs:
        return None
    subject = _subject(view, runs)
    marks = ("f_msy_lower", "f_msy_eqsim", "f_msy_upper")
    key = _key(view, runs, marks) | {_BAND: shaded()}
    b_lim = view.points.get((subject, "b_lim"))
    if b_lim:
        key["Blim"] = line(color="black", linestyle=":", linewidth=1)
    figure, axes = panels(len(_QUANTITIES), 2, key)
    for axis, (quantity, label) in zip(axes, _QUANTITIES.items(), strict=True):
        part = runs[subject]
        limits = {"lower": part[f"{quantity}_q05"], "upper": part[f"{quantity}_q95"]}
        band(axis, part | limits, x="f")
        _draw(axis, view, runs, quantity, marks)
        if quantity == "ssb" and b_lim:
            level(axis, b_lim["estimate"][0], label="b_lim")
        cap(axis, *(4 * run[quantity] for run in runs.values()))
        finish(axis, "", view.label(quantity, label), _TARGET)
    return figure


def risk(view: FigureView) -> Figure | None:
    steps = _runs(view)
    if "advice_rule" not in steps:
        return None
    figure, axes = panels(len(_STEPS), 3, _key(view, steps["advice_rule"], ("f_p05", "f_lim")), 2.4)
    for axis, (step, (title, point, probability)) in zip(axes, _STEPS.items(), strict=True):
        runs = {name: steps[step][name] for name in steps["advice_rule"]}
        _draw(axis, view, runs, "p_below_b_lim", (point,) if point else ())
        if probability:
            level(axis, probability, label="risk")
        finish(axis, title, "P(SSB < Blim)", _TARGET)
    return figure


def _runs(view: FigureView) -> dict[str, dict[str, Part]]:
    """By step and scenario. The ensemble's are left out where one scenario is shown."""
    steps: dict[str, dict[str, Part]] = {}
    rows = view.rows("eqsim_runs", scenario=[*view.scenarios, view.subject])
    for (step, name), part in split(rows, "step", "scenario").items():
        steps.setdefault(step, {})[name] = part
    return steps


def _subject(view: FigureView, runs: dict[str, Part]) -> str:
    """Whose band and points are shown: if the ensemble has none, the first scenario's."""
    return view.subject if view.subject in runs else next(iter(runs))


def _key(view: FigureView, runs: dict[str, Part], marks: tuple[str, ...]) -> dict[str, Any]:
    subject = _subject(view, runs)
    key = {"Ensemble" if n == ENSEMBLE else n: line(**_style(view, n)) for n in runs}
    whose = f" of {subject}" if len(runs) > 1 and subject != ENSEMBLE else ""
    for label, look in (_MARKS[mark] for mark in marks if (subject, mark) in view.points):
        key[label + whose] = line(color="0.4", linewidth=1, **look)
    return key


def _style(view: FigureView, name: str) -> dict[str, Any]:
    return view.style(name) | {"linewidth": 2 if name == view.subject else 1}


def _draw(
    axis: Axes, view: FigureView, runs: dict[str, Part], column: str, marks: tuple[str, ...]
) -> None:
    subject = _subject(view, runs)
    for name, part in runs.items():
        axis.plot(part["f"], part[column], label=name, **_style(view, name))
    for mark in marks:
        point = view.points.get((subject, mark))
        if point:
            look = _MARKS[mark][1] | {"color": "0.4", "linewidth": 1, "label": mark}
            upright = line(transform=axis.get_xaxis_transform(), **look)
            axis.add_artist(upright)
            upright.set_data([point["estimate"][0]] * 2, [0, 1])


FIGURES = {
    "reference_levels": ReportFigure(
        reference_levels,
        "The stock and fishing against their reference points.",
        "reference-points",
    ),
    "reference_point_densities": ReportFigure(
        reference_point_densities,
        "The distributions of the reference points that status uses: their posteriors, if sampled.",
        "reference-points",
    ),
    "yearly_reference_points": ReportFigure(
        yearly_reference_points,
        "Spawners per recruit (SPR) and status, with each year's own biology and selectivity. "
        "SPR0 is the SPR without fishing, in the units of the weights.",
        "reference-points",
    ),
    "eqsim_recruits": ReportFigure(
        recruits,
        "EqSim's stock-recruit curves, and the recruits that it draws.",
        "reference-points",
    ),
    "eqsim_long_run": ReportFigure(
        long_run, "EqSim's medians at each F, with advice error and no rule.", "reference-points"
    ),
    "eqsim_risk": ReportFigure(
        risk, "EqSim's long-run risk. Fp05 is at 5%, and Flim at 50%.", "reference-points"
    ),
}
