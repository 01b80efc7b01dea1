"""Columns that repeat others, and which of the many equally good solutions is kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg

from .gram import Gram, Inverse, Shift, Square, Vector

_REPEATED = 1e-10  # a column's share of its sum of squares that the others must leave unexplained
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Aliasing:
    """The independent columns are the `kept` others, and the absorbed levels that have rows.

    No row's fit moves with a level that has none, or along the orthonormal `free`, which has one
    direction for each `repeated` column.
    """

    kept: Int[np.ndarray, " kept"]
    repeated: Int[np.ndarray, " direction"]
    has_rows: Bool[np.ndarray, " level"]
    free: Float[np.ndarray, "column direction"]
    sizes: Float[np.ndarray, " column"]

    @property
    def rank(self) -> int:
        return len(self.kept) + int(self.has_rows.sum())

    @property
    def empty(self) -> Int[np.ndarray, " empty"]:
        """The columns of the absorbed levels that have no rows."""
        return len(self.kept) + len(self.repeated) + np.flatnonzero(~self.has_rows)

    def invert(self, gram: Gram) -> Inverse:
        return Inverse(gram, self.kept, self.has_rows)

    def reduced(self, coefficients: Vector) -> Vector:
        """The same fit from the independent columns alone."""
        amounts = np.linalg.solve(self.free[self.repeated], coefficients[self.repeated])
        reduced = coefficients - self.free @ amounts
        reduced[self.empty] = 0
        return reduced

    def any_free_direction(self) -> Vector:
        """A mixture of all the directions that move no row."""
        random = np.random.default_rng(0)
        direction = self.free @ random.uniform(1, 2, len(self.repeated))
        direction[self.empty] = random.uniform(1, 2, len(self.empty))
        return direction

    def balancing(self, blocks: Sequence[slice]) -> Shift:
        """To the equivalent coefficients with each block, the widest first, as small as can be.

        A factor's effects then average 0 over the rows, and a level without rows has that average.
        """
        free = self.free
        shift = Shift.none(len(free))
        for block in sorted(blocks[1:], key=lambda columns: columns.start - columns.stop):
            if not free.shape[1]:
                break
            _, singular, axes = np.linalg.svd(free[block], len(free[block]) < free.shape[1])
            rank = int(np.sum(singular > _NEGLIGIBLE))
            moving = free @ axes[:rank].T
            free = free @ axes[rank:].T
            if rank:
                sizes = self.sizes[block]
                amounts = np.zeros((rank, len(free)))
                amounts[:, block] = np.linalg.pinv(sizes[:, None] * moving[block]) * sizes
                shift = shift.then(Shift(moving, amounts))
        return shift


def find_aliasing(gram: Gram, squares: Vector | None = None) -> Aliasing:
    """Of X'WX with any penalty added.

    What is left of a column is judged against its sum of squares, or else against `squares`.
    """
    squares = gram.whole_diagonal if squares is None else squares
    sizes = np.sqrt(np.where(squares > 0, squares, 1.0))
    other_sizes = sizes[: len(gram.square)]
    factor, order, rank = _pivoted_cholesky(gram.complement() / np.outer(other_sizes, other_sizes))
    kept = order[:rank]
    repeated = order[rank:]
    free = np.zeros((len(order), len(repeated)))
    free[kept] = -linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    free[repeated, np.arange(len(repeated))] = 1
    orthonormal = np.linalg.qr(gram.extended(free / other_sizes[:, None]))[0]
    return Aliasing(np.sort(kept), repeated, gram.diagonal > 0, orthonormal, sizes)


def _pivoted_cholesky(square: Square) -> tuple[Square, Int[np.ndarray, " other"], int]:
    """The factor, the order of its columns, and its rank."""
    # LAPACK takes its first pivot however small that is.
    if np.diag(square).max(initial=0) <= _REPEATED:
        return square, np.arange(len(square)), 0
    factorise = linalg.get_lapack_funcs("pstrf", (square,))
    factor, pivots, rank, _ = factorise(square, tol=_REPEATED)  # type: ignore
    return factor, pivots - 1, rank
