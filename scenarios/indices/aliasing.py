"""Columns that repeat others, and which of the many equally good solutions is kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg

_REPEATED = 1e-10  # a column's share of its sum of squares that the others must leave unexplained
_NEGLIGIBLE = 1e-7

Square = Float[np.ndarray, "column column"]


@dataclass(frozen=True)
class Aliasing:
    """`kept` are independent columns. No row's fit moves along the orthonormal `free`."""

    kept: Int[np.ndarray, " independent"]
    free: Float[np.ndarray, "column direction"]
    sizes: Float[np.ndarray, " column"]

    def balanced(
        self, values: Float[np.ndarray, "column k"], blocks: Sequence[slice]
    ) -> np.ndarray:
        """The equivalent coefficients in which each block, the widest first, is as small as can be.

        A factor's effects then average 0 over the rows, and a level without rows has that average.
        """
        free, values = self.free, values.copy()
        for block in sorted(blocks[1:], key=lambda own: own.start - own.stop):
            if not free.shape[1]:
                break
            _, singular, axes = np.linalg.svd(free[block], len(free[block]) < free.shape[1])
            rank = int(np.sum(singular > _NEGLIGIBLE))
            moving, free = free @ axes[:rank].T, free @ axes[rank:].T
            if rank:
                sizes = self.sizes[block, None]
                values -= moving @ (np.linalg.pinv(sizes * moving[block]) @ (sizes * values[block]))
        return values


def find_aliasing(gram: Square) -> Aliasing:
    """By Cholesky's factorisation with pivoting, of X'WX with any penalty added."""
    sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    factorise = linalg.get_lapack_funcs("pstrf", (gram,))
    factor, pivots, rank, _ = factorise(gram / np.outer(sizes, sizes), tol=_REPEATED)  # type: ignore
    kept, repeated = pivots[:rank] - 1, pivots[rank:] - 1
    free = np.zeros((len(gram), len(repeated)))
    free[kept] = -linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    free[repeated, np.arange(len(repeated))] = 1
    return Aliasing(np.sort(kept), np.linalg.qr(free / sizes[:, None])[0], sizes)
