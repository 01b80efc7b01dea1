"""The catch at age, which sets the ages of a model."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ..library import Library, path_of
from ..study.scenario import Scenario
from ..years import span
from .data_notices import place
from .plus_group import PLUS_GROUP_YEARS, added_ages


def read_catch_at_age(
    scenario: Scenario, library: Library, notices: list[str], plus_group: bool
) -> tuple[range, tuple[int, ...], Float[np.ndarray, "year age"]]:
    data, origin = scenario.settings.data, scenario.origin
    table = library.age_table(origin, "catch_at_age", data.catch_at_age)
    notices.extend(table.notices)
    path = path_of(origin, data.catch_at_age)
    if table.years is None or table.ages is None or len(table.ages) < 2:
        message = f"{path} must give the catch by year and for at least two ages."
        raise origin.error("data.catch_at_age", message)
    ages = range(table.ages[0], table.ages[-1] + 1)
    if absent := sorted(set(ages) - set(table.ages)):
        message = (
            f"{path} has ages {span(ages)} but not {absent[0]}. Add it, with blanks if unknown."
        )
        raise origin.error("data.catch_at_age", message)
    low, high = getattr(data, "ages", None) or (ages[0], ages[-1])
    if low < 0 or high not in ages[1:] or low == high:
        raise origin.error("data.ages", f"choose two or more of the ages of {path}, {span(ages)}.")
    if (negative := table.values < 0).any():
        where = place(ages, table.years, negative.T)
        notices.append(f"catch: the negative value {where} counts as missing.")
    counts = np.where(negative, np.nan, table.values)
    values = counts[:, max(low - ages.start, 0) : high + 1 - ages.start]
    values = np.pad(values, ((0, 0), (max(ages.start - low, 0), 0)), constant_values=np.nan)
    if plus_group:
        older = slice(high - ages.start, None)
        values[:, -1] = added_ages(
            "catch", counts.T[older], ages[older], table.years, notices, True
        )
    for left_out in (range(ages.start, low), () if plus_group else range(high + 1, ages.stop)):
        if left_out:
            notices.append(
                f"catch: age {span(left_out)} is outside `data.ages`, so its catch is in no result."
            )
    return range(low, high + 1), table.years, values


def refuse_changing_plus_group(
    scenario: Scenario, ages: range, labels: Sequence[int], catch: Float[np.ndarray, "year age"]
) -> None:
    """The sign of one is a run of blanks at the oldest age that starts or ends the table."""
    data, years = scenario.settings.data, np.array(labels)
    used = (
        np.isfinite(catch).any(1)
        & (years >= (data.first_year or years[0]))
        & (years <= (data.last_year or years[-1]))
    )
    blank, years = np.isnan(catch[used, -1]), years[used]
    for run in (np.logical_and.accumulate(blank), np.logical_and.accumulate(blank[::-1])[::-1]):
        if PLUS_GROUP_YEARS <= run.sum() < len(run):
            oldest = ages[np.flatnonzero(np.isfinite(catch[used][run]).any(0))[-1]]
            raise scenario.origin.error(
                "data.catch_at_age",
                f"in {span(years[run].tolist())} the catch ends at age {oldest}, so its plus group "
                f"seems to change. Set `data.ages` to [{ages[0]}, {oldest}], which adds the older "
                "ages to it, or cut those years. If older fish were not caught, write 0.",
            )
