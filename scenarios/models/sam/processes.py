"""The parameters of survival, of the walk of F, of the first year, and of catch multipliers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.parameters import Entry, Free
from ...ages.stock import Stock
from ...entries import NEAR_ONE, Entries, Setting, correlation, sd
from ...years import span
from .fishery import Fishery
from .keys import Cells, Keys


def survival_sds(keys: Keys, stock: Stock, entries: Entries) -> list[Entry]:
    groups = keys.by_age("survival_sd_groups", stock.ages[1:])
    names = keys.names("survival_sd", groups)
    names = ["recruitment_sd" if n == "survival_sd.recruitment" else n for n in names]
    settings = entries.by_group(keys.setting("survival_sd"), groups)
    return [entries.make(one, sd(name, 0.2)) for one, name in zip(settings, names, strict=True)]


def walks(fishery: Fishery, entries: Entries) -> dict[str, Any]:
    sds, rhos, ages = [], [], fishery.stock.ages
    for fleet, f_groups in zip(fishery.fleets, fishery.groups.tolist(), strict=True):
        keys, states = fleet.keys, sorted(set(f_groups) - {-1})
        by_age = keys.by_age("f_sd_groups", ages)
        for age, group, own in zip(ages, f_groups, by_age, strict=True):
            if group >= 0 and own != by_age[f_groups.index(group)]:
                message = f"age {age} shares its F with a younger age, so give both the same group."
                raise keys.error("f_sd_groups", message)
        rho: Entry = 0.0
        if keys["f_correlation"] != "independent" and len(states) > 1:
            lowest = -1 / (len(states) - 1) if keys["f_correlation"] == "equal" else -1.0
            rho = entries.make(keys.setting("f_rho"), correlation(keys.stem("f_rho"), 0.7, lowest))
        rhos.append(rho)
        groups = [by_age[f_groups.index(state)] for state in states]
        settings = entries.by_group(keys.setting("f_sd"), groups)
        named = zip(settings, keys.names("f_sd", groups), strict=True)
        sds += [entries.make(setting, sd(name, 0.3)) for setting, name in named]
    return {"f_sd": sds, "f_rho": fishery.per_fleet(rhos)}


def first_year(
    fishery: Fishery, entries: Entries, states: Float[np.ndarray, "state year"]
) -> dict[str, list[Entry]]:
    setting, ages = Setting(("sam", "initial_state"), "estimate"), fishery.stock.ages
    names = [f"initial_numbers.{age}" for age in ages]
    for fleet, groups in zip(fishery.fleets, fishery.groups.tolist(), strict=True):
        names += [f"{fleet.keys.stem('initial_f')}.{g}" for g in range(len(set(groups) - {-1}))]
    starts = zip(names, np.exp(states[:, 0]).tolist(), strict=True)
    made = [entries.make(setting, Free(name, start)) for name, start in starts]
    return {"initial_numbers": made[: len(ages)], "initial_f": made[len(ages) :]}


def multipliers(keys: Keys, stock: Stock, entries: Entries, rows: Sequence[Cells]) -> list[Any]:
    """The multiple of each year, or of each age and year if any year's differs by age.

    `rows` marks the catch of all fleets at each age.
    """
    years, given = keys["catch_multiplier_years"], keys["catch_multiplier_groups"]
    marked, n_ages = (
        keys.marked_years("catch_multiplier_years", stock, stock.years),
        len(stock.ages),
    )
    groups = [
        g if isinstance(g, list) else [g] * n_ages for g in (years if given is None else given)
    ]
    if len(groups) != len(years) or any(len(row) != n_ages for row in groups):
        raise keys.error(
            "catch_multiplier_groups",
            f"give one entry for each of the {len(years)} `catch_multiplier_years`: a number, or "
            f"a list with one for each of ages {span(stock.ages)}.",
        )
    distinct = list(dict.fromkeys(group for row in groups for group in row if group >= 0))
    settings = entries.by_group(keys.setting("catch_multiplier"), distinct)
    table: list[list[Entry]] = [[1.0] * stock.length for _ in stock.ages]
    for t in np.flatnonzero(marked):
        for age, group in enumerate(groups[years.index(stock.years[t])]):
            if group >= 0:
                cell = rows[age] & (np.arange(stock.length) == t)
                free = Free(f"catch_multiplier.{group}", 1.0, limits=(1e-3, 1e3), informed_by=cell)
                table[age][t] = entries.make(settings[distinct.index(group)], free, NEAR_ONE)
    return table if any(len(set(row)) > 1 for row in groups) else table[0]
