"""Observed shares, such as maturity, with beta errors.

A share u with mean p and precision k is beta with shapes `a = k p` and `b = k (1 - p)`. Like every
observation it is held as its logarithm, and the density is that of u itself, as in SAM.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc, ndtr
from jaxtyping import Array, Float

from .log_gamma import log_gamma

Values = Float[Array, "*shape"]

SQUEEZE = (
    1 - 1e-6
)  # a table's distance from a half is shrunk by this, since 0 and 1 have no density

_HALVINGS = 24
_FARTHEST = 600.0  # logits; beyond them a share is 0 or 1 in float64
_NEAR = 0.01  # logits; within this of the mode the search is linear, and beyond it logarithmic


class Beta(NamedTuple):
    a: Values
    b: Values
    precision: Float[Array, ""]

    @classmethod
    def of(cls, logit: Values, precision: Float[Array, ""]) -> Self:
        return cls(precision * jax.nn.sigmoid(logit), precision * jax.nn.sigmoid(-logit), precision)

    def density(self, log_share: Values) -> Values:
        """The negative log density."""
        a, b, k = self
        constant = log_gamma(0, jnp.stack([a, b])).sum(0) - log_gamma(0, k)
        return constant - (a - 1) * log_share - (b - 1) * _log_rest(log_share)

    def log_moments(self) -> tuple[Values, Values]:
        """The mean and sd of log u."""
        a, _, k = self
        return log_gamma(1, a) - log_gamma(1, k), jnp.sqrt(log_gamma(2, a) - log_gamma(2, k))

    def logit_moments(self) -> tuple[Values, Values]:
        """The mean and sd of logit u. The density's slope in p is proportional to its error."""
        a, b, _ = self
        return log_gamma(1, a) - log_gamma(1, b), jnp.sqrt(log_gamma(2, a) + log_gamma(2, b))

    def draw(self, noise: Values) -> Values:
        """The log of the share that has the same quantile as standard normal noise."""
        a, b, _ = self
        mode, wanted = jnp.log(a / b), ndtr(noise)

        def logit_at(place: Array) -> Array:
            return jnp.clip(mode + _NEAR * jnp.sinh(place), -_FARTHEST, _FARTHEST)

        def halve(i: Array, place: Array) -> Array:
            logit = logit_at(place)
            low = logit < 0  # the smaller of u and 1 - u keeps its digits
            tail = betainc(jnp.where(low, a, b), jnp.where(low, b, a), jax.nn.sigmoid(-abs(logit)))
            below = jnp.where(low, tail, 1 - tail) < wanted
            return place + jnp.where(below, 0.5, -0.5) * 0.5**i * jnp.arcsinh(_FARTHEST / _NEAR)

        place = jax.lax.fori_loop(0, _HALVINGS, halve, jnp.zeros_like(mode))
        return jax.nn.log_sigmoid(logit_at(place))


def logit_of(log_share: Values) -> Values:
    return log_share - _log_rest(log_share)


def _log_rest(log_share: Values) -> Values:
    return jnp.log(-jnp.expm1(log_share))
