"""The stock's tables, with the catch of one fleet or of several."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ....kernels.advice.removals import Landings
from ...ages.biology_tables import BiologyTables
from ...ages.catch_at_age import read_catch_at_age, refuse_changing_plus_group
from ...ages.landings import read_landings
from ...ages.stock import AtAge, Measured, Stock
from ...ages.stock_tables import read_stock
from ...library import Library
from ...schema.fields import suggestion
from ...tables import AgeTable
from ...years import on_years, span
from .keys import Keys, Redirected, SamScenario

_TABLES = (
    "catch_at_age",
    "catch_weight_at_age",
    "f_before_spawning",
    "landed_fraction",
    "landings_weight_at_age",
    "discard_weight_at_age",
)


@dataclass(frozen=True)
class FleetTables:
    """A sum fleet has `members`, which are the positions of other fleets."""

    keys: Keys
    catch: AtAge  # NaN where missing; zeros are kept
    weight: AtAge
    f_before_spawning: AtAge
    landed_weight: AtAge | None  # for each fish that is caught
    listed: tuple[int, ...]  # the years of its table, with those that are blank
    members: tuple[int, ...] = ()
    measured: Measured | None = None  # its weights, if they are a process
    landings: Landings | None = None

    @property
    def label(self) -> str:
        return "catch" if self.keys.name is None else f"catch of {self.keys.name}"


def read_fleets(
    scenario: SamScenario, library: Library, notices: list[str], length: int
) -> tuple[Stock, list[FleetTables], list[FleetTables]]:
    """The stock, the fleets that fish, and the sum fleets."""
    fleets, plus_group = scenario.settings.fleets, scenario.settings.sam.plus_group
    if not fleets:
        stock = read_stock(scenario, library, notices, length, plus_group)
        return stock, [_tables(Keys.of_fleet(scenario), stock, stock.catch, library, notices)], []
    members = _members(scenario)
    scenario = _with_common_ages(scenario, library)
    catches, files = {}, []
    for name in fleets:
        own, said = _as_data(scenario, name), []
        ages, years, values = read_catch_at_age(own, library, said, plus_group)
        if plus_group:
            refuse_changing_plus_group(own, ages, years, values)
        notices += [f"{name}: {notice}" for notice in said]
        catches[name] = AgeTable(years, tuple(ages), values)
        files.append(library.reported_catch_at_age(own.origin, fleets[name].catch_at_age))
    totals = _total(list(catches.values())), _total(files)
    stock = read_stock(scenario, library, notices, length, plus_group, totals=totals)
    found = []
    for name, table in catches.items():
        catch = on_years(table.values, table.years or (), stock.years, length)
        if members[name] and np.isnan(catch).all():
            notices.append(f"{name}: it has no catch in {span(stock.years)}, and is not used.")
            continue
        own = _tables(Keys.of_fleet(scenario, name), stock, catch, library, notices)
        found.append(dataclasses.replace(own, members=members[name]))
    return stock, [one for one in found if not one.members], [one for one in found if one.members]


def _members(scenario: SamScenario) -> dict[str, tuple[int, ...]]:
    fleets, origin = scenario.settings.fleets, scenario.origin
    fishing = [name for name, fleet in fleets.items() if not fleet.sum_of]
    if len(fishing) < 2:
        message = "give two or more fleets that fish, or one catch as `data.catch_at_age`."
        raise origin.error("fleets", message)
    for name, fleet in fleets.items():
        for member in fleet.sum_of:
            if member not in fishing or fleet.sum_of.count(member) > 1:
                message = f"`{member}` is repeated, or is no fleet that fishes."
                raise origin.error(
                    ["fleets", name, "sum_of"], f"{message} {suggestion(member, fishing)}"
                )
    return {name: tuple(sorted(map(fishing.index, one.sum_of))) for name, one in fleets.items()}


def _with_data(scenario: SamScenario, **changes: object) -> SamScenario:
    data = scenario.settings.data.model_copy(update=changes)
    return dataclasses.replace(
        scenario, settings=scenario.settings.model_copy(update={"data": data})
    )


def _as_data(scenario: SamScenario, name: str | None) -> SamScenario:
    """The scenario with a fleet's own tables in `[data]`, for the readers of that table."""
    if name is None:
        return scenario
    fleet = scenario.settings.fleets[name]
    own = {key: getattr(fleet, key) for key in _TABLES if getattr(fleet, key) is not None}
    origin = Redirected.of(scenario.origin, {key: ("fleets", name, key) for key in own})
    return dataclasses.replace(_with_data(scenario, **own), origin=origin)


def _with_common_ages(scenario: SamScenario, library: Library) -> SamScenario:
    if scenario.settings.data.ages is not None:
        return scenario
    ages = {
        name: read_catch_at_age(_as_data(scenario, name), library, [], False)[0]
        for name in scenario.settings.fleets
    }
    oldest = max(own[-1] for own in ages.values())
    for name, own in ages.items():
        if own[-1] < oldest:
            raise scenario.origin.error(
                ["fleets", name, "catch_at_age"],
                f"it has ages {span(own)}, and another fleet goes on to {oldest}. Set `data.ages` "
                f"to end at {own[-1]}, or add the older ages as blanks with the F group -1.",
            )
    return _with_data(scenario, ages=[min(own[0] for own in ages.values()), oldest])


def _total(tables: list[AgeTable]) -> AgeTable:
    """NaN only where no table has a value."""
    years = sorted({year for table in tables for year in table.years or ()})
    ages = sorted({age for table in tables for age in table.ages or ()})
    each = np.full((len(tables), len(years), len(ages)), np.nan)
    for own, table in zip(each, tables, strict=True):
        assert table.years and table.ages
        at = np.ix_(np.searchsorted(years, table.years), np.searchsorted(ages, table.ages))
        own[at] = np.where(table.values < 0, np.nan, table.values)
    total = np.where(np.isnan(each).all(0), np.nan, np.nansum(each, 0))
    return AgeTable(tuple(years), tuple(ages), total)


def _tables(
    keys: Keys, stock: Stock, catch: AtAge, library: Library, notices: list[str]
) -> FleetTables:
    scenario, n_years = _as_data(keys.scenario, keys.name), len(stock.years)
    data, common = scenario.settings.data, keys.scenario.settings.data
    assert data.catch_at_age
    last = stock.years[np.flatnonzero(np.isfinite(stock.catch).any(0))[-1]]
    reported = library.reported_catch_at_age(scenario.origin, data.catch_at_age)
    tables = BiologyTables(
        scenario, library, notices, stock.years, stock.ages, stock.plus_group, last, reported
    )

    def read(key: str, gaps_from: AtAge | None = None) -> AtAge:
        table = tables.read(key, None if gaps_from is None else gaps_from[:, :n_years])
        return np.pad(table, ((0, 0), (0, stock.length - n_years)), "edge")

    weight, before, landed = stock.catch_weight, stock.f_before_spawning, None
    if data.catch_weight_at_age != common.catch_weight_at_age:
        weight = read("catch_weight_at_age", stock.weight)
    if data.f_before_spawning != common.f_before_spawning:
        before = read("f_before_spawning")
    if any(i.measures == "total_landings" for i in scenario.settings.indices.values()):
        if data.landed_fraction is None and not (keys.name and keys["sum_of"]):
            message = "an index of `total_landings` needs this table. Add it."
            raise scenario.origin.error("data.landed_fraction", message)
        if data.landed_fraction is not None:
            is_own = data.landings_weight_at_age is not None
            each = read("landings_weight_at_age", weight) if is_own else weight
            landed = read("landed_fraction") * each
    own = (one for one in (*tables.measured, *stock.measured) if one.key == "catch_weight_at_age")
    landings, listed = stock.landings, reported.years or ()
    if keys.name and not keys["sum_of"]:
        said: list[str] = []
        landings = read_landings(dataclasses.replace(tables, notices=said), catch, weight)
        notices += [f"{keys.name}: {notice}" for notice in said]
    return FleetTables(
        keys, catch, weight, before, landed, listed, measured=next(own, None), landings=landings
    )
