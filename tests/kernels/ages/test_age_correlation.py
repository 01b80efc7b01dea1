"""Observation errors that are correlated between ages, against the dense normal distribution."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

from shoal.kernels.ages.correlation import chain_dependence, chain_errors

pytestmark = pytest.mark.usefixtures("float64")

# Two fleets whose channels are interleaved, and channel 2, which is in neither.
CHAINS = ((0, 3, 1, 5), (6, 4))
RHO = np.array([0.9, 0.2, 0.6, 0.75])
CORRELATION = np.eye(7)
for chain, steps in zip(CHAINS, (RHO[:3], RHO[3:]), strict=True):
    place = np.cumsum([0, *-np.log2(steps)])
    CORRELATION[np.ix_(chain, chain)] = 0.5 ** np.abs(place[:, None] - place)

# Each year has one of the patterns of missing ages, and the first has no observation.
SEEN = np.array(list(itertools.product([False, True], repeat=7))).T
ERRORS = np.where(SEEN, np.random.default_rng(3).normal(size=SEEN.shape), np.nan)


def test_the_density_with_every_pattern_of_missing_ages():
    expected = [
        norm.logpdf(z[seen]).sum()
        - multivariate_normal(cov=CORRELATION[np.ix_(seen, seen)]).logpdf(z[seen])
        for z, seen in zip(ERRORS.T[1:], SEEN.T[1:], strict=True)
    ]
    assert_allclose(chain_dependence(CHAINS, RHO, ERRORS, SEEN), [0, *expected], atol=1e-12)


def test_missing_ages_do_not_reach_the_gradient():
    def total(rho, z):
        return chain_dependence(CHAINS, rho, z, SEEN).sum()

    by_rho, by_z = jax.jit(jax.grad(total, (0, 1)))(RHO, ERRORS)
    differences = [
        (total(RHO + h, ERRORS) - total(RHO - h, ERRORS)) / 2e-6 for h in np.eye(4) / 1e6
    ]
    assert_allclose(by_rho, differences, rtol=1e-6)
    assert not np.asarray(by_z)[~SEEN].any()


def test_simulated_errors_have_that_correlation():
    factor = chain_errors(CHAINS, RHO, jax.numpy.eye(7))
    assert_allclose(factor @ factor.T, CORRELATION, atol=1e-14)
