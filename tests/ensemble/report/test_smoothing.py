"""The curves through residuals and draws."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from shoal.ensemble.report.figures.smoothing import densest_region, density, loess, t_quantile

YEARS = np.delete(np.arange(1990.0, 2025), [3, 4, 20])


def test_loess_is_a_weighted_quadratic_at_each_year():
    y = np.random.default_rng(1).normal(size=len(YEARS))
    expected = []
    for year in YEARS:
        distance = np.abs(YEARS - year)
        weights = np.clip(1 - (distance / np.sort(distance)[23]) ** 3, 0, 1) ** 3
        expected.append(np.polyfit(YEARS - year, y, 2, w=np.sqrt(weights))[-1])
    assert_allclose(loess(YEARS, y, 0.95)["estimate"], expected, atol=1e-9)
    assert loess(YEARS[:7], y[:7], 0.95) is None


@pytest.mark.parametrize("count", [9, 32])
def test_the_band_of_loess_covers_a_true_trend(count):
    x = YEARS[:count]
    trend, noise = 0.002 * (x - 2000) ** 2, np.random.default_rng(2).normal(size=(500, count))
    fits = [loess(x, trend + 0.3 * errors, 0.9) for errors in noise]
    covered = np.mean([(fit["lower"] < trend) & (trend < fit["upper"]) for fit in fits])
    assert covered == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("freedom", [2.5, 4, 30])
def test_t_quantiles(freedom):
    assert t_quantile(freedom, 0.975) == pytest.approx(stats.t.ppf(0.975, freedom), rel=0.005)


def test_the_density_of_lognormal_draws():
    truth = stats.lognorm(0.5, scale=300)
    x, y = density(truth.rvs(20_000, np.random.default_rng(3)))
    assert_allclose(y, truth.pdf(x), atol=0.06 * y.max())
    assert density(np.full(100, 2.0)) is None and density(np.full(100, np.nan)) is None


def test_the_densest_region_of_lognormal_draws_is_their_ellipse():
    centre, covariance = np.array([0.3, -1]), np.array([[0.1, -0.12], [-0.12, 0.2]])
    x, y = np.exp(np.random.default_rng(4).multivariate_normal(centre, covariance, 20_000)).T
    (path,) = Figure().subplots().contour(*densest_region(x, y, 0.8), [0]).get_paths()
    offsets = np.log(path.vertices) - centre
    radii = np.sqrt(np.sum(offsets @ np.linalg.inv(covariance) * offsets, 1))
    assert_allclose(radii, np.sqrt(stats.chi2.ppf(0.8, 2)), rtol=0.07)
    assert densest_region(x, 0 * y, 0.8) is None and densest_region(x, 1 / x, 0.8) is None
