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
    pass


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


def appraise(one: ScenarioFits, fitter: LocalFitter) -> Appraisal:
    found, interval = Appraisal(one), fitter.reporting.interval
    found.rows["tuning"] = one.tuning
    if held := one.base.at_limit:
        listed = ", ".join(f"{name} = {value:.4g}" for name, value in held.items())
        one.notices.append(
            f"{one.name}: the best fit is at a limit, with {listed}. That value is held, and all "
            "errors and draws take it as known."
        )
    if one.base.undetermined:
        one.notices.append(undetermined_notice(one.base, fitter.device))
    if one.assessment.scale_prior and not one.base.member.sampled:
        one.notices.append(
            "The two-age model's intervals of B/Bmsy can be too narrow, and its probabilities of "
            "being overfished too sure: in simulations, 90% intervals covered 80% to 88%."
        )
    if one.base.converged:
        if len(one.base.states):  # once, for the draws and for the residuals
            one.base = fitter.conditioned(one.base)
        joint = joint_draws(one.base, one.of("bootstrap"), fitter, one.notices)
        _add_advice(found, joint, fitter)
        _add_diagnostics(found, joint, fitter)
    found.rows["checks"] = list(check_rows(one, found.rows, found.hindcast, interval))
    return found


def status_tables(status: Rows, risk: Rows) -> dict[str, list[Block]]:
    tables = {"status": status.values(), "risk": risk.values(), "kobe_matrix": kobe_matrix(risk)}
    return {name: list(rows) for name, rows in tables.items()}


def _add_advice(found: Appraisal, joint: Joint, fitter: LocalFitter) -> None:
    one, device, interval = found.fits, fitter.device, fitter.reporting.interval
    settings = one.assessment.scenario.settings
    found.distributions = model_distributions(one.base, joint, device)
    if one.assessment.bootstrapped:
        one.base = one.base.with_intervals(
            intervals_of(found.distributions, "series", interval),
            intervals_of(found.distributions, "parameter", interval),
        )
    advice = advise(one, joint, found.distributions, device, interval)
    one.update(advice.fits)
    found.basis, found.limits = advice.basis, advice.limits
    if advice.points:
        series = advice.points[0]
        found.measures = {"stock": next(iter(series.stock)), "f": next(iter(series.f))}
    if settings.reference_points.eqsim:
        from .advice.eqsim import eqsim_of

        b_lim, b_trigger = found.limits.get("b_lim"), found.limits.get("b_trigger")
        found.eqsim = eqsim_of(one, joint, b_lim, b_trigger, device)
    found.distributions |= advice.distributions
    if one.assessment.bootstrapped:
        one.notices += _off_centre(one.name, of_kind(found.distributions, "series"))
    found.status = status_rows(found.distributions, settings.reference_points.recent_years)
    found.risk = risk_rows(found.distributions)
    found.rows |= advice_rows(found.distributions, settings, found.basis, interval)
    found.rows["reference_points"] += limit_rows(found.limits)
    if found.eqsim:
        found.eqsim.add_to(found.rows)
    found.rows |= status_tables(found.status, found.risk)
    if settings.advice and advice.points:
        eqsim = found.eqsim.points if found.eqsim else {}
        prospect = prospect_of(one.base, joint, *advice.points, found.limits, eqsim, device)
        by_eqsim = one.assessment.scenario.settings.reference_points.eqsim is not None
        if is_usable(prospect, one.name, one.notices, by_eqsim):
            found.prospect = prospect
            found.rows |= scenario_tables(prospect, interval)


def _off_centre(scenario: str, series: dict[str, Distribution]) -> list[str]:
    """A penalty acts again in every refit, so a bootstrap need not be centred on the estimate."""
    names = [name for name in (next(iter(series)), *RATIOS[:2]) if name in series]
    names = [name for name in names if series[name].point[-1] > 0]
    if not names:
        return []
    ratios = {name: np.median(series[name].draws[:, -1]) / series[name].point[-1] for name in names}
    name = max(ratios, key=lambda name: abs(np.log(ratios[name])))
    notice = (
        f"{scenario}: the bootstrap's median of the last year's {name} is {ratios[name]:.2f} times "
        "the estimate. Its intervals, probabilities and draws lean the same way."
    )
    return [] if 1 / 1.15 < ratios[name] < 1.15 else [notice]


def _add_diagnostics(found: Appraisal, joint: Joint, fitter: LocalFitter) -> None:
    one, base, interval = found.fits, found.fits.base, fitter.reporting.interval
    by_observation = fitted(base, joint, fitter)
    if base.member.sampled:
        sampling = {**base.sampling, "dic": by_observation.dic}
        base = one.base = dataclasses.replace(base, sampling=sampling)
    found.hindcast = hindcast(one, fitter.device)
    score_status(one, found.distributions, found.basis, fitter.device, interval)
    tables = {
        "states": state_rows(base, by_observation, interval),
        "state_predictions": prediction_rows(base, by_observation, interval),
        "observations": observation_rows(base, by_observation),
        "residuals": residual_rows(base, by_observation, interval),
        "process_residuals": process_rows(base, by_observation),
        "stock_recruit": stock_recruit_rows(base, joint, fitter.device),
        "priors": prior_rows(base, found.distributions),
        "mohn": mohn_rows(one, interval),
        "hindcast": hindcast_rows(found.hindcast),
        "forecasts": forecast_rows(found.hindcast),
        "hindcast_series": found.hindcast.projections,
        "profile": profile_rows(one),
        "self_test": recovery_rows(one),
    }
    found.rows |= {name: list(rows) for name, rows in tables.items()}
    found.rows |= composition_tables(base, by_observation.mean, interval)
    one.notices += peel_notices(one, found.rows["mohn"])
    one.notices += hindcast_notices(one.name, found.hindcast)
