"""Symmetric block-tridiagonal matrices: factor, solve, sample and selected inverse.

Members of a batch lie along the last axis, the lanes, so each scalar step of these small-matrix
algorithms is one vector instruction. On a CPU that is faster than one LAPACK call per block.
A lane axis of length 1 broadcasts, which gives many right-hand sides for one matrix.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

Block = Float[Array, "size size lane"]
Blocks = Float[Array, "block size size lane"]
Vector = Float[Array, "block size lane"]
Stacked = Float[Array, "2 block size size lane"]
"""The two parts of a `Tridiagonal` as one array."""


class Tridiagonal(NamedTuple):
    """`upper[t]` couples block `t` (rows) to block `t + 1` (columns); the last one is zero."""

    diagonal: Blocks
    upper: Blocks


class ScanFactor(NamedTuple):
    """`H = L L'`, where `L[t, t]` is the inverse of `whiten[t]` and `L[t + 1, t] = link[t]'`.

    `log_determinant` is not finite where H is not positive definite.
    """

    whiten: Blocks
    link: Blocks
    log_determinant: Float[Array, " lane"]

    def solve(self, right: Vector) -> Vector:
        return solve(self, right)

    def selected_inverse(self) -> Stacked:
        return selected_inverse(self.whiten, self.link)


def _product(a: Block, b: Block) -> Block:
    return (a[:, :, None] * b[None]).sum(1)


def _transposed_product(a: Block, b: Block) -> Block:
    return (a[:, :, None] * b[:, None]).sum(0)


def _product_transposed(a: Block, b: Block) -> Block:
    return (a[:, None] * b[None]).sum(2)


def apply(a: Block, x: Float[Array, "size lane"]) -> Float[Array, "size lane"]:
    return (a * x[None]).sum(1)


def apply_transposed(a: Block, x: Float[Array, "size lane"]) -> Float[Array, "size lane"]:
    return (a * x[:, None]).sum(0)


def _at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)


def _put(array: Array, value: Array, index: Array | int) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def inverse_cholesky(matrix: Block) -> Block:
    """The inverse of the lower Cholesky factor, by adding one row at a time to its corner."""
    size = len(matrix)
    if size == 0:
        return matrix
    unit = jnp.asarray(np.eye(size)[..., None])

    # A row is stored in the turn after it is made. XLA would not vectorise the two together.
    def border(k: Array, carry: tuple[Block, Array]) -> tuple[Block, Array]:
        corner = _put(*carry, k - 1)
        row = _at(matrix, k)
        lower = apply(corner, row)
        scale = 1 / jnp.sqrt(_at(row, k) - (lower * lower).sum(0))
        return corner, (_at(unit, k) - apply_transposed(corner, lower)) * scale[None]

    first = unit[0] * (1 / jnp.sqrt(matrix[:1, 0]))
    corner, last = lax.fori_loop(1, size, border, (jnp.zeros_like(matrix), first))
    return _put(corner, last, size - 1)


def factorise(matrix: Tridiagonal) -> ScanFactor:
    """The factor takes the matrix's place in memory, block by block."""

    def step(t: Array, carry: tuple[Blocks, Blocks, Block]) -> tuple[Blocks, Blocks, Block]:
        diagonal, upper, previous = carry
        whiten = inverse_cholesky(_at(diagonal, t) - _transposed_product(previous, previous))
        link = _product(whiten, _at(upper, t))
        return _put(diagonal, whiten, t), _put(upper, link, t), link

    initial = (*matrix, jnp.zeros_like(matrix.upper[0]))
    whiten, link, _ = lax.fori_loop(0, len(matrix.upper), step, initial)
    n_blocks, size, _, lanes = whiten.shape
    scales = whiten.reshape(n_blocks, size * size, lanes)[:, :: size + 1]
    return ScanFactor(whiten, link, -2 * jnp.log(scales).sum((0, 1)))


def colour(whiten: Blocks, link: Blocks, white: Vector) -> Vector:
    """Solve `L' x = white`. Standard normal input gives a draw with covariance `H^-1`."""

    def step(later: Array, blocks: tuple[Block, Block, Array]) -> tuple[Array, Array]:
        whiten, link, z = blocks
        x = apply_transposed(whiten, z - apply(link, later))
        return x, x

    return lax.scan(step, jnp.zeros_like(white[0]), (whiten, link, white), reverse=True)[1]


def solve(factor: ScanFactor, right: Vector) -> Vector:
    whiten, link, _ = factor

    def step(carried: Array, blocks: tuple[Block, Block, Array]) -> tuple[Array, Array]:
        whiten, link, b = blocks
        z = apply(whiten, b - carried)
        return apply_transposed(link, z), z

    _, white = lax.scan(step, jnp.zeros_like(right[0]), (whiten, link, right))
    return colour(whiten, link, white)


def selected_inverse(whiten: Blocks, link: Blocks) -> Stacked:
    """The blocks of `H^-1` on the pattern of H, by Takahashi's backward recursion."""
    n_blocks = len(whiten)

    def step(back: Array, carry: tuple[Blocks, Block]) -> tuple[Blocks, Block]:
        inverse, later = carry
        t = n_blocks - 1 - back
        block_whiten = _at(whiten, t)
        gain = _transposed_product(block_whiten, _at(link, t))
        upper = -_product(gain, later)
        diagonal = _transposed_product(block_whiten, block_whiten) - _product_transposed(
            upper, gain
        )
        return _put(_put(inverse, diagonal, t), upper, n_blocks + t), diagonal

    last = jnp.zeros_like(whiten[0])
    inverse, _ = lax.fori_loop(0, n_blocks, step, (jnp.zeros((2 * n_blocks, *last.shape)), last))
    return inverse.reshape(2, *whiten.shape)
