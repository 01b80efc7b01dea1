"""What ASAP observes: the total of each series, and its composition by age.

A series is a fleet's landings, a fleet's dead discards, or an index. With its F, or its q, its
selectivity s and the share t of the year that has passed, it holds at each age

    N F (1 - exp(-Z)) / Z       or       q s N exp(-t Z)       or       q s N (1 - exp(-Z)) / Z

The total is their sum in weight or in numbers. It is lognormal, and its negative log likelihood is
multiplied by a weight. The composition is multinomial, with a given sample size.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from ...ages.samples import CATCH_OFFSET, TIE, AbstractSampling, Shares, Totals
from ...arrays import AnyArray
from ...model import LOG_ROOT_TWO_PI, Observations, Values
from ...population.survival import mean_numbers
from .population import Cohorts, Population


class Sampling(AbstractSampling):
    """The series are all landings, then the discards of the `discarding` fleets, then the indices.

    The channels are their totals, and then the counts at each age of those that are `composed`.
    Parameters: `q`, `power` and `index_sd` of each index, and `q_step[index, year]` if q walks.
    """

    discarding: tuple[int, ...] = eqx.field(static=True)
    composed: tuple[int, ...] = eqx.field(static=True)
    in_total: Float[
        AnyArray, "series age year"
    ]  # what one fish adds, with its deaths from M so far
    in_composition: Float[AnyArray, "composed age year"]
    has_block: Float[AnyArray, "index block"]
    has_fleet: Float[AnyArray, "index fleet"] | None  # whose selectivity it takes instead
    timing: Float[AnyArray, "index age year"]  # the share of F that comes before it
    averaged: Bool[AnyArray, " index"] | None  # over the year
    variance: Float[AnyArray, "series year"]  # that is known, of the log total
    weight: Float[AnyArray, " series"]
    sample_size: Float[AnyArray, "composed year"]
    counted: Bool[
        AnyArray, "composed age year"
    ]  # not the discards of an age that is never released

    def predicted(self, p: Values, population: Population, stock: Cohorts) -> tuple[Totals, Shares]:
        """Log totals, and compositions."""
        mean = mean_numbers(stock.numbers, stock.z)[None]
        met = stock.encounters * mean
        caught = [met * population.landed]
        if population.discarded is not None:
            caught += [met[f, None] * population.discarded[f, None] for f in self.discarding]
        selectivity = (self.has_block @ stock.blocks)[..., None]
        if self.has_fleet is not None:
            selectivity = selectivity + jnp.tensordot(self.has_fleet, stock.selectivity, 1)
        present = self.present(stock.numbers, stock.f, mean)
        fish = jnp.concatenate([*caught, selectivity * present])
        log_q = jnp.log(p["q"])[:, None] + (population.walk(p["q_step"]) if "q_step" in p else 0)
        return self.totals_and_shares(p, fish, log_q)

    def density(
        self, p: Values, data: Observations, totals: Totals, shares: Shares
    ) -> Float[Array, " channel"]:
        n = len(totals)
        variance = self.total_variance(p)
        normal = (jnp.log(variance) + (data.value[:n] - totals) ** 2 / variance) / 2
        multinomial = -jnp.where(self.counted, self.counts(data), 0) * jnp.log(shares)
        by_series = self.weight * jnp.where(data.seen[:n], normal, 0).sum(1)
        return jnp.append(by_series, multinomial.sum(2))

    def constants(self, data: Observations, n_fleets: int) -> Float[Array, ""]:
        """ASAP's likelihood constants. Of discards it counts only the last year that has any."""
        n = len(self.weight)
        rows = np.arange(len(self.weight))[:, None]
        amount = jnp.exp(data.value[:n]) - (rows < self.n_catches) * CATCH_OFFSET
        some = data.seen[:n] & (amount > 1e-15)
        is_last = some.cumsum(1) == some.sum(1, keepdims=True)
        some &= is_last | (rows < n_fleets) | (rows >= self.n_catches)
        lognormal = jnp.where(some, LOG_ROOT_TWO_PI + jnp.log(jnp.where(some, amount, 1)), 0)
        sampled = data.seen[n:].reshape(self.counted.shape).any(1)
        ways = gammaln(jnp.floor(self.counts(data) + 0.5 + TIE) + 1).sum(1)
        ways -= gammaln(jnp.floor(self.sample_size) + 1)
        return jnp.matmul(self.weight, lognormal.sum(1)) + jnp.where(sampled, ways, 0).sum()
