"""Figures of the forecasts from peels."""

import numpy as np
from matplotlib.figure import Figure

from .canvas import Kind, by_channel, cap, channel_panels, finish, heading, panels
from .peel_figures import draw_peels, peel_colours, peel_key, peels_of
from .view import View, line, split


def hindcast(view: View) -> Figure | None:
    rows = view.rows("forecasts")
    if rows.empty:
        return None
    observed = by_channel(view.rows("observations"))
    key = {"Observed": line(color="black", marker="o", markersize=4), **view.key(rows)}
    figure, cells = channel_panels(by_channel(rows), key, 1.7)
    for axis, title, by_scenario in cells:
        seen = observed[title][next(iter(by_scenario))]
        shown = seen["year"] > min(own["year"].min() for own in by_scenario.values()) - 6
        points = seen["year"][shown], seen["observed"][shown]
        axis.plot(*points, "o-", color="black", markersize=4, linewidth=0.8, label="Observed")
        for name, own in by_scenario.items():
            starts = np.flatnonzero(np.diff(own["peel"])) + 1  # one line, broken between peels
            x, y, ahead = (
                np.insert(own[n], starts, np.nan) for n in ("year", "predicted", "horizon")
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


def hindcast_stock(view: View) -> Figure | None:
    rows = view.rows("hindcast_series", quantity=["ssb", "biomass", "recruitment"])
    if rows.empty:
        return None
    peels, forecasts = peels_of(view, ["hindcast"]), split(rows, "scenario", "quantity", "peel")
    names = list(rows["scenario"].unique())[: len(view.few(3))]
    shown = {n: list(dict.fromkeys(q for s, q, _ in forecasts if s == n)) for n in names}
    columns, colours = max(map(len, shown.values())), peel_colours(peels)
    key = peel_key(view, colours) | {"Projected": line(color="0.4", linestyle="--")}
    figure, axes = panels(len(names) * columns, columns, key, 1.7)
    for i, (name, quantities) in enumerate(shown.items()):
        row = axes[i * columns : (i + 1) * columns]
        heading(row[0], name)
        for axis, quantity in zip(row, quantities, strict=False):
            draw_peels(axis, own := peels[name, quantity], colours)
            paths = {
                cut: forecasts[key] for cut in own if (key := (name, quantity, cut)) in forecasts
            }
            for cut, path in paths.items():
                style = {"color": colours[cut], "linewidth": 1, "label": f"from {cut}"}
                axis.plot(path["year"], path["estimate"], "--", **style)
            cap(axis, *(2 * one["estimate"] for one in (*own.values(), *paths.values())))
            finish(axis, "", view.label(quantity))
        for axis in row[len(quantities) :]:
            axis.remove()
    return figure


FIGURES = {
    "hindcast": Kind(
        hindcast, "Forecasts from the peels. Diamonds are one year ahead.", "diagnostics"
    ),
    "hindcast_stock": Kind(
        hindcast_stock,
        "The stock projected from each peel, under the catches that were then taken.",
        "diagnostics",
    ),
}
