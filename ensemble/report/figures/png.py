"""A figure as the report's PNG. Matplotlib draws it, but is spared work that it would repeat."""

import io
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import UInt8
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform
from PIL import Image

Pixels = UInt8[np.ndarray, "row column 4"]
TextSize = tuple[float, float, float]  # width, height and descent

_WHITE = 0xFFFFFFFF
_BLACK = (0, 0, 0, 1)


class _Stamp(NamedTuple):
    """A rendered text, bottom row first, and its corner's offset from the start of its baseline."""

    pixels: Pixels
    right: int
    up: int


@dataclass
class Lettering:
    """The texts of earlier pictures. Most recur: years, round numbers, labels and names."""

    sizes: dict[tuple[str, FontProperties], TextSize] = field(default_factory=dict)
    stamps: dict[tuple[str, FontProperties, float], _Stamp] = field(default_factory=dict)


class _Renderer(RendererAgg):
    """Measures and renders each plain black text once."""

    def __init__(self, figure: Figure, lettering: Lettering) -> None:
        super().__init__(round(figure.bbox.width), round(figure.bbox.height), figure.dpi)
        self.lettering = lettering

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: bool | Literal["TeX"]
    ) -> TextSize:
        if ismath:
            return super().get_text_width_height_descent(s, prop, ismath)
        sizes = self.lettering.sizes
        if (s, prop) not in sizes:
            sizes[s, prop.copy()] = super().get_text_width_height_descent(s, prop, False)
        return sizes[s, prop]

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: bool | Literal["TeX"] = False,
        mtext: Text | None = None,
    ) -> None:
        if ismath or angle not in (0, 90) or gc.get_rgb() != _BLACK:
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        stamp = self.lettering.stamps.get((s, prop, angle))
        if stamp is None:
            stamp = self._stamp(s, prop, angle)
            self.lettering.stamps[s, prop.copy(), angle] = stamp
        left = round(x) + stamp.right
        bottom = round(self.height - y) + stamp.up  # a text's y runs down, and an image's up
        self.draw_image(gc, left, bottom, stamp.pixels)

    def _stamp(self, text: str, font: FontProperties, angle: float) -> _Stamp:
        width, height, descent = self.get_text_width_height_descent(text, font, False)
        margin = math.ceil(font.get_size_in_points() / 2)  # for ink beyond the measured box
        below = math.ceil(descent) + margin
        above = math.ceil(height - descent) + margin
        paper = RendererAgg(math.ceil(width) + 2 * margin, above + below, self.dpi)
        paper.draw_text(paper.new_gc(), margin, above, text, font, 0)
        pixels = np.asarray(paper.buffer_rgba())
        if angle == 0:
            return _Stamp(pixels[::-1].copy(), -margin, -below)
        return _Stamp(np.rot90(pixels)[::-1].copy(), -above, -margin)


def png(figure: Figure, lettering: Lettering) -> bytes:
    """It fixes the places of the figure's labels, so the figure is of no further use."""
    renderer = _Renderer(figure, lettering)
    for axis in figure.axes:
        _place_labels(axis, renderer)
    figure.draw(renderer)
    return _encoded(np.asarray(renderer.buffer_rgba()))


def _place_labels(axis: Axes, renderer: _Renderer) -> None:
    """Beside the ticks' texts. To find that place, matplotlib would lay each out twice more."""
    left, bottom, width, height = axis.bbox.bounds
    below = bottom - _depth(axis.xaxis, renderer)
    beside = left - _depth(axis.yaxis, renderer)
    axis.xaxis.set_label_coords(left + width / 2, below, IdentityTransform())
    axis.yaxis.set_label_coords(beside, bottom + height / 2, IdentityTransform())


def _depth(side: Axis, renderer: _Renderer) -> float:
    """The pixels from one side of a panel to its label."""
    values = list(side.get_majorticklocs())
    ticks = side.get_major_ticks(len(values))
    point = renderer.dpi / 72
    if not ticks:
        return point * side.labelpad
    for tick in ticks:
        tick.label1.set_in_layout(False)
    first = ticks[0]
    font = first.label1.get_fontproperties()
    gaps = first.get_tick_padding() + (first.get_pad() or 0) + side.labelpad
    is_along = isinstance(side, XAxis) == (first.label1.get_rotation() == 0)
    if is_along:
        return point * (gaps + font.get_size_in_points())
    texts = side.get_major_formatter().format_ticks(values)
    widths = [renderer.get_text_width_height_descent(text, font, False)[0] for text in texts]
    return point * gaps + max(widths)


def _encoded(rgba: Pixels) -> bytes:
    """In 256 colours, which is a third of the size. The paper keeps its exact white."""
    pixels = rgba.view(np.uint32)[..., 0]
    inked = pixels != _WHITE
    ink = pixels[inked]
    strip = Image.frombytes("RGB", (len(ink), 1), ink.tobytes(), "raw", "RGBX")
    strip = strip.quantize(255, Image.Quantize.FASTOCTREE)
    colours = np.full(pixels.shape, 255, np.uint8)
    colours[inked] = np.asarray(strip)[0]
    palette = (strip.getpalette() or [])[: 3 * 255]
    image = Image.fromarray(colours)
    image.putpalette(palette + [255] * (3 * 256 - len(palette)))
    file = io.BytesIO()
    image.save(file, "png", compress_level=3)
    return file.getvalue()
