"""The rows that every model of a recipe is fitted to, those that were left out, and doubts."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Real

from ..tables.grid import listing
from ..tables.labels import fold
from ..tables.long_columns import LongColumns, read_long_columns
from ..tables.long_values import read_years
from .gram import Vector
from .recipe import Recipe
from .variables import Numbers, Strata, Variables, sources_of

_OUTSIDE = "in no stratum"

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767)
_PLACEHOLDERS = (
    *_NINES,
    *(-code for code in _NINES),
    -1,
    -9,
    -9.9,
    -9.99,
    -88,
    -888,
    -8888,
    -32768,
)
_NEIGHBOURS = 10  # distinct values, with whose counts a code's is compared
_HEAP = 5  # times the largest of those counts
# Of a heading's letters alone. `vessel_length` names no vessel.
_CLUSTER = re.compile(
    r"(id|fishing)?(vessel|trip|boat|ship|cruise|voyage|callsign|mmsi|судно|рейс|[漁渔]?船|선박|어선)s?"
    r"(id|no|nr|num|number|name|code|key|名|番号|명)?"
)


@dataclass(frozen=True)
class CatchRows:
    variables: pd.DataFrame  # its factors are categorical
    catch: Float[np.ndarray, " row"]
    effort: Float[np.ndarray, " row"]
    lines: Int[np.ndarray, " row"]
    groups: dict[str, Int[np.ndarray, " row"]]
    lost_years: tuple[int, ...] = ()  # of the file, whose rows were all left out

    def __len__(self) -> int:
        return len(self.catch)

    def where(self, kept: Bool[np.ndarray, " row"]) -> "CatchRows":
        """Factors keep all their levels."""
        return CatchRows(
            self.variables.loc[kept].reset_index(drop=True),
            self.catch[kept],
            self.effort[kept],
            self.lines[kept],
            {name: codes[kept] for name, codes in self.groups.items()},
        )

    @cached_property
    def positive(self) -> "CatchRows":
        return self.where(self.catch > 0)

    @property
    def years(self) -> Int[np.ndarray, " year"]:
        return self.variables["year"].cat.categories.to_numpy()

    def codes(self, factor: str) -> Int[np.ndarray, " row"]:
        return codes_of(self.variables, factor)

    def by_year(self, values: Float[np.ndarray, " row"] | None = None) -> Real[np.ndarray, " year"]:
        """Sums of the values, or counts of the rows."""
        return np.bincount(self.codes("year"), values, len(self.years))


def names_of(frame: pd.DataFrame) -> list[str]:
    return [str(name) for name in frame.columns]


def column_of(frame: pd.DataFrame, name: str) -> pd.Series:
    """No name stands twice in these frames, so it gives one column."""
    return cast(pd.Series, frame[name])


def codes_of(frame: pd.DataFrame, factor: str) -> Int[np.ndarray, " row"]:
    return cast(pd.Categorical, frame[factor].array).codes.astype(np.intp)


def is_factor(frame: pd.DataFrame, name: str) -> bool:
    return isinstance(frame[name].dtype, pd.CategoricalDtype)


def combinations_in(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The combinations of these variables that occur, in order."""
    columns = cast(pd.DataFrame, frame[names])
    return columns.drop_duplicates().sort_values(names, ignore_index=True)


def read_rows(
    recipe: Recipe, strata: Strata | None, notices: list[str]
) -> tuple[CatchRows, pd.DataFrame]:
    """The usable rows, and a table of the others with their lines and reasons."""
    keys = recipe.settings.rows
    names = recipe.variables[1:]
    table = _read_columns(recipe, names)
    reader = Variables(recipe, strata, table, prefers_columns=False)
    frame = reader.read(names, [keys.catch, keys.effort], keys.decimal)
    years = read_years(table, keys.year, keys.date_order)
    numbers = reader.numbers
    catch = numbers[keys.catch]
    effort = numbers[keys.effort]
    groups = {}
    for name in recipe.groups:
        factor = pd.Categorical(years) if name == "year" else reader.factor(name)
        groups[name] = factor.codes.astype(np.intp)

    reasons = {f"no `{keys.year}`": np.isnan(years)}
    if strata:
        for column in strata.bounds:
            reasons[f"no `{column}`"] = np.isnan(numbers[column])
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
    rows = CatchRows(frame, catch, effort, table.lines, groups).where(kept)
    dense = {name: np.unique(codes, return_inverse=True)[1] for name, codes in rows.groups.items()}
    _name_lost_levels(table, rows.variables)
    doubt_placeholders(table, {name: values[kept] for name, values in numbers.items()})
    doubt_placeholder_levels(table, rows.variables)
    doubt_independence(recipe, table)
    _check_zeros(recipe, table, rows, effort)
    notices += dict.fromkeys(table.grid.notices)
    lost = np.setdiff1d(years[~kept & ~np.isnan(years)], rows.years).astype(int)
    return replace(rows, groups=dense, lost_years=tuple(lost.tolist())), dropped


def _read_columns(recipe: Recipe, names: list[str]) -> LongColumns:
    """All that the file must have for these variables."""
    keys = recipe.settings.rows
    required = [keys.year, keys.catch, keys.effort]
    # A misspelt factor would leave the column that was meant to be fitted as a number.
    for name in (*names, *recipe.groups, *keys.factors):
        required += sources_of(recipe, name)
    required = [keys.year if column == "year" else column for column in required]

    key_of_column = dict.fromkeys(keys.factors, "rows.factors")
    for name, columns in keys.crossed.items():
        key_of_column |= dict.fromkeys(columns, f"rows.crossed.{name}")
    for name, column in keys.logged.items():
        key_of_column[column] = f"rows.logged.{name}"
    key_of_column[keys.year] = "rows.year"
    key_of_column[keys.catch] = "rows.catch"
    key_of_column[keys.effort] = "rows.effort"
    source = recipe.source(keys.file, keys)
    return read_long_columns(source, required, keys=key_of_column, factors=recipe.text_columns)


def _drop(
    table: LongColumns, reasons: dict[str, Bool[np.ndarray, " row"]]
) -> tuple[Bool[np.ndarray, " row"], pd.DataFrame]:
    kept = np.ones(len(table.lines), bool)
    tables = [pd.DataFrame(table.skipped, columns=["line", "reason"])] if table.skipped else []
    word = "row" if table.grid.is_workbook else "line"
    for reason, wrong in reasons.items():
        lines = table.lines[wrong & kept]
        kept &= ~wrong
        tables.append(pd.DataFrame({"line": lines, "reason": reason.replace("`", "")}))
        if len(lines):
            cause = reason if reason == _OUTSIDE else f"with {reason}"
            if len(lines) > 1:
                message = f"{len(lines):,} rows {cause} were left out of every model: {word}s"
            else:
                message = f"1 row {cause} was left out of every model: {word}"
            table.grid.notify(None, f"{message} {listing(lines.tolist())}.")
    dropped = pd.concat(tables).sort_values("line", ignore_index=True)
    if not kept.any():
        usual = dropped["reason"].mode()[0]
        raise table.grid.error(None, f"no row can be used, mostly for this: {usual}. Correct it.")
    return kept, dropped


def _name_lost_levels(table: LongColumns, frame: pd.DataFrame) -> None:
    for name, column in frame.select_dtypes("category").items():
        counts = column.value_counts(sort=False)
        lost = [str(level) for level, count in counts.items() if count == 0]
        if lost:
            message = f"`{name}` {listing(lost)} has no row that can be used, and is in no model."
            table.grid.notify(None, message)


def _check_zeros(
    recipe: Recipe, table: LongColumns, rows: CatchRows, effort: Float[np.ndarray, " line"]
) -> None:
    """`effort` is that of the whole file."""
    zeros = int(np.sum(rows.catch == 0))
    models = recipe.settings.models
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
    cause = f"every row of {table.grid.name} that is used has a catch, with {left_out:,} left out"
    if not no_effort:
        return f'{cause}. If a blank catch means none, write 0. Otherwise use "lognormal".'
    return (
        f"{cause} ({no_effort:,} for zero `{recipe.settings.rows.effort}`). `rows.catch` and "
        '`rows.effort` may be swapped. If they are not, use "lognormal".'
    )


def doubt_placeholders(table: LongColumns, numbers: Numbers) -> None:
    """Codes for a missing value, such as ICES's -9, that would be fitted as measurements."""
    for name, values in numbers.items():
        is_code = np.isin(values, _PLACEHOLDERS)
        others = values[~is_code & ~np.isnan(values)]
        if not len(others):
            continue
        for code, count in zip(*np.unique(values[is_code], return_counts=True), strict=True):
            if _stands_out(code, count, others):
                table.grid.notify(
                    None,
                    f"`{name}` is {code:g} in {count:,} {'rows' if count > 1 else 'row'}, and "
                    f"otherwise {others.min():g} to {others.max():g}. It was taken as a "
                    "measurement. If it means missing, write NA.",
                )


def _stands_out(code: float, count: int, others: Vector) -> bool:
    """By its sign, by a gap wider than any between the other values, or as a heap among them."""
    distinct, counts = np.unique(others, return_counts=True)
    if code < 0 <= distinct[0]:
        return True
    if max(distinct[0] - code, code - distinct[-1]) > np.diff(distinct).max(initial=0):
        return True
    nearest = np.argsort(np.abs(distinct - code))[:_NEIGHBOURS]
    return count > _HEAP * counts[nearest].max()


def doubt_placeholder_levels(table: LongColumns, frame: pd.DataFrame) -> None:
    """Any number may name a vessel or an area, but a lone negative one seldom does."""
    codes = {f"{code:g}" for code in _PLACEHOLDERS}
    for name, column in frame.select_dtypes("category").items():
        negative = [level for level in column.cat.categories if re.match(r"-\d", str(level))]
        if negative and codes.issuperset(negative):
            table.grid.notify(
                None,
                f"`{name}` {listing(negative)} was read as a level. If it means missing, write "
                "NA, or list it in `rows.missing_levels`.",
            )


def doubt_independence(recipe: Recipe, table: LongColumns) -> None:
    """Rows may come in clusters whatever the headings are. These serve only to suggest a column."""
    if recipe.settings.bootstrap and recipe.settings.bootstrap.groups:
        return
    headings = [cell.text for cell in table.header.cells.values()]
    likely = [h for h in headings if _CLUSTER.fullmatch(re.sub(r"[\W_]", "", fold(h)))]
    candidates = [*likely, *recipe.groups]
    if candidates:
        unit = f"`{candidates[0]}`"
        remedy = f'set groups = "{candidates[0]}"'
    else:
        unit = "vessel or trip"
        remedy = "name their column as `groups`"
    table.grid.notify(
        None,
        f"the CVs take rows to be independent, and are too small if those of one {unit} are "
        f"alike. To redraw whole ones, {remedy} in [bootstrap]. Let the assessment estimate an "
        "extra variance in any case.",
    )
