"""A design on its rows, and its weighted cross-products."""

from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from .design import Design, compressed
from .gram import Gram, Square, Vector

_MOSTLY_EMPTY = 10  # cells of a table of sums for each number that is added to it


class _Sparse(NamedTuple):
    """A term with factors. Each row has one entry in it, which is 1 if `values` is None."""

    columns: slice
    codes: Int[np.ndarray, " row"]
    values: Float[np.ndarray, " row"] | None


class Matrix:
    """For rows whose combinations of levels all have columns."""

    def __init__(self, design: Design, frame: Any) -> None:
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
