"""For NUTS, the recruits and beta in place of steepness, the scale and the deviations."""

import math
from typing import Any

import numpy as np

from ....kernels.models.asap.penalties import CurvePriors
from ....kernels.parameters import Free
from ....kernels.priors import stack_priors
from ...kit.bounds import LONGEST_STEP

STEEPNESS_LIMITS = (0.20001, 1)

_REPLACED = ("steepness", "scale", "recruitment_deviation")


def centred(
    entries: dict[str, Any],
    informed_by: dict[int, np.ndarray],
    scale_per_recruit: float,
    spawners_per_recruit: float,
) -> tuple[dict[str, Any], CurvePriors | None]:
    """The posterior is the same. `informed_by` is of each year's recruits.

    A curve that is partly fixed or truncated keeps its parameters: its limits would be walls.
    """
    steepness, scale, deviations = (entries[name] for name in _REPLACED)
    supports = [getattr(one, "support", None) for one in (steepness, scale)]
    if supports != [STEEPNESS_LIMITS, (0, math.inf)]:
        return entries, None
    start, h = scale.start / scale_per_recruit, steepness.start
    recruits = [Free(f"recruits.{y}", start, informed_by=own) for y, own in informed_by.items()]
    beta = min((1 - h) / (5 * h - 1), 0.03) * start * spawners_per_recruit
    changed = {name: entry for name, entry in entries.items() if name not in _REPLACED} | {
        "recruits": [*recruits, *[start] * (len(deviations) + 1 - len(recruits))],
        "beta": Free("recruitment_beta", beta),
    }
    uniform: Any = np.float64(-math.log(2 * LONGEST_STEP))
    return changed, CurvePriors(stack_priors([steepness.prior, scale.prior], 2), uniform)
