"""CSV and its relatives: find the delimiter and split the text into cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from .grid import Cell, Grid, Row, trim
from .numbers import is_number

_DELIMITERS = ("\t", ";", ",", "|", " ")


def split_text(grid: Grid, text: str) -> None:
    """Fill a grid from delimited text."""
    for number, fields in split_lines(grid, text):
        grid.append(row_of(number, fields))


def split_lines(grid: Grid, text: str) -> Iterator[tuple[int, list[str]]]:
    """The untrimmed fields of each row, with the number of its first line."""
    present = [option for option in _DELIMITERS if option in text] or [","]
    delimiter = max(present, key=lambda option: _score(text, option))
    grid.delimiter = delimiter
    start = 1
    width = 0
    try:
        for end, fields in _records(text, delimiter):
            if end > start and any(_holds_a_row(field, delimiter, width) for field in fields):
                raise csv.Error
            yield start, fields
            start = end + 1
            if len(fields) > 1:
                width = len(fields)
    except csv.Error:
        raise grid.error(
            Row(start, {}),
            "a cell runs on past its end. Look for a quotation mark that is never closed.",
        ) from None


def _holds_a_row(field: str, delimiter: str, width: int) -> bool:
    """An unclosed quotation mark swallows the rows below it. A remark of two lines is no row."""
    if field.count(delimiter) < max(width - 1, 1):
        return False
    pieces = re.split(rf"[\n{re.escape(delimiter)}]", field.partition("\n")[2])
    return any(is_number(piece.strip()) for piece in pieces)


def row_of(number: int, fields: list[str]) -> Row:
    texts = enumerate(map(trim, fields), 1)
    cells = {column: Cell(text, number, column) for column, text in texts if text}
    return Row(number, cells, len(fields))


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the number of its last line."""
    lines = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for fields in reader:
        yield reader.line_num, fields


def _score(text: str, delimiter: str) -> int:
    """How many characters fall into whole numbers: a wrong delimiter cuts or joins them."""
    try:
        records = [fields for _, fields in islice(_records(text[:50_000], delimiter), 200)]
    except csv.Error:
        return -1
    # Spaces also occur inside the cells of other formats, so they must win clearly.
    weight = 4 if delimiter == " " else 5
    return weight * sum(
        len(field.strip())
        for fields in records
        if len(fields) > 1
        for field in fields
        if is_number(field.strip())
    )
