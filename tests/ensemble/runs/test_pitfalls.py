"""Situations in which other assessment tools have gone wrong: peels, refits, gaps and units."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from helpers import (
    blank,
    column,
    copied,
    edit_table,
    engine_for,
    member_of,
    run_study,
    sam,
    saury,
    value,
    vpa,
)

from shoal.ensemble import InputError
from shoal.ensemble.engine.members import peel, with_values
from shoal.ensemble.runs.mohn import mohn_rho
from shoal.ensemble.runs.plan import fit_bases, fit_refits, planned_refits
from shoal.kernels.laplace.status import Status
from shoal.scenarios.preparation.prepare import prepare

pytestmark = pytest.mark.xdist_group("sam")
PEELS = {"retrospective": 3}


@pytest.fixture
def stock(tmp_path):
    return copied("mackerel-sim", tmp_path)


def without_last_catch(stock):
    edit_table(stock / "catch_at_age.csv", lambda table: table.drop(2024))


@pytest.mark.parametrize("model", [sam, vpa])
def test_a_peel_is_the_fit_to_tables_cut_by_year(stock, model):
    """So it inherits every setting, and its windows of recent years move with it."""
    blank(stock / "indices.csv", [2023, 2024], "egg_survey")
    blank(stock / "indices.csv", list(range(1985, 2016)), "acoustic_survey")
    options = {"data": {"natural_mortality": 0.3}, "indices": {"egg_survey": {"power": 0.8}}}
    if model is sam:
        options["sam"] = {
            "f_break_years": [2010],
            "catch_multiplier_years": [2005, 2024],
            "f_correlation": "equal",
        }
    grid = {
        "years": {"all": {"runs": PEELS | {"hindcast": 3}}, "cut": {"data": {"last_year": 2021}}}
    }
    results = run_study(model(stock, grid=grid, **options))
    peeled, cut = {"scenario": "all", "run": "retrospective", "replicate": 3}, {"scenario": "cut"}
    for name in ("objective", "n_parameters", "n_observations"):
        assert value(results.fits, name, **peeled) == pytest.approx(
            value(results.fits, name, **cut), abs=1e-5
        )
    for quantity in ("ssb", "fbar", "b_over_bmsy", "f_over_fmsy"):
        assert column(results.series, quantity=quantity, **peeled) == pytest.approx(
            column(results.series, quantity=quantity, **cut), rel=1e-3
        )
    assert np.isfinite(results.hindcast["mase"]).all() and len(results.hindcast) == 7


@pytest.mark.parametrize("model", [sam, pytest.param(vpa, marks=pytest.mark.slow)])
def test_each_peel_repeats_a_last_year_without_catch(stock, model):
    without_last_catch(stock)
    results = run_study(model(stock, runs=PEELS, indices={"recruit_survey": {"use": False}}))
    assert results.converged

    def rho(quantity, last):
        own = {"scenario": "base", "quantity": quantity}
        pairs = [
            [value(results.series, year=last - k, replicate=r, **own) for r in (k, 0)]
            for k in (1, 2, 3)
        ]
        return np.mean([peeled / base - 1 for peeled, base in pairs])

    for quantity, last in (
        ("ssb", 2024),
        ("fbar", 2023),
        ("recruitment", 2023),
        ("f_over_fmsy", 2023),
    ):
        assert value(results.mohn, "rho", quantity=quantity) == pytest.approx(rho(quantity, last))
    member = peel(member_of(sam(stock, indices={"recruit_survey": {"use": False}})), 2)
    assert (
        list(member.seen[:7].any(0)[-4:]) == [True, False, False, False]
        and member.seen[:, -3].any()
    )


def test_a_peel_drops_an_index_with_under_three_points_and_says_so(stock):
    blank(stock / "indices.csv", list(range(1985, 2020)), "acoustic_survey")
    fits = run_study(sam(stock, runs=PEELS, indices={"acoustic_survey": {"sd": 0.3}})).fits
    assert list(fits["status"]) == ["converged"] * 4
    assert list(fits["message"]) == [
        "",
        "",
        "",
        "acoustic_survey has under 3 years left and is dropped.",
    ]
    assert list(np.diff(fits["n_parameters"])) == [0, 0, -1]


def test_failed_peels_are_left_out_of_rho_and_counted():
    engine = engine_for(sam(runs=PEELS))
    (one,) = fit_bases(engine)
    fit_refits(engine, [one])
    one.update([dataclasses.replace(one.peels[1], status=Status.GRADIENT)])
    ratios = [
        fit.series("ssb")[-1] / one.base.series("ssb")[-1 - k]
        for fit, k in zip(one.peels[::2], (1, 3), strict=True)
    ]
    assert mohn_rho(one.base, one.peels, "ssb") == (pytest.approx(np.mean(ratios) - 1), 2)


def test_a_refit_whose_f_collapses_fails_and_is_tried_again():
    engine = engine_for(vpa(runs={"bootstrap": 1}))
    (one,) = fit_bases(engine)
    (member,) = planned_refits(engine, one)
    (fit,) = engine.fit(
        [with_values(member, member.values + 2.5 * np.maximum(np.arange(40) - 30, 0))]
    )
    assert (
        fit.status.label in ("implausible", "boundary")
        and fit.attempts > 1
        and fit.estimates is None
    )


@pytest.mark.parametrize("model", [sam, pytest.param(vpa, marks=pytest.mark.slow)])
def test_zero_catches_give_finite_results(stock, model):
    blank(stock / "catch_at_age.csv", [1990, 2024], "0", 0.0)
    blank(stock / "catch_at_age.csv", [2000], "6", 0.0)
    blank(stock / "catch_at_age.csv", [2022], "5", 0.0)
    results = run_study(model(stock))
    assert results.converged and np.isfinite(results.series["estimate"]).all()
    both = (results, run_study(model()))
    with_zeros, usual = (column(one.series, quantity="fbar", scenario="base") for one in both)
    assert (with_zeros < 2 * usual).all()
    assert any("zero" in notice for notice in results.notices)


@pytest.mark.xdist_group("saury")
def test_a_true_zero_and_a_missing_catch_differ(tmp_path):
    found = []
    for fill in (0.0, np.nan):
        blank(copied("saury", tmp_path) / "catch.csv", [1995, 1996], fill=fill)
        results = run_study(saury(tmp_path))
        assert results.converged and np.isfinite(results.series["estimate"]).all()
        found.append(value(results.series, scenario="base", quantity="catch", year=1995))
    assert found[0] == 0 and found[1] > 10


def test_tables_are_joined_on_their_years_and_one_row_serves_all(stock):
    expected = member_of(sam()).problem.model.biology
    edit_table(
        stock / "weight_at_age.csv",
        lambda t: (
            pd.concat([t, t.iloc[:3].set_axis([1970, 1971, 2030])]).iloc[::-1].rename_axis("year")
        ),
    )
    found = member_of(
        sam(stock, data={"maturity_at_age": [0, 0.1, 0.6, 1, 1, 1, 1]})
    ).problem.model.biology
    assert np.array_equal(found.spawning_weight, expected.spawning_weight)


def test_a_plus_group_that_changes_is_refused_with_the_cause(stock):
    blank(stock / "catch_at_age.csv", list(range(1985, 1995)), ["5", "6"])
    with pytest.raises(InputError, match=r"1985-1994.*plus group.*data\.ages"):
        prepare(sam(stock))
    assert prepare(
        sam(
            stock,
            data={"ages": [0, 4], "fbar_ages": [2, 4]},
            sam={"f_groups": [0, 1, 2, 3, 3], "catch_sd_groups": [0] * 5},
            indices={"acoustic_survey": {"ages": [1, 4]}},
        )
    )


@pytest.mark.parametrize(
    ("model", "tables"),
    [(sam, ["catch_at_age", "indices"]), (sam, ["weight_at_age"]), (vpa, ["catch_at_age"])],
)
def test_units_change_no_ratio_weight_or_status(stock, model, tables):
    keys = {"runs": PEELS, "grid": {"m": {"low": {"data": {"natural_mortality": 0.3}}, "high": {}}}}
    keys["ensemble"] = {"weights": "akaike" if model is sam else "equal"}
    usual = run_study(model(**keys))
    for name in tables:
        edit_table(stock / f"{name}.csv", lambda table: 1000 * table)
    other = run_study(model(stock, **keys))
    assert list(other.fits["status"]) == list(usual.fits["status"])
    for table, names in (
        ("fits", ["objective"]),
        ("weights", ["weight"]),
        ("mohn", ["rho"]),
        ("status", ["b_over_bmsy", "f_over_fmsy", "p_red"]),
    ):
        found, expected = (getattr(results, table)[names].to_numpy() for results in (other, usual))
        assert found == pytest.approx(expected, rel=1e-3, abs=1e-3, nan_ok=True)


def test_residuals_come_from_the_likelihood_and_change_no_result():
    engine = engine_for(sam())
    (one,) = fit_bases(engine)
    results = run_study(
        sam(runs={"profile": {"f_rho": [one.base.estimates.parameters["f_rho"][0]]}})
    )
    assert np.array_equal(
        column(results.series, scenario="base", run="base", quantity="ssb"), one.base.series("ssb")
    )
    rows = results.observations
    assert rows["residual"].to_numpy() == pytest.approx(
        np.log(rows["observed"] / rows["expected"]).to_numpy()
    )
    sd = rows["residual"] / rows["standardised"]
    data = (rows["standardised"] ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi))).sum()
    parts = results.profile[results.profile["component"].str.startswith("data")]
    assert parts["objective"].sum() == pytest.approx(data, abs=0.01)
