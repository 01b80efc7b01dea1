"""The true catch, which is the reported one times an error that follows from a standard normal."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ...model import States
from .growth import Yearly

GAP_SD = 0.5  # of the log of a missing catch, about its neighbours

_FARTHEST = 7.0  # beyond it a normal's distribution function rounds to 1


class CatchError(eqx.Module):
    """`log C* = log C + e`, or `log C + |e|` if it is `under_reported`, with `e ~ N(0, sd^2)`."""

    sd: Yearly
    under_reported: bool = eqx.field(static=True)

    def log_ratio(self, z: Yearly) -> Yearly:
        """A half-normal is reached through its quantile, since `|z|` has two modes and a corner."""
        if self.under_reported:
            level = jax.lax.erfc(-jnp.minimum(z, _FARTHEST) / math.sqrt(2)) / 2
            z = math.sqrt(2) * jax.lax.erf_inv(level)
        return self.sd[: len(z)] * z


def true_catch(
    catch: Yearly, missing: Bool[Array, " year"] | None, error: CatchError | None, states: States
) -> Yearly:
    """Of the first years, as many as `catch` has. The last state is the standard normal."""
    years = slice(len(catch))
    if error is None:
        assert missing is not None
        return catch * jnp.exp(GAP_SD * missing[years] * states[-1])
    log_ratio = error.log_ratio(states[-1])
    if missing is not None:
        log_ratio = jnp.where(missing[years], GAP_SD * states[-1], log_ratio)
    return catch * jnp.exp(log_ratio)
