"""Tables of numbers in named columns, such as tags, in which a row is not a year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from jaxtyping import Bool, Float

from ..errors import InputError
from .containers import Source
from .grid import Grid, Row, listing, quote
from .header import find_named_table
from .labels import name_key
from .numbers import parse_numbers
from .readers import open_table


@dataclass(frozen=True)
class NamedColumns:
    values: dict[str, Float[np.ndarray, " row"]]
    grid: Grid
    rows: list[Row]

    def refuse(self, wrong: Bool[np.ndarray, " row"], message: str) -> InputError | None:
        """The error for the first wrong row, if there is one."""
        return self.grid.error(self.rows[int(wrong.argmax())], message) if wrong.any() else None


def read_named_columns(
    source: Source, headings: Mapping[str, str], optional: Sequence[str] = ()
) -> NamedColumns:
    """`headings` has each column's name, and another program's exact heading for it."""
    grid, lowestoft = open_table(source)
    wanted = f"Head the columns {', '.join(name for name in headings if name not in optional)}."
    if lowestoft or len(grid.rows) < 2:
        raise grid.error(None, f"this needs a header and rows of numbers. {wanted}")
    header, rows = find_named_table(grid, [*headings, *headings.values()])
    columns = {}
    unread = dict(header.cells)
    for name, other in headings.items():
        cells = header.cells.values()
        places = [c.column for c in cells if c.text == other or name_key(c.text) == name_key(name)]
        if not places and name in optional:
            continue
        if len(places) != 1:
            raise grid.error(header, f"{len(places)} columns are headed {name}. {wanted}")
        del unread[places[0]]
        columns[name] = [row.at(places[0]) for row in rows]
    # All at once, since any column may be the one that settles the decimal mark.
    numbers = parse_numbers(grid, list(chain(*columns.values())), source.decimal)
    values = dict(zip(columns, np.reshape(numbers, (len(columns), len(rows))), strict=True))
    for name, column in columns.items():
        blank = np.flatnonzero(np.isnan(values[name]))
        if len(blank):
            raise grid.error(column[blank[0]], f"{name} is blank. Fill it in, or delete the row.")
    for row in rows:
        unheaded = row.cells.keys() - header.cells.keys()
        if unheaded:
            message = "this column has no heading. Add one, or delete it."
            raise grid.error(row.at(min(unheaded)), message)
    if unread:
        grid.notify(header, f"{listing([quote(c.text) for c in unread.values()])} was not read.")
    return NamedColumns(values, grid, rows)
