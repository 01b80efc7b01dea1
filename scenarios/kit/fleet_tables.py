"""Reads the tables that a fleet or an index names, on the years and ages of the stock."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from ..ages.biology_tables import BiologyTables
from ..ages.catch_at_age import ages_by_fleet, read_fleet_catches
from ..ages.stock import AtAge, Stock
from ..ages.stock_tables import read_stock
from ..errors import InputError
from ..library import Library
from ..observation_set import ByYear, sum_of_known
from ..schema.fields import File
from ..schema.fleets import SampledFleet
from ..study.redirected import KeyPath, Redirected, as_data, with_data
from ..study.scenario import Scenario
from ..tables import AgeTable
from ..years import on_years, span
from .year_tables import read_by_year

ONLY_FLEET = "fishery"


@dataclass(frozen=True)
class FleetReader:
    scenario: Scenario
    library: Library
    notices: list[str]
    stock: Stock
    fleets: dict[str, SampledFleet]
    reported: AgeTable  # a catch at all the ages of its file

    def error(self, path: KeyPath, message: str) -> InputError:
        return self.scenario.origin.error(path, message)

    def at_age(
        self, path: KeyPath, value: object, like: str, default: AtAge | None = None
    ) -> AtAge:
        """A table of biology that is read and checked as the key `like` of `[data]` is."""
        stock = self.stock
        if value is None and default is not None:
            return default
        tables = BiologyTables(
            scenario=as_data(self.scenario, like, value, path),
            library=self.library,
            notices=self.notices,
            years=stock.years,
            ages=stock.ages,
            plus_group=True,
            last_catch=stock.years[stock.fitted_catch.n_years - 1],
            reported=self.reported,
        )
        gaps_from = None if default is None else default[:, : len(stock.years)]
        return stock.padded(tables.read(like, gaps_from))

    def amounts(self, path: KeyPath, location: str | File, key: str = "catch_at_age") -> AtAge:
        """A table by age whose older ages are added to the plus group. NaN where there is none."""
        stock = self.stock
        self._refuse_simulated(path)
        origin = Redirected.of(self.scenario.origin, {key: path})
        table = self.library.age_table(origin, key, location)
        self.notices.extend(table.notices)
        if table.years is None or table.ages is None:
            raise self.error(path, "give this table by year and age.")
        return self.on_ages(
            path, on_years(table.values, table.years, stock.years, stock.length), table.ages
        )

    def on_ages(
        self, path: KeyPath, values: Float[np.ndarray, "row year"], ages: tuple[int, ...]
    ) -> AtAge:
        stock = self.stock
        labels = np.array(ages)
        for _, t in np.argwhere(values < 0)[:1]:
            raise self.error(path, f"an amount in {stock.years[t]} is negative. Make it a blank.")
        if labels[0] < stock.ages[0]:
            self.notices.append(f"{path[1]}: ages below {stock.ages[0]} are not modelled.")
        placed = np.full((len(stock.ages), stock.length), np.nan)
        for row, age in enumerate(stock.ages):
            chosen = labels >= age if age == stock.ages[-1] else labels == age
            placed[row] = sum_of_known(values[chosen])
        return placed

    def total(self, path: KeyPath, location: str | File) -> ByYear:
        self._refuse_simulated(path)
        series = self.library.catch(Redirected.of(self.scenario.origin, {"catch": path}), location)
        self.notices.extend(series.notices)
        values = on_years(series.values, series.years, self.stock.years, self.stock.length)[0]
        for t in np.flatnonzero(values < 0):
            raise self.error(path, f"{self.stock.years[t]} is negative. Make it a blank.")
        return values

    def yearly(
        self, path: KeyPath, value: float | str | File, needed: Bool[np.ndarray, " year"]
    ) -> ByYear:
        """A number, or the column of a file that has the key's name. Zero where not `needed`."""
        if isinstance(value, str | File):
            return read_by_year(self.scenario, self.library, path, value, self.stock.years, needed)
        return np.where(needed, value, 0.0)

    def variance(
        self, path: KeyPath, cv: float | str | File, needed: Bool[np.ndarray, " year"]
    ) -> ByYear:
        """Of a logarithm with this CV, and 1 where it is not `needed`."""
        variance = np.where(needed, np.log1p(self.yearly(path, cv, needed) ** 2), 1.0)
        for t in np.flatnonzero(variance < 1e-16):
            raise self.error(path, f"it is 0 or nearly so in {self.stock.years[t]}. Raise it.")
        return variance

    def covered(self, path: KeyPath, ages: list[int] | None) -> Bool[np.ndarray, " age"]:
        modelled = self.stock.ages
        low, high = ages or (modelled[0], modelled[-1])
        if low not in modelled or high not in modelled:
            raise self.error(path, f"choose ages within {span(modelled)}.")
        return np.array([low <= age <= high for age in modelled])

    def _refuse_simulated(self, path: KeyPath) -> None:
        if self.library.is_simulated:
            raise self.error(path, "only a scenario with the same series can simulate this table.")


def read_fleets(
    scenario: Scenario, library: Library, notices: list[str], length: int
) -> FleetReader:
    """A study without `[fleets]` has one, with the catch of `[data]`."""
    data = scenario.settings.data
    origin = scenario.origin
    fleets = dict(scenario.settings.fleets) or {ONLY_FLEET: scenario.settings.only_fleet}
    lacking = [name for name, fleet in fleets.items() if fleet.catch_at_age is None]
    if lacking and (data.catch_at_age is None or len(fleets) > 1):
        key = ("fleets", lacking[0]) if scenario.settings.fleets else ("data",)
        raise origin.error((*key, "catch_at_age"), "this key is required. Add it.")
    if lacking:
        stock = read_stock(scenario, library, notices, length, True)
        reported = library.reported_catch_at_age(origin, data.catch_at_age)
        return FleetReader(scenario, library, notices, stock, fleets, reported)

    if library.is_simulated:
        raise origin.error("fleets", "only a scenario with the same series can simulate these.")
    for key, location in (("catch_at_age", data.catch_at_age), ("catch", data.catch)):
        if location is not None:
            raise origin.error(("data", key), "each fleet has its own catch. Remove this key.")
    errors = []
    for ages, notice in _possible_ages(scenario, library):
        with_ages = with_data(scenario, ages=ages)
        stock_notices = [notice] if notice else []
        try:
            total = _total_catch(with_ages, library)
            stock = read_stock(
                with_ages, library, stock_notices, length, True, totals=(total, total)
            )
        except InputError as error:
            errors.append(error)
        else:
            notices += stock_notices
            return FleetReader(scenario, library, notices, stock, fleets, total)
    raise errors[0]


def _possible_ages(scenario: Scenario, library: Library) -> list[tuple[list[int], str]]:
    """The ranges of ages to try, each with a notice of it or none. No fleet comes first.

    Without `data.ages`, the plus group is the youngest of the fleets'. The first age is the
    youngest at which any fleet's table starts, and for which there are tables of biology.
    """
    if scenario.settings.data.ages:
        return [(scenario.settings.data.ages, "")]
    of_fleets = set(ages_by_fleet(scenario, library).values())
    oldest = min(ages[-1] for ages in of_fleets)
    choices = []
    for youngest in sorted({ages[0] for ages in of_fleets}):
        notice = (
            f"The fleets' tables have different ages, and the model has {youngest}-{oldest}+. To "
            "choose others, set `data.ages`."
        )
        choices.append(([youngest, oldest], notice if len(of_fleets) > 1 else ""))
    return choices


def _total_catch(scenario: Scenario, library: Library) -> AgeTable:
    """Of all fleets, with 0 for a blank. It has the years of their totals too."""
    catches = read_fleet_catches(scenario, library, [], True).values()
    listed = [year for table in catches for year in table.years or ()]
    for name, fleet in scenario.settings.fleets.items():
        if fleet.catch is not None:
            origin = Redirected.of(scenario.origin, {"catch": ("fleets", name, "catch")})
            listed += library.catch(origin, fleet.catch).years
    years = range(min(listed), max(listed) + 1)
    placed = [on_years(table.values, table.years or (), years) for table in catches]
    youngest, oldest = scenario.settings.data.ages
    return AgeTable(tuple(years), tuple(range(youngest, oldest + 1)), np.nansum(placed, 0).T)
