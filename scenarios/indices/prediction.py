"""A year's index from its predictions on the grid, with the covariance of the log indices.

With weights w, the index is `exp(sum w x'b)` on the link scale, and on the response scale the sum
of `u = w p exp(x'b + sigma2 / 2)`, where p is the chance of a catch, or 1. The covariance is
`G Cov(b) G'` added over the parts, where G is the gradient of the log index, with sigma2 known.
"""

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.special import expit

from ..tables.grid import listing
from .design import Design, DesignError, compressed, describe
from .gram import Vector
from .grid import PredictionGrid
from .regression import FitError, Regression


class _YearOnGrid(NamedTuple):
    log_index: float  # without sigma2
    shares: Float[np.ndarray, "*cell"]  # of the index
    chance: Float[np.ndarray, "*cell"] | float  # of a catch


class DesignOnGrid:
    """A design on a grid. Each term is evaluated only along its own axes, and then broadcast."""

    def __init__(self, design: Design, grid: PredictionGrid) -> None:
        self.grid = grid
        self.width = design.width
        self.terms: list[tuple[slice, tuple[int, ...], sparse.csr_array]] = []
        for block, place in design:
            cells, shape = grid.cells(block.term.names)
            columns, values = block.entries(cells)
            if (columns < 0).any():
                empty = cells.loc[columns[:, 0] < 0, list(block.factors)].drop_duplicates()
                named = [f"({describe(cell)})" for cell in empty.to_dict("records")]
                raise DesignError(
                    f"`{block.term.label}` cannot be estimated in {listing(named)}, where no row "
                    "has a catch. Remove the term, merge levels, or leave them out of the `grid`."
                )
            self.terms.append((place, shape, compressed((columns, values), block.width)))

    def linear(self, coefficients: Vector) -> Iterator[Float[np.ndarray, "*cell"]]:
        """x'b on the grid, a year at a time."""
        pieces = [(x @ coefficients[place]).reshape(shape) for place, shape, x in self.terms]
        pieces.sort(key=lambda piece: piece[0].size)
        for year in range(len(self.grid.years)):
            yield reduce(np.add, (piece[min(year, len(piece) - 1)] for piece in pieces))

    def total(self, year: int, weights: np.ndarray) -> Vector:
        """The sum of the cells' x, each times its weight."""
        total = np.zeros(self.width)
        for place, shape, x in self.terms:
            others = tuple(axis for axis, size in enumerate(shape[1:]) if size == 1)
            sums = np.sum(weights, others).ravel()
            varies_by_year = shape[0] > 1
            x_in_year = x[year * len(sums) : (year + 1) * len(sums)] if varies_by_year else x
            total[place] = x_in_year.T @ sums
        return total

    def open_cell(self, fit: Regression, weights: list[Vector]) -> dict[str, object] | None:
        """The first cell with a weight whose prediction the rows leave open, if there is one."""
        counts = _outer(weights) > 0
        probe = fit.aliasing.any_free_direction()
        for year, linear in enumerate(self.linear(probe)):
            moved = counts & (np.abs(linear) > 1e-5)
            if moved.any():
                place = (year, *np.unravel_index(moved.argmax(), np.shape(moved)))
                return {
                    str(name): values.iloc[i]
                    for axis, i in zip(self.grid.axes, place, strict=True)
                    for name, values in axis.frame.items()
                }
        return None

    def check(self, fit: Regression, fleet: str | None) -> None:
        cell = self.open_cell(fit, self.grid.weights)
        if cell:
            fleets = "Fleets must overlap in years. " if fleet in cell else ""
            raise DesignError(
                f"the cell ({describe(cell)}) cannot be estimated, as the rows do not tell its "
                f"terms apart. {fleets}Remove a term; or, if one lies within another, as vessels "
                'in fleets, keep their real pairs with grid = { observed = ["fleet", "vessel"] }.'
            )


def predict(
    designs: Mapping[str, DesignOnGrid],
    fits: Mapping[str, Regression],
    is_link: bool,
    weights: list[Vector] | None = None,
) -> Vector:
    """The log index of each of the grid's years."""
    limits = {part: fit.limit for part, fit in fits.items()}
    logs = np.array([year.log_index for year in _years(designs, limits, is_link, weights)])
    if np.abs(logs).max() > 300:
        raise FitError("the predictions on the grid are beyond any real catch rate")
    return logs if is_link else logs + fits["positive"].variance / 2


def gradients(
    designs: Mapping[str, DesignOnGrid], fits: Mapping[str, Regression], is_link: bool
) -> dict[str, Float[np.ndarray, "year column"]]:
    """G of each part, where its coefficients are finite."""
    finite = {part: fit.coefficients for part, fit in fits.items()}
    rows: dict[str, list[Vector]] = {part: [] for part in designs}
    for year, (_, shares, chance) in enumerate(_years(designs, finite, is_link)):
        for part, design in designs.items():
            slope = shares if part == "positive" else shares * (1 - chance)
            rows[part].append(design.total(year, slope))
    return {part: np.array(slopes) for part, slopes in rows.items()}


def _years(
    designs: Mapping[str, DesignOnGrid],
    coefficients: Mapping[str, Vector],
    is_link: bool,
    weights: list[Vector] | None = None,
) -> Iterator[_YearOnGrid]:
    grid = designs["positive"].grid
    cells = _outer(grid.weights if weights is None else weights)
    linear = {part: design.linear(coefficients[part]) for part, design in designs.items()}
    for year in grid.years:
        positive = next(linear["positive"])
        chance = expit(next(linear["presence"])) if "presence" in designs else 1.0
        if is_link:
            shares = cells / cells.sum()
            yield _YearOnGrid(float(np.sum(shares * positive)), shares, chance)
        else:
            shares = cells * chance * np.exp(positive - positive.max())
            total = shares.sum()
            if not total > 0:
                raise FitError(f"the predictions on the grid are all 0 in {year}")
            shares /= total
            yield _YearOnGrid(np.log(total) + positive.max(), shares, chance)


def _outer(weights: list[Vector]) -> np.ndarray:
    return reduce(np.multiply.outer, weights, np.ones(()))
