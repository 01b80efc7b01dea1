"""The fields of biology against dense matrices, and beta errors against SciPy."""

import dense_field
import jax
import numpy as np
import pytest
from helpers import quick
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from shoal.kernels.ages.fields import Extent, Fields, linked_cells
from shoal.kernels.ages.shares import Beta, log_gamma, logit_of

AGES, YEARS = 3, 9


@quick
def described(fields, d):
    cells = np.arange(d.size).reshape(d.shape)
    within = fields.within_years(d.swapaxes(0, 1), *fields.closing(AGES, YEARS))
    between = fields.between_years(d.ravel()[linked_cells(cells)]).sum(1)
    noise = fields.innovations(d)
    return within.at[:, 1:].add(between), noise, fields.simulate(d.at[..., 2:].set(0), noise, 2)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(0, 3), st.integers(0, 2), st.integers(0, 2))
def test_a_field_is_the_dense_one_with_its_later_years_integrated_out(seed, cut, first, lag):
    generator, n = np.random.default_rng(seed), YEARS - cut
    links, sd = np.exp(generator.uniform(-4, 10, (2, 3))), np.exp(generator.normal(size=2))
    links[0, 2] = 0
    whole = Extent(np.array([0, first]), np.array([YEARS - 2, YEARS - lag]), np.array([0, lag]), 9)
    tables = [range(min(YEARS - 2, n)), range(first, n - lag)]
    d = generator.normal(size=(2, AGES, YEARS))
    with jax.enable_x64(True):
        density, noise, again = map(np.array, described(Fields(whole.peeled(n), sd, links), d))
    for i, table in enumerate(tables):
        root = np.linalg.cholesky(dense_field.covariance(n, AGES, links[i], sd[i], table))
        white = np.linalg.solve(root, d[i, :, :n].T.ravel()).reshape(n, AGES)
        expected = np.log(np.diag(root)).sum() - stats.norm.logpdf(white).sum()
        assert density[i, :n].sum() == pytest.approx(expected, rel=1e-8)
        assert (noise[i, :, :n] ** 2).sum(0) == pytest.approx((white**2).sum(1), rel=1e-7)
    assert again == pytest.approx(d, abs=1e-8)


def test_log_gamma_and_its_derivatives(float64):
    x = np.geomspace(1e-8, 1e8, 50)
    found = quick(lambda x: [log_gamma(order, x) for order in range(4)])(x)
    expected = [special.gammaln(x), *(special.polygamma(order, x) for order in range(3))]
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-12, abs=1e-13)


def test_beta_errors_are_scipys(float64):
    logit, noise = (x.ravel() for x in np.meshgrid([-7.0, -2, 0.3, 4, 9], [-3.0, -0.5, 0, 2.5]))

    @quick
    def found(precision):
        beta = Beta.of(logit, precision)
        drawn = beta.draw(noise)
        return logit_of(drawn), beta.density(np.log(0.3)), beta.log_moments(), beta.logit_moments()

    for precision in (200.0, 1000.0):
        a, b = precision * special.expit(logit), precision * special.expit(-logit)
        drawn, density, logs, logits = found(precision)
        share, rest = (
            stats.beta.ppf(special.ndtr(noise), a, b),
            stats.beta.isf(special.ndtr(noise), b, a),
        )
        assert drawn == pytest.approx(np.log(share / rest), rel=1e-5, abs=1e-5)
        assert density == pytest.approx(-stats.beta.logpdf(0.3, a, b))
        sample = stats.beta.rvs(a[1], b[1], size=100_000, random_state=1)
        for (mean, sd), scaled in ((logs, np.log(sample)), (logits, special.logit(sample))):
            assert (mean[1], sd[1]) == pytest.approx((scaled.mean(), scaled.std()), rel=0.01)
