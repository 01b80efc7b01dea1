"""One sheet of an xlsx workbook as a grid."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, cast

from ..errors import InputError
from .containers import Source
from .grid import UNCALCULATED, Cell, Grid, Row, listing, quote, trim
from .labels import fold
from .limits import MAX_UNPACKED_BYTES
from .numbers import is_number

if TYPE_CHECKING:  # openpyxl is imported only when a workbook is read
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_TO_CALCULATE = re.compile(rb"""<(?:\w+:)?calcPr\s[^<>]*fullCalcOnLoad=["'](?:1|true)""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")

_LAST_ROW = 1_048_576  # that a spreadsheet can hold
# openpyxl steps through every empty row and cell before a filled one. A row costs as many cells.
_MOST_STEPS = 100_000_000
_STEPS_OF_A_ROW = 20


class _Walk:
    """Goes through the sheets of one workbook, and stops if they claim too many places."""

    def __init__(self, source: Source) -> None:
        self._path = source.path
        self._steps = 0

    def rows(self, sheet: "ReadOnlyWorksheet") -> Iterator[tuple[int, list["ReadOnlyCell"]]]:
        """The number and the stored cells of each row that has any."""
        from openpyxl.cell.read_only import EMPTY_CELL

        # Some programs record too small a range for the sheet, which would cut the table short.
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(), 1):
            self._steps += _STEPS_OF_A_ROW + len(row)
            if number > _LAST_ROW:
                raise self._error(sheet, f"it has a row past {_LAST_ROW:,}, the last of a sheet")
            if self._steps > _MOST_STEPS:
                raise self._error(sheet, "its cells are spread over too many rows and columns")
            if row:
                stored = [cell for cell in row if cell is not EMPTY_CELL]
                yield number, cast("list[ReadOnlyCell]", stored)

    def _error(self, sheet: "ReadOnlyWorksheet", cause: str) -> InputError:
        return InputError(
            f'{self._path}, sheet "{sheet.title}": {cause}. Copy the table to a new workbook, '
            "or save it as CSV."
        )


def is_workbook(data: bytes) -> bool:
    """Whether a file's first bytes are those of a spreadsheet."""
    return data.startswith((_ZIP, _OLD_OFFICE))


def read_sheet(source: Source, data: bytes) -> Grid:
    """Read the named sheet, or the only one that holds numbers."""
    remedy = "Save it from your spreadsheet program as .xlsx without a password, or as CSV."
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{source.path}: an old .xls or a protected workbook. {remedy}")
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, none of which holds data.
            warnings.simplefilter("ignore")
            return _read(source, data)
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail in any layer of openpyxl.
        raise InputError(f"{source.path}: not a readable .xlsx workbook. {remedy}") from error


def _read(source: Source, data: bytes) -> Grid:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source.path}: unpacks to more than the limit of "
                f"{MAX_UNPACKED_BYTES // 10**6} MB. Save the sheet to a file of its own."
            )
    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as results,
        closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
    ):
        title = _choose_sheet(source, cast("list[ReadOnlyWorksheet]", formulas.worksheets))
        grid = Grid(f'{source.path}, sheet "{title}"', is_workbook=True)
        is_stale = _read_markup(data, title, grid)
        calculated: list[Cell] = []
        stored_rows = _Walk(source).rows(results[title])
        written_rows = _Walk(source).rows(formulas[title])
        for (number, stored), (_, written) in zip(stored_rows, written_rows, strict=True):
            cells = []
            for result, formula in zip(stored, written, strict=True):
                if formula.value is not None:
                    cells.append(_cell(result, number, result.column))
                if formula.data_type == "f" and cells[-1].number is not None:
                    calculated.append(cells[-1])
            grid.append(Row(number, {cell.column: cell for cell in cells if cell.text}))
    _doubt_zeros(grid, calculated, is_stale)
    return grid


def _doubt_zeros(grid: Grid, calculated: list[Cell], is_stale: bool) -> None:
    """A program that cannot calculate stores 0 for every formula, and may mark the workbook."""
    zeros = [cell for cell in calculated if cell.number == 0]
    if not zeros:
        return
    remedy = "If it should not, recalculate and save the workbook."
    if len(zeros) < len(calculated):
        if is_stale:
            cause = "this formula gives 0, in a workbook that is marked to be calculated again."
            grid.notify(zeros[0], f"{cause} {remedy}")
    elif is_stale:
        rows = {row.number: row for row in grid.rows}
        for cell in zeros:
            rows[cell.row].cells[cell.column] = Cell(UNCALCULATED, cell.row, cell.column)
    else:
        grid.notify(zeros[0], f"every formula here gives 0. {remedy}")


def _read_markup(data: bytes, title: str, grid: Grid) -> bool:
    """Note the merged cells, and say whether the workbook is still to be calculated.

    openpyxl shows neither when it streams a sheet.
    """
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        markup = archive.read(_sheet_path(data, title))
        for cells in _MERGED.findall(markup):
            # The pattern has both corners, so no bound is None.
            bounds = cast(tuple[int, int, int, int], range_boundaries(cells.decode()))
            left, top, right, bottom = bounds
            grid.merged[top, left] = bottom, right
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(_TO_CALCULATE.search(archive.read(name)) for name in books)


def _sheet_path(data: bytes, title: str) -> str:
    """Where the sheet lies in the archive."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
    with reader.archive:
        reader.read_manifest()
        reader.read_workbook()
        return next(
            link.target for sheet, link in reader.parser.find_sheets() if sheet.name == title
        )


def _cell(result: "ReadOnlyCell", row: int, column: int) -> Cell:
    value = result.value
    if value is None:
        # A formula that was never calculated must not pass for an empty cell.
        return Cell("" if result.data_type == "str" else UNCALCULATED, row, column)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(repr(value).removesuffix(".0"), row, column, float(value))
    return Cell(trim(str(value)), row, column)


def _choose_sheet(source: Source, sheets: list["ReadOnlyWorksheet"]) -> str:
    titles = [sheet.title for sheet in sheets]
    if source.sheet is not None:
        for title in sorted(titles, key=lambda title: title != source.sheet):
            if fold(title) == fold(source.sheet):
                return title
        raise InputError(
            f"{source.path}: no sheet is named {quote(source.sheet)}. "
            f"Set sheet to one of {listing([quote(title) for title in titles])}."
        )
    walk = _Walk(source)
    filled = [
        sheet.title
        for sheet in sheets
        if any(is_number(str(cell.value)) for _, row in walk.rows(sheet) for cell in row)
    ]
    if not filled:
        raise InputError(f"{source.path}: no sheet holds any numbers. Check the path.")
    if len(filled) > 1:
        raise InputError(
            f"{source.path}: the sheets {listing([quote(title) for title in filled])} all hold "
            f'numbers. Choose one, as in sheet = "{filled[0]}".'
        )
    return filled[0]
