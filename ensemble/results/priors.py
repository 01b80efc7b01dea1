"""The priors that a scenario was fitted with, defaults included, as the manifest records them."""

import math
from typing import Any

from ...kernels.priors import Prior
from ...scenarios.assessment import Assessment

_FAMILIES = {"norm": "normal", "lognorm": "lognormal", "invgamma": "inverse_gamma"}


def prior_records(assessment: Assessment) -> dict[str, dict[str, Any]]:
    """By parameter: the family, `make_prior`'s two constants, and the range, None where open."""
    records = {free.name: _record(free.prior) for free in assessment.free if free.prior}
    if scale := assessment.scale_prior:
        constants = [math.log(scale.median), scale.log_sd]
        rest = {"constants": constants, "range": [0.0, None], "of_variance": False}
        records[scale.label] = {"prior": "lognormal", **rest}
    return records


def _record(prior: Prior) -> dict[str, Any]:
    frozen = prior.distribution
    family = _FAMILIES.get(frozen.dist.name, frozen.dist.name)
    a, b = (*frozen.args, *frozen.kwds.values())
    if family == "uniform":
        b += a
    elif family == "lognormal":
        a, b = math.log(b), a
    elif family == "gamma":
        b = 1 / b
    return {
        "prior": family,
        "constants": [float(a), float(b)],
        "range": [float(end) if math.isfinite(end) else None for end in prior.range],
        "of_variance": prior.coefficients.exponent == 2,
    }
