"""Errors that a VPA's bootstrap adds to what the fit takes as known.

A refit's errors all follow from one number, its parameter `bootstrap_seed`. So they travel with
its parameters into every draw. The seed of any other fit is 0, which gives no error.
"""

import enum

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..model import Values
from ..population.recruitment import Curve, fit_curve

SEED = "bootstrap_seed"


class ErrorSource(enum.IntEnum):
    CATCH = 0
    OLDEST_RATIO = 1
    RECRUITS = 2
    CURVE = 3


def errors(p: Values, source: ErrorSource, rows: int, n_years: int) -> Float[Array, "row year"]:
    """Standard normal. Padding with more years leaves the earlier ones as they are.

    SplitMix64 and Box and Muller's transform, since `jax.random` is slow to compile this often.
    """
    seed = _seed(p)
    cell = (source.value << 28) + (np.arange(rows)[:, None] << 16) + np.arange(n_years)
    x = ((seed << 32) + cell.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    x ^= x >> 31
    radius = _uniform(x >> 32)
    turn = _uniform((x << 32) >> 32)
    return (seed > 0) * jnp.sqrt(-2 * jnp.log(radius)) * jnp.cos(2 * np.pi * turn)


def resampled_curve(
    p: Values, curve: Curve, sd: Array, ssb: Float[Array, " year"], used: Bool[Array, " year"]
) -> tuple[Curve, Array]:
    """The curve fitted again, to recruits drawn about it with the unbiased residual variance."""
    (noise,) = errors(p, ErrorSource.CURVE, 1, len(ssb))
    n = used.sum()
    drawn = curve.log_recruits(ssb) + sd * jnp.sqrt(n / jnp.maximum(n - 2, 1)) * noise
    again = fit_curve(curve.kind, curve.smoothing, ssb, drawn, used)
    return jax.tree.map(lambda new, old: jnp.where(_seed(p) > 0, new, old), again, (curve, sd))


def _uniform(bits: Array) -> Array:
    """Between 0 and 1, from 32 random bits."""
    return (bits.astype(float) + 0.5) / 2.0**32


def _seed(p: Values) -> Array:
    return jnp.round(jax.lax.stop_gradient(p.get(SEED, 0.0))).astype(jnp.uint64)
