"""Observation errors that are correlated between the ages of a fleet (Berg and Nielsen 2016).

Each step between neighbouring ages has a correlation rho in [0, 1), and two ages have the product
of the steps between them. That is `0.5^d` for a distance of `d = -log2(rho)` a step. The errors
are then a Markov chain over ages, and so are those that are left when some ages are missing.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..arrays import take_rows

Chains = tuple[tuple[int, ...], ...]
"""The channels of each correlated fleet, youngest first. `rho` has their steps in this order."""

Errors = Float[Array, "channel year"]


def dependence(
    chains: Chains, rho: Float[Array, " step"], z: Errors, seen: Bool[Array, "channel year"]
) -> Float[Array, " year"]:
    """What correlation adds to the negative log density of independent standardised errors."""
    rows = [channel for chain in chains for channel in chain]
    seen = take_rows(seen, rows)
    z = jnp.where(seen, take_rows(z, rows), 0.0)
    # The nearest younger age that was seen: its error, and its correlation with this age.
    nearest, found, link = _older(z, 1), _older(seen, 1), _links(chains, rho)
    for reach in _doublings(max(map(len, chains)) - 1):
        nearest = jnp.where(found, nearest, _older(nearest, reach))
        link = link * jnp.where(found, 1.0, _older(link, reach))
        found = found | _older(found, reach)
    link = jnp.where(found, link, 0.0)
    variance = 1 - link**2
    change = (z - link * nearest) ** 2 * (1 / variance) - z**2
    return jnp.where(seen, 0.5 * (change + jnp.log(variance)), 0.0).sum(0)


def correlated(chains: Chains, rho: Float[Array, " step"], noise: Errors) -> Errors:
    """Standard normal errors with this correlation, from independent ones."""
    rows, link = [channel for chain in chains for channel in chain], _links(chains, rho)
    errors = jnp.sqrt(1 - link**2) * take_rows(noise, rows)
    for reach in _doublings(max(map(len, chains))):
        errors, link = errors + link * _older(errors, reach), link * _older(link, reach)
    return noise.at[np.array(rows)].set(errors)


def matrices(chains: Chains, rho: Float[Array, " step"]) -> Iterator[Float[Array, "age age"]]:
    """Each chain's correlation matrix."""
    for steps in _steps(chains, rho):
        above = np.tri(len(steps) + 1, len(steps), -1)
        between = np.abs(above[:, None] - above[None])
        yield jnp.exp((between * jnp.log(jnp.maximum(steps, 1e-100))[None, None]).sum(2))


def _steps(chains: Chains, rho: Float[Array, " step"]) -> list[Float[Array, " step"]]:
    return jnp.split(rho, np.cumsum([len(chain) - 1 for chain in chains])[:-1])


def _links(chains: Chains, rho: Float[Array, " step"]) -> Float[Array, "row 1"]:
    """The correlation of each age with the one before. A chain's first has none."""
    return jnp.concatenate([jnp.pad(steps, (1, 0)) for steps in _steps(chains, rho)])[:, None]


def _doublings(distance: int) -> list[int]:
    """Looking twice as far each time, the program grows only with the log of the ages."""
    return [2**power for power in range((distance - 1).bit_length())]


def _older(rows: Array, by: int) -> Array:
    return jnp.pad(rows[:-by], ((by, 0), (0, 0)))
