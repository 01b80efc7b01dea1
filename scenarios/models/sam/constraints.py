"""`[sam.parameters]`: any parameter held, bounded, started or tied to another, by its name."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ....kernels.parameters import Entry, Free, Scaled
from ...entries import Entries, Setting, default_prior
from ...errors import InputError
from ...schema.fields import suggestion
from ...schema.priors import PriorSetting
from ...schema.sam import Constraint
from .keys import SamScenario

EntryArray = Entry | Sequence["EntryArray"]
NamedEntries = dict[str, EntryArray]
"""Some of the kernel's parameters."""

_OF_CURVE = ("recruitment_a", "recruitment_b", "recruitment_shape", "recruitment_smoothing")


def start_of(entry: Entry) -> float:
    if isinstance(entry, Scaled):
        return entry.free.start * entry.factor
    return entry.start if isinstance(entry, Free) else entry


class ConstrainedEntries(Entries):
    def __init__(self, scenario: SamScenario, notices: list[str]) -> None:
        super().__init__(scenario)
        self._constraints = dict(scenario.settings.sam.parameters)
        self._notices = notices
        self._entries: dict[str, Entry] = {}
        self._supports: dict[str, tuple[float, float]] = {}
        base_curve = self._origin.base.get("sam", {}).get("recruitment", "random_walk")
        if scenario.settings.sam.recruitment != base_curve:
            for name in list(self._constraints):
                if name.split(".")[0] in _OF_CURVE:
                    self._yield_to_grid(name, "changes the recruitment curve")

    def make(self, setting: Setting, free: Free, weak: PriorSetting | None = None) -> Entry:
        self._supports.setdefault(free.name, free.support)
        constraint = self._constraint_on(free.name, setting)
        if constraint and constraint.value is not None:
            setting = Setting(("sam", "parameters", free.name), constraint.value)
        elif constraint and constraint.same_as is None:
            if weak is None and self._bayesian:
                weak = default_prior(free)
            has_prior = self._bayesian or setting.value != "estimate"
            free = self._with_bounds(free, constraint, has_prior)
        self._entries[free.name] = super().make(setting, free, weak)
        return self._entries[free.name]

    def final(self, entries: NamedEntries) -> NamedEntries:
        for name in self._constraints.keys() - self._entries.keys():
            advice = suggestion(name, self._entries)
            raise self._error(name, f"there is no such parameter. {advice}")
        ties = {
            name: self._end_of_ties(name)
            for name, constraint in self._constraints.items()
            if constraint.same_as
        }
        for name, target in ties.items():
            if isinstance(self._entries[target], Free):
                self._share_observations(name, target)
        for name, free in self._free.items():
            if free.pivot and free.pivot[0] in ties:
                self._free[name] = self._with_slope(free, self._entries[ties[free.pivot[0]]])

        def follow_ties(entry: EntryArray) -> EntryArray:
            if isinstance(entry, list):
                return [follow_ties(item) for item in entry]
            if isinstance(entry, Free) and entry.name in ties:
                return self._entries[ties[entry.name]]
            return entry

        return super().final({name: follow_ties(entry) for name, entry in entries.items()})

    def _constraint_on(self, name: str, setting: Setting) -> Constraint | None:
        """The parameter's constraint, unless a level of the grid overrules it."""
        constraint = self._constraints.get(name)
        if constraint is None:
            return None
        key = ".".join(setting.key)
        is_fixed = isinstance(setting.value, float | int)
        is_held = constraint.value is not None or constraint.same_as
        if (is_held or is_fixed) and self._origin.in_grid(setting.key):
            constraint = self._yield_to_grid(name, f"sets `{key}`")
        if constraint and is_fixed and (constraint.value is None or self._is_written(setting.key)):
            raise self._error(name, f"`{key}` fixes it. Estimate it there, or remove this.")
        return constraint

    def _yield_to_grid(self, name: str, reason: str) -> Constraint | None:
        """A level wins over the rest of the file. Gives the constraint if it is a level's too."""
        if not self._origin.in_grid(["sam", "parameters", name]):
            del self._constraints[name]
            self._notices.append(f"sam.parameters.{name} does not apply where a level {reason}.")
        return self._constraints.get(name)

    def _is_written(self, key: tuple[str, ...]) -> bool:
        return self._origin.in_grid(key) or self._origin.in_base(key)

    def _end_of_ties(self, name: str) -> str:
        chain = [name]
        constraint = self._constraints.get(name)
        while constraint and constraint.same_as:
            target = constraint.same_as
            if target in chain:
                raise self._error(name, "these ties go round in a circle. Remove one.")
            if target not in self._entries:
                advice = suggestion(target, self._entries)
                raise self._error(chain[-1], f"there is no `{target}`. {advice}")
            chain.append(target)
            constraint = self._constraints.get(target)
        if self._supports[name] != self._supports[chain[-1]]:
            message = f"`{chain[-1]}` has another range. Tie it to a parameter of its own kind."
            raise self._error(name, message)
        return chain[-1]

    def _share_observations(self, name: str, target: str) -> None:
        """What informs a tied parameter informs its target too."""
        of_tied = self._free[name].informed_by
        of_target = self._free[target].informed_by
        either = None if of_tied is None or of_target is None else of_tied | of_target
        self._free[target] = dataclasses.replace(self._free[target], informed_by=either)

    def _with_slope(self, intercept: Free, slope: Entry) -> Free:
        """An intercept whose slope has become another parameter, or a number."""
        assert intercept.pivot
        old_slope, centre = intercept.pivot
        start = intercept.start * math.exp((self._free[old_slope].start - start_of(slope)) * centre)
        pivot = (slope.name, centre) if isinstance(slope, Free) else None
        return dataclasses.replace(intercept, start=start, pivot=pivot)

    def _with_bounds(self, free: Free, constraint: Constraint, has_prior: bool) -> Free:
        """Bounds truncate a prior. Without one they are the limits of the search."""
        lowest, highest = free.support
        low = lowest if constraint.low is None else max(lowest, constraint.low)
        high = highest if constraint.high is None else min(highest, constraint.high)
        if low >= high or (constraint.start is not None and not low < constraint.start < high):
            message = f"it lies between {lowest:g} and {highest:g}"
            raise self._error(free.name, f"{message}. Put the bounds and the start within that.")
        if constraint.start is not None:
            free = dataclasses.replace(free, start=constraint.start, other_starts=())
        imposes_low = low > lowest
        imposes_high = high < highest
        if not (imposes_low or imposes_high):
            return free
        usual_low, usual_high = free.limits or free.support
        if not imposes_low and usual_low < high:
            low = usual_low
        if not imposes_high and usual_high > low:
            high = usual_high
        # The start must lie a little within the limits, on the scale of the search.
        first = free.unconstrain(low)
        last = free.unconstrain(high)
        margin = min(0.1, (last - first) / 4)
        start = np.clip(free.unconstrain(free.start), first + margin, last - margin)
        support = (
            low if has_prior and imposes_low else lowest,
            high if has_prior and imposes_high else highest,
        )
        return dataclasses.replace(
            free,
            start=free.constrain(float(start)),
            support=support,
            limits=(low, high),
            imposed=(imposes_low, imposes_high),
            pivot=None,
            other_starts=tuple(other for other in free.other_starts if low < other < high),
        )

    def _error(self, name: str, message: str) -> InputError:
        return self._origin.error(["sam", "parameters", name], message)
