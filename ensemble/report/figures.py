"""Every figure by name. They are plain matplotlib objects, made without pyplot's global state."""

import io
import warnings
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from ..results.columns import where
from . import fit_figures as fits
from . import parameter_figures as parameters
from . import refit_figures as refits
from . import stock_figures as stock
from .canvas import COLOURS, Kind, View

if TYPE_CHECKING:
    from ..results.results import Results

_OTHER_SCRIPTS = (
    "Noto Sans CJK JP",
    "Hiragino Sans",
    "PingFang SC",
    "Apple SD Gothic Neo",
    "Yu Gothic",
    "Microsoft YaHei",
    "Malgun Gothic",
)


FIGURES = {
    "kobe": Kind(
        stock.kobe, "Status year by year, with the joint draws of the last year of catch.", "kobe"
    ),
    "weights": Kind(
        stock.weights,
        "The heaviest scenarios. Whiskers, if any, are Monte Carlo error.",
        "variance",
    ),
    "data": Kind(
        fits.data, "The years of each series. Area follows the value within a series.", "data"
    ),
    "ensemble": Kind(
        stock.ensemble, "Each scenario's estimate, and the weighted ensemble.", "trajectories"
    ),
    "status": Kind(stock.status, "The stock and fishing against their targets.", "trajectories"),
    "indices": Kind(fits.indices, "Observed and expected indices.", "fits"),
    "catch": Kind(fits.catch, "The catch, observed and expected.", "fits"),
    "residuals": Kind(
        fits.residuals, "Red is an observation above its prediction; grey is none.", "residuals"
    ),
    "process_residuals": Kind(
        fits.process_residuals, "Process errors of one draw of the states.", "residuals"
    ),
    "selectivity": Kind(
        fits.selectivity, "F at age over that of the most fished age.", "selectivity"
    ),
    "stock_recruit": Kind(
        fits.stock_recruit, "Estimates, and the median curve if one is fitted.", "stock-recruit"
    ),
    "retrospective": Kind(
        refits.retrospective, "Fits with the last years cut, and Mohn's rho.", "retrospectives"
    ),
    "tuning": Kind(
        refits.tuning,
        "Mohn's rho at each value tried. The dot is the one chosen.",
        "retrospectives",
    ),
    "hindcast": Kind(
        refits.hindcast, "Forecasts from the peels. Diamonds are one year ahead.", "diagnostics"
    ),
    "bootstrap": Kind(
        refits.bootstrap, "The stock in the bootstrap refits, and in the base fit.", "diagnostics"
    ),
    "leave_one_out": Kind(
        refits.leave_one_out, "The stock without each index in turn.", "diagnostics"
    ),
    "profile": Kind(
        refits.profile, "Profiles. The dotted line marks 95% limits of the total.", "diagnostics"
    ),
    "jitter": Kind(refits.jitter, "Where the searches from random starts ended.", "diagnostics"),
    "self_test": Kind(
        refits.self_test, "Fits to simulated stocks against their truth.", "diagnostics"
    ),
    "priors": Kind(parameters.priors, "Posteriors (solid) and their priors (dashed).", "priors"),
    "traces": Kind(parameters.traces, "Chains that agree overlap everywhere.", "traces"),
    "correlations": Kind(
        parameters.correlations, "Correlations of the draws of parameters.", "traces"
    ),
    "projections": Kind(
        stock.projections, "The ensemble's median and interval under each option.", "projections"
    ),
    "variance": Kind(
        stock.variance, "Uncertainty within the scenarios, and between them by axis.", "variance"
    ),
}


def heaviest(results: "Results") -> list[str]:
    converged = where(results.weights, status="converged")
    return list(converged.sort_values("weight", ascending=False, kind="stable")["scenario"])


def draw(results: "Results", name: str, scenarios: Sequence[str] | None = None) -> Figure:
    known = heaviest(results)
    if name not in FIGURES:
        raise KeyError(f"There is no figure {name!r}. Use one of: {', '.join(FIGURES)}.")
    if unknown := [one for one in scenarios or () if one not in known]:
        raise KeyError(f"No converged scenario is named {unknown[0]!r}. See `Results.weights`.")
    with _style():
        figure = FIGURES[name].draw(View(results, list(scenarios or known[: len(COLOURS)])))
    if figure is None:
        raise KeyError(f"These results have nothing for the figure {name!r}.")
    return figure


def pictures(results: "Results") -> dict[str, bytes]:
    """Each figure that the results have, as a PNG."""
    view, found = View(results, heaviest(results)[: len(COLOURS)]), {}
    with _style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support .* natively")
        for name, kind in FIGURES.items():
            if figure := kind.draw(view):
                figure.savefig(file := io.BytesIO(), dpi=100, pil_kwargs={"compress_level": 3})
                found[name] = file.getvalue()
    return found


def _style() -> Any:
    """Names are the user's own, so nothing in them is mathematics."""
    settings: Any = {
        "font.family": _fonts(),
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.xmargin": 0.02,
        "text.parse_math": False,
        "text.usetex": False,
    }
    return matplotlib.rc_context(settings)


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]
