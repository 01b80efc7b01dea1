"""A Metropolis jump after each NUTS step, to one of several independent proposals (Liu 2001).

NUTS crosses only slowly between modes, such as a production model's smooth and overshooting
dynamics. A mixture that has been fitted to the chains' own draws proposes points in all of them.
The jump leaves the posterior as it is, however poor the mixture.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from ..arrays import AnyArray

Points = Float[Array, "point coordinate"]
Potentials = Float[Array, " point"]
Product = Callable[[Array, Array], Array]

_TRIES = 12
_FREEDOM = 30  # of each component's t distribution


class Mixture(NamedTuple):
    """`root` is the Cholesky factor of a component's scale, and `whiten` its inverse."""

    log_share: Float[AnyArray, " component"]
    mean: Float[AnyArray, "component coordinate"]
    root: Float[AnyArray, "component coordinate coordinate"]
    whiten: Float[AnyArray, "component coordinate coordinate"]

    def log_density(self, x: Points, product: Product) -> Potentials:
        """Up to a constant."""
        centres = (self.whiten * self.mean[:, None]).sum(2)
        white = _by_each(self.whiten, x.T, product) - centres[:, :, None]
        scale = self.log_share + jnp.log(jnp.diagonal(self.whiten, 0, 1, 2)).sum(1)
        tail = (_FREEDOM + x.shape[1]) / 2 * jnp.log1p((white**2).sum(1) / _FREEDOM)
        return logsumexp(scale[:, None] - tail, 0)

    def draw(self, key: Array, count: int, product: Product) -> Points:
        which, normal, spread = jax.random.split(key, 3)
        chosen = jax.random.categorical(which, self.log_share, shape=(count,))
        chi_square = -2 * jnp.log(jax.random.uniform(spread, (_FREEDOM // 2, count)).prod(0))
        z = jax.random.normal(normal, (self.mean.shape[1], count))
        z = z * jnp.sqrt(_FREEDOM / chi_square)[None]
        every = self.mean[:, :, None] + _by_each(self.root, z, product)
        return jax.lax.select_n(jnp.broadcast_to(chosen[None], z.shape), *every).T


def _by_each(
    matrices: Float[AnyArray, "component coordinate coordinate"],
    x: Float[Array, "coordinate point"],
    product: Product,
) -> Float[Array, "component coordinate point"]:
    """As one product of two matrices, which is several times faster than a batch of them."""
    return product(jnp.reshape(matrices, (-1, len(x))), x).reshape(*matrices.shape[:2], -1)


def jump(
    potential: Callable[[Array], Array],
    mixture: Mixture,
    x: Points,
    at_x: Potentials,
    key: Array,
    product: Product = jnp.matmul,
) -> tuple[Points, Potentials]:
    """Each chain picks a proposal by its importance weight, and may move there."""
    propose, pick, accept = jax.random.split(key, 3)
    n = len(x)
    chain = jnp.arange(len(x))
    points = mixture.draw(propose, n * _TRIES, product)
    potentials = jax.vmap(potential)(points)
    proposed = mixture.log_density(jnp.concatenate([x, points]), product)
    weights = -jnp.append(at_x, potentials) - proposed
    current = weights[:n]
    tries = weights[n:].reshape(n, _TRIES)
    tries = jnp.where(jnp.isfinite(tries), tries, -jnp.inf)

    picked = jax.random.categorical(pick, tries)
    backward = jnp.where(jnp.arange(_TRIES)[None] == picked[:, None], current[:, None], tries)
    moves = jnp.log(jax.random.uniform(accept, (n,))) < logsumexp(tries, 1) - logsumexp(backward, 1)
    row = chain * _TRIES + picked
    return jnp.where(moves[:, None], points[row], x), jnp.where(moves, potentials[row], at_x)
