"""Normal errors that are correlated between ages within a year, of which some ages are missing.

In a chain (Berg and Nielsen 2016), each step between neighbouring ages has a correlation rho in
[0, 1), and two ages have the product of the steps between them. That is `0.5^d` for a distance of
`d = -log2(rho)` a step. The errors are then a Markov chain over ages, and so are those that are
left when some ages are missing.

Any other covariance needs its Cholesky factor. That is found by a loop with one body, so the
program does not grow with the ages.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..arrays import take_rows

Chains = tuple[tuple[int, ...], ...]
"""The channels of each correlated fleet, youngest first. `rho` has their steps in this order."""

Errors = Float[Array, "channel year"]
Matrices = Float[Array, "age age #year"]
Vectors = Float[Array, "age year"]


def chain_dependence(
    chains: Chains, rho: Float[Array, " step"], z: Errors, seen: Bool[Array, "channel year"]
) -> Float[Array, " year"]:
    """What correlation adds to the negative log density of independent standardised errors.

    Given the error of the nearest younger age that was seen, with which it has the correlation
    `link`, an error is normal with mean `link nearest` and variance `1 - link^2`.
    """
    rows = [channel for chain in chains for channel in chain]
    seen = take_rows(seen, rows)
    z = jnp.where(seen, take_rows(z, rows), 0.0)
    nearest = _of_younger(z, 1)
    has_nearest = _of_younger(seen, 1)
    link = _links(chains, rho)
    for reach in _doublings(max(map(len, chains)) - 1):
        nearest = jnp.where(has_nearest, nearest, _of_younger(nearest, reach))
        link = link * jnp.where(has_nearest, 1.0, _of_younger(link, reach))
        has_nearest = has_nearest | _of_younger(has_nearest, reach)
    link = jnp.where(has_nearest, link, 0.0)
    variance = 1 - link**2
    change = (z - link * nearest) ** 2 * (1 / variance) - z**2
    return jnp.where(seen, 0.5 * (change + jnp.log(variance)), 0.0).sum(0)


def chain_errors(chains: Chains, rho: Float[Array, " step"], noise: Errors) -> Errors:
    """`e[a] = rho e[a - 1] + sqrt(1 - rho^2) noise[a]`, which are standard normal if noise is."""
    rows = [channel for chain in chains for channel in chain]
    link = _links(chains, rho)
    errors = jnp.sqrt(1 - link**2) * take_rows(noise, rows)
    for reach in _doublings(max(map(len, chains))):
        errors = errors + link * _of_younger(errors, reach)
        link = link * _of_younger(link, reach)
    return noise.at[np.array(rows)].set(errors)


def chain_matrices(chains: Chains, rho: Float[Array, " step"]) -> list[Float[Array, "age age"]]:
    """Each chain's correlation matrix: the product of the steps between two ages."""
    matrices = []
    for steps in _steps(chains, rho):
        is_below_age = np.tri(len(steps) + 1, len(steps), -1)
        is_between = np.abs(is_below_age[:, None] - is_below_age[None])
        log_steps = jnp.log(jnp.maximum(steps, 1e-100))
        matrices.append(jnp.exp((is_between * log_steps[None, None]).sum(2)))
    return matrices


def _steps(chains: Chains, rho: Float[Array, " step"]) -> list[Float[Array, " step"]]:
    return jnp.split(rho, np.cumsum([len(chain) - 1 for chain in chains])[:-1])


def _links(chains: Chains, rho: Float[Array, " step"]) -> Float[Array, "row 1"]:
    """The correlation of each age with the one before. A chain's first has none."""
    return jnp.concatenate([jnp.pad(steps, (1, 0)) for steps in _steps(chains, rho)])[:, None]


def _doublings(distance: int) -> list[int]:
    """Looking twice as far each time, the program grows only with the log of the ages."""
    return [2**power for power in range((distance - 1).bit_length())]


def _of_younger(rows: Array, by: int) -> Array:
    """At each age, the row of the age that is younger by this much, or else zero."""
    return jnp.pad(rows[:-by], ((by, 0), (0, 0)))


def half_deviance(
    covariance: Matrices, residual: Vectors, seen: Bool[Array, "age year"]
) -> Float[Array, " year"]:
    """`(r' inv(V) r + log det V) / 2` over the entries that were seen."""

    def next_age(rest: tuple[Matrices, Vectors], unit: Array) -> tuple[tuple[Array, Array], Array]:
        covariance, residual = rest
        covariance, column, sd = _eliminate(covariance, unit)
        z = (residual * unit[:, None]).sum(0) / sd
        return (covariance, residual - column * z[None]), 0.5 * z**2 + jnp.log(sd)

    units = np.eye(len(seen))
    covariance = jnp.where(seen[:, None] & seen[None], covariance, units[..., None])
    residual = jnp.where(seen, residual, 0.0)
    _, by_age = jax.lax.scan(next_age, (covariance, residual), jnp.asarray(units))
    return by_age.sum(0)


def errors_with_covariance(covariance: Matrices, noise: Vectors) -> Vectors:
    """From independent standard normal noise."""

    def next_age(covariance: Matrices, unit: Array) -> tuple[Matrices, Vectors]:
        covariance, column, _ = _eliminate(covariance, unit)
        return covariance, column

    _, columns = jax.lax.scan(next_age, covariance, jnp.eye(len(noise)))
    return (columns * noise[:, None]).sum(0)


def _eliminate(covariance: Matrices, unit: Float[Array, " age"]) -> tuple[Array, Array, Array]:
    """The covariance given one entry, the factor's column for that entry, and its sd."""
    shared = (covariance * unit[:, None, None]).sum(0)
    sd = jnp.sqrt((shared * unit[:, None]).sum(0))
    column = shared * (1 / sd)[None]
    return covariance - column[:, None] * column[None], column, sd
