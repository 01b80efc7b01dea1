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
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg
from scipy.special import expit

from ..tables.grid import listing
from .aliasing import Square
from .design import Block
from .matrix import Matrix
from .regression import Regression, Vector

_CERTAIN = 1e4  # a logit whose chance is exactly 1 in floating point

Factor = tuple[Block, slice, Int[np.ndarray, " row"]]
"""A term of factors alone, its columns, and each row's place among them."""


@dataclass(frozen=True)
class Separation:
    levels: list[str]
    extra: Vector  # weights of rows, which add up to 1 in each level
    leap: Vector  # added to the coefficients, it takes each level to its limit

    @property
    def notice(self) -> str:
        return (
            f"all rows, or none, have a catch in {listing(self.levels)}, so the logistic estimate "
            "there is infinite. The index takes the chance of a catch there to be 1 or 0. For its "
            "CV, each such level got half a row with a catch and half a row without."
        )


def find_separation(
    factors: list[Factor], width: int, response: Vector, weights: Vector
) -> Separation | None:
    """Without the levels that have no catch, others may have no zero; and so on, by turns.

    Where two such levels meet in a cell of a grid, the one found first decides.
    """
    left, extra, leap, levels = weights.copy(), np.zeros(len(weights)), np.zeros(width), []
    for turn, outcome in enumerate(cycle((0, 1))):
        found, against = np.zeros(width), left * (response != outcome)
        for block, columns, codes in factors:
            counts = np.bincount(codes, left, block.width)
            is_alike = (counts > 0) & (np.bincount(codes, against, block.width) == 0)
            if is_alike.any():
                rows, found[columns] = is_alike[codes], is_alike
                extra[rows] += left[rows] / counts[codes[rows]]
                left[rows] = 0
                levels += [
                    f"{block.describe(c) or 'the rest'} "
                    f"({'all' if outcome else 'none'} of {counts[c]:g})"
                    for c in np.flatnonzero(is_alike).tolist()
                ]
        if found.any():
            leap = leap * (len(factors) + 1) + (2 * outcome - 1) * _CERTAIN * found
        elif turn:
            break
    return Separation(levels, extra, leap) if levels else None


class Separated(Regression):
    """`coefficients` and `covariance` are with the half rows; `limit` and `deviance` without."""

    def __init__(
        self,
        matrix: Matrix,
        response: Vector,
        weights: Vector,
        separation: Separation,
        start: Vector | None = None,
    ) -> None:
        extra, self._leap = separation.extra, separation.leap
        self._others = others = Regression(matrix, response, weights * (extra == 0), True, start)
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
    def own_covariance(self) -> Square:
        """A: the part of the covariance that the half rows stand for."""
        return self._open @ linalg.cho_solve(self.solution.factor, self._open.T)

    @cached_property
    def covariance(self) -> Square:
        linear, own = self.matrix.rows @ self.coefficients, self.own_covariance
        information = self.matrix.gram(self.weights * expit(linear) * expit(-linear))
        passed = np.eye(len(own)) - own @ information
        whole = passed @ self._others.covariance @ passed.T + own
        return self._balanced(self._balanced(whole).T)

    @cached_property
    def _open(self) -> Float[np.ndarray, "column direction"]:
        """B: the directions that move the separated rows, and no others."""
        wide, idle = self._others.aliasing.free, self.aliasing.free
        return wide @ np.linalg.svd(idle.T @ wide)[2][idle.shape[1] :].T

    def _factorise(self, information: Square) -> Any:
        return linalg.cho_factor(self._open.T @ information @ self._open)

    def _divide(self, factor: Any, vector: Vector) -> Vector:
        return self._open @ linalg.cho_solve(factor, self._open.T @ vector)
