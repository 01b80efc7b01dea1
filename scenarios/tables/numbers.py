"""Numbers in any common spelling. One decimal mark is settled for a whole table."""

import math
import re
import unicodedata
from bisect import bisect
from collections.abc import Sequence
from itertools import takewhile

from .grid import UNCALCULATED, Cell, Grid, Row, quote

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2012\u2013\u2014\u2015\u2212\u30fc", "-"))
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d."}
_MISSING |= {"-", "--", "---", ".", "..", "...", "н/д"}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '\u2019])\d{{3}}(?:(?P=gap)\d{{3}})*"
    whole = rf"(?:\d+(?:[{decimal}]\d+|\.)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{whole}|{grouped}(?:[{decimal}]\d+)?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NAMES = {".": "point", ",": "comma"}


def plain(text: str) -> str:
    """A cell's text with ASCII digits and signs."""
    if text.isascii():
        return text.removeprefix("'")
    # Superscripts are footnote marks, and normalising would turn them into digits.
    if any(unicodedata.category(letter) == "No" for letter in text):
        return text
    return unicodedata.normalize("NFKC", text).translate(_DASHES)


def is_missing(text: str) -> bool:
    """Whether a cell is blank or marks a missing value."""
    return plain(text).casefold() in _MISSING


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    text = plain(text)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def leading_numbers(row: Row) -> list[Cell]:
    """A row's cells up to the first that is neither a number nor missing."""

    def is_value(cell: Cell) -> bool:
        return is_number(cell.text) or is_missing(cell.text)

    return list(takewhile(is_value, row.cells.values()))


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that the text allows."""
    text = plain(text)
    readings = {}
    for mark, pattern in _PATTERNS.items():
        match = pattern.fullmatch(text)
        if match:
            digits = text.replace(match["gap"], "") if match["gap"] else text
            readings[mark] = float(digits.replace(",", ".").lower().replace("d", "e"))
    return readings


def parse_numbers(grid: Grid, cells: Sequence[Cell], decimal: str | None) -> list[float]:
    """The finite value of each cell, or NaN where it is missing."""
    if decimal not in (None, ".", ","):
        raise grid.error(None, f'decimal = "{decimal}" is unknown. Use "." or ",".')
    readings = [_read_cell(grid, cell) for cell in cells]
    _refuse_merged(grid, cells)
    mark = decimal or _settle_mark(grid, cells, readings)
    for cell, reading in zip(cells, readings, strict=True):
        if mark not in reading:
            raise grid.error(
                cell,
                f'{quote(cell.text)} is not a number with decimal = "{mark}". '
                "Correct the cell or the option.",
            )
    return [reading[mark] for reading in readings]


def _refuse_merged(grid: Grid, cells: Sequence[Cell]) -> None:
    """One value over several ages or years could be each one's, or their sum."""
    if not grid.merged:
        return
    rows = sorted({cell.row for cell in cells})
    columns = sorted({cell.column for cell in cells})
    for cell in cells:
        if is_missing(cell.text):
            continue
        last_row, last_column = grid.merged.get((cell.row, cell.column), (0, 0))
        reaches_down = bisect(rows, last_row) > bisect(rows, cell.row)
        if reaches_down or bisect(columns, last_column) > bisect(columns, cell.column):
            last = grid.place(Cell("", last_row, last_column))
            message = f"this cell is merged as far as {last}. Unmerge it, and give each its value."
            raise grid.error(cell, message)


def _read_cell(grid: Grid, cell: Cell) -> dict[str, float]:
    if is_missing(cell.text):
        return dict.fromkeys(_PATTERNS, math.nan)
    stored = cell.number
    readings = _readings(cell.text) if stored is None else dict.fromkeys(_PATTERNS, stored)
    if readings and all(map(math.isfinite, readings.values())):
        return readings
    if grid.is_workbook and cell.text == UNCALCULATED:
        raise grid.error(
            cell,
            "a formula with no stored result. Open the workbook, recalculate it "
            "(Ctrl+Shift+F9 in LibreOffice) and save it again.",
        )
    raise grid.error(
        cell,
        f"{quote(cell.text)} is not a finite number. Write a plain number, or NA if it is missing.",
    )


def _settle_mark(grid: Grid, cells: Sequence[Cell], readings: list[dict[str, float]]) -> str:
    """Take the mark from cells that allow only one, such as `0,25` or `1,234,567`."""
    proof: dict[str, Cell] = {}
    doubtful = []
    for cell, reading in zip(cells, readings, strict=True):
        if len(reading) == 1:
            proof.setdefault(next(iter(reading)), cell)
        elif abs(reading["."] - reading[","]) > 0:
            doubtful.append((cell, reading))
    if len(proof) == 2:
        (first_mark, first), (second_mark, second) = proof.items()
        raise grid.error(
            second,
            f"{quote(second.text)} needs a decimal {_NAMES[second_mark]}, but {quote(first.text)} "
            f"({grid.place(first)}) needs a decimal {_NAMES[first_mark]}. Use one throughout.",
        )
    if proof:
        return next(iter(proof))
    for cell, reading in doubtful:
        # Programs that separate values with commas or spaces write 1.234 only for a fraction.
        if "," in cell.text or grid.delimiter not in (",", " "):
            raise grid.error(
                cell,
                f"{quote(cell.text)} could be {reading['.']:g} or {reading[',']:g}. Set "
                'decimal = "." for the first or decimal = "," for the second.',
            )
    return "."
