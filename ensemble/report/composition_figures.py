"""Figures of how the base fits meet the compositions by age."""

import numpy as np
from matplotlib.figure import Figure

from .canvas import Kind, band, channel_panels, finish, shaded
from .residual_figures import Cells, heat_maps
from .view import Part, View, line, split

_OBSERVED = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none"}


def _by_series(view: View, table: str) -> dict[str, dict[str, Part]]:
    found: dict[str, dict[str, Part]] = {}
    for (index, scenario), own in split(view.rows(table), "index", "scenario").items():
        found.setdefault(index, {})[scenario] = own
    return found


def _pooled(own: Part, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The ages, and their shares over all years, which count by their sample sizes."""
    ages, position = np.unique(own["age"], return_inverse=True)
    fish = np.bincount(position, own[column] * own["sample_size"])
    return ages, fish / fish.sum()


def compositions(view: View) -> Figure | None:
    if not (series := _by_series(view, "compositions")):
        return None
    key = {"Observed": line(**_OBSERVED), **view.key(view.rows("compositions"))}
    figure, cells = channel_panels(series, key)
    for axis, title, fits in cells:
        for name, own in fits.items():
            axis.plot(*_pooled(own, "expected"), linewidth=1.1, label=name, **view.style(name))
        axis.plot(*_pooled(next(iter(fits.values())), "observed"), label="Observed", **_OBSERVED)
        finish(axis, title, "Share", "Age")
    return figure


def mean_ages(view: View) -> Figure | None:
    if not (series := _by_series(view, "mean_ages")):
        return None
    key = {"Observed": line(**_OBSERVED), **view.key(view.rows("mean_ages"))}
    key[f"{view.interval} of an observation, first scenario"] = shaded()
    figure, cells = channel_panels(series, key)
    for axis, title, fits in cells:
        band(axis, first := next(iter(fits.values())))
        for name, own in fits.items():
            axis.plot(own["year"], own["expected"], linewidth=1.1, label=name, **view.style(name))
        axis.plot(first["year"], first["observed"], label="Observed", **_OBSERVED)
        finish(axis, title, "Mean age", from_zero=False)
    return figure


def composition_residuals(view: View) -> Figure | None:
    tables: dict[str, Cells] = {}
    parts = split(view.rows("compositions"), "scenario", "index", "age")
    for (name, index, age), own in parts.items():
        tables.setdefault(name, {})[f"{index}, age {age}"] = own["year"], own["pearson"]
    return heat_maps(view, tables)


FIGURES = {
    "compositions": Kind(compositions, "Shares at age, summed over the years.", "fits"),
    "mean_ages": Kind(
        mean_ages,
        "The mean age of each composition. Many points outside the band mean that its sample "
        "sizes are too large.",
        "fits",
    ),
    "composition_residuals": Kind(
        composition_residuals,
        "Pearson residuals of the compositions. Red is a share above its fit; grey is none.",
        "residuals",
    ),
}
