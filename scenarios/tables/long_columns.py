"""Named columns of a table that may have millions of rows, such as a logbook.

Each distinct text of a column is kept and parsed once. Otherwise the rules are those of any table.
A line below the header is a row, a further header, or a note. None is passed over unlisted.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from itertools import islice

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

Line = tuple[int, Sequence[str | float]]
"""A row's number and its fields: texts, and floats where a workbook stores numbers."""

_NUMBER_OR_DATE = re.compile(r"[+-]?\d[\d\s.,:/T-]*")
_MOST_NOTICES = 5

_AT_ONCE = 20_000


def cell_of(value: str | float, row: int, column: int) -> Cell:
    if isinstance(value, str):
        return Cell(trim(value), row, column)
    return Cell(repr(value).removesuffix(".0"), row, column, value)


def split_line(grid: Grid, line: Line) -> Row:
    number, fields = line
    if not grid.is_workbook:
        return row_of(number, [str(text) for text in fields])
    cells = (cell_of(value, number, column) for column, value in enumerate(fields, 1))
    return Row(number, {cell.column: cell for cell in cells if cell.text})


def columns_headed(header: Row, name: str) -> list[int]:
    """A year's heading may be in any language that the readers know."""
    cells = header.cells.items()
    columns = [
        column for column, cell in cells if name_key(cell.text.lstrip("#")) == name_key(name)
    ]
    if not columns and name == "year":
        return [column for column, cell in cells if role(cell.text) == "year"]
    return columns


class LongRows:
    """Yields each row with its fields in the order of the first header.

    `places` has the column of each name that is read. That of the `anchor` holds a number or a date
    in every row. `lines` starts afresh at the top of the file whenever it is called.
    """

    def __init__(
        self,
        grid: Grid,
        header: Row,
        lines: Callable[[], Iterator[Line]],
        places: Mapping[str, int],
        anchor: str | None,
        factors: set[str],
    ) -> None:
        self.skipped: list[tuple[int, str]] = []  # each line that is no row, and what it is
        self._grid = grid
        self._lines = lines
        self._anchor = anchor
        self._factors = factors
        self._first_header = header
        self._first_places = places
        # Those of the part of the file that is being read, where several exports were joined:
        self._header = header
        self._places = places
        self._has_rows = False
        self._units: Row | None = None  # the words under the first header
        self._strange_header: Row | None = None
        self._notes: list[Row] = []
        self._side_notes: list[Cell] = []
        self._marked_rows: list[int] = []

    def __iter__(self) -> Iterator[Line]:
        """Only unusual lines are split into cells."""
        known_anchors = set()
        width, anchor = self._layout()
        for number, fields in self._lines_below_header():
            is_usual = (
                anchor
                and len(fields) >= width
                and fields[anchor - 1] in known_anchors
                and not any(fields[width:])
                and "#" not in str(fields[0])
            )
            if not is_usual:
                if not self._is_row(split_line(self._grid, (number, fields))):
                    width, anchor = self._layout()
                    known_anchors.clear()
                    continue
                fields = [*fields, *[""] * (width - len(fields))]
                if anchor and _NUMBER_OR_DATE.match(str(fields[anchor - 1]).strip()):
                    known_anchors.add(fields[anchor - 1])
            yield number, fields if self._places is self._first_places else self._reordered(fields)
        self._give_notices()

    def _lines_below_header(self) -> Iterator[Line]:
        return (line for line in self._lines() if line[0] > self._first_header.number)

    def _layout(self) -> tuple[int, int | None]:
        """The width of this part, and the anchor's column in it."""
        return max(self._header.cells), self._places[self._anchor] if self._anchor else None

    def _reordered(self, fields: Sequence[str | float]) -> list[str | float]:
        reordered: list[str | float] = [""] * max(self._first_header.cells)
        for name, column in self._first_places.items():
            reordered[column - 1] = fields[self._places[name] - 1]
        return reordered

    def _is_row(self, row: Row) -> bool:
        row = self._without_side_notes(row)
        if not row.cells:
            return False
        if self._is_note(row):
            self._pass_over(row)
            return False
        if self._strange_header:
            raise self._header_error(self._strange_header)
        if not self._has_anchor(row) and self._count_headings(row) > 1:
            self._pass_over(row)
            return False
        check_widths(self._grid, self._header, [row])
        if is_comment(row):
            self._marked_rows.append(row.number)
        self._has_rows = True
        return True

    def _has_anchor(self, row: Row) -> bool:
        _, anchor = self._layout()
        return bool(anchor and _NUMBER_OR_DATE.match(row.at(anchor).text))

    def _without_side_notes(self, row: Row) -> Row:
        """A stray delimiter also pushes a cell past the last heading, but lengthens its line."""
        width, _ = self._layout()
        beyond = [cell for cell in row.cells.values() if cell.column > width]
        if not beyond or row.length != self._header.length:
            return row
        is_pushed = beyond[0].column == width + 1 and is_number(beyond[0].text)
        if is_pushed or self._count_headings(row) > 1:
            return row
        self._side_notes.append(beyond[0])
        cells = {column: cell for column, cell in row.cells.items() if column <= width}
        return Row(row.number, cells, row.length)

    def _is_note(self, row: Row) -> bool:
        width, anchor = self._layout()
        if is_comment(row):
            return self._is_commented_out(row)
        if anchor is None:
            return False
        text = row.at(anchor).text
        if role(row.first.text) in ("total", "summary"):
            return not self._has_anchor(row) and not is_number(text)
        if is_missing(text):  # a row with a gap, unless it is a sentence, short, or units
            is_short = row.length is not None and row.length < width
            is_sentence = len(row.cells) == 1 and " " in row.first.text
            return is_note(row) and (is_short or is_sentence or not self._has_rows)
        is_whole = self._has_anchor(row) and max(self._places.values()) <= max(row.cells)
        return is_note(row) and not (is_whole and row.first.column != anchor)

    def _is_commented_out(self, row: Row) -> bool:
        """`#2001` is a row that someone switched off. The set `#1` and the vessel `#2` are not."""
        width, anchor = self._layout()
        is_short = row.length is not None and row.length < width
        if is_short or not any(is_number(cell.text) for cell in row.cells.values()):
            return True
        if row.first.column > 1:
            return False
        bare = row.first.text.lstrip("# ")
        if anchor == 1 or bare in self._unmarked_starts:
            return True
        names = {name for name, column in self._places.items() if column == 1}
        if names:
            return not names & self._factors
        return self._starts_are_numbers and bool(not bare or _NUMBER_OR_DATE.fullmatch(bare))

    @cached_property
    def _unmarked_starts(self) -> set[str]:
        """The first cell of each full line that has no `#`."""
        width = max(self._first_places.values())
        starts = {fields[0] for _, fields in self._lines_below_header() if len(fields) >= width}
        texts = {cell_of(start, 0, 1).text for start in starts}
        return {text for text in texts if text and not text.startswith("#")}

    @cached_property
    def _starts_are_numbers(self) -> bool:
        numbers = [text for text in self._unmarked_starts if _NUMBER_OR_DATE.fullmatch(text)]
        return len(numbers) > len(self._unmarked_starts) / 2

    def _pass_over(self, row: Row) -> None:
        """A line that is no row. If it is a header, the rows below are read by it."""
        headed = {name: columns_headed(row, name) for name in self._places}
        if all(len(columns) == 1 for columns in headed.values()):
            self._start_part(row, {name: columns[0] for name, columns in headed.items()})
            return
        headings = self._count_headings(row)
        if headings > 1 and not is_comment(row):
            raise self._header_error(row)
        if self._fills_the_columns(row):
            if not self._has_rows:
                self._compare_units(row)
            else:
                self._strange_header = row
        elif headings > (1 if is_comment(row) else 0) and len(row.cells) >= len(self._places):
            self._strange_header = row
        self.skipped.append((row.number, "a comment" if is_comment(row) else "a note or a total"))
        self._notes.append(row)

    def _start_part(self, header: Row, places: dict[str, int]) -> None:
        first = self._first_header
        # R's row names have no heading, so `restore_corner` moved the first header's cells.
        if first.first.column not in first.cells and header.first.column == 1:
            cells = {column + 1: cell for column, cell in header.cells.items()}
            header = Row(header.number, cells, header.length and header.length + 1)
            places = {name: column + 1 for name, column in places.items()}
        self._header = header
        self._places = self._first_places if places == self._first_places else places
        self._has_rows = False
        self._strange_header = None
        self.skipped.append((header.number, "a further header"))
        if self._places is not self._first_places:
            message = "the columns are in another order from here, and were read by this header."
            self._grid.notify(header, message)

    def _count_headings(self, row: Row) -> int:
        """How many of the columns that are read a line names, whatever its delimiter."""
        words = re.split(r'[;,|"]', ",".join(cell.text for cell in row.cells.values()))
        if len(row.cells) == 1 and len(row.first.text.split()) == len(self._header.cells):
            words += row.first.text.split()
        split = row_of(row.number, words)
        return sum(bool(columns_headed(split, name)) for name in self._places)

    def _fills_the_columns(self, row: Row) -> bool:
        """Whether a line has words, and no numbers, wherever a heading stands."""
        is_prose = is_comment(row) or ":" in row.first.text or role(row.first.text) == "total"
        if is_prose or len(row.cells) < 2 or any(is_number(c.text) for c in row.cells.values()):
            return False
        return not self._has_rows or len(row.cells) >= len(self._places)

    def _compare_units(self, row: Row) -> None:
        """Of the lines of words directly under two headers."""
        if self._header is self._first_header:
            self._units = row
            return
        for name, column in self._places.items():
            first = self._units.at(self._first_places[name]).text if self._units else ""
            here = row.at(column)
            if first and here.text and name_key(first) != name_key(here.text):
                message = f"`{name}` is in {quote(here.text)} here, and {quote(first)} above."
                raise self._grid.error(here, f"{message} Convert the rows to one unit.")

    def _header_error(self, row: Row) -> Exception:
        names = listing([f"`{name}`" for name in self._places])
        return self._grid.error(
            row,
            f"a second header, which does not head {names} as the first does "
            f"({self._grid.place(self._first_header)}). Give the parts of the file the same "
            "headings, units and delimiter. If the line is a note, delete it.",
        )

    def _give_notices(self) -> None:
        grid = self._grid
        for row in self._notes[:_MOST_NOTICES]:
            grid.notify(row, f"the row {quote(row.first.text)} was skipped as a note or a total.")
        more = self._notes[_MOST_NOTICES:]
        if more:
            grid.notify(more[0], f"this and {len(more) - 1:,} more rows were skipped likewise.")
        if self._side_notes:
            places = listing([grid.place(cell) for cell in self._side_notes])
            grid.notify(None, f"what stands beyond the last heading was not read: {places}.")
        if self._marked_rows:
            grid.notify(
                Row(self._marked_rows[0], {}),
                f"rows that start with # were read as data ({len(self._marked_rows):,}, from this "
                "one on). Delete any that are not.",
            )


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
        texts = list(column.texts)
        lines = self.lines[np.unique(column.codes, return_index=True)[1]]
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
    rows = [split_line(grid, line) for line in top]
    rows = [row for row in rows if row.cells]
    names = list(dict.fromkeys([*required, *optional]))
    if not rows:
        raise grid.error(None, "the table is empty. Check the path.")
    header = max(
        rows[:MAX_TITLE_ROWS], key=lambda row: sum(bool(columns_headed(row, n)) for n in names)
    )
    if not any(columns_headed(header, name) for name in names):
        raise grid.error(rows[0], f"no header row was found. Head the columns {listing(names)}.")
    below = [row for row in rows if row.number > header.number and not is_note(row)]
    as_written = header
    if below:
        header = restore_corner(header, below)
    columns = _find_columns(grid, header, names, required, keys or {})
    check_titles(grid, as_written, [row for row in rows if row.number < as_written.number])

    places = {name: column.number for name, column in columns.items()}
    body = LongRows(grid, header, lines, places, required[0] if required else None, set(factors))
    data = iter(body)
    numbers = []
    codes = {name: [] for name in columns}
    while batch := list(islice(data, _AT_ONCE)):
        numbers.append(np.array([number for number, _ in batch]))
        for name, column in columns.items():
            known = column.texts
            at = column.number - 1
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
        places = columns_headed(header, name)
        if len(places) > 1:
            raise grid.error(header, f"{len(places)} columns are headed `{name}`. Keep one.")
        if places:
            columns[name] = Column(places[0])
        elif name in required:
            headings = [cell.text for cell in header.cells.values()]
            close = get_close_matches(name, headings, 1)
            hint = f"Did you mean `{close[0]}`?" if close else f"There are {listing(headings)}."
            if name in keys:
                hint += f" Give its heading in `{keys[name]}`."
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
