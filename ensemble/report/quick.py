"""The report's own way to turn a figure into a PNG, several times as fast as `savefig`.

Matplotlib spends most of its time on what surrounds the data: it makes five artists for each tick,
and lays out each text several times. Here the data are drawn as ever, but the frame of a panel is
one path, and each distinct text is rendered once and then stamped. Only a plain frame is drawn:
no grid, minor ticks, or ticks at the top or right.
"""

import io
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform
from PIL import Image

DPI = 100
_TICK, _PAD = 5, 4  # pixels, as are all the sizes here
_SIZE = 9.0  # points


def png(figure: Figure) -> bytes:
    """In 256 colours, which is half the work and a third of the size."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombytes("RGB", canvas.get_width_height(), canvas.buffer_rgba(), "raw", "RGBX")
    figure.set_canvas(None)  # pyright: ignore[reportArgumentType]  # frees its pixels at once
    image = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette, paper = image.getpalette() or [], 3 * int(np.asarray(image.crop((0, 0, 1, 1)))[0, 0])
    palette[paper : paper + 3] = [255] * 3  # or it is the mean of all that is nearly white
    image.putpalette(palette)
    image.save(file := io.BytesIO(), "png", compress_level=3)
    return file.getvalue()


class _WithoutTicks:
    """An axis makes ticks as soon as it has something to pass on to them."""

    label_size, is_turned = _SIZE, False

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


class QuickAxes(Axes):
    def _init_axis(self) -> None:
        self.xaxis, self.yaxis = _Across(self, clear=False), _Up(self, clear=False)

    def draw(self, renderer: Any) -> None:
        self.get_xlim()  # settles the limits
        if self.get_facecolor() != (1, 1, 1, 1):
            self.patch.draw(renderer)
        content = [*self.images, *self.collections, *self.patches, *self.lines, *self.texts]
        content += filter(None, [*self.artists, self.get_legend()])
        for artist in sorted(content, key=Artist.get_zorder):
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
        stamp(renderer, self.get_title(), middle, top + _PAD, (0.5, 0), _SIZE + 1)
        stamp(renderer, self.get_title("left"), left, top + _PAD, (0, 0), _SIZE + 1)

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
        widths = [
            60 + max(_rendered(label, _SIZE, _fonts()).shape[1] for _, label in column)
            for column in self._columns
        ]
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


def stamp(
    renderer: Any,
    text: str,
    x: float,
    y: float,
    anchor: tuple[float, float],
    size: float = _SIZE,
    turned: bool = False,
) -> tuple[int, int]:
    """Draws a text with the `anchor` of its box at x, y, and gives its height and width."""
    if not text:
        return 0, 0
    image = _rendered(text, size, _fonts())
    image = np.rot90(image) if turned else image
    height, width = image.shape[:2]
    corner = round(x - anchor[0] * width), round(y - anchor[1] * height)
    renderer.draw_image(renderer.new_gc(), *corner, np.ascontiguousarray(image[::-1]))
    return height, width


def _fonts() -> tuple[str, ...]:
    return tuple(matplotlib.rcParams["font.family"])


@lru_cache(maxsize=2048)
def _rendered(text: str, size: float, fonts: tuple[str, ...]) -> np.ndarray:
    """As RGBA pixels. Several lines are centred."""
    if "\n" in text:
        lines = [_rendered(part, size, fonts) for part in text.split("\n")]
        width = max(part.shape[1] for part in lines)
        spare = [width - part.shape[1] for part in lines]
        pads = [((0, 0), (n // 2, n - n // 2), (0, 0)) for n in spare]
        return np.vstack([np.pad(part, pad) for part, pad in zip(lines, pads, strict=True)])
    em = size * DPI / 72
    renderer: Any = RendererAgg(int(1.5 * em * len(text)) + 8, round(1.25 * em), DPI)
    font = FontProperties(family=list(fonts), size=size)
    renderer.draw_text(renderer.new_gc(), 2, round(0.95 * em), text, font, 0)
    pixels = np.asarray(renderer.buffer_rgba())
    inked = np.flatnonzero(pixels[..., 3].any(0))
    return pixels[:, inked[0] : inked[-1] + 1].copy() if inked.size else pixels[:, :1].copy()
