"""Series that are observed as a total and a multinomial sample of ages, in any model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc, ndtr
from jaxtyping import Array, Bool, Float, Int

from ..arrays import AnyArray
from ..dynamics import Scalar
from ..future_years import Rows
from ..model import COUNT_OFFSET

ByAge = Float[Array, " age"]

_LEAST_SHARE = 1e-15
_NO_FISH = 1e-9  # an expected sample below this is only the rounding of its logarithms


def multinomial(fish: Scalar, shares: ByAge, noise: ByAge) -> ByAge:
    """Each age is a binomial of the fish that are left, at the quantile of its standard normal.

    So stocks that are nearly alike give samples that are nearly alike.
    """

    def take_age(left: Scalar, age: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        count = _binomial_quantile(left, *age)
        return left - count, count

    this_age_and_older = shares[::-1].cumsum()[::-1]
    chances = jnp.minimum(shares / this_age_and_older, 1)
    return jax.lax.scan(take_age, fish, (chances, ndtr(noise)))[1]


def _binomial_quantile(trials: Scalar, chance: Scalar, level: Scalar) -> Scalar:
    """By bisection."""

    def halve(ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        low, high = ends
        middle = jnp.floor((low + high) / 2)
        enough = betainc(jnp.maximum(trials - middle, 1), middle + 1, 1 - chance) >= level
        return jnp.where(enough, low, middle + 1), jnp.where(enough, middle, high)

    return jax.lax.while_loop(lambda ends: ends[0] < ends[1], halve, (0 * trials, trials))[0]


class AgeSamples(NamedTuple):
    """Where a model's compositions lie among its rows, and how large their samples are."""

    total_row: Int[AnyArray, " series"]
    rows: Int[AnyArray, "series age"]
    sample_size: Float[AnyArray, "series year"]
    unit: Float[AnyArray, "series age year"]  # what one unit of an age's amount adds to the total

    def draw(self, expected: Rows, noise: Rows, position: Int[Array, ""]) -> Rows:
        """With a sample in the place of each series' expected counts.

        A sample has the whole number of fish that is nearest to its size, and at least one. If the
        model expects no fish in a sample that is taken, its counts are NaN.
        """
        size = self.sample_size[:, position, None]
        fish = _whole_fish(size)
        mean_counts = jnp.maximum(jnp.exp(expected[self.rows]) - COUNT_OFFSET, 0)
        mean_size = mean_counts.sum(1, keepdims=True)
        shares = jnp.maximum(mean_counts / jnp.maximum(mean_size, _NO_FISH), _LEAST_SHARE)
        counts = jax.vmap(multinomial)(fish[:, 0], shares, noise[self.rows]) * (size / fish)
        counts = jnp.where((mean_size > _NO_FISH) | (size <= 0), counts, jnp.nan)
        return expected.at[self.rows].set(jnp.log(counts + COUNT_OFFSET))

    def log_amounts(self, values: Rows, position: Int[Array, ""]) -> Float[Array, "series age"]:
        """Those that each total and its sample give. An age that it missed has half a fish."""
        size = self.sample_size[:, position, None]
        counts = jnp.exp(values[self.rows]) - COUNT_OFFSET
        counts = jnp.maximum(counts, size / _whole_fish(size) / 2)
        total_of_sample = (counts * self.unit[..., position]).sum(1, keepdims=True)
        return values[self.total_row][:, None] + jnp.log(counts / total_of_sample)


def _whole_fish(sample_size: AnyArray) -> Array:
    return jnp.maximum(jnp.round(sample_size), 1)


class FittedCompositions(NamedTuple):
    """The series that an estimator fits as a total and counts. The truth gives their ages."""

    samples: AgeSamples  # the estimator's
    used: Bool[AnyArray, "series age"]
    is_counted: Bool[AnyArray, " series"]  # whether the truth gives counts, and not amounts
    is_summed: Bool[AnyArray, " series"]  # whether it gives no total

    def convert(self, values: Rows, position: Int[Array, ""]) -> Rows:
        """With counts at the estimator's own sample sizes, and every total."""
        total_row, rows, sample_size, unit = self.samples
        amounts = jnp.exp(values[rows]) - COUNT_OFFSET * self.is_counted[:, None]
        amounts = jnp.where(self.used, jnp.maximum(amounts, 0), 0.0)
        counts = amounts * (sample_size[:, position] / amounts.sum(1))[:, None]
        summed = jnp.log((amounts * unit[..., position]).sum(1))
        totals = jnp.where(self.is_summed, summed, values[total_row])
        return values.at[rows].set(jnp.log(counts + COUNT_OFFSET)).at[total_row].set(totals)
