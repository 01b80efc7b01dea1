"""The status and reference points of each fit to a simulated stock, beside the true ones."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...engine.fit import Fit
from ...hardware.devices import Device
from ...runs.scenario_fits import ScenarioFits, StatusScore
from ...uncertainty.distributions import Distribution, Distributions, common_years, of_kind
from ...uncertainty.joint_draws import with_point
from ..advice.reference_points import MSY, Basis, DrawnPoints, find_points, status_distributions

_IN_WEIGHT = ("msy", "yield_proxy")


class _FitWithPoints(NamedTuple):
    fit: Fit
    drawn: DrawnPoints


def score_status(
    scenario: ScenarioFits, reported: Distributions, basis: str, device: Device, interval: float
) -> None:
    """Fills `scenario.scores`, for the points that it has `reported`, and on its `basis`."""
    if not basis:
        return
    names = list(of_kind(reported, "point"))
    points_by_stock = {}
    for fit in scenario.of("self_test", "cross_test"):
        if not fit.estimates:
            continue
        stock = scenario.truths[fit.member].stock
        key = stock.name, stock.theta.tobytes(), stock.states.tobytes()
        if key not in points_by_stock:
            points_by_stock[key] = find_points(stock, with_point(stock, None), device)
        if points_by_stock[key] is None:
            continue
        drawn = find_points(fit, with_point(fit, fit.posterior), device)
        assert drawn
        estimated = _FitWithPoints(fit, drawn)
        true = _FitWithPoints(stock, points_by_stock[key])
        scenario.scores[fit.member] = _ratios(estimated, true, Basis(basis), interval)
        scenario.scores[fit.member] |= _points(estimated, true, names, interval)


def _ratios(
    estimated: _FitWithPoints, true: _FitWithPoints, basis: Basis, interval: float
) -> dict[str, StatusScore]:
    """A model that has a ratio among its own series has an interval for it too."""
    fit = estimated.fit
    assert fit.estimates
    alike = _same_settings(fit, true.fit) and _by_msy(true.drawn, basis) == (basis.label == MSY)
    truths = status_distributions(true.fit, true.drawn, basis)
    scores = {}
    for key, ratio in status_distributions(fit, estimated.drawn, basis).items():
        values = fit.estimates.series.get(key[1], ratio.interval(interval))
        years = common_years([ratio.years[: values.shape[1]], truths[key].years])
        estimate = values[:, np.array(years, int) - ratio.years.start]
        scores[key[1]] = StatusScore(estimate, truths[key].over(years)[0], alike, years)
    return scores


def _points(
    estimated: _FitWithPoints, true: _FitWithPoints, names: Collection[str], interval: float
) -> dict[str, StatusScore]:
    scores = {}
    for name in names:
        if name not in estimated.drawn.points or name not in true.drawn.points:
            continue
        same_settings = _same_settings(estimated.fit, true.fit)
        alike = same_settings and _meaning(name, *estimated) == _meaning(name, *true)
        estimate = Distribution.of(estimated.fit, estimated.drawn.points[name]).interval(interval)
        scores[name] = StatusScore(estimate, true.drawn.points[name][0], alike)
    return scores


def _by_msy(drawn: DrawnPoints, basis: Basis) -> bool:
    exists = bool(np.isfinite(drawn.points["b_msy"][0]))
    return "f_proxy" not in drawn.points or (basis.label == MSY and exists)


def _same_settings(*fits: Fit) -> bool:
    first, second = (fit.member.assessment.scenario.settings.reference_points for fit in fits)
    return first == second


def _meaning(name: str, fit: Fit, drawn: DrawnPoints) -> str:
    if name == "steepness":  # the curves define it differently
        return fit.name
    (series,) = drawn.f if name.startswith("f") else drawn.stock
    meaning = fit.member.assessment.quantities[series].meaning
    return "" if name in _IN_WEIGHT else f"{series} {meaning}"
