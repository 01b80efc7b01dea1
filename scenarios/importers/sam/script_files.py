"""What a folder may say in place of an R script: weights, held parameters, tags and sums."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ...errors import InputError
from ...tables.delimited import split_text
from ...tables.grid import Grid, Row, listing, quote
from ...tables.numbers import parse_numbers
from ...tables.text import read_text
from .constraints import Constraints
from .incomplete import cut_number_notices
from .original import TAG_COLUMNS, Fleet

_BLOCK = re.compile(r"^[ \t]*#+'[ \t]*(?:@(\S*))?(.*)$", re.MULTILINE)
_RUN = r"(\d{1,3})L?(?::(\d{1,3})L?)?"


def summed_fleets(path: Path, is_sum: bool) -> list[int] | None:
    """The fleets of a `#' @sumof` block. The package runs any block as R, so others are refused."""
    text = read_text(path, lenient=True)
    first, written = 0, ""
    for found in _BLOCK.finditer(text):
        line = text.count("\n", 0, found.start()) + 1
        if found[1] is not None and (found[1] != "sumof" or not is_sum or first):
            instead = ", or put the weights in weights.csv" if found[1] == "weight" else ""
            raise InputError(
                f"{path}, line {line}: the block {quote('@' + found[1])} is R code that changes "
                f"the model, and Shoal runs none. Import the saved fit{instead}."
            )
        first = line if found[1] else first
        written += "".join(found[2].split()) if first else ""
    if not first:
        return None
    inner = re.sub(r"^c\((.*)\)$", r"\1", written)
    if not re.fullmatch(rf"{_RUN}(?:,{_RUN})*", inner):
        raise InputError(
            f"{path}, line {first}: @sumof is R code, and Shoal runs none. Write the fleets' "
            "numbers, as in c(1, 2) or 1:4."
        )
    runs = [sorted((int(a), int(b or a))) for a, b in re.findall(_RUN, inner)]
    return sorted({fleet for low, high in runs for fleet in range(low, high + 1)})


def with_weights(path: Path, fleets: Sequence[Fleet], notes: list[str]) -> list[Fleet]:
    table = _Columns(path, ("fleet", "year", "age", "weight"), notes)
    weights = [np.full(fleet.values.shape, np.nan) for fleet in fleets]
    places = zip(*map(table.integers, ("fleet", "year", "age")), strict=True)
    seen: set[tuple[int, int, int]] = set()
    for row, place, weight in zip(table.rows, places, table.numbers("weight", True), strict=True):
        number, year, age = place
        if not 1 <= number <= len(fleets):
            message = f"there is no fleet {number}. Count from 1 to {len(fleets)}, the catch first."
            raise table.grid.error(row, message)
        fleet = fleets[number - 1]
        ages = fleet.ages or (-1,)
        if year not in fleet.years or age not in ages:
            raise table.grid.error(
                row,
                f"fleet {number}, {quote(fleet.name)}, has no age {age} in {year}. Correct or "
                "remove this row. An index without ages has the age -1.",
            )
        if place in seen:
            raise table.grid.error(row, "a second weight for this observation. Keep one.")
        seen.add(place)
        cell = fleet.years.index(year), ages.index(age)
        if weight <= 0 < fleet.values[cell]:
            raise table.grid.error(row, f"the weight {weight:g} is not above 0. Correct it.")
        weights[number - 1][cell] = weight
    for fleet, given in zip(fleets, weights, strict=True):
        observed = fleet.values > 0
        if np.isfinite(given).any() and (lacking := observed & np.isnan(given)).any():
            years = np.array(fleet.years)[lacking.any(1)].tolist()
            notes.append(
                f"{path.name} has no weight for {lacking.sum()} of the {observed.sum()} values of "
                f"{quote(fleet.name)}, in {listing(years)}. Those have the fleet's own sd."
            )
    return [dataclasses.replace(f, weights=w) for f, w in zip(fleets, weights, strict=True)]


def read_fixed(path: Path, notes: list[str]) -> Constraints:
    table, held = _Columns(path, ("parameter", "index", "value"), notes), {}
    columns = (table.rows, table.integers("index"), table.numbers("value"))
    for row, index, value in zip(*columns, strict=True):
        slot = (row.at(table.places["parameter"]).text, index - 1)
        if index < 1 or slot in held:
            message = "give each parameter once, with an index that counts from 1."
            raise table.grid.error(row, message)
        held[slot] = float(value)
    return Constraints(path, held)


def read_tags(path: Path, notes: list[str]) -> dict[str, Float[np.ndarray, " row"]]:
    table = _Columns(path, TAG_COLUMNS, notes)
    tags = {
        # The package takes the whole part of these two.
        name: np.trunc(table.numbers(name) if name in ("Nscan", "R") else table.integers(name))
        for name in TAG_COLUMNS
        if name != "r"
    }
    tags = {name: tags[name] if name in tags else table.numbers(name) for name in TAG_COLUMNS}
    tags["line"] = np.array([row.number for row in table.rows], float)  # for errors
    return tags if table.rows else {}


class _Columns:
    """A table with exactly these headings, in any order, after R's row names if it has them."""

    def __init__(self, path: Path, names: Sequence[str], notes: list[str]) -> None:
        self.grid = grid = Grid(str(path))
        grid.check_text_size(text := read_text(path))
        split_text(grid, text)
        header, *self.rows = grid.rows or [Row(1, {})]
        self.places = {cell.text: column for column, cell in header.cells.items()}
        if sorted(cell.text for cell in header.cells.values()) != sorted(names):
            raise grid.error(header, f"the columns must be {','.join(names)}. Correct them.")
        for row in self.rows:
            if max(row.cells) > max(header.cells):
                raise grid.error(row, "more cells than headings. Look for a stray delimiter.")
        if not self.rows:
            notes.append(f"{path.name} has only its headings, so it has no effect.")
        notes.extend(cut_number_notices(path))

    def numbers(self, name: str, may_be_missing: bool = False) -> Float[np.ndarray, " row"]:
        cells = [row.at(self.places[name]) for row in self.rows]
        values = np.array(parse_numbers(self.grid, cells, None), float)
        for i in np.flatnonzero(np.isnan(values) & (not may_be_missing)):
            raise self.grid.error(cells[i], f"{name} is missing. Fill it in, or remove the row.")
        return values

    def integers(self, name: str) -> list[int]:
        values = self.numbers(name)
        for i in np.flatnonzero(values % 1):
            cell = self.rows[i].at(self.places[name])
            raise self.grid.error(cell, f"{name} is not a whole number. Correct it.")
        return [int(value) for value in values]
