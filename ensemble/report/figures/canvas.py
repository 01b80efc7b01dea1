"""What all figures share: a grid of panels, their labels, and the marks that recur in them."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from ..text.units import significant
from .sheet import Box, blank_figure, blank_panel
from .view import AxisLabel, FigureView, Part, line, split

MOST_PANELS = 24

_WIDTH = 10.0  # inches, as are all the sizes here
_TOP = 0.35
_RIGHT = 0.25
_ROW_GAP = 0.8
_COLUMN_GAP = 0.9

K = TypeVar("K")
V = TypeVar("V")


class ReportFigure(NamedTuple):
    draw: Callable[[FigureView], Figure | None]  # None where the results have nothing to show
    caption: str
    section: str  # the key of the report's section that shows it


class _VisibleTicks(MaxNLocator):
    """Leaves out the ticks beyond each end of the axis, which cost as much as those that show."""

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        low, high = sorted((vmin, vmax))
        slack = 1e-6 * (high - low)
        ticks = super().tick_values(vmin, vmax)
        return [tick for tick in ticks if low - slack <= tick <= high + slack]


def panels(
    count: int, columns: int, key: Mapping[str, Artist], height: float = 2.0, left: float = 0.9
) -> tuple[Figure, list[Axes]]:
    """Panels above a legend. Fixed margins draw in half the time of a layout engine."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    labels = [shorten(label, 60) for label in key]
    longest = max(map(width_of, labels), default=1)
    legend_columns = max(min(110 // (longest + 8), 8), 1)
    bottom = 0.65 + 0.2 * math.ceil(len(key) / legend_columns)
    total = rows * height + (rows - 1) * _ROW_GAP + bottom + _TOP
    width = (_WIDTH - left - _RIGHT - _COLUMN_GAP * (columns - 1)) / columns
    figure = blank(total)
    axes = []
    for i in range(count):
        row, column = divmod(i, columns)
        x = left + column * (width + _COLUMN_GAP)
        y = total - _TOP - height - row * (height + _ROW_GAP)
        axes.append(panel(figure, (x / _WIDTH, y / total, width / _WIDTH, height / total)))
    if key:
        figure.legend(key.values(), labels, loc="lower center", ncols=legend_columns, frameon=False)
    return figure, axes


def blank(height: float) -> Figure:
    return blank_figure(_WIDTH, height)


def panel(figure: Figure, box: Box) -> Axes:
    axis = blank_panel(figure, box)
    axis.xaxis.set_major_locator(_VisibleTicks(int(box[2] * 15 + 1.6), steps=[1, 2, 5, 10]))
    axis.yaxis.set_major_locator(
        _VisibleTicks(4 + (box[3] * figure.get_figheight() > 2.5), steps=[1, 2, 2.5, 5, 10])
    )
    axis.xaxis.set_major_formatter(compact())
    axis.yaxis.set_major_formatter(compact())
    return axis


def finish(axis: Axes, title: str, y: str, x: str = "Year", from_zero: bool = True) -> None:
    """Call it last: a label with a unit is scaled to the limits that the axis then has."""
    if title:
        axis.set_title(shorten(title, int(axis.get_position(True).width * 125) + 4), y=1.0)
    if from_zero:
        axis.set_ylim(bottom=0)
    if x.startswith("Year") or x == "Age":
        whole_ticks(axis.xaxis)
        axis.xaxis.set_major_formatter("{x:.0f}")
    x = _scaled(axis.xaxis, x)
    y = _scaled(axis.yaxis, y)
    axis.xaxis.label.set_text(x)
    axis.yaxis.label.set_text(
        y.replace(" (", "\n(").replace(" or its", "\nor its") if len(y) > 18 else y
    )


def whole_ticks(side: Axis, fewest: int = 2) -> None:
    locator = side.get_major_locator()
    assert isinstance(locator, MaxNLocator)
    locator.set_params(integer=True, min_n_ticks=fewest)


def heading(axis: Axes, text: str) -> None:
    """The title of a row of panels, of which this is the first."""
    axis.set_title(shorten(text, 100), loc="left", y=1.0)


def _scaled(side: Axis, label: str) -> str:
    if not isinstance(label, AxisLabel) or (label.unit.size == 1 and not label.unit.base):
        return label
    largest = np.abs(side.get_view_interval()).max()
    factor, unit = label.unit.scaled(5 * largest)  # for short ticks
    if largest * factor < 1e5:
        side.set_major_formatter(FuncFormatter(lambda value, _: significant(value * factor, 6)))
    else:  # beyond the largest unit
        side.set_major_formatter(FuncFormatter(lambda value, _: _compact_text(value * factor)))
    return unit.label(label.name)


def band(
    axis: Axes,
    rows: Part | pd.DataFrame,
    colour: ColorType = "0.85",
    alpha: float = 1.0,
    x: str = "year",
) -> None:
    """Between `lower` and `upper`, with a gap where either is missing."""
    along, lower, upper = (np.asarray(rows[name], float) for name in (x, "lower", "upper"))
    known = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper))
    outlines = []
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        if run.size:
            out = np.column_stack([along[run], lower[run]])
            back = np.column_stack([along[run], upper[run]])[::-1]
            outlines.append(np.vstack([out, back]))
    shape = PolyCollection(outlines, facecolors=colour, alpha=alpha, linewidths=0)
    axis.add_collection(shape, autolim=False)
    if outlines:
        axis.update_datalim(np.vstack(outlines))


def course(axis: Axes, rows: Part, colour: ColorType = "black", **style: Any) -> None:
    """An estimate by year, in its own band."""
    band(axis, rows, colour, 0.15)
    axis.plot(rows["year"], rows["estimate"], color=colour, **style)


def level(axis: Axes, value: float, **style: Any) -> None:
    """A horizontal line that the panel is sure to show."""
    style = {"color": "black", "linestyle": ":", "linewidth": 1} | style
    mark = line(transform=axis.get_yaxis_transform(), **style)
    axis.add_artist(mark)
    mark.set_data([0, 1], [value, value])
    axis.update_datalim([(0, value)], updatex=False)


def cap(axis: Axes, *highest: ArrayLike) -> None:
    """Lets a wide band run off the top of the panel, above the largest of these values."""
    axis.autoscale_view()
    values = np.hstack([np.ravel(part) for part in highest]).astype(float)
    top = values[np.isfinite(values)].max(initial=0)
    if top > 0:
        axis.set_ylim(top=min(axis.get_ylim()[1], top))


def name_ticks(side: Axis, names: Sequence[str]) -> None:
    """At 0, 1, 2 and so on."""
    side.set_major_locator(FixedLocator(range(len(names))))
    side.set_major_formatter(FuncFormatter(lambda value, _: names[int(value + 0.5) % len(names)]))
    side.get_major_ticks()  # made later, they would read a name as mathematics


def colour_scale(axis: Axes, colours: str, low: float, high: float, label: str) -> None:
    """Takes its room from the right of a panel."""
    box = axis.get_position()
    axis.set_position((box.x0, box.y0, box.width - 0.09, box.height))
    figure = axis.figure
    assert isinstance(figure, Figure)
    scale = panel(figure, (box.x1 - 0.012, box.y0, 0.012, box.height))
    scale.imshow(
        np.linspace(0, 1, 32)[:, None],
        colours,
        aspect="auto",
        origin="lower",
        extent=(0, 1, low, high),
        interpolation="none",
    )
    scale.xaxis.set_major_locator(FixedLocator([]))
    scale.yaxis.set_major_locator(FixedLocator([low, (low + high) / 2, high]))
    finish(scale, "", label, "", from_zero=False)


def shaded(colour: ColorType = "0.85") -> Patch:
    return Patch(color=colour)


def compact() -> FuncFormatter:
    """For an axis without a unit."""
    return FuncFormatter(lambda value, _: _compact_text(value))


def _compact_text(value: float) -> str:
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e3 * size and abs(value) >= 1e4:
            return f"{value / size:.4g}{suffix}"
    return f"{round(value, 14) + 0.0:.4g}"


def shorten(text: str, most: int) -> str:
    """To the width of `most` letters, by leaving out the middle."""
    if width_of(text) <= most:
        return text
    start = _start_of(text, most // 2 - 1)
    end = _start_of(text[::-1], most // 2)[::-1]
    return f"{start}…{end}"


def width_of(text: str) -> int:
    """In letters. A Chinese, Japanese or Korean character takes the room of two."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def _start_of(text: str, width: int) -> str:
    start = text[: max(width, 0)]
    while start and width_of(start) > width:
        start = start[:-1]
    return start


def by_channel(rows: pd.DataFrame) -> dict[str, dict[str, Part]]:
    """The rows of each series and age under its name, by scenario."""
    channels: dict[str, dict[str, Part]] = {}
    for (index, age, scenario), part in split(rows, "index", "age", "scenario").items():
        channels.setdefault(index if pd.isna(age) else f"{index}, age {age}", {})[scenario] = part
    return channels


def channel_panels(
    channels: Mapping[K, V], key: Mapping[str, Artist], height: float = 1.6
) -> tuple[Figure, list[tuple[Axes, K, V]]]:
    """The figure, and the panel, title and rows of each of the first channels."""
    shown = list(channels.items())[:MOST_PANELS]
    figure, axes = panels(len(shown), 2 if len(shown) in (2, 4) else 3, key, height)
    return figure, [(axis, title, rows) for axis, (title, rows) in zip(axes, shown, strict=True)]
