"""Every figure by name. They are plain matplotlib objects, made without pyplot's global state."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TYPE_CHECKING

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from ....scenarios.errors import InputError
from ...results.columns import where
from . import (
    data,
    evaluation,
    kobe,
    parameters,
    peels,
    projections,
    reference_points,
    refits,
    residuals,
    stock,
    weights,
)
from .canvas import ReportFigure
from .view import COLOURS, FigureView

if TYPE_CHECKING:
    from ...results.results import Results

FORMATS = ("svg", "pdf", "png")

_OTHER_SCRIPTS = (
    "Noto Sans CJK JP",
    "Hiragino Sans",
    "PingFang SC",
    "Apple SD Gothic Neo",
    "Yu Gothic",
    "Microsoft YaHei",
    "Malgun Gothic",
)


FIGURES: dict[str, ReportFigure] = {
    **kobe.FIGURES,
    **data.FIGURES,
    **stock.FIGURES,
    **reference_points.FIGURES,
    **residuals.FIGURES,
    **peels.FIGURES,
    **refits.FIGURES,
    **parameters.FIGURES,
    **projections.FIGURES,
    **weights.FIGURES,
    **evaluation.FIGURES,
}
"""The report shows those of one section in this order."""


def heaviest(results: "Results") -> list[str]:
    converged = where(results.weights, status="converged")
    return list(converged.sort_values("weight", ascending=False, kind="stable")["scenario"])


def draw(results: "Results", name: str, scenarios: Sequence[str] | None = None) -> Figure:
    known = heaviest(results)
    if name not in FIGURES:
        raise KeyError(f"There is no figure {name!r}. Use one of: {', '.join(FIGURES)}.")
    unknown = [scenario for scenario in scenarios or () if scenario not in known]
    if unknown:
        raise KeyError(f"No converged scenario is named {unknown[0]!r}. See `Results.weights`.")
    view = FigureView(
        results, list(dict.fromkeys(scenarios or known[: len(COLOURS)])), bool(scenarios)
    )
    figure = drawn(FIGURES[name], view)
    if figure is None:
        raise KeyError(f"These results have nothing for the figure {name!r}.")
    return figure


def figure_files(results: "Results", suffix: str) -> dict[str, bytes]:
    """Each figure that the results have as a file, by its name in a folder."""
    if suffix not in FORMATS:
        raise InputError(
            f"Figures cannot be saved as {suffix!r}. Use one of: {', '.join(FORMATS)}."
        )
    view = usual_view(results)
    files = {}
    for name, kind in FIGURES.items():
        figure = drawn(kind, view)
        if figure:
            with style(), without_glyph_warnings():
                file = io.BytesIO()
                figure.savefig(file, format=suffix, dpi=200)
            files[f"{name}.{suffix}"] = file.getvalue()
    return files


def usual_view(results: "Results") -> FigureView:
    return FigureView(results, heaviest(results)[: len(COLOURS)])


def drawn(kind: ReportFigure, view: FigureView) -> Figure | None:
    with style():
        return kind.draw(view) if view.scenarios else None


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support .* natively")
        yield


def style() -> AbstractContextManager[None]:
    """Names are the user's own, so nothing in them is mathematics."""
    return matplotlib.rc_context(
        {
            "font.family": _fonts(),
            "font.size": 9,
            "axes.titlesize": 10,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.xmargin": 0.02,
            "text.parse_math": False,
            "text.usetex": False,
            "figure.facecolor": "white",
            "axes.facecolor": "white",
            "pdf.fonttype": 42,  # which journals ask for
        }
    )


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]
