"""Arrays that are NumPy's on the host and JAX's within a program."""

from collections.abc import Sequence
from types import ModuleType
from typing import cast, overload

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

AnyArray = Array | np.ndarray
"""For the fields of what is built on the host and then given to a program."""

AnyScalar = AnyArray | np.number | np.bool_
"""The same for a single number, such as an `np.int32`, which cannot be indexed."""


@overload
def as_field(array: np.ndarray | np.generic) -> Array: ...
@overload
def as_field(array: None) -> None: ...
def as_field(array: np.ndarray | np.generic | None) -> Array | None:
    """The same NumPy array, for a field whose type is the one that it has within a program."""
    return cast(Array | None, array)


def take_rows(table: AnyArray, rows: Sequence[int], axis: int = 0) -> Array:
    """`table[rows]` as a slice for each run. A gather's derivative is a slow scatter."""
    runs = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    axis %= table.ndim
    return jnp.concatenate(
        [lax.slice_in_dim(table, int(run[0]), int(run[-1]) + 1, axis=axis) for run in runs], axis
    )


def library_of(*values: object) -> ModuleType:
    """JAX's NumPy if any value is JAX's. Otherwise NumPy itself, which starts no back end."""
    return jnp if any(isinstance(value, Array) for value in values) else np
