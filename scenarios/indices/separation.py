"""A logistic regression with levels in which all rows, or none, have a catch.

The likelihood is greatest where those levels' logits are infinite. Their rows then fit exactly, and
the other coefficients are those of the other rows alone. The index is taken at that limit.

Errors there would be 0. So for them each such level gets half a row with a catch and half a row
without (Haldane's correction), which may move only what the other rows leave open. With B a basis
of those directions, H = X'WX, and C the covariance from the other rows:

    A = B (B'HB)^-1 B'      Cov(g) = (I - AH) C (I - AH)' + A
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy.special import expit

from ..tables.grid import listing
from .design import Block, Matrix
from .gram import Aliasing, Columns, Covariance, Gram, Inverse, Shift, Vector, find_aliasing
from .regression import Regression

_CERTAIN = 1e4  # a logit whose chance is exactly 1 in floating point

Factor = tuple[Block, slice, Int[np.ndarray, " row"]]
"""A term of factors alone, its columns, and each row's place among them."""


class _Level(NamedTuple):
    block: Block
    column: int
    has_catch: bool
    rows: float

    def __str__(self) -> str:
        name = self.block.describe(self.column) or "the rest"
        return f"{name} ({'all' if self.has_catch else 'none'} of {self.rows:g})"


@dataclass(frozen=True)
class Separation:
    levels: list[_Level]
    extra: Vector  # weights of rows, which add up to 1 in each level
    leap: Vector  # added to the coefficients, it takes each level to its limit

    @cached_property
    def notice(self) -> str:
        levels = listing([str(level) for level in self.levels])
        return (
            f"all rows, or none, have a catch in {levels}, so the logistic estimate "
            "there is infinite. The index takes the chance of a catch there to be 1 or 0. For its "
            "CV, each such level got half a row with a catch and half a row without."
        )


def find_separation(
    factors: list[Factor], width: int, response: Vector, weights: Vector
) -> Separation | None:
    """Without the levels that have no catch, others may have no zero; and so on, by turns.

    Where two such levels meet in a cell of a grid, the one found first decides.
    """
    left = weights.copy()
    extra = np.zeros(len(weights))
    leap = np.zeros(width)
    levels = []
    for turn, outcome in enumerate(cycle((0, 1))):
        separated = np.zeros(width)
        against = left * (response != outcome)
        for block, columns, codes in factors:
            counts = np.bincount(codes, left, block.width)
            is_alike = (counts > 0) & (np.bincount(codes, against, block.width) == 0)
            if is_alike.any():
                separated[columns] = is_alike
                rows = is_alike[codes]
                extra[rows] += left[rows] / counts[codes[rows]]
                left[rows] = 0
                levels += [
                    _Level(block, column, bool(outcome), counts[column])
                    for column in np.flatnonzero(is_alike).tolist()
                ]
        if separated.any():
            leap = leap * (len(factors) + 1) + (2 * outcome - 1) * _CERTAIN * separated
        elif turn:
            break
    return Separation(levels, extra, leap) if levels else None


class SeparatedRegression(Regression):
    """`coefficients` and `covariance` are with the half rows; `limit` and `deviance` without.

    B has a column for each absorbed level that only separated rows have, and those of `free` of the
    other rows. So B'HB is a `Gram` too, whose levels are absorbed in turn.
    """

    def __init__(
        self,
        matrix: Matrix,
        response: Vector,
        weights: Vector,
        separation: Separation,
        start: Vector | None = None,
    ) -> None:
        extra = separation.extra
        others = Regression(matrix, response, weights * (extra == 0), True, start)
        self._others = others
        self._leap = separation.leap
        total = weights + extra
        shares = (weights * response + extra / 2) / np.where(total > 0, total, 1)
        super().__init__(matrix, shares, total, True, others.coefficients, others.lambdas)

    @property
    def limit(self) -> Vector:
        return self.coefficients + self._leap

    @property
    def deviance(self) -> float:
        return self._others.deviance

    @cached_property
    def shrinkage(self) -> Vector:
        return self._others.shrinkage

    @cached_property
    def half_row_covariance(self) -> Covariance:
        """A: the part of the covariance that the half rows stand for."""
        inverse = self.solution.inverse
        diagonal = np.zeros(self.matrix.design.width)
        diagonal[self._open_levels] = inverse.diagonal[self._open_directions.shape[1] :]
        return Covariance(diagonal, self._from_open(inverse.root), Shift.none(len(diagonal)))

    @cached_property
    def covariance(self) -> Covariance:
        linear = self.matrix.rows @ self.coefficients
        information = self.matrix.gram(self.weights * expit(linear) * expit(-linear))
        others = self._others.solution.inverse
        half_rows = self.half_row_covariance
        passed_root = others.root - half_rows.times(information.times(others.root))
        # No row has two absorbed levels, so on those columns I - AH needs only the root of A.
        passing = Shift(half_rows.root, information.times(half_rows.root).T)
        whole = Covariance(
            others.diagonal + half_rows.diagonal, np.hstack([passed_root, half_rows.root]), passing
        )
        return whole.after(self._balancing)

    @property
    def _open_directions(self) -> Columns:
        return self._others.aliasing.free

    @cached_property
    def _open_levels(self) -> Int[np.ndarray, " open"]:
        return np.setdiff1d(self._others.aliasing.empty, self.aliasing.empty)

    @cached_property
    def _open_aliasing(self) -> Aliasing:
        """Some columns of B move no row at all, and their sums of squares are only rounding."""
        squares = self._gram.whole_diagonal
        # A column without rows counts as 1, as it does in `find_aliasing`.
        uncancelled = np.where(squares > 0, squares, 1.0) @ self._open_directions**2
        open_squares = np.concatenate([uncancelled, squares[self._open_levels]])
        return find_aliasing(self._open_gram(self._gram), open_squares)

    def _open_gram(self, gram: Gram) -> Gram:
        """B'HB."""
        products = gram.times(self._open_directions)
        square = self._open_directions.T @ products
        return Gram(square, products[self._open_levels], gram.whole_diagonal[self._open_levels])

    def _from_open(self, values: Columns) -> Columns:
        """B times the values."""
        along, levels = np.split(values, [self._open_directions.shape[1]])
        coefficients = self._open_directions @ along
        coefficients[self._open_levels] += levels
        return coefficients

    def _invert(self, information: Gram) -> Inverse:
        return self._open_aliasing.invert(self._open_gram(information))

    def _divide(self, inverse: Inverse, vector: Vector) -> Vector:
        projected = np.concatenate([self._open_directions.T @ vector, vector[self._open_levels]])
        return self._from_open(inverse.times(projected))
