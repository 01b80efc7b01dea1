"""Years in which a fleet does not fish.

    F[f, a, y] = open[f, y] exp(state[f, a, y])

The states walk on through a closure, as the F that the fleet would have had. They give the pattern
of selectivity in years when no fleet fishes, and tie the F after a closure to that before it.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int


class Closures(eqx.Module):
    open: Bool[Array, "*fleet 1 year"]
    usual: Bool[Array, "*fleet 1 year"]  # as `open`; where none is, the fleets that last were
    late: Int[Array, ""]  # the years after the last reported catch

    def until(self, n_years: int) -> "Closures":
        """For a fit to the first years. Each fleet stays as it was at its end. Runs on the host."""
        years = np.minimum(np.arange(self.open.shape[-1]), n_years - int(self.late) - 1)
        masks: Any = [np.asarray(mask)[..., years] for mask in (self.open, self.usual)]
        return Closures(masks[0], masks[1], self.late)

    def taking(self, catch: Float[Array, " year"]) -> "Closures":
        """Open or closed as a catch says, in the years that have one."""
        catch = jnp.broadcast_to(catch, self.open.shape)
        is_open = jnp.where(jnp.isnan(catch), self.open, self.usual & (catch > 0))
        return Closures(is_open, self.usual, self.late)
