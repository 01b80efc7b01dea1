"""Named columns of a table that may have millions of rows, such as a logbook.

Each distinct text of a column is kept and parsed once. Otherwise the rules are those of any table.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import chain, islice
from typing import Any

import numpy as np
from jaxtyping import Int

from .containers import Source
from .delimited import row_of, split_lines
from .grid import Cell, Grid, Row, listing, quote, trim
from .header import MAX_TITLE_ROWS, check_titles, check_widths, is_comment, is_note, restore_corner
from .labels import name_key, role
from .limits import MAX_LOGBOOK_BYTES
from .numbers import is_missing, is_number
from .text import decode, read_bytes
from .workbook import is_workbook, read_sheet

Line = tuple[int, Any]
"""A row's number and its fields: texts, and floats where a workbook stores numbers."""

_AT_ONCE = 20_000


@dataclass
class Column:
    number: int
    texts: dict[str | float, int] = field(default_factory=dict)  # each distinct one, and its code
    codes: Int[np.ndarray, " row"] = field(default_factory=lambda: np.empty(0, np.int32))


@dataclass(frozen=True)
class LongColumns:
    grid: Grid
    header: Row
    lines: Int[np.ndarray, " row"]
    columns: dict[str, Column]

    def cells(self, name: str, codes: Iterable[int] | None = None) -> list[Cell]:
        """The first cell that holds each distinct text, or each of those with these codes."""
        column = self.columns[name]
        texts, lines = list(column.texts), self.lines[np.unique(column.codes, return_index=True)[1]]
        wanted = range(len(texts)) if codes is None else codes
        return [_cell(texts[code], int(lines[code]), column.number) for code in wanted]

    def place(self, row: int) -> Row:
        return Row(int(self.lines[row]), {})


def read_long_columns(
    source: Source,
    required: Sequence[str],
    optional: Sequence[str] = (),
    keys: Mapping[str, str] | None = None,
) -> LongColumns:
    """The first required column holds numbers, and so tells rows from titles and footnotes.

    `keys` has the setting that names a column, for the error if it is not there.
    """
    grid, lines = _open(source)
    top = list(islice(lines, 2 * MAX_TITLE_ROWS))
    rows = [row for line in top if (row := _row(grid, line)).cells]
    names = list(dict.fromkeys([*required, *optional]))
    if not rows:
        raise grid.error(None, "the table is empty. Check the path.")
    header = max(rows[:MAX_TITLE_ROWS], key=lambda row: sum(bool(_headed(row, n)) for n in names))
    if not any(_headed(header, name) for name in names):
        raise grid.error(rows[0], f"no header row was found. Head the columns {listing(names)}.")
    below = [row for row in rows if row.number > header.number and not is_note(row)]
    first, header = header, restore_corner(header, below) if below else header
    columns = _find_columns(grid, header, names, required, keys or {})
    check_titles(grid, first, [row for row in rows if row.number < first.number])

    rest = chain((line for line in top if line[0] > header.number), lines)
    data = _data(grid, header, rest, columns[required[0]].number if required else None)
    numbers, codes = [], {name: [] for name in columns}
    while batch := list(islice(data, _AT_ONCE)):
        numbers.append(np.array([number for number, _ in batch]))
        for name, column in columns.items():
            known, at = column.texts, column.number - 1
            coded = [known.setdefault(fields[at], len(known)) for _, fields in batch]
            codes[name].append(np.array(coded, np.int32))
    if not numbers:
        raise grid.error(header, "no rows of numbers follow this header. Add them below it.")
    for name, column in columns.items():
        column.codes = np.concatenate(codes[name])
    table = LongColumns(grid, header, np.concatenate(numbers), columns)
    _refuse_merged(table)
    return table


def _open(source: Source) -> tuple[Grid, Iterator[Line]]:
    data = read_bytes(source.path, MAX_LOGBOOK_BYTES)
    if is_workbook(data):
        grid = read_sheet(source, data)
        return grid, ((row.number, _fields(row)) for row in grid.rows)
    text, notices = decode(source.path, data, source.encoding)
    grid = Grid(str(source.path), notices=notices)
    if source.sheet is not None:
        raise grid.error(None, "sheet is set, but this is not a workbook. Remove the option.")
    return grid, split_lines(grid, text)


def _fields(row: Row) -> list[str | float]:
    cells = map(row.at, range(1, max(row.cells) + 1))
    return [cell.text if cell.number is None else cell.number for cell in cells]


def _cell(value: str | float, row: int, column: int) -> Cell:
    if isinstance(value, str):
        return Cell(trim(value), row, column)
    return Cell(repr(value).removesuffix(".0"), row, column, value)


def _row(grid: Grid, line: Line) -> Row:
    number, fields = line
    if not grid.is_workbook:
        return row_of(number, fields)
    cells = (_cell(value, number, column) for column, value in enumerate(fields, 1))
    return Row(number, {cell.column: cell for cell in cells if cell.text})


def _headed(header: Row, name: str) -> list[int]:
    """The columns with this heading. A year's may be in any language that the readers know."""
    cells = header.cells.items()
    found = [column for column, cell in cells if name_key(cell.text.lstrip("#")) == name_key(name)]
    if not found and name == "year":
        return [column for column, cell in cells if role(cell.text) == "year"]
    return found


def _find_columns(
    grid: Grid, header: Row, names: Sequence[str], required: Sequence[str], keys: Mapping[str, str]
) -> dict[str, Column]:
    columns = {}
    for name in names:
        found = _headed(header, name)
        if len(found) > 1:
            raise grid.error(header, f"{len(found)} columns are headed `{name}`. Keep one.")
        if found:
            columns[name] = Column(found[0])
        elif name in required:
            headings = [cell.text for cell in header.cells.values()]
            close = get_close_matches(name, headings, 1)
            hint = f"Did you mean `{close[0]}`?" if close else f"There are {listing(headings)}."
            hint += f" Give its heading in `{keys[name]}`." if name in keys else ""
            raise grid.error(header, f"no column is headed `{name}`. {hint}")
    return columns


def _data(grid: Grid, header: Row, lines: Iterator[Line], anchor: int | None) -> Iterator[Line]:
    """The lines that are rows of the table. Only unusual ones are split into cells."""
    width, seen, skipped = max(header.cells), set(), []
    headings = [name_key(cell.text) for cell in header.cells.values()]
    for line in lines:
        fields = line[1]
        is_usual = anchor and len(fields) == width and fields[anchor - 1] in seen
        if is_usual and "#" not in str(fields[0]):
            yield line
            continue
        row = _row(grid, line)
        if not row.cells or [name_key(cell.text) for cell in row.cells.values()] == headings:
            continue
        if _is_beside_the_table(row, anchor, width):
            skipped.append(row)
            continue
        check_widths(grid, header, [row])
        if anchor and is_number(row.at(anchor).text):
            seen.add(fields[anchor - 1])
        yield line[0], [*fields, *[""] * (width - len(fields))]
    for row in skipped[:5]:
        grid.notify(row, f"the row {quote(row.first.text)} was skipped as a note or a total.")
    if len(skipped) > 5:
        grid.notify(skipped[5], f"this and {len(skipped) - 6:,} more rows were skipped likewise.")


def _is_beside_the_table(row: Row, anchor: int | None, width: int) -> bool:
    if is_comment(row):
        return True
    if anchor is None:
        return False
    text = row.at(anchor).text
    if role(row.first.text) in ("total", "summary"):
        return not is_number(text)
    if is_missing(text):  # a row with a gap, unless it is a sentence or a short line
        is_short = row.length is not None and row.length < width
        return is_note(row) and (is_short or (len(row.cells) == 1 and " " in row.first.text))
    return is_note(row)


def _refuse_merged(table: LongColumns) -> None:
    """Only the first row of a merged range holds its value."""
    read = [column.number for column in table.columns.values()]
    for (top, left), (bottom, right) in table.grid.merged.items():
        if top in table.lines and any(left <= column <= right for column in read):
            last = table.grid.place(Cell("", bottom, right))
            message = f"this cell is merged as far as {last}. Unmerge it, and give each its value."
            raise table.grid.error(Cell("", top, left), message)
