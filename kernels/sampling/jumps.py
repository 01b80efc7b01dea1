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

Points = Float[Array, "point coordinate"]
Potentials = Float[Array, " point"]

_TRIES = 12
_FREEDOM = 30  # of each component's t distribution


class Mixture(NamedTuple):
    """`root` is the Cholesky factor of a component's scale, and `whiten` its inverse."""

    log_share: Float[Array, " component"]
    mean: Float[Array, "component coordinate"]
    root: Float[Array, "component coordinate coordinate"]
    whiten: Float[Array, "component coordinate coordinate"]

    def log_density(self, x: Points) -> Potentials:
        """Up to a constant."""
        centres = (self.whiten * self.mean[:, None]).sum(2)
        white = _by_each(self.whiten, x) - centres[:, None]
        scale = self.log_share + jnp.log(jnp.diagonal(self.whiten, 0, 1, 2)).sum(1)
        tail = (_FREEDOM + x.shape[1]) / 2 * jnp.log1p((white**2).sum(2) / _FREEDOM)
        return logsumexp(scale[:, None] - tail, 0)

    def draw(self, key: Array, count: int) -> Points:
        which, normal, spread = jax.random.split(key, 3)
        chosen = jax.random.categorical(which, self.log_share, shape=(count,))
        chi_square = -2 * jnp.log(jax.random.uniform(spread, (_FREEDOM // 2, count)).prod(0))
        z = jax.random.normal(normal, (count, self.mean.shape[1]))
        z = z * jnp.sqrt(_FREEDOM / chi_square)[:, None]
        every = self.mean[:, None] + _by_each(self.root, z)
        return jax.lax.select_n(jnp.broadcast_to(chosen[:, None], z.shape), *every)


def _by_each(
    matrices: Float[Array, "component coordinate coordinate"], x: Points
) -> Float[Array, "component point coordinate"]:
    """As one product of two matrices, which is several times faster than a batch of them."""
    stacked = matrices.reshape(-1, x.shape[1])
    return (x @ stacked.T).reshape(len(x), *matrices.shape[:2]).swapaxes(0, 1)


def jump(
    potential: Callable[[Array], Array], mixture: Mixture, x: Points, at_x: Potentials, key: Array
) -> tuple[Points, Potentials]:
    """Each chain picks a proposal by its importance weight, and may move there."""
    propose, pick, accept = jax.random.split(key, 3)
    n, chain = len(x), jnp.arange(len(x))
    points = mixture.draw(propose, n * _TRIES)
    potentials = jax.vmap(potential)(points)
    weights = -jnp.append(at_x, potentials) - mixture.log_density(jnp.concatenate([x, points]))
    own, tries = weights[:n], weights[n:].reshape(n, _TRIES)
    tries = jnp.where(jnp.isfinite(tries), tries, -jnp.inf)

    picked = jax.random.categorical(pick, tries)
    backward = jnp.where(jnp.arange(_TRIES)[None] == picked[:, None], own[:, None], tries)
    moves = jnp.log(jax.random.uniform(accept, (n,))) < logsumexp(tries, 1) - logsumexp(backward, 1)
    row = chain * _TRIES + picked
    return jnp.where(moves[:, None], points[row], x), jnp.where(moves, potentials[row], at_x)
