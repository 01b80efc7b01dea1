"""The catch-scenario table, landings and the kinds of projection, on the bundled stocks."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, run_study, sam, saury, two_age, value, vpa
from sam_stocks import TwoFleets

from shoal.ensemble import load
from shoal.ensemble.report.tables.catch_advice import advice_table, assumptions_table
from shoal.ensemble.report.text.advice import sentences
from shoal.ensemble.results.columns import where
from shoal.scenarios.preparation.prepare import prepare

LANDED = [0.2, 0.5, 0.8, 1, 1, 1, 1]
slow = pytest.mark.slow


def table_of(results, scenario="base", name="advice"):
    return where(getattr(results, name), scenario=scenario).drop(columns="scenario")


def assert_targets_met(results, scenario="base"):
    table = table_of(results, scenario).set_index("option")
    reached = table[table["reachable"]]
    for option, row in reached[reached["target_of"] != "rule"].iterrows():
        assert row[row["target_of"]] == pytest.approx(row["target"], rel=1e-5), option
    for whole, parts in (
        ("catch", ["landings", "discards"]),
        ("fbar", ["fbar_landings", "fbar_discards"]),
    ):
        assert reached[parts].sum(axis=1).to_numpy() == pytest.approx(reached[whole].to_numpy())
    assert table.loc[~table["reachable"], ["catch", "fbar", "ssb"]].isna().all(axis=None)
    return table


def assert_ensemble_is_the_scenario(results):
    for name in ("advice", "advice_assumptions", "advice_by_fleet"):
        both = (table_of(results, one, name).reset_index(drop=True) for one in ("base", "ensemble"))
        pd.testing.assert_frame_equal(*both, check_exact=True)


@pytest.mark.xdist_group("saury")
def test_the_rule_and_the_targets_follow_the_production_equation(tmp_path):
    keys = {"years": 3, "interim_catch": 30.0, "process_error": False}
    advice = {"f_msy": 0.9, "tac": 40.0, "catches": [1e5], "ssb": [1e-9, 150.0], "f": [50.0]}

    def advised(b_lim, b_trigger):
        points = {"b_lim": b_lim, "b_trigger": b_trigger}
        return run_study(saury(projection=keys, advice=advice, reference_points=points))

    results = advised(10.0, 400.0)
    draws = results.draws.sel(scenario="base")
    k, r, shape = (draws[name].to_numpy() for name in ("carrying_capacity", "growth_rate", "shape"))

    def grown(biomass, catch):
        return biomass + r * biomass * (1 - (biomass / k) ** shape) - catch

    last_catch = value(results.series, scenario="base", quantity="catch", year=2015)
    start = grown(grown(draws["biomass"].sel(year=2015).to_numpy(), last_catch), 30)
    table = assert_targets_met(results)
    f = 0.9 * np.median(start) / 400
    assert table.loc["advice", ["fbar", "catch", "ssb"]].tolist() == pytest.approx(
        [f, f * np.median(start), np.median(grown(start, f * start))], rel=1e-5
    )
    assert table.loc["same_tac", "p_below_b_trigger"] == pytest.approx(
        (grown(start, 40) < 400).mean(), abs=1e-3
    )
    assert table.loc["tac -15%", "tac_change"] == pytest.approx(-15)
    unreached = {"b_trigger", "catch 100000", "ssb 1e-09", "F 50"}
    assert set(table.index[~table["reachable"]]) == unreached
    assert_ensemble_is_the_scenario(results)

    full = table_of(advised(10.0, 20.0)).set_index("option")
    assert full.loc["advice", "fbar"] == 0.9
    b_lim = float(full.loc[["advice", "f_zero"], "ssb"].mean())
    rebuilt = table_of(advised(b_lim, b_lim)).set_index("option")
    assert rebuilt.loc["advice", "ssb"] == pytest.approx(b_lim)
    assert 0 < rebuilt.loc["advice", "fbar"] < 0.9
    shut = table_of(advised(5e3, 5e3)).set_index("option")
    assert shut.loc["advice", "catch"] == 0 and "no catch" in shut.loc["advice", "note"]

    results.save(tmp_path, report=False)
    shown = advice_table(load(tmp_path)).set_index("Basis")
    assert shown.loc["Biomass 2018 = MSY Btrigger", "Note"] == "Not reached even without fishing"
    assert "TAC" in " ".join(assumptions_table(results)["Variable"])
    assert "in 2017" in next(sentences(results))


@pytest.mark.xdist_group("saury")
def test_the_ensemble_takes_one_decision_for_its_mixture():
    grid = {"q": {"low": {"indices": {"survey": {"q": 0.7}}}, "high": {}}}
    study = saury(
        grid=grid,
        ensemble={"weights": {"low": 3, "high": 1}},
        projection={"years": 3, "interim_f": 0.2, "f": [0.3]},
        reference_points={"b_lim": 60.0, "b_pa": 100.0, "b_trigger": 170.0},
        advice={"f_msy": 0.3, "ssb": [150.0], "tac": 40.0},
    )
    results = run_study(study)
    pooled = assert_targets_met(results, "ensemble")
    own = [value(results.advice, "fbar", scenario=n, option="ssb 150") for n in ("high", "low")]
    assert own[0] < pooled.loc["ssb 150", "fbar"] < own[1]
    keys = {"scenario": "ensemble", "option": "F 0.3"}
    for name, quantity, year in (("catch", "catch", 2017), ("ssb", "biomass", 2018)):
        projected = value(results.projections, quantity=quantity, year=year, **keys)
        assert pooled.loc["f_msy", name] == pytest.approx(projected, rel=1e-9)


@pytest.mark.xdist_group("saury")
def test_weights_in_other_units_are_noticed():
    keys = {"projection": {"years": 3, "interim_catch": 4e5}, "reference_points": {"b_lim": 6e5}}
    said = " ".join(run_study(saury(advice={}, **keys)).notices)
    assert "Give it in the same units" in said and "cannot give `projection.interim_catch`" in said


def advice_on(model, **patch):
    """Limits and targets on the scale of the stock."""
    (assessment,) = prepare(model()).assessments
    catch = float(assessment.catch[assessment.n_caught - 1])
    return {
        "reference_points": {"b_lim": catch / 2},
        "advice": {"tac": catch, "landings": [catch / 3]},
        "ensemble": {"draws": 200},
    } | patch


@slow
@pytest.mark.parametrize(
    ("model", "patch"),
    [
        (sam, {"data": {"landed_fraction": LANDED, "f_before_spawning": 0.3}}),
        (vpa, {"data": {"landed_fraction": LANDED}, "runs": {"bootstrap": 24}}),
        (two_age, {"data": {"landed_fraction": [0.5, 1]}}),
    ],
    ids=["sam", "vpa", "two_age"],
)
def test_landings_and_advice_of_each_model(model, patch):
    future = {"years": 3, "f": [0.2], "recruitment": "resampled", "recruitment_rho": "estimate"}
    results = run_study(model(**advice_on(model, projection=future, **patch)))
    table = assert_targets_met(results)
    assert table["reachable"][["advice", "same_tac", "f_zero"]].all()
    assert 0 < table.loc["same_tac", "discards"] < table.loc["same_tac", "landings"]
    assert_ensemble_is_the_scenario(results)

    def series(quantity):
        return column(results.series, scenario="base", run="base", quantity=quantity)

    assert series("landings") + series("discards") == pytest.approx(series("catch"))
    assert series("fbar_landings") + series("fbar_discards") == pytest.approx(series("fbar"))
    if model is vpa:  # its catches are exact
        study = model(**patch)
        caught, weight = (
            pd.read_csv(study.folder / f"{name}_at_age.csv", index_col="year")
            for name in ("catch", "weight")
        )
        assert series("landings") == pytest.approx(
            (caught.to_numpy() * weight * LANDED).sum(axis=1)
        )
    points = table_of(results, name="reference_points")
    points = points[points["year"].isna()].set_index("quantity")["estimate"]
    assert points["landings_at_proxy"] + points["discards_at_proxy"] == pytest.approx(
        points["yield_proxy"]
    )
    assert 0 < points["discards_at_proxy"] < points["landings_at_proxy"]


@slow
def test_fleets_add_up(tmp_path):
    stock = TwoFleets(tmp_path)
    keys = {
        "fleets": {"line": {"landed_fraction": 1}},
        "reference_points": {"b_lim": 100.0},
        "projection": {"years": 3, "f": [0.2], "convention": "sam"},
        "advice": {"f_msy": 0.2, "tac": 100.0},
        "ensemble": {"draws": 200},
    }
    results = run_study(stock.study(**keys))
    table = assert_targets_met(results)
    assert_ensemble_is_the_scenario(results)
    names = ["catch", "landings", "discards", "fbar"]
    sums = table_of(results, name="advice_by_fleet").groupby("option")[names].sum()
    assert sums.to_numpy() == pytest.approx(table.loc[sums.index, names].to_numpy())

    def series(quantity):
        return column(results.series, scenario="base", quantity=quantity)

    for name in names:
        assert series(f"{name} of net") + series(f"{name} of line") == pytest.approx(series(name))
    assert series("discards of net").all() and not series("discards of line").any()
    assert not series("catch of line")[~TwoFleets.OPEN].any()
    rows = {"scenario": "base", "quantity": "fbar"}
    assert column(results.projections, **rows) == pytest.approx(0.2)
    assert (np.diff(column(results.projections, "se", **rows)) > 0).all()  # F walks on


@slow
def test_a_tac_is_not_taken_for_the_removals():
    """Half of every catch is reported, so the stock is twice as large and the TAC's F the same."""
    future = {"years": 2, "catch_fractions": [1.0], "deterministic": True}
    keys = {"projection": future, "ensemble": {"draws": 100}}
    plain = run_study(sam(**keys)).projections
    years = list(prepare(sam()).assessments[0].years)
    results = run_study(sam(sam={"catch_multiplier_years": years, "catch_multiplier": 2}, **keys))
    for ours, theirs, ratio in (
        ("catch", "catch", 1),
        ("removals", "catch", 2),
        ("fbar", "fbar", 1),
        ("ssb", "ssb", 2),
    ):
        assert column(results.projections, quantity=ours) == pytest.approx(
            ratio * column(plain, quantity=theirs), rel=1e-3
        )
    assert any("`removals`" in notice for notice in results.notices)
