"""Where each term's states, gradient and Hessian lie in the block-tridiagonal system.

A block holds at least as many years as the longest lag of any term, so every model is Markov in
blocks; see `packing`. With one group of states the blocks are the years in order, and are reshaped.
All positions are known while tracing, so sums into the system are written as gathers: XLA's
scatter is many times slower on a CPU.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..model import AbstractModel
from .packing import packed
from .tridiagonal import Blocks, Stacked, Tridiagonal, Vector

Pieces = list[Float[Array, "... lane"]]
"""One array per term."""


class Layout:
    def __init__(self, model: AbstractModel) -> None:
        self.n_states, self.n_years = model.n_states, model.n_years
        touches = [term.touches for term in model.terms()]
        packing = packed(touches, self.n_states, self.n_years)
        self.position, self._group, self.n_blocks, self.size, self.span = packing
        self._apart = bool(self._group.any())
        self._vector = [self.position.ravel()[cells] for cells in touches]
        self._matrix = [self._entries(position) for position in self._vector]

    def _entries(self, position: Int[np.ndarray, "k *rows"]) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of a term's states: its entry, and whether it mirrors a stored one."""
        first, second = np.broadcast_arrays(position[:, None], position[None])
        mirrored = first // self.size > second // self.size
        row, column = np.where(mirrored, second, first), np.where(mirrored, first, second)
        is_upper = column // self.size - row // self.size
        return (
            is_upper * self.n_blocks * self.size + row
        ) * self.size + column % self.size, mirrored

    def to_blocks(self, states: Float[Array, "lane state year"]) -> Vector:
        if self._apart:
            cells = np.arange(self.position.size).reshape(self.position.shape)
            return _pick_or_zero(states.transpose(1, 2, 0), self._placed(cells, -1))
        padding = self.n_blocks * self.span - self.n_years
        padded = jnp.pad(states.transpose(2, 1, 0), ((0, padding), (0, 0), (0, 0)))
        return padded.reshape(self.n_blocks, self.size, states.shape[0])

    def to_states(self, x: Vector) -> Float[Array, "lane state year"]:
        if self._apart:
            return _pick(x, [self.position])[0].transpose(2, 0, 1)
        by_year = x.reshape(self.n_blocks * self.span, self.n_states, x.shape[-1])
        return by_year[: self.n_years].transpose(2, 1, 0)

    def fitted(self, n_years: Int[Array, " lane"]) -> Bool[Array, "block size lane"]:
        """Which entries of the system are states of fitted years."""
        year = self._placed(np.arange(self.n_years), self.n_years)
        return n_years[None, None] > year.reshape(self.n_blocks, self.size, 1)

    def _placed(self, labels: Int[np.ndarray, "... year"], empty: int) -> np.ndarray:
        """The label of the state at each place of each block."""
        placed = np.full(self.n_blocks * self.size, empty)
        placed[self.position] = labels
        return placed.reshape(self.n_blocks, self.size)

    def year_blocks(self, diagonal: Blocks) -> Float[Array, "year state state lane"]:
        """Each year's own square of a matrix with these diagonal blocks."""
        if self._apart:
            entry = self.position.T[:, :, None] * self.size + self.position.T[:, None] % self.size
            return _pick_or_zero(diagonal, np.where(self._group[:, None] == self._group, entry, -1))
        n = self.n_states
        own = [diagonal[:, i * n : (i + 1) * n, i * n : (i + 1) * n] for i in range(self.span)]
        shape = (self.n_blocks * self.span, n, n, diagonal.shape[-1])
        return jnp.stack(own, 1).reshape(shape)[: self.n_years]

    def pick_vector(self, x: Vector) -> Pieces:
        return _pick(x, self._vector)

    def pick_matrix(self, matrix: Stacked) -> Pieces:
        return _pick(matrix, [entry for entry, _ in self._matrix])

    def sum_vector(self, pieces: Pieces) -> Vector:
        (total,) = _sum_into(pieces, self._vector, (1, self.n_blocks, self.size))
        return total

    def sum_matrix(self, pieces: Pieces, diagonal: Vector) -> Tridiagonal:
        targets = [np.where(mirrored, -1, entry) for entry, mirrored in self._matrix]
        rows = np.arange(self.n_blocks * self.size)
        targets.append(rows * self.size + rows % self.size)
        shape = (2, self.n_blocks, self.size, self.size)
        return Tridiagonal(*_sum_into([*pieces, diagonal], targets, shape))


def _rows(table: Float[Array, "n lane"], index: Int[np.ndarray, " m"]) -> Float[Array, "m lane"]:
    if index.size == 0:
        return table[:0]
    numbers = lax.GatherDimensionNumbers((1,), (0,), (0,))
    starts = index.astype(np.int32)[:, None]
    return lax.gather(table, starts, numbers, (1, table.shape[1]), mode="promise_in_bounds")


def _pick(array: Float[Array, "... lane"], positions: Sequence[np.ndarray]) -> Pieces:
    lanes = array.shape[-1]
    table = array.reshape(array.size // lanes, lanes)
    return [_rows(table, at.ravel()).reshape(*at.shape, lanes) for at in positions]


def _pick_or_zero(array: Float[Array, "... lane"], at: np.ndarray) -> Float[Array, "... lane"]:
    """Zero where the position is -1."""
    return jnp.where((at >= 0)[..., None], _pick(array, [np.maximum(at, 0)])[0], 0.0)


def _sum_into(pieces: Pieces, targets: Sequence[np.ndarray], shape: tuple[int, ...]) -> list[Array]:
    """Add each value to its target (-1: none) in an array of `shape`, split on its first axis."""
    lanes = pieces[0].shape[-1]
    # Made apart, the pieces are joined by copying. Fused into the join they are not vectorised.
    columns = [lax.optimization_barrier(one).reshape(one.size // lanes, lanes) for one in pieces]
    values = jnp.concatenate([*columns, jnp.zeros((1, lanes))])
    target = np.concatenate([at.ravel() for at in targets])
    zero = len(target)

    order = np.argsort(target, kind="stable")[np.count_nonzero(target < 0) :]
    count = np.bincount(target[order], minlength=math.prod(shape))
    first = np.cumsum(count) - count
    order = np.append(order, zero)

    # Most targets have one source or none. The rest are summed first, in groups of like count.
    source = np.where(count == 1, order[first], zero)
    tables = [values]
    for fewest, most in ((2, 2), (3, int(count.max(initial=0)))):
        group = np.flatnonzero((count >= fewest) & (count <= most))
        if group.size:
            sources = [order[np.where(i < count[group], first[group] + i, -1)] for i in range(most)]
            source[group] = sum(len(table) for table in tables) + np.arange(group.size)
            stacked = _rows(values, np.concatenate(sources)).reshape(most, group.size, lanes)
            tables.append(stacked.sum(0))
    table = jnp.concatenate(tables)
    return [_rows(table, part.ravel()).reshape(*shape[1:], lanes) for part in source.reshape(shape)]
