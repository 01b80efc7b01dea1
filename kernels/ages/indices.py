"""Indices of an age-structured stock: `log I = log q + power log X`.

X sums `N exp(-F t)` over ages with known weights. The weights hold what does not depend on the
states: the age range, body weight, maturity, and natural deaths before the survey.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..model import Values

AtAge = Float[Array, "age year"]
TOTALS = ("total_catch", "total_landings")
MEASURES = ("fishable_biomass", "catch", "fbar", *TOTALS)
"""What an index of the fishery measures, as against one of the stock."""

Fished = Float[np.ndarray, "age 1"]


def log_index(
    p: Values, channels: slice, log_x: Float[Array, "channel year"]
) -> Float[Array, "channel year"]:
    """`log q + power log X`"""
    return jnp.log(p["q"][channels, None]) + p["power"][channels, None] * log_x


class WeightRecipe(eqx.Module):
    """What each channel's weights are made of."""

    measures: tuple[str, ...] = eqx.field(static=True)
    timing: Float[Array, " channel"]
    covered: Bool[Array, "age summed"]


class AgeIndices(eqx.Module):
    """First the channels of a single age, then those summed over ages.

    The two kinds are apart because a single age touches 2 states, which is far cheaper.
    """

    single_ages: tuple[int, ...] = eqx.field(static=True)
    single_log_weight: Float[Array, "single year"]
    single_timing: Float[Array, "single year"]
    summed_weight: Float[Array, "age summed year"]
    summed_timing: Float[Array, "age summed year"] | None  # None: F plays no part in any sum
    vulnerable: Bool[Array, " summed"] | None  # weighted by selectivity, F / max F
    recipe: WeightRecipe | None = None  # if the weights and timings are not known after all

    @property
    def count(self) -> int:
        return len(self.single_ages) + self.summed_weight.shape[1]

    def expected(
        self, p: Values, log_n: AtAge, log_f: AtAge, fished: Fished
    ) -> Float[Array, "index year"]:
        ages = np.array(self.single_ages, int)
        f = jnp.multiply(fished, jnp.exp(log_f))
        log_x = jnp.concatenate([self.log_single(log_n[ages], f[ages]), self.log_summed(log_n, f)])
        return log_index(p, slice(None), log_x)

    def log_single(self, log_n: Array, f: Array) -> Float[Array, "single year"]:
        """`log X = log weight + log N - F t`, from the stock at each channel's age."""
        return self.single_log_weight + log_n - self.single_timing * f

    def log_summed(
        self, log_n: AtAge, f: AtAge | None = None, pattern: AtAge | None = None
    ) -> Float[Array, "summed year"]:
        """`log X = log(sum of weight N exp(-F t))`. Selectivity is that of `pattern`, or of F."""
        if self.summed_timing is None or f is None:
            return jnp.log((self.summed_weight * jnp.exp(log_n)[:, None]).sum(0))
        present = self.summed_weight * jnp.exp(log_n[:, None] - self.summed_timing * f[:, None])
        if self.vulnerable is not None:
            pattern = (f if pattern is None else pattern)[:, None]
            selectivity = pattern / pattern.max(0, keepdims=True)
            present = present * jnp.where(self.vulnerable[None, :, None], selectivity, 1.0)
        return jnp.log(present.sum(0))
