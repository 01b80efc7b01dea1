"""NUTS, its diagnostics and Bayes weights, against closed forms and ArviZ."""

import warnings

import jax
import numpy as np
import pytest
from helpers import column, run_study, two_age, value
from scipy import signal, stats

from shoal.ensemble.engine.sampling import schedule
from shoal.ensemble.engine.sampling.chains import diagnose, stationary
from shoal.ensemble.engine.sampling.mixtures import fitted_mixture
from shoal.kernels.sampling.jumps import jump
from shoal.kernels.sampling.keys import sampler_key

pytestmark = pytest.mark.xdist_group("sampling")


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings(action="ignore"):
        import arviz
    return arviz


def autoregressive(rho, seed=0, shape=(4, 2000, 1)):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=shape), axis=1)


@pytest.mark.parametrize(("rho", "offset"), [(0.0, 0.0), (0.9, 0.0), (0.5, 0.2)])
def test_diagnostics_are_those_of_arviz(arviz, rho, offset):
    draws = np.exp(autoregressive(rho) + offset * np.arange(4)[:, None, None])
    (r_hat,), (bulk,), (tail,) = diagnose(draws)
    assert r_hat == pytest.approx(float(arviz.rhat(draws[..., 0])), abs=1e-4)
    assert bulk == pytest.approx(float(arviz.ess(draws[..., 0], method="bulk")), rel=0.05)
    assert tail == pytest.approx(
        float(arviz.ess(draws[..., 0], method="tail", prob=(0.05, 0.95))), rel=0.05
    )


def test_stationarity_finds_a_trend_but_allows_a_burn_in():
    draws, time = autoregressive(0.5, shape=(4, 2000, 25)), np.linspace(0, 1, 2000)[:, None]
    assert stationary(draws).mean() > 0.95
    assert stationary(draws + 9 * (time < 0.08)).mean() > 0.9
    assert stationary(draws + 1.5 * time).mean() < 0.2


def test_jumps_alone_sample_two_modes_from_a_poor_mixture(float64):
    def potential(x):
        narrow = jax.scipy.stats.norm.logpdf(x, 2.5, 0.2).sum() + np.log(0.3)
        return -jax.numpy.logaddexp(narrow, jax.scipy.stats.norm.logpdf(x).sum() + np.log(0.7))

    mixture = fitted_mixture(np.random.default_rng(0).normal(1, 1.5, (100, 8, 2)))

    def step(carry, key):
        carry = jump(potential, mixture, *carry, key)
        return carry, carry[0]

    x, keys = np.zeros((50, 2)), jax.random.split(sampler_key(np.array([1, 2], np.uint32)), 2000)
    draws = np.asarray(jax.lax.scan(step, (x, jax.vmap(potential)(x)), keys)[1])[200:, :, 0].ravel()

    def cdf(x):
        return 0.7 * stats.norm.cdf(x) + 0.3 * stats.norm.cdf(x, 2.5, 0.2)

    assert stats.kstest(draws, cdf).statistic < 0.015


def test_the_samplers_keys_give_independent_uniforms(float64):
    keys = jax.random.split(sampler_key(np.zeros(2, np.uint32)), 20_000)
    first, second = jax.vmap(jax.random.split, out_axes=1)(keys)
    u = np.hstack(
        [jax.vmap(lambda key: jax.random.uniform(key, (2,)))(k) for k in (keys, first, second)]
    )
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.01 and len(np.unique(u)) == u.size
    assert np.abs(np.corrcoef(np.hstack([u[1:], u[:-1]]).T) - np.eye(12)).max() < 0.03


def conjugate(linear, **patch):
    """log q has a normal prior and the sds are fixed, so the posterior is normal."""
    grid = {"sd": {str(sd): {"linear": {"index_sd": sd}} for sd in (0.15, 0.25, 0.4)}}
    table = {"q": {"prior": "lognormal", "median": 1.5, "log_sd": 0.5}, "process_sd": 0.4}
    return linear(method="nuts", linear=table, grid=grid, **patch)


def log_marginal(linear, sd, n_years=20):
    seen = linear.seen & (np.arange(40) < 2 * n_years)
    covariance = linear.moments(0.4, sd)[2][np.ix_(seen, seen)] + 0.25
    return stats.multivariate_normal.logpdf(linear.logs[seen] - np.log(1.5), cov=covariance)


def test_posterior_marginal_likelihood_and_weights_in_closed_form(linear, arviz, tmp_path):
    odds = {"0.15": 1, "0.25": 1, "0.4": 3}
    keys = {"runs": {"retrospective": 2}, "ensemble": {"weights": "bayes", "prior_weights": odds}}
    results = run_study(conjugate(linear, **keys), tmp_path / "out")
    known = np.array(
        [[log_marginal(linear, float(sd), 20 - cut) for cut in range(3)] for sd in odds]
    )
    error = results.fits["objective"].to_numpy() + known.ravel()
    assert np.abs(error / results.fits["objective_se"]).max() < 4 and np.abs(error).max() < 0.05
    weights = np.exp(known[:, 0] - known[:, 0].max()) * [1, 1, 3]
    assert list(results.weights["weight"]) == pytest.approx(weights / weights.sum(), abs=0.01)
    assert 0 < results.weights["weight_se"].max() < 0.01

    seen, (_, _, covariance) = linear.seen, linear.moments(0.4, 0.25)
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)] + 0.25, np.full(seen.sum(), 0.25))
    log_q = np.log(results.draws["q"].sel(scenario="0.25").to_numpy())
    assert log_q.mean() == pytest.approx(
        np.log(1.5) + gain @ (linear.logs[seen] - np.log(1.5)), abs=0.02
    )
    assert log_q.std() == pytest.approx(np.sqrt(0.25 - 0.25 * gain.sum()), rel=0.05)

    # DIC's effective number of parameters is the trace of the smoother.
    full = covariance[np.ix_(seen, seen)] + 0.25
    smoother = np.eye(seen.sum()) - 0.25**2 * np.linalg.inv(full)
    residual = (np.eye(seen.sum()) - smoother) @ (linear.logs[seen] - np.log(1.5))
    dic = -2 * stats.norm.logpdf(residual, scale=0.25).sum() + 2 * np.trace(smoother)
    assert value(results.fits, "dic", scenario="0.25", run="base") == pytest.approx(dic, abs=1.5)
    narrow, wide = (
        column(results.residuals, "predictive_p", scenario=name).mean() for name in ("0.15", "0.4")
    )
    assert narrow < 0.5 < wide

    with warnings.catch_warnings(action="ignore"):
        opened = arviz.from_netcdf(tmp_path / "out/draws.nc")
        assert float(arviz.rhat(opened, var_names=["q"])["q"].sel(scenario="0.25")) < 1.01


@pytest.mark.parametrize(
    ("limit", "level", "status"),
    [
        ("MAX_R_HAT", 0.9, "r_hat"),
        ("MIN_EFFECTIVE", 10**7, "effective_size"),
        ("MAX_DIVERGENT", -1, "divergences"),
    ],
)
def test_a_member_that_misses_a_limit_tries_again_and_then_says_so(
    linear, monkeypatch, limit, level, status
):
    monkeypatch.setattr(schedule, "MAX_R_HAT", 2)  # so that the case's own limit is what it misses
    monkeypatch.setattr(schedule, limit, level)
    results = run_study(
        linear(method="nuts", nuts={"max_draws": 300, "warmup": 300}, ensemble={"draws": 800})
    )
    (fit,) = results.fits.itertuples()
    assert fit.status == status and results.series.empty and not results.converged
    assert fit.attempts == 3 if status == "divergences" else fit.draws == 8 * 1200


@pytest.mark.slow
def test_the_two_age_model_samples_near_its_laplace_fit():
    grid = {"method": {"laplace": {}, "nuts": {"method": "nuts", "nuts": {"effective_size": 400}}}}
    results = run_study(
        two_age(grid=grid, indices={"survey_1": {"q": 0.9}})
    )  # which sets the scale
    assert results.converged
    rows = {"scenario": "laplace", "quantity": "biomass"}
    sampled = column(results.series, scenario="nuts", quantity="biomass")
    assert np.all(
        (column(results.series, "lower", **rows) < sampled)
        & (sampled < column(results.series, "upper", **rows))
    )
