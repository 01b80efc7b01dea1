"""Sparse design matrices, and their weighted cross-products.

Every level has a column; `gram.Aliasing` deals with those that repeat.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse

from .gram import Gram, Square, Vector
from .rows import codes_of, is_factor
from .splines import Knots, basis, place_knots, roughness
from .terms import RegressionTerm

MOST_COLUMNS = 8_000  # beside those of the absorbed term
USUAL_KNOTS = 10

Entries = tuple[Int[np.ndarray, "row entry"], Float[np.ndarray, "row entry"]]
KnotSettings = Mapping[str, int | list[float]]
"""For each smoothed variable, the number of its knots or their places."""

_MOSTLY_EMPTY = 10  # cells of a table of sums for each number that is added to it


class DesignError(ValueError):
    """Terms that these rows cannot support, with the remedy."""


@dataclass(frozen=True)
class Block:
    """The columns of one term: one for each combination of its factors that has rows."""

    term: RegressionTerm
    factors: dict[str, pd.Index]  # the levels of each
    cells: Int[np.ndarray, " column"]  # the combinations, numbered and sorted
    scales: dict[str, tuple[float, float]]  # the centre and spread of each number
    knots: Knots | None

    @property
    def width(self) -> int:
        return len(self.cells if self.knots is None else self.knots)

    def entries(self, frame: pd.DataFrame) -> Entries:
        """Each row's columns and values. The column is -1 for a combination that had no rows."""
        if self.knots is not None:
            values = basis(self.knots, frame[self.term.names[0]].to_numpy())
            return np.broadcast_to(np.arange(self.width), values.shape), values
        cells = _cells(frame, self.factors)
        values = np.ones(len(frame))
        columns = np.minimum(np.searchsorted(self.cells, cells), self.width - 1)
        for name, power in self.term.powers:
            if name in self.scales:
                centre, spread = self.scales[name]
                values *= ((frame[name].to_numpy() - centre) / spread) ** power
        return np.where(self.cells[columns] == cells, columns, -1)[:, None], values[:, None]

    def describe(self, column: int) -> str:
        shape = [len(levels) for levels in self.factors.values()]
        codes = np.unravel_index(self.cells[column], shape)
        pairs = zip(self.factors.items(), codes, strict=True)
        return describe({name: levels[code] for (name, levels), code in pairs})


class Design:
    """The widest term that is no smooth is `absorbed` (see `gram`), and has the last columns."""

    def __init__(
        self, terms: Sequence[RegressionTerm], frame: pd.DataFrame, knots: KnotSettings
    ) -> None:
        terms = [RegressionTerm(), *terms]
        self.blocks = [_block(term, terms, frame, knots) for term in terms]
        plain = [block for block in self.blocks if block.knots is None]
        self.absorbed = max(plain, key=lambda block: block.width)
        self.width = sum(block.width for block in self.blocks)
        self.other_width = self.width - self.absorbed.width
        self.slices: list[slice] = []
        start = 0
        for block in self.blocks:
            if block is self.absorbed:
                self.slices.append(slice(self.other_width, self.width))
            else:
                self.slices.append(slice(start, start + block.width))
                start += block.width
        if self.other_width > MOST_COLUMNS:
            others = [block for block in self.blocks if block is not self.absorbed]
            widest = max(others, key=lambda block: block.width)
            raise DesignError(
                f"{self.other_width:,} coefficients beside those of `{self.absorbed.term.label}` "
                f"are over the limit of {MOST_COLUMNS:,}, and `{widest.term.label}` has "
                f"{widest.width:,}. Remove it, or merge its levels."
            )
        self.penalties = {
            block.term.names[0]: (columns, roughness(block.knots))
            for block, columns in self
            if block.knots is not None
        }

    def __iter__(self) -> Iterator[tuple[Block, slice]]:
        return zip(self.blocks, self.slices, strict=True)


def compressed(entries: Entries, width: int) -> sparse.csr_array:
    columns, values = entries
    kind = np.int32 if columns.size < 2**31 else np.int64
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=kind)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))


def describe(values: Mapping[str, object]) -> str:
    ordered = sorted(values.items(), key=lambda pair: pair[0] != "year")
    return ", ".join(f"{k} {v:g}" if isinstance(v, float) else f"{k} {v}" for k, v in ordered)


def _cells(frame: pd.DataFrame, factors: Mapping[str, pd.Index]) -> Int[np.ndarray, " row"]:
    cells = np.zeros(len(frame), np.int64)
    for name, levels in factors.items():
        cells = cells * len(levels) + codes_of(frame, name)
    return cells


def _block(
    term: RegressionTerm, terms: Sequence[RegressionTerm], frame: pd.DataFrame, knots: KnotSettings
) -> Block:
    factors = {name: frame[name].cat.categories for name in term.names if is_factor(frame, name)}
    numbers = [name for name in term.names if name not in factors]
    scales = {}
    places = None
    for name in numbers:
        values = frame[name].to_numpy()
        centre = values.mean() if _can_centre(name, terms) else 0.0
        spread = np.sqrt(np.mean((values - centre) ** 2)) if np.ptp(values) else abs(values[0])
        scales[name] = centre, spread or 1.0
        if term.is_smooth:
            given = knots.get(name, USUAL_KNOTS)
            places = (
                place_knots(values, given) if isinstance(given, int) else np.array(given, float)
            )
            if len(places) < 3:
                raise DesignError(
                    f"`{term.label}` needs three distinct values. Use `{name}` alone."
                )
    return Block(term, factors, np.unique(_cells(frame, factors)), scales, places)


def _can_centre(name: str, terms: Sequence[RegressionTerm]) -> bool:
    """Centring keeps powers apart, but gives the same model only if the lower ones are in it."""
    for term in terms:
        if name in term.names and not term.is_smooth:
            lower = [(other, power - (other == name)) for other, power in term.powers]
            if RegressionTerm(tuple(pair for pair in lower if pair[1])) not in terms:
                return False
    return True


class _Sparse(NamedTuple):
    """A term with factors. Each row has one entry in it, which is 1 if `values` is None."""

    columns: slice
    codes: Int[np.ndarray, " row"]
    values: Float[np.ndarray, " row"] | None


class Matrix:
    """For rows whose combinations of levels all have columns."""

    def __init__(self, design: Design, frame: pd.DataFrame) -> None:
        self.design = design
        self._sparse: list[_Sparse] = []
        self._dense_columns: list[int] = []
        columns = []
        values = []
        dense = [np.zeros((0, len(frame)))]
        for block, place in design:
            codes, entries = block.entries(frame)
            columns.append((codes + place.start).astype(np.int32))
            values.append(entries)
            term = _Sparse(place, codes[:, 0], entries[:, 0] if block.scales else None)
            if block is design.absorbed:
                self._absorbed = term
            elif block.factors:
                self._sparse.append(term)
            else:
                self._dense_columns += range(place.start, place.stop)
                dense.append(entries.T)
        self._dense = np.ascontiguousarray(np.vstack(dense))
        self.rows = compressed((np.hstack(columns), np.hstack(values)), design.width)
        self.columns = self.rows.T

    def gram(self, weights: Float[np.ndarray, " row"]) -> Gram:
        """X'WX. Between factors it is a table of sums, far quicker than a sparse product."""
        absorbed = self._absorbed
        weighted = _times(weights, absorbed)
        diagonal = _sums(weighted, absorbed)
        if _width(absorbed) * self.design.other_width > _MOSTLY_EMPTY * self.rows.nnz:
            by_row = compressed((absorbed.codes[:, None], weighted[:, None]), _width(absorbed))
            return Gram(self._square(weights), by_row.T.tocsr() @ self._other_rows, diagonal)
        cross = np.zeros((_width(absorbed), self.design.other_width))
        for column, values in zip(self._dense_columns, self._dense, strict=True):
            cross[:, column] = _sums(weights * values, absorbed)
        for term in self._sparse:
            cross[:, term.columns] = _table(weights, absorbed, term)
        return Gram(self._square(weights), cross, diagonal)

    @cached_property
    def _other_rows(self) -> sparse.csr_array:
        return self.rows[:, : self.design.other_width]

    def _square(self, weights: Float[np.ndarray, " row"]) -> Square:
        """Among the columns that are not absorbed."""
        square = np.zeros((self.design.other_width, self.design.other_width))
        dense = self._dense_columns
        weighted = self._dense * weights
        square[np.ix_(dense, dense)] = weighted @ self._dense.T
        for term in self._sparse:
            square[term.columns, term.columns] = np.diag(_sums(_times(weights, term), term))
            for column, values in zip(dense, weighted, strict=True):
                sums = _sums(values, term)
                square[column, term.columns] = sums
                square[term.columns, column] = sums
        for first, second in combinations(self._sparse, 2):
            table = _table(weights, first, second)
            square[first.columns, second.columns] = table
            square[second.columns, first.columns] = table.T
        return square


def _sums(weights: Float[np.ndarray, " row"], term: _Sparse) -> Vector:
    return np.bincount(term.codes, _times(weights, term), _width(term))


def _table(
    weights: Float[np.ndarray, " row"], first: _Sparse, second: _Sparse
) -> Float[np.ndarray, "first second"]:
    cells = first.codes * _width(second) + second.codes
    products = _times(_times(weights, first), second)
    return np.bincount(cells, products, _width(first) * _width(second)).reshape(_width(first), -1)


def _width(term: _Sparse) -> int:
    return term.columns.stop - term.columns.start


def _times(weights: Float[np.ndarray, " row"], term: _Sparse) -> Float[np.ndarray, " row"]:
    return weights if term.values is None else weights * term.values
