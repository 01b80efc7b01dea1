"""The matrices that couple parameters between fleets and ages, and the package's defaults."""

from collections.abc import Callable, Sequence

import numpy as np

from ...tables.grid import quote
from .config import UNUSED
from .original import Original

Group = int | str | None


class KeyLayout:
    """The rows and columns of those matrices. An index without ages uses the first column."""

    def __init__(self, original: Original) -> None:
        self.original = original
        self.config = original.config
        self.fleets = original.fleets
        self.ages = _ages(original)
        self.catches = original.rows("catch")
        self.columns = [
            [age - self.ages.start for age in fleet.ages or self.ages[:1]] for fleet in self.fleets
        ]
        self.f_states = self._f_states()
        # The package drops the catch at an age that is not fished.
        for row, states in self.f_states.items():
            self.columns[row] = [column for column in self.columns[row] if states[column] != UNUSED]
            if not self.columns[row]:
                message = f"no age of {self.label(row)} is fished. Give them F states."
                raise self.config.error("keyLogFsta", message)

    def label(self, row: int) -> str:
        return "the catch" if self.catches == [row] else quote(self.fleets[row].name)

    def suffix(self, row: int) -> str:
        """What the names of a fleet's parameters have after their stem."""
        return "" if self.catches == [row] else f".{self.fleets[row].name}"

    @property
    def one_each(self) -> str:
        return f"one for each of the {self.original.n_rows} fleets, the catch first"

    def flags(self, name: str, default: int) -> list[int]:
        """A setting of 0 or 1 for each fleet, or one for all."""
        count = self.original.n_rows
        flags = self.config.vector(name, (1, count), self.one_each) or [default]
        if not set(flags) <= {0, 1}:
            raise self.config.error(name, "give 1 or 0.")
        return flags * count if len(flags) == 1 else flags

    def matrix(
        self, name: str, kinds: Sequence[str], default: Callable[[int], list[int]] | None = None
    ) -> list[list[int]]:
        """Only fleets of these kinds have keys. By default those of each follow the one before."""
        ages = self.ages
        count = self.original.n_rows
        wanted = (
            f"a row for each of the {count} fleets, the catch first, and a column for each of "
            f"ages {ages[0]}-{ages[-1]}"
        )
        matrix = self.config.matrix(name, (count, len(ages)), wanted)
        if matrix is not None:
            return matrix
        table = np.full((count, len(ages)), UNUSED)
        for row, fleet in enumerate(self.fleets):
            if default and fleet.kind in kinds:
                columns = self.columns[row]
                if name == "keyLogFsta":
                    columns = np.array(columns)[(fleet.values > 0).any(0)]
                table[row, columns] = table.max() + 1 + np.array(default(len(columns)))
        return table.tolist()

    def keys(
        self, name: str, kinds: Sequence[str], default: Callable[[int], list[int]] | None = None
    ) -> list[list[int]]:
        """The keys at each fleet's own ages."""
        matrix = self.matrix(name, kinds, default)
        return [
            [row[column] for column in columns] if fleet.kind in kinds else []
            for row, fleet, columns in zip(matrix, self.fleets, self.columns, strict=False)
        ]

    def _f_states(self) -> dict[int, list[int]]:
        """For each catch fleet, the F state of each of the model's ages."""
        matrix = self.matrix("keyLogFsta", ["catch"], last_two_share)
        next_state = 0
        for row, states in enumerate(matrix):
            distinct = sorted(set(states) - {UNUSED})
            if distinct and row not in self.catches:
                message = f"row {row + 1} is not a catch fleet, so it has no F. Give -1."
                raise self.config.error("keyLogFsta", message)
            if distinct != list(range(next_state, next_state + len(distinct))):
                raise self.config.error(
                    "keyLogFsta",
                    "number the F states 0, 1, 2 and so on, without a gap, and those of each "
                    "fleet on from the fleet before. Shoal lacks F that fleets share.",
                )
            next_state += len(distinct)
        return {row: matrix[row] for row in self.catches}


def _ages(original: Original) -> range:
    """A catch may have lost the ages that are not fished, but the biology has them all."""
    config = original.config
    biology_ages = original.biology["natural_mortality"][0].ages or ()
    observed = [age for fleet in original.fleets for age in fleet.ages or ()]
    ends = []
    for name, pick in (("minAge", min), ("maxAge", max)):
        given = config.number(name, pick(observed))
        ends.append(given)
        widens_the_range = given in biology_ages and given == pick(given, *observed)
        if given != pick(observed) and not widens_the_range:
            raise config.error(
                name,
                f"{given}, but the catch and surveys have ages {min(observed)}-{max(observed)}. "
                "If a script cuts the tables, import the saved fit; otherwise correct this.",
            )
    if ends[0] == ends[1]:
        raise config.error("maxAge", "the model has one age. Give catches for two or more.")
    return range(ends[0], ends[1] + 1)


def last_two_share(count: int) -> list[int]:
    return [min(i, max(count - 2, 0)) for i in range(count)]


def all_share(count: int) -> list[int]:
    return [0] * count


def groups_of(rows: Sequence[list[int]]) -> list[list[Group]]:
    """A fleet's own keys numbered from 0, a name for each that fleets share, None for no key."""
    groups = []
    for place, row in enumerate(rows):
        elsewhere = {key for i, other in enumerate(rows) if i != place for key in other}
        unshared = list(dict.fromkeys(key for key in row if key not in {*elsewhere, UNUSED}))
        group_of_key: dict[int, Group] = {key: f"shared_{key}" for key in elsewhere}
        group_of_key.update({key: number for number, key in enumerate(unshared)})
        group_of_key[UNUSED] = None
        groups.append([group_of_key[key] for key in row])
    return groups


def names_of(stem: str, shared_stem: str, groups: Sequence[Group]) -> list[str]:
    """What the model calls the parameter of each of these groups."""
    several = len({group for group in groups if isinstance(group, int)}) > 1
    names = []
    for group in groups:
        if isinstance(group, str):
            names.append(f"{shared_stem}.{group}")
        elif several:
            names.append(f"{stem}.{group}")
        else:
            names.append(stem)
    return names


def spread(values: Sequence[Group], columns: Sequence[int], count: int) -> list[Group]:
    """Study keys cover every age, so those that a fleet lacks take a neighbour's value."""
    nearest = [min(columns, key=lambda column: abs(column - place)) for place in range(count)]
    return [values[columns.index(column)] for column in nearest]
