"""Samples of ages: how they are drawn, and how a model that fits them takes another's data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc, ndtr
from jaxtyping import Array, Bool, Float, Int

from ..dynamics import Scalar
from ..model import COUNT_OFFSET
from .moment import Rows

ByAge = Float[Array, " age"]


def multinomial(fish: Scalar, shares: ByAge, noise: ByAge) -> ByAge:
    """Each age is a binomial of the fish that are left, at the quantile of its standard normal.

    So stocks that are nearly alike give samples that are nearly alike.
    """

    def age(left: Scalar, own: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        chance, level = own

        def halved(ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            low, high = ends
            middle = jnp.floor((low + high) / 2)
            enough = betainc(jnp.maximum(left - middle, 1), middle + 1, 1 - chance) >= level
            return jnp.where(enough, low, middle + 1), jnp.where(enough, middle, high)

        count, _ = jax.lax.while_loop(lambda ends: ends[0] < ends[1], halved, (0 * left, left))
        return left - count, count

    chances = jnp.minimum(shares / shares[::-1].cumsum()[::-1], 1)
    return jax.lax.scan(age, fish, (chances, ndtr(noise)))[1]


class Compositions(NamedTuple):
    """The series that an estimator fits as a total and counts. The truth gives their ages."""

    total_row: Int[Array, " series"]
    rows: Int[Array, "series age"]
    used: Bool[Array, "series age"]
    is_counted: Bool[Array, " series"]  # whether the truth gives counts, and not amounts
    is_summed: Bool[Array, " series"]  # whether it gives no total
    unit: Float[Array, "series age year"]  # what one unit of an amount adds to the total
    sample_size: Float[Array, "series year"]

    def taken(self, values: Rows, position: Int[Array, ""]) -> Rows:
        """With counts at the estimator's own sample sizes, and every total."""
        amounts = jnp.exp(values[self.rows]) - COUNT_OFFSET * self.is_counted[:, None]
        amounts = jnp.where(self.used, jnp.maximum(amounts, 0), 0.0)
        counts = amounts * (self.sample_size[:, position] / amounts.sum(1))[:, None]
        summed = jnp.log((amounts * self.unit[..., position]).sum(1))
        totals = jnp.where(self.is_summed, summed, values[self.total_row])
        return (
            values.at[self.rows].set(jnp.log(counts + COUNT_OFFSET)).at[self.total_row].set(totals)
        )
