"""The log of the gamma function and its derivatives, for positive arguments.

A Laplace gradient needs three derivatives, and XLA's general formulas for them are slow to compile
and to run. This is Stirling's series at `x + 10`, brought back by `gamma(x + 1) = x gamma(x)`.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..model import LOG_ROOT_TWO_PI

_SHIFT = 10
_STIRLING = {1: 1 / 12, 3: -1 / 360, 5: 1 / 1260, 7: -1 / 1680, 9: 1 / 1188, 11: -691 / 360360}


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_gamma(order: int, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The derivative of this order: 0 is the function itself, 1 digamma, and 2 trigamma."""
    y, steps = x + _SHIFT, x[None] + np.arange(_SHIFT).reshape(-1, *[1] * x.ndim)
    r, series = 1 / y, jnp.zeros_like(x)
    for power, factor in reversed(_STIRLING.items()):
        series = series * r**2 + factor * math.prod(range(power, power + order))
    series *= r ** (order + 1)
    if order == 0:
        return (y - 0.5) * jnp.log(y) - y + LOG_ROOT_TWO_PI + series - jnp.log(steps.prod(0))
    rest = series + math.factorial(order - 1) * (r**order / 2 + (steps**-order).sum(0))
    leading = -jnp.log(y) if order == 1 else math.factorial(order - 2) * r ** (order - 1)
    return (-1) ** order * (leading + rest)


@log_gamma.defjvp
def _slope(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log_gamma(order, *primals), log_gamma(order + 1, *primals) * tangents[0]
