"""SAM refits and whole commands beside TMB."""

import statistics
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
from baselines import tmb

from shoal.ensemble import Study
from shoal.ensemble.engine.optimising.attempts import SAME_OBJECTIVE
from shoal.ensemble.hardware.devices import core_count
from shoal.ensemble.runs.plan import fit_bases, planned_refits

from .common import (
    ROOT,
    changed,
    command,
    engine_for,
    study_path,
    write_study,
)

_BUILD = ROOT / "build" / "tmb"
_TURNS = 4


def mackerel(options: Namespace) -> dict:
    path = study_path(options.study, "mackerel_grid")
    result = _refits(study := Study.from_file(path), options.sample)
    if options.headline:
        return result
    with tempfile.TemporaryDirectory() as scratch:
        cache = Path(scratch, "cache")
        for state in ("cold", "warm"):
            seconds, megabytes = command(path, Path(scratch, state), cache)
            result[f"{state}_ratio"] = result["tmb"]["whole_study_seconds"] / seconds
            result |= {f"{state}_seconds": seconds, f"{state}_megabytes": megabytes}
        return result | _single(changed(study, grid={}, runs={}), Path(scratch), cache)


def cod(options: Namespace) -> dict:
    study = Study.from_file(study_path(options.study, "north_sea_cod"))
    return _refits(changed(study, grid={}, runs={"bootstrap": 200}), options.sample // 2)


def _refits(study: Study, sample: int) -> dict:
    tmb.compile_template(_BUILD)
    engine, cores = engine_for(study), core_count()
    scenarios = fit_bases(engine)  # compiles the program
    if failed := [one.name for one in scenarios if not one.base.converged]:
        raise SystemExit(f"Base fits failed: {', '.join(failed)}")
    members = [member for one in scenarios for member in planned_refits(engine, one)]
    if not members:
        raise SystemExit("The study has no refits. Add `bootstrap` under [runs].")

    plain = engine_for(changed(study, runs=study.to_dict()["runs"] | {"refit_errors": False}))
    unprobed = [member for one in fit_bases(plain) for member in planned_refits(plain, one)]

    # The two sides take turns, so that a machine whose speed drifts favours neither.
    rows, times, peer = np.random.default_rng(0).permutation(len(members))[:sample], [], []
    plain_times = []
    bases = {scenario.name: scenario.base.member for scenario in scenarios}
    for turn in np.array_split(rows, min(_TURNS, len(rows))):
        began = time.perf_counter()
        fits = engine.local.optimise(members)
        times.append(time.perf_counter() - began)
        began = time.perf_counter()
        plain_fits = plain.local.optimise(unprobed)
        plain_times.append(time.perf_counter() - began)
        peer += tmb.fit_all([members[i] for i in turn], bases, _BUILD, cores)
    seconds, chosen = statistics.mean(times), [own[i] for own in (fits, plain_fits) for i in rows]
    plain_rate = sum(fit.converged for fit in plain_fits) / statistics.mean(plain_times)
    converged, evaluations = sum(f.converged for f in fits), sum(f.evaluations for f in fits)
    gaps = [
        abs(f.objective - other["objective"])
        for f, other in zip(chosen, 2 * peer, strict=True)
        if f.converged
    ]
    with_curvature = [other["from_base_curvature"] for other in peer]
    for plainly, rescaled in zip(peer, with_curvature, strict=True):
        gaps.append(abs(plainly["objective"] - rescaled["objective"]))
    if not converged or not np.max(gaps) < SAME_OBJECTIVE:
        raise SystemExit(f"Shoal and TMB reach different objectives: gaps of {sorted(gaps)[-3:]}")

    def total(*parts: str) -> float:
        return sum(other[part] for other in peer for part in parts)

    # TMB's wall time is taken as if its processes shared the work perfectly.
    rate, peer_rate = converged / seconds, total("converged") * cores / total("fitting")
    whole = total("taping", "fitting", "curvature", "errors") / cores / len(peer) * study.n_fits
    like_for_like = sum(other["fitting"] for other in with_curvature) + total("curvature")
    return {
        "study": study.name,
        "device": engine.local.hardware.description,
        "ratio_like_for_like": rate / peer_rate * like_for_like / total("fitting"),
        "ratio": rate / peer_rate,
        "ratio_with_hessian": rate / peer_rate * total("fitting", "curvature") / total("fitting"),
        "ratio_estimates_only": plain_rate / peer_rate,
        "evaluation_ratio": evaluations
        / seconds
        / (total("evaluations") * cores / total("fitting")),
        "largest_objective_gap": float(np.max(gaps)),
        "shoal": {
            "refits": len(fits),
            "converged": converged,
            "refits_per_second": rate,
            "seconds_in_each_turn": times,
            "evaluations_per_refit": evaluations / len(fits),
        },
        "tmb": {
            "refits": len(peer),
            "converged": total("converged"),
            "refits_per_second": peer_rate,
            "evaluations_per_refit": total("evaluations") / len(peer),
            "whole_study_seconds": whole,
        },
    }


def _single(study: Study, scratch: Path, cache: Path) -> dict:
    """One base fit with standard errors, from the same start. Each time is a median of five."""
    (one,) = fit_bases(engine_for(study))
    path = write_study(study, scratch / "single.toml")
    own = [command(path, scratch / f"single{i}", cache, "--no-report")[0] for i in range(6)][1:]
    peer = [tmb.fit_alone(one.base.member, _BUILD) for _ in range(5)]
    if not abs(peer[0][1]["objective"] - one.base.objective) < SAME_OBJECTIVE:
        raise SystemExit("Shoal and TMB reach different objectives in the single fit.")
    seconds, peer_seconds = statistics.median(own), statistics.median(t for t, _ in peer)
    return {
        "single_ratio": peer_seconds / seconds,
        "single_seconds": seconds,
        "single_tmb_seconds": peer_seconds,
    }
