"""Where fishing comes before spawning, every rule reads the SSB that its own catch leaves."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import column, run_study, vpa
from scipy.optimize import brentq

from shoal.ensemble.evaluation.procedures import kernel_rule
from shoal.kernels.advice.step import FutureYear, Order, Ramp, Rule, TargetPoints, step
from shoal.kernels.dynamics import AbstractDynamics
from shoal.kernels.evaluation.rules import CustomRule, Perceived, solved_advice
from shoal.scenarios.schema.harvest_rules import HarvestRule

ICES = {"kind": "ices", "f": 0.6, "trigger": 120}


def ssb(f):
    return 100 * jnp.exp(-0.7 * f)


def catch(f):
    return 150 * -jnp.expm1(-f)


def advised(rule):
    seen = Perceived(1, 10.0, np.nan, 0.2, catch, 0.5, 200.0, 30.0, {})
    advice, seen = solved_advice(rule, seen, ssb, 5.0)
    return float(advice), float(seen.stock)


@pytest.mark.parametrize(
    ("rule", "wanted"),
    [
        (ICES, lambda stock: catch(0.6 * stock / 120)),
        (ICES | {"trigger": 50}, lambda stock: catch(0.6)),
        (ICES | {"trigger": 90}, lambda stock: catch(0.6 * min(1, stock / 90))),
        ({"kind": "hockey_stick", "catch": 60, "trigger": 100, "limit": 40}, lambda s: s - 40),
        ({"kind": "constant", "harvest_rate": 0.3}, lambda stock: 0.3 * stock),
        ({"kind": "constant", "catch": 20}, lambda stock: 20),
    ],
)
def test_a_rule_gives_the_catch_for_the_stock_that_it_leaves(float64, rule, wanted):
    f = brentq(lambda f: wanted(ssb(f)) - catch(f), 0, 5)
    assert advised(kernel_rule(HarvestRule(**rule))) == pytest.approx(np.array([catch(f), ssb(f)]))


def test_a_step_a_closure_and_a_users_rule(float64):
    stepped = kernel_rule(HarvestRule(**ICES, limit=85, below_limit="quarter"))
    assert advised(stepped) == pytest.approx((float(catch(-np.log(0.85) / 0.7)), 85), rel=1e-3)
    closed = HarvestRule(kind="hockey_stick", f=0.5, trigger=200, limit=101)
    assert advised(kernel_rule(closed)) == (0, 100)
    advice, stock = advised(CustomRule(lambda seen: seen.stock / 4, {}))
    assert advice == pytest.approx(stock / 4) and stock < 90


class LateSpawner(AbstractDynamics):
    state, f, n_noise = 0.0, 0.0, 1

    def stock(self, state, f):
        return ssb(f)

    def catch(self, state, f):
        return catch(f)

    def highest_f(self, state):
        return jnp.array(5.0)

    def following(self, state, f, noise, scale):
        return state

    def reference_points(self, spr):
        return {}


@pytest.mark.parametrize("b_msy", [50, 90, 200, 500])
def test_the_control_rule_of_a_projection(float64, b_msy):
    rule, target = Rule.CONTROL_RULE, TargetPoints(0.5, b_msy, 1.0)
    order = Order(jnp.int32(rule), jnp.array(0.8), (rule,), target, Ramp(1.0, 0.25))
    path, _ = step(FutureYear(LateSpawner()), 0.0, order, jnp.zeros(1), 0.0)
    assert path.stock == pytest.approx(ssb(path.f))
    assert path.f == pytest.approx(0.4 * np.clip((path.stock / b_msy - 0.25) / 0.75, 0, 1))


@pytest.mark.slow
def test_perfect_knowledge_gives_the_catch_of_the_advice_table():
    """The last year's selectivity and weights are not the means that the future has."""
    trigger = 5e6
    perfect = {"estimator": "perfect", "rule": {"kind": "ices", "f": 0.4, "trigger": trigger}}
    results = run_study(
        vpa(
            data={"f_before_spawning": 0.6, "m_before_spawning": 0.6},
            reference_points={"b_lim": 1000, "b_trigger": trigger},
            projection={"process_error": False, "interim_catch": 200000},
            advice={"f_msy": 0.4},
            evaluation={"years": 5, "replicates": 2, "first_tac": 200000},
            procedures={"ices": perfect, "late": perfect | {"forecast": "none"}},
        )
    )

    def path(name, procedure="ices"):
        return column(results.evaluation_paths, name, procedure=procedure, replicate=1)

    first = results.advice.query("scenario == 'base'").iloc[0]
    assert first["note"] == "Fmsy x SSB / Btrigger"
    assert path("catch")[1] == pytest.approx(first["catch"], rel=1e-4)
    assert path("perceived_stock")[1:] == pytest.approx(path("stock")[1:])
    assert path("f")[1:] == pytest.approx(0.4 * path("stock")[1:] / trigger)
    assert path("perceived_stock", "late")[2:] == pytest.approx(path("stock", "late")[:-2])
