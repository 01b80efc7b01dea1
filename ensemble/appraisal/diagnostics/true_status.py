"""The status and reference points of each fit to a simulated stock, beside the true ones."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...engine.fit import Fit
from ...runs.scenario_fits import ScenarioFits, Score
from ...uncertainty.distributions import Distribution, Distributions, common_years, of_kind
from ...uncertainty.joint_draws import with_point
from ..advice.reference_points import MSY, Basis, DrawnPoints, find_points, status_distributions

_IN_WEIGHT = ("msy", "yield_proxy")


def score_status(
    one: ScenarioFits, reported: Distributions, basis: str, device: Any, interval: float
) -> None:
    """Fills `one.scores`, for the points that the scenario has `reported`, and on its `basis`."""
    names, known = list(of_kind(reported, "point")), {}
    for fit in (fit for fit in one.of("self_test", "cross_test") if fit.estimates and basis):
        stock = one.truths[fit.member].stock
        key = stock.name, stock.theta.tobytes(), stock.states.tobytes()
        if key not in known:
            known[key] = find_points(stock, with_point(stock, None), device)
        if (true := known[key]) is not None:
            found = find_points(fit, with_point(fit, fit.posterior), device)
            assert found
            pair = (fit, found), (stock, true)
            one.scores[fit.member] = _ratios(*pair, Basis(basis), interval)
            one.scores[fit.member] |= _points(*pair, names, interval)


def _ratios(
    own: tuple[Fit, DrawnPoints], true: tuple[Fit, DrawnPoints], basis: Basis, interval: float
) -> dict[str, Score]:
    """A model that has a ratio among its own series has an interval for it too."""
    (fit, found), (stock, known) = own, true
    assert fit.estimates
    alike = _same_settings(fit, stock) and _by_msy(known, basis) == (basis.label == MSY)
    truths, scores = status_distributions(stock, known, basis), {}
    for key, one in status_distributions(fit, found, basis).items():
        values = fit.estimates.series.get(key[1], one.interval(interval))
        years = common_years([one.years[: values.shape[1]], truths[key].years])
        estimate = values[:, np.array(years, int) - one.years.start]
        scores[key[1]] = Score(estimate, truths[key].over(years)[0], alike, years)
    return scores


def _points(
    own: tuple[Fit, DrawnPoints],
    true: tuple[Fit, DrawnPoints],
    names: Collection[str],
    interval: float,
) -> dict[str, Score]:
    (fit, found), (stock, known) = own, true
    scores = {}
    for name in (name for name in names if name in found.points and name in known.points):
        alike = _same_settings(fit, stock) and _meaning(name, *own) == _meaning(name, *true)
        estimate = Distribution.of(fit, found.points[name]).interval(interval)
        scores[name] = Score(estimate, known.points[name][0], alike)
    return scores


def _by_msy(found: DrawnPoints, basis: Basis) -> bool:
    exists = bool(np.isfinite(found.points["b_msy"][0]))
    return "f_proxy" not in found.points or (basis.label == MSY and exists)


def _same_settings(*fits: Fit) -> bool:
    first, second = (fit.member.assessment.scenario.settings.reference_points for fit in fits)
    return first == second


def _meaning(name: str, fit: Fit, found: DrawnPoints) -> str:
    if name == "steepness":  # the curves define it differently
        return fit.name
    (series,) = found.f if name.startswith("f") else found.stock
    meaning = fit.member.assessment.quantities[series].meaning
    return "" if name in _IN_WEIGHT else f"{series} {meaning}"
