"""What a result folder records of how it was made."""

import math
import platform
from importlib.metadata import version
from typing import Any

from ..appraisal.advice.projections import recent_catch
from ..engine.engine import Engine
from .claim import FORMAT_VERSION
from .priors import prior_records

_PACKAGES = ("shoal", "jax", "jaxlib", "equinox", "optax", "numpyro", "numpy", "scipy", "pandas")


def manifest_of(engine: Engine) -> dict[str, Any]:
    prepared, study = engine.prepared, engine.prepared.study
    scenarios = [assessment.scenario for assessment in prepared.assessments]
    projected = [one for one in prepared.assessments if one.scenario.settings.projection]
    recent = {float(f"{recent_catch(one):.4g}") for one in projected}
    return {
        "program": "shoal",
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "seed": study.to_dict().get("seed", scenarios[0].settings.seed),
        "study": study.to_dict(),
        "ensemble": prepared.ensemble.model_dump(),
        "units": prepared.units.model_dump(),
        "scenarios": {
            one.name: {
                "levels": one.origin.levels,
                "settings": one.settings.model_dump(exclude_none=True),
            }
            for one in scenarios
        },
        "priors": {one.scenario.name: prior_records(one) for one in prepared.assessments},
        "recent_catch": recent.pop() if len(recent) == 1 and math.isfinite(*recent) else None,
        "input_hashes": prepared.library.hashes,
        "versions": {"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}},
        "device": engine.local.hardware.description,
        "events": [],
        "fits_made": engine.n_fitted,
        "fits_reused": engine.n_reused,
    }
