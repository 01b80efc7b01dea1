"""The lanes-last map against a loop over members."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import quick

from shoal.kernels.batching.lanewise import lanewise

TABLE = np.arange(12.0).reshape(3, 4)

FUNCTIONS = {
    "broadcasts": lambda x, s: jnp.where(x[:, :1] > s, x * TABLE, s) + x[0][None] ** s,
    "joins": lambda x, s: jnp.stack([jnp.concatenate([x, TABLE], 1), jnp.tile(x, (1, 2))], -1),
    "shapes": lambda x, s: (x.T.ravel(), x.ravel("F"), jnp.pad(x, 1, constant_values=s)[1::2]),
    "parts": lambda x, s: (jnp.unstack(x, axis=1), jnp.split(x, [1]), x[None].squeeze()),
    "sums": lambda x, s: (x.sum(), jnp.tile(x, 5).sum(1), x.max(0), x.cumsum(1), x.argmax()),
    "long sums": lambda x, s: (jnp.tile(x, 10).sum(1), jnp.tile(x, 30).sum(0)),
    "algebra": lambda x, s: jnp.linalg.cholesky(x @ x.T + s * jnp.eye(3)),
    "scans": lambda x, s: jax.lax.scan(
        lambda c, rows: (c * s + rows[0] @ rows[1], (c, rows[1])), 1.0, (x, TABLE), reverse=True
    ),
    "loops": lambda x, s: jax.lax.fori_loop(0, 3, lambda i, y: y.at[i].add(s * y[i - 1]), x),
    "indices": lambda x, s: x.at[x[:, 0].argmin()].add(s)[np.array([2, 0])],
    "own derivatives": lambda x, s: jax.hessian(lambda y: jax.nn.softplus(y * s).prod())(x[0]),
    "constants": lambda x, s: (jnp.sqrt(TABLE), 2.0, x[:0] + s),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_lane_is_its_member_alone(name, float64):
    # Lanes as many as columns: an axis taken for the other would raise no error.
    generator, function = np.random.default_rng(0), FUNCTIONS[name]
    x, s = generator.uniform(0.5, 2, (3, 4, 4)), generator.uniform(0.5, 2, 4)
    found, alone = jax.tree.leaves(quick(lanewise(function))(x, s)), quick(function)
    for lane in range(4):
        for leaf, wanted in zip(found, jax.tree.leaves(alone(x[..., lane], s[lane])), strict=True):
            np.testing.assert_allclose(leaf[..., lane], wanted, rtol=1e-12, strict=True)
