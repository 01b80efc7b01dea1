"""The rows that every model of a recipe is fitted to, and those that were left out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..tables.grid import listing
from ..tables.long_columns import LongColumns, read_long_columns
from ..tables.long_values import read_years
from .doubts import doubt_independence, doubt_placeholder_levels, doubt_placeholders
from .recipe import Recipe
from .variables import Strata, Variables, sources_of

_OUTSIDE = "in no stratum"


@dataclass(frozen=True)
class Rows:
    variables: Any  # a frame, whose factors are categorical
    catch: Float[np.ndarray, " row"]
    effort: Float[np.ndarray, " row"]
    lines: Int[np.ndarray, " row"]
    groups: dict[str, Int[np.ndarray, " row"]]
    lost_years: tuple[int, ...] = ()  # of the file, whose rows were all left out

    def __len__(self) -> int:
        return len(self.catch)

    def where(self, kept: Bool[np.ndarray, " row"]) -> "Rows":
        """Factors keep all their levels."""
        return Rows(
            self.variables[kept].reset_index(drop=True),
            self.catch[kept],
            self.effort[kept],
            self.lines[kept],
            {name: codes[kept] for name, codes in self.groups.items()},
        )

    @cached_property
    def positive(self) -> "Rows":
        return self.where(self.catch > 0)

    @property
    def years(self) -> Int[np.ndarray, " year"]:
        return self.variables["year"].cat.categories.to_numpy()

    def codes(self, factor: str) -> Int[np.ndarray, " row"]:
        return codes_of(self.variables, factor)

    def by_year(self, values: Any = None) -> Any:
        """Sums of the values, or counts of the rows."""
        return np.bincount(self.codes("year"), values, len(self.years))


def codes_of(frame: Any, factor: str) -> Int[np.ndarray, " row"]:
    return frame[factor].array.codes.astype(np.intp)


def is_factor(frame: Any, name: str) -> bool:
    return isinstance(frame[name].dtype, pd.CategoricalDtype)


def read_rows(recipe: Recipe, strata: Strata | None, notices: list[str]) -> tuple[Rows, Any]:
    """The usable rows, and a table of the others with their lines and reasons."""
    keys, names = recipe.settings.rows, recipe.variables[1:]
    sources = [column for name in [*names, *recipe.groups] for column in sources_of(recipe, name)]
    # A misspelt factor would leave the column that was meant to be fitted as a number.
    required = [keys.year, keys.catch, keys.effort, *sources]
    required += [column for name in keys.factors for column in sources_of(recipe, name)]
    required = [keys.year if column == "year" else column for column in required]
    roles = dict.fromkeys(keys.factors, "rows.factors")
    roles |= {column: f"rows.crossed.{new}" for new, own in keys.crossed.items() for column in own}
    roles |= {column: f"rows.logged.{new}" for new, column in keys.logged.items()}
    roles |= {getattr(keys, role): f"rows.{role}" for role in ("year", "catch", "effort")}
    source = recipe.source(keys.file, keys)
    table = read_long_columns(source, required, keys=roles, factors=recipe.text_columns)
    reader = Variables(recipe, strata, table, prefers_columns=False)
    frame = reader.read(names, [keys.catch, keys.effort], keys.decimal)
    years = read_years(table, keys.year, keys.date_order)
    numbers = reader.numbers
    catch, effort = numbers[keys.catch], numbers[keys.effort]
    groups = {
        name: (pd.Categorical(years) if name == "year" else reader.factor(name)).codes.astype(
            np.intp
        )
        for name in recipe.groups
    }

    reasons = {f"no `{keys.year}`": np.isnan(years)}
    for column in strata.bounds if strata else ():
        reasons[f"no `{column}`"] = np.isnan(numbers[column])
    if strata:
        reasons[_OUTSIDE] = frame["stratum"].isna().to_numpy()
    reasons[f"zero, negative or missing `{keys.effort}`"] = ~(effort > 0)
    reasons[f"negative or missing `{keys.catch}`"] = ~(catch >= 0)
    for name in names:
        logged = keys.logged.get(name)
        reason = f"zero, negative or missing `{logged}`" if logged else f"no `{name}`"
        reasons[reason] = reasons.get(reason, False) | frame[name].isna().to_numpy()
    for name, codes in groups.items():
        reasons[f"no `{name}`"] = reasons.get(f"no `{name}`", False) | (codes < 0)
    kept, dropped = _drop(table, reasons)

    frame.insert(0, "year", pd.Categorical(np.where(kept, years, np.nan)).rename_categories(int))
    rows = Rows(frame, catch, effort, table.lines, groups).where(kept)
    dense = {name: np.unique(codes, return_inverse=True)[1] for name, codes in rows.groups.items()}
    _name_lost_levels(table, rows.variables)
    doubt_placeholders(table, {name: values[kept] for name, values in numbers.items()})
    doubt_placeholder_levels(table, rows.variables)
    doubt_independence(recipe, table)
    _check_zeros(recipe, table, rows, effort)
    notices += dict.fromkeys(table.grid.notices)
    lost = np.setdiff1d(years[~kept & ~np.isnan(years)], rows.years).astype(int)
    return replace(rows, groups=dense, lost_years=tuple(lost.tolist())), dropped


def _drop(table: LongColumns, reasons: dict[str, Any]) -> tuple[Bool[np.ndarray, " row"], Any]:
    kept = np.ones(len(table.lines), bool)
    tables = [pd.DataFrame(table.skipped, columns=["line", "reason"])] if table.skipped else []
    word = "row" if table.grid.is_workbook else "line"
    for reason, wrong in reasons.items():
        lines = table.lines[wrong & kept]
        kept &= ~wrong
        tables.append(pd.DataFrame({"line": lines, "reason": reason.replace("`", "")}))
        if len(lines):
            cause = reason if reason == _OUTSIDE else f"with {reason}"
            count = f"{len(lines):,} rows {cause} were" if len(lines) > 1 else f"1 row {cause} was"
            places = f"{word}{'s' * (len(lines) > 1)} {listing(lines.tolist())}"
            table.grid.notify(None, f"{count} left out of every model: {places}.")
    dropped = pd.concat(tables).sort_values("line", ignore_index=True)
    if not kept.any():
        usual = dropped["reason"].mode()[0]
        raise table.grid.error(None, f"no row can be used, mostly for this: {usual}. Correct it.")
    return kept, dropped


def _name_lost_levels(table: LongColumns, frame: Any) -> None:
    for name in (name for name in frame if is_factor(frame, name)):
        counts = frame[name].value_counts(sort=False)
        if lost := counts.index[counts == 0].tolist():
            message = f"`{name}` {listing(lost)} has no row that can be used, and is in no model."
            table.grid.notify(None, message)


def _check_zeros(
    recipe: Recipe, table: LongColumns, rows: Rows, effort: Float[np.ndarray, " line"]
) -> None:
    """`effort` is that of the whole file."""
    zeros, models = int(np.sum(rows.catch == 0)), recipe.settings.models
    if zeros == len(rows):
        raise table.grid.error(None, "no row has a catch. Check `rows.catch`.")
    for name, model in models.items():
        if model.family == "delta_lognormal" and not zeros:
            message = _without_zeros(
                recipe, table, len(effort) - len(rows), int(np.sum(effort == 0))
            )
            raise recipe.origin.error(["models", name, "family"], message)
    lognormal = [name for name, model in models.items() if model.family == "lognormal"]
    if zeros and lognormal:
        count = f"{zeros:,} of {len(rows):,} rows ({zeros / len(rows):.1%}) have no catch"
        if recipe.settings.rows.zero_catches == "refuse":
            raise recipe.origin.error(
                ["models", lognormal[0], "family"],
                f'{count}, and a lognormal model cannot fit them. Use "delta_lognormal", or leave '
                'them out with zero_catches = "drop" in [rows]. Do not add a constant, which '
                "changes the trend.",
            )
        table.grid.notify(
            None,
            f"{count}, and were left out of {listing(lognormal)}. If their share changes over the "
            'years, the trend is biased: family = "delta_lognormal" uses them.',
        )


def _without_zeros(recipe: Recipe, table: LongColumns, left_out: int, no_effort: int) -> str:
    if not left_out:
        return f'every row of {table.grid.name} has a catch. Use "lognormal".'
    found = f"every row of {table.grid.name} that is used has a catch, with {left_out:,} left out"
    if not no_effort:
        return f'{found}. If a blank catch means none, write 0. Otherwise use "lognormal".'
    return (
        f"{found} ({no_effort:,} for zero `{recipe.settings.rows.effort}`). `rows.catch` and "
        '`rows.effort` may be swapped. If they are not, use "lognormal".'
    )
