"""A design on its rows, and its weighted cross-products."""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .aliasing import Square
from .design import Design, compressed


class _Sparse(NamedTuple):
    """A term with factors. Each row has one entry in it, which is 1 if `values` is None."""

    columns: slice
    codes: Int[np.ndarray, " row"]
    values: Float[np.ndarray, " row"] | None


class Matrix:
    """For rows whose combinations of levels all have columns."""

    def __init__(self, design: Design, frame: Any) -> None:
        self.design, self._sparse, self._dense_columns = design, list[_Sparse](), list[int]()
        columns, values, dense = [], [], []
        for block, own in design:
            codes, entries = block.entries(frame)
            columns.append((codes + own.start).astype(np.int32))
            values.append(entries)
            if block.factors:
                slopes = entries[:, 0] if block.scales else None
                self._sparse.append(_Sparse(own, codes[:, 0], slopes))
            else:
                self._dense_columns += range(own.start, own.stop)
                dense.append(entries.T)
        self._dense = np.ascontiguousarray(np.vstack(dense))
        self.rows = compressed((np.hstack(columns), np.hstack(values)), design.width)
        self.columns = self.rows.T

    def gram(self, weights: Float[np.ndarray, " row"]) -> Square:
        """X'WX. Between factors it is a table of sums, far quicker than a sparse product."""
        gram, dense = np.zeros((self.design.width, self.design.width)), self._dense_columns
        weighted = self._dense * weights
        gram[np.ix_(dense, dense)] = weighted @ self._dense.T
        for term in self._sparse:
            for column, own in zip(dense, weighted, strict=True):
                sums = np.bincount(term.codes, _times(own, term), _width(term))
                gram[column, term.columns] = gram[term.columns, column] = sums
        for first, second in combinations_with_replacement(self._sparse, 2):
            own, shape = _times(_times(weights, first), second), (_width(first), _width(second))
            if first is second:
                table = np.diag(np.bincount(first.codes, own, shape[0]))
            else:
                cells = first.codes * shape[1] + second.codes
                table = np.bincount(cells, own, shape[0] * shape[1]).reshape(shape)
            gram[first.columns, second.columns] = table
            gram[second.columns, first.columns] = table.T
        return gram


def _width(term: _Sparse) -> int:
    return term.columns.stop - term.columns.start


def _times(weights: Float[np.ndarray, " row"], term: _Sparse) -> Float[np.ndarray, " row"]:
    return weights if term.values is None else weights * term.values
