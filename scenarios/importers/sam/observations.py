"""The keys of each fleet's observations: what they measure, and their errors."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from ..writing import Keys
from .config import UNUSED
from .constraints import ParameterNames, Scale
from .couplings import KeyLayout, all_share, groups_of, last_two_share, names_of, spread

_MEASURES = {
    0: "ssb",
    1: "catch",
    2: "fishable_biomass",
    3: "total_catch",
    4: "total_landings",
    5: "biomass",
    6: "numbers",
    10: "fbar",
}
_WITH_POWER = (None, "ssb", "fishable_biomass")
_WITH_TIMING = (None, "biomass", "numbers")
TOTALS = ("total_catch", "total_landings")
"""These have no q, and take their sd from the catch at age."""


def measures_of(layout: KeyLayout) -> list[str | None]:
    """What each index without ages measures."""
    config = layout.config
    fleets = layout.fleets
    usual = [UNUSED if fleet.ages else 0 for fleet in fleets]
    treats = config.vector("keyBiomassTreat", (layout.original.n_rows, 0), layout.one_each) or usual
    # The package passes over a code on a fleet by age. In a folder it is likely to be a slip.
    if layout.original.constraints.estimates is not None:
        treats = [UNUSED if f.ages else treat for f, treat in zip(fleets, treats, strict=False)]
    for row, (fleet, treat) in enumerate(zip(fleets, treats, strict=False)):
        if bool(fleet.ages) == (treat in _MEASURES):
            remedy = "is by age, so give it -1" if fleet.ages else "has no ages, so give it a code"
            message = (
                f"{layout.label(row)} {remedy}. In survey.dat, the ages -1 -1 mark such an index."
            )
            raise config.error("keyBiomassTreat", message)
    return [_MEASURES.get(treat) for treat in treats[: len(fleets)]]


class SurveyKeys:
    """What each survey measures, with its q and power."""

    def __init__(self, layout: KeyLayout, parameters: ParameterNames) -> None:
        self._layout = layout
        self._parameters = parameters
        self._measures = measures_of(layout)
        for name in ("keyLogFpar", "keyQpow"):
            matrix = layout.matrix(name, ())
            for row in layout.catches:
                if max(matrix[row]) != UNUSED:
                    message = f"row {row + 1} is a catch fleet, which has none. Give -1."
                    raise layout.config.error(name, message)
        self._q = layout.keys("keyLogFpar", ["survey"], last_two_share)
        self._power = layout.keys("keyQpow", ["survey"])
        for row, measure in enumerate(self._measures):
            if measure in TOTALS:
                self._q[row] = []
            if measure not in _WITH_POWER and self._power[row] != [UNUSED]:
                message = f"the package applies no power to an index like {layout.label(row)}."
                raise layout.config.error("keyQpow", f"{message} Give -1.")
        # Older settings have one flag, which is the catch's.
        flags = layout.flags("maxAgePlusGroup", 1)
        self._plus = flags if len(layout.config.words("maxAgePlusGroup")) > 1 else [0] * len(flags)

    def keys(self, row: int) -> Keys:
        layout = self._layout
        measure = self._measures[row]
        keys: Keys = {"measures": (measure, "keyBiomassTreat")} if measure else {}
        if measure in _WITH_TIMING:
            keys["timing"] = (round(layout.fleets[row].timing, 12), "the middle of the survey")
        if not measure and self._plus[row] and layout.columns[row][-1] < len(layout.ages) - 1:
            keys["plus_group"] = (True, "maxAgePlusGroup")
        if measure not in TOTALS:
            keys |= self._parameter_keys(row, "q", self._q, "keyLogFpar", "logFpar")
        if max(self._power[row]) != UNUSED:
            keys["power"] = ("estimate", "keyQpow")
            keys |= self._parameter_keys(row, "power", self._power, "keyQpow", "logQpow")
        return keys

    def _parameter_keys(
        self, row: int, key: str, rows: list[list[int]], source: str, vector: str
    ) -> Keys:
        """The groups of a parameter. Where it has no key, it is fixed at 1."""
        groups = groups_of(rows)[row]
        if all(group is None for group in groups):
            return {key: (1.0, source)}
        keys: Keys = {}
        if None in groups:
            keys[key] = ([1.0 if g is None else "estimate" for g in dict.fromkeys(groups)], source)
            spare = 1 + max((group for group in groups if isinstance(group, int)), default=-1)
            groups = [spare if group is None else group for group in groups]
        names = names_of(key + self._layout.suffix(row), key, groups)
        self._parameters.add(vector, rows[row], names)
        return keys | {f"{key}_groups": (groups, source)}


class _ExtraSd(TypedDict):
    years: list[int]
    ages: list[int]
    group: str


class VarianceKeys:
    """The variances and correlations of each fleet's observations."""

    def __init__(self, layout: KeyLayout, parameters: ParameterNames, notes: list[str]) -> None:
        self._layout = layout
        self._config = layout.config
        self._parameters = parameters
        self._sd = layout.keys("keyVarObs", ["catch", "survey"], all_share)
        self._link = layout.keys("predVarObsLink", ["catch", "survey", "sum"])
        for row, measure in enumerate(measures_of(layout)):
            if measure in TOTALS:
                self._sd[row] = []
            if measure:
                self._link[row] = []
            if UNUSED in self._sd[row]:
                age = layout.ages[layout.columns[row][self._sd[row].index(UNUSED)]]
                message = f"{layout.label(row)} has no variance at age {age}. Give it a key, or"
                raise self._config.error("keyVarObs", f"{message} take that age out of its file.")
        self._structures = self._config.words("obsCorStruct") or ["ID"] * layout.original.n_rows
        count = len(self._structures)
        if count != layout.original.n_rows:
            raise self._config.error("obsCorStruct", f"{count} values. Give {layout.one_each}.")
        self._rho = self._steps()
        self._extra = self._extra_sds(notes)
        for row in layout.original.rows("sum"):
            if self.is_linked(row) or self._extra[row]:
                name = "predVarObsLink" if self.is_linked(row) else "keyXtraSd"
                message = f"Shoal lacks this for a sum of fleets, such as {layout.label(row)}."
                raise self._config.error(name, f"{message} Switch it off there.")

    def is_linked(self, row: int) -> bool:
        return max(self._link[row], default=UNUSED) != UNUSED

    def keys(self, row: int) -> Keys:
        if not self._sd[row]:
            return {}
        keys = self._group_keys(row, "sd", self._sd, "keyVarObs", "logSdLogObs", np.exp)
        if self._rho[row]:
            keys["correlation"] = ("ar1", "obsCorStruct")
            keys |= self._group_keys(
                row, "rho", self._rho, "keyCorObs", "transfIRARdist", _step_rho
            )
        count = self._n_unstructured(row)
        if count:
            keys["correlation"] = ("unstructured", "obsCorStruct")
            first = sum(map(self._n_unstructured, range(row)))
            names = [f"{self._stem(row, 'cholesky')}.{k + 1}" for k in range(count)]
            self._parameters.add("sigmaObsParUS", range(first, first + count), names, np.positive)
        if self.is_linked(row):
            keys["variance_power"] = ("estimate", "predVarObsLink")
            source = ("predVarObsLink", "predVarObs")
            keys |= self._group_keys(row, "variance_power", self._link, *source, _variance_power)
        if self._extra[row]:
            keys["extra_sd"] = (self._extra[row], "keyXtraSd")
        return {self.prefix(row) + key: value for key, value in keys.items()}

    def prefix(self, row: int) -> str:
        return "catch_" if row in self._layout.catches else ""

    def _stem(self, row: int, key: str) -> str:
        return self.prefix(row) + key + self._layout.suffix(row)

    def _group_keys(
        self, row: int, key: str, rows: list[list[int]], source: str, vector: str, scale: Scale
    ) -> Keys:
        layout = self._layout
        groups = groups_of(rows)[row]
        self._parameters.add(vector, rows[row], names_of(self._stem(row, key), key, groups), scale)
        if row in layout.catches:
            columns = layout.columns[row]
            count = len(layout.ages)
            if key == "rho":  # one for each step between ages
                columns = range(columns[0], columns[-1])
                count -= 1
            groups = spread(groups, columns, count)
        return {f"{key}_groups": ([UNUSED if g is None else g for g in groups], source)}

    def _n_unstructured(self, row: int) -> int:
        if self._structures[row] != "US":
            return 0
        n_ages = len(self._layout.columns[row])
        return n_ages * (n_ages - 1) // 2

    def _steps(self) -> list[list[int]]:
        layout = self._layout
        config = self._config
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

    def _extra_sds(self, notes: list[str]) -> list[list[_ExtraSd]]:
        """For each fleet, its cells in blocks of years by ages. The first row for a cell counts."""
        layout = self._layout
        config = self._config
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
        idle = len(rows or []) - len(cells)
        if idle:
            notes.append(f"keyXtraSd: {idle} rows are repeats or match no cell, and do nothing.")
        used = sorted(set(cells.values()))
        self._parameters.add("logXtraSd", used, [f"extra_sd.key_{key}" for key in used])
        return [
            _blocks([(key, year, age) for (owner, year, age), key in cells.items() if owner == row])
            for row in range(len(layout.fleets))
        ]


def _blocks(cells: Sequence[tuple[int, int, int]]) -> list[_ExtraSd]:
    ages: dict[tuple[int, int], list[int]] = {}
    for key, year, age in sorted(cells):
        ages.setdefault((key, year), []).append(age)
    years: dict[tuple[int, tuple[int, ...]], list[int]] = {}
    for (key, year), ages_in_year in ages.items():
        years.setdefault((key, tuple(ages_in_year)), []).append(year)
    return [
        {"years": block_years, "ages": list(block_ages), "group": f"key_{key}"}
        for (key, block_ages), block_years in years.items()
    ]


def _step_rho(distance: float) -> float:
    return 0.5 ** np.exp(distance)


def _variance_power(link: float) -> float:
    return 1 + np.exp(link)
