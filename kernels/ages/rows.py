"""Rows of an array, chosen while tracing."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array


def take_rows(table: Array, rows: Sequence[int], axis: int = 0) -> Array:
    """`table[rows]` as a slice for each run. A gather's derivative is a slow scatter."""
    runs = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    axis %= table.ndim
    return jnp.concatenate(
        [lax.slice_in_dim(table, int(run[0]), int(run[-1]) + 1, axis=axis) for run in runs], axis
    )
