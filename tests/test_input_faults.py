"""Simulated stocks whose tables once gave wrong numbers, against their known answers."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import blank, changed, column, copied, engine_for, run_study, saury, value, vpa
from numpy.testing import assert_allclose
from small_stock import observations, said
from typer.testing import CliRunner

from shoal.ensemble import InputError, Study
from shoal.ensemble.appraisal.diagnostics.hindcast import _forecast_of_peel
from shoal.ensemble.cli import app
from shoal.ensemble.runs.plan import fit_bases, fit_refits
from shoal.scenarios.preparation.prepare import prepare


@pytest.fixture
def fault(shared):
    def study(name, file="study.toml"):
        return Study.from_file(shared / "cases/faults" / name / file)

    return study


def read(study):
    return prepare(study).assessments[0]


def at(results, quantity, year=2019):
    return value(results.series, scenario="base", run="base", quantity=quantity, year=year)


def msy(results):
    return column(results.reference_points, scenario="base", quantity="msy")[0]


def test_the_plus_group_has_the_mean_weight_of_its_ages(fault):
    found, expected = read(fault("plus-group-weights")), read(fault("plus-group-weights/by-hand"))
    assert_allclose(found.inputs["weight"][0], expected.inputs["weight"][0], rtol=1e-3)
    assert found.catch[-1] == pytest.approx(6801.6, rel=1e-4)


def test_the_older_ages_of_a_survey_are_added(fault):
    assert observations(read(fault("survey-plus-group")))[-1, -1] == pytest.approx(197.6, rel=1e-3)


def test_weights_of_zero_are_not_measurements(fault):
    zeros, blanks = read(fault("zero-weights")), read(fault("zero-weights", "blank.toml"))
    assert_allclose(zeros.model.biology.catch_weight, blanks.model.biology.catch_weight)
    stock = read(fault("zero-weights/stock"))
    assert_allclose(stock.inputs["weight"][0][-1], 4.0)
    assert "at age 6 in 2017" in said(stock)


def test_a_title_with_the_word_year(fault):
    maturity, _ = read(fault("lowestoft-title")).inputs["maturity"]
    assert maturity.T.tolist() == [[0, 0.2, 0.7, 1, 1, 1]] * 30


def test_two_absolute_estimates_are_fitted(fault):
    assert read(fault("two-value-index")).model.observations.seen.sum() == 37


@pytest.mark.parametrize(
    ("file", "cause"), [("study.toml", "not CVs"), ("percent.toml", "Percent")]
)
def test_a_column_that_is_not_of_cvs_is_refused(fault, file, cause):
    with pytest.raises(InputError, match=f"indices.survey.cv: .*{cause}"):
        read(fault("cv-column", file))


@pytest.fixture
def fractions(fault, tmp_path):
    """The study whose CVs are in percent, corrected."""
    folder = fault("cv-column").folder
    table = pd.read_csv(folder / "indices_percent.csv", index_col="year")
    (table / [1, 100]).to_csv(tmp_path / "indices_percent.csv")
    for name in ("catch.csv", "percent.toml"):
        (tmp_path / name).write_bytes((folder / name).read_bytes())
    return tmp_path / "percent.toml"


def test_check_shows_the_cvs(fractions):
    shown = CliRunner().invoke(app, ["check", str(fractions)]).output
    assert re.search(r"cv of survey: 1985-2019.*\n.*\n +value +0.151 +0.195", shown)


def test_blanks_in_the_recent_catch_are_named_only_if_it_is_used(fault):
    assert "blanks in 2018, 2019. In the recent mean" in said(prepare(fault("recent-catch-blanks")))
    assert "recent mean" not in said(prepare(fault("recent-catch-blanks/year-missing")))


@pytest.mark.slow
def test_fits_with_folded_ages(fault):
    weights = run_study(fault("plus-group-weights"))
    assert at(weights, "catch") == pytest.approx(6801.6, rel=0.005)
    assert (at(weights, "ssb"), msy(weights)) == pytest.approx((45_294, 6670), rel=0.02)
    survey = run_study(fault("survey-plus-group"))
    assert at(survey, "ssb") == pytest.approx(45_294, rel=0.01)
    sd = value(survey.parameters, scenario="base", run="base", parameter="sd.survey")
    assert sd == pytest.approx(0.041, abs=0.005)


@pytest.mark.slow
def test_fits_with_weights_of_zero(fault):
    zeros, blanks = (run_study(fault("zero-weights", f)) for f in ("study.toml", "blank.toml"))
    assert msy(zeros) == pytest.approx(msy(blanks), rel=0.01)
    assert_allclose(*(column(one.projections, quantity="catch") for one in (zeros, blanks)), 0.01)


@pytest.mark.slow
def test_fits_with_blanks_in_the_recent_catch(fault):
    results = run_study(fault("recent-catch-blanks"))
    catches = column(results.projections, scenario="base", option=1.0, quantity="catch")
    assert catches == pytest.approx(8400, rel=0.05)
    missing = fault("recent-catch-blanks/year-missing")
    assert at(run_study(missing), "ssb") == pytest.approx(23_649, rel=0.01)
    results = run_study(changed(missing, projection={"catch_fractions": [1.0]}))
    recent = (np.nansum(read(missing).catch[-3:]) + at(results, "catch", 2018)) / 3
    catches = column(results.projections, scenario="base", option=1.0, quantity="catch")
    assert catches == pytest.approx(recent, rel=1e-3)


@pytest.mark.slow
def test_a_hindcast_takes_the_blanks_of_its_catch_from_its_forecast(fault):
    engine = engine_for(changed(fault("recent-catch-blanks"), runs={"hindcast": 3}))
    (one,) = fit_bases(engine)
    fit_refits(engine, [one])
    # The last two years have the blanks. A peel of three has too few fish for their catch.
    logs, _ = _forecast_of_peel(one.base, one.of("hindcast")[1], jax.devices("cpu")[0])
    assessment = one.assessment
    weights = np.exp(logs[0, assessment.is_catch]) * assessment.catch_weight
    of_reported = np.where(assessment.blank_catch, 0, weights).sum(0)
    assert assessment.blank_catch[:, -2:].any(0).all()
    assert of_reported[-2:] == pytest.approx(assessment.catch[-2:], rel=1e-3)


@pytest.mark.slow
def test_fits_with_known_cvs(fault, fractions):
    assert at(run_study(Study.from_file(fractions)), "biomass") == pytest.approx(6909, rel=0.01)
    alone = changed(fault("variance-at-zero/known-cv"), indices={"survey": {"sd": 0}})
    assert at(run_study(alone), "biomass") == pytest.approx(6841, rel=0.01)


@pytest.mark.slow
def test_fits_and_peels_with_two_absolute_estimates(fault):
    fits = run_study(
        changed(fault("two-value-index"), runs={"retrospective": 3, "hindcast": 3})
    ).fits
    assert set(fits["status"]) == {"converged"}
    assert list(fits["n_observations"][:4]) == [37, 36, 35, 33]


@pytest.mark.slow
def test_a_vpa_with_an_index_of_one_value_is_reported(tmp_path):
    stock = copied("mackerel-sim", tmp_path)
    blank(stock / "indices.csv", [year for year in range(1985, 2025) if year != 2023], "egg_survey")
    runs = {"retrospective": 2, "bootstrap": 8}
    study = vpa(stock, indices={"egg_survey": {"q": 3e-4, "sd": 0.3}}, runs=runs)
    results = run_study(study, tmp_path / "out")
    assert results.converged and (tmp_path / "out/report.html").exists()
    assert column(results.observations, "year", index="egg_survey").tolist() == [2023]


@pytest.mark.slow
def test_a_production_model_projects_its_estimate_of_a_missing_recent_catch(tmp_path):
    table = copied("saury", tmp_path) / "catch.csv"
    reported = pd.read_csv(table, index_col="year")
    blank(table, [year := reported.index[-2]])
    study = saury(tmp_path, projection={"catch_fractions": [1.0], "recent_years": 2})
    results = run_study(study)
    recent = (read(study).catch[read(study).n_caught - 1] + at(results, "catch", year)) / 2
    asked = {"scenario": "base", "option": 1.0}
    taken = column(results.projections, quantity="catch", **asked)
    assert taken[0] == pytest.approx(recent, rel=1e-3)
    assert f"blanks in {year}" in said(results) and results.manifest["recent_catch"] is None
