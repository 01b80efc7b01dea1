"""X'WX, its inverse and a covariance, in forms whose size follows the levels of the widest term.

A row has one level of that term, so the term's own part of X'WX is a diagonal, D. Its columns come
last, and are *absorbed*: only the Schur complement S of the other columns is ever factorised.

    X'WX = | C  B' |      S = C - B' D^-1 B      U = |    I    |
           | B  D  |                                 | -D^-1 B |

    (X'WX)^-1 = diag(0, D^-1) + U S^-1 U'
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg, sparse

Vector = Float[np.ndarray, " _"]
Square = Float[np.ndarray, "other other"]
Columns = Float[np.ndarray, "column *k"]  # one vector of coefficients, or several side by side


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
