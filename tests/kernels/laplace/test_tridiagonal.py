"""The block-tridiagonal algebra against dense matrices."""

import jax
import numpy as np
import pytest
from helpers import quick
from hypothesis import given, settings
from hypothesis import strategies as st

from shoal.ensemble.hardware import programs
from shoal.kernels.laplace import algebra, tridiagonal

LANES = 2


def everything(matrix, right):
    factor = algebra.factorise(jax.numpy.stack(matrix))
    coloured = tridiagonal.colour(factor.whiten, factor.link, right)
    return factor.log_determinant, factor.solve(right), coloured, factor.selected_inverse()


def by_engine(*arguments):
    """As machine code."""
    return programs.call(everything, jax.devices("cpu")[0], *arguments)


plainly = quick(everything)


def blocks(dense, n, size):
    """From `[lane, row, column]`."""
    split = np.pad(dense, ((0, 0), (0, 0), (0, size))).reshape(LANES, n, size, n + 1, size)
    t = np.arange(n)
    return tridiagonal.Tridiagonal(*(split[:, t, :, t + k].transpose(0, 2, 3, 1) for k in (0, 1)))


@pytest.mark.parametrize("run", [plainly, by_engine])
@settings(max_examples=25)
@given(
    st.sampled_from([(1, 3), (6, 1), (5, 4), (2, 2), (4, 30)]),
    st.integers(0, 2**32 - 1),
    st.integers(-6, 6),
)
def test_against_dense_algebra(run, shape, seed, scale):
    (n, size), generator = shape, np.random.default_rng(seed)
    band = np.kron(np.eye(n) + np.eye(n, k=-1), np.ones((size, size)))
    sd = min(0.3, 1.2 / size)  # or large blocks are nearly singular
    lower = np.tril(generator.normal(0, sd, (LANES, *band.shape)) * band, -1) + np.eye(n * size)
    dense, right = 10.0**scale * lower @ lower.mT, generator.normal(size=(n, size, LANES))
    with jax.enable_x64(True):
        log_determinant, solved, coloured, inverse = run(blocks(dense, n, size), right)
    flat = right.reshape(-1, LANES).T[..., None]
    assert np.allclose(log_determinant, np.linalg.slogdet(dense)[1])
    for found, matrix in ((solved, dense), (coloured, np.linalg.cholesky(dense).mT)):
        assert np.allclose(matrix @ np.asarray(found).reshape(-1, LANES).T[..., None], flat)
    for found, expected in zip(inverse, blocks(np.linalg.inv(dense), n, size), strict=True):
        assert np.asarray(found) == pytest.approx(expected, rel=1e-8, abs=10.0 ** (-10 - scale))


@pytest.mark.parametrize("run", [plainly, by_engine])
def test_an_indefinite_lane_does_not_spoil_the_other(float64, run):
    dense = np.stack([np.eye(20), np.eye(20)])
    dense[1, 7, 7] = -1
    log_determinant, solved, *_ = run(blocks(dense, 5, 4), np.ones((5, 4, LANES)))
    assert log_determinant[0] == 0 and np.isnan(log_determinant[1])
    assert np.all(solved[..., 0] == 1)
