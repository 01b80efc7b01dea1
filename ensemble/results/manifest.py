"""What a result folder records of how it was made."""

import math
import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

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
    appraisal_of = {appraisal.name: appraisal for appraisal in appraisals}
    return {
        "program": "shoal",
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "seed": study.to_dict().get("seed", prepared.assessments[0].scenario.settings.seed),
        "study": study.to_dict(),
        "ensemble": prepared.ensemble.model_dump(),
        "units": prepared.units.model_dump(),
        "scenarios": {
            assessment.name: _scenario_record(assessment, appraisal_of[assessment.name])
            for assessment in prepared.assessments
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


def _scenario_record(assessment: Assessment, appraisal: Appraisal) -> dict[str, Any]:
    return {
        "levels": assessment.scenario.origin.levels,
        "settings": assessment.scenario.settings.model_dump(exclude_none=True),
        "measures": appraisal.measures,
        "index_measures": index_measures(assessment),
        "catch_is_fitted": _catch_is_fitted(assessment, appraisal),
        "bycatch_fleets": list(assessment.bycatch_fleets),
    }


def index_measures(assessment: Assessment) -> dict[str, str]:
    """What each index follows in the model. One without an SSB has only its biomass."""
    tables = assessment.scenario.settings.indices
    measures = {}
    for name, rows in assessment.index_rows.items():
        if name not in tables:
            continue  # such as tags
        channel = assessment.channels[rows[0]]
        has_ages = channel.age is not None or channel.ages is not None
        usual = "numbers" if has_ages else "biomass"
        stated = getattr(tables[name], "measures", None)
        measures[name] = (stated or usual) if "ssb" in assessment.quantities else "biomass"
    return measures


def _catch_is_fitted(assessment: Assessment, appraisal: Appraisal) -> bool:
    """Whether the last catch is an estimate: it is an observation, or a state with an error."""
    if assessment.is_catch.any():
        return True
    catch = appraisal.distributions.get(("series", "catch"))
    if catch is None:
        return False
    last = catch.draws[:, -1]
    return bool(np.ptp(last) > 1e-6 * np.median(last))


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
