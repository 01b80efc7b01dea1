"""The sd s of single observations, where it is not the `sd` of their channel.

    s = sd / sqrt(w)                             w is a known relative precision
    s = sqrt(w)                                  w is a known variance
    s = sd extra_sd[group]                       an estimated multiple, for chosen cells
    s^2 = log(1 + sd m^(variance_power - 2))     the variance follows the prediction m

In the last, the variance on the natural scale is `sd m^variance_power`, so
`sd` is there a coefficient in the units of the data. A cell has at most one of these.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...model import Values

Cells = Float[Array, "rows year"]


class Spread(eqx.Module):
    """What a model does not use is None."""

    scale: Float[Array, "channel year"] | None = None  # 1 / sqrt(w); 1 elsewhere
    known: Float[Array, "channel year"] | None = None  # sqrt(w); 0 elsewhere
    extra: Bool[Array, "group channel year"] | None = None
    linked: Bool[Array, "channel year"] | None = None

    def sd(self, p: Values, channels: slice, sd: Float[Array, "rows 1"], mean: Cells) -> Cells:
        if self.linked is not None:
            slope = p["variance_power"][channels, None] - 2
            follows = jnp.sqrt(jnp.log1p(sd * jnp.exp(slope * mean)))
            sd = jnp.where(self.linked[channels], follows, sd)
        if self.extra is not None:
            logs = jnp.log(p["extra_sd"])[:, None, None]
            sd = sd * jnp.exp((self.extra[:, channels] * logs).sum(0))
        if self.scale is not None:
            sd = sd * self.scale[channels]
        if self.known is not None:
            sd = jnp.where(self.known[channels] > 0, self.known[channels], sd)
        return sd
