"""What each survey measures, with its q and power."""

from ..writing import Keys
from .config import UNUSED
from .constraints import Parameters
from .couplings import Layout, groups_of, last_two_share, names_of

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


def measures_of(layout: Layout) -> list[str | None]:
    """What each index without ages measures."""
    config, fleets = layout.config, layout.fleets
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


class Surveys:
    def __init__(self, layout: Layout, parameters: Parameters) -> None:
        self._layout, self._parameters, self._measures = layout, parameters, measures_of(layout)
        for name in ("keyLogFpar", "keyQpow"):
            matrix = layout.matrix(name, ())
            for row in layout.catches:
                if max(matrix[row]) != UNUSED:
                    message = f"row {row + 1} is a catch fleet, which has none. Give -1."
                    raise layout.config.error(name, message)
        self._q = layout.keys("keyLogFpar", ["survey"], last_two_share)
        self._power = layout.keys("keyQpow", ["survey"])
        for row, measure in enumerate(self._measures):
            self._q[row] *= measure not in TOTALS
            if measure not in _WITH_POWER and self._power[row] != [UNUSED]:
                message = f"the package applies no power to an index like {layout.label(row)}."
                raise layout.config.error("keyQpow", f"{message} Give -1.")
        # Older settings have one flag, which is the catch's.
        flags = layout.flags("maxAgePlusGroup", 1)
        self._plus = flags if len(layout.config.words("maxAgePlusGroup")) > 1 else [0] * len(flags)

    def keys(self, row: int) -> Keys:
        layout, measure = self._layout, self._measures[row]
        keys: Keys = {"measures": (measure, "keyBiomassTreat")} if measure else {}
        if measure in _WITH_TIMING:
            keys["timing"] = (round(layout.fleets[row].timing, 12), "the middle of the survey")
        if not measure and self._plus[row] and layout.columns[row][-1] < len(layout.ages) - 1:
            keys["plus_group"] = (True, "maxAgePlusGroup")
        if measure not in TOTALS:
            keys |= self._estimated(row, "q", self._q, "keyLogFpar", "logFpar")
        if max(self._power[row]) != UNUSED:
            keys["power"] = ("estimate", "keyQpow")
            keys |= self._estimated(row, "power", self._power, "keyQpow", "logQpow")
        return keys

    def _estimated(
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
