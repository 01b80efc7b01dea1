"""Notices of what may be wrong with rows that can be fitted."""

import re

import numpy as np
import pandas as pd

from ..tables.grid import listing
from ..tables.labels import fold
from ..tables.long_columns import LongColumns
from .gram import Vector
from .recipe import Recipe
from .variables import Numbers

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767)
_PLACEHOLDERS = (
    *_NINES,
    *(-code for code in _NINES),
    -1,
    -9,
    -9.9,
    -9.99,
    -88,
    -888,
    -8888,
    -32768,
)
_NEIGHBOURS = 10  # distinct values, with whose counts a code's is compared
_HEAP = 5  # times the largest of those counts
# Of a heading's letters alone. `vessel_length` names no vessel.
_CLUSTER = re.compile(
    r"(id|fishing)?(vessel|trip|boat|ship|cruise|voyage|callsign|mmsi|судно|рейс|[漁渔]?船|선박|어선)s?"
    r"(id|no|nr|num|number|name|code|key|名|番号|명)?"
)


def doubt_placeholders(table: LongColumns, numbers: Numbers) -> None:
    """Codes for a missing value, such as ICES's -9, that would be fitted as measurements."""
    for name, values in numbers.items():
        is_code = np.isin(values, _PLACEHOLDERS)
        others = values[~is_code & ~np.isnan(values)]
        if not len(others):
            continue
        for code, count in zip(*np.unique(values[is_code], return_counts=True), strict=True):
            if _stands_out(code, count, others):
                table.grid.notify(
                    None,
                    f"`{name}` is {code:g} in {count:,} {'rows' if count > 1 else 'row'}, and "
                    f"otherwise {others.min():g} to {others.max():g}. It was taken as a "
                    "measurement. If it means missing, write NA.",
                )


def _stands_out(code: float, count: int, others: Vector) -> bool:
    """By its sign, by a gap wider than any between the other values, or as a heap among them."""
    distinct, counts = np.unique(others, return_counts=True)
    if code < 0 <= distinct[0]:
        return True
    if max(distinct[0] - code, code - distinct[-1]) > np.diff(distinct).max(initial=0):
        return True
    nearest = np.argsort(np.abs(distinct - code))[:_NEIGHBOURS]
    return count > _HEAP * counts[nearest].max()


def doubt_placeholder_levels(table: LongColumns, frame: pd.DataFrame) -> None:
    """Any number may name a vessel or an area, but a lone negative one seldom does."""
    codes = {f"{code:g}" for code in _PLACEHOLDERS}
    for name, column in frame.select_dtypes("category").items():
        negative = [level for level in column.cat.categories if re.match(r"-\d", str(level))]
        if negative and codes.issuperset(negative):
            table.grid.notify(
                None,
                f"`{name}` {listing(negative)} was read as a level. If it means missing, write "
                "NA, or list it in `rows.missing_levels`.",
            )


def doubt_independence(recipe: Recipe, table: LongColumns) -> None:
    """Rows may come in clusters whatever the headings are. These serve only to suggest a column."""
    if recipe.settings.bootstrap and recipe.settings.bootstrap.groups:
        return
    headings = [cell.text for cell in table.header.cells.values()]
    likely = [h for h in headings if _CLUSTER.fullmatch(re.sub(r"[\W_]", "", fold(h)))]
    unit, remedy = "vessel or trip", "name their column as `groups`"
    for column in [*likely, *recipe.groups][:1]:
        unit, remedy = f"`{column}`", f'set groups = "{column}"'
    table.grid.notify(
        None,
        f"the CVs take rows to be independent, and are too small if those of one {unit} are "
        f"alike. To redraw whole ones, {remedy} in [bootstrap]. Let the assessment estimate an "
        "extra variance in any case.",
    )
