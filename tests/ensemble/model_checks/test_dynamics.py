"""The checker passes the manual's dynamics, and names each error that is planted in them."""

import numpy as np
import pytest
from helpers import member_of, starting_point
from plugins import ADVICE, delay_study, written

from shoal.ensemble.model_checks.dynamics import dynamics
from shoal.ensemble.model_checks.point import Point
from shoal.scenarios import register_model

EVERY = {"stock", "f", "catch", "survivors", "f_for", "equilibrium", "unfished"}
HIGHEST = "    def highest_f("
F_FOR = f"""    def f_for(self, state, catch):
        return -jnp.log1p(-catch / state[0])

{HIGHEST}"""
PLANTED = {
    "year": ({"stock", "catch", "survivors"}, "[biomass[t], left", "[biomass[t - 1], left"),
    "window": ({"f", "catch", "survivors"}, "window.selectivity *", "window.recruitment *"),
    "memory": ({"survivors"}, "left[t - 1]]", "left[t]]"),
    "growth": ({"survivors", "equilibrium"}, "grown = s * (1 - f)", "grown = s * (1 - 0.9 * f)"),
    "catch": ({"catch", "equilibrium"}, "return f * state[0]", "return 0.9 * f * state[0]"),
    "f_for": ({"f_for"}, HIGHEST, F_FOR),
    "msy": ({"equilibrium"}, '"msy": h * b', '"msy": h * biomass[0]'),
    "b_msy": ({"equilibrium"}, '"b_msy": b', '"b_msy": biomass[0] / 2'),
    "b0": ({"unfished"}, '"b0": biomass[0]', '"b0": biomass[5]'),
}


def outcomes(folder, *changes):
    written(folder / "delay_difference.py")
    register_model(written(folder / "delay_advice.py", ADVICE, *changes))
    study = delay_study("delay_advice")
    problem, theta, states = starting_point(study)
    states = states + 0.3 * np.sin(np.arange(states.shape[1]))[None]
    return list(dynamics(member_of(study), Point(problem, theta, states)))


def test_the_manuals_dynamics_pass(plugins, float64):
    found = outcomes(plugins)
    assert {one.check for one in found} == EVERY and all(one.passed for one in found)


@pytest.mark.parametrize(
    "name",
    [name if name == "memory" else pytest.param(name, marks=pytest.mark.slow) for name in PLANTED],
)
def test_a_planted_error_is_named(plugins, float64, name):
    expected, *change = PLANTED[name]
    assert {one.check for one in outcomes(plugins, change) if not one.passed} == expected
