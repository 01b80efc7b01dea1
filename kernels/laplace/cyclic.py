"""The algebra of `tridiagonal` by block cyclic reduction, which suits a GPU.

A GPU's time is the number of steps that wait for each other. Blocks 0, 2, 4, ... are not coupled,
so one level eliminates them all at once, and leaves a tridiagonal matrix of half the length: 49
years take 6 levels. That is a Cholesky factorisation in another order, and as exact.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .tridiagonal import Blocks, Stacked, Tridiagonal, Vector

Matrices = Float[Array, "block row column lane"]


class Level(NamedTuple):
    """The even blocks: the inverse of each one's Cholesky factor, and that times its couplings to
    the block before and the block after, side by side."""

    whiten: Blocks
    links: Float[Array, "block size 2*size lane"]


class CyclicFactor(NamedTuple):
    """`log_determinant` is not finite where the matrix is not positive definite."""

    levels: tuple[Level, ...]
    log_determinant: Float[Array, " lane"]

    def solve(self, right: Vector) -> Vector:
        return _solve(self, right)

    def selected_inverse(self) -> Stacked:
        return _selected_inverse(self)


def inverse_cholesky(matrices: Blocks) -> Blocks:
    """The inverse of each lower Cholesky factor, by elimination, in one kernel for each row.

    The columns that have been eliminated hold the inverse, and the rest what remains of the matrix.
    """
    size = matrices.shape[1]
    row, column = np.indices((1, size, size, 1))[1:3]
    for k in range(size):
        pivot = matrices[:, k, None, k, None]
        multiples = matrices[:, :, k, None]
        pivot_column = jnp.where(column[:, :1] == k, 1.0, matrices[:, k, None])
        below = jnp.where(column == k, 0.0, matrices) - multiples * (pivot_column / pivot)
        done = jnp.where(column <= k, pivot_column / jnp.sqrt(pivot), 0.0)
        # Fused, each step would compute all those before it again.
        matrices = lax.optimization_barrier(
            jnp.where(row > k, below, jnp.where(row == k, done, matrices))
        )
    return matrices


def factorise(matrix: Tridiagonal) -> CyclicFactor:
    diagonal, upper = matrix
    levels = []
    size = diagonal.shape[1]
    while len(diagonal):
        whiten = inverse_cholesky(diagonal[::2])
        before = _padded(_transposed(upper[1::2]), 1, len(whiten))
        links = _product(whiten, jnp.concatenate([before, upper[::2]], 2))
        levels.append(Level(whiten, links))
        fill = _product(_transposed(links), links)
        n = len(diagonal) // 2
        following = _padded(fill[1:], 0, n)
        diagonal = diagonal[1::2] - fill[:n, size:, size:] - following[:, :size, :size]
        upper = -following[:, :size, size:]
    scales = jnp.concatenate([level.whiten for level in levels]).diagonal(0, 1, 2)
    return CyclicFactor(tuple(levels), -2 * jnp.log(scales).sum((0, 2)))


def _solve(factor: CyclicFactor, right: Vector) -> Vector:
    size = right.shape[1]
    x = right[:, :, None]
    whites = []
    for whiten, links in factor.levels:
        white = _product(whiten, x[::2])
        n = len(x) // 2
        whites.append((white, len(x)))
        pushed = _product(_transposed(links), white)
        x = x[1::2] - pushed[:n, size:] - _padded(pushed[1:, :size], 0, n)
    for (whiten, links), (white, n) in zip(factor.levels[::-1], whites[::-1], strict=True):
        around = jnp.concatenate([_padded(x, 1, len(white)), _padded(x, 0, len(white))], 1)
        x = _interleaved(_product(_transposed(whiten), white - _product(links, around)), x, n)
    return x[:, :, 0]


def _selected_inverse(factor: CyclicFactor) -> Stacked:
    """The blocks of the inverse on the pattern of the matrix, from the last level back."""
    diagonal = upper = factor.levels[-1].whiten[:0]
    for whiten, links in factor.levels[::-1]:
        count, size = whiten.shape[:2]
        first = _padded(diagonal, 1, count)
        between = _padded(upper, 1, count)
        rows = [first, between], [_transposed(between), _padded(diagonal, 0, count)]
        neighbours = jnp.concatenate([jnp.concatenate(row, 2) for row in rows], 1)
        gain = _product(_transposed(whiten), links)
        across = -_product(gain, neighbours)
        eliminated = _product(_transposed(whiten), whiten) - _product(across, _transposed(gain))
        n = count + len(diagonal)
        upper = _interleaved(across[:, :, size:], _transposed(across[1:, :, :size]), n)
        diagonal = _interleaved(eliminated, diagonal, n)
    return jnp.stack([diagonal, upper])


def _product(a: Matrices, b: Matrices) -> Matrices:
    return (a[:, :, :, None] * b[:, None]).sum(2)


def _transposed(a: Matrices) -> Matrices:
    return a.swapaxes(1, 2)


def _padded(a: Matrices, before: int, length: int) -> Matrices:
    """After `before` blocks of zeros, and cut or filled with zeros to `length`."""
    return lax.pad(a, 0.0, [(before, length - before - len(a), 0), *[(0, 0, 0)] * 3])


def _interleaved(even: Matrices, odd: Matrices, length: int) -> Matrices:
    pairs = jnp.stack([even, _padded(odd, 0, len(even))], 1)
    return pairs.reshape(2 * len(even), *even.shape[1:])[:length]
