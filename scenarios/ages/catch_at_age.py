"""The catch at age of one fleet or of several, which sets the ages of a model."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ..library import Library, path_of
from ..study.redirected import as_data
from ..study.scenario import Scenario
from ..tables import AgeTable
from ..years import span
from .data_checks import place
from .plus_group import PLUS_GROUP_YEARS, added_ages
from .stock import OptionalKeys


def read_catch_at_age(
    scenario: Scenario, library: Library, notices: list[str], plus_group: bool
) -> tuple[range, tuple[int, ...], Float[np.ndarray, "year age"]]:
    data = scenario.settings.data
    origin = scenario.origin
    table = library.age_table(origin, "catch_at_age", data.catch_at_age)
    notices.extend(table.notices)
    path = path_of(origin, data.catch_at_age)
    if table.years is None or table.ages is None or len(table.ages) < 2:
        message = f"{path} must give the catch by year and for at least two ages."
        raise origin.error("data.catch_at_age", message)
    ages = range(table.ages[0], table.ages[-1] + 1)
    absent = sorted(set(ages) - set(table.ages))
    if absent:
        message = (
            f"{path} has ages {span(ages)} but not {absent[0]}. Add it, with blanks if unknown."
        )
        raise origin.error("data.catch_at_age", message)
    low, high = OptionalKeys.of(scenario).ages or (ages[0], ages[-1])
    if low < 0 or high not in ages[1:] or low == high:
        raise origin.error("data.ages", f"choose two or more of the ages of {path}, {span(ages)}.")
    negative = table.values < 0
    if negative.any():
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


def ages_by_fleet(scenario: Scenario, library: Library) -> dict[str, range]:
    """Those of each fleet's own table, in a scenario that does not choose its ages."""
    return {
        name: read_catch_at_age(_of_fleet(scenario, name), library, [], False)[0]
        for name in scenario.settings.fleets
    }


def read_fleet_catches(
    scenario: Scenario, library: Library, notices: list[str], plus_group: bool
) -> dict[str, AgeTable]:
    """The catch of each of `[fleets]`, at the ages of `data.ages`."""
    catches = {}
    for name in scenario.settings.fleets:
        of_fleet = _of_fleet(scenario, name)
        fleet_notices: list[str] = []
        ages, years, values = read_catch_at_age(of_fleet, library, fleet_notices, plus_group)
        if plus_group:
            refuse_changing_plus_group(of_fleet, ages, years, values)
        notices.extend(f"{name}: {notice}" for notice in fleet_notices)
        catches[name] = AgeTable(years, tuple(ages), values)
    return catches


def _of_fleet(scenario: Scenario, name: str) -> Scenario:
    location = scenario.settings.fleets[name].catch_at_age
    return as_data(scenario, "catch_at_age", location, ("fleets", name, "catch_at_age"))


def refuse_changing_plus_group(
    scenario: Scenario, ages: range, labels: Sequence[int], catch: Float[np.ndarray, "year age"]
) -> None:
    """The sign of one is a run of blanks at the oldest age that starts or ends the table."""
    data = scenario.settings.data
    years = np.array(labels)
    used = (
        np.isfinite(catch).any(1)
        & (years >= (data.first_year or years[0]))
        & (years <= (data.last_year or years[-1]))
    )
    blank = np.isnan(catch[used, -1])
    years = years[used]
    at_start = np.logical_and.accumulate(blank)
    at_end = np.logical_and.accumulate(blank[::-1])[::-1]
    for run in (at_start, at_end):
        if PLUS_GROUP_YEARS <= run.sum() < len(run):
            oldest = ages[np.flatnonzero(np.isfinite(catch[used][run]).any(0))[-1]]
            raise scenario.origin.error(
                "data.catch_at_age",
                f"in {span(years[run].tolist())} the catch ends at age {oldest}, so its plus group "
                f"seems to change. Set `data.ages` to [{ages[0]}, {oldest}], which adds the older "
                "ages to it, or cut those years. If older fish were not caught, write 0.",
            )
