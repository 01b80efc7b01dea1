"""Figures of management procedures: how they performed, their rules, and their tuning."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...results.columns import where
from .canvas import ReportFigure, band, cap, finish, level, name_ticks, panels, shaded, shorten
from .view import FigureView, Part, Style, line, nth_style, split

_WORMS = 3
_RISK = 0.05
_QUADRANTS = {"green": "#009E73", "yellow": "#F0E442", "orange": "#E69F00", "red": "#CC1111"}
_SCORES = {  # the heading, whether it is a share, and whether more is better
    "risk_1": ("Risk 1", True, False),
    "risk_2": ("Risk 2", True, False),
    "risk_3": ("Risk 3", True, False),
    "p_green": ("Green", True, True),
    "catch": ("Catch", False, True),
    "aav": ("AAV", True, False),
    "closed": ("Closed", True, False),
    "failed_fits": ("Failed fits", True, False),
}

SECTION = "evaluation"

_RELATIVE = {"f": "F / Fmsy", "catch": "Catch / MSY", "harvest_rate": "Harvest rate / that at MSY"}
_SHORTFALL = "A catch that the stock cannot give counts as overfishing."
_MOST_PROCEDURES = 8
_MOST_DOTS = 2000
_MOST_LABELS = 120
_DOTS = {"color": "#0072B2", "marker": ".", "markersize": 2, "linestyle": "none", "alpha": 0.4}


def _yearly(view: FigureView) -> dict[tuple[str, str], Part]:
    return split(where(view.results.evaluation_years, set="reference"), "procedure", "quantity")


def _key(names: list[str], **style: Any) -> dict[str, Any]:
    return {name: line(**nth_style(i) | style) for i, name in enumerate(names)}


def trajectories(view: FigureView) -> Figure | None:
    names = procedures(view)
    if not names:
        return None
    yearly = _yearly(view)
    stock, f = stock_and_f(view)
    labels = (
        {"stock": stock, "f": f} if stock and f else {x: x for x in ("b_over_bmsy", "f_over_fmsy")}
    )
    labels["catch"] = "catch"
    worms = where(view.results.evaluation_paths, replicate=list(range(1, _WORMS + 1)))
    worms = split(worms, "procedure", "replicate")
    b_lim = described(view)["b_lim"]
    key = {"Median": line(color="black"), view.interval: shaded()}
    figure, axes = panels(
        3 * len(names), 3, key | {"Single replicates": line(color="#0072B2", linewidth=0.7)}, 1.4
    )
    for row, name in enumerate(names):
        for axis, (column, quantity) in zip(axes[3 * row :], labels.items(), strict=False):
            part = yearly[name, column]
            band(axis, part)
            for path in (other for (whose, _), other in worms.items() if whose == name):
                axis.plot(path["year"], path[column], color="#0072B2", linewidth=0.7)
            axis.plot(part["year"], part["estimate"], color="black")
            if column == "stock" and len(b_lim) == 1 and b_lim[0]:
                level(axis, b_lim[0])
            fished = [yearly[other, column] for other in names[1:]]
            axis.update_datalim([(part["year"][0], max(other["upper"].max() for other in fished))])
            cap(axis, 4 * max(other["estimate"].max() for other in (part, *fished)))
            finish(axis, name, view.label(quantity))
    return figure


def risks(view: FigureView) -> Figure | None:
    names = procedures(view)
    if not names:
        return None
    rows = where(view.results.evaluation_years, quantity="p_below_b_lim")
    sets = list(dict.fromkeys(rows["set"]))[:6]
    yearly = split(rows, "set", "procedure")
    figure, axes = panels(len(sets), 2, _key(names), 2.4)
    for axis, label in zip(axes, sets, strict=True):
        for i, name in enumerate(names):
            axis.plot(
                yearly[label, name]["year"], 100 * yearly[label, name]["estimate"], **nth_style(i)
            )
        level(axis, 100 * _RISK)
        finish(axis, label, "Below Blim (%)")
    return figure


def _scatter(view: FigureView, x: str, y: str, labels: tuple[str, str], scale: float = 1) -> Figure:
    """A panel for each period, with a point and two standard errors for each procedure."""
    names = procedures(view)
    periods = list(described(view)["periods"])[:6]
    values = split(view.results.evaluation, "period", "procedure", "statistic")
    style: Style = {"marker": "o", "linestyle": "none"}
    figure, axes = panels(len(periods), 2, _key(names, **style), 2.4)
    for axis, period in zip(axes, periods, strict=True):
        for i, name in enumerate(names):
            across = scale * values[period, name, x]["estimate"][0]
            up = values[period, name, y]["estimate"][0]
            x_error = 2 * scale * values[period, name, x]["se"][0]
            y_error = 2 * values[period, name, y]["se"][0]
            cross_x = [across - x_error, across + x_error, np.nan, across, across]
            cross_y = [up, up, np.nan, up - y_error, up + y_error]
            colour = nth_style(i)["color"]
            axis.plot(cross_x, cross_y, color=colour, linewidth=1)
            axis.plot([across], [up], color=colour, **style)
        mark = 1 if scale == 1 else scale * _RISK
        axis.axvline(mark, color="black", linestyle=":", linewidth=1)
        axis.update_datalim([(0, 0), (1.1 * mark, 0)])
        if scale == 1:
            level(axis, 1)
        axis.autoscale_view()
        finish(axis, period, labels[1], labels[0], from_zero=False)
    return figure


def trade_off(view: FigureView) -> Figure | None:
    labels = ("Risk 3 (%)", view.label("catch", "Mean catch"))
    return _scatter(view, "risk_3", "catch", labels, 100) if procedures(view) else None


def kobe(view: FigureView) -> Figure | None:
    labels = (view.label("b_over_bmsy"), view.label("f_over_fmsy"))
    pair = ("b_over_bmsy_median", "f_over_fmsy_median")
    return _scatter(view, *pair, labels) if procedures(view) else None


def quadrants(view: FigureView) -> Figure | None:
    names = procedures(view)
    if not names:
        return None
    yearly = _yearly(view)
    figure, axes = panels(
        len(names), 3, {k: shaded(colour) for k, colour in _QUADRANTS.items()}, 1.6
    )
    for axis, name in zip(axes, names, strict=True):
        lower = 0.0
        edges = yearly[name, "p_green"]["year"][:, None] + [[-0.5, 0.5]]
        for quadrant, colour in _QUADRANTS.items():
            part = yearly[name, f"p_{quadrant}"]
            upper = lower + 100 * part["estimate"].repeat(2)
            band(axis, {"year": edges.ravel(), "lower": lower + 0 * upper, "upper": upper}, colour)
            lower = upper
        axis.set(xlim=(edges.min(), edges.max()), ylim=(0, 100))
        finish(axis, name, "Replicates (%)")
    return figure


def boxes(view: FigureView) -> Figure | None:
    names = procedures(view)
    if not names:
        return None
    rows = view.results.evaluation_paths
    quantities = ["catch", "b_over_bmsy", "f_over_fmsy"]
    managed = rows.loc[rows["year"] >= described(view)["first_year"]]
    means = managed.groupby(["procedure", "replicate"])[quantities].mean()
    figure, axes = panels(3, 3, {}, 0.6 + 0.3 * len(names), left=1.7)
    for axis, quantity in zip(axes, quantities, strict=True):
        for i, name in enumerate(names):
            q = np.nanquantile(means.loc[name][quantity], [0.05, 0.25, 0.5, 0.75, 0.95])
            for ends, width in ((q[::4], 1), (q[1::2], 8)):
                axis.plot(
                    ends,
                    [i, i],
                    color=nth_style(i)["color"],
                    linewidth=width,
                    solid_capstyle="butt",
                )
            axis.plot([q[2], q[2]], [i - 0.3, i + 0.3], color="black")
        axis.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, None))
        name_ticks(axis.yaxis, [shorten(name, 22) if axis is axes[0] else "" for name in names])
        finish(axis, "", "", view.label(quantity), from_zero=False)
    return figure


def scores(view: FigureView) -> Figure | None:
    names = procedures(view)
    if not names:
        return None
    periods = list(described(view)["periods"])[:6]
    values = split(view.results.evaluation, "period", "procedure", "statistic")
    figure, axes = panels(len(periods), 1, {}, 0.26 * len(names), left=1.7)
    unit = view.label("catch").unit
    for axis, period in zip(axes, periods, strict=True):
        table = np.array([[values[period, n, s]["estimate"][0] for s in _SCORES] for n in names])
        known = np.nan_to_num(table)
        merit = (known - known.min(0)) / np.maximum(np.ptp(known, axis=0), 1e-9)
        merit = np.where([better for *_, better in _SCORES.values()], merit, 1 - merit)
        merit = np.where(np.isfinite(table) & (np.ptp(known, axis=0) > 0), merit, 0)
        axis.imshow(merit, "Blues", vmin=0, vmax=2.2, aspect="auto", interpolation="none")
        for (i, j), x in np.ndenumerate(table):
            text = f"{x:.1%}" if list(_SCORES.values())[j][1] else unit.amount(x, 3)
            axis.text(j, i, text if np.isfinite(x) else "", ha="center", va="center")
        name_ticks(axis.xaxis, [heading for heading, *_ in _SCORES.values()])
        name_ticks(axis.yaxis, [shorten(name, 22) for name in names])
        first, last = described(view)["periods"][period]
        finish(axis, f"{period}: years {first} to {last}", "", "", from_zero=False)
    return figure


def described(view: FigureView) -> dict[str, Any]:
    return view.results.manifest.get("evaluation") or {"procedures": {}}


def procedures(view: FigureView) -> list[str]:
    """No fishing is the first."""
    return list(described(view)["procedures"])[:_MOST_PROCEDURES]


def stock_and_f(view: FigureView) -> list[str]:
    """The quantities that they are, or blanks if the operating models differ in them."""
    first, *others = described(view)["measures"]
    return ["" if others else meaning.split()[0] for meaning in first]


def rules(view: FigureView) -> Figure | None:
    every = described(view)["procedures"]
    names = [name for name in procedures(view) if "trigger" in every[name]["rule"]]
    if not names:
        return None
    figure, axes = panels(len(names), 3, {}, 1.8)
    stock, f = stock_and_f(view)
    for axis, name in zip(axes, names, strict=True):
        rule = every[name]["rule"]
        output = next(key for key in ("catch", "f", "harvest_rate") if key in rule)
        top = rule[output]
        trigger = rule["trigger"]
        limit = rule["limit"]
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


def perception(view: FigureView) -> Figure | None:
    rows = view.results.evaluation_paths.dropna(subset=["stock_error"])
    every = described(view)["procedures"]
    names = [name for name in procedures(view) if every[name]["estimator"]["kind"] != "perfect"]
    parts = split(where(rows, procedure=names), "procedure")
    if not parts:
        return None
    figure, axes = panels(len(parts), 3, {"No error": line(color="black", linewidth=1)}, 2.2)
    stock = stock_and_f(view)[0]
    labels = [view.label(stock, name) if stock else name for name in ("Assessed", "True stock")]
    for axis, (name, part) in zip(axes, parts.items(), strict=True):
        assessed = part["assessed_stock"][:_MOST_DOTS]
        true = assessed / (1 + part["stock_error"][:_MOST_DOTS])
        top = float(np.quantile([true, assessed], 0.995))
        axis.plot(true, assessed, **_DOTS)
        axis.plot([0, top], [0, top], color="black", linewidth=1)
        axis.set(xlim=(0, top), ylim=(0, top))
        finish(axis, name, labels[0], labels[1])
    return figure


def tuning(view: FigureView) -> Figure | None:
    rows = where(view.results.evaluation_tuning, confirmation=False)
    names = list(dict.fromkeys(rows["procedure"]))[:_MOST_PROCEDURES]
    if not names:
        return None
    missed: Style = {"color": "#CC1111", "marker": "x", "linestyle": "none"}
    chosen: Style = {"color": "black", "marker": "s", "fillstyle": "none", "linestyle": "none"}
    key = {"Misses the objective": line(**missed), "Chosen": line(**chosen)}
    figure, axes = panels(len(names), 1, key, 2.6, left=1.2)
    for axis, name in zip(axes, names, strict=True):
        cells = where(rows, procedure=name)
        numbers = cells.pivot(index="trial", columns="parameter", values="value")
        trials = cells.drop_duplicates("trial").set_index("trial").join(numbers.add_prefix("."))
        first, *others = dict.fromkeys(cells["parameter"])
        if others:
            x, y = _grid(axis, view, trials, first, others)
            finish(axis, f"{name}: mean catch", ", ".join(others), first, from_zero=False)
        else:
            trials = trials.sort_values(f".{first}")
            x = trials[f".{first}"].to_numpy()
            y = trials["estimate"].to_numpy()
            axis.plot(x, y, color="#0072B2", marker=".")
            finish(axis, name, cells["statistic"].iloc[0], first)
        for marked, style in ((~trials["meets"], missed), (trials["chosen"], chosen)):
            axis.plot(x[marked.to_numpy()], y[marked.to_numpy()], markersize=9, **style)
    return figure


def _grid(
    axis: Axes, view: FigureView, trials: pd.DataFrame, first: str, others: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Shades each cell by its catch, and gives the places of its marks."""
    across, x = np.unique(trials[f".{first}"], return_inverse=True)
    up, y = np.unique(trials[[f".{key}" for key in others]], axis=0, return_inverse=True)
    catch = np.full((len(up), len(across)), np.nan)
    y = y.ravel()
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
    "evaluation_table": ReportFigure(
        scores, f"Performance on the reference set. Darker is better. {_SHORTFALL}", SECTION
    ),
    "evaluation_trade_off": ReportFigure(
        trade_off,
        "Catch against the highest yearly risk of being below Blim, with two Monte Carlo errors.",
        SECTION,
    ),
    "evaluation_trajectories": ReportFigure(
        trajectories, "The true stock under each procedure. A dotted line is Blim.", SECTION
    ),
    "evaluation_risk": ReportFigure(
        risks,
        "The share of replicates below Blim, in the reference set and each robustness set.",
        SECTION,
    ),
    "evaluation_boxes": ReportFigure(
        boxes,
        "Each replicate's mean over all years: the median, and the middle 50% and 90%.",
        SECTION,
    ),
    "evaluation_kobe": ReportFigure(
        kobe,
        "The median over replicates of each period's mean status, with two Monte Carlo errors.",
        SECTION,
    ),
    "evaluation_quadrants": ReportFigure(
        quadrants,
        f"The share of replicates in each quadrant of the Kobe plot. {_SHORTFALL}",
        SECTION,
    ),
    "evaluation_rules": ReportFigure(
        rules, "The rules that have a trigger, after any tuning.", SECTION
    ),
    "evaluation_perception": ReportFigure(
        perception, "The stock of the last assessed year, as assessed and as it was.", SECTION
    ),
    "evaluation_tuning": ReportFigure(
        tuning, "The trials of each procedure that was tuned.", SECTION
    ),
}
