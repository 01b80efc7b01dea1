"""The report's own way to turn a figure into a PNG, several times as fast as `savefig`.

Matplotlib spends most of its time on what surrounds the data: it makes five artists for each tick,
and lays out each text several times. Here the frame of a panel is one path, each distinct text is
rendered once and then stamped, and lines of one style share an artist. Only a plain frame is drawn:
no grid, minor ticks, or ticks at the top or right.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform
from PIL import Image

from .stamps import DPI, SIZE, stamp, text_width

_TICK, _PAD = 5, 4  # pixels, as are all the sizes here
_PAPER = 0xFFFFFFFF


def png(figure: Figure) -> bytes:
    """In 256 colours, which is half the work and a third of the size."""
    renderer = RendererAgg(round(figure.bbox.width), round(figure.bbox.height), DPI)
    figure.draw(renderer)
    pixels = np.asarray(renderer.buffer_rgba()).view(np.uint32)[..., 0]
    inked = pixels != _PAPER
    ink = pixels[inked]  # a tenth of them, and only these need to be sorted into colours
    strip = Image.frombytes("RGB", (len(ink), 1), ink.tobytes(), "raw", "RGBX")
    strip = strip.quantize(255, Image.Quantize.FASTOCTREE)
    colours = np.full(pixels.shape, 255, np.uint8)
    colours[inked] = np.asarray(strip)[0]
    image = Image.fromarray(colours)
    image.putpalette([*(strip.getpalette() or []), *[255] * 768][:765] + [255] * 3)
    image.save(file := io.BytesIO(), "png", compress_level=3)
    return file.getvalue()


class _WithoutTicks:
    """An axis makes ticks as soon as it has something to pass on to them."""

    label_size, is_turned = SIZE, False

    def set_tick_params(self, *_: Any, **style: Any) -> None:
        self.label_size = style.get("labelsize", self.label_size)
        self.is_turned = style.get("labelrotation", 90 * self.is_turned) == 90

    def grid(self, *_: Any, **__: Any) -> None:
        pass

    def set_clip_path(self, *_: Any, **__: Any) -> None:
        pass


class _Across(_WithoutTicks, XAxis):  # pyright: ignore[reportIncompatibleMethodOverride]
    pass


class _Up(_WithoutTicks, YAxis):  # pyright: ignore[reportIncompatibleMethodOverride]
    pass


class _Stroke:
    """Points to be drawn by a line that all the strokes of its style share."""

    def __init__(self, points: np.ndarray, pen: Line2D, axes: Axes) -> None:
        self.points, self.pen, self.axes, self.zorder = points, pen, axes, pen.get_zorder()

    def draw(self, renderer: Any) -> None:
        self.pen.set_data(*self.points.T)
        self.pen.set_transform(self.axes.transData)
        self.pen.set_clip_box(self.axes.bbox)
        self.pen.draw(renderer)


class QuickAxes(Axes):
    def __init__(self, figure: Any, *place: Any, **options: Any) -> None:
        super().__init__(figure, *place, **options)
        self._strokes: list[_Stroke] = []
        self._pens: dict[str, Line2D] = figure.axes[0]._pens if figure.axes else {}

    def _gen_axes_spines(self, *_: Any, **__: Any) -> dict[str, Any]:
        return {}

    def get_xaxis_transform(self, which: str = "grid") -> Any:
        return super().get_xaxis_transform()  # the others are those of spines

    def get_yaxis_transform(self, which: str = "grid") -> Any:
        return super().get_yaxis_transform()

    def plot(self, *data: Any, **style: Any) -> list[Line2D]:
        """One line of a given colour is not returned, since it has no artist of its own."""
        is_one = len(data) in (2, 3) and not isinstance(data[1], str) and np.ndim(data[1]) < 2
        if not is_one or "color" not in style:
            return super().plot(*data, **style)
        style.pop("label", None)
        if (key := repr((data[2:], style))) not in self._pens:
            (pen,) = super().plot([], [], *data[2:], **style)
            pen.remove()
            pen.set_figure(self.figure)
            pen.axes, self._pens[key] = None, pen
        points = np.column_stack(data[:2]).astype(float)
        self._strokes.append(_Stroke(points, self._pens[key], self))
        if len(points):
            self.update_datalim(points)
            self._request_autoscale_view()  # pyright: ignore[reportAttributeAccessIssue]
        return []

    def _init_axis(self) -> None:
        self.xaxis, self.yaxis = _Across(self, clear=False), _Up(self, clear=False)

    def draw(self, renderer: Any) -> None:
        self.get_xlim()  # settles the limits
        if self.get_facecolor() != (1, 1, 1, 1):
            self.patch.draw(renderer)
        content: list[Any] = [*self.images, *self.collections, *self.patches, *self._strokes]
        content += filter(None, [*self.lines, *self.texts, *self.artists, self.get_legend()])
        for artist in sorted(content, key=lambda artist: artist.zorder):
            artist.draw(renderer)
        self._frame(renderer)

    def _frame(self, renderer: Any) -> None:
        left, bottom, right, top = self.bbox.extents
        strokes = [(left, top), (left, bottom), (left, bottom), (right, bottom)]
        depth = width = 0
        for x, text, size, turned in self._ticks(0):
            strokes += [(x, bottom), (x, bottom - _TICK)]
            box = stamp(renderer, text, x, bottom - _TICK - _PAD, (0.5, 1), size, turned)
            depth = max(depth, box[0])
        for y, text, size, turned in self._ticks(1):
            strokes += [(left, y), (left - _TICK, y)]
            box = stamp(renderer, text, left - _TICK - _PAD, y, (1, 0.5), size, turned)
            width = max(width, box[1])
        context = renderer.new_gc()
        context.set_linewidth(0.8)
        path = Path(strokes, [Path.MOVETO, Path.LINETO] * (len(strokes) // 2))
        renderer.draw_path(context, path, IdentityTransform())

        middle, aside = (left + right) / 2, _TICK + 2 * _PAD
        stamp(renderer, self.get_xlabel(), middle, bottom - aside - depth, (0.5, 1))
        at = (left - aside - width, (bottom + top) / 2)
        stamp(renderer, self.get_ylabel(), *at, (1, 0.5), turned=True)
        stamp(renderer, self.get_title(), middle, top + _PAD, (0.5, 0), SIZE + 1)
        stamp(renderer, self.get_title("left"), left, top + _PAD, (0, 0), SIZE + 1)

    def _ticks(self, side: int) -> list[tuple[float, str, float, bool]]:
        """The place, text, size and turning of each tick of the x (0) or y (1) axis."""
        axis: Any = (self.xaxis, self.yaxis)[side]
        values = np.array(axis.get_majorticklocs(), float)
        texts = axis.get_major_formatter().format_ticks(values)
        places = self.transData.transform(np.column_stack([values, values]))[:, side]
        low, high = self.bbox.get_points()[:, side]
        return [
            (place, text, axis.label_size, axis.is_turned)
            for place, text in zip(places, texts, strict=True)
            if low - 0.01 <= place <= high + 0.01
        ]


class QuickLegend(Artist):
    """Lines and patches with their labels, in columns at the foot of the figure."""

    def __init__(self, handles: Sequence[Any], labels: Sequence[str], columns: int) -> None:
        super().__init__()
        entries = list(zip(handles, labels, strict=True))
        parts = np.array_split(np.arange(len(entries)), min(columns, len(entries)))
        self._columns = [[entries[i] for i in part] for part in parts]

    def draw(self, renderer: Any) -> None:
        widths = [60 + max(text_width(label) for _, label in column) for column in self._columns]
        x = (renderer.width - sum(widths) + 25) / 2
        for column, width in zip(self._columns, widths, strict=True):
            for row, (handle, label) in enumerate(column):
                y = 19 * (len(self._columns[0]) - row)
                if isinstance(handle, Line2D):
                    sample: Any = handle
                    sample.set_data([x, x + 12.5, x + 25], [y] * 3)
                    sample.set_markevery([1])
                else:
                    sample = Rectangle((x, y - 4.5), 25, 9)
                    sample.update_from(handle)
                sample.set_transform(IdentityTransform())
                sample.set_figure(self.figure)
                sample.draw(renderer)
                stamp(renderer, label, x + 35, y, (0, 0.5))
            x += width
