"""One bounded Newton step, against SciPy's least squares within bounds."""

import numpy as np
import pytest
from helpers import quick
from scipy.optimize import lsq_linear

from shoal.kernels.laplace.newton import bounded_step

pytestmark = pytest.mark.usefixtures("float64")

step = quick(bounded_step)
ZERO, BOUNDS, FREE = np.zeros(3), (np.full(3, -1.0), np.ones(3)), np.zeros(3, bool)


def test_the_others_make_up_for_a_parameter_that_stops_at_its_bound():
    design, target = np.array([[1, 0.9, 0], [0, 0.4, 0.1], [0, 0, 1]]), np.array([1.5, -0.2, 0.3])
    trial, definite = step(design.T @ design, 0.0, -design.T @ target, ZERO, BOUNDS, FREE)
    assert definite and trial[0] == 1 and np.linalg.solve(design, target)[0] > 2
    np.testing.assert_allclose(trial, lsq_linear(design, target, BOUNDS, "bvls").x, atol=1e-12)


def test_negative_curvature_needs_damping_unless_that_parameter_is_held():
    hessian, gradient = np.diag([2.0, -1, 4]), np.ones(3)
    assert not step(hessian, 0.5, gradient, ZERO, BOUNDS, FREE)[1]
    assert step(hessian, 3.0, gradient, ZERO, BOUNDS, FREE)[1]
    trial, definite = step(hessian, 0.0, gradient, ZERO, BOUNDS, np.array([False, True, False]))
    assert definite
    np.testing.assert_allclose(trial, [-0.5, 0, -0.25])
