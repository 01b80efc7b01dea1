"""Years written before the rows of a Lowestoft file, where the format has none."""

from .grid import Grid, Row, quote
from .labels import parse_year
from .numbers import is_number, parse_numbers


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
    grid: Grid, name: str, rows: list[Row], years: tuple[int, ...], width: int, decimal: str | None
) -> tuple[int, bool]:
    """The number of columns before a survey's column of effort, and whether that holds effort."""
    if not starts_with_years(grid, rows, years):
        dated = [r for r, year in zip(rows, years, strict=True) if parse_year(r.first.text) == year]
        others = {row.first.text for row in rows if row not in dated}
        if dated and len(others) == 1 and others != {row.first.text for row in dated}:
            message = "this row has its year where the others have their effort. Write the effort."
            raise grid.error(dated[0].first, message)
        return 0, True
    if not any(is_number(row.at(width + 1).text) for row in rows):
        grid.notify(
            rows[0],
            f"{quote(name)} has years in the place of effort, so its values are not divided by "
            "them, as other programs would.",
        )
        return 0, False
    first, *others = parse_numbers(grid, [row.at(2) for row in rows], decimal)
    if all(effort == first for effort in others) and (first == 1 or (first > 0 and others[1:])):
        return 1, True
    raise grid.error(
        rows[0],
        f"the rows of {quote(name)} begin with the year, and the next value could be the effort or "
        "the first age. Delete the years if it is the effort; otherwise write 1 in their place.",
    )
