"""Parameters of models without random effects, which may rest on their bounds."""

import dataclasses
import math

import numpy as np

from ...kernels.parameters import Entry, Free
from ..entries import Entries, Setting
from ..schema.priors import PriorSetting
from ..study.scenario import Scenario

LONGEST_STEP = 15.0
TRACE = 1e-10  # stands for a lower bound of zero


def within_limits(
    scenario: Scenario,
    entries: Entries,
    setting: Setting,
    free: Free,
    weak: PriorSetting | None = None,
) -> Entry:
    """An estimated parameter. With a prior, or if sampled, it stays inside its bounds."""
    assert free.limits
    low, high = free.limits
    # Just above zero, the data that a selectivity explains would hardly pull on it.
    lowest = max(low, min(1e-3, high / 1e3)) if free.linear and low > 0 else low
    free = dataclasses.replace(free, start=float(np.clip(free.start, lowest, high)))
    if not (scenario.sampled or isinstance(setting.value, PriorSetting)):
        return entries.make(setting, dataclasses.replace(free, imposed=(True, True)))
    margin = 0.01 * (high - low) if free.linear and free.support[1] < math.inf else 0.0
    start = float(np.clip(free.start, low + margin, high - margin))
    support = free.limits if free.linear else free.support
    free = dataclasses.replace(free, start=start, linear=False, support=support)
    return entries.make(setting, free, weak)


def deviation(scenario: Scenario, entries: Entries, name: str, informed_by: np.ndarray) -> Entry:
    """A step or a deviation in a logarithm."""
    bounds = (-LONGEST_STEP, LONGEST_STEP)
    free = Free(name, 0.0, bounds, bounds, informed_by, linear=True)
    return within_limits(scenario, entries, Setting((name,), "estimate"), free)
