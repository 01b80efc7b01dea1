"""What the cells of long columns hold: numbers, years, or the levels of a factor."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from .grid import UNCALCULATED, Cell, listing, quote
from .labels import name_key, role
from .long_columns import LongColumns
from .numbers import is_missing, parse_numbers, plain
from .records import read_year

# Digits with at most a point, in two kinds. The cells of a kind are the same evidence for a table's
# decimal mark, so one speaks for all.
_SIMPLE = re.compile(r"-?(?:([1-9]\d{0,2}\.\d{3})|(\d{1,20}\.\d+)|(\d{1,20}))", re.ASCII)
_DECIMAL = re.compile(r"\+?(-?)0*(\d+?)(?:[.,](\d*?)0*)?", re.ASCII)
_FAULT = re.compile(r"#[A-Z/0]+[!?]|##+")


def read_numbers(
    table: LongColumns, names: Sequence[str], decimal: str | None
) -> dict[str, Float[np.ndarray, " row"]]:
    """NaN where a value is missing. One decimal mark is settled for all the columns."""
    parsed = _parse(table, names, decimal, shortcut=True) or _parse(table, names, decimal, False)
    return {name: values[table.columns[name].codes] for name, values in parsed.items()}


def read_years(table: LongColumns, name: str) -> Float[np.ndarray, " row"]:
    cells = table.cells(name)
    years = [np.nan if is_missing(cell.text) else read_year(table.grid, cell) for cell in cells]
    return np.array(years, float)[table.columns[name].codes]


def read_levels(table: LongColumns, name: str) -> tuple[Int[np.ndarray, " row"], list[str]]:
    """Each row's position among the sorted levels, or -1 where it is missing, and the levels."""
    cells, spellings = table.cells(name), {}
    for cell in cells:
        if cell.text == UNCALCULATED:
            parse_numbers(table.grid, [cell], None)  # refuses it, with the cause
        if _FAULT.fullmatch(cell.text):
            message = f"{quote(cell.text)} is a spreadsheet's error. Correct it, or write NA."
            raise table.grid.error(cell, message)
        if role(cell.text) == "total":
            message = f"{quote(cell.text)} was read as a level. If its rows are sums, delete them."
            table.grid.notify(cell, message)
        if not is_missing(cell.text):
            spellings.setdefault(level_key(cell.text), {})[cell.text] = None
    mixed = [" and ".join(map(quote, texts)) for texts in spellings.values() if len(texts) > 1]
    if mixed:
        table.grid.notify(None, f"in `{name}`, these were read as one level: {listing(mixed)}.")
    keys = {key: i for i, key in enumerate(sorted(spellings, key=_order))}
    codes = np.array([-1 if is_missing(c.text) else keys[level_key(c.text)] for c in cells])
    levels = [key if _DECIMAL.fullmatch(key) else next(iter(spellings[key])) for key in keys]
    return codes[table.columns[name].codes], levels


def level_key(text: str) -> str:
    """The form in which levels are compared: `08` is `8.0`, but the rectangle `37E5` is a name."""
    if found := _DECIMAL.fullmatch(plain(text)):
        sign, whole, fraction = found.groups()
        number = f"{whole}.{fraction}" if fraction else whole
        return number if number == "0" else sign + number
    return name_key(text)


def _order(key: str) -> tuple[float, str]:
    return float(key) if _DECIMAL.fullmatch(key) else np.inf, key


def _parse(
    table: LongColumns, names: Sequence[str], decimal: str | None, shortcut: bool
) -> dict[str, Float[np.ndarray, " text"]]:
    """The value of each distinct text; nothing if the shortcut does not hold for this table."""
    values, asked, cells = {}, [], list[Cell]()
    for name in names:
        texts, speakers, others = table.columns[name].texts, {}, []
        values[name] = own = np.empty(len(texts))
        for code, text in enumerate(texts):
            if shortcut and isinstance(text, str) and (found := _SIMPLE.fullmatch(text)):
                own[code] = float(text)
                speakers.setdefault(found.lastindex, code)
            else:
                own[code] = np.nan
                others.append(code)
        codes = sorted([*speakers.values(), *others])
        asked += [(own, code) for code in codes]
        cells += table.cells(name, codes)
    for (own, code), value in zip(asked, parse_numbers(table.grid, cells, decimal), strict=True):
        if not np.isnan(own[code]) and own[code] != value:
            return {}  # the points separate thousands
        own[code] = value
    return values
