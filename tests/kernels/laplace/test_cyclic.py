"""A GPU's shape of the algebra, run on the CPU against the sequential one."""

import jax
import numpy as np
import pytest
from helpers import member_of, quick, sam

from shoal.ensemble.engine.optimising.attempts import attempts
from shoal.ensemble.hardware import programs
from shoal.kernels.batching.target import tracing_for
from shoal.kernels.laplace import cyclic, tridiagonal
from shoal.kernels.laplace.optimiser import Stage, advance
from shoal.kernels.laplace.uncertainty import summarise


def outcomes(matrix, right):
    factors = [algebra.factorise(matrix) for algebra in (cyclic, tridiagonal)]
    return [(one.log_determinant, one.solve(right), one.selected_inverse()) for one in factors]


@pytest.mark.parametrize(("n", "size"), [(1, 3), (11, 2), (4, 3)])
def test_against_the_sequential_algebra(float64, n, size):
    generator = np.random.default_rng(0)
    own, link = generator.normal(size=(2, n, size, size, 3))
    own, link[-1] = own + 3 * np.eye(size)[..., None], 0
    diagonal = np.einsum("tikl,tjkl->tijl", own, own)
    diagonal[1:] += np.einsum("tkil,tkjl->tijl", link, link)[:-1]
    diagonal[n // 2, 0, 0, 2] = -1  # the last lane is indefinite
    matrix = tridiagonal.Tridiagonal(diagonal, np.einsum("tikl,tkjl->tijl", own, link))
    right = generator.normal(size=(n, size, 3))
    found, expected = jax.device_get(quick(outcomes)(matrix, right))
    for one, other in zip(found, expected, strict=True):
        assert one[..., :2] == pytest.approx(other[..., :2], rel=1e-7, abs=1e-9)
    assert np.isnan(found[0][2])


@pytest.mark.slow
def test_a_whole_fit_with_nearly_exact_survival(float64):
    member = member_of(sam(sam={"survival_sd": 0.001}))
    problems, lanes = programs.stack([(member.problem, next(attempts(member)))], 1)

    def fit(problems, lanes):
        lanes = advance(problems, lanes, 0).lanes
        varied = problems.estimated[:, None] & problems.estimated[:, :, None]
        hessian = jax.numpy.where(varied, lanes.hessian, np.eye(varied.shape[1])[None])
        covariance = jax.numpy.linalg.inv(hessian) * varied
        summary, conditional = summarise(problems, lanes.search.theta, lanes.states, covariance)
        series = (summary.series["ssb"], summary.series_se["ssb"])
        return lanes.stage, lanes.search.objective, *series, conditional.whiten

    expected = jax.device_get(quick(fit)(problems, lanes))
    with tracing_for("shallow"):
        stage, objective, ssb, se, whiten = quick(lambda *given: fit(*given))(problems, lanes)
    assert stage == expected[0] == Stage.FINISHED
    assert objective == pytest.approx(expected[1], abs=1e-6)
    assert np.asarray(ssb) == pytest.approx(expected[2], rel=1e-4)
    assert np.asarray(se) == pytest.approx(expected[3], rel=1e-2)
    assert np.asarray(whiten) == pytest.approx(expected[4], rel=1e-2, abs=1e-6)
