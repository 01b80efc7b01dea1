"""Every layout, wide or long, as one list of labelled values."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .columns import Columns, Kind, assign_columns
from .containers import AgeTable, Source
from .grid import UNCALCULATED, Cell, Grid, Row, listing, quote
from .header import find_table
from .labels import Age, name_key, parse_age, parse_year, role
from .limits import FIRST_YEAR, LAST_YEAR, MAX_AGE, MAX_SERIES, MAX_YEARS
from .numbers import is_missing, is_number, parse_numbers


class Record(NamedTuple):
    """One value with its labels. `name` is its fleet or index, and may be empty."""

    name: str
    year: int | None
    age: Age | None
    value: float
    cell: Cell
    cv: float | None = None  # NaN where a `cv` column has no number


def read_records(
    grid: Grid, source: Source, kind: Kind, usual_label: str | None
) -> dict[str, list[Record]]:
    """A table's values by fleet or index, in the order of the file, with no label repeated."""
    header, rows = find_table(grid)
    columns = assign_columns(grid, header, rows, kind)
    rows = _select(grid, header, rows, columns, source.label, usual_label)
    rows = [row for row in rows if not _is_summary(grid, row, columns)]
    if not rows:
        raise grid.error(header, "only totals follow this header. Add the rows themselves.")
    _check_headings(grid, header, columns, kind)
    cells = [row.at(column) for row in rows for column in columns.values]
    labels = [label for row in rows for label in _labels(grid, header, row, columns, len(rows))]
    values = parse_numbers(grid, cells, source.decimal)
    cvs = _cvs(grid, rows, columns.cv, cells, source.decimal) if columns.cv else {}

    spellings: dict[str, str] = {}
    groups: dict[str, list[Record]] = {}
    for (name, year, age), value, cell in zip(labels, values, cells, strict=True):
        name = spellings.setdefault(name_key(name), name)
        groups.setdefault(name, []).append(Record(name, year, age, value, cell, cvs.get(cell.row)))
    n_years = len({year for _, year, _ in labels})
    if n_years > MAX_YEARS or len(groups) > MAX_SERIES:
        raise grid.error(
            None,
            f"{n_years} years and {len(groups)} series, past the limit of {MAX_YEARS} years or "
            f"{MAX_SERIES} series. Keep only those that the study uses.",
        )
    for records in groups.values():
        _check_labels(grid, records)
    return groups


def tabulate(records: Iterable[Record]) -> AgeTable:
    """Arrange records by year and age."""
    records = list(records)
    values = {(r.year, r.age.age if r.age else None): r.value for r in records}
    years = tuple(sorted({year for year, _ in values if year is not None})) or None
    ages = tuple(sorted({age for _, age in values if age is not None})) or None
    rows = [[values.get((y, a), np.nan) for a in ages or [None]] for y in years or [None]]
    plus = any(record.age.plus for record in records if record.age)
    return AgeTable(years, ages, np.array(rows, dtype=np.float64), ends_in_plus=plus)


def check_plus_group(grid: Grid, records: list[Record]) -> None:
    """Refuse a plus group that is not the oldest age."""
    oldest = max((record.age.age for record in records if record.age), default=0)
    for _, _, age, _, cell, _ in records:
        if age and age.plus and age.age < oldest:
            raise grid.error(
                cell,
                f"this value is for the plus group {age.age}+, but the table goes on to age "
                f"{oldest}. A plus group that changes over time is not supported: "
                f"combine ages {age.age} and older in every year.",
            )


def _cvs(
    grid: Grid, rows: list[Row], column: int, values: list[Cell], decimal: str | None
) -> dict[int, float]:
    """By row. A fault here must not stop a study that does not use them, so it leaves gaps."""
    cvs = dict.fromkeys((row.number for row in rows), np.nan)
    cells = [row.at(column) for row in rows if is_number(row.at(column).text)]
    with suppress(InputError):
        numbers = parse_numbers(grid, [*cells, *values], decimal)
        cvs |= {cell.row: number for cell, number in zip(cells, numbers, strict=False)}
    return cvs


def _select(
    grid: Grid, header: Row, rows: list[Row], columns: Columns, label: str | None, usual: str | None
) -> list[Row]:
    """The rows with the wanted label. With no label column, the label may pick a value column."""
    column = columns.label
    if column is None:
        chosen = [
            c for c in columns.values if label and name_key(header.at(c).text) == name_key(label)
        ]
        if label and not chosen:
            raise grid.error(
                header,
                f'label = "{label}" is set, but no column is headed "label" or "{label}". '
                "Correct or remove the option.",
            )
        columns.values = chosen or columns.values
        return rows
    for row in rows:
        if not row.at(column).text:
            raise grid.error(row.at(column), "the label is blank. Fill it in on every row.")
    labels = {name_key(row.at(column).text): quote(row.at(column).text) for row in rows}
    if label is None and len(labels) == 1:
        return rows
    wanted = name_key(label or usual or "")
    if wanted not in labels:
        cause = f"no row has the label {quote(label)}" if label else "the rows have several labels"
        raise grid.error(
            header.at(column), f"{cause}. Set label to one of {listing(list(labels.values()))}."
        )
    return [row for row in rows if name_key(row.at(column).text) == wanted]


def _is_summary(grid: Grid, row: Row, columns: Columns) -> bool:
    for column in (columns.year, columns.age):
        cell = row.at(column or 0)
        if _has_label(cell, is_lone=False) and role(cell.text) in ("total", "summary"):
            grid.notify(row, f"the row {quote(cell.text)} was not read.")
            return True
    return False


def _check_headings(grid: Grid, header: Row, columns: Columns, kind: Kind) -> None:
    if kind == "ages" and columns.across == "name" and len(columns.values) > 1:
        names = [header.at(column).text for column in columns.values]
        raise grid.error(
            header,
            f"the columns {listing([quote(name) for name in names])} are neither ages nor years. "
            f'Choose one, as in label = "{names[0]}", or use the columns year,age,fleet,value.',
        )
    seen: dict[object, Cell] = {}
    for heading in map(header.at, columns.values):
        if columns.across == "name":
            key = name_key(heading.text)
        else:
            key = read_year(grid, heading) if columns.across == "year" else _age(grid, heading)
        if seen.setdefault(key, heading) is not heading:
            raise grid.error(
                heading,
                f"the heading {quote(heading.text)} repeats that at {grid.place(seen[key])}. "
                "Correct or delete one of the two columns.",
            )


def _labels(
    grid: Grid, header: Row, row: Row, columns: Columns, n_rows: int
) -> Iterable[tuple[str, int | None, Age | None]]:
    """The name, year and age of each value in a row."""
    year = None
    age = None
    # One row across the ages may be headed "M" or "all years"; likewise one across the years.
    is_lone = n_rows == 1 and columns.across != "name"
    if columns.year and _has_label(row.at(columns.year), is_lone):
        year = read_year(grid, row.at(columns.year))
    if columns.age and _has_label(row.at(columns.age), is_lone):
        age = _age(grid, row.at(columns.age))
    names = [row.at(column).text for column in columns.names]
    if not all(names) and columns.label is None and n_rows > 1:
        cell = row.at(columns.names[names.index("")])
        raise grid.error(cell, "the fleet or index has no name. Fill it in on every row.")
    for heading in map(header.at, columns.values):
        if columns.across == "year":
            yield " ".join(names), read_year(grid, heading), age
        elif columns.across == "age":
            yield " ".join(names), year, _age(grid, heading)
        elif names and len(columns.values) == 1:
            yield " ".join(names), year, age
        else:
            yield " ".join([*names, heading.text]), year, age


def _has_label(cell: Cell, is_lone: bool) -> bool:
    if is_lone:
        return bool(re.search(r"\d", cell.text))
    return not is_missing(cell.text) and cell.text.casefold() != "all"


def read_year(grid: Grid, cell: Cell) -> int:
    year = parse_year(cell.text)
    if year:
        return year
    if cell.text == UNCALCULATED:
        parse_numbers(grid, [cell], None)  # refuses it, with the cause
    raise grid.error(
        cell,
        f"{quote(cell.text)} is not a year. Write one year of four digits "
        f"({FIRST_YEAR} to {LAST_YEAR}), or delete it if it is not data.",
    )


def _age(grid: Grid, cell: Cell) -> Age:
    age = parse_age(cell.text)
    if age:
        return age
    raise grid.error(
        cell,
        f"{quote(cell.text)} is not an age. Write a whole number (0 to {MAX_AGE}) such as 3 or "
        "6+, or delete it if it is not data.",
    )


def _check_labels(grid: Grid, records: list[Record]) -> None:
    for axis in ("year", "age"):
        blank = [record for record in records if getattr(record, axis) is None]
        if 0 < len(blank) < len(records):
            raise grid.error(
                Row(blank[0].cell.row, {}), f"this row has no {axis}. Fill it in on every row."
            )
    check_plus_group(grid, records)
    seen: dict[tuple[int | None, int | None], Cell] = {}
    for name, year, age, _, cell, _ in records:
        first = seen.setdefault((year, age.age if age else None), cell)
        if first is not cell:
            labels = [name and quote(name), year and f"year {year}", age and f"age {age.age}"]
            what = ", ".join(label for label in labels if label) or "an unlabelled row"
            raise grid.error(
                cell,
                f"a second value for {what}; the first is at {grid.place(first)}. "
                "Correct the year or age, or delete one of the two.",
            )
