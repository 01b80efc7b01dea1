"""The variances and correlations of each fleet's observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..writing import Keys
from .config import UNUSED
from .constraints import Parameters
from .couplings import Layout, all_share, groups_of, names_of, spread
from .surveys import TOTALS, measures_of


class Variances:
    def __init__(self, layout: Layout, parameters: Parameters, notes: list[str]) -> None:
        self._layout, self._config, self._parameters = layout, layout.config, parameters
        self._sd = layout.keys("keyVarObs", ["catch", "survey"], all_share)
        self._link = layout.keys("predVarObsLink", ["catch", "survey", "sum"])
        for row, measure in enumerate(measures_of(layout)):
            self._sd[row] *= measure not in TOTALS
            self._link[row] *= not measure
            if UNUSED in self._sd[row]:
                age = layout.ages[layout.columns[row][self._sd[row].index(UNUSED)]]
                message = f"{layout.label(row)} has no variance at age {age}. Give it a key, or"
                raise self._config.error("keyVarObs", f"{message} take that age out of its file.")
        self._structures = self._config.words("obsCorStruct") or ["ID"] * layout.original.n_rows
        if (count := len(self._structures)) != layout.original.n_rows:
            raise self._config.error("obsCorStruct", f"{count} values. Give {layout.one_each}.")
        self._rho = self._steps()
        self._extra = self._extra_sds(notes)
        for row in layout.original.rows("sum"):
            for name in ["predVarObsLink"] * self.is_linked(row) + ["keyXtraSd"] * bool(
                self._extra[row]
            ):
                message = f"Shoal lacks this for a sum of fleets, such as {layout.label(row)}."
                raise self._config.error(name, f"{message} Switch it off there.")

    def is_linked(self, row: int) -> bool:
        return max(self._link[row], default=UNUSED) != UNUSED

    def keys(self, row: int) -> Keys:
        if not self._sd[row]:
            return {}
        keys = self._grouped(row, "sd", self._sd, "keyVarObs", "logSdLogObs", np.exp)
        if self._rho[row]:
            keys["correlation"] = ("ar1", "obsCorStruct")
            keys |= self._grouped(row, "rho", self._rho, "keyCorObs", "transfIRARdist", _step_rho)
        if count := self._n_unstructured(row):
            keys["correlation"] = ("unstructured", "obsCorStruct")
            first = sum(map(self._n_unstructured, range(row)))
            names = [f"{self._stem(row, 'cholesky')}.{k + 1}" for k in range(count)]
            self._parameters.add("sigmaObsParUS", range(first, first + count), names, np.positive)
        if self.is_linked(row):
            keys["variance_power"] = ("estimate", "predVarObsLink")
            source = ("predVarObsLink", "predVarObs")
            keys |= self._grouped(row, "variance_power", self._link, *source, _variance_power)
        if self._extra[row]:
            keys["extra_sd"] = (self._extra[row], "keyXtraSd")
        return {self.prefix(row) + key: value for key, value in keys.items()}

    def prefix(self, row: int) -> str:
        return "catch_" if row in self._layout.catches else ""

    def _stem(self, row: int, key: str) -> str:
        return self.prefix(row) + key + self._layout.suffix(row)

    def _grouped(
        self, row: int, key: str, rows: list[list[int]], source: str, vector: str, scale: Any
    ) -> Keys:
        groups, layout = groups_of(rows)[row], self._layout
        self._parameters.add(vector, rows[row], names_of(self._stem(row, key), key, groups), scale)
        if row in layout.catches:
            columns, count = layout.columns[row], len(layout.ages)
            if key == "rho":
                columns, count = range(columns[0], columns[-1]), count - 1
            groups = spread(groups, columns, count)
        return {f"{key}_groups": ([UNUSED if g is None else g for g in groups], source)}

    def _n_unstructured(self, row: int) -> int:
        n_ages = len(self._layout.columns[row]) * (self._structures[row] == "US")
        return n_ages * (n_ages - 1) // 2

    def _steps(self) -> list[list[int]]:
        layout, config = self._layout, self._config
        wanted = "a row for each fleet, and a column for each step between ages"
        matrix = config.matrix("keyCorObs", (layout.original.n_rows, len(layout.ages) - 1), wanted)
        rows = []
        for row, (fleet, columns) in enumerate(zip(layout.fleets, layout.columns, strict=True)):
            structure = "ID" if fleet.kind == "sum" else self._structures[row]
            if structure == "NA" and len(columns) > 1:
                message = (
                    f'"NA" is for a sum of fleets. Give {layout.label(row)} "ID", "AR" or "US".'
                )
                raise config.error("obsCorStruct", message)
            steps = range(columns[0], columns[-1]) if structure == "AR" else []
            rows.append([matrix[row][step] if matrix else UNUSED for step in steps])
            if UNUSED in rows[-1]:
                age = layout.ages[steps[rows[-1].index(UNUSED)]]
                raise config.error(
                    "keyCorObs",
                    f'{layout.label(row)} is "AR" but has no key for the step from age {age} to '
                    f'{age + 1}. Give it one, or set its obsCorStruct to "ID".',
                )
        return rows

    def _extra_sds(self, notes: list[str]) -> list[list[dict[str, Any]]]:
        """For each fleet, its cells in blocks of years by ages. The first row for a cell counts."""
        layout, config = self._layout, self._config
        shape = (len(config.blocks["keyXtraSd"].rows) if config.words("keyXtraSd") else 0, 4)
        rows = config.matrix("keyXtraSd", shape, "a fleet, a year, an age and a key in each row")
        cells: dict[tuple[int, int, int], int] = {}
        for fleet, year, age, key in rows or []:
            if key == UNUSED:
                raise config.error("keyXtraSd", "a row has no key. Give keys from 0 up.")
            row = fleet - 1
            if row in range(len(layout.fleets)) and layout.fleets[row].ages:
                has_age = age - layout.ages.start in layout.columns[row]
                if has_age and year in layout.fleets[row].observed_years:
                    cells.setdefault((row, year, age), key)
        if idle := len(rows or []) - len(cells):
            notes.append(f"keyXtraSd: {idle} rows are repeats or match no cell, and do nothing.")
        used = sorted(set(cells.values()))
        self._parameters.add("logXtraSd", used, [f"extra_sd.key_{key}" for key in used])
        return [
            _blocks([(key, year, age) for (own, year, age), key in cells.items() if own == row])
            for row in range(len(layout.fleets))
        ]


def _blocks(cells: Sequence[tuple[int, int, int]]) -> list[dict[str, Any]]:
    ages: dict[tuple[int, int], list[int]] = {}
    for key, year, age in sorted(cells):
        ages.setdefault((key, year), []).append(age)
    years: dict[tuple[int, tuple[int, ...]], list[int]] = {}
    for (key, year), own in ages.items():
        years.setdefault((key, tuple(own)), []).append(year)
    return [{"years": y, "ages": list(a), "group": f"key_{k}"} for (k, a), y in years.items()]


def _step_rho(distance: Any) -> Any:
    return 0.5 ** np.exp(distance)


def _variance_power(link: Any) -> Any:
    return 1 + np.exp(link)
