"""The loop against AMPLE's paths, paths with lags and caps, and closed forms."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from closed_loops import REFERENCE, inputs, known_pool, looped, paths

from shoal.ensemble.evaluation.evaluate import _scores
from shoal.ensemble.evaluation.statistics import quadrants, statistics
from shoal.ensemble.evaluation.tables import EvaluationTables
from shoal.ensemble.evaluation.tuning import tuned
from shoal.scenarios.schema.evaluation import Robustness

pytestmark = pytest.mark.xdist_group("closed_loop")
IN_SEASON = {"years": 30, "management_lag": 0, "first_tac": 25}
LONG = {"years": 199, "first_tac": 15}


def ample_procedure(case, rate):
    output, unit = ("catch", 1) if case["output"] == "catch" else ("harvest_rate", rate)
    rule = {"kind": "constant", output: case.get("constant_level", 0) * unit}
    if case["rule"] == "threshold":
        rule = {"kind": "hockey_stick", output: case["max"] * unit, "minimum": case["min"] * unit}
        rule |= {"limit": case["lim"] * case["k"], "trigger": case["elbow"] * case["k"]}
    return {"estimator": {"kind": "shortcut", "sd": 0, "bias": 1 + case["bias"]}, "rule": rule}


def test_the_paths_of_ample(shared, tmp_path):
    folder = shared / "cases/mse/ample"
    every = pd.read_csv(folder / "paths.csv", index_col=["case", "year"])
    cases = json.loads((folder / "cases.json").read_text())["cases"]
    for name, case in cases.items():
        own = every.loc[name]
        procedure = ample_procedure(case, own["catch"][10] / own["biomass"][10])
        start = [own["biomass"][11]]
        found = paths(known_pool(tmp_path, procedure, start, case["r"], case["k"], **IN_SEASON))
        own = own.loc[11:]
        alive = (own["catch"] < own["biomass"]).cummin().to_numpy()  # then AMPLE's floor differs
        assert alive.all() or (name == "constant_catch_collapse" and found["capped"].any())
        for ours, theirs in (("stock", "biomass"), ("catch", "catch")):
            assert found[ours][0, alive] == pytest.approx(own[theirs][alive], rel=1e-9), name
    assert len(cases) == 10


def test_the_noisy_paths_and_indicators_of_ample(shared, tmp_path):
    folder = shared / "cases/mse/ample"
    cases, table = (
        json.loads((folder / "cases.json").read_text()),
        pd.read_csv(folder / "noisy_paths.csv"),
    )
    theirs = {
        name: table[name].to_numpy().reshape(50, 30) for name in ("error", "biomass", "catch")
    }
    case = cases["cases"]["threshold_catch"]
    procedure = ample_procedure(case, None) | {"estimator": {"kind": "shortcut", "sd": 1}}
    start = theirs["biomass"][0, :1]
    simulator = known_pool(tmp_path, procedure, start, case["r"], case["k"], **IN_SEASON)
    *given, replicates = inputs(simulator, count=256)
    replicates.estimation[:50] = np.log(theirs["error"])
    found = looped(simulator, *given, replicates).harvest
    assert found.stock[:50] == pytest.approx(theirs["biomass"], rel=1e-9)
    assert found.catch[:50] == pytest.approx(theirs["catch"], rel=1e-9)

    own = paths(simulator)
    own = {name: values[np.zeros(50, int)] for name, values in own.items()}
    own |= {"stock": found.stock[:50], "catch": found.catch[:50]}
    own |= {"b_lim": np.full(50, 0.2 * case["k"]), "b_msy": np.full(50, case["k"])}
    for row in pd.DataFrame(cases["noisy"]["indicators"]).itertuples():
        first = int(row.period[-6:-4]) - 11
        ours = statistics(own, slice(first, first + 10), 0, np.ones((1, 50)))
        tail = {0.05: "q05", 0.5: "median", 0.95: "q95"}[row.quantile]
        values = {"Biomass": ours[f"b_over_bmsy_{tail}"], "Catch": ours[f"catch_{tail}"]}
        assert values.get(row.indicator, 1 - ours["risk_1"])[0] == pytest.approx(row.value)


def test_paths_with_lags_and_caps(shared, tmp_path):
    every = pd.read_csv(shared / "cases/mse/checks/lagged_paths.csv")
    for name, own in every.groupby("case"):
        procedure = {
            "rule": {"kind": "hockey_stick", "f": 1, "trigger": 1, "relative": True},
            "data_lag": 0 if name == "no_lag" else int(name[4]),
            "forecast": "none",
            "interval": 3 if "every_3" in name else 1,
        }
        if "cap" in name:
            procedure["tac_change"] = [-0.1, 0.1] if "cap_10" in name else [-0.4, 0.4]
        table = IN_SEASON | {"implementation_bias": 1.2 if "overcatch" in name else 1}
        found = paths(known_pool(tmp_path, procedure, [55, 60, 70], 0.8, 268.4, 0.76, **table))
        for ours, theirs in (("stock", "biomass"), ("tac", "tac"), ("catch", "catch")):
            assert found[ours][0] == pytest.approx(own[theirs], rel=1e-9), name
    assert every["case"].nunique() == 8


@pytest.mark.parametrize(
    ("rule", "bias", "biomass"),
    [
        ({"kind": "constant", "harvest_rate": 0.3}, 1, 62.5),
        ({"kind": "constant", "f": 0.3}, 1.2, 55),
        ({"kind": "constant", "catch": 15}, 1, 75),
        ({"kind": "ices", "f": 0.5, "trigger": 60}, 1, 0.8 / (0.008 + 0.5 / 60)),
    ],
)
def test_schaefer_equilibria(tmp_path, rule, bias, biomass):
    procedure = {"rule": rule, "estimator": {"kind": "shortcut", "sd": 0, "bias": bias}}
    found = paths(known_pool(tmp_path, procedure | {"forecast": "none"}, [40], **LONG))
    assert found["stock"][:, -1] == pytest.approx(biomass)


@pytest.mark.parametrize(("lag", "root"), [(3, 0.9783754393400602), (4, 1.0227927565751158)])
def test_the_two_lags_add_up(tmp_path, lag, root):
    procedure = {"rule": {"kind": "constant", "f": 0.4}, "data_lag": lag - 1, "forecast": "none"}
    simulator = known_pool(tmp_path, procedure, [50, 50.00001], years=199, first_tac=20)
    x = paths(simulator)["stock"][0] - 50
    rows = np.stack([x[60:120], x[59:119]], 1)
    assert np.sqrt(-np.linalg.lstsq(rows, x[61:121])[0][1]) == pytest.approx(root, rel=1e-4)


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_a_forecast_without_errors_finds_the_true_stock(tmp_path, lag):
    procedure = {"rule": {"kind": "constant", "f": 0.3}, "data_lag": lag}
    found = paths(known_pool(tmp_path, procedure, [40], **LONG))
    assert found["perceived_stock"][0, 5:] == pytest.approx(found["stock"][0, 5:])
    assert found["f"][0, 5:] == pytest.approx(0.3) and abs(found["stock"][0, 5] - 62.5) > 0.1


def test_implementation_error_and_a_shortcuts_errors(tmp_path):
    estimator = {"kind": "shortcut", "sd": 0.3, "autocorrelation": 0.6}
    procedure = {"rule": {"kind": "constant", "catch": 5}, "estimator": estimator}
    table = {"years": 199, "first_tac": 5, "implementation_sd": 0.2, "replicates": 500}
    found = paths(known_pool(tmp_path, procedure, [80], **table))
    ours = statistics(found, slice(1, 200), 5, np.ones((1, 500)))
    assert ours["relative_change"] == pytest.approx(0.231791, rel=0.01)
    assert ours["aav"] == pytest.approx(0.224926, rel=0.01)
    error = np.log(found["assessed_stock"] / found["true_stock"])[:, 1:]
    assert error.std() == pytest.approx(0.3, rel=0.02)
    assert error[:, 0].std() == pytest.approx(0.3, rel=0.1)
    assert np.corrcoef(error[:, 1:].ravel(), error[:, :-1].ravel())[0, 1] == pytest.approx(
        0.6, abs=0.02
    )


def test_unreported_catch_and_a_limit_on_f(tmp_path):
    simulator = known_pool(tmp_path, {"rule": {"kind": "constant", "catch": 12}}, [40], **LONG)
    found = paths(simulator, truths=REFERENCE._replace(changes=Robustness(unreported_catch=0.25)))
    assert found["stock"][0, -1] == pytest.approx(75) and found["reported_catch"][
        0, -1
    ] == pytest.approx(12)
    procedure = {"rule": {"kind": "constant", "catch": 60}}
    found = paths(known_pool(tmp_path, procedure, [40], highest_f=0.5, **LONG))
    assert found["stock"][0, -1] == pytest.approx(37.5) and found["capped"][0, 1:].all()


def test_a_catch_that_the_stock_cannot_give_is_overfishing(tmp_path):
    rule = {"rule": {"kind": "constant", "catch": 70}}
    found = paths(known_pool(tmp_path, rule, [50], first_tac=70))
    found["f_msy"] = 1.01 * found["f"][:, -1]  # the little that is left gives a low F
    assert found["capped"].all() and quadrants(found)["p_red"][:, 1:].all()
    small_fleet = paths(known_pool(tmp_path, rule, [60], first_tac=70, highest_f=0.2))
    assert small_fleet["capped"].all() and quadrants(small_fleet)["p_green"].all()


def searched(folder, **tuning):
    rule = {"kind": "constant", "harvest_rate": 0.1}
    tuning |= {"statistic": "b_over_bmsy", "target": 1.2, "period": "late"}
    table = LONG | {"periods": {"late": [150, 199]}}
    simulator = known_pool(folder, {"rule": rule, "tuning": tuning}, [40], **table)
    procedure = simulator.engine.prepared.procedures["one"]
    tables = EvaluationTables(simulator.table, np.arange(200), 0.9)
    return tuned("one", procedure, partial(_scores, simulator, tables, REFERENCE, procedure.tuning))


def test_tuning_to_a_target(tmp_path):
    found = searched(tmp_path, range={"harvest_rate": [0.1, 0.6]}, tolerance=0.001)
    assert found.procedure.rule.harvest_rate == pytest.approx(0.32, abs=5e-4) and not found.notices
    assert found.rows[-1]["confirmation"] and found.rows[-1]["meets"]
    (notice,) = searched(tmp_path, range={"harvest_rate": [0.1, 0.2]}).notices
    assert "does not bracket" in notice and "harvest_rate = 0.2" in notice


def test_a_grid_gives_the_most_catch_that_meets_the_objective(tmp_path):
    found = searched(tmp_path, grid={"harvest_rate": [0.1, 0.3, 0.4, 0.2]})
    assert found.procedure.rule.harvest_rate == 0.3
    assert [row["meets"] for row in found.rows] == [True, True, False, True, True]
    assert "no cell" in searched(tmp_path, grid={"harvest_rate": [0.4, 0.5]}).notices[0]
