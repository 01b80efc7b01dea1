"""The fits of a full estimator, ready for their data: one for the decision of each step."""

import dataclasses
import math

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
from .operating_models import FittedScenario


def visible(reader: Monitored, is_fitted: bool) -> Bool[np.ndarray, "step row year"]:
    """The cells that the decision of each step may see.

    A model that `is_fitted` gets no index that is still too short to estimate its parameters.
    """
    assessment = reader.assessment
    measured = reader.real.seen | reader.simulated
    last = reader.first + np.arange(reader.evaluation.n_steps)[:, None] - reader.row_lags
    seen = measured & (np.arange(measured.shape[1]) <= last[..., None])
    if not is_fitted:
        return seen
    for in_step in seen[:, : len(assessment.channels)]:
        while short := assessment.short_indices(in_step):
            for name in short:
                in_step[assessment.index_rows[name]] = False
    return seen


def members(stock: FittedScenario, reader: Monitored, may_close: bool) -> list[Member]:
    assessment = with_later_parameters(stock.fits.assessment, stock.assessment)
    n_new = len(assessment.free) - len(stock.assessment.free)
    capacity = len(stock.fits.base.member.estimated) + 8 * math.ceil(n_new / 8)
    seen = visible(reader, True)[:, : len(assessment.channels)]
    years_after_catch = reader.lags[CATCH] - reader.stock_lag
    whole = base_member(assessment, capacity)
    problem = dataclasses.replace(
        whole.problem,
        model=assessment.model.reopen(assessment.n_caught, years_after_catch, may_close),
        estimated=assessment.estimable(np.asarray(seen.any(0)), capacity),
    )
    whole = whole.but(problem=problem)
    return [
        observing(whole, in_step, reader.first + step - reader.stock_lag + 1)
        for step, in_step in enumerate(seen)
    ]


def assessor(
    stock: FittedScenario, reader: Monitored, finds_targets: bool, may_close: bool
) -> Assessor:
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


def _with_later_states(
    stock: FittedScenario, refit: Member
) -> tuple[Start, Float[np.ndarray, " free"]]:
    """The first refit's start, and the parameters' usual values. A failed base gives its own."""
    base = stock.fits.base
    assessment = stock.assessment
    start = Start(assessment.starts(len(refit.estimated))[0], assessment.states)
    if base.converged:
        start = base.start
    usual = (off_limits(base.member, start) or start).theta
    return start._replace(states=padded_states(start.states, assessment)), usual


def _with_later_parameters(
    stock: FittedScenario, refit: Member
) -> tuple[Start, Float[np.ndarray, " free"]]:
    """The same without random effects, where new years start without a step."""
    base = stock.fits.base
    usual = refit.assessment.starts(len(refit.estimated))[0]
    theta = usual.copy()
    if base.converged:
        names = [free.name for free in refit.assessment.free]
        places = [names.index(free.name) for free in stock.assessment.free]
        theta[places] = base.theta[: len(places)]
    return Start(theta, refit.assessment.states), usual


def _windows(stock: FittedScenario, reader: Monitored, step: int) -> Windows:
    """The study's windows move on with the last known catch."""
    assessment = stock.assessment
    years = np.arange(assessment.model.n_years)
    last = reader.first + step - reader.stock_lag
    caught = reader.first + step - reader.lags[CATCH]
    places = np.clip(years + caught - (assessment.n_caught - 1), 0, last)

    def moved(window: Window) -> Window:
        return window._replace(
            biology=np.bincount(places, window.biology, len(years)),
            selectivity=np.bincount(places, window.selectivity, len(years)),
            recruitment=np.bincount(places, window.recruitment, len(years)),
            last=np.int32(last),
        )

    later = moved(future_window(assessment, sound=not stock.basis.reason))
    last_year = 1.0 * (years == last)
    selectivity = last_year if last == caught else later.selectivity
    first = later._replace(biology=last_year, selectivity=selectivity)
    return Windows(first, later, moved(reference_window(assessment)), np.array(caught, np.int32))
