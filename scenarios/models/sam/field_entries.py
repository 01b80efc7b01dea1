"""The parameters of one table of biology as a process, with starts from the table itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....kernels.parameters import Entry, Free
from ...ages.stock import AtAge, Measured
from ...entries import Entries, Setting, group_names
from ...schema.priors import PriorSetting
from ...years import span
from .keys import Cells, SamScenario

# Tables are often smooth, so these lie far enough out for the likelihood to be flat there.
_SD_LIMITS, _LINK_LIMITS = (1e-6, 1e3), (1e-6, 1e7)
_MOST_PRECISE = 1000.0
_NEAR_EDGE = 1e-4  # how near to 0 or 1 a maturity starts
_LINKS = ("year_link", "cohort_link", "plus_group_link")


@dataclass(frozen=True)
class FieldEntries:
    scenario: SamScenario
    entries: Entries
    name: str  # of the process
    table: Measured
    ages: range
    fleet: int
    fleets: Sequence[str]  # those that each have such a table

    @cached_property
    def states(self) -> AtAge:
        """Where the field starts. A share of 0 or 1 has no logit."""
        if self.name == "maturity":
            share = np.clip(self.table.filled, _NEAR_EDGE, 1 - _NEAR_EDGE)
            return np.log(share / (1 - share))
        return np.log(self.table.filled)

    @property
    def quantity(self) -> str:
        return f"{self.name} of {self.table.fleet}" if self.table.fleet else self.name

    def means(self, rows: Sequence[Cells]) -> list[Entry]:
        """`rows` has the place of each age among the observations."""
        made, share = [], self.name == "maturity"
        for name, setting, ages, row in self._groups("mean", list(range(len(self.ages))), rows):
            blank = np.isnan(self.table.values[ages]).all() and self.name != "catch_weight"
            if blank and setting.value == "estimate":
                raise self.scenario.origin.error(
                    setting.key,
                    f"{self.table.label} has no value at age {self.ages[ages.argmax()]}. Give its "
                    "mean as a number, or share it with another age in `mean_groups`.",
                )
            level = float(self.states[ages].mean())
            free = Free(name, math.exp(level), informed_by=row)
            if share:
                free = Free(name, 1 / (1 + math.exp(-level)), support=(0.0, 1.0), informed_by=row)
            made.append(self.entries.make(setting, free))
        return made

    def process_sd(self) -> Entry:
        return self._of_field("process_sd", self._step * math.sqrt(self._link), _SD_LIMITS)

    def links(self) -> list[Entry]:
        starts = (self._link, 1.0, 1.0)
        pairs = zip(_LINKS, starts, strict=True)
        return [self._of_field(key, start, _LINK_LIMITS) for key, start in pairs]

    def observation_sds(self, rows: Sequence[Cells]) -> list[Entry]:
        made, start, values = [], self._step / 2, self.table.values
        varies = (values > np.fmin.reduce(values, 1)[:, None]).any()
        weak = PriorSetting(prior="lognormal", median=0.1, log_sd=1.0)
        for name, setting, _, row in self._groups("observation_sd", [0] * len(self.ages), rows):
            if setting.value == "estimate" and not varies:
                raise self.scenario.origin.error(
                    setting.key,
                    "the table is the same in all years, so it says nothing of its errors. Give a "
                    f"number, or remove `sam.{self.name}_process`.",
                )
            free = Free(name, start, limits=_SD_LIMITS, informed_by=row, ordinary=(True, False))
            made.append(self.entries.make(setting, free, weak))
        return made

    def precision(self) -> Entry:
        setting, name = self._setting("precision"), f"{self.name}.precision"
        limits = (0.01, _MOST_PRECISE * (1 - 1e-7))
        capped = Free(name, 200.0, (0.0, _MOST_PRECISE), limits, ordinary=(False, True))
        free = capped if setting.value == "estimate" else Free(name, 200.0)
        return self.entries.make(setting, free)

    @cached_property
    def _spread(self) -> tuple[float, float]:
        """The sd of the table about each age's mean, and of its yearly steps."""
        known = self.states[:, self.table.years]
        about, steps = known - known.mean(1, keepdims=True), np.diff(known)
        return max(float(about.std()), 0.01), max(float(steps.std()), 0.01)

    @property
    def _step(self) -> float:
        return self._spread[1] / math.sqrt(2)

    @property
    def _link(self) -> float:
        """A chain with this link has about the table's ratio of spread to step."""
        return float(np.clip((self._spread[0] / self._step) ** 4, 1, 1e3))

    def _setting(self, key: str) -> Setting:
        table = self.scenario.settings.sam.processes[self.name]
        return Setting.of(table, ["sam", f"{self.name}_process"], key)

    def _stem(self, key: str) -> str:
        return ".".join(filter(None, [self.name, key, self.table.fleet]))

    def _of_field(self, key: str, start: float, limits: tuple[float, float]) -> Entry:
        setting = self.entries.by_group(self._setting(key), self.fleets)[self.fleet]
        if key in _LINKS and setting.value == 0:
            return 0.0
        free = Free(self._stem(key), start, limits=limits, ordinary=(True, key in _LINKS))
        weak = PriorSetting(prior="lognormal", median=start, log_sd=2.0)
        return self.entries.make(setting, free, weak)

    def _groups(
        self, key: str, usual: list[int], rows: Sequence[Cells]
    ) -> list[tuple[str, Setting, Any, Any]]:
        """For each age: its parameter's name and setting, the ages that share it, and its row."""
        given = self._setting(f"{key}_groups")
        groups: Any = usual if given.value is None else given.value
        by_fleet = any(isinstance(group, list) for group in groups)
        table = groups if by_fleet else [groups] * len(self.fleets)
        sizes = [len(own) if isinstance(own, list) else 0 for own in table]
        if sizes != [len(self.ages)] * len(self.fleets):
            each = f", in a list for each of the {len(self.fleets)} fleets" * by_fleet
            message = f"give one number for each of ages {span(self.ages)}{each}."
            raise self.scenario.origin.error(given.key, message)
        every = [group for own in table for group in own]
        own = slice(self.fleet * len(self.ages), (self.fleet + 1) * len(self.ages))
        names = group_names(f"{self.name}.{key}" if by_fleet else self._stem(key), every)[own]
        settings = self.entries.by_group(self._setting(key), every)[own]
        shared = np.equal.outer(every[own], every[own])
        return list(zip(names, settings, shared, rows, strict=True))
