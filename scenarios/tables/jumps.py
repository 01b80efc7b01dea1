"""Notices of values that seem to have changed their units, or to be no measurements."""

import numpy as np
from jaxtyping import Bool, Float

from .containers import AgeTable, Series
from .grid import listing

# A slip of 1,000 beside a real change of threefold the other way.
_SUSPECT_RATIO = 300
_NINES = [whole + part for whole in (10**n - 1 for n in range(2, 10)) for part in (0, 0.9, 0.99)]
_NINES_RATIO = 3


def is_all_nines(values: Float[np.ndarray, "*shape"]) -> Bool[np.ndarray, "*shape"]:
    """Where a value is one such as 99, 999 or 999.9, which old files use for a missing one."""
    return np.isin(np.round(values, 6), np.round(_NINES, 6))


def nines_notices(label: str, table: AgeTable | Series) -> tuple[str, ...]:
    """One notice if such a value is far from those of the years on either side of it."""
    if table.years is None:
        return ()
    nines = is_all_nines(table.values)
    suspects = []
    for row, column in np.argwhere(nines):
        values = table.values[:, column]
        others = np.flatnonzero((values > 0) & ~nines[:, column])
        beside = values[[*others[others < row][-1:], *others[others > row][:1]]]
        if (np.abs(np.log(values[row] / beside)) > np.log(_NINES_RATIO)).all():
            suspects.append((row, column))
    if not suspects:
        return ()
    row, column = suspects[0]
    age = f" at age {table.ages[column]}" if table.ages else ""
    more = f" (and {len(suspects) - 1} more like it)" if suspects[1:] else ""
    return (
        f"{label}: the {table.values[row, column]:.12g}{age} in {table.years[row]}{more} is used "
        "as a measurement. If it stands for a missing value, leave it blank, or write NA.",
    )


def slip_notices(label: str, table: AgeTable | Series) -> tuple[str, ...]:
    """Notices of values that can be used, but are probably not what was meant."""
    return (*jump_notices(label, table), *nines_notices(label, table))


def jump_notices(label: str, table: AgeTable | Series) -> tuple[str, ...]:
    """One notice if a column changes about a thousandfold between years with positive values."""
    if table.years is None:
        return ()
    jumps = []
    for column, values in enumerate(table.values.T):
        rows = np.flatnonzero(values > 0)
        steps = np.abs(np.diff(np.log(values[rows])))
        jumps += [
            (rows[i + 1], column, rows[i]) for i in np.flatnonzero(steps > np.log(_SUSPECT_RATIO))
        ]
    if not jumps:
        return ()
    row, column, before = min(jumps)
    age = f" at age {table.ages[column]}" if table.ages else ""
    later = sorted({table.years[other] for other, _, _ in jumps if other != row})
    return (
        f"{label}: a jump of about a thousandfold or more{age}, from "
        f"{table.values[before, column]:g} in {table.years[before]} to "
        f"{table.values[row, column]:g} in {table.years[row]}"
        f"{f', and again in {listing(later)}' if later else ''}. "
        "Check the units and the decimal mark.",
    )
