"""Adds reference points, status and projections to a scenario's draws."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...engine.fit import Fit, Joint
from ...runs.scenario_fits import ScenarioFits
from ...uncertainty.distributions import Distribution, Distributions
from ...uncertainty.joint_draws import with_point
from .biomass_limits import biomass_limits
from .landings import is_split, landed_points, series_distributions
from .projections import projection_distributions
from .reference_points import (
    MSY,
    Basis,
    DrawnPoints,
    choose_basis,
    find_points,
    point_distributions,
    proxy_notices,
    status_distributions,
)


class Advised(NamedTuple):
    distributions: Distributions
    basis: str
    limits: dict[str, float]
    points: tuple[DrawnPoints, Basis] | None = None
    fits: Sequence[Fit] = ()  # the base fit and its peels, with their status among their series


def advise(
    fits: ScenarioFits, joint: Joint, fitted: Distributions, device: Any, interval: float
) -> Advised:
    base = fits.base
    settings = fits.assessment.scenario.settings
    drawn = find_points(base, joint, device)
    if drawn is None:
        fits.notices.append(f"The model `{settings.model}` has no reference points or projections.")
        return Advised({}, "", {})
    basis = choose_basis(base, drawn)
    if basis.reason:
        proxy = f"Its status uses the {basis.label}, and any projection recent mean recruitment"
        outcome = "Its status is doubtful" if basis.label == MSY else proxy
        fits.notices.append(f"{fits.name}: {basis.reason}. {outcome}.")
    fits.notices += proxy_notices(base, drawn, basis)
    late = len(base.member.years) - fits.assessment.n_caught
    if (settings.projection or settings.advice) and late > 1:
        fits.notices.append(
            f"The indices run {late} years past the catch. The options start in "
            f"{base.member.years[-1]}, and the model estimates the catches before that."
        )
    distributions = status_distributions(base, drawn, basis)
    if is_split(fits.assessment):
        distributions |= series_distributions(base, joint, device)
    base = _with_series(base, distributions, interval)
    peels = []
    if "b_over_bmsy" not in fits.assessment.quantities:
        peels = [
            _with_status(peel, basis, device, interval) for peel in fits.peels if peel.converged
        ]
    distributions |= point_distributions(base, joint, drawn, basis, device)
    if is_split(fits.assessment):
        distributions |= landed_points(base, joint, drawn.points, distributions, device)
    if settings.projection:
        distributions |= projection_distributions(base, joint, drawn, basis, device)
    limits = biomass_limits(base, fitted, next(iter(drawn.stock)), fits.notices)
    return Advised(distributions, basis.label, limits, (drawn, basis), [base, *peels])


def _with_status(peel: Fit, basis: Basis, device: Any, interval: float) -> Fit:
    drawn = find_points(peel, with_point(peel, peel.posterior), device)
    assert drawn and peel.estimates
    points = {}
    for name in ("b_msy", "b0") if basis.label == MSY else ("b_proxy", "b0_proxy"):
        if np.isfinite(drawn.points[name][0]) and name not in peel.estimates.parameters:
            points[name] = Distribution.of(peel, drawn.points[name]).interval(interval)
    peel = peel.with_intervals({}, points)
    return _with_series(peel, status_distributions(peel, drawn, basis), interval)


def _with_series(fit: Fit, distributions: Distributions, interval: float) -> Fit:
    """With those that the model itself does not report."""
    assert fit.estimates
    series = {
        name: distribution.interval(interval)
        for (_, name), distribution in distributions.items()
        if name not in fit.estimates.series
    }
    return fit.with_intervals(series, {})
