"""Figures of the peels, which are fits with the last years cut, and of their forecasts."""

from collections.abc import Callable

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from .canvas import (
    ReportFigure,
    band,
    by_channel,
    cap,
    channel_panels,
    finish,
    heading,
    level,
    panels,
    shaded,
    shorten,
)
from .reference_points import LEVELS, level_key
from .view import FigureView, Legend, Part, line, split

Peels = dict[tuple[str, str], dict[int, Part]]
"""By scenario and quantity, and then by the years that were cut. The base fit is 0."""

_PEELED = ("ssb", "fbar", "recruitment", "biomass", "harvest_rate", "b_over_bmsy")
_RATIOS = ("b_over_bmsy", "f_over_fmsy")
_RUNS = ["retrospective", "hindcast"]
_EARLIER_YEARS = 15


def peels_of(view: FigureView, runs: list[str] = _RUNS) -> Peels:
    """In the last years alone."""
    peels: Peels = {}
    parts = split(view.rows("series", run=runs), "scenario", "quantity", "replicate", "run")
    for (name, quantity, cut, _), part in parts.items():
        if (name, quantity) in view.base:
            by_cut = peels.setdefault((name, quantity), {0: view.base[name, quantity]})
            by_cut.setdefault(cut, part)
    for by_cut in peels.values():
        first = by_cut[0]["year"][-1] - max(by_cut) - _EARLIER_YEARS
        for cut, part in by_cut.items():
            is_shown = part["year"] > first
            by_cut[cut] = {column: values[is_shown] for column, values in part.items()}
    return peels


def _rhos(view: FigureView) -> dict[tuple[str, str], float]:
    parts = split(view.rows("mohn"), "scenario", "quantity")
    return {key: part["rho"][0] for key, part in parts.items()}


def peel_colours(peels: Peels) -> dict[int, ColorType]:
    cuts = sorted({cut for by_cut in peels.values() for cut in by_cut} - {0})
    shades = matplotlib.colormaps["plasma"](np.linspace(0.1, 0.85, len(cuts)))
    return {0: "black"} | dict(zip(cuts, map(tuple, shades), strict=True))


def peel_key(view: FigureView, colours: dict[int, ColorType], interval: bool = True) -> Legend:
    key: Legend = {"Base fit": line(color="black"), view.interval: shaded()} if interval else {}
    for cut, colour in colours.items():
        if cut:
            key["1 year cut" if cut == 1 else f"{cut} years cut"] = line(color=colour, marker=".")
    return key


def draw_peels(axis: Axes, peels: dict[int, Part], colours: dict[int, ColorType]) -> None:
    band(axis, peels[0])
    for cut, part in peels.items():
        style = {"marker": ".", "markevery": [-1], "linewidth": 0.9} if cut else {}
        axis.plot(part["year"], part["estimate"], color=colours[cut], label=str(cut), **style)


def _grid(
    view: FigureView, quantities: Callable[[str], list[str]], most: int, relative: bool = False
) -> Figure | None:
    """A row of these quantities for each of the first scenarios that have peels."""
    peels = peels_of(view)
    rhos = _rhos(view)
    rows = {n: [q for q in quantities(n) if (n, q) in peels][:3] for n in view.scenarios}
    rows = dict([row for row in rows.items() if row[1]][: len(view.few(most))])
    if not rows:
        return None
    columns = max(map(len, rows.values()))
    colours = peel_colours(peels)
    figure, axes = panels(len(rows) * columns, columns, peel_key(view, colours, not relative), 1.5)
    for i, axis in enumerate(axes):
        name = list(rows)[i // columns]
        if i % columns >= len(rows[name]):
            axis.remove()
            continue
        quantity = rows[name][i % columns]
        by_cut = peels[name, quantity]
        label = view.label(quantity)
        if relative:
            _differences(axis, by_cut, colours)
            label = f"{label.name.partition(' (')[0]} (% from base fit)"
        else:
            draw_peels(axis, by_cut, colours)
            if quantity in _RATIOS:
                level(axis, 1)
            cap(
                axis,
                *(2 * part["estimate"] for part in by_cut.values()),
                1.1 * (quantity in _RATIOS),
            )
        rho = f": rho {rhos[name, quantity]:.2f}" if (name, quantity) in rhos else ""
        finish(axis, shorten(name, 60 // columns) + rho, label, from_zero=not relative)
    return figure


def _differences(axis: Axes, peels: dict[int, Part], colours: dict[int, ColorType]) -> None:
    for cut, part in peels.items():
        if cut:
            base = peels[0]["estimate"][: len(part["year"])]
            percent = 100 * (part["estimate"] / np.where(base > 0, base, np.nan) - 1)
            style = {"color": colours[cut], "markevery": [-1], "linewidth": 1}
            axis.plot(part["year"], percent, ".-", label=str(cut), **style)
    level(axis, 0)


def retrospective(view: FigureView) -> Figure | None:
    rhos = _rhos(view)
    return _grid(view, lambda name: [q for q in _PEELED if (name, q) in rhos], 4)


def retrospective_differences(view: FigureView) -> Figure | None:
    def quantities(name: str) -> list[str]:
        return [view.stock(name), "fbar" if (name, "fbar") in view.base else "harvest_rate"]

    return _grid(view, quantities, 3, relative=True)


def retrospective_status(view: FigureView) -> Figure | None:
    return _grid(view, lambda _: list(_RATIOS), 3)


def retrospective_levels(view: FigureView) -> Figure | None:
    peels = peels_of(view)
    shown = {}
    of_peels = split(view.rows("parameters", run=_RUNS), "scenario", "replicate", "parameter")
    for name in view.scenarios:
        quantity = view.numerator(name, _RATIOS[0])
        targets = view.targets(name)
        if not quantity or not targets or (name, quantity) not in peels:
            continue
        lines = {}
        for cut in peels[name, quantity]:
            for kind, point in (("stock", targets.stock), ("unfished", targets.unfished)):
                alias = "carrying_capacity" if point == "b0" else point
                shown_rows = of_peels.get((name, cut, point)) or of_peels.get((name, cut, alias))
                shown_rows = shown_rows if cut else view.points.get((name, point))
                if shown_rows:
                    lines[cut, kind] = shown_rows["estimate"][0]
        if any(cut for cut, _ in lines):
            shown[name] = quantity, lines
    shown = dict(list(shown.items())[: len(view.few(4))])
    if not shown:
        return None
    colours = peel_colours(peels)
    figure, cells = channel_panels(shown, peel_key(view, colours) | level_key(view, [*shown]), 2.0)
    for axis, name, (quantity, lines) in cells:
        shown_rows = peels[name, quantity]
        draw_peels(axis, shown_rows, colours)
        for (cut, kind), value in lines.items():
            level(axis, value, color=colours[cut], label=f"{kind} {cut}", **LEVELS[kind])
        cap(
            axis, *(2 * peel["estimate"] for peel in shown_rows.values()), 1.1 * max(lines.values())
        )
        finish(axis, name, view.label(quantity))
    return figure


def hindcast(view: FigureView) -> Figure | None:
    rows = view.rows("forecasts")
    if rows.empty:
        return None
    observed = by_channel(view.rows("observations"))
    key = {"Observed": line(color="black", marker="o", markersize=4), **view.key(rows)}
    figure, cells = channel_panels(by_channel(rows), key, 1.7)
    for axis, title, by_scenario in cells:
        seen = observed[title][next(iter(by_scenario))]
        shown = seen["year"] > min(part["year"].min() for part in by_scenario.values()) - 6
        points = seen["year"][shown], seen["observed"][shown]
        axis.plot(*points, "o-", color="black", markersize=4, linewidth=0.8, label="Observed")
        for name, part in by_scenario.items():
            starts = np.flatnonzero(np.diff(part["peel"])) + 1  # one line, broken between peels
            x, y, ahead = (
                np.insert(part[n], starts, np.nan) for n in ("year", "predicted", "horizon")
            )
            style = {
                "marker": "D",
                "markersize": 4,
                "markevery": list(ahead == 1),
                "linewidth": 0.8,
            }
            axis.plot(x, y, label=name, **style, **view.style(name))
        finish(axis, title, "Index (its own units)")
    return figure


def hindcast_stock(view: FigureView) -> Figure | None:
    rows = view.rows("hindcast_series", quantity=["ssb", "biomass", "recruitment"])
    if rows.empty:
        return None
    peels = peels_of(view, ["hindcast"])
    forecasts = split(rows, "scenario", "quantity", "peel")
    names = list(rows["scenario"].unique())[: len(view.few(3))]
    shown = {n: list(dict.fromkeys(q for s, q, _ in forecasts if s == n)) for n in names}
    columns = max(map(len, shown.values()))
    colours = peel_colours(peels)
    key = peel_key(view, colours) | {"Projected": line(color="0.4", linestyle="--")}
    figure, axes = panels(len(names) * columns, columns, key, 1.7)
    for i, (name, quantities) in enumerate(shown.items()):
        row = axes[i * columns : (i + 1) * columns]
        heading(row[0], name)
        for axis, quantity in zip(row, quantities, strict=False):
            by_cut = peels[name, quantity]
            draw_peels(axis, by_cut, colours)
            paths = {
                cut: forecasts[name, quantity, cut]
                for cut in by_cut
                if (name, quantity, cut) in forecasts
            }
            for cut, path in paths.items():
                style = {"color": colours[cut], "linewidth": 1, "label": f"from {cut}"}
                axis.plot(path["year"], path["estimate"], "--", **style)
            cap(axis, *(2 * part["estimate"] for part in (*by_cut.values(), *paths.values())))
            finish(axis, "", view.label(quantity))
        for axis in row[len(quantities) :]:
            axis.remove()
    return figure


FIGURES = {
    "retrospective": ReportFigure(
        retrospective, "Fits with the last years cut, and Mohn's rho.", "retrospectives"
    ),
    "retrospective_differences": ReportFigure(
        retrospective_differences,
        "How far each peel is from the fit to all years, in percent.",
        "retrospectives",
    ),
    "retrospective_levels": ReportFigure(
        retrospective_levels, "Each peel's stock, with its own reference points.", "retrospectives"
    ),
    "retrospective_status": ReportFigure(
        retrospective_status, "Each peel's status, against its own targets.", "retrospectives"
    ),
    "hindcast": ReportFigure(
        hindcast, "Forecasts from the peels. Diamonds are one year ahead.", "diagnostics"
    ),
    "hindcast_stock": ReportFigure(
        hindcast_stock,
        "The stock projected from each peel, under the catches that were then taken.",
        "diagnostics",
    ),
}
