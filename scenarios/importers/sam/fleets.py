"""The observation model of each fleet, from the matrices that couple their parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...tables.grid import quote
from .config import UNUSED, Config
from .folder import Folder

Keys = dict[str, tuple[Any, str]]
"""Study keys, each with its value and the setting that it comes from."""

_MEASURES = {0: "ssb", 5: "biomass", 6: "numbers"}


@dataclass(frozen=True)
class Fleet:
    """`columns` are its ages in the matrices. An index without ages uses the first column."""

    label: str
    columns: list[int]
    by_age: bool


class Fleets:
    """The catch, at the ages of its file that are fished, and then each survey."""

    def __init__(self, folder: Folder, ages: range, fished: list[int]) -> None:
        self._config, self._ages, self._surveys = folder.config, ages, folder.surveys
        self._fleets = [Fleet("the catch", fished, True)] + [
            Fleet(quote(s.name), [age - ages.start for age in s.ages or ages[:1]], bool(s.ages))
            for s in folder.surveys
        ]
        self._q = self._coupling("keyLogFpar", _last_two_share, surveys_only=True)
        self._power = self._coupling("keyQpow", lambda n: [UNUSED] * n, surveys_only=True)
        self._sd = self._coupling("keyVarObs", lambda n: [0] * n)
        for fleet, groups in zip(self._fleets, self._sd, strict=True):
            if None in groups:
                age = ages[fleet.columns[groups.index(None)]]
                raise self._config.error(
                    "keyVarObs",
                    f"{fleet.label} has no variance at age {age}. Give it a key, or take that age "
                    "out of its file.",
                )
        self._rho = self._correlations()

    def catch(self) -> Keys:
        """Study keys cover every age, so those that are not fished take a neighbour's group."""
        fished = self._fleets[0].columns

        def spread(groups: list[Any], columns: Sequence[int], count: int) -> list[Any]:
            nearest = [min(columns, key=lambda own: abs(own - c)) for c in range(count)]
            return [groups[columns.index(column)] for column in nearest]

        n_ages = len(self._ages)
        keys: Keys = {"catch_sd_groups": (spread(self._sd[0], fished, n_ages), "keyVarObs")}
        if self._rho[0]:
            steps = spread(self._rho[0], range(fished[0], fished[-1]), n_ages - 1)
            keys["catch_correlation"] = ("ar1", "obsCorStruct")
            keys["catch_rho_groups"] = (steps, "keyCorObs")
        return keys

    def indices(self, plus_groups: Sequence[int]) -> dict[str, Keys]:
        config, count = self._config, len(self._fleets)
        usual = [UNUSED if fleet.by_age else 0 for fleet in self._fleets]
        treats = config.vector("keyBiomassTreat", (count, 0), self.one_each) or usual
        indices = {}
        for row, (fleet, treat) in enumerate(zip(self._fleets, treats, strict=True)):
            if fleet.by_age == (treat in _MEASURES):
                remedy = (
                    "is by age, so give it -1" if fleet.by_age else "has no ages: give 0, 5 or 6"
                )
                message = (
                    f"{fleet.label} {remedy}. In survey.dat, the ages -1 -1 mark a biomass index."
                )
                raise config.error("keyBiomassTreat", message)
            if row:
                indices[self._surveys[row - 1].name] = self._index(row, treat, plus_groups[row])
        return indices

    @property
    def one_each(self) -> str:
        return f"one for the catch and one for each of the {len(self._surveys)} surveys"

    def _index(self, row: int, treat: int, plus_group: int) -> Keys:
        fleet, keys = self._fleets[row], {}
        if not fleet.by_age:
            keys["measures"] = (_MEASURES[treat], "keyBiomassTreat")
            if treat == 0:
                keys["timing"] = (0.0, "SSB is taken at spawning, whenever the survey is")
            elif self._power[row] != [None]:
                message = f"the package applies no power to an index like {fleet.label}. Give -1."
                raise self._config.error("keyQpow", message)
        elif plus_group and fleet.columns[-1] < len(self._ages) - 1:
            keys["plus_group"] = (True, "maxAgePlusGroup")
        keys |= _estimated("q", self._q[row], "keyLogFpar")
        if any(group is not None for group in self._power[row]):
            keys |= {"power": ("estimate", "keyQpow")}
            keys |= _estimated("power", self._power[row], "keyQpow")
        keys |= _estimated("sd", self._sd[row], "keyVarObs")
        if self._rho[row]:
            keys["correlation"] = ("ar1", "obsCorStruct")
            keys["rho_groups"] = (self._rho[row], "keyCorObs")
        return keys

    def _coupling(
        self, name: str, default: Callable[[int], list[int]], surveys_only: bool = False
    ) -> list[list[Any]]:
        matrix = fleet_matrix(self._config, name, len(self._fleets), self._ages)
        if matrix is None:
            return [_groups([default(len(fleet.columns))])[0] for fleet in self._fleets]
        rows = [
            [row[c] for c in fleet.columns] for row, fleet in zip(matrix, self._fleets, strict=True)
        ]
        if surveys_only:
            if max(matrix[0]) != UNUSED:
                raise self._config.error(
                    name, "the first row is the catch, which has none. Give -1."
                )
            rows[0] = []
        return _groups(rows)

    def _correlations(self) -> list[list[Any]]:
        config, count = self._config, len(self._fleets)
        structures = (
            config.words("obsCorStruct") if "obsCorStruct" in config.blocks else ["ID"] * count
        )
        if len(structures) != count:
            raise config.error("obsCorStruct", f"{len(structures)} values. Give {self.one_each}.")
        wanted = "a row for the catch and each survey, and a column for each step between ages"
        matrix = config.matrix("keyCorObs", (count, len(self._ages) - 1), wanted)
        rows = []
        for row, (fleet, structure) in enumerate(zip(self._fleets, structures, strict=True)):
            steps = range(fleet.columns[0], fleet.columns[-1]) if structure == "AR" else []
            rows.append([matrix[row][step] if matrix else UNUSED for step in steps])
            if UNUSED in rows[-1]:
                age = self._ages[steps[rows[-1].index(UNUSED)]]
                raise config.error(
                    "keyCorObs",
                    f'{fleet.label} is "AR" but has no key for the step from age {age} to '
                    f'{age + 1}. Give it one, or set its obsCorStruct to "ID".',
                )
        return _groups(rows)


def fleet_matrix(config: Config, name: str, n_fleets: int, ages: range) -> list[list[int]] | None:
    wanted = (
        f"a row for the catch and each of the {n_fleets - 1} surveys, and a column for each of "
        f"ages {ages[0]}-{ages[-1]}"
    )
    return config.matrix(name, (n_fleets, len(ages)), wanted)


def _last_two_share(count: int) -> list[int]:
    return [min(i, max(count - 2, 0)) for i in range(count)]


def _groups(rows: list[list[int]]) -> list[list[int | str | None]]:
    """A fleet's own keys numbered from 0, a name for each that fleets share, None for no key."""
    groups = []
    for row in rows:
        elsewhere = {key for other in rows if other is not row for key in other}
        own = list(dict.fromkeys(key for key in row if key not in {*elsewhere, UNUSED}))
        groups.append(
            [None if k == UNUSED else own.index(k) if k in own else f"shared_{k}" for k in row]
        )
    return groups


def _estimated(key: str, groups: list[Any], source: str) -> Keys:
    """The groups of a parameter. Where it has no key, it is fixed at 1."""
    if all(group is None for group in groups):
        return {key: (1.0, source)}
    keys: Keys = {}
    if None in groups:
        keys[key] = ([1.0 if g is None else "estimate" for g in dict.fromkeys(groups)], source)
        spare = 1 + max((group for group in groups if isinstance(group, int)), default=-1)
        groups = [spare if group is None else group for group in groups]
    return keys | {f"{key}_groups": (groups, source)}
