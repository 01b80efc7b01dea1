"""The stock's tables, with the catch of one fleet or of several."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ....kernels.advice.removals import Landings
from ...ages.biology_tables import BiologyTables
from ...ages.catch_at_age import ages_by_fleet, read_fleet_catches
from ...ages.landings import read_landings
from ...ages.stock import AtAge, Measured, Stock
from ...ages.stock_tables import read_stock
from ...library import Library
from ...schema.fields import suggestion
from ...study.redirected import Redirected, with_data
from ...tables import AgeTable
from ...years import on_years, span
from .keys import Keys, SamScenario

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
        return f"catch{self.whose}"

    @property
    def whose(self) -> str:
        """What follows the name of a quantity, if there are several fleets."""
        return "" if self.keys.name is None else f" of {self.keys.name}"


def read_fleets(
    scenario: SamScenario, library: Library, notices: list[str], length: int
) -> tuple[Stock, list[FleetTables], list[FleetTables]]:
    """The stock, the fleets that fish, and the sum fleets."""
    fleets = scenario.settings.fleets
    plus_group = scenario.settings.sam.plus_group
    if not fleets:
        stock = read_stock(scenario, library, notices, length, plus_group)
        fleet = _read_fleet(Keys.of_fleet(scenario), stock, stock.catch, library, notices)
        return stock, [fleet], []
    members = _members(scenario)
    scenario = _with_common_ages(scenario, library)
    catches = read_fleet_catches(scenario, library, notices, plus_group)
    as_reported = [
        library.reported_catch_at_age(scenario.origin, fleet.catch_at_age)
        for fleet in fleets.values()
    ]
    totals = _total(list(catches.values())), _total(as_reported)
    stock = read_stock(scenario, library, notices, length, plus_group, totals=totals)
    fishing = []
    sums = []
    for name, table in catches.items():
        catch = on_years(table.values, table.years or (), stock.years, length)
        if members[name] and np.isnan(catch).all():
            notices.append(f"{name}: it has no catch in {span(stock.years)}, and is not used.")
            continue
        fleet = _read_fleet(Keys.of_fleet(scenario, name), stock, catch, library, notices)
        if members[name]:
            sums.append(dataclasses.replace(fleet, members=members[name]))
        else:
            fishing.append(fleet)
    return stock, fishing, sums


def _members(scenario: SamScenario) -> dict[str, tuple[int, ...]]:
    """The positions of the fleets that each sum holds. A fleet that fishes has none."""
    fleets = scenario.settings.fleets
    origin = scenario.origin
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
    return {name: tuple(sorted(map(fishing.index, fleet.sum_of))) for name, fleet in fleets.items()}


def _as_data(scenario: SamScenario, name: str | None) -> SamScenario:
    """The scenario with a fleet's own tables in `[data]`, for the readers of that table."""
    if name is None:
        return scenario
    fleet = scenario.settings.fleets[name]
    tables = {key: getattr(fleet, key) for key in _TABLES if getattr(fleet, key) is not None}
    origin = Redirected.of(scenario.origin, {key: ("fleets", name, key) for key in tables})
    return dataclasses.replace(with_data(scenario, **tables), origin=origin)


def _with_common_ages(scenario: SamScenario, library: Library) -> SamScenario:
    if scenario.settings.data.ages is not None:
        return scenario
    ages = ages_by_fleet(scenario, library)
    oldest = max(fleet_ages[-1] for fleet_ages in ages.values())
    for name, fleet_ages in ages.items():
        if fleet_ages[-1] < oldest:
            raise scenario.origin.error(
                ["fleets", name, "catch_at_age"],
                f"it has ages {span(fleet_ages)}, and another fleet goes on to {oldest}. Set "
                f"`data.ages` to end at {fleet_ages[-1]}, or add the older ages as blanks with the "
                "F group -1.",
            )
    youngest = min(fleet_ages[0] for fleet_ages in ages.values())
    return with_data(scenario, ages=[youngest, oldest])


def _total(tables: list[AgeTable]) -> AgeTable:
    """NaN only where no table has a value."""
    years = sorted({year for table in tables for year in table.years or ()})
    ages = sorted({age for table in tables for age in table.ages or ()})
    by_table = np.full((len(tables), len(years), len(ages)), np.nan)
    for values, table in zip(by_table, tables, strict=True):
        assert table.years and table.ages
        at = np.ix_(np.searchsorted(years, table.years), np.searchsorted(ages, table.ages))
        values[at] = np.where(table.values < 0, np.nan, table.values)
    total = np.where(np.isnan(by_table).all(0), np.nan, np.nansum(by_table, 0))
    return AgeTable(tuple(years), tuple(ages), total)


def _read_fleet(
    keys: Keys, stock: Stock, catch: AtAge, library: Library, notices: list[str]
) -> FleetTables:
    scenario = _as_data(keys.scenario, keys.name)
    n_years = len(stock.years)
    data = scenario.settings.data
    common = keys.scenario.settings.data
    assert data.catch_at_age
    last = stock.years[np.flatnonzero(np.isfinite(stock.catch).any(0))[-1]]
    reported = library.reported_catch_at_age(scenario.origin, data.catch_at_age)
    tables = BiologyTables(
        scenario, library, notices, stock.years, stock.ages, stock.plus_group, last, reported
    )

    def read(key: str, gaps_from: AtAge | None = None) -> AtAge:
        table = tables.read(key, None if gaps_from is None else gaps_from[:, :n_years])
        return np.pad(table, ((0, 0), (0, stock.length - n_years)), "edge")

    weight = stock.catch_weight
    if data.catch_weight_at_age != common.catch_weight_at_age:
        weight = read("catch_weight_at_age", stock.weight)
    f_before_spawning = stock.f_before_spawning
    if data.f_before_spawning != common.f_before_spawning:
        f_before_spawning = read("f_before_spawning")

    is_sum = bool(keys.name and keys["sum_of"])
    landed_weight = None
    if any(index.measures == "total_landings" for index in scenario.settings.indices.values()):
        if data.landed_fraction is not None:
            weight_if_landed = weight
            if data.landings_weight_at_age is not None:
                weight_if_landed = read("landings_weight_at_age", weight)
            landed_weight = read("landed_fraction") * weight_if_landed
        elif not is_sum:
            message = "an index of `total_landings` needs this table. Add it."
            raise scenario.origin.error("data.landed_fraction", message)

    measured_weights = [
        table for table in (*tables.measured, *stock.measured) if table.key == "catch_weight_at_age"
    ]
    landings = stock.landings
    if keys.name and not is_sum:
        fleet_notices: list[str] = []
        landings = read_landings(dataclasses.replace(tables, notices=fleet_notices), catch, weight)
        notices += [f"{keys.name}: {notice}" for notice in fleet_notices]
    return FleetTables(
        keys=keys,
        catch=catch,
        weight=weight,
        f_before_spawning=f_before_spawning,
        landed_weight=landed_weight,
        listed=reported.years or (),
        measured=measured_weights[0] if measured_weights else None,
        landings=landings,
    )
