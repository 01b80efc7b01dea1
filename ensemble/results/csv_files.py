"""Result tables as CSV files that a spreadsheet opens safely."""

import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .catalogue import type_of
from .catalogue.spec import ColumnType
from .columns import COLUMNS, typed

# A spreadsheet runs text that starts with one of these, so it gets an apostrophe in front.
_FORMULA = r"'*[=+\-@\t\r]"
_TEXT_COLUMNS: dict[Hashable, type] = {
    name: str for names in COLUMNS.values() for name in names if type_of(name) is ColumnType.TEXT
}
_ROWS = 50_000
_NUMBER = "\0%.12g"  # the mark tells a missing number from text that says nan


def write(path: Path, frame: pd.DataFrame) -> None:
    """Numbers have twelve digits. A byte-order mark tells Excel of text that is not ASCII.

    One format for a whole row is three times as fast as pandas' own writer.
    """
    columns = []
    formats = []
    encoding = "utf-8"
    for name, column in frame.items():
        column_type = type_of(str(name))
        if column_type is ColumnType.NUMBER:
            columns.append(column.to_numpy())
            formats.append(_NUMBER)
            continue
        codes, distinct = pd.factorize(column)  # a missing value has the code -1
        cells = [str(value) for value in distinct]
        if column_type is ColumnType.TEXT:
            cells = [as_text(cell) for cell in cells]
        if not all(cell.isascii() for cell in cells):
            encoding = "utf-8-sig"
        columns.append(np.array([*cells, ""], object)[codes])
        formats.append("%s")
    row_format = ",".join(formats) + "\n"
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(",".join(frame.columns) + "\n")
        for first in range(0, len(frame), _ROWS):
            parts = [column[first : first + _ROWS].tolist() for column in columns]
            text = "".join([row_format % row for row in zip(*parts, strict=True)])
            file.write(text.replace("\0nan", "").replace("\0", ""))


def as_bytes(frame: pd.DataFrame) -> bytes:
    """A small table of any columns. Even its headings may be the user's, so all text is guarded."""

    def cell(value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, str):
            return as_text(value)
        return f"{value:.12g}" if isinstance(value, float) else str(value)

    rows = [frame.columns, *frame.itertuples(index=False)]
    text = "".join(",".join(map(cell, row)) + "\n" for row in rows)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def read(path: Path, required: Sequence[str]) -> pd.DataFrame:
    """Names stay text, even one such as `NA` or `0.40`."""
    frame = pd.read_csv(
        path, dtype=_TEXT_COLUMNS, keep_default_na=False, na_values=[""], encoding="utf-8-sig"
    )
    for name in required:
        if name not in frame:
            raise ValueError(f"it has no column {name}")
    for name in _TEXT_COLUMNS.keys() & set(frame.columns):
        guarded = [cell for cell in frame[name].dropna().unique() if re.match(f"'{_FORMULA}", cell)]
        frame[name] = frame[name].replace({cell: cell[1:] for cell in guarded})
    return typed(frame)


def as_text(text: str) -> str:
    """A cell that a spreadsheet reads as text."""
    text = f"'{text}" if re.match(_FORMULA, text) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
