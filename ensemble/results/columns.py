"""Result tables as DataFrames, with the columns and types that `catalogue` declares."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..rows import Block
from .catalogue import SPECS, type_of
from .catalogue.spec import ColumnType

COLUMNS = {name: spec.names for name, spec in SPECS.items()}


def table(name: str, blocks: Iterable[Block] = ()) -> pd.DataFrame:
    """Joins the blocks. A column that the table does not declare is a fault of the code."""
    spec = SPECS[name]
    blocks = list(blocks)
    sizes = [_n_rows(block) for block in blocks]
    given = [column for block in blocks for column in block]
    columns = {}
    for column in dict.fromkeys([*spec.names, *given]):
        if not spec.allows(column):
            raise KeyError(f"{name}.csv has no column {column!r}. Declare it in results/catalogue.")
        columns[column] = _joined(column, blocks, sizes)
    return typed(pd.DataFrame(columns, copy=False))


def _joined(column: str, blocks: Sequence[Block], sizes: Sequence[int]) -> np.ndarray:
    is_text = type_of(column) is ColumnType.TEXT
    dtype = object if is_text else float
    parts = [block.get(column, "" if is_text else np.nan) for block in blocks]
    if not any(map(_is_several, parts)):
        return np.repeat(np.array(parts, dtype), np.array(sizes, int))
    filled = [np.full(size, part, dtype) for part, size in zip(parts, sizes, strict=True)]
    return np.concatenate(filled)


def _n_rows(block: Block) -> int:
    return max((len(values) for values in block.values() if _is_several(values)), default=1)


def _is_several(value: object) -> bool:
    return isinstance(value, list | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def typed(frame: pd.DataFrame) -> pd.DataFrame:
    """Blank text is empty, and an option that is a catch fraction is a number."""
    for name, values in frame.items():
        match type_of(str(name)):
            case ColumnType.TEXT:
                frame[name] = values.astype(object).where(values.notna(), "").astype(str)
            case ColumnType.WHOLE:
                frame[name] = values.astype("Int64" if values.hasnans else "int64")
            case ColumnType.FLAG:
                frame[name] = values.astype(bool)
            case ColumnType.NUMBER:
                frame[name] = values.astype(float)
    if "option" in frame and len(frame):
        numbers = pd.Series(pd.to_numeric(frame["option"], errors="coerce"))
        mixed = numbers.astype(object).where(numbers.notna(), frame["option"].astype(object))
        frame["option"] = mixed if numbers.hasnans else numbers
    return frame


def where(frame: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    """The rows that have these values, or one of them where a list is given."""
    for column, value in wanted.items():
        frame = frame.loc[frame[column].isin(value if isinstance(value, list) else [value])]
    return frame


def groups(frame: pd.DataFrame, by: str | list[str]) -> list[tuple[Any, pd.DataFrame]]:
    """Each value of a column, or tuple of several, with its rows, in the order of their first."""
    return list(frame.groupby(by, sort=False))
