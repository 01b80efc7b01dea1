"""Figures of EqSim: its stock-recruit curves, its long runs, and their risk."""

from typing import Any

from matplotlib.figure import Figure

from .canvas import Kind, band, cap, finish, level, panels, shaded
from .eqsim_tables import CURVES
from .view import COLOURS, ENSEMBLE, Part, View, line, split

_CURVE_STYLES = {
    name: {"color": colour, "linestyle": dashes}
    for name, colour, dashes in zip(CURVES, COLOURS, ("-", "--", ":"), strict=False)
}
_PAIRS = {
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


def recruits(view: View) -> Figure | None:
    parts = split(view.rows("eqsim_recruits"), "scenario", "kind")
    if not (names := [name for name in view.few(4) if (name, "pair") in parts]):
        return None
    kinds = {kind for name, kind in parts if name in names}
    key: dict[str, Any] = {text: line(**look) for k, (text, look) in _PAIRS.items() if k in kinds}
    key |= {text: line(**_CURVE_STYLES[kind]) for kind, text in CURVES.items() if kind in kinds}
    key |= {"Simulated median": line(color="0.4", linewidth=1), _BAND: shaded()}
    figure, axes = panels(len(names), 2, key, 3.0 if len(names) == 1 else 2.2)
    for axis, name in zip(axes, names, strict=True):
        band(axis, parts[name, "simulated"], x="ssb")
        looks = {"simulated": {"color": "0.4", "linewidth": 1}} | _CURVE_STYLES
        for kind, look in (looks | {kind: look for kind, (_, look) in _PAIRS.items()}).items():
            if own := parts.get((name, kind)):
                axis.plot(own["ssb"], own["recruitment"], label=kind, **look)
        finish(axis, name, view.label("recruitment"), view.label("ssb"))
    return figure


def long_run(view: View) -> Figure | None:
    if not (runs := _runs(view).get("advice_error")):
        return None
    subject, marks = _subject(view, runs), ("f_msy_lower", "f_msy_eqsim", "f_msy_upper")
    key = _key(view, runs, marks) | {_BAND: shaded()}
    if b_lim := view.points.get((subject, "b_lim")):
        key["Blim"] = line(color="black", linestyle=":", linewidth=1)
    figure, axes = panels(len(_QUANTITIES), 2, key)
    for axis, (quantity, label) in zip(axes, _QUANTITIES.items(), strict=True):
        own = runs[subject]
        limits = {"lower": own[f"{quantity}_q05"], "upper": own[f"{quantity}_q95"]}
        band(axis, own | limits, x="f")
        _draw(axis, view, runs, quantity, marks)
        if quantity == "ssb" and b_lim:
            level(axis, b_lim["estimate"][0], label="b_lim")
        cap(axis, *(4 * run[quantity] for run in runs.values()))
        finish(axis, "", view.label(quantity, label), _TARGET)
    return figure


def risk(view: View) -> Figure | None:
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


def _runs(view: View) -> dict[str, dict[str, Part]]:
    """By step and scenario. The ensemble's are left out where one scenario is shown."""
    steps: dict[str, dict[str, Part]] = {}
    rows = view.rows("eqsim_runs", scenario=[*view.scenarios, view.subject])
    for (step, name), own in split(rows, "step", "scenario").items():
        steps.setdefault(step, {})[name] = own
    return steps


def _subject(view: View, runs: dict[str, Part]) -> str:
    """Whose band and points are shown: if the ensemble has none, the first scenario's."""
    return view.subject if view.subject in runs else next(iter(runs))


def _key(view: View, runs: dict[str, Part], marks: tuple[str, ...]) -> dict[str, Any]:
    subject = _subject(view, runs)
    key = {"Ensemble" if n == ENSEMBLE else n: line(**_style(view, n)) for n in runs}
    whose = f" of {subject}" if len(runs) > 1 and subject != ENSEMBLE else ""
    for label, look in (_MARKS[mark] for mark in marks if (subject, mark) in view.points):
        key[label + whose] = line(color="0.4", linewidth=1, **look)
    return key


def _style(view: View, name: str) -> dict[str, Any]:
    return view.style(name) | {"linewidth": 2 if name == view.subject else 1}


def _draw(
    axis: Any, view: View, runs: dict[str, Part], column: str, marks: tuple[str, ...]
) -> None:
    subject = _subject(view, runs)
    for name, own in runs.items():
        axis.plot(own["f"], own[column], label=name, **_style(view, name))
    for mark in marks:
        if point := view.points.get((subject, mark)):
            look = _MARKS[mark][1] | {"color": "0.4", "linewidth": 1, "label": mark}
            axis.add_artist(upright := line(transform=axis.get_xaxis_transform(), **look))
            upright.set_data([point["estimate"][0]] * 2, [0, 1])


FIGURES = {
    "eqsim_recruits": Kind(
        recruits,
        "EqSim's stock-recruit curves, and the recruits that it draws.",
        "reference-points",
    ),
    "eqsim_long_run": Kind(
        long_run, "EqSim's medians at each F, with advice error and no rule.", "reference-points"
    ),
    "eqsim_risk": Kind(
        risk, "EqSim's long-run risk. Fp05 is at 5%, and Flim at 50%.", "reference-points"
    ),
}
