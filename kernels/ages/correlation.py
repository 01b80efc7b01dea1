"""Observation errors that are correlated between the ages of a fleet (Berg and Nielsen 2016).

Each step between neighbouring ages has a correlation rho in [0, 1), and two ages have the product
of the steps between them. That is `0.5^d` for a distance of `d = -log2(rho)` a step. The errors
are then a Markov chain over ages, and so are those that are left when some ages are missing.
"""

from collections.abc import Iterator

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Chains = tuple[tuple[int, ...], ...]
"""The channels of each correlated fleet, youngest first. `rho` has their steps in this order."""

Errors = Float[Array, "channel year"]


def dependence(
    chains: Chains, rho: Float[Array, " step"], z: Errors, seen: Bool[Array, "channel year"]
) -> Float[Array, " year"]:
    """What correlation adds to the negative log density of independent standardised errors."""
    total = jnp.zeros(z.shape[1])
    z = jnp.where(seen, z, 0.0)
    for steps in _steps(chains, rho):
        # The nearest younger age that was seen: its error, and its correlation with this age.
        nearest = link = jnp.zeros(z.shape[1])
        for younger, older, step in steps:
            nearest = jnp.where(seen[younger], z[younger], nearest)
            link = jnp.where(seen[younger], 1.0, link) * step
            variance = 1 - link**2
            change = (z[older] - link * nearest) ** 2 * (1 / variance) - z[older] ** 2
            total += jnp.where(seen[older], 0.5 * (change + jnp.log(variance)), 0.0)
    return total


def correlated(chains: Chains, rho: Float[Array, " step"], noise: Errors) -> Errors:
    """Standard normal errors with this correlation, from independent ones."""
    for steps in _steps(chains, rho):
        for younger, older, step in steps:
            noise = noise.at[older].set(
                step * noise[younger] + jnp.sqrt(1 - step**2) * noise[older]
            )
    return noise


def _steps(chains: Chains, rho: Float[Array, " step"]) -> Iterator[list[tuple[int, int, Array]]]:
    start = 0
    for chain in chains:
        yield [(chain[i], chain[i + 1], rho[start + i]) for i in range(len(chain) - 1)]
        start += len(chain) - 1
