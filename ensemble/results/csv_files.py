"""Result tables as CSV files that a spreadsheet opens safely."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .columns import FLAGS, TEXT, WHOLE, typed

# A spreadsheet runs text that starts with one of these, so it gets an apostrophe in front.
_FORMULA = r"'*[=+\-@\t\r]"
_ROWS = 50_000


def write(path: Path, frame: pd.DataFrame) -> None:
    """Numbers have twelve digits. A byte-order mark tells Excel of text that is not ASCII.

    One format for a whole row is three times as fast as pandas' own writer.
    """
    columns, formats, plain = [], [], True
    for name in frame.columns:
        column: Any = frame[name]
        if name in TEXT or name in FLAGS or name in WHOLE:
            codes, distinct = pd.factorize(column)
            cells = [as_text(str(value)) if name in TEXT else str(value) for value in distinct]
            plain &= all(cell.isascii() for cell in cells)
            columns.append((np.array([*cells, ""], object), codes))
            formats.append("%s")
        else:
            columns.append((None, column.to_numpy()))
            formats.append("\0%.12g")  # the mark tells a missing number from text that says nan
    row = ",".join(formats) + "\n"
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        file.write(",".join(frame.columns) + "\n")
        for first in range(0, len(frame), _ROWS):
            parts = ((cells, own[first : first + _ROWS]) for cells, own in columns)
            lists = [(own if cells is None else cells[own]).tolist() for cells, own in parts]
            text = "".join(map(row.__mod__, zip(*lists, strict=True)))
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
    types: Any = dict.fromkeys(TEXT, str)
    frame = pd.read_csv(
        path, dtype=types, keep_default_na=False, na_values=[""], encoding="utf-8-sig"
    )
    if missing := [name for name in required if name not in frame]:
        raise ValueError(f"it has no column {missing[0]}")
    for name in TEXT.intersection(frame.columns):
        guarded = [cell for cell in frame[name].dropna().unique() if re.match(f"'{_FORMULA}", cell)]
        frame[name] = frame[name].replace({cell: cell[1:] for cell in guarded})
    return typed(frame)


def as_text(text: str) -> str:
    """A cell that a spreadsheet reads as text."""
    text = f"'{text}" if re.match(_FORMULA, text) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
