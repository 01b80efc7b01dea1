"""Which fleets of a SAM have errors that are correlated between ages, and their parameters."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from ...kernels.ages.correlation import Chains
from ...kernels.parameters import Entry, Free
from ..assessment import Channel
from ..entries import RHO_LIMIT, Entries, Setting, group_names
from ..schema.sam import SamSettings
from ..study.scenario import Scenario


def shared_names(stem: str, shared_stem: str, groups: Sequence[int | str]) -> list[str]:
    """Parameter names: a numbered group is its owner's, and a named one is shared by fleets."""
    own = iter(group_names(stem, [group for group in groups if isinstance(group, int)]))
    return [f"{shared_stem}.{g}" if isinstance(g, str) else next(own) for g in groups]


def correlated_ages(
    scenario: Scenario[SamSettings],
    channels: Sequence[Channel],
    seen: Bool[np.ndarray, "channel year"],
    entries: Entries,
) -> tuple[Chains, list[Entry]]:
    """The channels of each such fleet, and the rho of each step between them."""
    settings = scenario.settings
    fleets = [(None, settings.sam, ("sam",), "catch_")]
    fleets += [(name, index, ("indices", name), "") for name, index in settings.indices.items()]
    chains, rho = [], []
    for name, table, path, prefix in fleets:
        if getattr(table, f"{prefix}correlation") == "independent":
            continue
        ages = sorted((c.age or 0, row) for row, c in enumerate(channels) if c.series == name)
        chain = [row for _, row in ages]
        if len(chain) < 2:
            message = "this needs a survey with two or more ages. Remove the key."
            raise scenario.origin.error([*path, "correlation"], message)
        groups = getattr(table, f"{prefix}rho_groups")
        groups = [0] * (len(chain) - 1) if groups is None else groups
        if len(groups) != len(chain) - 1:
            raise scenario.origin.error(
                [*path, f"{prefix}rho_groups"],
                f"this list has {len(groups)} entries. Give one for each of the "
                f"{len(chain) - 1} steps between ages {ages[0][0]}-{ages[-1][0]}.",
            )
        names = shared_names("catch_rho" if name is None else f"rho.{name}", "rho", groups)
        given = entries.by_group(Setting.of(table, path, f"{prefix}rho"), groups)
        for step, (own, setting) in enumerate(zip(names, given, strict=True), 1):
            informed_by = np.zeros_like(seen)
            informed_by[chain[step:]] = seen[chain[:step]].any(0)
            limits = (1 - RHO_LIMIT, RHO_LIMIT)
            # An estimate is positive, but one that ends at its lower limit may be fixed at zero.
            support = (-1.0 if setting.value == 0 else 0.0, 1.0)
            free = Free(
                own,
                0.5,
                support=support,
                limits=limits,
                informed_by=informed_by,
                ordinary=(True, True),
            )
            rho.append(entries.make(setting, free))
        chains.append(tuple(chain))
    return tuple(chains), rho
