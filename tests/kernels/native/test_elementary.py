"""exp and log of vectors against the system's own."""

import numpy as np
import pytest
from helpers import quick

from shoal.kernels.native import elementary, library
from shoal.kernels.native.code import Code

pytestmark = pytest.mark.sample  # beside the quick tests, since JAX's functions change

SPECIAL = [0.0, 1.0, -1.0, -2.0, np.inf, -np.inf, np.nan, 709.7, 709.9, -706.0, -800.0, 1.7e308]


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_within_two_units_in_the_last_place(float64, name):
    generator = np.random.default_rng(0)
    sizes = 10.0 ** generator.uniform(-300, 300, 20_000)
    ordinary = [generator.normal(centre, sd, 20_000) for centre, sd in ((0, 1), (1, 1e-3), (0, 99))]
    x = np.concatenate([sizes, -sizes, *ordinary, SPECIAL, SPECIAL]).reshape(-1, 8)
    x[(x < -707) & (x > -746)] = -707  # the result would be subnormal, or nearly

    code = Code(8, 2)
    given, found = code.arrays
    code.loop(0, len(x), lambda i: found.__setitem__(i, getattr(elementary, name)(given[i])))
    (result,) = map(np.asarray, quick(lambda x: library.call(code, [x], [(len(x),)]))(x))

    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(result[~finite], expected[~finite])
    assert (
        np.abs(result[finite] - expected[finite]) <= 2 * np.spacing(abs(expected[finite]))
    ).all()
