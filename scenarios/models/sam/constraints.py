"""`[sam.parameters]`: any parameter held, bounded, started or tied to another, by its name."""

import dataclasses
import math
from typing import Any

import numpy as np

from ....kernels.parameters import Entry, Free
from ...entries import Entries, Setting, default_prior
from ...errors import InputError
from ...schema.fields import suggestion
from ...schema.priors import PriorSetting
from ...schema.sam import Constraint
from .keys import SamScenario

_OF_CURVE = ("recruitment_a", "recruitment_b", "recruitment_shape", "recruitment_smoothing")


class ConstrainedEntries(Entries):
    def __init__(self, scenario: SamScenario, notices: list[str]) -> None:
        super().__init__(scenario)
        self._constraints, self._notices = dict(scenario.settings.sam.parameters), notices
        curve = self._origin.base.get("sam", {}).get("recruitment", "random_walk")
        if scenario.settings.sam.recruitment != curve:
            for name in [name for name in self._constraints if name.split(".")[0] in _OF_CURVE]:
                self._yield_to_grid(name, "changes the recruitment curve")
        self._made: dict[str, Entry] = {}
        self._supports: dict[str, tuple[float, float]] = {}

    def make(self, setting: Setting, free: Free, weak: PriorSetting | None = None) -> Entry:
        self._supports.setdefault(free.name, free.support)
        own, key = self._constraints.get(free.name), ".".join(setting.key)
        is_fixed = isinstance(setting.value, float | int)
        holds = own and (own.value is not None or own.same_as)
        if own and (holds or is_fixed) and self._origin.in_grid(setting.key):
            own = self._yield_to_grid(free.name, f"sets `{key}`")
        if own and is_fixed and (own.value is None or self._is_written(setting.key)):
            raise self._error(free.name, f"`{key}` fixes it. Estimate it there, or remove this.")
        if own and own.value is not None:
            setting = Setting(("sam", "parameters", free.name), own.value)
        elif own and own.same_as is None:
            weak = weak or (default_prior(free) if self._bayesian else None)
            free = self._bounded(free, own, self._bayesian or setting.value != "estimate")
        self._made[free.name] = super().make(setting, free, weak)
        return self._made[free.name]

    def final(self, entries: dict[str, Any]) -> dict[str, Any]:
        for name in self._constraints.keys() - self._made.keys():
            raise self._error(name, f"there is no such parameter. {suggestion(name, self._made)}")
        ties = {name: self._target(name) for name, c in self._constraints.items() if c.same_as}
        for name, target in ties.items():
            if isinstance(self._made[target], Free):
                cells = [self._free[one].informed_by for one in (name, target)]
                either = None if cells[0] is None or cells[1] is None else cells[0] | cells[1]
                self._free[target] = dataclasses.replace(self._free[target], informed_by=either)
        for name, free in self._free.items():
            if free.pivot and free.pivot[0] in ties:
                self._free[name] = self._repivoted(free, self._made[ties[free.pivot[0]]])

        def tied(entry: Any) -> Any:
            if isinstance(entry, list):
                return [tied(item) for item in entry]
            is_tied = isinstance(entry, Free) and entry.name in ties
            return self._made[ties[entry.name]] if is_tied else entry

        return super().final({name: tied(entry) for name, entry in entries.items()})

    def _yield_to_grid(self, name: str, reason: str) -> Constraint | None:
        """A level wins over the rest of the file. Gives the constraint if it is a level's too."""
        if not self._origin.in_grid(["sam", "parameters", name]):
            del self._constraints[name]
            self._notices.append(f"sam.parameters.{name} does not apply where a level {reason}.")
        return self._constraints.get(name)

    def _is_written(self, key: tuple[str, ...]) -> bool:
        return self._origin.in_grid(key) or self._origin.in_base(key)

    def _target(self, name: str) -> str:
        """The end of a chain of ties."""
        chain = [name]
        while (own := self._constraints.get(chain[-1])) and own.same_as:
            if own.same_as in chain:
                raise self._error(name, "these ties go round in a circle. Remove one.")
            if own.same_as not in self._made:
                advice = suggestion(own.same_as, self._made)
                raise self._error(chain[-1], f"there is no `{own.same_as}`. {advice}")
            chain.append(own.same_as)
        if self._supports[name] != self._supports[chain[-1]]:
            message = f"`{chain[-1]}` has another range. Tie it to a parameter of its own kind."
            raise self._error(name, message)
        return chain[-1]

    def _repivoted(self, free: Free, partner: Entry) -> Free:
        """An intercept whose slope has become another parameter, or a number."""
        assert free.pivot
        name, centre = free.pivot
        start = free.start * math.exp((self._free[name].start - start_of(partner)) * centre)
        pivot = (partner.name, centre) if isinstance(partner, Free) else None
        return dataclasses.replace(free, start=start, pivot=pivot)

    def _bounded(self, free: Free, own: Constraint, has_prior: bool) -> Free:
        """Bounds truncate a prior. Without one they are the limits of the search."""
        low = max(free.support[0], -math.inf if own.low is None else own.low)
        high = min(free.support[1], math.inf if own.high is None else own.high)
        if low >= high or (own.start is not None and not low < own.start < high):
            message = f"it lies between {free.support[0]:g} and {free.support[1]:g}"
            raise self._error(free.name, f"{message}. Put the bounds and the start within that.")
        if own.start is not None:
            free = dataclasses.replace(free, start=own.start, other_starts=())
        imposed = (low > free.support[0], high < free.support[1])
        if not any(imposed):
            return free
        usual = free.limits or free.support
        low = usual[0] if not imposed[0] and usual[0] < high else low
        high = usual[1] if not imposed[1] and usual[1] > low else high
        ends = [free.unconstrain(low), free.unconstrain(high)]
        margin = min(0.1, (ends[1] - ends[0]) / 4)
        inside = np.clip(free.unconstrain(free.start), ends[0] + margin, ends[1] - margin)
        support = tuple(
            bound if has_prior and given else end
            for bound, given, end in zip((low, high), imposed, free.support, strict=True)
        )
        return dataclasses.replace(
            free,
            start=free.constrain(float(inside)),
            support=support,
            limits=(low, high),
            imposed=imposed,
            pivot=None,
            other_starts=tuple(other for other in free.other_starts if low < other < high),
        )

    def _error(self, name: str, message: str) -> InputError:
        return self._origin.error(["sam", "parameters", name], message)


def start_of(entry: Any) -> float:
    return entry.start if isinstance(entry, Free) else entry
