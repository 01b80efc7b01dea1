"""Rules, constraints, random numbers and statistics, on small arrays."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

from shoal.ensemble.evaluation.operating_models import assigned, deviates
from shoal.ensemble.evaluation.procedures import kernel_rule
from shoal.ensemble.evaluation.statistics import resampled, statistics, summary
from shoal.kernels.evaluation.rules import Perceived, TacLimits
from shoal.scenarios.schema.harvest_rules import HarvestRule

INDEX = np.append(np.full(15, np.nan), [1.0, 2.0, 3.0, 5.0, 7.0])
SLOPE = np.polyfit(range(5), np.log(INDEX[-5:]), 1)[0]
ICES = {"kind": "ices", "f": 0.4, "trigger": 100}


def seen(stock=50.0, last=10.0, index=INDEX):
    return Perceived(
        1, last, stock, 0.2, lambda f: 1000 * f, 0.5, 200.0, 30.0, {"i": jnp.array(index)}
    )


@pytest.mark.parametrize(
    ("rule", "stock", "advice"),
    [
        (ICES, 50, 200),
        (ICES, 150, 400),
        (ICES | {"limit": 60, "below_limit": "quarter"}, 50, 100),
        (ICES | {"limit": 60, "below_limit": "greater"}, 50, 200),
        (ICES | {"limit": 60, "below_limit": "greater"}, 10, 100),
        ({"kind": "hockey_stick", "catch": 2, "trigger": 1, "relative": True}, 50, 15),
        ({"kind": "constant", "harvest_rate": 2, "relative": True}, 50, 15),
        ({"kind": "constant", "catch": 7}, np.nan, 7),
        ({"kind": "index_slope", "index": "i", "gain": 2, "gain_down": 9}, 0, 10 + 20 * SLOPE),
        (
            {"kind": "index_target", "index": "i", "target": 24, "years": 2, "responsiveness": 0.5},
            0,
            5,
        ),
        ({"kind": "index_rate", "index": "i", "ratio": 3}, 0, 21),
        ({"kind": "two_over_three", "index": "i"}, 0, 30),
    ],
)
def test_rules(float64, rule, stock, advice):
    assert kernel_rule(HarvestRule(**rule)).advice(seen(stock)) == pytest.approx(advice)


def test_a_falling_index_with_a_gap_and_one_without_values(float64):
    rule = kernel_rule(HarvestRule(kind="index_slope", index="i", gain=9, gain_down=2, years=4))
    index = np.append(np.ones(16), np.exp([0, -0.1, np.nan, -0.3]))
    assert rule.advice(seen(index=index)) == pytest.approx(8)
    assert np.isnan(rule.advice(seen(index=index * np.nan)))


@pytest.mark.parametrize(
    ("advice", "last", "stock", "tac"),
    [
        (20, 10, 50, 12.5),
        (1, 10, 50, 8),
        (3, 10, 30, 3),
        (1, 10, 30, 2),
        (10.4, 10, 50, 10),
        (20, 0, 50, 6),
        (50, 19, 50, 21),
    ],
)
def test_constraints_act_in_order(float64, advice, last, stock, tac):
    constraints = TacLimits(-0.2, 0.25, 40.0, False, 6.0, 0.05, 2.0, 21.0)
    assert constraints.applied(1.0 * advice, seen(stock, 1.0 * last)) == pytest.approx(tac)


def test_a_deviate_depends_on_nothing_but_its_keys():
    every = deviates(1, "a", np.arange(200), 30)
    assert (deviates(1, "a", np.array([131, 7]), 5) == every[[131, 7], :5]).all()
    for other in (deviates(2, "a", np.arange(200), 30), deviates(1, "b", np.arange(200), 30)):
        assert abs(np.corrcoef(every.ravel(), other.ravel())[0, 1]) < 0.05
    few, many = (assigned({"a": 0.2, "b": 0.0, "c": 0.8}, count) for count in (100, 1000))
    assert (many["a"][: len(few["a"])] == few["a"]).all() and "b" not in many
    assert abs(len(few["a"]) - 20) <= 2 and abs(len(many["a"]) - 200) <= 2


def table_of(stock, b_lim, **given):
    ones = np.ones(np.shape(stock))
    names = ("f", "catch", "status", "assessed_stock", "true_stock", "capped", "constrained")
    paths = dict.fromkeys(names, ones) | dict.fromkeys(("b_msy", "f_msy", "msy"), ones[:, 0])
    paths |= {"stock": np.array(stock), "b_lim": b_lim * ones[:, 0], "alike": ones[:, 0] > 0}
    return paths | {"exhausted": 0 * ones} | given


def test_the_statistics_of_a_small_table(shared):
    case = json.loads((shared / "cases/mse/checks/expected.json").read_text())["small_table"]
    given = {"f": np.array(case["f"]), "catch": np.array(case["catch"], float)[:, 1:]}
    given |= {"b_msy": np.full(4, case["b_target"]), "f_msy": np.full(4, case["f_target"])}
    for answer in case["answers"]:
        counts = 4 * np.array([answer.pop("weights")])
        ours = statistics(table_of(case["ssb"], case["b_lim"], **given), slice(0, 4), 10, counts)
        for name, value in answer.items():
            assert ours[name.removeprefix("mean_").replace("risk", "risk_")] == pytest.approx(value)


def test_risks_and_their_errors_in_independent_years():
    draw, ones = np.random.default_rng(0).uniform, np.ones((1, 1000))
    runs = [
        statistics(table_of(draw(size=(1000, 10)), 0.05), slice(0, 10), 1, ones) for _ in range(60)
    ]
    for name, expected in (("risk_1", 0.05), ("risk_2", 0.401263), ("risk_3", 0.060847)):
        assert np.mean([one[name] for one in runs]) == pytest.approx(expected, rel=0.03)
    together = np.tile(draw(size=(1000, 1)), 10)  # so that ten years say no more than one
    found = summary(
        statistics(table_of(together, 0.05), slice(0, 10), 1, resampled(1000))["risk_1"]
    )
    assert found["se"] == pytest.approx(np.sqrt(found["estimate"] * 0.95 / 1000), rel=0.15)
