"""The product of two small matrices, which XLA's own routine takes ten times as long over."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..batching.target import CPU_LANES
from . import library
from .code import COLUMNS, Code, Shared, Value


def product(
    left: Float[Array, "row n"], right: Float[Array, "n column"]
) -> Float[Array, "row column"]:
    """`left @ right`, with the columns as lanes. It can be neither mapped nor differentiated."""
    (n_rows, n), count = left.shape, right.shape[1]
    groups, code = -(-count // CPU_LANES), Code(CPU_LANES, 3)
    weights, lines, found = Shared(code, code.arrays[0].address), *code.arrays[1:]

    def row(i: Value) -> None:
        for own in np.array_split(np.arange(groups), -(-groups // COLUMNS)):

            def add(k: Value, *totals: Value, own: np.ndarray = own) -> list[Value]:
                weight, line = weights[i * n + k], lines + k * groups
                return [x + weight * line[j] for x, j in zip(totals, own.tolist(), strict=True)]

            totals = code.loop(0, n, add, [code.number(0.0, code.real)] * len(own))
            for j, total in zip(own.tolist(), totals, strict=True):
                found[i * groups + j] = total

    code.loop(0, n_rows, row)
    padded = jnp.pad(right, ((0, 0), (0, -count % CPU_LANES))).reshape(n, groups, CPU_LANES)
    return library.call(code, [left, padded], [(n_rows, groups)])[0].reshape(n_rows, -1)[:, :count]
