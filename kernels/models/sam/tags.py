"""Recaptures of tagged fish. Of R fish released at age a in year y, among S fish scanned later:

    m = tag_survival R S / N[a, y]
    recaptures ~ negative binomial, with mean m and variance tag_dispersion m

Tags die as their cohort does, so their share of it stays as it was just after release. Each count
is one cell of the observations, which holds `log(count + 1/2)`.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, ndtr
from jaxtyping import Array, Bool, Float, Int

from ...arrays import AnyArray
from ...model import COUNT_OFFSET, Term, Values
from .observations import ByChannel, ChannelGroup, Moments
from .stock import AbstractStructure, StockReading

Counts = Float[Array, " count"]
Place = tuple[Int[np.ndarray, " count"], Int[np.ndarray, " count"]]

_REACH = 12.0  # sds below the mean, under which no count is drawn


class NegativeBinomial(NamedTuple):
    """Its variance is `dispersion mean`."""

    mean: Counts
    dispersion: Counts

    @property
    def sd(self) -> Counts:
        return jnp.sqrt(self.mean * self.dispersion)

    @property
    def size(self) -> Counts:
        return self.mean / (self.dispersion - 1)

    def log_probability(self, count: Counts) -> Counts:
        """`log choose(count + size - 1, count) + size log p + count log(1 - p)`

        p is `1 / dispersion`.
        """
        size = self.size
        log_ways = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
        return log_ways - size * jnp.log(self.dispersion) + count * jnp.log1p(-1 / self.dispersion)

    def quantile(self, level: Counts) -> Counts:
        """By adding up the probabilities of the counts in turn."""
        size = self.size
        lowest = jnp.floor(jnp.maximum(self.mean - _REACH * self.sd, 0))
        highest = self.mean + _REACH * self.sd + 3 * _REACH * self.dispersion

        def falls_short(carry: tuple[Counts, Counts, Counts]) -> Bool[Array, " count"]:
            count, _, total = carry
            return (total < level) & (count < highest) & jnp.isfinite(highest)

        def add_next(carry: tuple[Counts, Counts, Counts]) -> tuple[Counts, Counts, Counts]:
            count, log_probability, total = carry
            log_probability += jnp.log((count + size) / (count + 1) * (1 - 1 / self.dispersion))
            goes_on = falls_short(carry)
            return count + goes_on, log_probability, total + goes_on * jnp.exp(log_probability)

        log_first = self.log_probability(lowest)
        start = (lowest, log_first, jnp.exp(log_first))
        count, _, _ = jax.lax.while_loop(lambda carry: falls_short(carry).any(), add_next, start)
        return count


class TagCounts(eqx.Module):
    """`places`: each count's channel (from `first`) and year, and its age and year at release.

    Parameters: `tag_survival[type]` and `tag_dispersion[type]`.
    """

    first: int = eqx.field(static=True)
    places: tuple[tuple[int, int, int, int], ...] = eqx.field(static=True)
    log_effort: Float[AnyArray, " count"]  # log(R S), in the units of N
    types: Bool[AnyArray, "type count"]

    @property
    def rows(self) -> slice:
        last_channel = max(self.places)[0]
        return slice(self.first, self.first + last_channel + 1)

    @property
    def observed_at(self) -> Place:
        """Each count's channel, from `first`, and its year."""
        channel, year, _, _ = np.array(self.places).T
        return channel, year

    @property
    def released_at(self) -> Place:
        """The age and year of each count's release."""
        _, _, age, year = np.array(self.places).T
        return age, year

    def recaptures(self, p: Values, log_n: Counts) -> NegativeBinomial:
        """`m = tag_survival R S / N`, from log N at each release."""
        survival = jnp.sum(self.types * p["tag_survival"][:, None], 0)
        dispersion = jnp.sum(self.types * p["tag_dispersion"][:, None], 0)
        return NegativeBinomial(survival * jnp.exp(self.log_effort - log_n), dispersion)

    def term(self, model: AbstractStructure) -> Term:
        def density(p: Values, x: Array) -> Array:
            value = model.observations.value[self.rows][self.observed_at]
            seen = model.observations.seen[self.rows][self.observed_at]
            count = jnp.exp(value) - COUNT_OFFSET
            return jnp.where(seen, -self.recaptures(p, x[0]).log_probability(count), 0.0)

        return Term("tags", model.cells[self.released_at][None], density, observed=True)

    def group(self, model: AbstractStructure) -> ChannelGroup:
        def moments(stock: StockReading) -> Moments:
            """To first order, so that a standardised residual is near Pearson's."""
            recaptures = self.recaptures(stock.p, stock.log_n[self.released_at])
            with_offset = recaptures.mean + COUNT_OFFSET
            mean = self._by_channel(model, jnp.log(with_offset))
            return mean, self._by_channel(model, recaptures.sd / with_offset)

        return ChannelGroup(self.rows, (), moments)

    def observe(self, stock: StockReading, noise: ByChannel) -> ByChannel:
        level = ndtr(noise[self.observed_at])
        recaptures = self.recaptures(stock.p, stock.log_n[self.released_at])
        level, recaptures = jax.lax.stop_gradient((level, recaptures))
        return self._by_channel(stock.model, jnp.log(recaptures.quantile(level) + COUNT_OFFSET))

    def _by_channel(self, model: AbstractStructure, values: Counts) -> ByChannel:
        """A cell without a count has the value of the first count."""
        channel, year = self.observed_at
        source = np.zeros((channel.max() + 1, model.n_years), int)
        source[channel, year] = np.arange(len(channel))
        return values[source]
