"""The Laplace approximation against closed forms, dense algebra and finite differences."""

import jax
import numpy as np
import pytest
from helpers import column, quick, run_study, sam, saury, starting_point, two_age, value
from scipy import optimize, stats

from shoal.kernels.laplace.likelihood import Likelihood

SMALL = {"first_year": 2015, "ages": [0, 3], "fbar_ages": [1, 2], "f_before_spawning": 0.2}
SMALL_SAM = {"f_groups": [0, 1, 2, 2], "catch_sd_groups": [0, 1, 1, 1], "survival_sd": "estimate"}
CASES = {
    "sam": lambda: sam(
        data=SMALL,
        sam=SMALL_SAM
        | {"recruitment": "ricker", "recruit_age": 1, "recruitment_rho": "estimate"}
        | {"f_correlation": "equal", "f_break_years": [2019], "catch_multiplier_years": [2017]},
        indices={"acoustic_survey": {"ages": [1, 3], "timing": 0.5, "power": "estimate"}},
    ),
    "production": lambda: saury(
        data={"first_year": 2001}, indices={"Japan": {"q_walk_years": [2003, 2008], "timing": 0.5}}
    ),
    "two_age": lambda: two_age(
        data={"first_year": 2012},
        two_age={"catch_sd": 0.1, "survival_sd": 0.1, "spawning_mean": "estimate"},
    ),
}


@quick
def evaluate(problem, theta, states):
    likelihood = Likelihood(jax.tree.map(lambda leaf: leaf[None], problem))
    found = likelihood.evaluate(theta[None], likelihood.layout.to_blocks(states[None]), np.zeros(1))
    return found.objective[0], found.gradient[0]


@pytest.mark.parametrize(
    "case", [pytest.param(name, marks=[pytest.mark.slow] * (name == "two_age")) for name in CASES]
)
def test_objective_and_gradient_against_dense_algebra(float64, case):
    problem, theta, states = starting_point(CASES[case]())

    def joint(x, theta):
        return problem.joint(theta, x.reshape(states.shape))

    derivatives = quick(lambda *at: (*jax.value_and_grad(joint)(*at), jax.hessian(joint)(*at)))

    def laplace(theta, x):
        for _ in range(5):
            f, slope, hessian = derivatives(x, theta)
            x = x - np.linalg.solve(hessian, slope)
        volume = np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2
        return float(f + volume + problem.unfolded(theta)[1]), x

    options = {"jac": True, "hess": lambda x: derivatives(x, theta)[2], "method": "trust-exact"}
    near = optimize.minimize(lambda x: derivatives(x, theta)[:2], states.ravel(), **options).x
    expected, mode = laplace(theta, near)
    objective, gradient = evaluate(problem, theta, mode.reshape(states.shape))
    assert objective == pytest.approx(expected, abs=1e-7)
    for i in np.flatnonzero(problem.estimated):
        above, below = (laplace(theta.at[i].add(step), mode)[0] for step in (1e-4, -1e-4))
        assert gradient[i] == pytest.approx((above - below) / 2e-4, rel=1e-5, abs=1e-5)


def test_a_linear_model_is_fitted_exactly(linear):
    results, y, seen = run_study(linear(ensemble={"draws": 20_000})), linear.logs, linear.seen

    def objective(theta):
        covariance = linear.moments(*np.exp(theta[1:]))[2][np.ix_(seen, seen)]
        return -stats.multivariate_normal.logpdf(y[seen] - theta[0], cov=covariance)

    def smoothed(theta):
        states, cross, covariance = linear.moments(*np.exp(theta[1:]))
        gain = np.linalg.solve(covariance[np.ix_(seen, seen)], cross[seen]).T
        return (gain @ (y[seen] - theta[0]))[::2], np.diag(states - gain @ cross[seen])[::2]

    best = optimize.minimize(objective, [0, -1, -1], tol=1e-7)
    hessian = optimize.approx_fprime(
        best.x, lambda t: optimize.approx_fprime(t, objective, 1e-5), 1e-4
    )
    covariance = np.linalg.inv(hessian)
    assert value(results.fits, "objective") == pytest.approx(best.fun, abs=1e-6)
    assert value(results.fits, "aic") == pytest.approx(2 * best.fun + 6, abs=1e-5)
    estimates = column(results.parameters, scenario="base")
    assert estimates == pytest.approx(np.exp(best.x), rel=1e-3)
    errors = column(results.parameters, "se", scenario="base") / estimates
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.01)

    # A state's error has its conditional variance, and what the parameters pass on to its mode.
    (mean, variance), slopes = (
        smoothed(best.x),
        optimize.approx_fprime(best.x, lambda t: smoothed(t)[0]),
    )
    sd = np.sqrt(variance + np.diag(slopes @ covariance @ slopes.T))
    own = {"scenario": "base", "quantity": "biomass"}
    assert column(results.series, **own) == pytest.approx(np.exp(mean), rel=1e-3)
    assert column(results.series, "se", **own) == pytest.approx(np.exp(mean) * sd, rel=0.01)
    assert column(results.series, "upper", **own) == pytest.approx(
        np.exp(mean + 1.96 * sd), rel=0.01
    )
    corrected = column(results.series, scenario="base", quantity="biomass_bias_corrected")
    assert corrected == pytest.approx(np.exp(mean) * (1 + variance / 2), rel=1e-3)

    drawn = np.log(results.draws["biomass"].sel(scenario="base").to_numpy().reshape(-1, 20))
    assert drawn.mean(0) == pytest.approx(mean, abs=0.01)
    assert drawn.std(0) == pytest.approx(sd, rel=0.03)
    log_q = np.log(results.draws["q"].sel(scenario="base").to_numpy().ravel())
    assert np.cov(log_q, drawn[:, -1])[0, 1] == pytest.approx(slopes[-1] @ covariance[0], rel=0.05)


def test_one_step_ahead_residuals_are_the_kalman_filters(linear):
    results = run_study(linear(linear={"process_sd": 0.4, "index_sd": 0.25}))
    level = np.log(value(results.parameters, parameter="q"))
    step = np.array([[0.6, 0, 0.2], [0.3, 0.5, 0], [1, 0, 0]])
    mean, covariance, expected = np.zeros(3), np.zeros((3, 3)), []
    for logs in linear.logs.reshape(-1, 2):
        mean, covariance = step @ mean, step @ covariance @ step.T + np.diag([0.16, 0.16, 0])
        for y, sees in zip(logs, np.array([[1.0, 0, 0], [1, 1, 0]]), strict=True):
            if np.isfinite(y):
                error, variance = y - level - sees @ mean, sees @ covariance @ sees + 0.25**2
                gain = covariance @ sees / variance
                mean, covariance = mean + gain * error, covariance - np.outer(gain, gain) * variance
                expected.append((error / np.sqrt(variance), np.sqrt(variance)))
    found = results.observations.sort_values(["year", "index"])[["one_step", "one_step_sd"]]
    assert found.to_numpy() == pytest.approx(np.array(expected), abs=1e-8)
