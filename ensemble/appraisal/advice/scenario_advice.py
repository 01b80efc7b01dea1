"""Adds reference points, status and projections to a scenario's draws."""

from typing import Any

from ...engine.fit import Fit, Joint
from ...runs.scenario_fits import ScenarioFits
from ...uncertainty.distributions import Distributions
from ...uncertainty.joint_draws import with_point
from .projections import projection_distributions
from .reference_points import (
    MSY,
    Basis,
    choose_basis,
    find_points,
    point_distributions,
    status_distributions,
)


def advise(
    one: ScenarioFits, joint: Joint, device: Any, interval: float
) -> tuple[Distributions, str]:
    """The advice and its basis. Status joins the series of the base fit and its peels."""
    base, settings = one.base, one.assessment.scenario.settings
    if (found := find_points(base, joint, device)) is None:
        one.notices.append(f"The model `{settings.model}` has no reference points or projections.")
        return {}, ""
    basis = choose_basis(base, found)
    if basis.reason:
        proxy = f"Its status uses the {basis.label}, and any projection recent mean recruitment"
        outcome = "Its status is doubtful" if basis.label == MSY else proxy
        one.notices.append(f"{one.name}: {basis.reason}. {outcome}.")
    if settings.projection and (late := len(base.member.years) - one.assessment.n_caught) > 1:
        one.notices.append(
            f"The indices run {late} years past the catch. The options start in "
            f"{base.member.years[-1]}, and the model estimates the catches before that."
        )
    distributions = status_distributions(base, found, basis)
    _add_series(base, distributions, interval)
    if "b_over_bmsy" not in one.assessment.quantities:
        for fit in (fit for fit in one.peels if fit.converged):
            _add_peel_status(fit, basis, device, interval)
    distributions |= point_distributions(base, joint, found, basis, device)
    if settings.projection:
        distributions |= projection_distributions(base, joint, found, basis, device)
    return distributions, basis.label


def _add_peel_status(fit: Fit, basis: Basis, device: Any, interval: float) -> None:
    found = find_points(fit, with_point(fit, fit.posterior), device)
    assert found
    _add_series(fit, status_distributions(fit, found, basis), interval)


def _add_series(fit: Fit, distributions: Distributions, interval: float) -> None:
    assert fit.estimates
    for (_, name), distribution in distributions.items():
        if name not in fit.estimates.series:
            fit.estimates.series[name] = distribution.interval(interval)
