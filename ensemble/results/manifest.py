"""What a result folder records of how it was made."""

import math
import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from ...kernels.priors import Prior
from ...scenarios.assessment import Assessment
from ..appraisal.advice.projections import recent_catch
from ..appraisal.scenario import Appraisal
from ..engine.engine import Engine
from .claim import FORMAT_VERSION

_PACKAGES = ("shoal", "jax", "jaxlib", "equinox", "optax", "numpyro", "numpy", "scipy", "pandas")
_FAMILIES = {"norm": "normal", "lognorm": "lognormal", "invgamma": "inverse_gamma"}


def manifest_of(engine: Engine, appraisals: Sequence[Appraisal]) -> dict[str, Any]:
    prepared = engine.prepared
    study = prepared.study
    scenarios = [assessment.scenario for assessment in prepared.assessments]
    measures = {appraisal.name: appraisal.measures for appraisal in appraisals}
    return {
        "program": "shoal",
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "seed": study.to_dict().get("seed", scenarios[0].settings.seed),
        "study": study.to_dict(),
        "ensemble": prepared.ensemble.model_dump(),
        "units": prepared.units.model_dump(),
        "scenarios": {
            scenario.name: {
                "levels": scenario.origin.levels,
                "settings": scenario.settings.model_dump(exclude_none=True),
                "measures": measures[scenario.name],
            }
            for scenario in scenarios
        },
        "priors": {
            assessment.name: prior_records(assessment) for assessment in prepared.assessments
        },
        "recent_catch": _shared_recent_catch(prepared.assessments),
        "input_hashes": prepared.library.hashes,
        "versions": {"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}},
        "device": engine.local.hardware.description,
        "events": [],
        "fits_made": engine.n_fitted,
        "fits_reused": engine.n_reused,
    }


def _shared_recent_catch(assessments: Sequence[Assessment]) -> float | None:
    """What catch fractions are fractions of, if all scenarios with a projection agree."""
    catches = {
        float(f"{recent_catch(assessment):.4g}")
        for assessment in assessments
        if assessment.scenario.settings.projection
    }
    return catches.pop() if len(catches) == 1 and math.isfinite(*catches) else None


def prior_records(assessment: Assessment) -> dict[str, dict[str, Any]]:
    """By parameter: the family, `make_prior`'s two constants, and the range, None where open."""
    records = {free.name: _record(free.prior) for free in assessment.free if free.prior}
    scale = assessment.scale_prior
    if scale:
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
