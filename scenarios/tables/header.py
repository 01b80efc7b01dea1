"""Find a table's header among its titles, and its rows among its footnotes."""

import re
from collections.abc import Collection
from itertools import pairwise

from .grid import UNCALCULATED, Cell, Grid, Row, quote
from .labels import fold, mentions, name_key, parse_age, parse_year, role
from .numbers import is_number

MAX_TITLE_ROWS = 100


def find_table(grid: Grid) -> tuple[Row, list[Row]]:
    """The header and the rows below it, all of one width, without notes."""
    header, rows = _table_at(grid, _find_header(grid))
    header = restore_corner(header, rows)
    check_widths(grid, header, rows)
    return header, rows


def find_named_table(grid: Grid, headings: Collection[str]) -> tuple[Row, list[Row]]:
    """The row with most of these headings and the rows below it, without notes or row numbers."""
    wanted = set(map(name_key, headings))
    counts = [
        sum(name_key(cell.text) in wanted for cell in row.cells.values())
        for row in grid.rows[:MAX_TITLE_ROWS]
    ]
    header, rows = _table_at(grid, counts.index(max(counts)))
    totals = [row for row in rows if role(row.first.text) in ("total", "summary")]
    for row in totals:
        grid.notify(row, f"the row {quote(row.first.text)} was not read.")
    rows = [row for row in rows if row not in totals]
    if not rows:
        raise grid.error(header, "only totals follow this header. Add the rows themselves.")
    are_numbered = all(row.at(1).text == str(count) for count, row in enumerate(rows, 1))
    if are_numbered and all(len(row.cells) == max(header.cells) + 1 for row in rows):
        # R's `write.table` gives the row numbers no heading, not even an empty one.
        header = Row(header.number, {n + 1: _moved(cell) for n, cell in header.cells.items()})
    if 1 not in header.cells and all(row.at(1).text.isdigit() for row in rows):
        rows = [row._replace(cells=_without_first(row)) for row in rows]
    return header, rows


def _moved(heading: Cell) -> Cell:
    return heading._replace(column=heading.column + 1)


def _without_first(row: Row) -> dict[int, Cell]:
    return {column: cell for column, cell in row.cells.items() if column > 1}


def _table_at(grid: Grid, position: int) -> tuple[Row, list[Row]]:
    header = grid.rows[position]
    below = grid.rows[position + 1 :]
    check_titles(grid, header, grid.rows[:position])
    rows: list[Row] = []
    notes: list[Row] = []
    for row in below:
        if _texts(row) == _texts(header) and not is_number(row.first.text):
            continue
        if not is_note(row):
            _report_notes(grid, notes, is_inside=bool(rows))
            notes.clear()
            rows.append(row)
        else:
            notes.append(row)
    _report_notes(grid, notes, is_inside=False)
    if not rows:
        raise grid.error(header, "no rows of numbers follow this header. Add them below it.")
    return header, rows


def check_titles(grid: Grid, header: Row, titles: list[Row]) -> None:
    """Refuse rows above the header that look like data."""
    for row in titles:
        numbers = [cell for cell in row.cells.values() if is_number(cell.text)]
        if len(numbers) >= (2 if is_number(row.first.text) else 3) and not is_comment(row):
            raise grid.error(
                row,
                f"numbers above the header ({grid.place(header)}). "
                "Keep one table in the file, under one header row.",
            )


def years_across(row: Row) -> bool:
    """Whether a row has years for headings."""
    cells = _numbered(row)
    return sum(parse_year(cell.text) is not None for cell in cells) > len(cells) / 2


def ages_across(row: Row) -> bool:
    """Whether a row has ages for headings."""
    cells = _numbered(row)
    return sum(parse_age(cell.text) is not None for cell in cells) > len(cells) / 2


def _report_notes(grid: Grid, notes: list[Row], *, is_inside: bool) -> None:
    """Say which skipped rows could have been meant as data."""
    headers = [note for note in notes if is_inside and _is_marked_header(note)]
    if headers:
        raise grid.error(headers[0], "a second header. Keep one table in the file.")
    doubtful = [note for note in notes if is_inside or len(note.cells) > 1]
    for note in doubtful[:5]:
        grid.notify(note, f"the row {quote(note.first.text)} was skipped as a note.")


def _numbered(row: Row) -> list[Cell]:
    return [cell for cell in row.cells.values() if re.search(r"\d", cell.text)]


def _texts(row: Row) -> list[str]:
    return [fold(cell.text) for cell in row.cells.values()]


def _find_header(grid: Grid) -> int:
    rows = grid.rows[:MAX_TITLE_ROWS]
    for position, row in enumerate(rows):
        if _is_marked_header(row):
            # "Year, Age" may span a second header row that holds the ages themselves.
            for lower in range(position + 1, len(rows)):
                if len(_numbered(rows[position])) > 1 and not is_note(rows[position]):
                    break
                if _is_marked_header(rows[lower]):
                    position = lower
                elif not is_note(rows[lower]):
                    break
            return position
    for position, (row, following) in enumerate(pairwise(rows)):
        if _is_unmarked_header(row, following):
            return position
    raise grid.error(
        grid.rows[0] if grid.rows else None,
        "no header row was found. Start the table with a row such as year,catch or "
        "year,age,value, or with its years or ages as column headings.",
    )


def _is_marked_header(row: Row) -> bool:
    """A row that names years or ages, or that lists them beside an empty corner."""
    cells = list(row.cells.values())
    if len(cells) < 2:
        return False
    if any(role(cell.text) in ("year", "age") for cell in cells):
        return not is_number(row.first.text)
    if mentions(row.first.text, "year") and mentions(row.first.text, "age"):
        return years_across(row) or ages_across(row)
    if row.first.column == 1:
        return False
    return _counts_up([parse_year(cell.text) for cell in cells]) or _counts_up(_ages(cells))


def _is_unmarked_header(row: Row, following: Row) -> bool:
    """A header whose corner is an unfamiliar word, or is left out."""
    cells = list(row.cells.values())
    if max(row.cells) < max(following.cells) - 1 or is_note(following):
        return False
    if is_number(row.first.text) and row.first.column == 1:
        ages = _ages(cells)
        are_labels = all(parse_year(c.text) for c in cells) or (ages[-1] and _counts_up(ages))
        is_telling = len(cells) > 2 or following.length == len(cells) + 1
        return is_telling and bool(are_labels)
    if years_across(row):
        return len(cells) > 1
    has_names = not any(is_number(cell.text) for cell in cells) and max(row.cells) > 1
    return (has_names or ages_across(row)) and parse_year(following.first.text) is not None


def _ages(cells: list[Cell]) -> list[int | None]:
    labels = [parse_age(cell.text) for cell in cells]
    return [label.age if label else None for label in labels]


def _counts_up(labels: list[int | None]) -> bool:
    """Whether the labels are consecutive in some order, but for a last column such as a total."""
    known = sorted(label for label in labels if label is not None)
    if None in labels[:-1] or len(known) < 2:
        return False
    return known == list(range(known[0], known[0] + len(known)))


def is_comment(row: Row) -> bool:
    """A row that starts with "#", unless that is a spreadsheet's error value such as #REF!."""
    return bool(re.match(r"#(?![A-Z/0]+[!?]$|N/A$|##+$)", row.first.text))


def is_note(row: Row) -> bool:
    """A footnote, a comment or a row of units: words, and no numbers but for a cited year."""
    text = row.first.text
    if is_comment(row):
        return True
    if is_number(text) or parse_year(text) or parse_age(text):
        return False
    if text == UNCALCULATED and len(row.cells) > 1:
        return False
    numbers = [cell.text for cell in row.cells.values() if is_number(cell.text)]
    if numbers:
        is_sentence = len(text.split()) > 3 and row.at(len(row.cells)).text == numbers[0]
        is_prose = is_sentence or ":" in text or text[0] in "*※†" or role(text) == "note"
        return is_prose and len(numbers) == 1 and parse_year(numbers[0]) is not None
    # "1970 20.35" is a row with the wrong delimiter, where "1970 is provisional" is a note.
    return not text[0].isdigit() or bool(re.search(r"[^\W\d_]{3}|[\u3000-\ud7ff]", text))


def restore_corner(header: Row, rows: list[Row]) -> Row:
    """R's `write.table` gives the column of row names no heading, not even an empty one."""
    if header.length is None or any(row.length != header.length + 1 for row in rows):
        return header
    is_label = parse_year(header.first.text) or parse_age(header.first.text)
    numbered_rows = all(row.at(1).text == str(count) for count, row in enumerate(rows, 1))
    has_year = any(role(cell.text) == "year" for cell in header.cells.values())
    if header.first.column > 1 or not (is_label or (numbered_rows and has_year)):
        return header
    cells = {column + 1: cell for column, cell in header.cells.items()}
    return Row(header.number, cells, header.length + 1)


def check_widths(grid: Grid, header: Row, rows: list[Row]) -> None:
    width = max(header.cells)
    for row in rows:
        if max(row.cells) > width:
            cell = row.cells[min(column for column in row.cells if column > width)]
            raise grid.error(
                cell,
                f"a cell beyond the last heading ({grid.place(header)}). Give its column a "
                "heading, or look for a stray delimiter or a number with an unquoted comma.",
            )
        if row.length is not None and row.length < width:
            raise grid.error(
                row,
                f"{row.length} cells where the header has {width}. Give every column a cell, "
                "with NA for a missing value.",
            )
