"""What the cells of long columns hold: numbers, years, or the levels of a factor."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Float, Int

from .dates import DateOrder, years_of_date
from .grid import UNCALCULATED, Cell, Grid, listing, quote
from .labels import name_key, parse_year, role
from .long_columns import LongColumns
from .numbers import is_missing, parse_numbers, plain
from .records import read_year

# Digits with at most a point, in two kinds. The cells of a kind are the same evidence for a table's
# decimal mark, so one speaks for all.
_SIMPLE = re.compile(r"-?(?:([1-9]\d{0,2}\.\d{3})|(\d{1,20}\.\d+)|(\d{1,20}))", re.ASCII)
_DECIMAL = re.compile(r"\+?(-?)0*(\d+?)(?:[.,](\d*))?", re.ASCII)
_DAY_COUNT = re.compile(r"[1-5]\d{4}(?:[.,]\d+)?")
_FAULT = re.compile(r"#[A-Z/0]+[!?]|##+")
# As R, spreadsheets, pandas and databases write them. Any other text may be a name.
_MISSING_LEVELS = ("NA", "<NA>", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL")


def read_numbers(
    table: LongColumns, names: Sequence[str], decimal: str | None
) -> dict[str, Float[np.ndarray, " row"]]:
    """NaN where a value is missing. One decimal mark is settled for all the columns."""
    parsed = _parse(table, names, decimal, shortcut=True) or _parse(table, names, decimal, False)
    return {name: values[table.columns[name].codes] for name, values in parsed.items()}


def read_years(
    table: LongColumns, name: str, order: DateOrder | None = None
) -> Float[np.ndarray, " row"]:
    """Of a column of years or of dates."""
    cells = table.cells(name)
    years = np.full(len(cells), np.nan)
    dates = {}
    for code, cell in enumerate(cells):
        if is_missing(cell.text):
            continue
        if not parse_year(cell.text) and years_of_date(cell.text, None):
            dates[code] = cell
        elif _DAY_COUNT.fullmatch(cell.text):
            message = f"{quote(cell.text)} is not a year. If it is a spreadsheet's count of days,"
            raise table.grid.error(cell, f"{message} format the column as dates and save it again.")
        else:
            years[code] = read_year(table.grid, cell)
    if dates:
        years[list(dates)] = _years_of_dates(table.grid, name, list(dates.values()), order)
    return years[table.columns[name].codes]


def _years_of_dates(grid: Grid, name: str, cells: list[Cell], order: DateOrder | None) -> list[int]:
    """The order matters only where it changes the year, as in 05/12/01."""
    years = []
    has_centuries = True
    for cell in cells:
        readings = years_of_date(cell.text, None)
        if not all(reading.has_century for reading in readings.values()):
            if order is None:
                raise grid.error(
                    cell,
                    f"the year of {quote(cell.text)} depends on the order of its parts. Set "
                    '`rows.date_order` to "dmy", "mdy" or "ymd", or write the year in full.',
                )
            has_centuries = False
            readings = years_of_date(cell.text, order)
        possible_years = {reading.year for reading in readings.values()}
        if len(possible_years) != 1:
            message = f"{quote(cell.text)} is no date in the order of `rows.date_order`."
            raise grid.error(cell, f"{message} Correct the cell or the key.")
        years.append(possible_years.pop())
    message = f"`{name}` has dates, which were read as the years {min(years)} to {max(years)}."
    if not has_centuries:
        message += " If the century is wrong, write the years in full."
    grid.notify(None, message)
    return years


def read_levels(
    table: LongColumns, name: str, missing: Collection[str] | None = None
) -> tuple[Int[np.ndarray, " row"], list[str]]:
    """Each row's position among the sorted levels, or -1 where it is missing, and the levels.

    `missing` has the texts, beside a blank, that are no level.
    """
    absent = {"", *(_MISSING_LEVELS if missing is None else missing)}
    cells = table.cells(name)
    spellings: dict[str, dict[str, None]] = {}
    for cell in cells:
        if cell.text in absent:
            continue
        _check_level(table.grid, cell)
        if missing is None and is_missing(cell.text):
            message = f"{quote(cell.text)} was read as a level of `{name}`. If it means missing,"
            table.grid.notify(cell, f"{message} write NA, or list it in `rows.missing_levels`.")
        spellings.setdefault(level_key(cell.text), {})[cell.text] = None
    mixed = [" and ".join(map(quote, texts)) for texts in spellings.values() if len(texts) > 1]
    if mixed:
        message = f"in `{name}`, these were read as one level: {listing(mixed)}."
        table.grid.notify(None, f"{message} If they are not, rename one in the file.")
    keys = {key: i for i, key in enumerate(sorted(spellings, key=_order))}
    twins = [
        " and ".join(map(quote, alike)) for alike in _by_value(list(keys)).values() if alike[1:]
    ]
    if twins:
        message = f"in `{name}`, these were read as different levels: {listing(twins)}."
        table.grid.notify(None, f"{message} If they are one, spell them one way.")
    codes = np.array([-1 if c.text in absent else keys[level_key(c.text)] for c in cells])
    levels = [key if _DECIMAL.fullmatch(key) else next(iter(spellings[key])) for key in keys]
    return codes[table.columns[name].codes], levels


def _check_level(grid: Grid, cell: Cell) -> None:
    if cell.text == UNCALCULATED:
        parse_numbers(grid, [cell], None)  # refuses it, with the cause
    if _FAULT.fullmatch(cell.text):
        message = f"{quote(cell.text)} is a spreadsheet's error. Correct it, or write NA."
        raise grid.error(cell, message)
    if role(cell.text) == "total":
        message = f"{quote(cell.text)} was read as a level. If its rows are sums, delete them."
        grid.notify(cell, message)


def level_key(text: str) -> str:
    """The form in which levels are compared.

    The month `08` is `8.0`, but the subarea `1.10` is not `1.1`. The rectangle `37E5` is a name.
    """
    match = _DECIMAL.fullmatch(plain(text))
    if match:
        sign, whole, fraction = match.groups("")
        number = f"{whole}.{fraction}" if fraction.strip("0") else whole
        return number if number == "0" else sign + number
    return name_key(text) or text


def positions(levels: Sequence[str], among: Sequence[str]) -> Int[np.ndarray, " level"]:
    """Where each level stands in another list, whatever its spelling, or -1.

    `42.5` finds `42.50`, unless either list has both.
    """
    keys = [level_key(level) for level in levels]
    known = {level_key(level): i for i, level in enumerate(among)}
    known_by_value = _by_value(list(known))
    for value, alike in _by_value(keys).items():
        matches = known_by_value.get(value, [])
        if len(alike) == 1 and len(matches) == 1:
            known[alike[0]] = known[matches[0]]
    return np.array([known.get(key, -1) for key in keys], int)


def _by_value(keys: list[str]) -> dict[str, list[str]]:
    """The levels that have a fraction, by their value as numbers."""
    groups: dict[str, list[str]] = {}
    for key in keys:
        if "." in key and _DECIMAL.fullmatch(key):
            groups.setdefault(key.rstrip("0"), []).append(key)
    return groups


def _order(key: str) -> tuple[float, str]:
    return float(key.replace(",", ".")) if _DECIMAL.fullmatch(key) else np.inf, key


def _parse(
    table: LongColumns, names: Sequence[str], decimal: str | None, shortcut: bool
) -> dict[str, Float[np.ndarray, " text"]]:
    """The value of each distinct text; nothing if the shortcut does not hold for this table."""
    values = {}
    cells: list[Cell] = []  # those that are parsed in full
    places: list[tuple[str, int]] = []  # the column and code of each
    for name in names:
        texts = table.columns[name].texts
        values[name] = np.full(len(texts), np.nan)
        first_of_kind = {}
        others = []
        for code, text in enumerate(texts):
            simple = _SIMPLE.fullmatch(text) if shortcut and isinstance(text, str) else None
            if simple:
                values[name][code] = float(text)
                first_of_kind.setdefault(simple.lastindex, code)
            else:
                others.append(code)
        codes = sorted([*first_of_kind.values(), *others])
        places += [(name, code) for code in codes]
        cells += table.cells(name, codes)
    for (name, code), value in zip(places, parse_numbers(table.grid, cells, decimal), strict=True):
        by_shortcut = values[name][code]
        if not np.isnan(by_shortcut) and by_shortcut != value:
            return {}  # the points separate thousands
        values[name][code] = value
    return values
