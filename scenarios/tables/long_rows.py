"""Which lines below a long table's header are its rows.

A line is a row, a further header, or a note. None is passed over without being listed.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

from .delimited import row_of
from .grid import Cell, Grid, Row, listing, quote, trim
from .header import check_widths, is_comment, is_note
from .labels import name_key, role
from .numbers import is_missing, is_number

Line = tuple[int, Any]
"""A row's number and its fields: texts, and floats where a workbook stores numbers."""

_NUMBER_OR_DATE = re.compile(r"[+-]?\d[\d\s.,:/T-]*")
_MOST_NOTICES = 5


def cell_of(value: str | float, row: int, column: int) -> Cell:
    if isinstance(value, str):
        return Cell(trim(value), row, column)
    return Cell(repr(value).removesuffix(".0"), row, column, value)


def split_line(grid: Grid, line: Line) -> Row:
    number, fields = line
    if not grid.is_workbook:
        return row_of(number, fields)
    cells = (cell_of(value, number, column) for column, value in enumerate(fields, 1))
    return Row(number, {cell.column: cell for cell in cells if cell.text})


def columns_headed(header: Row, name: str) -> list[int]:
    """A year's heading may be in any language that the readers know."""
    cells = header.cells.items()
    found = [column for column, cell in cells if name_key(cell.text.lstrip("#")) == name_key(name)]
    if not found and name == "year":
        return [column for column, cell in cells if role(cell.text) == "year"]
    return found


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

    def _reordered(self, fields: list[str | float]) -> list[str | float]:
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
        found = {name: columns_headed(row, name) for name in self._places}
        if all(len(columns) == 1 for columns in found.values()):
            self._start_part(row, {name: columns[0] for name, columns in found.items()})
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
        if more := self._notes[_MOST_NOTICES:]:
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
