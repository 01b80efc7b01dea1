"""X'WX, its inverse and a covariance, in forms whose size follows the levels of the widest term.

A row has one level of that term, so the term's own part of X'WX is a diagonal, D. Its columns come
last, and are *absorbed*: only the Schur complement S of the other columns is ever factorised.

    X'WX = | C  B' |      S = C - B' D^-1 B      U = |    I    |
           | B  D  |                                 | -D^-1 B |

    (X'WX)^-1 = diag(0, D^-1) + U S^-1 U'

Columns that repeat others give many equally good solutions. `Aliasing` finds them, and keeps one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg, sparse

Vector = Float[np.ndarray, " _"]
Square = Float[np.ndarray, "other other"]
Columns = Float[np.ndarray, "column *k"]  # one vector of coefficients, or several side by side

_REPEATED = 1e-10  # a column's share of its sum of squares that the others must leave unexplained
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Gram:
    """`square` is C, `cross` is B, and `diagonal` is D."""

    square: Square
    cross: Float[np.ndarray, "level other"] | sparse.csr_array
    diagonal: Float[np.ndarray, " level"]

    @property
    def whole_diagonal(self) -> Float[np.ndarray, " column"]:
        return np.concatenate([np.diag(self.square), self.diagonal])

    def plus(self, penalty: Square) -> "Gram":
        return replace(self, square=self.square + penalty)

    def times(self, values: Columns) -> Columns:
        others, levels = np.split(values, [len(self.square)])
        upper = self.square @ others + self.cross.T @ levels
        lower = self.cross @ others + scale_rows(self.diagonal, levels)
        return np.concatenate([upper, lower])

    @cached_property
    def reciprocals(self) -> Float[np.ndarray, " level"]:
        """D^-1, with 0 for a level that has no rows."""
        return 1 / np.where(self.diagonal > 0, self.diagonal, np.inf)

    def complement(self) -> Square:
        """S."""
        if isinstance(self.cross, np.ndarray):
            scaled = scale_rows(np.sqrt(self.reciprocals), self.cross)
            return self.square - scaled.T @ scaled
        explained = self.cross.T @ (sparse.diags_array(self.reciprocals) @ self.cross)
        return self.square - explained.toarray()

    def extended(self, others: Float[np.ndarray, "other *k"]) -> Columns:
        """U times coefficients of the other columns: each level takes back its mean of them."""
        return np.concatenate([others, -scale_rows(self.reciprocals, self.cross @ others)])


class Inverse:
    """Of a `Gram` on independent columns: the `kept` others, and the levels that have rows."""

    def __init__(
        self, gram: Gram, kept: Int[np.ndarray, " kept"], has_rows: Bool[np.ndarray, " level"]
    ) -> None:
        if not (gram.diagonal[has_rows] > 1e-300).all():
            raise linalg.LinAlgError("a level's rows have no weight")
        self._gram = gram
        self._kept = kept
        self._has_rows = has_rows
        self._factor = linalg.cholesky(gram.complement()[np.ix_(kept, kept)])

    @property
    def log_determinant(self) -> float:
        """Of the `Gram`."""
        of_levels = np.log(self._gram.diagonal[self._has_rows]).sum()
        return float(of_levels + 2 * np.log(np.diag(self._factor)).sum())

    @property
    def diagonal(self) -> Float[np.ndarray, " column"]:
        """The inverse is this diagonal, plus `root` times its transpose."""
        return np.concatenate([np.zeros(len(self._gram.square)), self._gram.reciprocals])

    @cached_property
    def root(self) -> Float[np.ndarray, "column kept"]:
        others = np.zeros((len(self._gram.square), len(self._kept)))
        others[self._kept] = linalg.solve_triangular(self._factor, np.eye(len(self._kept)))
        return self._gram.extended(others)

    def times(self, values: Columns) -> Columns:
        gram = self._gram
        others, levels = np.split(values, [len(gram.square)])
        level_means = scale_rows(gram.reciprocals, levels)
        within_levels = others - gram.cross.T @ level_means
        solved = np.zeros_like(others)
        solved[self._kept] = linalg.cho_solve((self._factor, False), within_levels[self._kept])
        result = gram.extended(solved)
        result[len(others) :] += level_means
        return result

    def block(self, columns: slice) -> Square:
        """Among columns that are not absorbed."""
        return self.root[columns] @ self.root[columns].T

    def trace_with(self, gram: Gram) -> float:
        """The trace of this inverse times another `Gram`."""
        of_levels = self._gram.reciprocals @ gram.diagonal
        return float(of_levels + np.sum(self.root * gram.times(self.root)))


class Shift(NamedTuple):
    """The linear map `I - directions @ amounts`, which moves coefficients in a few directions."""

    directions: Float[np.ndarray, "column direction"]
    amounts: Float[np.ndarray, "direction column"]

    def apply(self, values: Columns) -> Columns:
        return values - self.directions @ (self.amounts @ values)

    def then(self, later: "Shift") -> "Shift":
        directions = np.hstack([later.apply(self.directions), later.directions])
        return Shift(directions, np.vstack([self.amounts, later.amounts]))

    @staticmethod
    def none(width: int) -> "Shift":
        return Shift(np.zeros((width, 0)), np.zeros((0, width)))


@dataclass(frozen=True)
class Covariance:
    """`Q diag(diagonal) Q' + root root'`, where Q is the `shift`."""

    diagonal: Float[np.ndarray, " column"]
    root: Float[np.ndarray, "column k"]
    shift: Shift

    def after(self, shift: Shift) -> "Covariance":
        """Of the coefficients once they are shifted."""
        return Covariance(self.diagonal, shift.apply(self.root), self.shift.then(shift))

    def times(self, values: Columns) -> Columns:
        directions, amounts = self.shift
        shifted = values - amounts.T @ (directions.T @ values)
        of_levels = self.shift.apply(scale_rows(self.diagonal, shifted))
        return of_levels + self.root @ (self.root.T @ values)

    def of(self, slopes: Float[np.ndarray, "year column"]) -> Float[np.ndarray, "year year"]:
        """G Cov G'."""
        return slopes @ self.times(slopes.T)

    def variances(self, x: sparse.csr_array, centre: Vector) -> Float[np.ndarray, " point"]:
        """Of `(x - centre)'b` for each row of x, without the covariances between the rows."""
        directions, amounts = self.shift
        moved = x @ directions
        weighted = scale_rows(self.diagonal, amounts.T)
        unshifted = x.power(2) @ self.diagonal
        by_shift = np.sum(moved * (moved @ (amounts @ weighted) - 2 * (x @ weighted)), axis=1)
        by_root = np.sum((x @ self.root) ** 2, axis=1)
        with_centre = self.times(centre)
        return unshifted + by_shift + by_root - 2 * (x @ with_centre) + centre @ with_centre


def scale_rows(factors: Vector, values: Float[np.ndarray, "row *k"]) -> Float[np.ndarray, "row *k"]:
    return (factors * values.T).T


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
