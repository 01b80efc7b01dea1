"""Parameters from their settings: fixed, free within bounds, penalised or with a prior."""

import dataclasses
import math
from typing import Any

import numpy as np

from ....kernels.arrays import as_field
from ....kernels.model import LOG_ROOT_TWO_PI
from ....kernels.models.asap.penalties import Pull
from ....kernels.parameters import Entry, Free
from ...entries import Entries, Setting
from ...schema.asap import AsapSettings, Guess, Penalty
from ...schema.priors import PriorSetting
from ...study.redirected import KeyPath
from ...study.scenario import Scenario

AsapScenario = Scenario[AsapSettings]


def strength(penalty: Penalty) -> tuple[float, float]:
    """Its weight, and the variance of its logarithm."""
    return (penalty.weight, math.log1p(penalty.cv**2)) if penalty.cv else (0.0, 1.0)


class Guesses:
    """`constant` gathers the part of the penalties that no parameter changes."""

    def __init__(self, scenario: AsapScenario) -> None:
        self.constant = 0.0
        self.penalised: list[tuple[Free, float, float]] = []  # with the precision and log guess
        self._scenario = scenario
        self._entries = Entries(scenario)
        self._pulls: dict[str, tuple[float, float]] = {}
        self.has_constants = scenario.settings.asap.likelihood_constants

    def make(
        self,
        path: KeyPath,
        setting: float | str | Guess | PriorSetting,
        free: Free,
        weak: PriorSetting | None = None,
    ) -> Entry:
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
        estimated = Setting(path, setting if isinstance(setting, PriorSetting) else "estimate")
        entry = self._entries.bounded(estimated, free, weak)
        if isinstance(entry, Free) and entry.name in self._pulls:
            self.penalised.append((entry, *self._pulls[entry.name]))
        return entry

    def step(self, name: str, informed_by: np.ndarray) -> Entry:
        return self._entries.deviation(name, informed_by)

    def count(self, weight: float, variance: float, log_centre: float = 0.0) -> None:
        """Add the constants of one penalty."""
        usual = self.has_constants * (LOG_ROOT_TWO_PI + log_centre)
        self.constant += weight * (math.log(variance) / 2 + usual)

    def pulls(self, entries: dict[str, Any]) -> dict[str, Pull]:
        """For each of the model's parameters that has any."""
        pulls = {}
        for name, of_parameter in entries.items():
            cells = np.array(of_parameter, object)
            precision = np.zeros(cells.shape)
            log_guess = np.zeros(cells.shape)
            for place, entry in np.ndenumerate(cells):
                if isinstance(entry, Free) and entry.name in self._pulls:
                    precision[place], log_guess[place] = self._pulls[entry.name]
            if precision.any():
                pulls[name] = Pull(as_field(precision), as_field(log_guess))
        return pulls
