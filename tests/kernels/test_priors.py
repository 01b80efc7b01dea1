"""Priors and transforms against SciPy and quadrature."""

import math

import numpy as np
import pytest
from helpers import saury
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from shoal.ensemble import InputError
from shoal.kernels.parameters import Free
from shoal.kernels.priors import log_density, make_prior, stack_priors
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.schema.priors import PriorSetting

pytestmark = pytest.mark.sample  # beside the quick tests, since JAX's functions change

CASES = [
    ({"prior": "uniform", "low": 0.1, "high": 2.0}, stats.uniform(0.1, 1.9)),
    ({"prior": "normal", "mean": 0.5, "cv": 0.4}, stats.norm(0.5, 0.2)),
    (
        {"prior": "lognormal", "mean": 0.7, "cv": 1.0},
        stats.lognorm(math.log(2) ** 0.5, 0, 0.7 / 2**0.5),
    ),
    ({"prior": "gamma", "shape": 2.0, "rate": 3.0}, stats.gamma(2, scale=1 / 3)),
    ({"prior": "inverse_gamma", "shape": 4.0, "scale": 1.5}, stats.invgamma(4, scale=1.5)),
    ({"prior": "beta", "mean": 0.4, "sd": 0.2}, stats.beta(2, 3)),
]


@pytest.mark.parametrize(("keys", "known"), CASES)
@pytest.mark.parametrize("exponent", [1, 2])
def test_a_truncated_prior_is_its_family_and_integrates_to_one(float64, keys, known, exponent):
    setting = PriorSetting(**keys)
    prior = make_prior(setting.prior, *setting.constants, (0.2, 0.9), exponent)
    x = np.linspace(0.2, 0.9, 401) ** (1 / exponent)
    density = np.exp(log_density(stack_priors([prior] * len(x), len(x)), x))
    mass = known.cdf(0.9) - known.cdf(0.2)
    assert density == pytest.approx(known.pdf(x**exponent) * exponent * x ** (exponent - 1) / mass)
    assert density == pytest.approx(prior.density(x))
    assert integrate.simpson(density, x=x) == pytest.approx(1)
    assert known.cdf(prior.quantile(0.3) ** exponent) == pytest.approx(known.cdf(0.2) + 0.3 * mass)


@given(
    st.sampled_from([(0, math.inf), (-1, 1), (0.2, 1), (-math.inf, math.inf)]), st.floats(-12, 12)
)
def test_transforms_go_there_and_back(support, u):
    free = Free("x", 0.5, support)
    assert support[0] < free.constrain(u) < support[1]
    assert free.unconstrain(free.constrain(u)) == pytest.approx(u, abs=1e-8)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"prior": "lognormal", "mean": 1}, "takes `mean` and `cv`"),
        ({"prior": "uniform", "low": 2, "high": 1}, "above `low`"),
        ({"prior": "uniform", "low": -2, "high": -1}, "no weight"),
    ],
)
def test_faulty_priors_are_refused(prior, message):
    with pytest.raises(InputError, match=f"production.shape.*{message}"):
        prepare(saury(production={"shape": prior}))
