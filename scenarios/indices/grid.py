"""The cells on which each year is predicted: every combination of the rows of some small tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..tables.grid import listing, quote
from ..tables.long_columns import read_long_columns
from ..tables.long_values import positions
from .design import DesignError, describe
from .gram import Vector
from .recipe import Recipe, variables_of
from .rows import (
    CatchRows,
    codes_of,
    column_of,
    combinations_in,
    doubt_placeholders,
    is_factor,
    names_of,
)
from .schema import ModelTable
from .terms import names_in
from .variables import Strata, Variables, refuse, sources_of

MOST_CELLS = 20_000_000  # in one year


@dataclass(frozen=True)
class Axis:
    """`weights` are areas, or add up to 1."""

    frame: pd.DataFrame
    weights: Vector
    words: str
    is_observed: bool = False  # its cells are those that the rows have


@dataclass(frozen=True)
class PredictionGrid:
    """The first axis is the years that have a catch. Each variable is on one axis."""

    axes: list[Axis]
    notices: list[str]

    @property
    def years(self) -> np.ndarray:
        return self.axes[0].frame["year"].to_numpy(int)

    @property
    def weights(self) -> list[Vector]:
        return [axis.weights for axis in self.axes[1:]]

    @property
    def words(self) -> str:
        return "; ".join(axis.words for axis in self.axes[1:])

    def cells(self, names: list[str]) -> tuple[pd.DataFrame, tuple[int, ...]]:
        """The combinations of the axes that hold these variables, and their shape in the grid."""
        held = [[name for name in names_of(axis.frame) if name in names] for axis in self.axes]
        shape = tuple(
            len(axis.frame) if on_axis else 1 for axis, on_axis in zip(self.axes, held, strict=True)
        )
        places = np.indices(shape, sparse=True)
        columns = {
            name: axis.frame[name].array.take(np.broadcast_to(place, shape).ravel())
            for axis, on_axis, place in zip(self.axes, held, places, strict=True)
            for name in on_axis
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(math.prod(shape))), shape


def make_grid(
    recipe: Recipe, model: ModelTable, rows: CatchRows, strata: Strata | None
) -> PredictionGrid:
    """Factors are crossed with equal weights, and numbers held, unless the model says otherwise."""
    names = variables_of(model)
    in_positive = names_in(model.parts["positive"])
    notices: list[str] = []

    def fitted_rows(variables: list[str]) -> pd.DataFrame:
        """The rows that bear on these variables."""
        return (rows.positive if set(variables) & set(in_positive) else rows).variables

    def axis_from_rows(variables: list[str]) -> Axis:
        axis = _observed_axis(fitted_rows(variables), variables)
        notices.extend(_cells_without_catch(axis, rows, variables))
        return axis

    axes = [_observed_axis(rows.positive.variables, ["year"])]
    if model.grid.file:
        axes.append(_from_file(recipe, model, rows, strata, notices))
    if model.grid.observed:
        axes.append(axis_from_rows(list(model.grid.observed)))
    placed = [name for axis in axes for name in names_of(axis.frame)]
    held = _held(recipe, model, names)
    settled = [*placed, *held]
    for name in settled:
        if settled.count(name) > 1:
            raise DesignError(f"`{name}` is set twice, by `grid` or `at`. Keep one.")
    for name in names:
        if name in placed:
            continue
        if name in held:
            axes.append(_single(rows, name, held[name]))
        elif is_factor(rows.variables, name):
            axes.append(axis_from_rows([name]))
        else:
            mean = float(column_of(rows.variables, name).mean())
            axes.append(_single(rows, name, mean, ", its mean"))
            notices.append(
                f"`{name}` is a number, and is held at its mean, {mean:.4g}. "
                "Choose another value with `at`, or list a category in `rows.factors`."
            )
    size = math.prod(len(axis.frame) for axis in axes[1:])
    if size > MOST_CELLS:
        raise DesignError(
            f"the grid has {size:,} cells a year, over the limit of {MOST_CELLS:,}. Hold a factor "
            "at one level with `at`, or keep the combinations that occur, with `grid.observed`."
        )
    if model.grid.area and model.scale == "link":
        notices.append("on the link scale, areas are only weights, and the index is relative.")
    return PredictionGrid(axes, notices + _extrapolations(axes, fitted_rows))


def _cells_without_catch(axis: Axis, rows: CatchRows, names: list[str]) -> list[str]:
    """A notice of the cells that have rows, but none that the positive part fits."""
    both = pd.concat([axis.frame, combinations_in(rows.variables, names)])
    empty = both.drop_duplicates(keep=False).sort_values(names)
    if not len(empty):
        return []
    if len(names) > 1:
        cells = listing([f"({describe(cell)})" for cell in empty.to_dict("records")])
    else:
        cells = f"`{names[0]}` {listing(list(empty[names[0]]))}"
    them = "them" if len(empty) > 1 else "it"
    return [f"{cells} had no catch, so the grid lacks {them}."]


def _observed_axis(frame: pd.DataFrame, names: list[str]) -> Axis:
    cells = combinations_in(frame, names)
    words = (
        f"{len(cells):,} {'levels' if len(names) == 1 else 'combinations'} of {', '.join(names)}"
    )
    return Axis(cells, np.full(len(cells), 1 / len(cells)), words, is_observed=True)


def _held(recipe: Recipe, model: ModelTable, names: list[str]) -> dict[str, float | str]:
    held = {name: value for name, value in model.at.items() if name in names}
    for name, source in recipe.settings.rows.logged.items():
        if name in names and source in model.at:
            value = model.at[source]
            if name in held or isinstance(value, str) or value <= 0:
                raise DesignError(f"in `at`, give either `{name}`, or `{source}` above 0.")
            held[name] = math.log(value)
    return held


def _single(rows: CatchRows, name: str, value: float | str, remark: str = "") -> Axis:
    column: list[float | str] | pd.Categorical = [value]
    if is_factor(rows.variables, name):
        levels = rows.variables[name].cat.categories
        text = value if isinstance(value, str) else np.format_float_positional(value, trim="-")
        codes = positions([text], levels)
        if codes[0] < 0:
            raise DesignError(f"`{name}` has no level {quote(text)}. Use {listing(list(levels))}.")
        alike = [level for level in levels if positions([text], [level])[0] == 0]
        if alike[1:] and not isinstance(value, str):
            raise DesignError(f"`{name}` has the levels {listing(alike)}. Put yours in quotes.")
        column = pd.Categorical.from_codes(codes, levels)
    return Axis(pd.DataFrame({name: column}), np.ones(1), describe({name: value}) + remark)


def _from_file(
    recipe: Recipe, model: ModelTable, rows: CatchRows, strata: Strata | None, notices: list[str]
) -> Axis:
    keys = model.grid
    names = [name for name in variables_of(model) if name != "year"]
    area = [keys.area] if keys.area else []
    wanted = ["year", *names, *(column for name in names for column in sources_of(recipe, name))]
    source = recipe.source(str(keys.file), keys)
    table = read_long_columns(source, area, wanted, factors=recipe.text_columns)
    if "year" in table.columns:
        message = "the grid is the same in every year. Keep one year's cells, without that column."
        raise table.grid.error(table.header, message)
    headings = table.columns.keys()
    in_file = [
        name for name in names if name in headings or headings >= set(sources_of(recipe, name))
    ]
    reader = Variables(recipe, strata, table, prefers_columns=True)
    frame = reader.read(in_file, area, keys.decimal)
    for name in in_file:
        message = f"this cell has no usable `{name}`. Correct the row, or delete it."
        refuse(table, frame[name].isna().to_numpy(), message)
        if is_factor(frame, name):
            levels = rows.variables[name].cat.categories
            codes = positions(frame[name].cat.categories, levels)[codes_of(frame, name)]
            level = quote(frame[name].iloc[int(np.argmin(codes))])
            refuse(table, codes < 0, f"no row of the data has the `{name}` {level}. Correct it.")
            frame[name] = pd.Categorical.from_codes(codes, levels)
    weights = reader.numbers[keys.area] if keys.area else np.full(len(frame), 1 / len(frame))
    refuse(
        table, ~(weights >= 0) | (not weights.any()), f"`{keys.area}` is missing or not above 0."
    )
    doubt_placeholders(table, {n: values for n, values in reader.numbers.items() if n not in area})
    notices += table.grid.notices
    settled = (*in_file, *keys.observed, *_held(recipe, model, names))
    absent = [f"`{name}`" for name in names if name not in settled]
    if absent:
        notices.append(f"{keys.file} has no {listing(absent)}, so all its cells are alike in that.")
    words = f"{len(frame):,} cells of {keys.file}"
    if area:
        words += f", weighted by {keys.area}"
    return Axis(frame.loc[weights > 0].reset_index(drop=True), weights[weights > 0], words)


def _extrapolations(
    axes: list[Axis], fitted_rows: Callable[[list[str]], pd.DataFrame]
) -> list[str]:
    """A grid in other units than the rows would give a wild index that looks like any other."""
    notices = []
    for axis in axes:
        frame = axis.frame
        for name in names_of(frame):
            if is_factor(frame, name):
                continue
            in_rows = fitted_rows([name])[name].to_numpy()
            low = in_rows.min()
            high = in_rows.max()
            margin = 0.1 * (high - low)
            if not column_of(frame, name).between(low - margin, high + margin).all():
                notices.append(
                    f"on the grid `{name}` is {frame[name].min():.4g} to {frame[name].max():.4g}, "
                    f"and in the rows {low:.4g} to {high:.4g}. The index is an extrapolation."
                )
    return notices
