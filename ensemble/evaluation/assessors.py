"""The fits of a full estimator, ready for their data: one for the decision of each step."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool

from ...kernels.dynamics import Window
from ...kernels.evaluation.models import reopened
from ...kernels.evaluation.refits import Assessor, Estimate, Windows
from ...kernels.laplace import newton
from ...kernels.laplace.optimiser import Lane, start, without_hessian
from ...scenarios.preparation.monitored import CATCH, Monitored
from ...scenarios.preparation.windows import future_window, reference_window
from ..appraisal.advice.reference_points import MSY
from ..engine.members import Member, Start, base_member, observing
from ..engine.optimising.limits import off_limits, steepest_at_limits
from ..hardware import programs
from .extending import padded_states, with_later_steps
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
    one, late = with_later_steps(stock.assessment), reader.lags[CATCH] - reader.stock_lag
    n_new = len(one.free) - len(stock.assessment.free)
    capacity = len(stock.fits.base.member.estimated) + -(-n_new // 8) * 8
    whole, seen = base_member(one, capacity), visible(reader, True)[:, : len(one.channels)]
    model, estimated = (
        reopened(one.model, one.n_caught, late, may_close),
        one.estimable(np.asarray(seen.any(0)), capacity),
    )
    whole = whole.but(problem=dataclasses.replace(whole.problem, model=model, estimated=estimated))
    return [
        observing(whole, own, reader.first + step - reader.stock_lag + 1)
        for step, own in enumerate(seen)
    ]


def assessor(stock: Stock, reader: Monitored, finds_targets: bool, may_close: bool) -> Assessor:
    one, fits = stock.assessment, members(stock, reader, may_close)
    search = _bounded if fits[0].fixed_effects else _quasi_newton
    blank, restart, steepest = search(stock, fits[0])
    ends: Any = (np.int32(len(one.years)), np.float64(np.nan))
    windows = [_windows(stock, reader, step) for step in range(len(fits))]
    arrays: Any = {
        "restart": restart,
        "steepest": steepest,
        "proxy_spr": np.array([one.scenario.settings.reference_points.proxy_spr]),
        "uses_msy": np.bool_(stock.basis.label == MSY),
    }
    return Assessor(
        problems=programs.stack([fit.problem for fit in fits], len(fits)),
        windows=programs.stack(windows, len(windows)),
        base=Estimate(blank.trial, blank.states, blank.search.curvature, *ends),
        blank=without_hessian(blank),
        finds_targets=finds_targets,
        **arrays,
    )


def _quasi_newton(stock: Stock, refit: Member) -> tuple[Lane, np.ndarray, np.ndarray]:
    """An assessor's `blank`, `restart` and `steepest`. A failed base gives its own start."""
    base, one = stock.fits.base, stock.assessment
    begin = base.start if base.converged else Start(one.starts(len(refit.estimated))[0], one.states)
    blank = start(begin.theta, padded_states(begin.states, one), begin.hessian)
    return blank, (off_limits(base.member, begin) or begin).theta, steepest_at_limits(base.member)


def _bounded(stock: Stock, refit: Member) -> tuple[Lane, np.ndarray, np.ndarray]:
    """The same for fixed effects. New years start without a step, and every bound is sound."""
    base, one = stock.fits.base, refit.assessment
    usual, places = one.starts(len(refit.estimated))[0], [free.name for free in one.free]
    theta = usual.copy()
    if base.converged:
        own = [places.index(free.name) for free in stock.assessment.free]
        theta[own] = base.start.theta[: len(own)]
    return newton.start(theta, one.states), usual, np.full((2, len(theta)), np.inf)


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
