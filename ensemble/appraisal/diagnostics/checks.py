"""One verdict for each diagnostic that a scenario ran. docs/diagnostics.md has the thresholds."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ....scenarios.assessment import ScalePrior
from ...engine.estimates import z_score
from ...engine.fit import Fit
from ...engine.optimising.attempts import SAME_OBJECTIVE
from ...rows import UNTESTED, Block
from ...runs.mohn import loses_data
from ...runs.scenario_fits import ScenarioFits
from .hindcast import Hindcast, mase
from .residuals import at_most

# Hurtado-Ferro et al. (2015): their bounds for long-lived stocks warn, and for short-lived fail.
_RHO_WARNS = (-0.15, 0.20)
_RHO_FAILS = (-0.22, 0.30)
_REFITS = ("retrospective", "hindcast", "bootstrap", "leave_one_out", "self_test")
_FEWEST_FOR_RUNS = 6  # fewer residuals of one sign have a probability over 0.05
_FEWEST_FOR_COVERAGE = 12  # with their sd estimated, fewer cannot put enough outside to warn


def check_rows(
    scenario: ScenarioFits, rows: Mapping[str, list[Block]], hindcast: Hindcast, interval: float
) -> Iterator[Block]:
    base = scenario.base
    stock = next(iter(scenario.assessment.quantities))
    yield _row("convergence", np.nan, False, not base.converged, base.message or base.status.label)
    if not base.converged:
        return
    assert base.estimates
    estimate, se, *_ = base.estimates.series[stock][:, -1]
    cv = se / estimate
    if cv == 0:
        yield _untested("precision", f"nothing that is estimated moves the last year's {stock}")
    elif not np.isnan(cv):
        yield _row(
            "precision", cv, cv > 0.5, cv > 1, f"The CV of the last year's {stock} is {cv:.2f}"
        )
    prior = scenario.assessment.scale_prior
    if prior:
        yield _scale(base, prior)
    if scenario.of("jitter"):
        yield _jitter(scenario)
    refits = scenario.of(*_REFITS)
    if refits:
        failed = sum(not fit.converged for fit in refits)
        share = failed / len(refits)
        yield _row(
            "refits", share, share > 0.05, share > 0.2, f"{failed} of {len(refits)} refits failed"
        )
    for row in rows["mohn"]:
        if row["quantity"] == stock:
            yield _retrospective(scenario, row)
    peels = scenario.of("hindcast")
    if peels:
        yield _idle("hindcast", base, peels) or _skill(hindcast, peels)
        yield _idle("forecast_bias", base, peels) or _pattern(
            "forecast_bias", hindcast.rho(1), hindcast.p_value, f"Forecast rho of {stock}"
        )
    tables = {channel.label for channel in scenario.assessment.channels if channel.is_table}
    tested = [row for row in rows["residuals"] if "runs_p" in row and row["index"] not in tables]
    yield _runs(tested)
    one_step = any(np.isfinite(row["one_step"]).any() for row in rows["observations"])
    yield _coverage(base, tested, interval, one_step)
    if scenario.of("self_test"):
        yield _self_test(scenario, rows["self_test"], stock)


def _row(check: str, value: float, warns: bool, fails: bool, detail: str) -> Block:
    verdict = "fail" if fails else "warn" if warns else "pass"
    return {"check": check, "verdict": verdict, "value": value, "detail": detail}


def _untested(check: str, reason: str) -> Block:
    """A check with nothing to judge neither passes nor fails."""
    return _row(check, np.nan, True, False, UNTESTED + reason)


def _idle(check: str, base: Fit, peels: Sequence[Fit]) -> Block | None:
    """The verdict, if no peel gives anything to judge."""
    cutting = [peel for peel in peels if loses_data(base, peel)]
    if not cutting:
        return _untested(check, "no peel removes an observation")
    if not any(peel.converged for peel in cutting):
        return _row(check, np.nan, True, True, "Every peel that removes an observation failed")
    return None


def _retrospective(scenario: ScenarioFits, mohn: Block) -> Block:
    name = f"Mohn's rho of {mohn['quantity']}"
    if scenario.tuning and scenario.of("retrospective"):
        name += f", which {scenario.tuning[0]['setting']} was tuned to make small,"
    idle = _idle("retrospective", scenario.base, scenario.peels)
    return idle or _pattern("retrospective", mohn["rho"], mohn.get("p_value", np.nan), name)


def _skill(hindcast: Hindcast, peels: Sequence[Fit]) -> Block:
    forecasts = hindcast.ahead(1)
    if not forecasts:
        converged = "" if all(peel.converged for peel in peels) else " that converged"
        return _untested("hindcast", f"no index has a value in the year after a peel{converged}")
    lost = sum(forecast.is_lost for forecast in forecasts)
    if lost:
        detail = f"{lost} of {len(forecasts)} forecasts one year ahead are zero or not finite"
        return _row("hindcast", np.nan, True, True, detail)
    skill = mase(forecasts)
    if np.isnan(skill):
        return _untested("hindcast", "the indices do not change, so MASE has no scale")
    detail = f"MASE one year ahead is {skill:.2f}"
    return _row("hindcast", skill, skill > 1, not skill <= 1.5, detail)


def _self_test(scenario: ScenarioFits, rows: Sequence[Block], stock: str) -> Block:
    if not any(fit.converged for fit in scenario.of("self_test")):
        return _row("self_test", np.nan, True, True, "Every refit to a simulated stock failed")
    of_stock = [row for row in rows if (row["run"], row.get("quantity")) == ("self_test", stock)]
    if not of_stock:
        return _untested("self_test", f"the model does not say which data inform {stock}")
    error = of_stock[0]["median_bias"][-1]
    detail = f"Median bias of the last year's {stock} is {error:+.0%}"
    return _row("self_test", error, abs(error) > 0.1, not abs(error) <= 0.2, detail)


def _scale(base: Fit, prior: ScalePrior) -> Block:
    """Precisions add, so the prior's share is the estimate's variance over its own."""
    assert base.estimates
    if base.posterior:
        draws = base.posterior.states[:, prior.row, 0]
        log_estimate = np.median(draws)
        se = draws.std()
    else:
        log_estimate = base.states[prior.row, 0]
        se = base.estimates.details["states_se"][prior.row, 0]
    if not np.isfinite(se):
        return _untested("scale", f"{prior.label} has no standard error")
    share = min(float(se / prior.log_sd) ** 2, 1.0)
    conflicts = abs(log_estimate - np.log(prior.median)) > 2 * prior.log_sd
    detail = f"The prior gives {share:.0%} of what is known of {prior.label}, which sets the scale"
    if conflicts:
        detail += (
            f". The estimate, {np.exp(log_estimate):.2g}, is far from the prior's {prior.median:g}"
        )
    if conflicts or share > 0.25:
        detail += f". Try other values of {prior.key}, or give a survey's q a prior"
    return _row("scale", share, conflicts or share > 0.25, share > 0.75, detail)


def _jitter(scenario: ScenarioFits) -> Block:
    if not scenario.base.n_parameters:
        return _untested("jitter", "no parameter is estimated")
    gaps = np.array([fit.objective - scenario.base.objective for fit in scenario.of("jitter")])
    same = int((np.abs(gaps) < SAME_OBJECTIVE).sum())
    lower = int((gaps < -SAME_OBJECTIVE).sum())
    detail = f"{same} of {len(gaps)} starts reached the optimum"
    if scenario.improvement:
        detail += "; it is better than that of the usual starts"
    if lower:
        detail += f"; {lower} ended lower without converging"
    doubtful = bool(scenario.improvement or lower) or same < len(gaps) / 2
    return _row("jitter", same / len(gaps), doubtful, not same, detail)


def _pattern(check: str, value: float, p: float, name: str) -> Block:
    if np.isfinite(p):
        return _row(check, value, p <= 0.1, p <= 0.05, f"{name} is {value:.2f}, with p = {p:.3f}")
    warns = not _RHO_WARNS[0] <= value <= _RHO_WARNS[1]
    fails = not _RHO_FAILS[0] <= value <= _RHO_FAILS[1]
    return _row(check, value, warns, fails, f"{name} is {value:.2f}")


def _runs(tested: list[Block]) -> Block:
    tested = [row for row in tested if row["n_independent"] >= _FEWEST_FOR_RUNS]
    if not any(0.5 ** (row["n_independent"] - 1) * len(tested) < 0.05 for row in tested):
        return _untested("runs", "no series is long enough for any pattern to stand out")
    worst = min(tested, key=lambda row: row["runs_p"])
    p = min(worst["runs_p"] * len(tested), 1.0)
    name = worst["index"] + ("" if worst["age"] is None else f" at age {worst['age']}")
    return _row(
        "runs", p, p < 0.05, p < 0.01, f"The least random residuals are of {name}: p = {p:.3f}"
    )


def _coverage(base: Fit, tested: list[Block], interval: float, one_step: bool) -> Block:
    """Independent residuals fall within their intervals as a binomial count does.

    Without `one_step` residuals, a catch has an F of its own each year and is fitted almost
    exactly. It then counts only where it shows that the intervals are too narrow.
    """
    inside, n = _count_inside(tested)
    if n < _FEWEST_FOR_COVERAGE:
        return _untested("coverage", f"there are only {n} residuals to judge")
    p_few = at_most(inside, n, interval)
    expected = interval
    counted = "observations"
    if not one_step:
        expected = _in_sample_coverage(base, interval)
        channels = base.member.assessment.channels
        catches = {channel.label for channel in channels if channel.series is None}
        of_indices = _count_inside([row for row in tested if row["index"] not in catches])
        p_few_of_indices = at_most(*of_indices, interval)
        if p_few >= min(p_few_of_indices, 0.05):
            inside, n = of_indices
            p_few = p_few_of_indices
            counted = "index values"
    if not n:
        return _untested("coverage", "only the catch has residuals, and its F follows them")
    p_many = at_most(n - inside, n, 1 - expected) if expected < 1 else 1.0

    share = inside / n
    detail = f"{share:.0%} of the {counted} are within their {interval:.0%} prediction intervals"
    if p_few < 0.05:
        detail += ", which are too narrow"
    elif p_many < 0.025:
        detail += ", which are too wide"
    warns = p_few < 0.05 or p_many < 0.025
    fails = p_few < 0.01 or p_many < 0.005
    return _row("coverage", share, warns, fails, detail)


def _in_sample_coverage(base: Fit, interval: float) -> float:
    """Fitting k unknowns to n observations leaves the residuals `1 - k / n` of their variance."""
    n_unknowns = base.n_parameters + len(base.states) * len(base.member.years)
    variance_left = 1 - n_unknowns / base.member.seen.sum()
    if variance_left <= 0:
        return 1.0
    return math.erf(z_score(interval) / math.sqrt(2 * variance_left))


def _count_inside(tested: list[Block]) -> tuple[int, int]:
    """The residuals within their intervals, and all."""
    inside = sum(row["n_independent"] * row["coverage"] for row in tested)
    return round(inside), sum(row["n_independent"] for row in tested)
