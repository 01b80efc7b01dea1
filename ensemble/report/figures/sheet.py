"""One matplotlib figure on which the report's pictures are drawn in turn.

To make a panel and its ticks costs more than to fill and draw it. So the panels of a finished
picture are wiped, and serve the next. A figure that a user asks for is always a new one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DPI = 100

Box = tuple[float, float, float, float]
"""The corner and size of a panel, as shares of the figure."""


class _Sheet:
    def __init__(self) -> None:
        self.figure = _new_figure()
        self.spare_panels: list[Axes] = []
        self.usual_ticks: list[dict[str, object]] = []

    def clear(self) -> None:
        for legend in list(self.figure.legends):
            legend.remove()
        for axis in self.figure.axes:
            self.figure.delaxes(axis)
            if _tick_styles(axis) == self.usual_ticks:
                _wipe(axis)
                self.spare_panels.append(axis)

    def add_panel(self, box: Box) -> Axes:
        if not self.spare_panels:
            axis = self.figure.add_axes(box)
            self.usual_ticks = _tick_styles(axis)
            return axis
        axis = self.spare_panels.pop()
        axis.set_position(box)
        return self.figure.add_axes(axis)


_sheet: ContextVar[_Sheet | None] = ContextVar("sheet", default=None)


@contextmanager
def one_sheet() -> Iterator[None]:
    """Within this, a figure lasts only until the next is begun."""
    token = _sheet.set(_Sheet())
    try:
        yield
    finally:
        _sheet.reset(token)


def blank_figure(width: float, height: float) -> Figure:
    """The sizes are in inches."""
    sheet = _sheet.get()
    if sheet:
        sheet.clear()
    figure = sheet.figure if sheet else _new_figure()
    figure.set_size_inches(width, height)
    return figure


def blank_panel(figure: Figure, box: Box) -> Axes:
    """The caller sets its locators and formatters."""
    sheet = _sheet.get()
    return sheet.add_panel(box) if sheet else figure.add_axes(box)


def _new_figure() -> Figure:
    figure = Figure(dpi=DPI)
    figure.set_layout_engine("none")
    return figure


def _tick_styles(axis: Axes) -> list[dict[str, object]]:
    return [axis.xaxis.get_tick_params(), axis.yaxis.get_tick_params()]


def _wipe(axis: Axes) -> None:
    """Undoes all that the figures do to a panel. `Axes.clear` would throw its ticks away.

    A test holds each picture to that of a new figure, pixel for pixel.
    """
    for marks in (axis.lines, axis.collections, axis.patches, axis.images, axis.texts):
        for mark in list(marks):
            mark.remove()
    for mark in list(axis.artists):
        mark.remove()
    axis.containers.clear()
    for place in ("left", "center"):
        if axis.get_title(place):
            axis.set_title("", loc=place, y=1.0)
    axis.xaxis.label.set_text("")
    axis.yaxis.label.set_text("")
    axis.set_facecolor(matplotlib.rcParams["axes.facecolor"])
    axis.set_prop_cycle(None)
    if axis.get_xscale() != "linear":
        axis.set_xscale("linear")
    if axis.get_yscale() != "linear":
        axis.set_yscale("linear")
    axis.relim()
    axis.autoscale_view(tight=False, scalex=False, scaley=False)
    axis.set_xlim(0, 1, auto=True)
    axis.set_ylim(0, 1, auto=True)
