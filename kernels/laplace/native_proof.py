"""Compares each kind of machine code with plain JAX, on this machine.

It is run as a program of its own, since wrong machine code can crash. Its last line of output is
JSON, whose `fault` is empty if all agree.
"""

import json
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..batching.target import CPU_LANES
from ..native import library
from ..native.code import Code
from ..native.formulas import Formulas
from ..native.sums import add_rows
from ..native.whole import as_machine_code
from . import native_blocks
from .tridiagonal import Stacked, Vector

_TOLERANCE = 1e-9
_SIZE = 8  # of a point, and of a block
_N_BLOCKS = 3
_ROWS = np.array([5, 0, 2, 7])  # not evenly spaced, as a term's places are not

Comparison = tuple[list[Array], list[Array]]
"""What the machine code gives, and what JAX gives."""


def _every_step(weights: Float[Array, " n"], x: Float[Array, " n"]) -> Float[Array, ""]:
    """With its gradient, it is longer than one block of steps."""
    rising = jnp.log(jnp.exp(x) + weights**2) * jnp.expm1(x / 4)
    falling = jnp.log1p(x**2) / jnp.sqrt(1 + jax.lax.logistic(x))
    return jnp.where(x < weights, rising, jnp.where(x <= 0, -falling, falling)).sum()


def _formulas(matrix: Float[Array, "n n"], points: Float[Array, "lane n"]) -> Comparison:
    weights = matrix[0]
    native = as_machine_code(_every_step, weights, matrix)

    def plain(point: Array) -> Array:
        return _every_step(weights, matrix @ point)

    computed = jax.vmap(jax.value_and_grad(native))(points)
    expected = jax.vmap(jax.value_and_grad(plain))(points)
    return list(computed), list(expected)


def _rows(numbers: Float[Array, "n lane"]) -> Comparison:
    code = Code(CPU_LANES, 2)
    given, squares = code.arrays
    formulas = Formulas(limit=10)
    x = formulas.input("x")
    code.fill(squares, len(_ROWS))
    outputs = [(formulas.multiply(x, x), (squares, np.arange(len(_ROWS))))]
    add_rows(code, formulas, {"x": (given, _ROWS)}, outputs)
    return library.call(code, [numbers], [(len(_ROWS),)]), [numbers[_ROWS] ** 2]


def _block_algebra(matrix: Stacked, right: Vector, dense: Float[Array, "lane n n"]) -> Comparison:
    factor = native_blocks.factorise(matrix)
    solution = factor.solve(right).reshape(-1, CPU_LANES).T
    first_block = jnp.moveaxis(factor.selected_inverse()[0, 0], -1, 0)

    inverse = jnp.linalg.inv(dense)
    expected_solution = jnp.einsum("lij,jl->li", inverse, right.reshape(-1, CPU_LANES))
    log_determinant = jnp.linalg.slogdet(dense)[1]
    computed = [factor.log_determinant, solution, first_block]
    return computed, [log_determinant, expected_solution, inverse[:, :_SIZE, :_SIZE]]


def _tridiagonal(generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A positive definite matrix for each lane: as stacked blocks, and in full."""
    size = _N_BLOCKS * _SIZE
    block_of = np.arange(size) // _SIZE
    in_band = np.abs(block_of[:, None] - block_of) <= 1
    noise = generator.uniform(-0.5, 0.5, (CPU_LANES, size, size)) * in_band
    dense = noise + noise.swapaxes(1, 2) + 2 * size * np.eye(size)
    blocks = dense.reshape(CPU_LANES, _N_BLOCKS, _SIZE, _N_BLOCKS, _SIZE).transpose(1, 3, 2, 4, 0)
    years = np.arange(_N_BLOCKS)
    stacked = np.zeros((2, _N_BLOCKS, _SIZE, _SIZE, CPU_LANES))
    stacked[0] = blocks[years, years]
    stacked[1, :-1] = blocks[years[:-1], years[1:]]
    return stacked, dense


def _agrees(comparison: Callable[..., Comparison], *arguments: np.ndarray) -> bool:
    # A new function each time, so that no earlier trace is used.
    program = jax.jit(
        lambda *given: comparison(*given), compiler_options={"xla_backend_optimization_level": 0}
    )
    pairs = zip(*program(*arguments), strict=True)
    return all(
        np.allclose(computed, expected, _TOLERANCE, _TOLERANCE) for computed, expected in pairs
    )


def fault() -> str:
    generator = np.random.default_rng(0)
    matrix = generator.normal(0, 0.5, (_SIZE, _SIZE))
    points = generator.normal(size=(CPU_LANES, _SIZE))
    right = generator.normal(size=(_N_BLOCKS, _SIZE, CPU_LANES))
    stacked, dense = _tridiagonal(generator)
    with jax.enable_x64(True):
        agreement = {
            "formulas": _agrees(_formulas, matrix, points),
            "sums over rows": _agrees(_rows, points.T),
            "block algebra": _agrees(_block_algebra, stacked, right, dense),
        }
    wrong = [name for name, agrees in agreement.items() if not agrees]
    return f"it gave other numbers than JAX for {' and '.join(wrong)}" if wrong else ""


if __name__ == "__main__":
    print(json.dumps({"fault": fault()}))
