"""Adds reference points, status and projections to a scenario's draws."""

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
    Found,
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
    points: tuple[Found, Basis] | None = None


def advise(
    one: ScenarioFits, joint: Joint, fitted: Distributions, device: Any, interval: float
) -> Advised:
    """Status joins the series of the base fit and its peels."""
    base, settings = one.base, one.assessment.scenario.settings
    if (found := find_points(base, joint, device)) is None:
        one.notices.append(f"The model `{settings.model}` has no reference points or projections.")
        return Advised({}, "", {})
    basis = choose_basis(base, found)
    if basis.reason:
        proxy = f"Its status uses the {basis.label}, and any projection recent mean recruitment"
        outcome = "Its status is doubtful" if basis.label == MSY else proxy
        one.notices.append(f"{one.name}: {basis.reason}. {outcome}.")
    one.notices += proxy_notices(base, found, basis)
    if (settings.projection or settings.advice) and (
        late := len(base.member.years) - one.assessment.n_caught
    ) > 1:
        one.notices.append(
            f"The indices run {late} years past the catch. The options start in "
            f"{base.member.years[-1]}, and the model estimates the catches before that."
        )
    distributions = status_distributions(base, found, basis)
    if is_split(one.assessment):
        distributions |= series_distributions(base, joint, device)
    _add_series(base, distributions, interval)
    if "b_over_bmsy" not in one.assessment.quantities:
        for fit in (fit for fit in one.peels if fit.converged):
            _add_peel_status(fit, basis, device, interval)
    distributions |= point_distributions(base, joint, found, basis, device)
    if is_split(one.assessment):
        distributions |= landed_points(base, joint, found.points, distributions, device)
    if settings.projection:
        distributions |= projection_distributions(base, joint, found, basis, device)
    limits = biomass_limits(base, fitted, next(iter(found.stock)), one.notices)
    return Advised(distributions, basis.label, limits, (found, basis))


def _add_peel_status(fit: Fit, basis: Basis, device: Any, interval: float) -> None:
    found = find_points(fit, with_point(fit, fit.posterior), device)
    assert found
    _add_series(fit, status_distributions(fit, found, basis), interval)
    assert fit.estimates
    for name in ("b_msy", "b0") if basis.label == MSY else ("b_proxy", "b0_proxy"):
        if np.isfinite(found.points[name][0]):
            own = Distribution.of(fit, found.points[name])
            fit.estimates.parameters.setdefault(name, own.interval(interval))


def _add_series(fit: Fit, distributions: Distributions, interval: float) -> None:
    assert fit.estimates
    for (_, name), distribution in distributions.items():
        if name not in fit.estimates.series:
            fit.estimates.series[name] = distribution.interval(interval)
