"""Checks that can fail on either side, and seldom do for a sound fit."""

import numpy as np
import pytest
from helpers import asap, engine_for, run_study, sam, saury, two_age, value, vpa
from scipy import stats

from shoal.ensemble.appraisal.diagnostics.checks import _coverage, _skill
from shoal.ensemble.appraisal.diagnostics.fitted import fitted
from shoal.ensemble.appraisal.diagnostics.hindcast import (
    Hindcast,
    IndexForecast,
    forecast_rows,
    hindcast_notices,
    hindcast_rows,
)
from shoal.ensemble.appraisal.diagnostics.residuals import residual_rows
from shoal.ensemble.engine.fit import Joint
from shoal.ensemble.hardware import programs
from shoal.ensemble.runs.plan import fit_bases
from shoal.ensemble.runs.simulation import self_tests
from shoal.scenarios.assessment import Channel


@pytest.mark.parametrize("n", [20, 60, 400])
@pytest.mark.parametrize("interval", [0.5, 0.8, 0.95])
def test_coverage_has_binomial_bounds_on_both_sides(n, interval):
    def verdict(inside):
        rows = [{"index": "survey", "n_independent": n, "coverage": inside / n}]
        return _coverage(None, rows, interval, True)["verdict"]

    counts = np.arange(n + 1)
    passes = np.array([verdict(inside) == "pass" for inside in counts])
    law = stats.binom(n, interval)
    assert np.array_equal(passes, (law.cdf(counts) >= 0.05) & (law.sf(counts - 1) >= 0.025))


def test_intervals_that_are_too_wide_fail(linear):
    study = linear(linear={"index_sd": 1.5, "process_sd": 0.4}, ensemble={"interval": 0.8})
    checks = run_study(study).checks
    assert value(checks, "verdict", check="coverage") == "fail"
    assert "too wide" in value(checks, "detail", check="coverage")


@pytest.mark.parametrize("lost", [-np.inf, np.inf, np.nan, -1e4])
def test_a_lost_forecast_has_a_blank_mase_and_a_notice(lost):
    channel = Channel("survey")
    near = IndexForecast(channel, 2, 1, 2019, observed=1.0, predicted=1.1, naive=1.2)
    far = IndexForecast(channel, 2, 2, 2020, observed=1.0, predicted=lost, naive=1.2)
    result = Hindcast([near, far], {1: [0.0], 2: [-1.0]})
    first, second = hindcast_rows(result)
    assert first["mase"] == pytest.approx(0.5)
    assert np.isnan(second["mase"]) and np.isnan(second["bias"])
    assert np.isnan(list(forecast_rows(result))[1]["predicted"])
    (notice,) = hindcast_notices("base", result)
    assert "survey" in notice and "horizon 2" in notice
    assert _skill(result, [])["verdict"] == "pass"
    assert _skill(Hindcast([far._replace(horizon=1)]), [])["verdict"] == "fail"


@pytest.mark.slow
@pytest.mark.parametrize("model", [sam, vpa, asap, saury, two_age])
def test_fits_to_a_models_own_stocks_seldom_warn_of_coverage(model):
    engine = engine_for(model(runs={"self_test": 60, "simulate": "process"}))
    (scenario,) = fit_bases(engine)
    stocks = [member.but(run="base") for member in self_tests(scenario, engine.local.device)]
    details = {0.8: [], 0.95: []}
    for fit in engine.fit(stocks):
        if not fit.converged:
            continue
        result = fitted(fit, programs.stack([Joint(fit.theta, fit.states)], 8), engine.local)
        for interval, verdicts in details.items():
            rows = [row for row in residual_rows(fit, result, interval) if "runs_p" in row]
            check = _coverage(fit, rows, interval, np.isfinite(result.one_step).any())
            verdicts.append(check["detail"])
    for interval, verdicts in details.items():
        wide, narrow = (sum(word in text for text in verdicts) for word in ("wide", "narrow"))
        print(model.__name__, interval, f"{wide} too wide, {narrow} too narrow, of {len(verdicts)}")
        assert len(verdicts) >= 30
        assert wide + narrow <= stats.binom.ppf(0.99, len(verdicts), 0.075)
