"""Kobe plots: the stock against fishing, each over its target."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ...results.columns import where
from ..text.summary import percent
from .canvas import ReportFigure, channel_panels, finish, panels
from .smoothing import densest_region
from .view import ENSEMBLE, FigureView, Part, Style, line, split

_B = "b_over_bmsy"
_F = "f_over_fmsy"
_QUADRANTS = {  # overfished, overfishing, colour
    "green": (False, False, "#009E73"),
    "yellow": (True, False, "#F0E442"),
    "orange": (False, True, "#E69F00"),
    "red": (True, True, "#CC1111"),
}
_REGION = 0.8
_DIAMOND: Style = {"marker": "D", "markeredgecolor": "black", "linestyle": "none", "markersize": 7}
_DRAWS: Style = {"color": "0.35", "marker": ".", "linestyle": "none"}


class Track(NamedTuple):
    """Of one scenario: its rows of the table, and its draws in the last of them."""

    rows: Part
    years: range
    b: np.ndarray
    f: np.ndarray

    @property
    def when(self) -> str:
        return "-".join(map(str, dict.fromkeys([self.years[0], self.years[-1]])))

    def reach(self) -> np.ndarray:
        """The limits of a plot that shows it."""
        limits = []
        for estimates, draws in ((self.rows[_B], self.b), (self.rows[_F], self.f)):
            finite = draws[np.isfinite(draws)]
            tail = np.quantile(finite, 0.98) if finite.size else 0
            limits.append(max(*estimates, tail, 1.6))
        return np.array(limits)


def _tracks(view: FigureView, recent: bool = False) -> dict[str, Part]:
    status = view.results.status
    rows = status.loc[np.isfinite(status[_B] + status[_F])]  # a target F can be zero
    return split(rows.loc[rows["n_years"] > 1] if recent else where(rows, n_years=1), "scenario")


def _status(view: FigureView, name: str, rows: Part) -> Track:
    end = int(rows["year"][-1]) + 1
    years = range(end - int(rows["n_years"][-1]), end)
    return Track(rows, years, *(view.draws(ratio, name, years).mean(1) for ratio in (_B, _F)))


def kobe(view: FigureView) -> Figure | None:
    return _kobe(view, _tracks(view))


def kobe_recent(view: FigureView) -> Figure | None:
    return _kobe(view, _tracks(view, recent=True), height=4.2)


def _kobe(view: FigureView, tracks: dict[str, Part], height: float = 5.6) -> Figure | None:
    """Of the ensemble, or of the one scenario that is asked for."""
    name = view.subject
    if name not in tracks:
        return None
    status = _status(view, name, tracks[name])
    years = status.rows["year"]
    ends = {}
    for other, rows in tracks.items():
        same = (rows["year"] == years[-1]) & (rows["n_years"] == len(status.years))
        if same.any() and other not in (name, ENSEMBLE):
            ends[other] = rows[_B][same][0], rows[_F][same][0]
    named = [scenario for scenario in view.scenarios if scenario in ends]
    others = [point for scenario, point in ends.items() if scenario not in named]
    span = f"{years[0]:.0f}-{years[-1]:.0f}" if len(years) > 1 else f"mean of {status.when}"
    key = {
        f"{'Ensemble' if name == ENSEMBLE else name}, {span}": line(color="black", marker="."),
        **_key(f"Its draws in {status.when}"),
        **{scenario: line(color=view.style(scenario)["color"], **_DIAMOND) for scenario in named},
    }
    key |= {"Other scenarios": line(color="white", **_DIAMOND)} if others else {}
    figure, (axis,) = panels(1, 1, key, height)
    reach = np.maximum(status.reach(), np.quantile([*ends.values()] or [(0, 0)], 0.95, 0))
    _plot(axis, status, 1.08 * reach, small=False)
    if others:
        smaller: Style = _DIAMOND | {"markersize": 4}
        axis.plot(*np.transpose(others), color="white", **smaller)
    for scenario in named:
        axis.plot(*ends[scenario], color=view.style(scenario)["color"], label=scenario, **_DIAMOND)
    box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8}
    for i, text in {0: f"{years[0]:.0f}", len(years) - 1: status.when}.items():
        at = status.rows[_B][i], status.rows[_F][i]
        axis.annotate(
            text, at, (9, 9), textcoords="offset points", weight="bold", bbox=box, zorder=6
        )
    finish(axis, "", view.label(_F), view.label(_B))
    return figure


def kobe_scenarios(view: FigureView) -> Figure | None:
    tracks = _tracks(view)
    shown = {name: _status(view, name, tracks[name]) for name in view.scenarios if name in tracks}
    if len(shown) < (1 if view.chosen else 2):
        return None
    dot = {"marker": "o", "markeredgecolor": "black", "linestyle": "none"}
    key = {"First year": line(color="white", **dot), "Last year": line(color="black", **dot)}
    figure, cells = channel_panels(shown, key | _key("Draws in the last year"), 2.2)
    reach = 1.08 * np.max([status.reach() for status in shown.values()], 0)
    for axis, name, status in cells:
        _plot(axis, status, reach, small=True)
        finish(axis, f"{name}, {status.when}", view.label(_F), view.label(_B))
    return figure


def _key(draws: str) -> dict[str, Any]:
    return {draws: line(**_DRAWS), f"{_REGION:.0%} of them": line(color="#332288")}


def _plot(axis: Axes, status: Track, reach: np.ndarray, small: bool) -> None:
    right, top = reach
    rows = status.rows
    boxes = []
    axis.set_xlim(0, right)
    axis.set_ylim(0, top)
    for quadrant, (low, high, _) in _QUADRANTS.items():
        x = 0 if low else right
        y = top if high else 0
        boxes.append([(1, 1), (x, 1), (x, y), (1, y)])
        state = f"{'Overfished' if low else 'Not overfished'},\n{'' if high else 'no '}overfishing"
        probability = rows[f"p_{quadrant}"][-1]
        chance = percent(probability) if np.isfinite(probability) else ""
        if small:
            text = chance
        elif chance:
            text = f"{state}\n{chance} in {status.when}"
        else:
            text = state
        align: Style = {"ha": "left" if low else "right", "va": "top" if high else "bottom"}
        at = (0.01 if low else 0.99, 0.99 if high else 0.01)
        axis.text(*at, text, transform=axis.transAxes, zorder=6, **align)
    colours = [colour for *_, colour in _QUADRANTS.values()]
    axis.add_collection(PolyCollection(boxes, facecolors=colours, alpha=0.3, linewidths=0))
    step = math.ceil(len(status.b) / (400 if small else 1000))
    axis.plot(status.b[::step], status.f[::step], alpha=0.3, markersize=3, label="Draws", **_DRAWS)
    region = densest_region(status.b, status.f, _REGION)
    if region:
        axis.contour(*region, [0], colors="#332288", linewidths=1.3, zorder=4)
    axis.plot(rows[_B], rows[_F], ".-", color="black", linewidth=1, markersize=3 if small else 6)
    for i, fill in ((0, "white"), (-1, "black")):
        dot = {"markeredgecolor": "black", "markersize": 6 if small else 8, "zorder": 5}
        axis.plot(rows[_B][i], rows[_F][i], "o", color=fill, **dot)


FIGURES = {
    "kobe": ReportFigure(
        kobe, "Status year by year, with the joint draws of the last year of catch.", "kobe"
    ),
    "kobe_recent": ReportFigure(
        kobe_recent, "Status as the mean of the last years of catch.", "kobe"
    ),
    "kobe_scenarios": ReportFigure(
        kobe_scenarios, "Each scenario's status, and the probability of each quadrant.", "kobe"
    ),
}
