"""A file as rows of cells that remember where they came from."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import InputError
from .limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS

_MAX_LINE_LENGTH = 50 * MAX_COLUMNS
_TOO_LARGE = (
    f"the table is past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
    f"{MAX_CELLS:,} cells. Save only what is needed to a file of its own."
)

UNCALCULATED = "=formula"
"""The text of a workbook's cell whose formula has no result."""


class Cell(NamedTuple):
    """Trimmed text at a place counted from 1. `number` is set where a workbook stores one."""

    text: str
    row: int
    column: int
    number: float | None = None


class Row(NamedTuple):
    """A row's filled cells by column. `length` counts empty fields too; workbooks have none."""

    number: int
    cells: dict[int, Cell]
    length: int | None = None

    def at(self, column: int) -> Cell:
        """The cell in a column, empty if there is none."""
        return self.cells.get(column) or Cell("", self.number, column)

    @property
    def first(self) -> Cell:
        """The leftmost filled cell."""
        return next(iter(self.cells.values()))


@dataclass
class Grid:
    """The filled rows of one file or sheet, and the notices gathered while reading it."""

    name: str
    is_workbook: bool = False
    delimiter: str | None = None
    rows: list[Row] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    size: int = 0
    merged: dict[tuple[int, int], tuple[int, int]] = field(default_factory=dict)
    """The last row and column of each merged range, by its first."""

    def append(self, row: Row) -> None:
        """Keep a row unless it is empty, and stop at the size limits."""
        self.size += len(row.cells)
        if row.cells and (
            row.number > MAX_ROWS or max(row.cells) > MAX_COLUMNS or self.size > MAX_CELLS
        ):
            raise self.error(row, _TOO_LARGE)
        if row.cells:
            self.rows.append(row)

    def check_text_size(self, text: str) -> None:
        """Refuse text that is plainly past the limits, before it is split into cells."""
        if text.rstrip(" \t\n,;").count("\n") >= MAX_ROWS:
            raise self.error(None, _TOO_LARGE)
        long_line = re.search(rf"^.{{{_MAX_LINE_LENGTH}}}", text, re.MULTILINE)
        if long_line:
            raise self.error(Row(text.count("\n", 0, long_line.start()) + 1, {}), _TOO_LARGE)

    def place(self, at: Cell | Row) -> str:
        """A place as the user's editor or spreadsheet shows it."""
        if isinstance(at, Row):
            return f"{'row' if self.is_workbook else 'line'} {at.number}"
        if self.is_workbook:
            from openpyxl.utils import get_column_letter

            return f"cell {get_column_letter(at.column)}{at.row}"
        return f"line {at.row}, column {at.column}"

    def error(self, at: Cell | Row | None, message: str) -> InputError:
        """An error that begins with the file and the place."""
        return InputError(self._locate(at, message))

    def notify(self, at: Cell | Row | None, message: str) -> None:
        """Record something that the user should know about how the table was read."""
        self.notices.append(self._locate(at, message))

    def _locate(self, at: Cell | Row | None, message: str) -> str:
        return f"{self.name}{'' if at is None else ', ' + self.place(at)}: {message}"


def trim(text: str) -> str:
    """A cell's text with single spaces, and with accents stored as Windows and Linux do."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def quote(text: str) -> str:
    """A cell's text, short enough for a message."""
    return f'"{text}"' if len(text) <= 40 else f'"{text[:37]}..."'


def listing(items: list[str] | list[int]) -> str:
    """The first few of a list, for a message."""
    more = f" and {len(items) - 8} more" if len(items) > 8 else ""
    return ", ".join(map(str, items[:8])) + more
