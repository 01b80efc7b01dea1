"""The data of an imported model as plain tables, cut to its ages and years."""

import csv
import dataclasses
import io
import math
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from jaxtyping import Float

from ...errors import InputError
from ...tables import AgeTable
from ...tables.grid import trim
from ...tables.labels import name_key
from ...tables.numbers import is_missing, is_number
from .couplings import KeyLayout
from .original import OriginalFleet

_TAKEN = ("catch", "tags")
_TAG_HEADINGS = {
    "ReleaseY": "release_year",
    "RecaptureY": "recapture_year",
    "Yearclass": "year_class",
    "Nscan": "scanned",
    "R": "released",
    "r": "recaptured",
    "Type": "type",
}


def with_plain_names(fleets: Sequence[OriginalFleet]) -> list[OriginalFleet]:
    """Distinct names, which neither a reader of tables nor a spreadsheet takes for other things."""
    named: dict[str, OriginalFleet] = {}
    for number, fleet in enumerate(fleets, 1):
        name = trim("".join(c if c.isprintable() else " " for c in fleet.name))
        if not name[:1].isalnum() or is_number(name) or is_missing(name) or name.lower() in _TAKEN:
            name = f"survey {name or number}"
        while name_key(name) in named:
            name += f" ({number})"
        named[name_key(name)] = dataclasses.replace(fleet, name=name)
    return list(named.values())


class TableFiles:
    """Each method adds a file to `texts`, and returns its path in the study."""

    def __init__(self, layout: KeyLayout, years: range, folder: str, notes: list[str]) -> None:
        self._layout = layout
        self._years = years
        self._folder = folder
        self._notes = notes
        self.texts: dict[str, str] = {}

    def catch(self, row: int) -> str:
        """It has all the model's ages, blank where the fleet has none."""
        layout = self._layout
        fleet = layout.fleets[row]
        values = self._on_ages(fleet.values, fleet.ages)
        values[:, [c for c in range(len(layout.ages)) if c not in layout.columns[row]]] = np.nan
        # Blanks that start or end the oldest age look like another plus group. A 0 is missing too.
        known = np.flatnonzero(np.isfinite(values[:, -1]))
        if len(known):
            outside = np.r_[: known[0], known[-1] + 1 : len(values)]
            values[outside[np.isfinite(values[outside]).any(1)], -1] = 0
        return self._wide(self._file_name("catch_at_age", row), fleet.years, layout.ages, values)

    def indices(self) -> str:
        rows = [
            (year, fleet.name, age, value)
            for fleet in self._layout.fleets
            if fleet.kind == "survey"
            for year, values in zip(fleet.years, fleet.values, strict=True)
            for age, value in zip(fleet.ages or [""], values, strict=True)
        ]
        return self._add("indices", [("year", "index", "age", "value"), *rows])

    def biology(self, key: str, table: AgeTable, row: int | None = None) -> str:
        ages = self._layout.ages
        years = self._years
        unused = sorted(set(table.ages or ()) - set(ages))
        if unused:
            self._notes.append(f"{key}: the model has no ages {unused}, so those are left out.")
        labels = table.years or years
        values = self._on_ages(table.values, table.ages)
        values = np.broadcast_to(values, (len(labels), len(ages)))[np.isin(labels, years)]
        if not np.isfinite(values).any():
            message = f"the table for {key} has no values at the model's ages and years."
            raise InputError(f"{self._layout.original.source}: {message} Correct its header.")
        return self._wide(
            self._file_name(key, row), [y for y in labels if y in years], ages, values
        )

    def weights(self, key: str, row: int) -> str | None:
        """A weight on a missing cell has no effect, so it is left out."""
        fleet = self._layout.fleets[row]
        used = (fleet.values > 0) & self._is_used(row)
        if fleet.weights is None or not np.isfinite(fleet.weights[used]).any():
            return None
        values = np.where(used, fleet.weights, np.nan)
        return self._wide(self._file_name(key, row), fleet.years, fleet.ages or ["value"], values)

    def correlations(self, key: str, row: int) -> str:
        fleet = self._layout.fleets[row]
        ages = [self._layout.ages[column] for column in self._layout.columns[row]]
        rows = [
            (year, ages[i], ages[j], matrix[i, j])
            for year, matrix in fleet.correlations.items()
            for i, j in combinations(range(len(ages)), 2)
        ]
        return self._add(
            self._file_name(key, row), [("year", "age", "other_age", "correlation"), *rows]
        )

    def tags(self) -> str:
        columns = (self._layout.original.tags[name] for name in _TAG_HEADINGS)
        return self._add("tags", [_TAG_HEADINGS.values(), *zip(*columns, strict=True)])

    def _is_used(self, row: int) -> np.ndarray:
        layout = self._layout
        columns = np.array(layout.fleets[row].ages or layout.ages[:1]) - layout.ages.start
        return np.isin(columns, layout.columns[row])

    def _file_name(self, key: str, row: int | None) -> str:
        """Files are named by the fleet's number in the package, which any file system can hold."""
        return key if row is None or self._layout.catches == [row] else f"{key}_{row + 1}"

    def _on_ages(
        self, values: Float[np.ndarray, "year label"], labels: Sequence[int] | None
    ) -> Float[np.ndarray, "year age"]:
        ages = self._layout.ages
        blank = np.full(len(values), np.nan)
        columns = dict(zip(labels, values.T, strict=True)) if labels else {}
        return np.column_stack([columns.get(age, blank if labels else values) for age in ages])

    def _wide(
        self, name: str, years: Sequence[int], ages: Iterable[int | str], values: np.ndarray
    ) -> str:
        rows = [(year, *row) for year, row in zip(years, values, strict=True)]
        return self._add(name, [("year", *ages), *rows])

    def _add(self, name: str, rows: Iterable[Iterable[object]]) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
        self.texts[f"{name}.csv"] = text.getvalue()
        return f"{self._folder}/{name}.csv"


def _cell(value: object) -> object:
    """Thirteen digits drop what the package's logarithms added to a number."""
    if isinstance(value, float):
        return "NA" if math.isnan(value) else f"{value:.13g}"
    return value
