"""The less usual stock-recruit curves, and their equilibria."""

import jax
import numpy as np
import pytest
from helpers import quick
from scipy import optimize

from shoal.kernels.advice.ages import AgeDynamics, AgeState
from shoal.kernels.dynamics import Recruits
from shoal.kernels.population.recruitment import OtherCurve

pytestmark = pytest.mark.usefixtures("float64")

CURVES = {
    "hockey_stick": (lambda s, a, b, c: a * np.minimum(s / b, 1), (900, 300, 0.02)),
    "power": (lambda s, a, b, c: a * s**c, (40, 1, 0.4)),
    "shepherd": (lambda s, a, b, c: a * s / (1 + (s / b) ** c), (4, 300, 1.8)),
    "hassell": (lambda s, a, b, c: a * s / (1 + b * c * s) ** c, (4, 0.002, 1.5)),
    "saila_lorda": (lambda s, a, b, c: a * s**c * np.exp(-b * s), (0.3, 0.003, 1.6)),
    "sigmoidal": (lambda s, a, b, c: a * s**c / (1 + b * s**c), (0.03, 3e-5, 2.0)),
}


def largest_root(recruits, spr):
    grid = np.geomspace(1e-3, 1e6, 4000)
    if not (grows := np.flatnonzero(recruits(grid) * spr > grid)).size:
        return 0.0
    return optimize.brentq(lambda s: recruits(s) * spr - s, *grid[grows[-1] :][:2]) / spr


@pytest.mark.parametrize("kind", CURVES)
def test_a_curve_and_its_equilibrium(kind):
    formula, constants = CURVES[kind]
    ssb, spr = np.array([3.0, 290, 310, 2000]), np.array([0.05, 0.5, 2.0])

    @quick
    def evaluated(curve):
        return curve.log_recruits(ssb), *jax.jvp(curve.equilibrium, (spr,), (np.ones(3),))

    def exact(spr):
        return np.array([largest_root(lambda s: formula(s, *constants), one) for one in spr])

    logs, recruits, slope = evaluated(OtherCurve(kind, *np.array(constants, float)))
    assert logs == pytest.approx(np.log(formula(ssb, *constants)))
    assert recruits == pytest.approx(exact(spr)) and recruits[-1] > 0
    assert slope == pytest.approx((exact(spr + 1e-5) - exact(spr - 1e-5)) / 2e-5, 1e-4, 1e-3)


def test_a_power_above_one_has_no_stable_equilibrium():
    curve = OtherCurve("power", *np.array([0.5, 1, 1.2]))
    assert quick(lambda one: one.equilibrium(np.float64(2)))(curve) == 0


@pytest.mark.parametrize("centre", [0.0, -0.5])
def test_the_msy_of_a_hockey_stick_can_lie_at_its_break(centre):
    """Yield per recruit rises with F here, so the best F leaves just the SSB of the break."""
    one, zero, ages = np.ones(3), np.float64(0), np.arange(400)
    curve = OtherCurve("hockey_stick", *np.array([1000, 2000, 0.02]))
    dynamics = AgeDynamics(
        *(
            AgeState(one, one[:1], zero),
            np.float64(0.2),
            Recruits(curve, zero, zero, True, 1, zero),
        ),
        *(one, 0.2 * one, one, one, 0 * one, 0.3 * one[1:], True, False, centre),
    )
    points = quick(lambda d: d.reference_points(np.array([0.3])))(dynamics)

    def numbers(f):
        return 1000 * np.exp((centre * 0.09 - f - 0.2) * ages).sum()

    f = optimize.brentq(lambda f: numbers(f) - 2000, 0, 2)
    msy = 2000 * f / (f + 0.2) * -np.expm1(-f - 0.2)
    assert points["b0"] == pytest.approx(numbers(0))
    assert (points["f_msy"], points["msy"]) == pytest.approx((f, msy), rel=0.02)
