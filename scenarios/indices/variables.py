"""From the columns of a file to a model's variables: factors, logarithms and strata."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..errors import InputError
from ..tables.grid import listing, quote
from ..tables.labels import role
from ..tables.long_columns import LongColumns, read_long_columns
from ..tables.long_values import positions, read_levels, read_numbers
from .recipe import Recipe

Numbers = dict[str, Float[np.ndarray, " row"]]


@dataclass(frozen=True)
class Strata:
    """`bounds` has, for each of a row's columns, the lower (included) and upper (excluded) one."""

    names: list[str]
    areas: Float[np.ndarray, " stratum"]
    bounds: dict[str, Float[np.ndarray, "2 stratum"]]

    def locate(self, numbers: Numbers) -> Int[np.ndarray, " row"]:
        """Each row's stratum, or -1."""
        strata = np.full(len(numbers[next(iter(self.bounds))]), -1)
        for i in range(len(self.names)):
            within = [
                (lower[i] <= numbers[name]) & (numbers[name] < upper[i])
                for name, (lower, upper) in self.bounds.items()
            ]
            strata[reduce(np.logical_and, within)] = i
        return strata


def read_strata(recipe: Recipe, notices: list[str]) -> Strata | None:
    keys = recipe.settings.strata
    if keys is None:
        return None
    columns = [keys.area, *(name for pair in keys.bounds.values() for name in pair)]
    roles = dict.fromkeys(columns, "strata.bounds") | {keys.area: "strata.area"}
    source = recipe.source(keys.file, keys)
    table = read_long_columns(source, [*columns, "stratum"], keys=roles, factors=["stratum"])
    numbers = read_numbers(table, columns, keys.decimal)
    codes, levels = read_levels(table, "stratum", recipe.settings.rows.missing_levels)
    refuse(table, codes < 0, "the stratum has no name, or one that means missing. Give it one.")
    refuse(table, pd.Index(codes).duplicated(), "this stratum has two rows. Keep one.")
    refuse(table, ~(numbers[keys.area] > 0), f"`{keys.area}` must be above 0. Correct it.")
    areas = numbers[keys.area]
    is_named_total = np.array([role(level) == "total" for level in levels])[codes]
    is_sum = np.isclose(2 * areas, areas.sum(), rtol=1e-3)
    refuse(table, is_named_total & is_sum, "this row is the sum of the other strata. Delete it.")
    overlaps = np.tri(len(codes), k=-1, dtype=bool) & bool(keys.bounds)
    for low, high in keys.bounds.values():
        refuse(table, ~(numbers[low] < numbers[high]), f"`{low}` must be below `{high}`.")
        starts_before_end = numbers[low][:, None] < numbers[high][None, :]
        overlaps &= starts_before_end & starts_before_end.T
    if overlaps.any():
        _, other = np.argwhere(overlaps)[0]
        message = f"this stratum overlaps {quote(levels[codes[other]])}. Correct their bounds."
        refuse(table, overlaps.sum(axis=1) > 0, message)
    notices += table.grid.notices
    bounds = {name: np.array([numbers[c] for c in pair]) for name, pair in keys.bounds.items()}
    return Strata([levels[code] for code in codes], numbers[keys.area], bounds)


def refuse(table: LongColumns, wrong: Bool[np.ndarray, " row"], message: str) -> None:
    if np.any(wrong):
        raise table.grid.error(table.place(int(np.argmax(wrong))), message)


def sources_of(recipe: Recipe, name: str) -> list[str]:
    """The columns from which a variable is made."""
    rows = recipe.settings.rows
    strata = recipe.settings.strata
    if name == "stratum" and strata and strata.bounds:
        return list(strata.bounds)
    if name in rows.crossed:
        return [column for part in rows.crossed[name] for column in sources_of(recipe, part)]
    return [rows.logged.get(name, name)]


class Variables:
    """The variables of one file. With `prefers_columns`, none is made that has its own column."""

    def __init__(
        self, recipe: Recipe, strata: Strata | None, table: LongColumns, prefers_columns: bool
    ) -> None:
        self.recipe = recipe
        self.strata = strata
        self.table = table
        self.ready_made = set(table.columns) if prefers_columns else set()
        self.numbers: Numbers = {}

    def read(
        self, names: Sequence[str], amounts: Sequence[str], decimal: str | None
    ) -> pd.DataFrame:
        """A frame of the variables. `numbers` then has the columns `amounts`, and covariates."""
        columns = list(dict.fromkeys([*amounts, *(c for n in names for c in self._numeric(n))]))
        try:
            self.numbers = read_numbers(self.table, columns, decimal)
        except InputError as error:
            for name in set(names) & set(columns) - set(amounts):
                if f", column {self.table.columns[name].number}: " in str(error):
                    hint = f"If `{name}` is a category, list it in `rows.factors`."
                    raise InputError(f"{error} {hint}") from None
            raise
        made = {n: self.factor(n) if n in self.recipe.factors else self._number(n) for n in names}
        return pd.DataFrame(made, index=pd.RangeIndex(len(self.table.lines)))

    def factor(self, name: str) -> pd.Categorical:
        crossed = self.recipe.settings.rows.crossed
        if name in crossed and name not in self.ready_made:
            parts = [self.factor(part) for part in crossed[name]]
            codes = np.column_stack([part.codes for part in parts])
            is_whole = (codes >= 0).all(axis=1)
            groups = pd.DataFrame(codes[is_whole]).groupby(list(range(len(parts))))
            crossed_codes = np.full(len(codes), -1)
            crossed_codes[is_whole] = groups.ngroup()
            levels = [
                " / ".join(
                    str(part.categories[code]) for part, code in zip(parts, key, strict=True)
                )
                for key in np.unique(codes[is_whole], axis=0)
            ]
            return pd.Categorical.from_codes(crossed_codes, pd.Index(levels))
        if name == "stratum" and self.strata:
            return pd.Categorical.from_codes(
                self._stratum(self.strata), pd.Index(self.strata.names)
            )
        codes, levels = read_levels(self.table, name, self.recipe.settings.rows.missing_levels)
        return pd.Categorical.from_codes(codes, pd.Index(levels))

    def _stratum(self, strata: Strata) -> Int[np.ndarray, " row"]:
        if strata.bounds and "stratum" not in self.ready_made:
            return strata.locate(self.numbers)
        codes, levels = read_levels(self.table, "stratum", self.recipe.settings.rows.missing_levels)
        places = np.append(positions(levels, strata.names), -1)[codes]
        unknown = [quote(levels[code]) for code in np.unique(codes[(places < 0) & (codes >= 0)])]
        if unknown:
            self.table.grid.notify(None, f"the table of strata lacks {listing(unknown)}.")
        return places

    def _number(self, name: str) -> Float[np.ndarray, " row"]:
        logged = self.recipe.settings.rows.logged
        if name in logged and name not in self.ready_made:
            values = self.numbers[logged[name]]
            return np.log(np.where(values > 0, values, np.nan))
        return self.numbers[name]

    def _numeric(self, name: str) -> list[str]:
        """The columns that must be read as numbers for a variable."""
        if name in self.ready_made:
            return [] if name in self.recipe.factors else [name]
        crossed = self.recipe.settings.rows.crossed
        if name in crossed:
            return self._numeric("stratum") if "stratum" in crossed[name] else []
        if name == "stratum" and self.strata:
            return list(self.strata.bounds)
        return [] if name in self.recipe.factors else sources_of(self.recipe, name)
