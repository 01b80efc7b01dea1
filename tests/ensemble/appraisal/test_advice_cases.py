"""Forecasts and MSY of North Sea cod against stockassessment's `forecast` and EqSim."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from helpers import changed, run_study, value

from shoal.ensemble import Study
from shoal.ensemble.appraisal.advice.outlook import Outlook
from shoal.ensemble.results.columns import where

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cod advice")]

TABLES = {"landed_fraction": "lf", "landings_weight_at_age": "lw", "discard_weight_at_age": "dw"}
ADVICE = {"f_msy": 0.33, "f": [0, 0.33, 0.4], "catches": [50000]}
ADVICE |= {"ssb": [165000], "landings": [40000]}


def case(shared, name):
    folder = shared / "cases/advice" / name
    return folder, json.loads((folder / "expected.json").read_text())


def forecast(shared, **projection):
    folder, expected = case(shared, "cod_forecast")
    study = changed(
        Study.from_file(folder / "study.toml"),
        ["runs"],
        data={key: f"../../../data/north_sea_cod/{name}.dat" for key, name in TABLES.items()},
        reference_points={"b_lim": 118000, "b_trigger": 165000},
        projection=projection,
        advice=ADVICE,
    )
    return run_study(study), expected


def cells(results, expected):
    """Each value of the table beside the package's."""
    for name, theirs in expected["intermediate"].items():
        quantity, year = name.split("_")
        rows = {"scenario": "base", "quantity": quantity, "year": int(year)}
        yield "interim", name, value(results.advice_assumptions, "value", **rows), theirs
    for option, row in expected["advice_for_2016"].items():
        for name, theirs in row.items():
            yield option, name, value(results.advice, name, scenario="base", option=option), theirs


def assert_medians(results, expected):
    limits = expected["stochastic"]["tolerance"]
    for option, name, ours, theirs in cells(results, expected["stochastic"]):
        own = {"ssb_2015": "ssb_2015", "ssb_2016": "other_ssb", "ssb": "other_ssb"}
        usual = "those_under_the_ssb_target" if "ssb" in option else "catch_landings_and_fbar"
        rtol = limits[f"{(own | {'discards': 'discards'}).get(name, usual)}_rtol"]
        within = {"abs": limits["ssb_change_atol"]} if name == "ssb_change" else {"rel": rtol}
        assert ours == pytest.approx(theirs, **within), (option, name)


@pytest.fixture
def with_the_packages_m(monkeypatch):
    """The package's survivors of a year die at the next year's M, and Shoal's at their own."""
    step = Outlook.step

    def stepped(self, rule, values):
        outcome, after = step(self, rule, values)
        if self.ahead == 0:
            later, own = self.start.later.dynamics, self.start.opening
            m = dataclasses.replace(own.dynamics, natural_mortality=later.natural_mortality)
            start = self.start._replace(opening=own._replace(dynamics=m))
            _, after = step(dataclasses.replace(self, start=start), rule, values)
        return outcome, after

    monkeypatch.setattr(Outlook, "step", stepped)


def test_the_intermediate_year_has_its_own_biology(shared):
    results, expected = forecast(shared, deterministic=True, selectivity_years="last")
    weight, mature, m = (
        np.loadtxt(shared / f"data/north_sea_cod/{name}.dat", skiprows=5)
        for name in ("sw", "mo", "nm")
    )
    folder, _ = case(shared, "cod_forecast")
    numbers, f = np.exp(pd.read_csv(folder / "state_2015.csv")["estimate"].to_numpy()).reshape(2, 6)
    left = numbers * np.exp(-0.4 * f / f[1:4].mean() - m[-1])
    recruits = pd.read_csv(folder / "states.csv").query("year < 2015")["n_1"].mean()
    spawners = (
        np.r_[recruits, left[:4], left[4:].sum()] * weight[-4:-1].mean(0) * mature[-4:-1].mean(0)
    )
    rows = {"scenario": "base", "quantity": "ssb"}
    projected = [value(results.projections, option="F 0", year=y, **rows) for y in (2015, 2016)]
    assert projected[0] == pytest.approx(value(results.series, year=2015, **rows), rel=1e-9)
    assert projected[1] == pytest.approx(spawners.sum(), rel=1e-5)
    assert projected[1] == pytest.approx(
        value(results.advice_assumptions, "value", year=2016, **rows)
    )
    for name in ("catch", "landings"):
        ours = value(results.projections, scenario="base", option="F 0", quantity=name, year=2015)
        assert ours == pytest.approx(
            expected["deterministic"]["intermediate"][f"{name}_2015"], abs=1
        )


def test_the_forecast_from_the_estimate(shared, with_the_packages_m):
    keys = {"deterministic": True, "selectivity_years": "last", "convention": "sam"}
    results, expected = forecast(shared, **keys)
    limits = expected["deterministic"]["tolerance"]
    for option, name, ours, theirs in cells(results, expected["deterministic"]):
        within = {"rel": limits["rtol"]}
        within = {"abs": limits["ssb_change_atol"]} if name == "ssb_change" else within
        assert ours == pytest.approx(theirs, **within), (option, name)
    paths = pd.read_csv(case(shared, "cod_forecast")[0] / "deterministic.csv")
    paths = paths[paths["option"].isin(results.projections["option"])]
    assert len(paths)
    for row in paths[paths["quantity"] != "recruitment"].itertuples():
        keys = {"option": row.option, "quantity": row.quantity, "year": row.year}
        ours = value(results.projections, scenario="base", **keys)
        assert ours == pytest.approx(row.value, rel=limits["rtol"], abs=1e-3), keys

    assert value(results.fits, "objective") == pytest.approx(
        expected["objective"]["value"], abs=expected["objective"]["atol"]
    )
    b_pa = value(results.reference_points, scenario="base", quantity="b_pa")
    assert b_pa == pytest.approx(expected["b_pa"]["value"], rel=expected["b_pa"]["rtol"])
    assert any("Bproxy is 4." in notice for notice in results.notices)


def test_the_forecast_from_the_estimate_with_the_windows_selectivity(shared, with_the_packages_m):
    results, expected = forecast(shared, deterministic=True)
    rtol = expected["deterministic"]["tolerance"]["rtol_with_the_windows_selectivity"]
    for option, name, ours, theirs in cells(results, expected["deterministic"]):
        if name.removesuffix("_2015").removesuffix("_2016") in ("catch", "ssb", "fbar"):
            assert ours == pytest.approx(theirs, rel=rtol), (option, name)


def test_the_forecast_with_targets_met_in_each_draw(shared):
    results, expected = forecast(shared)
    assert_medians(results, expected)
    table = where(results.advice, scenario="base").set_index("option")
    assert table.loc["advice", "catch"] == table.loc["F 0.33", "catch"]
    assert 0.09 < table.loc["advice", "p_below_b_trigger"] < 0.15  # the package's is 0.176


def test_the_forecast_under_the_packages_convention(shared):
    results, expected = forecast(shared, convention="sam", selectivity_years="last")
    assert_medians(results, expected)
    paths = pd.read_csv(case(shared, "cod_forecast")[0] / "forecast.csv")
    ours = where(results.projections, scenario="base")
    both = paths.merge(ours, on=["option", "quantity", "year"], suffixes=("", "_ours"))
    assert len(both) == 4 * 3 * 6
    for name, own in (("median", "estimate"), ("lower", "lower_ours"), ("upper", "upper_ours")):
        assert both[own].to_numpy() == pytest.approx(both[name].to_numpy(), rel=0.025, abs=1e-3)
    for row in where(paths, quantity="ssb", year=2017).itertuples():
        keys = {"scenario": "base", "option": row.option}
        risks = [value(results.advice, f"p_below_{b}", **keys) for b in ("b_lim", "b_trigger")]
        assert risks == pytest.approx([row.p_below_118000, row.p_below_165000], abs=0.015)


def test_msy_on_a_given_curve(shared):
    folder, expected = case(shared, "cod_msy")
    points = where(
        run_study(Study.from_file(folder / "study.toml")).reference_points, scenario="base"
    )
    points = points[points["year"].isna()].set_index("quantity")
    for name in expected.keys() - {"selectivity"}:
        wanted = pytest.approx(expected[name]["value"], rel=expected[name]["rtol"])
        assert points.loc[name, "estimate"] == wanted, name
    # The curve and its errors are fixed, so the long run adds no uncertainty to that of MSY.
    spread = points["se"] / points["estimate"]
    assert spread["stochastic_msy"] == pytest.approx(spread["msy"], abs=0.005)
