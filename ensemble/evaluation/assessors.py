"""The fits of a full estimator, ready for their data: one for the decision of each step."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool

from ...kernels.dynamics import Window
from ...kernels.evaluation.models import reopened
from ...kernels.evaluation.refits import Assessor, Estimate, Windows
from ...kernels.laplace.optimiser import start, without_hessian
from ...scenarios.preparation.monitored import CATCH, Monitored
from ...scenarios.preparation.windows import future_window, reference_window
from ..appraisal.advice.reference_points import MSY
from ..engine.members import Member, Start, base_member, observing
from ..engine.optimising.limits import off_limits, steepest_at_limits
from ..hardware import programs
from .extending import padded_states
from .operating_models import Stock


def masks(
    reader: Monitored, is_fitted: bool
) -> tuple[Bool[np.ndarray, "row year"], Bool[np.ndarray, "step row year"]]:
    """The cells that are simulated, and those that the decision of each step may see.

    A model that `is_fitted` gets no index that is still too short to estimate its parameters.
    """
    real, years = reader.real[1], np.arange(reader.real[1].shape[1])
    simulated = reader.continued[:, None] & (years >= reader.first) & ~real
    last = reader.first + np.arange(reader.evaluation.n_steps)[:, None] - reader.row_lags
    seen, one = (real | simulated) & (years <= last[..., None]), reader.assessment
    for own in seen[:, : len(one.channels)] if is_fitted else ():
        while short := one.short_indices(own):
            own[[row for name in short for row in one.index_rows[name]]] = False
    return simulated, seen


def members(stock: Stock, reader: Monitored, may_close: bool) -> list[Member]:
    one, late = stock.assessment, reader.lags[CATCH] - reader.stock_lag
    whole = base_member(one, len(stock.fits.base.member.estimated))
    model = reopened(one.model, one.n_caught, late, may_close)
    whole = whole.but(problem=dataclasses.replace(whole.problem, model=model))
    return [
        observing(whole, seen[: len(one.channels)], reader.first + step - reader.stock_lag + 1)
        for step, seen in enumerate(masks(reader, True)[1])
    ]


def assessor(stock: Stock, reader: Monitored, finds_targets: bool, may_close: bool) -> Assessor:
    """If the base fit failed, the refits start where it did."""
    base, one, fits = stock.fits.base, stock.assessment, members(stock, reader, may_close)
    begin = (
        base.start if base.converged else Start(one.starts(len(fits[0].estimated))[0], one.states)
    )
    blank = without_hessian(start(begin.theta, padded_states(begin.states, one), begin.hessian))
    ends: Any = (np.int32(len(one.years)), np.float64(np.nan))
    windows = [_windows(stock, reader, step) for step in range(len(fits))]
    arrays: Any = {
        "restart": (off_limits(base.member, begin) or begin).theta,
        "steepest": steepest_at_limits(base.member),
        "proxy_spr": np.array([one.scenario.settings.reference_points.proxy_spr]),
        "uses_msy": np.bool_(stock.basis.label == MSY),
    }
    return Assessor(
        problems=programs.stack([fit.problem for fit in fits], len(fits)),
        windows=programs.stack(windows, len(windows)),
        base=Estimate(blank.trial, blank.states, blank.search.curvature, *ends),
        blank=blank,
        finds_targets=finds_targets,
        **arrays,
    )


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
