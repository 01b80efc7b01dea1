"""What each index measures, biomass at age, predicted states and the catch of each fleet."""

import shutil

import numpy as np
import pandas as pd
import pytest
from artists import base
from helpers import column, run_study, sam, saury, value
from numpy.testing import assert_allclose

from shoal.ensemble import Study
from shoal.ensemble.appraisal.reported_catch import catch_rows
from shoal.ensemble.results.columns import table, where
from shoal.scenarios.preparation.prepare import prepare

pytestmark = pytest.mark.xdist_group("sam")
Z = 1.959963985


def at_age(rows, name="estimate", **wanted):
    return where(rows, **wanted).pivot_table(name, "year", "age")


def parameter(results, scenario, name):
    return value(results.parameters, scenario=scenario, run="base", parameter=name)


def measures(results, name, index, series, rtol=1e-6):
    rows = where(results.observations, scenario=name, index=index)
    stock = base(results, name, series).set_index("year")["estimate"]
    assert len(rows)
    assert_allclose(rows["abundance"], stock[rows["year"]], rtol=rtol)
    return rows


def test_an_index_measures_its_part_of_the_stock(families):
    results, _ = families
    cases = [("sam_ar1", "egg_survey", "ssb"), ("vpa", "recruit_survey", "recruitment")]
    for name, index, series in (*cases, ("production", "acoustic_survey", "biomass")):
        rows = measures(results, name, index, series)
        assert_allclose(rows["q"], parameter(results, name, f"q.{index}"))
        assert_allclose(rows["q"] * rows["abundance"] ** rows["power"], rows["expected"])
    assert where(results.observations, index="catch")["abundance"].isna().all()


@pytest.mark.parametrize("name", ["sam_ar1", "vpa"])
def test_biomass_at_age_adds_up(families, name):
    results, _ = families
    own = {"scenario": name, "quantity": "biomass"}
    assert_allclose(
        at_age(results.states, **own).sum(axis=1), base(results, name, "biomass")["estimate"]
    )
    numbers, biomass = (
        where(results.states, **own | {"quantity": q}) for q in ("numbers", "biomass")
    )
    assert_allclose(biomass["upper"] / biomass["estimate"], numbers["upper"] / numbers["estimate"])


def test_sam_predicts_survivors_and_last_years_f(families):
    results, own = families[0], {"scenario": "sam_ar1"}
    n, f = (at_age(results.states, quantity=q, **own) for q in ("numbers", "fishing_mortality"))
    survivors = (n * np.exp(-f - 0.4)).to_numpy()[:-1]
    expected = np.column_stack([n[0][:-1], survivors[:, :5], survivors[:, 5:].sum(1)])
    rows = where(results.state_predictions, **own)
    assert_allclose(at_age(rows, quantity="numbers"), n[1:])
    assert_allclose(at_age(rows, "predicted", quantity="numbers"), expected, rtol=1e-8)
    assert_allclose(at_age(rows, "predicted", quantity="fishing_mortality"), f[:-1], rtol=1e-8)
    sds = {"numbers": 0.05, "fishing_mortality": parameter(results, "sam_ar1", "f_sd")}
    for quantity, sd in sds.items():  # the steps of F are correlated, and this is each one's own sd
        one = where(rows, quantity=quantity, age=3)
        assert_allclose(np.log(one["upper"] / one["predicted"]), Z * sd, rtol=1e-6)


def test_the_production_model_predicts_growth_less_catch(families):
    results, _ = families
    b, catch = (base(results, "production", q)["estimate"].to_numpy() for q in ("biomass", "catch"))
    r, k = (parameter(results, "production", one) for one in ("growth_rate", "carrying_capacity"))
    predicted = column(results.state_predictions, "predicted", scenario="production")
    assert_allclose(predicted, (b + r * b * (1 - b / k) - catch)[:-1], rtol=1e-8)


def catches(study):
    return table("catches", catch_rows(prepare(study))).pivot_table("value", "year", "fleet")


@pytest.mark.parametrize("with_total", [False, True])
def test_the_catch_of_each_member(tmp_path, with_total):
    shutil.copytree(Study.from_example("saury").folder, tmp_path, dirs_exist_ok=True)
    total = pd.read_csv(tmp_path / "catch.csv", index_col="year")["catch"]
    china = (0.2 * total).where(total.index > 2012)
    members = pd.DataFrame({"China": china, "Japan": total - china.fillna(0)})
    members.assign(**{"total": total} if with_total else {}).to_csv(tmp_path / "catch.csv")
    found = catches(saury(tmp_path))
    assert_allclose(found, members.loc[1980:])
    assert list(found) == ["China", "Japan"] and catches(saury()).empty


def test_the_catch_of_fleets_by_age(tmp_path):
    shutil.copytree(Study.from_example("mackerel-sim").folder, tmp_path, dirs_exist_ok=True)
    catch, weight = (
        pd.read_csv(tmp_path / f"{name}_at_age.csv", index_col="year")
        for name in ("catch", "weight")
    )
    parts = {"seine": 0.3 * catch, "trawl": 0.7 * catch}
    for name, part in parts.items():
        part.to_csv(tmp_path / f"{name}.csv")
    pd.concat(parts, names=["fleet"]).to_csv(tmp_path / "catch_at_age.csv")
    assert_allclose(catches(sam(tmp_path))["seine"], parts["seine"].sum(axis=1))

    settings = sam(tmp_path).to_dict()
    del settings["data"]["catch_at_age"]
    settings["fleets"] = {name: {"catch_at_age": f"{name}.csv"} for name in parts}
    in_weight = (parts["trawl"] * weight.to_numpy()).sum(axis=1)
    assert_allclose(catches(Study(settings, tmp_path))["trawl"], in_weight)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_an_index_with_a_power_and_a_drift_still_measures_biomass(method):
    japan = {"q_walk_years": [1980, 1993], "q_walk_sd": 0.05, "power": 0.7}
    shape = {"shape": 1}  # which has one mode, so that a short run converges
    study = saury(
        method=method, indices={"Japan": japan}, production=shape, ensemble={"draws": 800}
    )
    results = run_study(study)
    rows = measures(results, "base", "Japan", "biomass", 1e-6 if method == "laplace" else 0.04)
    walk = base(results, "base", "q_walk.Japan").set_index("year")["estimate"]
    assert_allclose(rows["q"], walk[rows["year"]], rtol=0.04)
    assert set(rows["power"]) == {0.7} and np.ptp(rows["q"]) > 0
    assert_allclose(
        column(results.state_predictions), base(results, "base", "biomass")["estimate"][1:]
    )
    b, catch = (base(results, "base", q)["estimate"].to_numpy() for q in ("biomass", "catch"))
    r, k = (parameter(results, "base", one) for one in ("growth_rate", "carrying_capacity"))
    predicted = column(results.state_predictions, "predicted")
    assert_allclose(predicted, (b + r * b * (1 - b / k) - catch)[:-1], rtol=0.06)
    assert results.figure("catchability").axes[0].get_title() == "Japan"


@pytest.mark.slow
def test_biomass_at_age_where_weights_are_estimated():
    results = run_study(sam(sam={"weight_process": {"use": True}}))
    biomass = where(results.states, quantity="biomass")
    assert_allclose(at_age(biomass).sum(axis=1), base(results, "base", "biomass")["estimate"], 1e-5)
    assert (biomass["lower"] < biomass["estimate"]).all()
