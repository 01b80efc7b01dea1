"""Reads the tables that a fleet or an index names, on the years and ages of the stock."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ...ages.biology_tables import BiologyTables
from ...ages.catch_at_age import read_catch_at_age, refuse_changing_plus_group
from ...ages.stock import AtAge, Stock
from ...ages.stock_tables import read_stock
from ...errors import InputError
from ...library import Library
from ...schema.asap import AsapFleet, AsapSettings
from ...schema.fields import File
from ...study.scenario import Scenario
from ...tables import AgeTable
from ...tables.grid import listing
from ...years import on_years, span
from ..sam.keys import Redirected

AsapScenario = Scenario[AsapSettings]
Path = tuple[str, ...]
ByYear = Float[np.ndarray, " year"]

ONLY_FLEET = "fishery"


@dataclass(frozen=True)
class Reader:
    scenario: AsapScenario
    library: Library
    notices: list[str]
    stock: Stock
    fleets: dict[str, AsapFleet]
    reported: AgeTable  # a catch at all the ages of its file

    def error(self, path: Path, message: str) -> InputError:
        return self.scenario.origin.error(path, message)

    def at_age(self, path: Path, value: Any, like: str, default: AtAge | None = None) -> AtAge:
        """A table of biology that is read and checked as the key `like` of `[data]` is."""
        stock = self.stock
        if value is None and default is not None:
            return default
        own = _as_data(self.scenario, path, **{like: value})
        last_catch = stock.years[int(np.flatnonzero(np.isfinite(stock.total_catch))[-1])]
        place = (stock.years, stock.ages, True, last_catch, self.reported)
        gaps_from = None if default is None else default[:, : len(stock.years)]
        table = BiologyTables(own, self.library, self.notices, *place).read(like, gaps_from)
        return np.pad(table, ((0, 0), (0, stock.length - len(stock.years))), "edge")

    def amounts(self, path: Path, location: str | File, key: str = "catch_at_age") -> AtAge:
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

    def on_ages(self, path: Path, values: np.ndarray, ages: tuple[int, ...]) -> AtAge:
        stock, labels = self.stock, np.array(ages)
        for _, t in np.argwhere(values < 0)[:1]:
            raise self.error(path, f"an amount in {stock.years[t]} is negative. Make it a blank.")
        if labels[0] < stock.ages[0]:
            self.notices.append(f"{path[1]}: ages below {stock.ages[0]} are not modelled.")
        placed = np.full((len(stock.ages), stock.length), np.nan)
        for row, age in enumerate(stock.ages):
            own = values[(labels == age) | ((labels > age) & (age == stock.ages[-1]))]
            placed[row] = np.where(np.isnan(own).all(0), np.nan, np.nansum(own, 0))
        return placed

    def total(self, path: Path, location: str | File) -> ByYear:
        self._refuse_simulated(path)
        series = self.library.catch(Redirected.of(self.scenario.origin, {"catch": path}), location)
        self.notices.extend(series.notices)
        values = on_years(series.values, series.years, self.stock.years, self.stock.length)[0]
        for t in np.flatnonzero(values < 0):
            raise self.error(path, f"{self.stock.years[t]} is negative. Make it a blank.")
        return values

    def yearly(self, path: Path, value: Any, needed: Bool[np.ndarray, " year"]) -> ByYear:
        """A number, or the column of a file that has the key's name. Zero where not `needed`."""
        key, years = path[-1], self.stock.years
        if isinstance(value, str | File):
            origin = Redirected.of(self.scenario.origin, {key: path})
            table = self.library.columns(origin, key, value, {"year": "year", key: key})
            labels, column = table.values["year"], table.values[key]
            repeated = np.tril(labels[:, None] == labels, -1).any(1)
            for wrong, message in (
                (repeated | (labels % 1 != 0), "give each year once, as a whole number."),
                (column < 0, f"{key} is negative. Correct it."),
            ):
                if error := table.refuse(wrong, message):
                    raise self.error(path, str(error))
            value = on_years(column[:, None], labels.astype(int).tolist(), years, len(needed))[0]
        values = np.where(needed, value, 0.0)
        lacking = [years[t] for t in np.flatnonzero(np.isnan(values))]
        if lacking:
            message = f"the file has no row for {listing(lacking)}. Add it."
            self.library.refuse_gap(self.error(path, message))
        return np.nan_to_num(values, nan=1.0)

    def variance(self, path: Path, cv: Any, needed: Bool[np.ndarray, " year"]) -> ByYear:
        """Of a logarithm with this CV, and 1 where it is not `needed`."""
        variance = np.where(needed, np.log1p(self.yearly(path, cv, needed) ** 2), 1.0)
        for t in np.flatnonzero(variance < 1e-16):
            raise self.error(path, f"it is 0 or nearly so in {self.stock.years[t]}. Raise it.")
        return variance

    def covered(self, path: Path, ages: list[int] | None) -> Bool[np.ndarray, " age"]:
        modelled = self.stock.ages
        low, high = ages or (modelled[0], modelled[-1])
        if low not in modelled or high not in modelled:
            raise self.error(path, f"choose ages within {span(modelled)}.")
        return np.array([low <= age <= high for age in modelled])

    def _refuse_simulated(self, path: Path) -> None:
        if self.library.is_simulated:
            raise self.error(path, "only a scenario with the same series can simulate this table.")


def read(scenario: AsapScenario, library: Library, notices: list[str], length: int) -> Reader:
    """The stock's ages are those of `data.ages`, or else of the first fleet's catch."""
    data, origin = scenario.settings.data, scenario.origin
    fleets = dict(scenario.settings.fleets) or {ONLY_FLEET: AsapFleet()}
    lacking = [name for name, fleet in fleets.items() if fleet.catch_at_age is None]
    if lacking and (data.catch_at_age is None or len(fleets) > 1):
        key = ("fleets", lacking[0]) if scenario.settings.fleets else ("data",)
        raise origin.error((*key, "catch_at_age"), "this key is required. Add it.")
    if lacking:
        stock = read_stock(scenario, library, notices, length, True)
        reported = library.reported_catch_at_age(origin, data.catch_at_age or "")
        return Reader(scenario, library, notices, stock, fleets, reported)

    if library.is_simulated:
        raise origin.error("fleets", "only a scenario with the same series can simulate these.")
    for key in ("catch_at_age", "catch"):
        if getattr(data, key) is not None:
            raise origin.error(("data", key), "each fleet has its own catch. Remove this key.")
    tables, limits = [], data.ages
    for name, fleet in fleets.items():
        path = ("fleets", name, "catch_at_age")
        own = _as_data(scenario, path, catch_at_age=fleet.catch_at_age)
        own = _as_data(own, ("data", "ages"), ages=limits) if limits else own
        ages, years, values = read_catch_at_age(own, library, [], True)
        refuse_changing_plus_group(own, ages, years, values)
        tables.append((years, np.nan_to_num(values)))
        limits = [ages[0], ages[-1]]
        if fleet.catch is not None:  # totals may begin before the ages do
            place = Redirected.of(origin, {"catch": ("fleets", name, "catch")})
            listed = library.catch(place, fleet.catch).years
            tables.append((listed, np.zeros((len(listed), len(ages)))))
    assert limits
    years = range(min(own[0] for own, _ in tables), max(own[-1] for own, _ in tables) + 1)
    summed = np.sum([np.nan_to_num(on_years(values, own, years)) for own, values in tables], 0)
    total = AgeTable(tuple(years), tuple(range(limits[0], limits[1] + 1)), summed.T)
    whole = _as_data(scenario, ("data", "ages"), ages=limits)
    stock = read_stock(whole, library, notices, length, True, totals=(total, total))
    return Reader(scenario, library, notices, stock, fleets, total)


def _as_data(scenario: AsapScenario, path: Path, **key: Any) -> AsapScenario:
    """The scenario with one key of `[data]` set, whose errors point to `path`."""
    data = scenario.settings.data.model_copy(update=key)
    places = {**getattr(scenario.origin, "places", {}), **dict.fromkeys(key, path)}
    return dataclasses.replace(
        scenario,
        settings=scenario.settings.model_copy(update={"data": data}),
        origin=Redirected.of(scenario.origin, places),
    )
