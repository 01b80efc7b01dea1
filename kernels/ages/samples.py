"""Series that are observed as a lognormal total, and perhaps a multinomial sample of their ages.

The total of a catch is the sum over its ages. That of an index is `q X^power`, for that sum X.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..arrays import AnyArray
from ..model import COUNT_OFFSET, Observations, Values
from .biology import AtAge

CATCH_OFFSET = 1e-5  # added to each catch, so that one of zero has a logarithm
LEAST_SHARE = 1e-15
TIE = 1e-10  # more than a count loses by way of its logarithm

Totals = Float[Array, "series year"]
Shares = Float[Array, "composed age year"]


class AbstractSampling(eqx.Module):
    """The series are the catches, and then the indices.

    The channels are their totals, and then the counts at each age of those that are `composed`.
    Parameters: `power` and `index_sd` of each index.
    """

    composed: eqx.AbstractVar[tuple[int, ...]]
    # What one fish adds, with its deaths from M so far.
    in_total: eqx.AbstractVar[Float[AnyArray, "series age year"]]
    in_composition: eqx.AbstractVar[Float[AnyArray, "composed age year"]]
    timing: eqx.AbstractVar[Float[AnyArray, "index age year"]]  # the share of F before it
    averaged: eqx.AbstractVar[Bool[AnyArray, " index"] | None]  # over the year
    variance: eqx.AbstractVar[Float[AnyArray, "series year"]]  # that is known, of the log total
    weight: eqx.AbstractVar[Float[AnyArray, " series"]]  # of the total's likelihood
    sample_size: eqx.AbstractVar[Float[AnyArray, "composed year"]]
    counted: eqx.AbstractVar[Bool[AnyArray, "composed age year"]]

    @property
    def n_catches(self) -> int:
        return len(self.weight) - len(self.timing)

    @property
    def units(self) -> Float[AnyArray, "composed age year"]:
        """What one unit of an age's amount adds to its series' total. Also runs on the host."""
        in_total = self.in_total[np.array(self.composed, int)]
        in_sample = self.in_composition
        return in_total * (in_sample > 0) / (in_sample + (in_sample <= 0))

    def present(
        self, numbers: AtAge, f: AtAge, mean_numbers: Float[Array, "1 age year"]
    ) -> Float[Array, "index age year"]:
        """The fish that F has left by the time of each index, or their mean over the year."""
        present = numbers[None] * jnp.exp(-self.timing * f[None])
        if self.averaged is None:
            return present
        return jnp.where(self.averaged[:, None, None], mean_numbers, present)

    def totals_and_shares(
        self, p: Values, fish: Float[Array, "series age year"], log_q: Float[Array, "index #year"]
    ) -> tuple[Totals, Shares]:
        """Log totals, and compositions."""
        totals = (fish * self.in_total).sum(1)
        n = self.n_catches
        indices = log_q + p["power"][:, None] * jnp.log(jnp.maximum(totals[n:], 1e-100))
        if len(self.composed) < len(fish):
            fish = jnp.concatenate([fish[:0], *(fish[i, None] for i in self.composed)])
        parts = fish * self.in_composition
        shares = parts / jnp.maximum(parts.sum(1, keepdims=True), 1e-100)
        logs = jnp.concatenate([jnp.log(totals[:n] + CATCH_OFFSET), indices])
        return logs, jnp.maximum(shares, LEAST_SHARE)

    def total_variance(self, p: Values) -> Totals:
        estimated = jnp.append(jnp.zeros(self.n_catches), p["index_sd"] ** 2)
        return jnp.add(self.variance, estimated[:, None])

    def moments(self, p: Values, totals: Totals, shares: Shares) -> tuple[Array, Array]:
        """By channel. The sd of a count's logarithm is only a first-order one."""
        count = self.sample_size[:, None] * shares
        years = totals.shape[1]
        sd = jnp.sqrt(count * jnp.maximum(1 - shares, 0)) / (count + COUNT_OFFSET)
        mean = jnp.concatenate([totals, jnp.log(count + COUNT_OFFSET).reshape(-1, years)])
        return mean, jnp.concatenate([self.total_sd(p), jnp.maximum(sd, 1e-9).reshape(-1, years)])

    def drawn(
        self, p: Values, totals: Totals, shares: Shares, noise: Float[Array, "channel year"]
    ) -> Float[Array, "channel year"]:
        """A sample has the whole number of fish that is nearest to its size, and at least one."""
        seed = jax.lax.bitcast_convert_type(noise[-1, 0], jnp.uint32)
        fish = jnp.maximum(jnp.round(self.sample_size), 1)
        # With years first, padding leaves the draws of the earlier years as they are.
        counts = jax.random.multinomial(
            jax.random.wrap_key_data(seed), fish.T, shares.transpose(2, 0, 1), dtype=float
        ).transpose(1, 2, 0)
        counts = jnp.nan_to_num(counts) * (self.sample_size / fish)[:, None]
        logs = jnp.log(counts + COUNT_OFFSET).reshape(-1, totals.shape[1])
        return jnp.concatenate([totals + self.total_sd(p) * noise[: len(totals)], logs])

    def total_sd(self, p: Values) -> Totals:
        weight = jnp.where(self.weight > 0, self.weight, 1)
        return jnp.sqrt(self.total_variance(p) / weight[:, None])

    def counts(self, data: Observations) -> Shares:
        counts = jnp.where(data.seen, jnp.maximum(jnp.exp(data.value) - COUNT_OFFSET, 0), 0)
        return counts[len(self.weight) :].reshape(self.counted.shape)
