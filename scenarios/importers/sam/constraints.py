"""The package's parameters under Shoal's names, and those that a script held, tied or bounded."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...schema.fields import suggestion
from ..writing import Keys

Slot = tuple[str, int]
"""One of the package's parameters: the name of its vector, and its place from 0."""
Scale = Callable[[float], float]
"""From the package's scale to Shoal's. It is monotonic."""

# The package makes these for reference points and splines, and holds them in an ordinary fit.
_IDLE = ("logFScaleMSY", "implicitFunctionDelta", "splinePenalty", "logScaleF")
# These may have entries that no observation uses.
_SPARE = ("logQpow", "transfIRARdist", "predVarObs", "logXtraSd", "itrans_rho", "logScale")
_USUAL_BOUNDS = {"sigmaObsParUS": (-10, 10)}


def logistic(x: float) -> float:
    return 1 / (1 + np.exp(-x))


@dataclass(frozen=True)
class ScriptConstraints:
    """All on the package's scales. Only a saved fit has `estimates`, of those that are not held."""

    source: Path | None = None
    held: dict[Slot, float] = field(default_factory=dict)
    tied: dict[Slot, Slot] = field(default_factory=dict)  # to the first of each set
    bounds: dict[Slot, tuple[float, float]] = field(default_factory=dict)
    estimates: dict[Slot, float] | None = None


class ParameterNames:
    """Where each of the package's parameters went in the study."""

    def __init__(self) -> None:
        self.names: dict[Slot, str] = {}
        self._scales: dict[Slot, Scale] = {}
        self.ranges: dict[Slot, dict[str, float]] = {}
        """The limits that a scale itself sets, where Shoal's parameter has none."""

    def add(
        self, vector: str, keys: Sequence[int], names: Sequence[str], scale: Scale = np.exp
    ) -> None:
        for key, name in zip(keys, names, strict=True):
            if key >= 0:
                self.names[vector, key] = name
                self._scales[vector, key] = scale

    def natural(self, slot: Slot, value: float) -> float:
        with np.errstate(all="ignore"):
            return float(self._scales[slot](np.float64(value)))

    def settings(self, given: ScriptConstraints, free: Collection[str], notes: list[str]) -> Keys:
        """The table `[sam.parameters]`. A parameter that is not among `free` has no effect."""
        self._check(given, notes)
        self._refuse_unplaced(given, free)
        keys: Keys = {}
        leaders: dict[Slot, Slot] = {}
        for slot, name in self.names.items():
            if name not in free:
                continue
            first = given.tied.get(slot, slot)
            leader = leaders.setdefault(first, slot)
            setting: dict[str, float] | dict[str, str]
            if slot in given.held:
                setting = {"value": self.natural(slot, given.held[slot])}
            elif leader == slot:
                setting = self.ranges.get(slot, {}) | self._limits(slot, given.bounds.get(first))
            elif self._scales[leader] is self._scales[slot]:
                setting = {"same_as": self.names[leader]}
            else:
                raise InputError(
                    f"{given.source}: {_label(slot)} is tied to {_label(leader)}, which Shoal has "
                    "on another scale. Refit without that tie, if that model will do."
                )
            if setting:
                keys[name] = (setting, _label(slot))
        return keys

    def _refuse_unplaced(self, given: ScriptConstraints, free: Collection[str]) -> None:
        """The parameters of a fleet with an empty age, say, are numbered in another way here."""
        unplaced = sorted(set(free) - set(self.names.values()))
        if not unplaced:
            return
        for slot in (*given.held, *given.tied):
            if slot in self.names and self.names[slot] not in free:
                raise InputError(
                    f"{given.source}: {_label(slot)} is held or tied, and cannot be told from "
                    f"{unplaced[0]}. Refit without the empty ages or years."
                )

    def _limits(self, slot: Slot, bounds: tuple[float, float] | None) -> dict[str, float]:
        if bounds is None or bounds == _USUAL_BOUNDS.get(slot[0]):
            return {}
        if bounds[0] == bounds[1]:
            return {"value": self.natural(slot, bounds[0])}
        rises = self.natural(slot, 0) < self.natural(slot, 1)
        ends = zip(("low", "high") if rises else ("high", "low"), bounds, strict=True)
        # A bound so far out that it rounds to the end of the scale is none.
        return {
            side: self.natural(slot, end)
            for side, end in ends
            if self.natural(slot, end) != self.natural(slot, math.copysign(math.inf, end))
        }

    def _check(self, given: ScriptConstraints, notes: list[str]) -> None:
        vectors = {vector for vector, _ in self.names}
        if given.estimates is None:
            absent = [slot for slot in given.held if slot not in self.names]
            if absent:
                vector, index = absent[0]
                places = sorted(key + 1 for name, key in self.names if name == vector)
                remedy = f"Its indices are {places}." if places else suggestion(vector, vectors)
                message = f"this model has no {_label((vector, index))}. {remedy}"
                raise InputError(f"{given.source}: {message}")
            return
        unknown = sorted({vector for vector, _ in given.estimates} - {*vectors, *_SPARE})
        if unknown:
            raise InputError(
                f"{given.source}: the fit estimates {', '.join(unknown)}, for which its settings "
                "have no place in Shoal. Refit without, if that model will do."
            )
        held = {vector for (vector, _), value in given.held.items() if value != 0}
        others = sorted(name for name in held - vectors if not name.startswith((*_IDLE, *_SPARE)))
        if others:
            notes.append(
                f"The fit holds {', '.join(others)}, which Shoal lacks. Its settings give them no "
                "part, and the first run shows whether the objective is the same."
            )


def _label(slot: Slot) -> str:
    return f"{slot[0]}[{slot[1] + 1}]"
