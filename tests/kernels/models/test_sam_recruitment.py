"""Each of SAM's less usual recruitment models, fitted to a stock that was simulated from it."""

import numpy as np
import pytest
from helpers import engine_for
from sam_stocks import BIOLOGY, MATURITY, WEIGHT, M, Stock, T, by_age, scaled, survivors

from shoal.ensemble.runs.plan import fit_bases, fit_refits

pytestmark = pytest.mark.slow

CURVES = {
    "hockey_stick": (lambda s, a, b: a * min(s / b, 1), {"a": 1000, "b": 400}),
    "power": (lambda s, a, c: a * s**c, {"a": 40, "shape": 0.5}),
    "shepherd": (lambda s, a, b, c: a * s / (1 + (s / b) ** c), {"a": 4, "b": 400, "shape": 1.8}),
    "hassell": (
        lambda s, a, b, c: a * s / (1 + b * c * s) ** c,
        {"a": 9, "b": 0.006, "shape": 1.2},
    ),
    "saila_lorda": (
        lambda s, a, b, c: a * s**c * np.exp(-b * s),
        {"a": 2, "b": 0.002, "shape": 1.2},
    ),
    "sigmoidal": (
        lambda s, a, b, c: a * s**c / (1 + b * s**c),
        {"a": 0.7, "b": 6e-4, "shape": 1.4},
    ),
}


class Rebuilding(Stock):
    """It starts nearly empty, so its SSB covers the whole curve."""

    def __init__(self, folder, kind, seed=0):
        self.curve, self.constants = CURVES[kind]
        self.TRUE = {f"recruitment_{key}": x for key, x in self.constants.items()}
        self.KEYS = {
            "data": {**BIOLOGY, "catch_at_age": "catch.csv"},
            "sam": {"recruitment": kind, "f_groups": [0] * 4, "survival_sd": 0.05},
            "indices": {"trawl": {"q_groups": [0] * 4}},
        }
        super().__init__(folder, seed)

    def simulated_states(self):
        x = np.vstack([np.log([[40], [25], [15], [15]]) * np.ones(T), self.walked([0.3], [[0.01]])])
        for t in range(1, T):
            ssb = (np.exp(x[:4, [t - 1]]) * WEIGHT * MATURITY).sum()
            alive = survivors(x[:4, t - 1], np.exp(x[4, t - 1]) + M[:, 0])
            mean = [np.log(self.curve(ssb, *self.constants.values())), *alive]
            x[:4, t] = self.generator.normal(mean, [0.2, 0.05, 0.05, 0.05])
        return x

    def observations(self, p, x):
        z, errors = np.exp(x[4]) + M, scaled(np.eye(4), 0.15)
        return {
            "catch": (x[:4] + x[4] + np.log(-np.expm1(-z) / z), errors),
            "trawl": (x[:4], errors),
        }

    def blank(self):
        pass

    def write(self):
        by_age(self.folder / "catch.csv", np.exp(self.logs["catch"]))


@pytest.mark.parametrize("kind", CURVES)
def test_a_curve_is_recovered(tmp_path, kind):
    stock = Rebuilding(tmp_path, kind)
    (one,) = fit_bases(engine_for(stock.study()))
    assert one.base.converged, one.base.message
    for name, true in stock.TRUE.items():
        estimate, se = one.base.estimates.parameters[name][:2]
        assert abs(np.log(estimate / true)) < 3.5 * se / estimate, name


def test_the_sharp_hockey_stick_converges_wherever_its_break_falls(tmp_path):
    runs = {"self_test": 40, "retrospective": 5}
    engine = engine_for(Rebuilding(tmp_path, "hockey_stick").study(runs=runs))
    (one,) = fit_bases(engine)
    fit_refits(engine, [one])
    fits = [*one.of("self_test"), *one.of("retrospective")]
    assert [fit.message for fit in fits if not fit.converged] == [] and len(fits) == 45
