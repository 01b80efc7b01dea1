"""A random walk of several series whose steps are correlated, as those of log F are."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..arrays import AnyArray
from ..laplace.tridiagonal import inverse_cholesky
from ..model import LOG_ROOT_TWO_PI

Steps = Float[Array, "series year"]


class CorrelatedWalk(eqx.Module):
    """Series i and j have correlation `rho` if `equal`, and `rho^|i - j|` otherwise."""

    sd: Float[Array, " series"]
    rho: Float[Array, ""]
    equal: Bool[Array, ""]

    def density(self, steps: Steps) -> Float[Array, " year"]:
        """Both correlations in closed form. The one that is not in use has a rho of zero."""
        n = len(steps)
        chain = jnp.where(self.equal, 0.0, self.rho)
        shared = self.rho - chain
        z = steps * (1 / self.sd)[:, None]
        z = jnp.concatenate([z[:1], (z[1:] - chain * z[:-1]) * (1 / jnp.sqrt(1 - chain**2))])
        mean = z.mean(0)
        spread = 1 + (n - 1) * shared
        square = ((z - mean[None]) ** 2).sum(0) * (1 / (1 - shared)) + mean**2 * (n / spread)
        log_determinant = (n - 1) * jnp.log((1 - chain**2) * (1 - shared)) + jnp.log(spread)
        return 0.5 * square + (0.5 * log_determinant + jnp.log(self.sd).sum() + n * LOG_ROOT_TWO_PI)

    def curvature(self) -> Float[Array, "2*series 2*series"]:
        """The Hessian of one year's density, in that year's values and then the year before's."""
        n = len(self.sd)
        chain = jnp.where(self.equal, 0.0, self.rho)
        shared = self.rho - chain
        neighbours = np.eye(n, k=1) + np.eye(n, k=-1)
        inner = neighbours.sum(0) - 1
        inverse = (np.eye(n) + chain**2 * np.diag(inner) - chain * neighbours) / (1 - chain**2)
        inverse = (inverse - shared / (1 + (n - 1) * shared)) / (1 - shared)
        return jnp.kron(np.array([[1.0, -1], [-1, 1]]), inverse / jnp.outer(self.sd, self.sd))

    def simulate(self, given: Steps, noise: Steps, stays: Bool[AnyArray, " year"]) -> Steps:
        """A walk from the first year of `given`, which keeps its steps into the years that stay."""
        steps = jnp.where(stays[None, 1:], jnp.diff(given), self._root @ noise[:, 1:])
        return given.at[:, 1:].set(given[:, :1] + steps.cumsum(1))

    def whitened(self, steps: Steps) -> Steps:
        return self._whiten @ (steps / self.sd[:, None])

    @property
    def _root(self) -> Float[Array, "series series"]:
        return self.sd[:, None] * (self._correlation @ self._whiten.T)

    @property
    def _whiten(self) -> Float[Array, "series series"]:
        """Not by LAPACK, which a run would have to import for this alone."""
        return inverse_cholesky(self._correlation[..., None])[..., 0]

    @property
    def _correlation(self) -> Float[Array, "series series"]:
        position = np.arange(len(self.sd))
        apart = np.abs(position[:, None] - position[None])
        return self.rho ** jnp.where(self.equal, apart > 0, apart)
