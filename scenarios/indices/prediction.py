"""A year's index from its predictions on the grid, with the covariance of the log indices.

With weights w, the index is `exp(sum w x'b)` on the link scale, and on the response scale the sum
of `u = w p exp(x'b + sigma2 / 2)`, where p is the chance of a catch, or 1. The covariance is
`G Cov(b) G'` added over the parts, where G is the gradient of the log index, with sigma2 known.
"""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from ..tables.grid import listing
from .design import Design, DesignError, compressed, describe
from .gram import Vector
from .grid import Grid
from .regression import FitError, Regression


class Placed:
    """A design on a grid. Each term is evaluated only along its own axes, and then broadcast."""

    def __init__(self, design: Design, grid: Grid) -> None:
        self.grid, self.width, self.terms = grid, design.width, []
        for block, own in design:
            cells, shape = grid.cells(block.term.names)
            columns, values = block.entries(cells)
            if (columns < 0).any():
                empty = cells.loc[columns[:, 0] < 0, list(block.factors)].drop_duplicates()
                named = [f"({describe(cell)})" for cell in empty.to_dict("records")]
                raise DesignError(
                    f"`{block.term.label}` cannot be estimated in {listing(named)}, where no row "
                    "has a catch. Remove the term, merge levels, or leave them out of the `grid`."
                )
            self.terms.append((own, shape, compressed((columns, values), block.width)))

    def linear(self, coefficients: Vector) -> Any:
        """x'b on the grid, a year at a time."""
        pieces = [(x @ coefficients[own]).reshape(shape) for own, shape, x in self.terms]
        pieces.sort(key=lambda piece: piece[0].size)
        for year in range(len(self.grid.years)):
            yield reduce(np.add, (piece[min(year, len(piece) - 1)] for piece in pieces))

    def total(self, year: int, weights: np.ndarray) -> Vector:
        """The sum of the cells' x, each times its weight."""
        total = np.zeros(self.width)
        for own, shape, x in self.terms:
            others = tuple(axis for axis, size in enumerate(shape[1:]) if size == 1)
            sums = np.sum(weights, others).ravel()
            total[own] = (
                x[year * len(sums) : (year + 1) * len(sums)] if shape[0] > 1 else x
            ).T @ sums
        return total

    def open_cell(self, fit: Regression, weights: list[Vector]) -> dict[str, Any] | None:
        """The first cell with a weight whose prediction the rows leave open, if there is one."""
        counts = _outer(weights) > 0
        probe = fit.aliasing.any_free_direction()
        for year, linear in enumerate(self.linear(probe)):
            if (moved := np.abs(linear) * counts > 1e-5).any():
                place = (year, *np.unravel_index(moved.argmax(), np.shape(moved)))
                axes = zip(self.grid.axes, place, strict=True)
                return {name: own.iloc[i] for axis, i in axes for name, own in axis.frame.items()}
        return None

    def check(self, fit: Regression, fleet: str | None) -> None:
        if cell := self.open_cell(fit, self.grid.weights):
            fleets = "Fleets must overlap in years. " * (fleet in cell)
            raise DesignError(
                f"the cell ({describe(cell)}) cannot be estimated, as the rows do not tell its "
                f"terms apart. {fleets}Remove a term; or, if one lies within another, as vessels "
                'in fleets, keep their real pairs with grid = { observed = ["fleet", "vessel"] }.'
            )


def predict(
    placed: Mapping[str, Placed],
    fits: Mapping[str, Regression],
    is_link: bool,
    weights: list[Vector] | None = None,
) -> Vector:
    """The log index of each of the grid's years."""
    limits = {part: fit.limit for part, fit in fits.items()}
    logs = np.array([log for log, _ in _years(placed, limits, is_link, weights)])
    if np.abs(logs).max() > 300:
        raise FitError("the predictions on the grid are beyond any real catch rate")
    return logs if is_link else logs + fits["positive"].variance / 2


def gradients(
    placed: Mapping[str, Placed], fits: Mapping[str, Regression], is_link: bool
) -> dict[str, Float[np.ndarray, "year column"]]:
    """G of each part, where its coefficients are finite."""
    finite = {part: fit.coefficients for part, fit in fits.items()}
    rows: dict[str, list[Vector]] = {part: [] for part in placed}
    for year, (_, (shares, chance)) in enumerate(_years(placed, finite, is_link)):
        for part, own in placed.items():
            slope = shares if part == "positive" else shares * (1 - chance)
            rows[part].append(own.total(year, slope))
    return {part: np.array(own) for part, own in rows.items()}


def _years(
    placed: Mapping[str, Placed],
    coefficients: Mapping[str, Vector],
    is_link: bool,
    weights: list[Vector] | None = None,
) -> Iterator[tuple[float, tuple[np.ndarray, Any]]]:
    """The log index without sigma2, and each cell's share of it and chance of a catch."""
    grid = placed["positive"].grid
    cells = _outer(grid.weights if weights is None else weights)
    linear = {part: own.linear(coefficients[part]) for part, own in placed.items()}
    for year in grid.years:
        positive = next(linear["positive"])
        chance = expit(next(linear["presence"])) if "presence" in placed else 1.0
        if is_link:
            shares = cells / cells.sum()
            yield np.sum(shares * positive), (shares, chance)
        else:
            shares = cells * chance * np.exp(positive - positive.max())
            if not (total := shares.sum()) > 0:
                raise FitError(f"the predictions on the grid are all 0 in {year}")
            shares /= total
            yield np.log(total) + positive.max(), (shares, chance)


def _outer(weights: list[Vector]) -> np.ndarray:
    return reduce(np.multiply.outer, weights, np.ones(()))
