"""Resampled and autocorrelated recruits."""

import jax
import numpy as np
import pytest

from shoal.kernels.dynamics import Recruits, Window

HISTORY = np.log([900.0, 10, 20, 80, 40, 700])
SHARE = np.array([0, 1, 1, 1, 1, 0]) / 4
WINDOW = Window(SHARE, SHARE, SHARE, np.False_, np.int32(5))


@pytest.fixture
def recruits(float64):
    return Recruits.of(None, np.float64(0), np.float64(0), jax.numpy.asarray(HISTORY), WINDOW)


@pytest.mark.parametrize(("given", "scale"), [(np.nan * HISTORY, 1), (HISTORY + np.log(3), 3)])
def test_each_year_of_the_window_is_drawn_as_often(recruits, given, scale):
    resampled = recruits.resampling(given, WINDOW)
    z = np.append(np.random.default_rng(0).normal(size=20_000), [-40, 40])
    drawn = jax.jit(jax.vmap(lambda z: resampled.draw(1.0, 0.0, z, 1.0)[0]))(z)
    values, counts = np.unique(drawn, return_counts=True)
    assert values == pytest.approx(scale * np.array([10, 20, 40, 80]))
    assert counts / len(z) == pytest.approx(0.25, abs=0.01)
    assert resampled.draw(1.0, 0.0, 2.0, 0.0)[0] == pytest.approx(37.5)


@pytest.mark.parametrize("given", [0.7, np.nan])
def test_recruits_persist_from_the_last_year(recruits, given):
    apart = HISTORY[1:5] - HISTORY[1:5].mean()
    rho = apart[1:] @ apart[:-1] / (apart @ apart) if np.isnan(given) else given
    noise = np.append(0.0, np.random.default_rng(0).normal(size=50_000))
    z = np.asarray(jax.jit(Recruits.persisting)(recruits, noise, WINDOW, np.float64(given)))
    assert recruits.draw(1.0, 0.0, z[0] / rho, 1.0)[0] == pytest.approx(700)
    assert (z.std(), np.corrcoef(z[1:], z[:-1])[0, 1]) == pytest.approx((1, rho), abs=0.02)
