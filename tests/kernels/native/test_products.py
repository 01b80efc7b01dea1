"""The product of two matrices as machine code, against NumPy's."""

import jax
import numpy as np
import pytest

from shoal.kernels.native.products import product


@pytest.mark.parametrize("rows, n, columns", [(1, 1, 1), (5, 3, 16), (13, 7, 67)])
def test_columns_that_fill_the_lanes_and_the_registers_or_do_not(float64, rows, n, columns):
    generator = np.random.default_rng(0)
    left, right = generator.normal(size=(rows, n)), generator.normal(size=(n, columns))
    assert np.asarray(jax.jit(product)(left, right)) == pytest.approx(left @ right, abs=1e-13)
