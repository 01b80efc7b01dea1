"""A VPA through closures and zero catches, on simulated stocks, and the errors of its bootstrap."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import changed, column, engine_for, member_of, quick, run_study, starting_point, value
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from shoal.ensemble import Study
from shoal.ensemble.engine.members import peel
from shoal.ensemble.runs.plan import fit_bases, fit_refits
from shoal.kernels.ages.errors import SEED, ErrorSource, errors, resampled_curve
from shoal.kernels.population.recruitment import fit_curve
from shoal.scenarios.ages.cohorts import typical_catch

YEARS, M = np.arange(1995, 2020), 0.2
WEIGHT, MATURITY = np.array([[0.2, 0.6, 1.2, 2, 2.9, 4], [0, 0.2, 0.7, 1, 1, 1]])
ZEROS = {
    "start": [np.s_[:, :4]],
    "middle": [np.s_[:, 12:16]],
    "reopened": [np.s_[:, 19:23]],
    "end": [np.s_[:, 20:]],
    "long end": [np.s_[:, 17:]],
    "cells": [np.s_[-1, 8], np.s_[-2, 15], np.s_[-2:, 20], np.s_[-1, 24]],
    "all kinds": [np.s_[:, :2], np.s_[-2, 7], np.s_[:, 12:15], np.s_[:, 22:]],
}


def simulated(folder, zeros, plus_group=True, by_age=True, **patch):
    """A study of exact catches and a survey with an sd of 0.02, and its true SSB."""
    generator = np.random.default_rng(3)
    f = np.outer([0.1, 0.4, 0.8, 1, 1, 1], 0.4 * np.exp(generator.normal(0, 0.2, len(YEARS))))
    for cells in zeros:
        f[cells] = 0
    n = np.outer(np.exp(-0.4 * np.arange(6)), 1e4 * np.exp(generator.normal(0, 0.4, len(YEARS))))
    for t in range(1, len(YEARS)):
        alive = n[:, t - 1] * np.exp(-M - f[:, t - 1])
        n[1:, t] = alive[:-1]
        n[-1, t] += plus_group * alive[-1]
    catch, ssb = n * np.exp(-M / 2) * -np.expm1(-f), (WEIGHT * MATURITY) @ n
    pd.DataFrame(catch.T, YEARS, range(1, 7)).to_csv(folder / "catch.csv", index_label="year")
    survey = pd.DataFrame((n * np.exp(generator.normal(0, 0.02, n.shape))).T, YEARS, range(1, 7))
    survey = survey.add_prefix("age") if by_age else pd.DataFrame({"survey": survey @ WEIGHT})
    survey.to_csv(folder / "survey.csv", index_label="year")
    data = {"catch_at_age": "catch.csv", "indices": "survey.csv", "natural_mortality": M}
    data |= {"weight_at_age": WEIGHT.tolist(), "maturity_at_age": MATURITY.tolist()}
    keys = {"model": "vpa", "data": data, "vpa": {"plus_group": plus_group}}
    keys["indices"] = {"survey": {} if by_age else {"measures": "biomass"}}
    return changed(Study(keys | {"runs": {"bootstrap": 0}}, folder), **patch), ssb


@pytest.mark.parametrize("plus_group", [True, False])
def test_cohorts_give_back_catches_of_zero(tmp_path, float64, plus_group):
    problem, theta, _ = starting_point(simulated(tmp_path, ZEROS["all kinds"], plus_group)[0])
    n, f = map(np.asarray, quick(lambda at: at.model.cohorts(at.parameters(theta)))(problem))
    catch = pd.read_csv(tmp_path / "catch.csv", index_col=0).to_numpy().T
    assert n * np.exp(-M / 2) * -np.expm1(-f) == pytest.approx(catch, abs=1e-4)
    survivors = (n * np.exp(-M - f))[:, :-1]
    assert n[1:-1, 1:] == pytest.approx(survivors[:-2])
    assert n[-1, 1:] == pytest.approx(survivors[-2] + plus_group * survivors[-1])


def test_errors_are_independent_standard_normals(float64):
    def drawn(seed):
        return [errors({SEED: seed}, source, 3, 4).ravel() for source in ErrorSource]

    none, *rest = np.hstack(quick(jax.vmap(drawn))(np.arange(4001.0)))
    assert not none.any() and stats.kstest(np.ravel(rest), "norm").pvalue > 0.001
    assert np.cov(rest, rowvar=False) == pytest.approx(np.eye(48), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("plus_group", [True, False])
@pytest.mark.parametrize("kind", ZEROS)
def test_cohorts_are_followed_through_zero_catches(tmp_path, kind, plus_group):
    """So are they in the peels, which end before, in and after a closure."""
    study, ssb = simulated(tmp_path, ZEROS[kind], plus_group, runs={"retrospective": 6})
    engine = engine_for(study)
    (one,) = fit_bases(engine)
    fit_refits(engine, [one])
    assert [fit.message for fit in (one.base, *one.peels)] == [""] * 7
    for fit in (one.base, *one.peels):
        assert fit.series("ssb") == pytest.approx(ssb[: len(fit.member.years)], rel=0.06)
    assert np.array_equal(one.base.series("fbar") == 0, one.assessment.catch == 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["start", "middle", "cells"])
def test_an_index_without_ages_is_enough_through_zero_catches(tmp_path, kind):
    study, ssb = simulated(tmp_path, ZEROS[kind], by_age=False, vpa={"ridge": 0.1})
    (one,) = fit_bases(engine_for(study))
    assert one.base.series("ssb") == pytest.approx(ssb, rel=0.15)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.integers(2, 11), st.booleans())
def test_what_stands_for_a_zero_knows_nothing_of_later_years(seed, kept, plus_group):
    generator, m = np.random.default_rng(seed), np.full((4, 12), 0.3)
    catch = generator.lognormal(5, 1, m.shape)
    catch[:, 1:] *= (generator.random((4, 11)) > 0.2) * (generator.random(11) > 0.3)
    whole = typical_catch(catch, m, plus_group)
    assert np.isfinite(np.log(whole)).all() and (whole == catch)[catch > 0].all()
    assert typical_catch(catch[:, :kept], m, plus_group) == pytest.approx(whole[:, :kept])


def test_recruits_that_no_index_sees_are_marked_in_each_peel(tmp_path):
    study, _ = simulated(tmp_path, ZEROS["end"], indices={"survey": {"ages": [2, 6]}})
    model = peel(member_of(study), 2).problem.model
    marked = [model.stand_ins(name)[:23] for name in ("recruitment", "biomass", "ssb")]
    assert [list(YEARS[:23][years]) for years in marked] == [[2017], [2017], []]


def test_the_resampled_curve_has_the_sampling_error_of_least_squares(float64):
    """Ricker's log(R / S) is a straight line in S, whose slope has a known standard error."""
    ssb, used, kind = np.linspace(1, 10, 30), np.ones(30, bool), np.int32(1)
    logs = np.log(2 * ssb) - 0.3 * ssb + np.random.default_rng(0).normal(0, 0.4, 30)
    curve, sd = fit_curve(kind, np.float64(1), ssb, logs, used)
    slopes = quick(jax.vmap(lambda seed: resampled_curve({SEED: seed}, curve, sd, ssb, used)[0].b))
    first, *drawn = np.asarray(slopes(np.arange(1001.0)))
    _, covariance = np.polyfit(ssb, logs - np.log(ssb), 1, cov=True)
    assert first == curve.b and np.std(drawn) == pytest.approx(covariance[0, 0] ** 0.5, rel=0.08)


@pytest.mark.slow
def test_the_bootstrap_carries_errors_of_catch_curve_and_unseen_recruits(tmp_path):
    grid = {"catch": {"exact": {}, "noisy": {"vpa": {"catch_sd": 0.2}}}}
    keys = {"runs": {"bootstrap": 100, "hindcast": 2}, "indices": {"survey": {"ages": [2, 6]}}}
    keys |= {"projection": {"years": 2, "f": [0.3]}, "ensemble": {"draws": 400}}
    study, _ = simulated(tmp_path, ZEROS["all kinds"], grid=grid, **keys)
    results = run_study(study)
    assert set(results.fits["message"]) == {""}

    def cv(table, scenario="exact", **row):
        own = {"scenario": scenario, "run": "base", **row}
        return np.log(value(table, "upper", **own) / value(table, "lower", **own)) / 3.92

    exact, noisy = (column(results.series, scenario=s, run="base") for s in ("exact", "noisy"))
    assert exact[: 6 * 25] == pytest.approx(noisy[: 6 * 25], rel=1e-4)
    assert cv(results.series, quantity="ssb", year=2000) < 0.02
    assert 0.05 < cv(results.series, "noisy", quantity="ssb", year=2000) < 0.2
    assert 0.25 < cv(results.series, quantity="recruitment", year=2019) < 0.7  # simulated: 0.4
    assert cv(results.parameters, parameter="recruitment_a") > 0.08
    last = results.status.query("scenario == 'exact' and year == 2019 and n_years == 1")
    assert last["f_over_fmsy"].item() == 0 and last["p_overfishing"].item() == 0
    assert np.isfinite(last["b_over_bmsy"].item())
    assert np.isfinite(results.projections["estimate"]).all()
    assert np.isfinite(results.hindcast["mase"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "first", "tolerance"), [("exact", 2014, 0.05), ("", 2019, 0.15)]
)
def test_a_fishery_that_is_closed_while_the_survey_goes_on(shared, folder, first, tolerance):
    folder = shared / "cases/faults/vpa-closed-fishery" / folder
    results, truth = (
        run_study(folder / "study.toml"),
        pd.read_csv(folder / "truth.csv", index_col=0),
    )
    found = column(results.series, scenario="base", run="base", quantity="ssb")[first - 2020 :]
    assert found == pytest.approx(truth.loc[first:, "ssb"].to_numpy(), rel=tolerance)
