"""Figures of the draws of parameters."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..text.words import quantity_name
from .canvas import (
    MOST_PANELS,
    ReportFigure,
    blank,
    colour_scale,
    finish,
    name_ticks,
    panel,
    panels,
    shorten,
)
from .view import COLOURS, FigureView, line, split


def _draws(view: FigureView, scenario: str) -> dict[str, np.ndarray]:
    """By chain and draw, for the parameters that vary."""
    names = view.rows("parameters", scenario=scenario, run="base")["parameter"]
    draws = view.results.draws
    keys = {name: name.replace("/", "|") for name in names}
    every = draws.variables
    stored = {name: every.get(f"parameter.{key}", every.get(key)) for name, key in keys.items()}
    column = draws.indexes["scenario"].get_loc(scenario)
    chains = {name: x.values[:, :, column] for name, x in stored.items() if x is not None}
    return {name: x for name, x in chains.items() if np.isfinite(x).all() and np.ptp(x) > 0}


def priors(view: FigureView) -> Figure | None:
    rows = view.rows("priors")
    names = list(dict.fromkeys(rows["parameter"]))[:MOST_PANELS]
    if not names:
        return None
    key = view.key(rows) | {"Prior": line(color="0.4", linestyle="--")}
    figure, axes = panels(len(names), 3, key, 1.3)
    drawn = {scenario: _draws(view, scenario) for scenario in view.scenarios}
    curves = split(rows, "parameter", "scenario")
    for axis, name in zip(axes, names, strict=True):
        highest = 0.0
        for scenario in (shown for shown in view.scenarios if (name, shown) in curves):
            prior = curves[name, scenario]
            draws = drawn[scenario].get(name, np.zeros(1))
            colour = view.style(scenario)["color"]
            counts, edges = np.histogram(draws, 30, (prior["value"].min(), prior["value"].max()))
            density = counts / draws.size / np.diff(edges)
            steps = edges.repeat(2), np.pad(density.repeat(2), 1)
            axis.plot(*steps, color=colour, linewidth=1.3, label=scenario)
            axis.plot(
                prior["value"], prior["density"], "--", color=colour, linewidth=1, label="Prior"
            )
            highest = max(highest, density.max())
        axis.set(ylim=(0, 1.3 * highest or None), yticks=[])
        finish(axis, "", "Density", view.label(name, shorten(quantity_name(name), 36)))
    return figure


def traces(view: FigureView) -> Figure | None:
    settings = view.results.manifest["scenarios"]
    sampled = [name for name in view.scenarios if settings[name]["settings"]["method"] == "nuts"]
    drawn = dict(list(_draws(view, sampled[0]).items())[:MOST_PANELS]) if sampled else {}
    if not drawn:
        return None
    figure, axes = panels(
        len(drawn), 3, {f"The chains of {sampled[0]}": line(color=COLOURS[0])}, 1.0
    )
    for axis, (name, chains) in zip(axes, drawn.items(), strict=True):
        axis.set_prop_cycle(color=[*COLOURS, "black", "0.5"])
        axis.plot(chains[:, :: math.ceil(chains.shape[1] / 250)].T, linewidth=0.4, alpha=0.7)
        finish(axis, quantity_name(name), "", "Kept draw", from_zero=False)
    return figure


def correlations(view: FigureView) -> Figure | None:
    drawn = _draws(view, view.scenarios[0]) if view.scenarios else {}
    if len(drawn) < 2:
        return None
    ranks = pd.DataFrame({name: x.ravel() for name, x in list(drawn.items())[:60]}).rank()
    labels = [shorten(quantity_name(name), 32) for name in ranks]
    figure = blank(8)
    axis = panel(figure, (0.25, 0.3, 0.72, 0.65))
    cells = np.corrcoef(ranks.to_numpy().T)
    axis.imshow(cells, "RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
    for side, turn in ((axis.xaxis, 90), (axis.yaxis, 0)):
        name_ticks(side, labels)
        side.set_tick_params(labelsize=9 if len(labels) < 35 else 6, labelrotation=turn)
    colour_scale(axis, "RdBu_r", -1, 1, "Rank correlation")
    finish(axis, view.scenarios[0], "", "", from_zero=False)
    return figure


FIGURES = {
    "priors": ReportFigure(priors, "Posteriors (solid) and their priors (dashed).", "priors"),
    "traces": ReportFigure(
        traces, "The sampled chains. Those that agree overlap everywhere.", "traces"
    ),
    "correlations": ReportFigure(
        correlations, "Rank correlations of the draws of parameters.", "traces"
    ),
}
