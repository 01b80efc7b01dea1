"""Recaptures of tagged fish. Of R fish released at age a in year y, among S fish scanned later:

    m = tag_survival R S / N[a, y]
    recaptures ~ negative binomial, with mean m and variance tag_dispersion m

Tags die as their cohort does, so their share of it stays as it was just after release. Each count
is one cell of the observations, which holds `log(count + 1/2)`.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, ndtr
from jaxtyping import Array, Bool, Float

from ...model import COUNT_OFFSET, Term, Values
from .channels import Channels, Moments
from .reading import Reading
from .structure import AbstractStructure

Counts = Float[Array, " count"]

_REACH = 12.0  # sds below the mean, under which no count is drawn


class Tags(eqx.Module):
    """`places`: each count's channel (from `first`) and year, and its age and year at release."""

    first: int = eqx.field(static=True)
    places: tuple[tuple[int, int, int, int], ...] = eqx.field(static=True)
    log_effort: Counts  # log(R S), in the units of N
    types: Bool[Array, "type count"]

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + max(self.places)[0] + 1)

    def term(self, model: AbstractStructure) -> Term:
        (channel, year, *released), rows = np.array(self.places).T, self.rows

        def density(p: Values, x: Array) -> Array:
            value = model.observations.value[rows][channel, year]
            each = -_log_probability(jnp.exp(value) - COUNT_OFFSET, *self._mean(p, x[0]))
            return jnp.where(model.observations.seen[rows][channel, year], each, 0.0)

        return Term("tags", model.cells[tuple(released)][None], density, True)

    def channels(self, model: AbstractStructure) -> Channels:
        def moments(stock: Reading) -> Moments:
            """To first order, so that a standardised residual is near Pearson's."""
            mean, dispersion = self._read(stock)
            sd = jnp.sqrt(mean * dispersion) / (mean + COUNT_OFFSET)
            return self._placed(model, jnp.log(mean + COUNT_OFFSET)), self._placed(model, sd)

        return Channels(self.rows, (), moments)

    def observe(self, stock: Reading, noise: Float[Array, "channel year"]) -> Array:
        channel, year, *_ = np.array(self.places).T
        given = jax.lax.stop_gradient((ndtr(noise[channel, year]), *self._read(stock)))
        return self._placed(stock.model, jnp.log(_quantile(*given) + COUNT_OFFSET))

    def _read(self, stock: Reading) -> tuple[Counts, Counts]:
        *_, age, year = np.array(self.places).T
        return self._mean(stock.p, stock.log_n[age, year])

    def _mean(self, p: Values, log_n: Counts) -> tuple[Counts, Counts]:
        """With the dispersion."""
        survival, dispersion = (
            (self.types * p[name][:, None]).sum(0) for name in ("tag_survival", "tag_dispersion")
        )
        return survival * jnp.exp(self.log_effort - log_n), dispersion

    def _placed(self, model: AbstractStructure, values: Counts) -> Float[Array, "channel year"]:
        channel, year, *_ = np.array(self.places).T
        source = np.zeros((channel.max() + 1, model.n_years), int)
        source[channel, year] = np.arange(len(channel))
        return values[source]


def _log_probability(count: Counts, mean: Counts, dispersion: Counts) -> Counts:
    size = mean / (dispersion - 1)
    ways = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
    return ways - size * jnp.log(dispersion) + count * jnp.log1p(-1 / dispersion)


def _quantile(level: Counts, mean: Counts, dispersion: Counts) -> Counts:
    """By adding up the probabilities of the counts in turn."""
    size, sd = mean / (dispersion - 1), jnp.sqrt(mean * dispersion)
    highest = mean + _REACH * sd + 3 * _REACH * dispersion

    def short(carry: tuple[Counts, Counts, Counts]) -> Bool[Array, " count"]:
        return (carry[2] < level) & (carry[0] < highest) & jnp.isfinite(highest)

    def add(carry: tuple[Counts, Counts, Counts]) -> tuple[Counts, Counts, Counts]:
        count, log_p, total = carry
        log_p += jnp.log((count + size) / (count + 1) * (1 - 1 / dispersion))
        more = short(carry)
        return count + more, log_p, total + more * jnp.exp(log_p)

    lowest = jnp.floor(jnp.maximum(mean - _REACH * sd, 0))
    first = _log_probability(lowest, mean, dispersion)
    return jax.lax.while_loop(lambda c: short(c).any(), add, (lowest, first, jnp.exp(first)))[0]
