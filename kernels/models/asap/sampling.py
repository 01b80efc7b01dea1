"""What ASAP observes: the total of each series, and its composition by age.

A series is a fleet's landings, a fleet's dead discards, or an index. With its F, or its q, its
selectivity s and the share t of the year that has passed, it holds at each age

    N F (1 - exp(-Z)) / Z       or       q s N exp(-t Z)       or       q s N (1 - exp(-Z)) / Z

The total is their sum in weight or in numbers. It is lognormal, and its negative log likelihood is
multiplied by a weight. The composition is multinomial, with a given sample size.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from ...model import COUNT_OFFSET, LOG_ROOT_TWO_PI, Observations, Values
from .population import Cohorts, Population

CATCH_OFFSET = 1e-5  # added to each catch, so that one of zero has a logarithm
LEAST_SHARE = 1e-15
TIE = 1e-10  # more than a count loses by way of its logarithm

Totals = Float[Array, "series year"]
Shares = Float[Array, "composed age year"]


class Sampling(eqx.Module):
    """The series are all landings, then the discards of the `discarding` fleets, then the indices.

    The channels are their totals, and then the counts at each age of those that are `composed`.
    Parameters: `q`, `power` and `index_sd` of each index, and `q_step[index, year]` if q walks.
    """

    discarding: tuple[int, ...] = eqx.field(static=True)
    composed: tuple[int, ...] = eqx.field(static=True)
    in_total: Float[Array, "series age year"]  # what one fish adds, with its deaths from M so far
    in_composition: Shares
    has_block: Float[Array, "index block"]
    has_fleet: Float[Array, "index fleet"] | None  # whose selectivity it takes instead
    timing: Float[Array, "index age year"]  # the share of F that comes before it
    averaged: Bool[Array, " index"] | None  # over the year
    variance: Totals  # that is known, of the log total
    weight: Float[Array, " series"]
    sample_size: Float[Array, "composed year"]
    counted: Bool[Array, "composed age year"]  # not the discards of an age that is never released

    def predicted(self, p: Values, population: Population, stock: Cohorts) -> tuple[Totals, Shares]:
        """Log totals, and compositions."""
        mean = (stock.numbers * -jnp.expm1(-stock.z) / stock.z)[None]
        met = stock.encounters * mean
        caught = [met * population.landed]
        if population.discarded is not None:
            caught += [met[f, None] * population.discarded[f, None] for f in self.discarding]
        selectivity = (self.has_block @ stock.blocks)[..., None]
        if self.has_fleet is not None:
            selectivity = selectivity + jnp.tensordot(self.has_fleet, stock.selectivity, 1)
        present = stock.numbers[None] * jnp.exp(-self.timing * stock.f[None])
        if self.averaged is not None:
            present = jnp.where(self.averaged[:, None, None], mean, present)
        fish = jnp.concatenate([*caught, selectivity * present])

        totals, n = (fish * self.in_total).sum(1), self.n_catches
        log_q = jnp.log(p["q"])[:, None] + (population.walk(p["q_step"]) if "q_step" in p else 0)
        indices = log_q + p["power"][:, None] * jnp.log(jnp.maximum(totals[n:], 1e-100))
        if len(self.composed) < len(fish):
            fish = jnp.concatenate([fish[:0], *(fish[i, None] for i in self.composed)])
        parts = fish * self.in_composition
        shares = parts / jnp.maximum(parts.sum(1, keepdims=True), 1e-100)
        logs = jnp.concatenate([jnp.log(totals[:n] + CATCH_OFFSET), indices])
        return logs, jnp.maximum(shares, LEAST_SHARE)

    @property
    def n_catches(self) -> int:
        return len(self.weight) - len(self.has_block)

    def total_variance(self, p: Values) -> Totals:
        return self.variance + jnp.append(jnp.zeros(self.n_catches), p["index_sd"] ** 2)[:, None]

    def density(
        self, p: Values, data: Observations, totals: Totals, shares: Shares
    ) -> Float[Array, " channel"]:
        n, variance = len(totals), self.total_variance(p)
        normal = (jnp.log(variance) + (data.value[:n] - totals) ** 2 / variance) / 2
        multinomial = -jnp.where(self.counted, self._counts(data), 0) * jnp.log(shares)
        by_series = self.weight * jnp.where(data.seen[:n], normal, 0).sum(1)
        return jnp.append(by_series, multinomial.sum(2))

    def constants(self, data: Observations, n_fleets: int) -> Float[Array, ""]:
        """ASAP's likelihood constants. Of discards it counts only the last year that has any."""
        n, rows = len(self.weight), np.arange(len(self.weight))[:, None]
        amount = jnp.exp(data.value[:n]) - (rows < self.n_catches) * CATCH_OFFSET
        some = data.seen[:n] & (amount > 1e-15)
        is_last = some.cumsum(1) == some.sum(1, keepdims=True)
        some &= is_last | (rows < n_fleets) | (rows >= self.n_catches)
        lognormal = jnp.where(some, LOG_ROOT_TWO_PI + jnp.log(jnp.where(some, amount, 1)), 0)
        sampled = data.seen[n:].reshape(self.counted.shape).any(1)
        ways = gammaln(jnp.floor(self._counts(data) + 0.5 + TIE) + 1).sum(1)
        ways -= gammaln(jnp.floor(self.sample_size) + 1)
        return self.weight @ lognormal.sum(1) + jnp.where(sampled, ways, 0).sum()

    def moments(self, p: Values, totals: Totals, shares: Shares) -> tuple[Array, Array]:
        """By channel. The sd of a count's logarithm is only a first-order one."""
        count, years = self.sample_size[:, None] * shares, totals.shape[1]
        sd = jnp.sqrt(count * jnp.maximum(1 - shares, 0)) / (count + COUNT_OFFSET)
        mean = jnp.concatenate([totals, jnp.log(count + COUNT_OFFSET).reshape(-1, years)])
        return mean, jnp.concatenate([self._sd(p), jnp.maximum(sd, 1e-9).reshape(-1, years)])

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
        return jnp.concatenate([totals + self._sd(p) * noise[: len(totals)], logs])

    def _sd(self, p: Values) -> Totals:
        weight = jnp.where(self.weight > 0, self.weight, 1)
        return jnp.sqrt(self.total_variance(p) / weight[:, None])

    def _counts(self, data: Observations) -> Shares:
        counts = jnp.where(data.seen, jnp.maximum(jnp.exp(data.value) - COUNT_OFFSET, 0), 0)
        return counts[len(self.weight) :].reshape(self.counted.shape)
