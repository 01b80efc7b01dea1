"""Text that is rendered once, and then stamped wherever it recurs."""

from functools import lru_cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties

DPI = 100
SIZE = 9.0  # points


def stamp(
    renderer: Any,
    text: str,
    x: float,
    y: float,
    anchor: tuple[float, float],
    size: float = SIZE,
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


def text_width(text: str) -> int:
    return _rendered(text, SIZE, _fonts()).shape[1]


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
