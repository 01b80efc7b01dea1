"""Years written before the rows of a Lowestoft file, where the format has none."""

from .containers import Source
from .grid import Grid, Row, quote
from .labels import parse_year
from .numbers import is_number, leading_numbers, parse_numbers


def starts_with_years(grid: Grid, rows: list[Row], years: tuple[int, ...] | None) -> bool:
    """Whether each row begins with its year. Rows that mostly begin with years must all do so."""
    if years is None or all(len(row.cells) == 1 for row in rows):
        return False
    found = [parse_year(row.first.text) for row in rows]
    if found == list(years):
        return True
    shifts = [first - year for first, year in zip(found, years, strict=True) if first]
    if max(map(shifts.count, shifts), default=0) > max(len(years) / 2, 2):
        row, year = next((r, y) for r, f, y in zip(rows, found, years, strict=True) if f != y)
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
