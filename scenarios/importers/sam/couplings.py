"""The matrices that couple parameters between fleets and ages, and the package's defaults."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...tables.grid import quote
from .config import UNUSED
from .original import Original

Group = int | str | None


class Layout:
    """The rows and columns of those matrices. An index without ages uses the first column."""

    def __init__(self, original: Original) -> None:
        self.original, self.config, self.fleets = original, original.config, original.fleets
        self.ages = ages = _ages(original)
        self.catches = original.rows("catch")
        self.columns = [[age - ages.start for age in f.ages or ages[:1]] for f in self.fleets]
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
        ages, count = self.ages, self.original.n_rows
        wanted = (
            f"a row for each of the {count} fleets, the catch first, and a column for each of "
            f"ages {ages[0]}-{ages[-1]}"
        )
        if (matrix := self.config.matrix(name, (count, len(ages)), wanted)) is not None:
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
        rows = zip(self.matrix(name, kinds, default), self.fleets, self.columns, strict=False)
        return [[row[c] for c in columns if fleet.kind in kinds] for row, fleet, columns in rows]

    def _f_states(self) -> dict[int, list[int]]:
        """For each catch fleet, the F state of each of the model's ages."""
        matrix, following = self.matrix("keyLogFsta", ["catch"], last_two_share), 0
        for row, states in enumerate(matrix):
            own = sorted(set(states) - {UNUSED})
            if own and row not in self.catches:
                message = f"row {row + 1} is not a catch fleet, so it has no F. Give -1."
                raise self.config.error("keyLogFsta", message)
            if own != list(range(following, following + len(own))):
                raise self.config.error(
                    "keyLogFsta",
                    "number the F states 0, 1, 2 and so on, without a gap, and those of each "
                    "fleet on from the fleet before. Shoal lacks F that fleets share.",
                )
            following += len(own)
        return {row: matrix[row] for row in self.catches}


def _ages(original: Original) -> range:
    """A catch may have lost the ages that are not fished, but the biology has them all."""
    config, known = original.config, original.biology["natural_mortality"][0].ages or ()
    observed = [age for fleet in original.fleets for age in fleet.ages or ()]
    ends = []
    for name, pick in (("minAge", min), ("maxAge", max)):
        ends.append(given := config.number(name, pick(observed)))
        if given != pick(observed) and (given not in known or given != pick(given, *observed)):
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
        own = list(dict.fromkeys(key for key in row if key not in {*elsewhere, UNUSED}))
        groups.append(
            [None if k == UNUSED else own.index(k) if k in own else f"shared_{k}" for k in row]
        )
    return groups


def names_of(stem: str, shared_stem: str, groups: Sequence[Group]) -> list[str]:
    """What the model calls the parameter of each of these groups."""
    several = len({group for group in groups if isinstance(group, int)}) > 1
    return [
        f"{shared_stem}.{g}" if isinstance(g, str) else f"{stem}.{g}" if several else stem
        for g in groups
    ]


def spread(values: Sequence[Any], columns: Sequence[int], count: int) -> list[Any]:
    """Study keys cover every age, so those that a fleet lacks take a neighbour's value."""
    nearest = [min(columns, key=lambda own: abs(own - c)) for c in range(count)]
    return [values[columns.index(column)] for column in nearest]
