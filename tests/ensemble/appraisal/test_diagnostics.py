"""The runs under `[runs]`, the tests of residuals, and ensembles across model families."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import column, copied, engine_for, run_study, sam, value, vpa
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from shoal.ensemble.appraisal.diagnostics.hindcast import _later_catch, forecast
from shoal.ensemble.appraisal.diagnostics.residuals import at_most, runs_p
from shoal.ensemble.appraisal.diagnostics.retrospective import chance
from shoal.ensemble.engine.fit import Joint
from shoal.ensemble.hardware import programs
from shoal.ensemble.runner import fit_and_pool
from shoal.ensemble.runs.jitter import jitter
from shoal.ensemble.runs.plan import fit_bases, fit_refits
from shoal.ensemble.runs.simulation import self_tests

pytestmark = pytest.mark.xdist_group("sam")


@given(st.lists(st.booleans(), min_size=3, max_size=10).filter(lambda signs: len(set(signs)) == 2))
def test_the_runs_test_is_exact(signs):
    def runs(order):
        return len(list(itertools.groupby(order)))

    orders = [
        o for o in itertools.product([False, True], repeat=len(signs)) if sum(o) == sum(signs)
    ]
    assert runs_p(np.where(signs, 1.0, -1.0)) == pytest.approx(
        np.mean([runs(o) <= runs(signs) for o in orders])
    )


@pytest.mark.parametrize("n", [3, 40, 400])
def test_p_values_are_scipys(n):
    for count in (0, 9 * n, 10 * n):
        assert at_most(count, 10 * n, 0.95) == pytest.approx(stats.binom.cdf(count, 10 * n, 0.95))


def test_monte_carlo_p_values_have_their_size():
    samples = np.random.default_rng(0).gamma(3, size=(4000, 20))
    assert np.mean([chance(row[0], row[1:]) <= 0.05 for row in samples]) == pytest.approx(
        0.05, abs=0.012
    )
    assert np.isnan(chance(1.0, [0.0] * 18))


def test_forecasts_are_those_of_the_linear_model(linear):
    results = run_study(linear(linear={"process_sd": 0.4, "index_sd": 0.25}, runs={"hindcast": 6}))
    covariance = linear.moments(0.4, 0.25)[2]
    for row in results.forecasts.itertuples():
        level = np.log(value(results.parameters, replicate=row.peel, scenario="base"))
        known, at = (
            linear.seen & (np.arange(40) < 40 - 2 * row.peel),
            2 * (row.year - 2001) + (row.index == "second"),
        )
        expected = level + covariance[at, known] @ np.linalg.solve(
            covariance[np.ix_(known, known)], linear.logs[known] - level
        )
        assert np.log([row.predicted, row.observed, row.naive]) == pytest.approx(
            [expected, linear.logs[at], linear.logs[at - 2 * row.horizon]]
        )
    own = results.forecasts.query("index == 'first' and horizon == 2")
    errors = [np.abs(np.log(own[name] / own["observed"])).mean() for name in ("predicted", "naive")]
    assert value(results.hindcast, "mase", index="first", horizon=2) == pytest.approx(
        errors[0] / errors[1]
    )
    assert list(column(results.hindcast, "n", index="first")) == [6, 5, 4, 3, 2, 1]
    projected = results.hindcast_series.query("quantity == 'biomass'")
    base = results.series.query("run == 'base' and scenario == 'base' and quantity == 'biomass'")
    errors = projected["estimate"] / projected["year"].map(base.set_index("year")["estimate"]) - 1
    assert errors.groupby(projected["horizon"]).mean().to_numpy()[1:] == pytest.approx(
        column(results.hindcast, "forecast_rho", index="first")
    )
    for row in projected.query("horizon == 0").itertuples():
        own = {"run": "hindcast", "replicate": row.peel, "quantity": "biomass", "year": row.year}
        assert row.year == 2020 - row.peel
        assert row.estimate == pytest.approx(value(results.series, **own))


@pytest.mark.parametrize("model", [sam, vpa])
def test_a_hindcast_takes_the_observed_catches(model):
    engine = engine_for(model(runs={"hindcast": 5}))
    (one,) = fit_bases(engine)
    fit_refits(engine, [one])
    peel, catch = one.peels[-1], _later_catch(one.base, 5)
    joint = programs.stack([Joint(peel.theta, peel.states)], 1)
    _, series = programs.call(forecast, engine.local.device, peel.member.problem, catch, joint)
    assert series["catch"][0, -5:] == pytest.approx(one.assessment.catch[-5:], rel=1e-5)
    assert series["ssb"][0, :-5] == pytest.approx(peel.series("ssb"))


def test_a_better_optimum_from_a_jittered_start_is_adopted(linear):
    engine = engine_for(linear(runs={"jitter": 4}))
    (one,) = fit_bases(engine)
    best, one.refits = one.base.objective, []
    assert not one.notices
    # As if the usual start had led to a local optimum.
    one.base = dataclasses.replace(one.base, objective=one.base.objective + 2)
    jitter(engine, [one])
    assert one.base.objective == pytest.approx(best) and one.improvement == pytest.approx(2)
    assert one.base.member.run == "base" and "better optimum" in one.notices[0]


def test_profiles_and_left_out_indices_are_the_fits_with_those_settings():
    power = {"indices": {"egg_survey": {"power": "estimate"}}}
    runs = {"leave_one_out": True, "profile": {"natural_mortality": [0.3], "q.egg_survey": [1e-3]}}
    grid = {
        "all": {"runs": runs},
        "natural_mortality = 0.3": {"data": {"natural_mortality": 0.3}},
        "q.egg_survey = 0.001": {"indices": {"egg_survey": {"q": 1e-3}}},
        "acoustic_survey": {"indices": {"acoustic_survey": {"use": False}}},
    }
    results = run_study(sam(grid={"case": grid}, **power))
    for name in list(grid)[1:]:
        assert value(results.fits, "objective", label=name) == pytest.approx(
            value(results.fits, "objective", scenario=name), abs=1e-4
        )
    parts = results.profile[results.profile["parameter"] == "natural_mortality"].set_index(
        "component"
    )["change"]
    assert parts.drop("total").sum() == pytest.approx(parts["total"])
    assert {"data: catch", "data: egg_survey", "process: recruitment"} < set(parts.index)


def test_new_observations_alone_understate_process_variance(linear):
    noisy = {"index_sd": 0.45, "q": 2.0}  # so that the fitted states are smoother than true ones

    def bias(kind):
        table = run_study(linear(linear=noisy, runs={"self_test": 300, "simulate": kind})).self_test
        assert set(table["simulated"]) == {kind}
        return value(table, "median_bias", quantity="process_sd"), column(
            table, "coverage", quantity="biomass"
        )[5:].mean()

    (kept, _), (anew, coverage) = bias("observations"), bias("process")
    assert kept < -0.1 and abs(anew) < 0.1
    assert coverage == pytest.approx(0.95, abs=0.04)


def test_the_null_interval_of_rho(linear):
    results = run_study(linear(runs={"retrospective": 3, "retrospective_bootstrap": 39}))
    (row,) = results.mohn.itertuples()
    assert (
        row.null_lower < min(row.rho, 0) and max(row.rho, 0) < row.null_upper and row.p_value > 0.05
    )
    assert (results.fits["run"] == "retrospective_bootstrap").sum() == 39 * 4
    assert "with p =" in value(results.checks, "detail", check="retrospective")


def test_the_ridge_penalty_is_chosen_by_rho():
    results = run_study(
        vpa(vpa={"ridge": "retrospective", "ridge_peels": 3}, runs={"retrospective": 3})
    )
    curve = results.tuning
    best = curve.loc[curve["rho"].where(curve["n_failed"] == 0).abs().idxmin()]
    assert list(curve["value"]) == pytest.approx(np.arange(1, 100) / 100) and best["chosen"]
    assert value(results.parameters, parameter="ridge") == best["value"]
    assert value(results.mohn, "rho", quantity="ssb") == pytest.approx(best["rho"], abs=1e-3)
    assert any("at the edge" in notice for notice in results.notices) == (
        best["value"] in (0.01, 0.99)
    )
    assert results.figure("tuning").axes[0].get_xlabel() == "ridge"


def test_a_vpa_has_the_intervals_of_its_bootstrap():
    results = run_study(vpa(runs={"bootstrap": 100}))
    last = {"scenario": "base", "quantity": "ssb", "year": 2024}
    refits = column(results.series, run="bootstrap", **last)
    limits = [value(results.series, name, run="base", **last) for name in ("lower", "upper")]
    assert limits == pytest.approx(np.quantile(refits, [0.025, 0.975]), rel=0.03)
    alone = run_study(vpa())
    assert alone.series["lower"].isna().all() and alone.status["p_red"].isna().all()
    assert any("no intervals or probabilities" in notice for notice in alone.notices)


def test_three_families_are_pooled(families):
    results, _ = families
    weights = results.weights.set_index("scenario")["weight"]
    assert results.converged and (weights > 0).all() and weights.sum() == pytest.approx(1)
    assert weights["sam_ar1"] / weights["sam_equal"] == pytest.approx(
        np.exp(np.diff(column(results.fits, "aic", run="base"))[0] / 2)
    )
    assert set(column(results.series, "quantity", scenario="ensemble")) == {
        "catch",
        "b_over_bmsy",
        "f_over_fmsy",
        "depletion",
    }
    risks = results.risk.query("option == 1.0 and year == 2029").set_index("scenario")[
        "p_overfished"
    ]
    assert risks["ensemble"] == pytest.approx((risks * weights).sum())
    assert (
        set(results.weightings["weighting"]) >= {"equal", "hindcast"}
        and results.weightings["used"].sum() == 1
    )
    truth = pd.read_csv(sam().folder / "truth.csv")["ssb"]
    for name in ("sam_ar1", "vpa"):
        assert np.median(
            column(results.series, scenario=name, run="base", quantity="ssb") / truth
        ) == pytest.approx(1, abs=0.1)


def test_cross_tests_run_wherever_the_data_can_be_used(families):
    results, _ = families
    pairs = set(
        zip(
            *(
                column(results.self_test, name, run="cross_test")
                for name in ("simulated_from", "scenario")
            ),
            strict=True,
        )
    )
    assert {("sam_ar1", other) for other in ("sam_equal", "vpa", "production", "ensemble")} < pairs
    assert ("vpa", "sam_ar1") in pairs and ("production", "sam_ar1") not in pairs
    assert any("sam_ar1 cannot fit what production simulates" in n for n in results.notices)
    rows = {"simulated_from": "sam_ar1", "run": "cross_test"}
    assert (
        np.abs(
            column(results.self_test, "median_bias", scenario="vpa", quantity="ssb", **rows)[:30]
        ).mean()
        < 0.15
    )
    assert not column(
        results.self_test, "comparable", scenario="production", quantity="biomass", **rows
    ).any()


def test_simulation_tests_score_what_managers_use(families):
    results, _ = families
    wanted = {"harvest_rate", "depletion", "b_over_bmsy", "f_over_fmsy"}
    rows = {"run": "cross_test", "simulated_from": "sam_ar1"}
    for name, points in (("sam_equal", {"f_proxy", "b_proxy", "f01"}), ("ensemble", set())):
        assert wanted | points < set(column(results.self_test, "quantity", scenario=name, **rows))
    assert column(results.self_test, "comparable", scenario="vpa", quantity="f01", **rows).all()
    other_basis = {"scenario": "production", "quantity": "depletion", **rows}
    assert not column(results.self_test, "comparable", **other_basis).any()
    assert not results.self_test.duplicated(["scenario", *rows, "quantity", "year"]).any()

    # The truth of a self test is the base fit.
    own = {"scenario": "sam_ar1", "quantity": "harvest_rate"}
    refits = column(results.series, run="self_test", year=2024, **own)
    errors = refits / value(results.series, run="base", year=2024, **own) - 1
    found = value(results.self_test, "mean_bias", run="self_test", year=2024, **own)
    assert found == pytest.approx(errors.mean())


def test_scored_status_is_that_of_an_assessment_of_the_simulated_data(tmp_path):
    engine = engine_for(sam(runs={"self_test": 1}))
    real = fit_and_pool(engine)
    (one,) = fit_bases(engine)
    (member,) = self_tests(one, engine.local.device)
    names = [channel.series or channel.age for channel in one.assessment.channels]
    table = pd.DataFrame(np.exp(member.values.T), pd.Index(member.years, name="year"), names)
    table.iloc[:, :7].to_csv(copied("mackerel-sim", tmp_path) / "catch_at_age.csv")
    table.iloc[:, 7:].to_csv(tmp_path / "indices.csv")
    again = run_study(sam(tmp_path))
    for name in ("depletion", "f_over_fmsy", "f01", "b_proxy", "yield_proxy"):
        found, true = (
            column(r.series, scenario="base", run="base", quantity=name)
            if name in set(r.series["quantity"])
            else column(r.reference_points[r.reference_points["year"].isna()], quantity=name)[:1]
            for r in (again, real)
        )
        bias = column(real.self_test, "median_bias", quantity=name)
        assert bias == pytest.approx(found / true - 1, abs=1e-3) and np.abs(bias).max() > 1e-3
