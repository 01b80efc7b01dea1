"""Figures of the draws of parameters."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..results.columns import where
from .canvas import COLOURS, MOST_PANELS, View, compact, finish, line, panels, shorten


def _draws(view: View, scenario: str) -> dict[str, np.ndarray]:
    """By chain and draw, for the parameters that vary."""
    names = view.rows("parameters", scenario=scenario, run="base")["parameter"]
    draws, keys = view.results.draws, {name: name.replace("/", "|") for name in names}
    stored = {name: draws.get(f"parameter.{key}", draws.get(key)) for name, key in keys.items()}
    found = {n: x.sel(scenario=scenario).to_numpy() for n, x in stored.items() if x is not None}
    return {name: x for name, x in found.items() if np.isfinite(x).all() and np.ptp(x) > 0}


def priors(view: View) -> Figure | None:
    rows = view.rows("priors")
    names = list(dict.fromkeys(rows["parameter"]))[:MOST_PANELS]
    if not names:
        return None
    key = view.key(rows) | {"Prior": line(color="0.4", linestyle="--")}
    figure, axes = panels(len(names), 3, key, 1.3)
    drawn = {scenario: _draws(view, scenario) for scenario in view.scenarios}
    for axis, name in zip(axes, names, strict=True):
        highest = 0.0
        for scenario, prior in where(rows, parameter=name).groupby("scenario", sort=False):
            draws, colour = drawn[scenario].get(name, np.zeros(1)), view.style(scenario)["color"]
            counts, edges = np.histogram(draws, 30, (prior["value"].min(), prior["value"].max()))
            density = counts / draws.size / np.diff(edges)
            axis.stairs(density, edges, color=colour, linewidth=1.3)
            axis.plot(prior["value"], prior["density"], "--", color=colour, linewidth=1)
            highest = max(highest, density.max())
        axis.set(ylim=(0, 1.3 * highest or None), yticks=[])
        axis.xaxis.set_major_formatter(compact())
        finish(axis, "", "Density", name)
    return figure


def traces(view: View) -> Figure | None:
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
        axis.plot(chains[:, :: -(-chains.shape[1] // 250)].T, linewidth=0.4, alpha=0.7)
        finish(axis, name, "", "Kept draw", from_zero=False)
    return figure


def correlations(view: View) -> Figure | None:
    drawn = _draws(view, view.scenarios[0]) if view.scenarios else {}
    if len(drawn) < 2:
        return None
    ranks = pd.DataFrame({name: x.ravel() for name, x in list(drawn.items())[:60]}).rank()
    labels = [shorten(name, 26) for name in ranks]
    figure = Figure(figsize=(10, 8))
    axis = figure.add_axes((0.22, 0.24, 0.7, 0.71))
    image = axis.imshow(
        np.corrcoef(ranks.to_numpy().T), "RdBu_r", vmin=-1, vmax=1, interpolation="none"
    )
    size = 9 if len(labels) < 35 else 6
    axis.set_xticks(range(len(labels)), labels, rotation=90, fontsize=size)
    axis.set_yticks(range(len(labels)), labels, fontsize=size)
    axis.set_title(shorten(view.scenarios[0], 80))
    figure.colorbar(image, label="Rank correlation", shrink=0.6)
    return figure
