"""Parameters from their settings: fixed, free within bounds, penalised or with a prior."""

import dataclasses
import math
from typing import Any

import numpy as np

from ....kernels.model import LOG_ROOT_TWO_PI
from ....kernels.models.asap.penalties import Pull
from ....kernels.parameters import Entry, Free
from ...entries import Entries, Setting
from ...kit.bounds import deviation, within_limits
from ...schema.asap import Guess, Penalty
from ...schema.priors import PriorSetting
from .reader import AsapScenario, Path


def strength(penalty: Penalty) -> tuple[float, float]:
    """Its weight, and the variance of its logarithm."""
    return (penalty.weight, math.log1p(penalty.cv**2)) if penalty.cv else (0.0, 1.0)


class Guesses:
    """`constant` gathers the part of the penalties that no parameter changes."""

    def __init__(self, scenario: AsapScenario) -> None:
        self.constant = 0.0
        self.penalised: list[tuple[Free, float, float]] = []  # with the precision and log guess
        self._scenario, self._entries = scenario, Entries(scenario)
        self._pulls: dict[str, tuple[float, float]] = {}
        self.has_constants = scenario.settings.asap.likelihood_constants

    def make(self, path: Path, setting: Any, free: Free, weak: PriorSetting | None = None) -> Entry:
        """The `limits` of `free` are true bounds, on which an estimate may rest."""
        least, most = free.support
        value = setting.guess if isinstance(setting, Guess) else setting
        if isinstance(value, float):
            inside = least <= value <= most if free.linear else least < value < most
            if not inside:
                within = f"above {least:g}" if math.isinf(most) else f"from {least:g} to {most:g}"
                message = f"{value:g} is not possible. Give a number {within}."
                raise self._scenario.origin.error(path, message)
            if not isinstance(setting, Guess):
                return value
            free = dataclasses.replace(free, start=value)
            weight, variance = strength(setting)
            if weight:
                self._pulls[free.name] = weight / variance, math.log(value)
                self.count(weight, variance, math.log(value))
                free = dataclasses.replace(free, informed_by=None)
        own = Setting(path, setting if isinstance(setting, PriorSetting) else "estimate")
        entry = within_limits(self._scenario, self._entries, own, free, weak)
        if isinstance(entry, Free) and entry.name in self._pulls:
            self.penalised.append((entry, *self._pulls[entry.name]))
        return entry

    def step(self, name: str, informed_by: np.ndarray) -> Entry:
        return deviation(self._scenario, self._entries, name, informed_by)

    def count(self, weight: float, variance: float, log_centre: float = 0.0) -> None:
        """Add the constants of one penalty."""
        usual = self.has_constants * (LOG_ROOT_TWO_PI + log_centre)
        self.constant += weight * (math.log(variance) / 2 + usual)

    def pulls(self, entries: dict[str, Any]) -> dict[str, Pull]:
        """For each of the model's parameters that has any."""
        found = {}
        for name, own in entries.items():
            cells = np.array(own, object)
            pairs = [self._pulls.get(getattr(cell, "name", ""), (0.0, 0.0)) for cell in cells.flat]
            if any(precision for precision, _ in pairs):
                parts: Any = [
                    np.array(part).reshape(cells.shape) for part in zip(*pairs, strict=True)
                ]
                found[name] = Pull(*parts)
        return found
