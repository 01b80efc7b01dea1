"""The algebra of `tridiagonal` as machine code for a CPU. Every step is a sum of weighted rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from ..native import elementary, library
from ..native.code import INDEX, Code, Index, Memory, Value
from .tridiagonal import Blocks, Stacked, Vector

_COLUMNS = 7  # summed at once: so many stay in the registers of any processor


class NativeFactor(NamedTuple):
    """As `tridiagonal.ScanFactor`."""

    whiten: Blocks
    link: Blocks
    log_determinant: Float[Array, " lane"]

    def solve(self, right: Vector) -> Vector:
        return _solve(self, right)

    def selected_inverse(self) -> Stacked:
        return _selected_inverse(self)


class _Line(NamedTuple):
    """A row or a column of a block."""

    start: Memory
    stride: int = 1

    def at(self, index: Index) -> Value:
        return self.start[index * self.stride]


class _Sum(NamedTuple):
    """`sign` times the sum of `weights[k] * line(k)` for k in `range(first, stop)`."""

    sign: int
    weights: _Line
    line: Callable[[Index], _Line]
    first: Index
    stop: Index


class _Block(NamedTuple):
    start: Memory
    size: int

    def row(self, i: Index) -> _Line:
        return _Line(self.start + i * self.size)

    def column(self, j: Index) -> _Line:
        return _Line(self.start + j, self.size)


def _block(blocks: Memory, t: Index, size: int) -> _Block:
    return _Block(blocks + t * size**2, size)


def _if_positive(t: Value, count: int) -> Value:
    return t.binary("icmp sgt", 0, "i1").cast("zext", INDEX) * count


def _combine(
    into: _Line, size: int, initial: _Line | None, *sums: _Sum, scale: Value | None = None
) -> None:
    code = into.start.code
    for some_columns in np.array_split(np.arange(size), -(-size // _COLUMNS)):
        columns = some_columns.tolist()
        totals = [initial.at(j) if initial else code.number(0.0, code.real) for j in columns]
        for part in sums:

            def add(k: Value, *totals: Value, part: _Sum = part, columns: list = columns) -> list:
                weight = part.weights.at(k)
                line = part.line(k)
                weight = weight if part.sign > 0 else -weight
                return [x + weight * line.at(j) for x, j in zip(totals, columns, strict=True)]

            totals = code.loop(part.first, part.stop, add, totals)
        for j, total in zip(columns, totals, strict=True):
            into.start[j] = total if scale is None else total * scale


def factorise(matrix: Stacked) -> NativeFactor:
    """Reads only the upper triangles of the diagonal blocks."""
    _, n_blocks, n, _, lanes = matrix.shape
    code = Code(lanes, 4)
    diagonals, whitens, links, log_determinant = code.arrays
    uppers = diagonals + n_blocks * n**2
    root = _Block(code.notes, n)  # the upper Cholesky factor of the block in hand
    code.n_notes = n * n

    def block(t: Value, total: Value) -> list[Value]:
        diagonal, upper, whiten, link = (
            _block(a, t, n) for a in (diagonals, uppers, whitens, links)
        )
        earlier = _block(links, t - 1, n)
        n_earlier = _if_positive(t, n)

        def row(i: Value, total: Value) -> list[Value]:
            def above(right: _Block) -> _Sum:
                return _Sum(-1, root.column(i), right.row, 0, i)

            root_row = root.row(i)
            passed_on = _Sum(-1, earlier.column(i), earlier.row, 0, n_earlier)
            _combine(root_row, n, diagonal.row(i), passed_on, above(root))
            pivot = root_row.at(i)
            scale = 1.0 / code.sqrt(pivot)
            _combine(root_row, n, root_row, scale=scale)
            _combine(link.row(i), n, upper.row(i), above(link), scale=scale)
            _combine(whiten.row(i), n, None, above(whiten), scale=scale)
            whiten.row(i).start[i] = scale
            return [total + elementary.log(pivot)]

        return code.loop(0, n, row, [total])

    (log_determinant[0],) = code.loop(0, n_blocks, block, [code.number(0.0, code.real)])
    shapes = [(n_blocks, n, n), (n_blocks, n, n), ()]
    return NativeFactor(*library.call(code, [matrix], shapes))


def _solve(factor: NativeFactor, right: Vector) -> Vector:
    n_blocks, n, lanes = right.shape
    code = Code(lanes, 4)
    whitens, links, rights, solution = code.arrays
    rest = _Line(code.notes)
    code.n_notes = n

    def part(vector: Memory, t: Value) -> _Line:
        return _Line(vector + t * n)

    def forwards(t: Value) -> None:
        link = _block(links, t - 1, n)
        passed_on = _Sum(-1, part(solution, t - 1), link.row, 0, _if_positive(t, n))
        _combine(rest, n, part(rights, t), passed_on)
        _combine(part(solution, t), n, None, _Sum(1, rest, _block(whitens, t, n).column, 0, n))

    def backwards(count: Value) -> None:
        t = n_blocks - 1 - count
        link = _block(links, t, n)
        passed_back = _Sum(-1, part(solution, t + 1), link.column, 0, _if_positive(count, n))
        _combine(rest, n, part(solution, t), passed_back)
        _combine(part(solution, t), n, None, _Sum(1, rest, _block(whitens, t, n).row, 0, n))

    code.loop(0, n_blocks, forwards)
    code.loop(0, n_blocks, backwards)
    return library.call(code, [factor.whiten, factor.link, right], [(n_blocks, n)])[0]


def _selected_inverse(factor: NativeFactor) -> Stacked:
    n_blocks, n, _, lanes = factor.whiten.shape
    code = Code(lanes, 3)
    whitens, links, inverse = code.arrays
    gain = _Block(code.notes, n)
    code.n_notes = n * n

    def block(count: Value) -> None:
        t = n_blocks - 1 - count
        n_later = _if_positive(count, n)
        whiten = _block(whitens, t, n)
        link = _block(links, t, n)
        diagonal, later, upper = (_block(inverse, t + shift, n) for shift in (0, 1, n_blocks))

        def upper_row(i: Value) -> None:
            _combine(gain.row(i), n, None, _Sum(1, whiten.column(i), link.row, i, n))
            _combine(upper.row(i), n, None, _Sum(-1, gain.row(i), later.row, 0, n_later))

        def diagonal_row(i: Value) -> None:
            within_block = _Sum(1, whiten.column(i), whiten.row, i, n)
            _combine(
                diagonal.row(i),
                n,
                None,
                within_block,
                _Sum(-1, upper.row(i), gain.column, 0, n_later),
            )

        code.loop(0, n, upper_row)
        code.loop(0, n, diagonal_row)

    code.loop(0, n_blocks, block)
    return library.call(code, factor[:2], [(2, n_blocks, n, n)])[0]
