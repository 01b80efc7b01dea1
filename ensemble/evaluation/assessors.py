"""The fits of a full estimator, ready for their data: one for the decision of each step."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ...kernels.dynamics import Window
from ...kernels.evaluation.refits import Assessor, Windows
from ...kernels.laplace.optimiser import without_hessian
from ...kernels.laplace.solvers import Optimum
from ...scenarios.preparation.monitored import CATCH, Monitored
from ...scenarios.preparation.windows import future_window, reference_window
from ..appraisal.advice.reference_points import MSY
from ..engine.members import Member, Start, base_member, observing
from ..engine.optimising.limits import off_limits
from ..hardware import programs
from .extending import padded_states, with_later_parameters
from .operating_models import Stock


def visible(reader: Monitored, is_fitted: bool) -> Bool[np.ndarray, "step row year"]:
    """The cells that the decision of each step may see.

    A model that `is_fitted` gets no index that is still too short to estimate its parameters.
    """
    measured, one = reader.real[1] | reader.simulated, reader.assessment
    last = reader.first + np.arange(reader.evaluation.n_steps)[:, None] - reader.row_lags
    seen = measured & (np.arange(measured.shape[1]) <= last[..., None])
    for own in seen[:, : len(one.channels)] if is_fitted else ():
        while short := one.short_indices(own):
            own[[row for name in short for row in one.index_rows[name]]] = False
    return seen


def members(stock: Stock, reader: Monitored, may_close: bool) -> list[Member]:
    one = with_later_parameters(stock.fits.assessment, stock.assessment)
    late = reader.lags[CATCH] - reader.stock_lag
    n_new = len(one.free) - len(stock.assessment.free)
    capacity = len(stock.fits.base.member.estimated) + -(-n_new // 8) * 8
    whole, seen = base_member(one, capacity), visible(reader, True)[:, : len(one.channels)]
    model, estimated = (
        one.model.reopen(one.n_caught, late, may_close),
        one.estimable(np.asarray(seen.any(0)), capacity),
    )
    whole = whole.but(problem=dataclasses.replace(whole.problem, model=model, estimated=estimated))
    return [
        observing(whole, own, reader.first + step - reader.stock_lag + 1)
        for step, own in enumerate(seen)
    ]


def assessor(stock: Stock, reader: Monitored, finds_targets: bool, may_close: bool) -> Assessor:
    assessment = stock.assessment
    refits = members(stock, reader, may_close)
    solver = refits[0].solver
    if solver.holds_any_parameter:
        start, usual = _with_later_parameters(stock, refits[0])
    else:
        start, usual = _with_later_states(stock, refits[0])
    blank = solver.start(*start)
    n_years = np.array(len(assessment.years), np.int32)
    base = Optimum(blank.trial, blank.states, blank.search.curvature, n_years, np.array(np.nan))
    windows = [_windows(stock, reader, step) for step in range(len(refits))]
    return Assessor(
        problems=programs.stack([refit.problem for refit in refits], len(refits)),
        windows=programs.stack(windows, len(windows)),
        base=base,
        blank=without_hessian(blank),
        usual=usual,
        marks=refits[0].marks,
        proxy_spr=np.array([assessment.scenario.settings.reference_points.proxy_spr]),
        uses_msy=np.array(stock.basis.label == MSY),
        finds_targets=finds_targets,
    )


def _with_later_states(stock: Stock, refit: Member) -> tuple[Start, Float[np.ndarray, " free"]]:
    """The first refit's start, and the parameters' usual values. A failed base gives its own."""
    base = stock.fits.base
    assessment = stock.assessment
    start = Start(assessment.starts(len(refit.estimated))[0], assessment.states)
    if base.converged:
        start = base.start
    usual = (off_limits(base.member, start) or start).theta
    return start._replace(states=padded_states(start.states, assessment)), usual


def _with_later_parameters(stock: Stock, refit: Member) -> tuple[Start, Float[np.ndarray, " free"]]:
    """The same without random effects, where new years start without a step."""
    base = stock.fits.base
    usual = refit.assessment.starts(len(refit.estimated))[0]
    theta = usual.copy()
    if base.converged:
        names = [free.name for free in refit.assessment.free]
        places = [names.index(free.name) for free in stock.assessment.free]
        theta[places] = base.theta[: len(places)]
    return Start(theta, refit.assessment.states), usual


def _windows(stock: Stock, reader: Monitored, step: int) -> Windows:
    """The study's windows move on with the last known catch."""
    one, years = stock.assessment, np.arange(stock.assessment.model.n_years)
    last, caught = (reader.first + step - lag for lag in (reader.stock_lag, reader.lags[CATCH]))

    def moved(window: Window) -> Any:
        def shifted(share: Any) -> Any:
            places = np.clip(years + caught - (one.n_caught - 1), 0, last)
            return np.bincount(places, share, len(years))

        parts: Any = (*map(shifted, window[:3]), window.use_curve, np.int32(last))
        return Window(*parts)

    later, own = moved(future_window(one, sound=not stock.basis.reason)), 1.0 * (years == last)
    first = later._replace(biology=own, selectivity=own if last == caught else later.selectivity)
    position: Any = np.int32(caught)
    return Windows(first, later, moved(reference_window(one)), position)
