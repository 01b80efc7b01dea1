"""EqSim against the R package msy, on North Sea cod."""

import dataclasses
import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from eqsim_reference import cpu, curve

from shoal.ensemble.appraisal.advice.eqsim.history import mean_fishing
from shoal.ensemble.appraisal.advice.eqsim.points import f_at_risk, msy_range, points_of
from shoal.ensemble.appraisal.advice.eqsim.recruits import bootstrap, curve_rows, resampled
from shoal.ensemble.appraisal.advice.eqsim.runs import EqSimStock, simulate
from shoal.ensemble.appraisal.advice.eqsim.sequence import sequence
from shoal.kernels.advice.eqsim_curves import EQSIM_CURVES, Curves
from shoal.kernels.advice.eqsim_run import PastBiology, PastFishing, RunLayout
from shoal.kernels.population.recruitment import CURVES
from shoal.scenarios.schema.eqsim import EqSim

pytestmark = pytest.mark.slow
F = np.linspace(0, 0.9, 31)


@cache
def case(shared, name):
    folder = shared / "cases/advice" / f"cod_eqsim_{name}"
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    return json.loads((folder / "expected.json").read_text()), tables


def at_age(tables, name):
    return tables["at_age"].pivot(index="year", columns="age", values=name).to_numpy()[None]


def cod(tables, curves, b_trigger=None, mean=False, **keys):
    names = ("natural_mortality", "weight", "maturity", "catch_weight", "landed_weight")
    values = [at_age(tables, name) for name in names]
    m, weight, maturity, *weights = [x.mean(1, keepdims=True) for x in values] if mean else values
    f = at_age(tables, "f")
    fishing = PastFishing(f / f[..., 1:4].mean(2, keepdims=True), at_age(tables, "landed_share"))
    fishing = mean_fishing(fishing, at_age(tables, "catch_numbers")) if mean else fishing
    table = EqSim(**{"f_cv": 0.0, "highest_f": 0.9, "f_steps": 30} | keys)
    first = np.array([tables["stock_recruit"]["recruits"].mean()])
    stock = (first, PastBiology(m, weight * maturity, None, *weights), fishing)
    return EqSimStock(
        table, RunLayout(1, True, False), curves, curves, *stock, 118000, b_trigger, 1
    )


def replicates(tables):
    rows = tables["replicates"]
    kind = np.array([CURVES.index(name) for name in rows["curve"]])
    return Curves(kind, *(rows[name].to_numpy() for name in ("a", "b", "sd", "rho")))


def assert_points(run, expected):
    landings, catch = (msy_range(run.f, run.columns[name]) for name in ("landings", "catch"))
    found = dict(zip(("f_msy_lower", "f_msy", "f_msy_upper"), landings, strict=True))
    found |= {"f_msy_lower_of_catch": catch.lower, "f_msy_upper_of_catch": catch.upper}
    found |= {"f05": f_at_risk(run, 0.05), "f50": f_at_risk(run, 0.5)}
    found["msy_landings"] = points_of({"advice_error": run}, "", [])["msy_eqsim"]
    for name, wanted in expected.items():
        if name != "settings":
            near = pytest.approx(wanted["value"], wanted.get("rtol"), wanted.get("atol"))
            assert found[name] == near, name
    assert all(np.isinf(found[name]) for name in ("f05", "f50") if name not in expected)


def assert_curves(run, rows, up_to, **tolerances):
    ours = {"ssb_p50": "ssb", "catch_p50": "catch", "landings_p50": "landings"}
    ours |= {"recruits_p50": "recruitment", "ssb_p95": "ssb_q95", "ssb_p05": "ssb_q05"}
    for name, rtol in tolerances.items():
        within = up_to + 1e-9 >= F
        assert run.columns[ours[name]][within] == pytest.approx(rows[name][within], rel=rtol), name


MEDIANS = ("ssb_p50", "catch_p50", "landings_p50", "recruits_p50")


def test_equilibria(shared):
    expected, tables = case(shared, "given")
    for b_trigger, rows in tables["equilibria"].groupby("b_trigger"):
        stock = cod(tables, curve("segmented", 3.66, 160000), b_trigger, mean=True)
        run = simulate([(stock, 1)], "advice_rule", F, cpu()).columns
        at = np.rint(rows["f"] / 0.03).astype(int)
        for name in ("ssb", "catch", "landings", "recruits"):
            found = run[name.replace("recruits", "recruitment")][at]
            assert found == pytest.approx(rows[name], rel=expected["equilibria"]["rtol"]), name


@pytest.mark.parametrize(
    "name", ["no_error", "advice_error", "advice_rule", "advice_rule_ssb_error"]
)
def test_a_given_curve(shared, name):
    expected, tables = case(shared, "given")
    wanted, limits = expected["runs"][name], expected["curves"]
    stock = cod(tables, curve(**expected["settings"]["curve"]), **wanted["settings"])
    run = simulate([(stock, 1000)], "advice_rule", F, cpu())
    assert_points(run, wanted)
    rows, ruled = tables["curves"].query("run == @name"), "b_trigger" in wanted["settings"]
    up_to = 1 if ruled else limits["for_f_up_to"]
    medians = dict.fromkeys(MEDIANS, limits["medians_and_means_rtol"])
    assert_curves(run, rows, up_to, **medians, ssb_p95=limits["ssb_p95_rtol"])
    low = limits["ssb_p05"]
    assert_curves(run, rows, 1 if ruled else low["for_f_up_to"], ssb_p05=low["rtol"])
    within = up_to + 1e-9 >= F
    assert run.columns["p_below_b_lim"][within] == pytest.approx(
        rows["p_below_blim"][within], abs=limits["p_below_blim_atol"]
    )
    for column in ("catch", "landings"):
        assert run.columns[f"{column}_mean"][within] == pytest.approx(
            rows[f"{column}_mean"][within], rel=limits["medians_and_means_rtol"]
        )


@pytest.mark.parametrize("name", ["advice_error", "advice_rule"])
def test_the_packages_own_replicates(shared, name):
    expected, tables = case(shared, "fitted")
    wanted, limits = expected["runs"][name], expected["curves"]
    stock = cod(tables, replicates(tables), **wanted["settings"])
    run = simulate([(stock, 1000)], "advice_rule", F, cpu())
    assert_points(run, wanted)
    rows = tables["curves"].query("run == @name")
    assert_curves(
        run, rows, limits["for_f_up_to"], **dict.fromkeys(MEDIANS, limits["medians_rtol"])
    )


def test_points_off_the_grid_are_not_numbers(shared):
    _, tables = case(shared, "fitted")
    stock, notices = cod(tables, replicates(tables), 165000, f_cv=0.212), []
    found = points_of(sequence([stock], [1], cpu()), "cod", notices)
    assert "f_msy_eqsim" in found and not {"f_p05", "f_lim"} & found.keys()
    assert sum("off the grid" in notice for notice in notices) == 2
    wide = dataclasses.replace(stock, table=EqSim())
    own = points_of(sequence([wide], [1], cpu()), "cod", [])
    assert min(own["f_p05"], own["f_lim"]) > 0.9
    for name in ("f_msy_lower", "f_msy_upper"):
        assert own[name] == pytest.approx(found[name], abs=0.005)


def test_the_bootstrap(shared):
    expected, tables = case(shared, "fitted")
    ssb, recruits = tables["stock_recruit"][["ssb", "recruits"]].to_numpy().T[:, None]
    every = np.ones(ssb.size, bool)
    pairs = resampled(ssb, recruits, every, every, 1000, np.random.default_rng(1))
    fitted = bootstrap(EqSim(), pairs, cpu())
    rows = {row["curve"]: row for row in curve_rows(EqSim(), fitted, expected["fit"]["n"])}
    for name in EQSIM_CURVES:
        wanted = expected["fit"].get(name, expected["fit"]["ricker_and_beverton_holt"])
        found = {key: rows[name][key] for key in wanted}
        assert found == pytest.approx(wanted, rel=expected["fit"]["rtol"])
    exact, corner = expected["weights"]["exact"], expected["weights"]["median_break_point"]
    weights = [rows[name]["weight"] for name in ("segmented", "tie")]
    assert weights == pytest.approx([exact["segmented"], exact["linear"]], abs=exact["atol"])
    assert sum(weights) == pytest.approx(1)
    found = np.median(fitted.best.b[~fitted.tied])
    assert found == pytest.approx(corner["value"], rel=corner["rtol"])


def test_each_replicates_rho_is_the_packages(shared):
    _, tables = case(shared, "fitted")
    ssb, recruits = tables["stock_recruit"][["ssb", "recruits"]].to_numpy().T[:, None]
    every = np.ones(ssb.size, bool)
    pairs = resampled(ssb, recruits, every, every, 1, np.random.default_rng(1))
    for row in tables["replicates"].head(20).itertuples():
        table = EqSim(given_curve={"kind": row.curve, "a": row.a, "b": row.b, "sd": row.sd})
        assert bootstrap(table, pairs, cpu()).best.rho[0] == pytest.approx(row.rho, abs=1e-5)
