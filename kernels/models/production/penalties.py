"""JABBA's soft bounds and priors on status. Each enters the objective as an observation does."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...dynamics import Scalar
from ...model import Values, normal
from .corners import excess
from .growth import Growth, Yearly

STATUSES = ("depletion", "b_over_bmsy", "f_over_fmsy")
STIFFNESS = 500.0

_TINY = 1e-30  # stands in for zero under a logarithm


class BoundPenalties(eqx.Module):
    """The objective gains `STIFFNESS d^2`, where d is the log distance beyond a bound."""

    depletion: Float[Array, "2"]
    carrying_capacity: Float[Array, "2"] | None
    process_sd: Scalar
    index_sd: Scalar
    counted: Bool[Array, " index"]  # one index for each estimated sd

    def penalty(self, p: Values, log_biomass: Yearly, rounded: bool) -> Yearly:
        """The first year has that of the parameters too."""

        def outside(log_x: Array, bounds: Array) -> Array:
            low, high = jnp.log(jnp.maximum(bounds, _TINY))
            return excess(low - log_x, rounded) ** 2 + excess(log_x - high, rounded) ** 2

        def over(x: Array, bound: Scalar) -> Array:
            return excess(jnp.log(jnp.maximum(x, _TINY) / bound), rounded) ** 2

        log_k = jnp.log(p["carrying_capacity"])
        once = over(p["process_sd"], self.process_sd)
        once += jnp.where(self.counted, over(p["index_sd"], self.index_sd), 0.0).sum()
        if self.carrying_capacity is not None:
            once += outside(log_k, self.carrying_capacity)
        first = np.arange(len(log_biomass)) == 0
        return STIFFNESS * (outside(log_biomass - log_k, self.depletion) + first * once)


class StatusPriors(eqx.Module):
    """`log x ~ N(log_median, log_sd^2)` for each x of STATUSES, in the years that are `given`."""

    given: Bool[Array, "status year"]
    log_median: Float[Array, "status year"]
    log_sd: Float[Array, "status year"]

    def penalty(self, growth: Growth, log_biomass: Yearly, catch: Yearly) -> Yearly:
        b_msy, h_msy = growth.at_msy()
        status = [
            log_biomass - jnp.log(growth.p["carrying_capacity"]),
            log_biomass - jnp.log(b_msy),
            jnp.log(jnp.maximum(catch, _TINY) / h_msy) - log_biomass,
        ]
        density = normal(jnp.stack(status) - self.log_median, self.log_sd)
        return jnp.where(self.given, density, 0.0).sum(0)
