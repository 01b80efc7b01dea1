"""Observed shares, such as maturity, with beta errors.

A share u with mean p and precision k is beta with shapes `a = k p` and `b = k (1 - p)`. Like every
observation it is held as its logarithm, and the density is that of u itself, as in SAM.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, ndtr
from jaxtyping import Array, Float

from ..model import LOG_ROOT_TWO_PI

Elementwise = Float[Array, "*shape"]

# A table's distance from a half is shrunk by this, since 0 and 1 have no density.
SQUEEZE = 1 - 1e-6

_HALVINGS = 24
_FARTHEST = 600.0  # logits; beyond them a share is 0 or 1 in float64
_NEAR = 0.01  # logits; within this of the mode the search is linear, and beyond it logarithmic

_SHIFT = 10
_STIRLING = {1: 1 / 12, 3: -1 / 360, 5: 1 / 1260, 7: -1 / 1680, 9: 1 / 1188, 11: -691 / 360360}


class Beta(NamedTuple):
    a: Elementwise
    b: Elementwise
    precision: Float[Array, ""]

    @classmethod
    def of(cls, logit: Elementwise, precision: Float[Array, ""]) -> Self:
        return cls(precision * jax.nn.sigmoid(logit), precision * jax.nn.sigmoid(-logit), precision)

    def density(self, log_share: Elementwise) -> Elementwise:
        """The negative log density."""
        a, b, k = self
        constant = log_gamma(0, jnp.stack([a, b])).sum(0) - log_gamma(0, k)
        return constant - (a - 1) * log_share - (b - 1) * _log_rest(log_share)

    def log_moments(self) -> tuple[Elementwise, Elementwise]:
        """The mean and sd of log u."""
        a, _, k = self
        return log_gamma(1, a) - log_gamma(1, k), jnp.sqrt(log_gamma(2, a) - log_gamma(2, k))

    def logit_moments(self) -> tuple[Elementwise, Elementwise]:
        """The mean and sd of logit u. The density's slope in p is proportional to its error."""
        a, b, _ = self
        return log_gamma(1, a) - log_gamma(1, b), jnp.sqrt(log_gamma(2, a) + log_gamma(2, b))

    def draw(self, noise: Elementwise) -> Elementwise:
        """The log of the share that has the same quantile as standard normal noise."""
        a, b, _ = self
        mode = jnp.log(a / b)
        wanted = ndtr(noise)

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


def logit_of(log_share: Elementwise) -> Elementwise:
    return log_share - _log_rest(log_share)


def _log_rest(log_share: Elementwise) -> Elementwise:
    """`log(1 - u)`"""
    return jnp.log(-jnp.expm1(log_share))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_gamma(order: int, x: Elementwise) -> Elementwise:
    """A derivative of log gamma, for positive x: 0 is the function, 1 digamma, and 2 trigamma.

    A Laplace gradient needs three derivatives, and XLA's general formulas for them are slow to
    compile and to run. This is Stirling's series at `x + 10`, brought back by
    `gamma(x + 1) = x gamma(x)`.
    """
    y = x + _SHIFT
    steps = x[None] + np.arange(_SHIFT).reshape(-1, *[1] * x.ndim)
    r = 1 / y
    series = jnp.zeros_like(x)
    for power, factor in reversed(_STIRLING.items()):
        series = series * r**2 + factor * math.prod(range(power, power + order))
    series *= r ** (order + 1)
    if order == 0:
        return (y - 0.5) * jnp.log(y) - y + LOG_ROOT_TWO_PI + series - jnp.log(steps.prod(0))
    rest = series + math.factorial(order - 1) * (r**order / 2 + (steps**-order).sum(0))
    leading = -jnp.log(y) if order == 1 else math.factorial(order - 2) * r ** (order - 1)
    return (-1) ** order * (leading + rest)


@log_gamma.defjvp
def _log_gamma_slope(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    return log_gamma(order, *primals), log_gamma(order + 1, *primals) * tangents[0]
