"""A check, rho or weight with nothing to judge says so, and neither passes nor fails."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import blank, changed, column, copied, engine_for, member_of, run_study, saury, value

from shoal.ensemble import Study
from shoal.ensemble.engine.members import peel
from shoal.ensemble.runs.mohn import mohn_rho
from shoal.ensemble.runs.plan import fit_bases, fit_refits

PEELS = {"retrospective": 3, "hindcast": 3}


def untested(results):
    rows = results.checks[results.checks["detail"].str.startswith("Not tested")]
    assert (rows["verdict"] == "warn").all() and rows["value"].isna().all()
    return set(rows["check"])


def test_peels_that_remove_no_observation_are_not_counted(linear):
    blank(linear.folder / "indices.csv", [2018, 2019, 2020])
    results = run_study(linear(runs=PEELS, ensemble={"screen": ["hindcast"]}))
    assert untested(results) == {"retrospective", "hindcast", "forecast_bias"}
    assert np.isnan(value(results.mohn, "rho"))
    assert value(results.mohn, "n_peels") == value(results.mohn, "n_failed") == 0
    assert list(results.weights["weight"]) == [1]
    assert any("peel 1, 2, 3" in notice for notice in results.notices)
    assert any("without its check of hindcast" in notice for notice in results.notices)

    for runs, count in (({"retrospective": 5}, 2), (PEELS | {"peel": "by_series"}, 3)):
        results = run_study(linear(runs=runs))
        assert value(results.mohn, "n_peels") == count and "retrospective" not in untested(results)


def test_short_series_and_fixed_parameters_test_nothing(linear):
    blank(linear.folder / "indices.csv", list(range(2001, 2017)))
    fixed = {"q": 2.0, "process_sd": 0.4, "index_sd": 0.25}
    results = run_study(linear(linear=fixed, runs={"jitter": 2}))
    assert untested(results) == {"runs", "coverage", "jitter"}


def test_a_cut_by_series_takes_each_from_its_own_end(linear):
    blank(linear.folder / "indices.csv", [2018, 2019, 2020], "second")
    for kind, last in (("by_year", [2018, 2017]), ("by_series", [2018, 2015])):
        seen = peel(member_of(linear(runs={"peel": kind})), 2).seen
        assert [2001 + np.flatnonzero(row)[-1] for row in seen] == last


@pytest.mark.xdist_group("saury")
def test_a_rho_of_fishing_is_blank_where_nothing_was_caught(tmp_path):
    catch = copied("saury", tmp_path) / "catch.csv"
    blank(catch, list(pd.read_csv(catch)["year"][-4:]), fill=0.0)
    results = run_study(saury(tmp_path, runs={"retrospective": 3}))
    assert not results.mohn["n_failed"].any()
    assert list(results.mohn["quantity"][results.mohn["rho"].isna()]) == [
        "harvest_rate",
        "f_over_fmsy",
    ]
    assert any("is zero" in notice and "harvest_rate" in notice for notice in results.notices)


@pytest.mark.parametrize(("late", "timing"), [(1, 0.0), (1, 0.5), (2, 0.0)])
def test_a_production_peel_lacks_the_catches_that_its_base_lacks(tmp_path, late, timing):
    """It is the model of tables that were cut by hand."""
    catch, keys = copied("saury", tmp_path) / "catch.csv", {"survey": {"timing": timing}}
    last = member_of(saury()).years[-1]
    blank(catch, list(range(last - late + 1, last + 1)))
    peeled = peel(member_of(saury(tmp_path, indices=keys)), 3)
    blank(catch, list(range(last - 3 - late + 1, last + 1)))
    cut = member_of(saury(tmp_path, indices=keys, data={"last_year": last - 3}))
    found, expected, n = peeled.problem.model, cut.problem.model, len(cut.years)
    assert peeled.years == cut.years and np.array_equal(found.catch[:n], expected.catch[:n])
    if late > 1 or timing:
        assert np.array_equal(found.catch_missing[:n], expected.catch_missing[:n])


@pytest.mark.slow
def test_a_production_hindcast_takes_the_catches_that_its_peel_lacks(tmp_path):
    catch, forecasts = copied("saury", tmp_path) / "catch.csv", []
    last = member_of(saury()).years[-1]
    blank(catch, [last])
    for taken in (20.0, 60.0):
        blank(catch, [last - 1], fill=taken)
        results = run_study(saury(tmp_path, runs={"hindcast": 1}))
        forecasts.append(column(results.forecasts, "predicted"))
    assert (forecasts[1] < 0.95 * forecasts[0]).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["peels-without-data", "rho-at-zero-f"])
def test_simulated_stocks_with_nothing_to_peel(shared, case):
    results = run_study(shared / "cases/faults" / case / "study.toml")
    assert not results.mohn["n_failed"].any() and results.mohn["rho"].isna().any()
    assert ("retrospective" in untested(results)) == (case == "peels-without-data")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "key"),
    [
        ("by_year", "surveys_cut_at_a_common_year"),
        ("by_series", "each_series_cut_from_its_own_end"),
    ],
)
def test_the_peels_of_cod_are_those_of_the_package(shared, kind, key):
    text = (shared / "cases/advice/cod_forecast/expected.json").read_text()
    expected = json.loads(text)["mohn"][key]
    study = Study.from_file(shared / "studies/north_sea_cod.toml")
    engine = engine_for(changed(study, runs={"retrospective": 5, "peel": kind}))
    (one,) = fit_bases(engine)
    fit_refits(engine, [one])
    assert [fit.member.seen.sum() for fit in one.peels] == expected["n_observations"]
    assert [fit.objective for fit in one.peels] == pytest.approx(expected["objective"], abs=1e-3)
    for name in ("ssb", "recruitment", "fbar"):
        assert mohn_rho(one.base, one.peels, name) == (pytest.approx(expected[name], abs=1e-4), 5)
