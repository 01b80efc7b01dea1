"""All that is reported of one scenario, apart from its weight."""

import dataclasses
from collections import defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..engine.fit import Joint
from ..engine.local_fitter import LocalFitter
from ..rows import Block
from ..runs.scenario_fits import ScenarioFits
from ..uncertainty.distributions import Distribution, Distributions, intervals_of, of_kind
from ..uncertainty.joint_draws import joint_draws, model_distributions
from .advice.catch_advice import Prospect, is_usable, prospect_of, scenario_tables
from .advice.scenario_advice import advise
from .advice.status import RATIOS, Rows, kobe_matrix, risk_rows, status_rows
from .advice.tables import advice_rows, limit_rows
from .diagnostics.checks import check_rows
from .diagnostics.compositions import composition_tables
from .diagnostics.curves import prior_rows, stock_recruit_rows
from .diagnostics.fitted import fitted, observation_rows, process_rows
from .diagnostics.hindcast import Hindcast, forecast_rows, hindcast, hindcast_notices, hindcast_rows
from .diagnostics.profiles import profile_rows
from .diagnostics.recovery import recovery_rows
from .diagnostics.residuals import residual_rows
from .diagnostics.retrospective import mohn_rows, peel_notices
from .diagnostics.states import prediction_rows, state_rows
from .diagnostics.true_status import score_status
from .undetermined import undetermined_notice

if TYPE_CHECKING:
    from .advice.eqsim import EqSimResult


@dataclass(eq=False)
class Appraisal:
    """`rows` are by table. They lack the scenario's name and the basis of its status."""

    fits: ScenarioFits
    distributions: Distributions = field(default_factory=dict)
    basis: str = ""
    measures: dict[str, str] = field(default_factory=dict)  # the `stock` and `f` series of status
    limits: dict[str, float] = field(default_factory=dict)  # `b_lim`, `b_pa` and `b_trigger`
    eqsim: "EqSimResult | None" = None
    status: Rows = field(default_factory=dict)
    risk: Rows = field(default_factory=dict)
    prospect: Prospect | None = None
    hindcast: Hindcast = field(default_factory=Hindcast)
    rows: dict[str, list[Block]] = field(default_factory=lambda: defaultdict(list))

    @property
    def name(self) -> str:
        return self.fits.name


def appraise(fits: ScenarioFits, fitter: LocalFitter) -> Appraisal:
    appraisal = Appraisal(fits)
    interval = fitter.reporting.interval
    appraisal.rows["tuning"] = fits.tuning
    held = fits.base.at_limit
    if held:
        listed = ", ".join(f"{name} = {value:.4g}" for name, value in held.items())
        fits.notices.append(
            f"{fits.name}: the best fit is at a limit, with {listed}. That value is held, and all "
            "errors and draws take it as known."
        )
    if fits.base.undetermined:
        fits.notices.append(undetermined_notice(fits.base, fitter.device))
    scale_prior = fits.assessment.scale_prior
    if scale_prior and scale_prior.caveat and not fits.base.member.sampled:
        fits.notices.append(scale_prior.caveat)
    if fits.base.converged:
        if len(fits.base.states):  # once, for the draws and for the residuals
            fits.base = fitter.conditioned(fits.base)
        joint = joint_draws(fits.base, fits.of("bootstrap"), fitter, fits.notices)
        _add_advice(appraisal, joint, fitter)
        _add_diagnostics(appraisal, joint, fitter)
    appraisal.rows["checks"] = list(check_rows(fits, appraisal.rows, appraisal.hindcast, interval))
    return appraisal


def status_tables(status: Rows, risk: Rows) -> dict[str, list[Block]]:
    tables = {"status": status.values(), "risk": risk.values(), "kobe_matrix": kobe_matrix(risk)}
    return {name: list(rows) for name, rows in tables.items()}


def _add_advice(appraisal: Appraisal, joint: Joint, fitter: LocalFitter) -> None:
    fits = appraisal.fits
    device = fitter.device
    interval = fitter.reporting.interval
    settings = fits.assessment.scenario.settings
    appraisal.distributions = model_distributions(fits.base, joint, device)
    if fits.assessment.bootstrapped:
        fits.base = fits.base.with_intervals(
            intervals_of(appraisal.distributions, "series", interval),
            intervals_of(appraisal.distributions, "parameter", interval),
        )
    advice = advise(fits, joint, appraisal.distributions, device, interval)
    fits.update(advice.fits)
    appraisal.basis = advice.basis
    appraisal.limits = advice.limits
    if advice.points:
        series = advice.points[0]
        appraisal.measures = {"stock": next(iter(series.stock)), "f": next(iter(series.f))}
    if settings.reference_points.eqsim:
        from .advice.eqsim import eqsim_of

        b_lim = appraisal.limits.get("b_lim")
        b_trigger = appraisal.limits.get("b_trigger")
        appraisal.eqsim = eqsim_of(fits, joint, b_lim, b_trigger, device)
    appraisal.distributions |= advice.distributions
    if fits.assessment.bootstrapped:
        fits.notices += _off_centre(fits.name, of_kind(appraisal.distributions, "series"))
    appraisal.status = status_rows(appraisal.distributions, settings.reference_points.recent_years)
    appraisal.risk = risk_rows(appraisal.distributions)
    appraisal.rows |= advice_rows(appraisal.distributions, settings, appraisal.basis, interval)
    appraisal.rows["reference_points"] += limit_rows(appraisal.limits)
    if appraisal.eqsim:
        appraisal.eqsim.add_to(appraisal.rows)
    appraisal.rows |= status_tables(appraisal.status, appraisal.risk)
    if settings.advice and advice.points:
        eqsim = appraisal.eqsim.points if appraisal.eqsim else {}
        prospect = prospect_of(fits.base, joint, *advice.points, appraisal.limits, eqsim, device)
        by_eqsim = fits.assessment.scenario.settings.reference_points.eqsim is not None
        if is_usable(prospect, fits.name, fits.notices, by_eqsim):
            appraisal.prospect = prospect
            appraisal.rows |= scenario_tables(prospect, interval)


def _off_centre(scenario: str, series: dict[str, Distribution]) -> list[str]:
    """A penalty acts again in every refit, so a bootstrap need not be centred on the estimate."""
    ratios = {}
    for name in (next(iter(series)), *RATIOS[:2]):
        estimates = series[name].point if name in series else None
        if estimates is not None and estimates[-1] > 0:
            ratios[name] = np.median(series[name].draws[:, -1]) / estimates[-1]
    if not ratios:
        return []
    name = max(ratios, key=lambda name: abs(np.log(ratios[name])))
    notice = (
        f"{scenario}: the bootstrap's median of the last year's {name} is {ratios[name]:.2f} times "
        "the estimate. Its intervals, probabilities and draws lean the same way."
    )
    return [] if 1 / 1.15 < ratios[name] < 1.15 else [notice]


def _add_diagnostics(appraisal: Appraisal, joint: Joint, fitter: LocalFitter) -> None:
    fits = appraisal.fits
    base = appraisal.fits.base
    interval = fitter.reporting.interval
    by_observation = fitted(base, joint, fitter)
    if base.member.sampled:
        sampling = {**base.sampling, "dic": by_observation.dic}
        base = fits.base = dataclasses.replace(base, sampling=sampling)
    appraisal.hindcast = hindcast(fits, fitter.device)
    score_status(fits, appraisal.distributions, appraisal.basis, fitter.device, interval)
    tables = {
        "states": state_rows(base, by_observation, interval),
        "state_predictions": prediction_rows(base, by_observation, interval),
        "observations": observation_rows(base, by_observation),
        "residuals": residual_rows(base, by_observation, interval),
        "process_residuals": process_rows(base, by_observation),
        "stock_recruit": stock_recruit_rows(base, joint, fitter.device),
        "priors": prior_rows(base, appraisal.distributions),
        "mohn": mohn_rows(fits, interval),
        "hindcast": hindcast_rows(appraisal.hindcast),
        "forecasts": forecast_rows(appraisal.hindcast),
        "hindcast_series": appraisal.hindcast.projections,
        "profile": profile_rows(fits),
        "self_test": recovery_rows(fits),
    }
    appraisal.rows |= {name: list(rows) for name, rows in tables.items()}
    appraisal.rows |= composition_tables(base, by_observation.mean, interval)
    fits.notices += peel_notices(fits, appraisal.rows["mohn"])
    fits.notices += hindcast_notices(fits.name, appraisal.hindcast)
