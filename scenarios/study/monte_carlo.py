"""A grid axis whose levels are random values of fixed inputs."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.priors import make_prior
from ..schema.fields import flattened
from ..schema.priors import PriorSetting
from ..schema.study import MonteCarlo
from .grid import patch_at, patched
from .origin import Origin, validated

AXIS = "monte_carlo"


def drawn_levels(table: MonteCarlo, seed: int, origin: Origin) -> dict[str, Mapping[str, Any]]:
    """A value depends on the seed, its key and the level's number, so more levels change none."""
    if not table.inputs:
        raise origin.error([AXIS, "inputs"], "name a study key, and give it a distribution.")
    levels: dict[str, Mapping[str, Any]] = {f"{i:03}": {} for i in range(1, table.members + 1)}
    for parts, given in flattened(table.inputs).items():
        place = [AXIS, "inputs", *parts]
        path = parts[0].split(".") if len(parts) == 1 else parts
        setting = validated(PriorSetting, given, origin, place)
        prior = make_prior(setting.prior, *setting.constants, setting.limits)
        if prior is None:
            raise origin.error(place, "this has no weight between `low` and `high`. Widen them.")
        digest = int.from_bytes(hashlib.sha256(".".join(path).encode()).digest())
        shares = np.random.default_rng([seed, digest]).uniform(size=table.members)
        for level, value in zip(list(levels), prior.quantile(shares), strict=True):
            levels[level] = patched(levels[level], patch_at(path, float(value)))
    return levels
