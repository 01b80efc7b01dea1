"""The product of two small matrices, which XLA's own routine takes ten times as long over."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..batching.target import CPU_LANES
from . import library
from .code import Code, Shared, Value

_ROWS = 6  # at once: their sums and one line of `right` fill 16 registers of 256 bits


def product(
    left: Float[Array, "row n"], right: Float[Array, "n column"]
) -> Float[Array, "row column"]:
    """`left @ right`, with the columns as lanes. It can be neither mapped nor differentiated."""
    n_rows, n = left.shape
    count = right.shape[1]
    groups = -(-count // CPU_LANES)
    code = Code(CPU_LANES, 3)
    weights = Shared(code, code.arrays[0].address)
    lines, result = code.arrays[1:]

    def group(j: Value) -> None:
        for some_rows in np.array_split(np.arange(n_rows), -(-n_rows // _ROWS)):
            rows = some_rows.tolist()

            def add(k: Value, *totals: Value, rows: list[int] = rows) -> list[Value]:
                line = lines[k * groups + j]
                return [x + weights[k + i * n] * line for x, i in zip(totals, rows, strict=True)]

            totals = code.loop(0, n, add, [code.number(0.0, code.real)] * len(rows))
            for i, total in zip(rows, totals, strict=True):
                result[j + i * groups] = total

    code.loop(0, groups, group)
    padded = jnp.pad(right, ((0, 0), (0, -count % CPU_LANES))).reshape(n, groups, CPU_LANES)
    return library.call(code, [left, padded], [(n_rows, groups)])[0].reshape(n_rows, -1)[:, :count]
