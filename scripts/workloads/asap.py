"""Bootstrap refits of an ASAP assessment with their standard errors, beside TMB's."""

import statistics
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
from baselines import tmb
from baselines.asap_jobs import job

from shoal.ensemble import Study
from shoal.ensemble.hardware.devices import core_count
from shoal.ensemble.runs.plan import fit_bases, planned_refits
from shoal.scenarios.importers.asap import import_dat_file

from .common import ROOT, changed, engine_for

_BUILD = ROOT / "build" / "tmb"
_COD = ROOT.parent / "shared" / "cases" / "asap" / "gom-cod" / "input.dat"
_REFITS, _TURNS, _TRIALS = 200, 4, 4
_SAME = 0.01  # of two objectives
_STEPS = ("taping", "fitting", "curvature", "errors")


def bootstrap(options: Namespace) -> dict:
    with tempfile.TemporaryDirectory() as scratch:
        study = _study(options.study, Path(scratch))
        return _refits(changed(study, grid={}, runs={"bootstrap": _REFITS}), options.sample)


def _study(given: Path | None, scratch: Path) -> Study:
    if given and given.suffix == ".toml":
        return Study.from_file(given)
    if given or _COD.exists():
        import_dat_file(given or _COD, scratch / "study.toml")
        return changed(
            Study.from_file(scratch / "study.toml"), name=given.stem if given else "gom-cod"
        )
    bundled = Study.from_example("mackerel-sim")
    keys = bundled.to_dict()
    indices = {
        name: {key: own[key] for key in ("measures", "ages") if key in own} | {"cv": 0.3}
        for name, own in keys["indices"].items()
    }
    data = keys["data"] | {"natural_mortality": 0.4}
    return Study(
        {"name": "mackerel-sim", "model": "asap", "data": data, "indices": indices}, bundled.folder
    )


def _refits(study: Study, sample: int) -> dict:
    tmb.compile_template(_BUILD, "asap")
    engine, cores = engine_for(study), core_count()
    (scenario,) = fit_bases(engine)  # compiles the programs
    if not scenario.base.converged:
        raise SystemExit(f"The base fit failed. {scenario.base.message}")
    members = planned_refits(engine, scenario)

    def in_tmb(rows: np.ndarray, newton: bool) -> list[dict]:
        return tmb.run_jobs([job(members[i], newton) for i in rows], _BUILD, cores, "asap")

    # TMB gets the quicker of its two searches. The sides then take turns, in case speed drifts.
    trials = {newton: _seconds(in_tmb(np.arange(_TRIALS), newton)) for newton in (False, True)}
    newton = trials[True] < trials[False]
    rows, times, peer, fits = (
        np.random.default_rng(0).permutation(len(members))[:sample],
        [],
        [],
        [],
    )
    for turn in np.array_split(rows, min(_TURNS, len(rows))):
        began = time.perf_counter()
        fits = engine.fit(members)
        times.append(time.perf_counter() - began)
        peer += in_tmb(turn, newton)

    pairs = [(fits[i], theirs) for i, theirs in zip(rows, peer, strict=True) if fits[i].estimates]
    gaps = np.array([theirs["objective"] - ours.objective for ours, theirs in pairs])
    errors = [
        abs(theirs["last_ssb_se"] / ours.estimates.series["ssb"][1, -1] - 1)
        for ours, theirs in pairs
        if ours.estimates and theirs["converged"] and isinstance(theirs["last_ssb_se"], float)
    ]
    converged = sum(fit.converged for fit in fits)
    rate, peer_rate = converged / statistics.mean(times), cores / _seconds(peer)
    return {
        "study": study.name,
        "cores": cores,
        "parameters": scenario.base.n_parameters,
        "ratio": rate / peer_rate,
        "shoal": {
            "refits": len(members),
            "converged": converged,
            "fits_per_second": rate,
            "evaluations": statistics.mean(fit.evaluations for fit in fits),
        },
        "tmb": {
            "refits": len(peer),
            "search": "nlminb with the exact Hessian" if newton else "nlminb with gradients",
            "fits_per_second": peer_rate,
            "seconds_with_other_search": trials[not newton],
            **{f"{step}_seconds": statistics.mean(one[step] for one in peer) for step in _STEPS},
            "evaluations": statistics.mean(one["evaluations"] for one in peer),
        },
        "same_objective": float(np.mean(np.abs(gaps) < _SAME)),
        "largest_objective_difference": float(np.abs(gaps).max()),
        "tmb_found_lower": int((gaps < -_SAME).sum()),
        "largest_ssb_error_difference": max(errors, default=None),
    }


def _seconds(fits: list[dict]) -> float:
    """For one fit on one core. Starting R and reading the jobs are not counted."""
    return statistics.mean(sum(one[step] for step in _STEPS) for one in fits)
