"""M as a parameter: itself, or a multiple of its table, in groups of ages."""

import dataclasses

import numpy as np

from ....kernels.parameters import Entry, Free
from ...ages.stock import Stock
from ...entries import Entries, group_names
from ...schema.priors import PriorSetting
from .constraints import start_of
from .keys import Keys, SamScenario

_USUAL = 0.2  # the start of M where its table has none
_LIMITS = {"natural_mortality": (1e-3, 10.0), "natural_mortality_multiplier": (1e-2, 100.0)}


def estimated_mortality(
    scenario: SamScenario, stock: Stock, entries: Entries, notices: list[str]
) -> tuple[Stock, list[Entry]]:
    """The stock with M at its start, and the entry that multiplies the table at each age.

    For M itself that table is all ones.
    """
    keys, table = Keys.of_fleet(scenario), stock.natural_mortality
    itself = keys["natural_mortality"] is not None
    key = "natural_mortality" if itself else "natural_mortality_multiplier"
    groups = keys.by_age("natural_mortality_groups", stock.ages)
    if itself and scenario.settings.data.natural_mortality_scale != 1:
        message = "`sam.natural_mortality` replaces the table that this scales. Vary that key."
        raise scenario.origin.error("data.natural_mortality_scale", message)

    made, settings = [], entries.by_group(keys.setting(key), groups)
    for name, group, setting in zip(group_names(key, groups), groups, settings, strict=True):
        usual = float(table[np.equal(groups, group), : len(stock.years)].mean())
        if not (usual or itself or isinstance(setting.value, float)):
            message = "the table is 0 at these ages. Estimate `natural_mortality` instead."
            raise scenario.origin.error(setting.key, message)
        start = float(np.clip((usual or _USUAL) if itself else 1.0, *_LIMITS[key]))
        weak = PriorSetting(prior="lognormal", median=start, log_sd=1.0)
        made.append(entries.make(setting, Free(name, start, limits=_LIMITS[key]), weak))
    if itself:
        notices.append("`sam.natural_mortality` replaces the table `data.natural_mortality`.")
    m = np.array([[start_of(entry)] for entry in made]) * (np.ones_like(table) if itself else table)
    if np.array_equal(m, table):
        return stock, made
    spawning = stock.weight * stock.maturity * np.exp(-stock.m_before_spawning * m)
    return dataclasses.replace(stock, natural_mortality=m, spawning_weight=spawning), made
