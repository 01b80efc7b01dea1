"""Named columns of a table that may have millions of rows, such as a logbook.

Each distinct text of a column is kept and parsed once. Otherwise the rules are those of any table.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice

import numpy as np
from jaxtyping import Int

from .containers import Source
from .delimited import split_lines
from .grid import Cell, Grid, Row, listing
from .header import MAX_TITLE_ROWS, check_titles, is_note, restore_corner
from .limits import MAX_LOGBOOK_BYTES
from .long_rows import Line, LongRows, cell_of, columns_headed, split_line
from .text import decode, read_bytes
from .workbook import is_workbook, read_sheet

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
    skipped: list[tuple[int, str]]  # the other lines below the header, and what each is

    def cells(self, name: str, codes: Iterable[int] | None = None) -> list[Cell]:
        """The first cell that holds each distinct text, or each of those with these codes."""
        column = self.columns[name]
        texts, lines = list(column.texts), self.lines[np.unique(column.codes, return_index=True)[1]]
        wanted = range(len(texts)) if codes is None else codes
        return [cell_of(texts[code], int(lines[code]), column.number) for code in wanted]

    def place(self, row: int) -> Row:
        return Row(int(self.lines[row]), {})


def read_long_columns(
    source: Source,
    required: Sequence[str],
    optional: Sequence[str] = (),
    keys: Mapping[str, str] | None = None,
    factors: Iterable[str] = (),
) -> LongColumns:
    """The first required column holds numbers or dates, and so tells rows from notes.

    `keys` has the setting that names a column, for the error if it is not there. `factors` are
    the columns that hold text.
    """
    grid, lines = _open(source)
    top = list(islice(lines(), 2 * MAX_TITLE_ROWS))
    rows = [row for line in top if (row := split_line(grid, line)).cells]
    names = list(dict.fromkeys([*required, *optional]))
    if not rows:
        raise grid.error(None, "the table is empty. Check the path.")
    header = max(
        rows[:MAX_TITLE_ROWS], key=lambda row: sum(bool(columns_headed(row, n)) for n in names)
    )
    if not any(columns_headed(header, name) for name in names):
        raise grid.error(rows[0], f"no header row was found. Head the columns {listing(names)}.")
    below = [row for row in rows if row.number > header.number and not is_note(row)]
    first, header = header, restore_corner(header, below) if below else header
    columns = _find_columns(grid, header, names, required, keys or {})
    check_titles(grid, first, [row for row in rows if row.number < first.number])

    places = {name: column.number for name, column in columns.items()}
    body = LongRows(grid, header, lines, places, required[0] if required else None, set(factors))
    data = iter(body)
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
    table = LongColumns(grid, header, np.concatenate(numbers), columns, body.skipped)
    _refuse_merged(table)
    return table


def _open(source: Source) -> tuple[Grid, Callable[[], Iterator[Line]]]:
    """The file, and a function that goes through its lines."""
    data = read_bytes(source.path, MAX_LOGBOOK_BYTES)
    if is_workbook(data):
        grid = read_sheet(source, data)
        return grid, lambda: ((row.number, _fields(row)) for row in grid.rows)
    text, notices = decode(source.path, data, source.encoding)
    grid = Grid(str(source.path), notices=notices)
    if source.sheet is not None:
        raise grid.error(None, "sheet is set, but this is not a workbook. Remove the option.")
    text = text.replace("\ufeff", "")  # each of several joined files may begin with this mark
    return grid, lambda: split_lines(grid, text)


def _fields(row: Row) -> list[str | float]:
    cells = map(row.at, range(1, max(row.cells) + 1))
    return [cell.text if cell.number is None else cell.number for cell in cells]


def _find_columns(
    grid: Grid, header: Row, names: Sequence[str], required: Sequence[str], keys: Mapping[str, str]
) -> dict[str, Column]:
    columns = {}
    for name in names:
        found = columns_headed(header, name)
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


def _refuse_merged(table: LongColumns) -> None:
    """Only the first row of a merged range holds its value."""
    read = [column.number for column in table.columns.values()]
    for (top, left), (bottom, right) in table.grid.merged.items():
        if top in table.lines and any(left <= column <= right for column in read):
            last = table.grid.place(Cell("", bottom, right))
            message = f"this cell is merged as far as {last}. Unmerge it, and give each its value."
            raise table.grid.error(Cell("", top, left), message)
