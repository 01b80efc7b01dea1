"""Where each term's states, gradient and Hessian lie in the block-tridiagonal system.

A block holds at least as many years as the longest lag of any term, so every model is Markov in
blocks; see `packing`. With one group of states the blocks are the years in order, and are reshaped.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..model import AbstractModel
from .packing import packed
from .tridiagonal import Blocks, Vector

Pieces = list[Float[Array, "... lane"]]
"""One array per term."""
Positions = Int[np.ndarray, "..."]


class Layout:
    def __init__(self, model: AbstractModel) -> None:
        self.n_states = model.n_states
        self.n_years = model.n_years
        touches = [term.touches for term in model.terms()]
        packing = packed(touches, self.n_states, self.n_years)
        self.position, self._group, self.n_blocks, self.size, self.span = packing
        self._apart = bool(self._group.any())
        self.positions = [
            self.position.ravel()[cells] for cells in touches
        ]  # of each term's states

    def entry(self, row: Positions, column: Positions) -> Positions:
        """The place in a `Stacked` matrix. The column is in the row's block, or in the next."""
        is_upper = column // self.size - row // self.size
        return (is_upper * self.n_blocks * self.size + row) * self.size + column % self.size

    def upper_entry(self, first: Positions, second: Positions) -> Positions:
        """Of the two places of a pair of states, that on or above the diagonal."""
        return self.entry(np.minimum(first, second), np.maximum(first, second))

    def to_blocks(self, states: Float[Array, "lane state year"]) -> Vector:
        if self._apart:
            cells = np.arange(self.position.size).reshape(self.position.shape)
            return _pick_or_zero(states.transpose(1, 2, 0), self._placed(cells, -1))
        padding = self.n_blocks * self.span - self.n_years
        padded = jnp.pad(states.transpose(2, 1, 0), ((0, padding), (0, 0), (0, 0)))
        return padded.reshape(self.n_blocks, self.size, states.shape[0])

    def to_states(self, x: Vector) -> Float[Array, "lane state year"]:
        if self._apart:
            return pick(x, [self.position])[0].transpose(2, 0, 1)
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
        by_year = [diagonal[:, i * n : (i + 1) * n, i * n : (i + 1) * n] for i in range(self.span)]
        shape = (self.n_blocks * self.span, n, n, diagonal.shape[-1])
        return jnp.stack(by_year, 1).reshape(shape)[: self.n_years]


def rows_at(table: Float[Array, "n lane"], index: Int[np.ndarray, " m"]) -> Float[Array, "m lane"]:
    if index.size == 0:
        return table[:0]
    numbers = lax.GatherDimensionNumbers((1,), (0,), (0,))
    starts = index.astype(np.int32)[:, None]
    return lax.gather(table, starts, numbers, (1, table.shape[1]), mode="promise_in_bounds")


def pick(array: Float[Array, "... lane"], positions: Sequence[np.ndarray]) -> Pieces:
    lanes = array.shape[-1]
    table = array.reshape(array.size // lanes, lanes)
    return [rows_at(table, at.ravel()).reshape(*at.shape, lanes) for at in positions]


def _pick_or_zero(array: Float[Array, "... lane"], at: np.ndarray) -> Float[Array, "... lane"]:
    """Zero where the position is -1."""
    return jnp.where((at >= 0)[..., None], pick(array, [np.maximum(at, 0)])[0], 0.0)
