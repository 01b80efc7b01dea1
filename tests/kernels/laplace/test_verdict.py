"""One verdict: each cause of failure is found, and alike on the host and within a program."""

import dataclasses
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shoal.kernels.laplace import optimiser
from shoal.kernels.laplace.optimiser import Stage
from shoal.kernels.laplace.solvers import LaplaceSolver, NewtonSolver
from shoal.kernels.laplace.status import Status
from shoal.kernels.laplace.verdict import Marks, inverse_if_definite

PROBLEM = SimpleNamespace(
    estimated=np.array([True, True, False]),
    lower=np.full(3, -5.0),
    upper=np.full(3, 5.0),
    n_years=np.int32(4),
)
# Only the first parameter may rest on its lower limit, and the first state is of numbers.
MARKS = Marks(np.arange(6).reshape(2, 3) == 0, np.zeros((2, 3), bool), np.array([True, False]))
SOUND = {
    "theta": [0, 0, 0],
    "gradient": [0, 0, 7],
    "hessian": np.diag([2, 3, -1]),
    "first_year": [0, 0],
    "stage": Stage.FINISHED,
    "plausible": True,
}
CASES = [
    ({}, Status.CONVERGED, Status.CONVERGED),
    ({"stage": Stage.NO_MODE}, Status.NO_MODE, Status.NO_MODE),
    ({"first_year": [-25, 0]}, Status.NO_MODE, Status.NO_MODE),
    ({"first_year": [0, -25]}, Status.CONVERGED, Status.CONVERGED),
    ({"first_year": [-25, 0], "plausible": False}, Status.IMPLAUSIBLE, Status.IMPLAUSIBLE),
    ({"stage": Stage.OUT_OF_TICKS}, Status.ITERATION_LIMIT, Status.ITERATION_LIMIT),
    ({"theta": [-5, 0, 0], "gradient": [0.1, 0, 0]}, Status.CONVERGED, Status.CONVERGED),
    ({"theta": [-5, 0, 0], "gradient": [9, 0, 0]}, Status.BOUNDARY, Status.CONVERGED),
    ({"theta": [0, -5, 0], "gradient": [0, 0.1, 0]}, Status.BOUNDARY, Status.CONVERGED),
    ({"gradient": [0, 0.002, 0]}, Status.GRADIENT, Status.GRADIENT),
    ({"hessian": np.diag([1, -1, 1])}, Status.HESSIAN, Status.CONVERGED),
    ({"hessian": np.diag([1, 1e-4, 1])}, Status.HESSIAN, Status.CONVERGED),
    ({"hessian": 1e4 * np.ones((3, 3)) + 0.1 * np.eye(3)}, Status.HESSIAN, Status.CONVERGED),
    ({"hessian": np.full((3, 3), np.nan)}, Status.HESSIAN, Status.CONVERGED),
    ({"hessian": np.eye(3) / 500, "gradient": [0, 5e-4, 0]}, Status.GRADIENT, Status.CONVERGED),
    ({"hessian": np.diag([0, 1, 1]), "theta": [-4.99, 0, 0]}, Status.CONVERGED, Status.CONVERGED),
]


def ended(theta, gradient, hessian, first_year, stage, plausible):
    states = np.zeros((2, 6))
    states[:, 0], states[:, 4:] = first_year, -100  # the last two years are padding
    lane = optimiser.start(np.array(theta, float), states, np.array(hessian, float))
    search = dataclasses.replace(lane.search, gradient=np.array(gradient, float))
    lane = dataclasses.replace(lane, search=search, stage=np.int32(stage))
    return optimiser.with_estimated_hessian(lane), np.bool_(plausible)


@pytest.mark.parametrize(("solver", "column"), [(LaplaceSolver(), 1), (NewtonSolver(), 2)])
def test_each_cause_on_the_host_and_in_a_program(solver, column, float64):
    def status(lane, plausible):
        return solver.verdict(PROBLEM, lane, plausible, MARKS).status

    in_a_program = jax.jit(status)
    for case in CASES:
        end = ended(**SOUND | case[0])
        with np.errstate(all="ignore"):
            assert status(*end) == case[column], case
        assert in_a_program(*end) == case[column], case


swept = jax.jit(inverse_if_definite)


@given(st.integers(0, 10_000), st.sampled_from([0.1, -0.1]))
def test_the_inverse_within_a_program_is_numpys_or_nan(seed, least):
    random = np.random.default_rng(seed)
    vectors = np.linalg.qr(random.normal(size=(6, 6))).Q
    matrix = (vectors * np.append(least, random.uniform(0.1, 100, 5))) @ vectors.T
    expected = np.linalg.inv(matrix) if least > 0 else np.full((6, 6), np.nan)
    with jax.enable_x64(True):
        for found in (swept(matrix), inverse_if_definite(matrix)):
            assert np.asarray(found) == pytest.approx(expected, abs=1e-9, nan_ok=True)
