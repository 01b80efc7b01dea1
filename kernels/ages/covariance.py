"""Normal vectors with any covariance, one for each year, of which some entries are missing.

The Cholesky factor is found by a loop with one body, so the program does not grow with the ages.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

Matrices = Float[Array, "age age #year"]
Vectors = Float[Array, "age year"]


def half_deviance(
    covariance: Matrices, residual: Vectors, seen: Bool[Array, "age year"]
) -> Float[Array, " year"]:
    """`(r' inv(V) r + log det V) / 2` over the entries that were seen."""

    def step(carry: tuple[Matrices, Vectors], unit: Array) -> tuple[tuple[Array, Array], Array]:
        left, column, sd = _eliminated(carry[0], unit)
        z = (carry[1] * unit[:, None]).sum(0) / sd
        return (left, carry[1] - column * z[None]), 0.5 * z**2 + jnp.log(sd)

    units = np.eye(len(seen))
    covariance = jnp.where(seen[:, None] & seen[None], covariance, units[..., None])
    return jax.lax.scan(step, (covariance, jnp.where(seen, residual, 0.0)), jnp.asarray(units))[
        1
    ].sum(0)


def coloured(covariance: Matrices, noise: Vectors) -> Vectors:
    """Errors with this covariance, from independent standard normal ones."""

    def step(left: Matrices, unit: Array) -> tuple[Matrices, Vectors]:
        return _eliminated(left, unit)[:2]

    return (jax.lax.scan(step, covariance, jnp.eye(len(noise)))[1] * noise[:, None]).sum(0)


def _eliminated(covariance: Matrices, unit: Float[Array, " age"]) -> tuple[Array, Array, Array]:
    """The covariance given one entry, the factor's column for that entry, and its sd."""
    shared = (covariance * unit[:, None, None]).sum(0)
    sd = jnp.sqrt((shared * unit[:, None]).sum(0))
    column = shared * (1 / sd)[None]
    return covariance - column[:, None] * column[None], column, sd
