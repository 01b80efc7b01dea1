"""The keys of one catch fleet or index, wherever in the study they stand."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool

from ...ages.stock import Stock
from ...entries import Setting, group_names
from ...errors import InputError
from ...schema.fields import Table
from ...schema.sam import SamSettings
from ...study.origin import Origin
from ...study.redirected import KeyPath, Redirected
from ...study.scenario import Scenario
from ...years import span

SamScenario = Scenario[SamSettings]
Cells = Bool[np.ndarray, "channel year"]


@dataclass(frozen=True)
class Keys:
    """`tables` are searched in turn. `name` is None for the only catch fleet."""

    scenario: SamScenario
    tables: tuple[tuple[Table, KeyPath], ...]
    name: str | None = None
    prefix: str = ""

    @classmethod
    def of_fleet(cls, scenario: SamScenario, name: str | None = None) -> "Keys":
        common = (scenario.settings.sam, ("sam",))
        if name is None:
            return cls(scenario, (common,))
        return cls(scenario, ((scenario.settings.fleets[name], ("fleets", name)), common), name)

    @classmethod
    def of_index(cls, scenario: SamScenario, name: str) -> "Keys":
        return cls(scenario, ((scenario.settings.indices[name], ("indices", name)),), name)

    @property
    def of_catch(self) -> "Keys":
        """A fleet's keys under the names that an index has for them."""
        return dataclasses.replace(self, prefix="catch_")

    def setting(self, key: str) -> Setting:
        key = self.prefix + key
        spellings = {key, key.removesuffix("sd") + "variance"}
        for table, path in self.tables:
            if spellings & table.model_fields_set:
                return Setting.of(table, path, key)
        table, path = self.tables[0]
        return Setting.of(table, path, key)

    def __getitem__(self, key: str) -> Any:
        return self.setting(key).value

    def error(self, key: str, message: str) -> InputError:
        return self.scenario.origin.error(self.setting(key).key, message)

    def stem(self, key: str) -> str:
        """The name of its own parameter."""
        return self.prefix + key + ("" if self.name is None else f".{self.name}")

    def names(self, key: str, groups: Sequence[int | str]) -> list[str]:
        """Parameter names: a numbered group is its owner's, and a named one is shared by fleets."""
        numbers = [group for group in groups if isinstance(group, int)]
        numbered = iter(group_names(self.stem(key), numbers))
        return [f"{key}.{group}" if isinstance(group, str) else next(numbered) for group in groups]

    def by_age(self, key: str, ages: Sequence[int]) -> list[Any]:
        groups = self[key]
        if groups is not None and len(groups) != len(ages):
            raise self.error(
                key, f"this list has {len(groups)} entries. Give one for each of ages {span(ages)}."
            )
        return groups or [0] * len(ages)

    def marked_years(self, key: str, stock: Stock, allowed: range) -> Bool[np.ndarray, " year"]:
        """A mask of the years that a key lists."""
        years = self[key]
        for year in years:
            if (year not in allowed and not self.is_cut(year)) or years.count(year) > 1:
                message = f"{year} is repeated or outside {span(allowed)}. Correct or remove it."
                raise self.error(key, message)
        all_years = stock.years.start + np.arange(stock.length)
        return np.isin(all_years, [year for year in years if year in allowed])

    def is_cut(self, year: int) -> bool:
        """Whether the study's own cut removes the year, or the step into it."""
        data = self.scenario.settings.data
        if data.first_year and year <= data.first_year:
            return True
        return bool(data.last_year and year > data.last_year)

    def origin_of(self, key: str) -> Origin:
        """For a reader that takes this key to be in `[data]`."""
        return Redirected.of(self.scenario.origin, {key: self.setting(key).key})


@dataclass(frozen=True)
class SeriesChannels:
    """A fleet's catch or an index, with its channels from the youngest age to the oldest."""

    keys: Keys
    rows: list[int]
    ages: list[int] | None
