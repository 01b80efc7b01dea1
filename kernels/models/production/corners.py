"""The corner of a hockey stick or of a soft bound."""

import jax.numpy as jnp
from jaxtyping import Array

ROUNDING = 0.01


def excess(x: Array, rounded: bool) -> Array:
    """`max(x, 0)` for a log distance x.

    The Laplace approximation reads curvature, so it would jump as a state crossed a sharp corner.
    A `rounded` one is higher by at most `ROUNDING log 2`, and by next to nothing beyond 0.05.
    """
    return ROUNDING * jnp.logaddexp(x / ROUNDING, 0.0) if rounded else jnp.maximum(x, 0.0)
