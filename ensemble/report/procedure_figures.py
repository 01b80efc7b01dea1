"""The inside of management procedures: their rules, what they perceived, and their tuning."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..results.columns import where
from .canvas import Kind, finish, name_ticks, panels
from .view import View, line, split

SECTION = "evaluation"

_RELATIVE = {"f": "F / Fmsy", "catch": "Catch / MSY", "harvest_rate": "Harvest rate / that at MSY"}
_MOST_PROCEDURES = 8
_MOST_DOTS = 2000
_MOST_LABELS = 120
_DOTS = {"color": "#0072B2", "marker": ".", "markersize": 2, "linestyle": "none", "alpha": 0.4}


def described(view: View) -> dict[str, Any]:
    return view.results.manifest.get("evaluation") or {"procedures": {}}


def procedures(view: View) -> list[str]:
    """No fishing is the first."""
    return list(described(view)["procedures"])[:_MOST_PROCEDURES]


def stock_and_f(view: View) -> list[str]:
    """The quantities that they are, or blanks if the operating models differ in them."""
    first, *others = described(view)["measures"]
    return ["" if others else meaning.split()[0] for meaning in first]


def rules(view: View) -> Figure | None:
    every = described(view)["procedures"]
    if not (names := [name for name in procedures(view) if "trigger" in every[name]["rule"]]):
        return None
    figure, axes = panels(len(names), 3, {}, 1.8)
    stock, f = stock_and_f(view)
    for axis, name in zip(axes, names, strict=True):
        rule = every[name]["rule"]
        output = next(key for key in ("catch", "f", "harvest_rate") if key in rule)
        top, trigger, limit = rule[output], rule["trigger"], rule["limit"]
        x = np.linspace(0, 2 * trigger, 401)
        y = np.interp(x, [limit * (rule["kind"] != "ices"), trigger], [rule["minimum"], top])
        below = {"line": y, "quarter": top / 4, "greater": np.maximum(y, top / 4)}
        axis.plot(x, np.where(x < limit, below[rule["below_limit"]], y), color="black")
        labels = [view.label(stock, "Perceived stock") if stock else "Perceived stock"]
        labels.append(view.label(f or "fbar" if output == "f" else output))
        if rule["relative"]:
            labels = ["Perceived stock / Bmsy", _RELATIVE[output]]
        finish(axis, name, labels[1], labels[0])
    return figure


def perception(view: View) -> Figure | None:
    rows = view.results.evaluation_paths.dropna(subset=["stock_error"])
    every = described(view)["procedures"]
    names = [name for name in procedures(view) if every[name]["estimator"]["kind"] != "perfect"]
    parts = split(where(rows, procedure=names), "procedure")
    if not parts:
        return None
    figure, axes = panels(len(parts), 3, {"No error": line(color="black", linewidth=1)}, 2.2)
    stock = stock_and_f(view)[0]
    labels = [view.label(stock, name) if stock else name for name in ("Assessed", "True stock")]
    for axis, (name, own) in zip(axes, parts.items(), strict=True):
        assessed = own["assessed_stock"][:_MOST_DOTS]
        true = assessed / (1 + own["stock_error"][:_MOST_DOTS])
        top = float(np.quantile([true, assessed], 0.995))
        axis.plot(true, assessed, **_DOTS)
        axis.plot([0, top], [0, top], color="black", linewidth=1)
        axis.set(xlim=(0, top), ylim=(0, top))
        finish(axis, name, labels[0], labels[1])
    return figure


def tuning(view: View) -> Figure | None:
    rows = where(view.results.evaluation_tuning, confirmation=False)
    if not (names := list(dict.fromkeys(rows["procedure"]))[:_MOST_PROCEDURES]):
        return None
    missed = {"color": "#CC1111", "marker": "x", "linestyle": "none"}
    chosen = {"color": "black", "marker": "s", "fillstyle": "none", "linestyle": "none"}
    key = {"Misses the objective": line(**missed), "Chosen": line(**chosen)}
    figure, axes = panels(len(names), 1, key, 2.6, left=1.2)
    for axis, name in zip(axes, names, strict=True):
        own = where(rows, procedure=name)
        numbers = own.pivot(index="trial", columns="parameter", values="value")
        trials = own.drop_duplicates("trial").set_index("trial").join(numbers.add_prefix("."))
        first, *others = dict.fromkeys(own["parameter"])
        if others:
            x, y = _grid(axis, view, trials, first, others)
            finish(axis, f"{name}: mean catch", ", ".join(others), first, from_zero=False)
        else:
            trials = trials.sort_values(f".{first}")
            x, y = trials[f".{first}"].to_numpy(), trials["estimate"].to_numpy()
            axis.plot(x, y, color="#0072B2", marker=".")
            finish(axis, name, own["statistic"].iloc[0], first)
        for marked, style in ((~trials["meets"], missed), (trials["chosen"], chosen)):
            axis.plot(x[marked.to_numpy()], y[marked.to_numpy()], markersize=9, **style)
    return figure


def _grid(axis: Any, view: View, trials: Any, first: str, others: list[str]) -> Any:
    """Shades each cell by its catch, and gives the places of its marks."""
    across, x = np.unique(trials[f".{first}"], return_inverse=True)
    up, y = np.unique(trials[[f".{key}" for key in others]], axis=0, return_inverse=True)
    catch, y = np.full((len(up), len(across)), np.nan), y.ravel()
    catch[y, x] = trials["catch"]
    limits = {"vmin": np.nanmin(catch), "vmax": 2 * np.nanmax(catch) - np.nanmin(catch)}
    axis.imshow(catch, "Blues", aspect="auto", origin="lower", interpolation="none", **limits)
    for (i, j), value in np.ndenumerate(catch) if catch.size <= _MOST_LABELS else ():
        axis.text(j + 0.05, i, view.label("catch").unit.amount(value, 3), ha="center", va="center")
    name_ticks(axis.xaxis, [f"{value:,.10g}" for value in across])
    name_ticks(axis.yaxis, [", ".join(f"{value:,.10g}" for value in row) for row in up])
    axis.set(xlim=(-0.5, len(across) - 0.5), ylim=(-0.5, len(up) - 0.5))
    return x - 0.38, y


FIGURES = {
    "evaluation_rules": Kind(rules, "The rules that have a trigger, after any tuning.", SECTION),
    "evaluation_perception": Kind(
        perception, "The stock of the last assessed year, as assessed and as it was.", SECTION
    ),
    "evaluation_tuning": Kind(tuning, "The trials of each procedure that was tuned.", SECTION),
}
