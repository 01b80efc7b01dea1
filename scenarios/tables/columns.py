"""Decide what each column of a table holds: a key of the rows, or values."""

import re
from dataclasses import dataclass, field
from typing import Literal

from .grid import Cell, Grid, Row, listing, quote
from .header import ages_across, years_across
from .labels import fold, parse_age, parse_year, role
from .numbers import is_missing, is_number

Kind = Literal["ages", "indices", "catch"]

CV_NOTICE = (
    'the column "cv" is read only for an index that asks for it: by cv = "cv" in a production '
    'model or ASAP, and by precision = "cv" or known_variance = "cv" in SAM.'
)


@dataclass
class Columns:
    """Column numbers by role, and what the headings of the value columns stand for."""

    across: Literal["year", "age", "name"] = "name"
    year: int | None = None
    age: int | None = None
    label: int | None = None
    cv: int | None = None
    names: list[int] = field(default_factory=list)
    values: list[int] = field(default_factory=list)


def assign_columns(grid: Grid, header: Row, rows: list[Row], kind: Kind) -> Columns:
    """Give a role to every column that has a heading or holds anything."""
    used = sorted({*header.cells, *(column for row in rows for column in row.cells)})
    roles = {column: role(header.at(column).text) for column in used}
    used = [column for column in used if roles[column] != "note"]
    if used and _is_row_counter(header, rows, used):
        used = used[1:]
    columns = Columns(_across(grid, header, kind))
    first_heading = min(
        (column for column in used if _is_label(header.at(column), columns.across)), default=0
    )
    has_value = "value" in roles.values()
    for column in used:
        heading = header.at(column)
        name = roles[column]
        cells = [row.at(column) for row in rows if not is_missing(row.at(column).text)]
        is_text = bool(cells) and not any(is_number(cell.text) for cell in cells)
        if name in ("year", "age", "label") and name != columns.across:
            if getattr(columns, name) is not None:
                raise grid.error(heading, f"a second {name} column. Keep one table in the file.")
            setattr(columns, name, column)
        elif name == "fleet" or (name == "group" and (is_text or has_value)):
            columns.names.append(column)
        elif (column < first_heading or (column == used[0] and not _has_key(roles))) and (
            # Numbers under a mistyped year or age are values, to be refused for their heading.
            not any(is_number(cell.text) for cell in cells)
            or (column == used[0] and not re.search(r"\d", heading.text))
        ):
            _assign_margin(grid, columns, column, cells, kind)
        elif not heading.text:
            raise grid.error(
                heading, "this column has values but no heading. Name it or delete it."
            )
        else:
            columns.values.append(column)
    _drop_other_values(grid, header, columns, kind)
    if not columns.values:
        raise grid.error(header, "no column holds values. Add one, as in year,age,value.")
    return columns


def _across(grid: Grid, header: Row, kind: Kind) -> Literal["year", "age", "name"]:
    if years_across(header):
        return "year"
    roles = {role(cell.text) for cell in header.cells.values()}
    if not ages_across(header) or {"year", "age"} <= roles or "value" in roles:
        return "name"
    numbered = [cell.text for cell in header.cells.values() if parse_age(cell.text)]
    if roles & {"age", "fleet"} or _are_ages(grid, numbered, kind):
        return "age"
    return "name"


def _are_ages(grid: Grid, labels: list[str], kind: Kind) -> bool:
    """Whether numbered labels under no heading are ages, or the names of indices."""
    if kind == "ages" or any(re.search(r"^0$|^age|[+歳岁歲세]", fold(text)) for text in labels):
        return True
    if not all(map(is_number, labels)):
        return False
    if kind == "indices":
        grid.notify(None, "numbered series were read as indices. Label ages as age1, age2, ...")
    return kind == "catch"


def _has_key(roles: dict[int, str | None]) -> bool:
    return bool({"year", "age"} & set(roles.values()))


def _is_label(heading: Cell, across: str) -> bool:
    if across == "name":
        return False
    return (parse_year if across == "year" else parse_age)(heading.text) is not None


def _is_row_counter(header: Row, rows: list[Row], used: list[int]) -> bool:
    """The row numbers that R and pandas write before the named columns."""
    named = any(role(header.at(column).text) in ("year", "age") for column in used[1:])
    is_unnamed = fold(header.at(used[0]).text) in ("", "x", "#", "no", "no.", "unnamed: 0", "...1")
    return named and is_unnamed and all(row.at(used[0]).text.isdigit() for row in rows)


def _assign_margin(
    grid: Grid, columns: Columns, column: int, cells: list[Cell], kind: Kind
) -> None:
    """A leading column whose heading does not tell: go by what it holds."""
    has_digits = any(letter.isdigit() for cell in cells for letter in cell.text)
    if columns.across != "year" and columns.year is None and has_digits:
        columns.year = column
    elif (
        columns.across == "year"
        and columns.age is None
        and any(parse_age(cell.text) for cell in cells)
        and _are_ages(grid, [cell.text for cell in cells], kind)
    ):
        columns.age = column
    elif cells:
        columns.names.append(column)


def _drop_other_values(grid: Grid, header: Row, columns: Columns, kind: Kind) -> None:
    """Leave out totals over years or ages, and what stands beside a long table's values."""
    roles = {column: role(header.at(column).text) for column in columns.values}
    if columns.across != "name":
        dropped = [column for column, name in roles.items() if name in ("total", "summary")]
    elif "value" in roles.values() and (columns.names or columns.age or columns.label):
        dropped = [column for column, name in roles.items() if name != "value"]
        cvs = [column for column in dropped if fold(header.at(column).text) == "cv"]
        if kind == "indices" and len(cvs) == 1 and not columns.age:
            columns.cv = cvs[0]
            columns.values.remove(columns.cv)
            dropped.remove(columns.cv)
            grid.notify(header, CV_NOTICE)
    else:
        return
    if dropped:
        names = listing([quote(header.at(column).text) for column in dropped])
        grid.notify(header, f"columns that were not read: {names}.")
        columns.values = [column for column in columns.values if column not in dropped]
