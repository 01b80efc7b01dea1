"""Lowestoft (ICES VPA) files: tables by year and age, and survey files."""

import re
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import Literal

import numpy as np
from jaxtyping import Float

from .containers import AgeTable, Series, Source
from .grid import Cell, Grid, Row, listing, quote, trim
from .labels import fold, parse_year, role
from .limits import FIRST_YEAR, LAST_YEAR, MAX_AGE, MAX_SERIES, MAX_YEARS
from .numbers import is_number, leading_numbers, parse_numbers

_HEADER_LINES = 30
_SPACED_THOUSANDS = re.compile(r"\d[\xa0\u202f]\d{3}|[\t;]\d{1,3} \d{3}|^\d{1,3} \d{3}\S*[\t;]")


@dataclass
class Lowestoft:
    """A Lowestoft file, and the position in `grid.rows` of its first line of years."""

    kind: Literal["table", "surveys"]
    grid: Grid
    start: int
    lines: list[str]


def detect_lowestoft(grid: Grid, text: str) -> Lowestoft | None:
    """Split the text if it has a line of two years between lines of small numbers."""
    lines = text.split("\n")
    head = list(islice((line for line in lines if line.strip(" \t,;")), _HEADER_LINES))
    leading = [list(takewhile(is_number, re.findall(r'[^\s,;"]+', line))) for line in head]
    for position in range(1, len(head) - 1):
        years = leading[position]
        following = leading[position + 1]
        if len(years) != 2 or not all(re.fullmatch(r"\d{4}", year) for year in years):
            continue
        codes = [numbers for numbers in leading[max(position - 2, 0) : position] if numbers]
        has_code = any(len(code) <= 2 and len(code[0]) <= 3 for code in codes)
        if not has_code or not following or parse_year(following[0]):
            continue
        if _has_year_column(head[0], [*head[1:position], head[position + 1]]):
            return None
        separator = next((mark for mark in ";," if mark in head[position].split(years[1])[0]), "")
        grid.delimiter = ";" if separator == ";" else " "
        for number, line in enumerate(lines, 1):
            grid.append(_split(line, number, separator))
        start = lines.index(head[position]) + 1
        start = sum(row.number < start for row in grid.rows)
        return Lowestoft("surveys" if len(following) > 2 else "table", grid, start, lines)
    return None


def _has_year_column(header: str, lines: list[str]) -> bool:
    """Whether years stand under the word "year". In a title it has codes and ages under it."""
    headings, *rows = (re.split(r"[,;\t]", line.replace('"', "")) for line in (header, *lines))
    columns = [column for column, heading in enumerate(headings) if role(heading) == "year"]
    rows = [row for row in rows if sum(is_number(field.strip()) for field in row) > 1]
    return any(parse_year(row[column]) for row in rows for column in columns if column < len(row))


def read_table(file: Lowestoft, decimal: str | None) -> AgeTable:
    """Read layout 1 (year by age), 2 (one row), 3 (one value) or 5 (one value a year)."""
    grid = file.grid
    start = file.start
    start = file.start
    years = _years(grid, start)
    ages = _ages(grid, start + 1)
    (layout,) = _integers(grid, start + 2, 1, "the layout code")
    if layout not in (1, 2, 3, 5):
        raise grid.error(
            grid.rows[start + 2],
            f"layout code {layout} is unknown. Use 1 (year by age), 2 (one row for all years), "
            "3 (one value) or 5 (one value a year).",
        )
    years = years if layout in (1, 5) else None
    ages = ages if layout in (1, 2) else None
    rows = grid.rows[start + 3 :]
    while rows and not leading_numbers(rows[-1]):
        rows.pop()
    if layout == 5 and len(rows) == 1 and years and len(rows[0].cells) == len(years):
        rows = [Row(cell.row, {1: cell}) for cell in rows[0].cells.values()]
    expected = len(years or [None])
    if len(rows) != expected:
        raise grid.error(
            rows[expected] if len(rows) > expected else grid.rows[start + 2 + len(rows)],
            f"{len(rows)} rows of values, but the header calls for {expected}. Correct the years "
            f"({grid.place(grid.rows[start])}) or the layout code, or give each year one line.",
        )
    width = len(ages or [None])
    values = _block(file, rows, int(starts_with_years(grid, rows, years)), width, decimal)
    return AgeTable(years, ages, values)


def read_surveys(file: Lowestoft, source: Source) -> list[Series]:
    """Read every fleet, by the counts in its own header, and divide its rows by effort."""
    grid = file.grid
    end = max(position for position, row in enumerate(grid.rows) if leading_numbers(row))
    surveys: dict[str, Series] = {}
    position = file.start - 1
    while position <= end:
        row = grid.rows[position]
        name = trim(file.lines[row.number - 1]).strip(' ,;"')
        if surveys and len(row.cells) > 1 and len(leading_numbers(row)) == len(row.cells):
            raise grid.error(
                row,
                f"more rows than {quote(list(surveys.values())[-1].name)} has years. "
                "Correct its years, or add the name of the next fleet.",
            )
        if fold(name) in surveys:
            raise grid.error(row, f"a second fleet named {quote(name)}. Rename one of them.")
        if len(surveys) == MAX_SERIES:
            raise grid.error(row, f"past the limit of {MAX_SERIES} fleets. Keep those in use.")
        survey = _survey(file, name, position, source)
        surveys[fold(name)] = survey
        position += 4 + len(survey.years)
    code = grid.rows[max(file.start - 2, 0)]
    if re.fullmatch(r"1\d\d", code.first.text) and int(code.first.text) != 100 + len(surveys):
        grid.notify(code, f"this is not 100 + the {len(surveys)} fleets found. Is one missing?")
    return list(surveys.values())


def _survey(file: Lowestoft, name: str, position: int, source: Source) -> Series:
    grid = file.grid
    years = _years(grid, position + 1)
    cells = _header(grid, position + 2, 4, "two codes and the survey's start and end")[2:]
    start, end = parse_numbers(grid, cells, "," if any("," in c.text for c in cells) else ".")
    if not 0 <= start <= end <= 1:
        raise grid.error(
            cells[0],
            f"the survey runs from {start:g} to {end:g}. Give its start and end in order, "
            "as fractions of the year from 0 to 1.",
        )
    # The stockassessment package marks a biomass index with a negative age.
    is_biomass = min(_integers(grid, position + 3, 2, "the first and last age")) < 0
    ages = None if is_biomass else _ages(grid, position + 3)
    rows = grid.rows[position + 4 : position + 4 + len(years)]
    n_rows = len(list(takewhile(leading_numbers, rows)))
    if n_rows < len(years):
        raise grid.error(
            grid.rows[min(position + 4 + n_rows, len(grid.rows) - 1)],
            f"{quote(name)} has {n_rows} rows of numbers for {len(years)} years. Correct its "
            f"years ({grid.place(grid.rows[position + 1])}), or fill a missing year with -1.",
        )
    width = 1 + len(ages or [None])
    skip, has_effort = survey_margin(grid, name, rows, years, width, source)
    block = _block(file, rows, skip, width, source.decimal)
    if not has_effort:
        block[:, 0] = 1
    effort = np.where(block[:, :1] > 0, block[:, :1], np.nan)
    lost = np.array(years)[(np.isnan(effort) & (block[:, 1:] > 0)).any(1)].tolist()
    if lost:
        cause = f"{quote(name)} has no positive effort in {listing(lost)}"
        grid.notify(None, f"{cause}, so its values there count as missing.")
    with np.errstate(over="ignore"):
        return Series(name, years, ages, block[:, 1:] / effort, (start + end) / 2)


def _split(line: str, number: int, separator: str) -> Row:
    fields = line.rstrip(f" \t{separator}").split(separator) if separator else [line]
    # An empty field keeps its place, so that it cannot shift the ages after it.
    words = [word for field in fields for word in field.replace('"', " ").split() or [""]]
    cells = {column: Cell(word, number, column) for column, word in enumerate(words, 1)}
    return Row(number, cells if any(words) else {})


def _header(grid: Grid, position: int, count: int, what: str) -> list[Cell]:
    if position >= len(grid.rows):
        raise grid.error(grid.rows[-1], f"the file ends before {what}. Complete the header.")
    cells = leading_numbers(grid.rows[position])
    if len(cells) < count:
        raise grid.error(grid.rows[position], f"expected {what} here. Correct the header.")
    return cells[:count]


def _integers(grid: Grid, position: int, count: int, what: str) -> list[int]:
    cells = _header(grid, position, count, what)
    matches = [re.fullmatch(r"(-?\d{1,9})(?:[.,]0*)?", cell.text) for cell in cells]
    if not all(matches):
        raise grid.error(grid.rows[position], f"expected {what} here. Write whole numbers.")
    return [int(match[1]) for match in matches if match]


def _years(grid: Grid, position: int) -> tuple[int, ...]:
    first, last = _integers(grid, position, 2, "the first and last year")
    if not FIRST_YEAR <= first <= last <= LAST_YEAR or last - first >= MAX_YEARS:
        raise grid.error(
            grid.rows[position],
            f"the years run from {first} to {last}. Give the first and last year in order, with "
            f"four digits, within the limit of {MAX_YEARS} years.",
        )
    return tuple(range(first, last + 1))


def _ages(grid: Grid, position: int) -> tuple[int, ...]:
    first, last = _integers(grid, position, 2, "the first and last age")
    if not 0 <= first <= last <= MAX_AGE:
        raise grid.error(
            grid.rows[position],
            f"the ages run from {first} to {last}. Give the first and last age in order, "
            f"within the limit of 0 to {MAX_AGE}.",
        )
    return tuple(range(first, last + 1))


def _block(
    file: Lowestoft, rows: list[Row], skip: int, width: int, decimal: str | None
) -> Float[np.ndarray, "year column"]:
    """The `width` values of each row after the first `skip`, with NaN for negative ones."""
    grid = file.grid
    longest = max(len(leading_numbers(row)) for row in rows)
    for row in rows:
        line = file.lines[row.number - 1]
        has_gap = re.search(r"(?:^|\t) *\t\s*\S", line)
        if len(row.cells) > skip + width and _SPACED_THOUSANDS.search(line.strip()):
            raise grid.error(row, "a number seems to have a space in it. Remove such spaces.")
        if len(row.cells) < skip + width or (has_gap and len(row.cells) < longest):
            raise grid.error(
                row,
                f"{len(row.cells)} values, where {max(skip + width, longest)} are expected. "
                "Write -1 for a missing value, or correct the ages in the header.",
            )
    surplus = [row for row in rows if len(leading_numbers(row)) > skip + width]
    if surplus:
        grid.notify(surplus[0], f"values past the {width} that the header calls for were not read.")
    cells = [cell for row in rows for cell in list(row.cells.values())[skip : skip + width]]
    values = np.array(parse_numbers(grid, cells, decimal)).reshape(len(rows), width)
    return np.where(values < 0, np.nan, values)


def starts_with_years(grid: Grid, rows: list[Row], years: tuple[int, ...] | None) -> bool:
    """Whether each row begins with its year. Rows that mostly begin with years must all do so."""
    if years is None or all(len(row.cells) == 1 for row in rows):
        return False
    written = [parse_year(row.first.text) for row in rows]
    if written == list(years):
        return True
    shifts = [first - year for first, year in zip(written, years, strict=True) if first]
    if max(map(shifts.count, shifts), default=0) > max(len(years) / 2, 2):
        position = next(i for i, year in enumerate(years) if written[i] != year)
        row = rows[position]
        year = years[position]
        raise grid.error(
            row.first,
            f"the rows begin with years, but by the header this one is {year}. Correct the header "
            "or the row.",
        )
    return False


def survey_margin(
    grid: Grid, name: str, rows: list[Row], years: tuple[int, ...], width: int, source: Source
) -> tuple[int, bool]:
    """The number of columns before a survey's column of effort, and whether that holds effort."""
    if not starts_with_years(grid, rows, years):
        dated = [r for r, year in zip(rows, years, strict=True) if parse_year(r.first.text) == year]
        others = {row.first.text for row in rows if row not in dated}
        if dated and len(others) == 1 and others != {row.first.text for row in dated}:
            message = "this row has its year where the others have their effort. Write the effort."
            raise grid.error(dated[0].first, message)
        return 0, True
    if _effort_follows_year(grid, name, rows, width, source):
        return 1, True
    grid.notify(
        rows[0],
        f"{quote(name)} has years in the place of effort, so its values are not divided by "
        "them, as other programs would.",
    )
    return 0, False


def _effort_follows_year(
    grid: Grid, name: str, rows: list[Row], width: int, source: Source
) -> bool:
    """`width` counts the effort and the header's ages. A row may also go on to older ages."""
    lengths = {len(leading_numbers(row)) for row in rows}
    has_last_age = any(is_number(row.at(width + 1).text) for row in rows)
    if not has_last_age and min(lengths) <= width:
        return False
    if source.after_year is not None:
        return source.after_year == "effort"

    # The other values are read too, since they may be what settles the decimal mark.
    cells = [row.at(column) for column in range(2, width + 1) for row in rows]
    following = parse_numbers(grid, cells, source.decimal)[: len(rows)]
    known = [value for value in following if value >= 0]
    is_constant = len(set(known)) == 1 and known[0] > 0
    if is_constant and (known[0] == 1 or len(known) > 2):
        return True
    if lengths == {width + 1} and has_last_age and any(known):
        grid.notify(
            rows[0],
            f"the rows of {quote(name)} have a year, one more value and the header's ages, so "
            'that value is read as the effort. If it is not, set after_year = "first_age".',
        )
        return True
    raise grid.error(
        rows[0],
        f"the rows of {quote(name)} begin with the year, and the next value could be the effort or "
        f'the first age. Say which, as in {{ file = "{source.path.name}", after_year = "effort" }} '
        'or after_year = "first_age". Or delete the years if it is the effort, and otherwise '
        "write 1 in their place.",
    )
