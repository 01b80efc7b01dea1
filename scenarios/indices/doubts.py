"""Notices of what may be wrong with rows that can be fitted."""

import re

import numpy as np

from ..tables.labels import fold
from ..tables.long_columns import LongColumns
from .recipe import Recipe
from .variables import Numbers

_PLACEHOLDERS = (-9999, -999, -99, -9, 99, 999, 9999, 99999)
# Of a heading's letters alone. `vessel_length` names no vessel.
_CLUSTER = re.compile(
    r"(id|fishing)?(vessel|trip|boat|ship|cruise|voyage|callsign|mmsi|судно|рейс|[漁渔]?船|선박|어선)s?"
    r"(id|no|nr|num|number|name|code|key|名|番号|명)?"
)


def doubt_placeholders(table: LongColumns, numbers: Numbers) -> None:
    for name, values in numbers.items():
        is_code = np.isin(values, _PLACEHOLDERS)
        if is_code.any() and not is_code.all():
            low, high = values[~is_code].min(), values[~is_code].max()
            for code in np.unique(values[is_code]):
                if max(low - code, code - high) > high - low:
                    message = f"`{name}` is {code:g} in {np.sum(values == code):,} rows, and "
                    message += f"otherwise {low:g} to {high:g}. If that means missing, write NA."
                    table.grid.notify(None, message)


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
