"""The saury production model and its peels beside JAGS."""

import tempfile
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
from baselines import jags

from shoal.ensemble import Study
from shoal.ensemble.engine.sampling.chains import diagnose
from shoal.ensemble.hardware.devices import core_count
from shoal.ensemble.runs.plan import fit_bases, fit_refits

from .common import changed, engine_for

_MEDIANS = ("carrying_capacity", "growth_rate", "msy")


def saury(options: Namespace) -> dict:
    jags.require()
    result = _compare("q_fixed_1", 8, options.iterations, 0.05)
    if not options.headline:
        result["q_free"] = _compare("q_free", 1, 5 * options.iterations, 0.2)
    return result


def _study(scenario: str, **keys: dict) -> Study:
    example = Study.from_example("saury")
    level = {scenario: example.to_dict()["grid"]["survey_q"][scenario]}
    return changed(example, grid={"survey_q": level}, **keys)


def _compare(scenario: str, peels: int, iterations: int, tolerance: float) -> dict:
    """A side's rate is the effective size that it could give every member in a second.

    A member's size is the least bulk effective size of its parameters, by one estimator.
    """
    fit_bases(engine_for(_study("q_fixed_1", nuts={"effective_size": 400})))  # compiles
    engine, cores = engine_for(_study(scenario, runs={"retrospective": peels})), core_count()
    began = time.perf_counter()
    (one,) = fit_bases(engine)
    fit_refits(engine, [one])
    seconds, fits = time.perf_counter() - began, [one.base, *one.refits]
    if failed := [fit.status.label for fit in fits if not fit.converged]:
        raise SystemExit(f"Shoal's fits of {scenario} failed: {', '.join(failed)}")
    sizes = np.array([fit.sampling["ess_bulk"] for fit in fits])
    rate = 1 / (seconds * np.mean(1 / sizes))

    with tempfile.TemporaryDirectory() as scratch:
        peer = jags.sample_all([fit.member for fit in fits], Path(scratch), cores, iterations)
    peer_sizes = np.array([diagnose(np.log(np.stack([*d.values()], -1)))[1].min() for _, d in peer])
    peer_seconds = np.array([busy for busy, _ in peer]) / cores
    peer_rate = 1 / (peer_seconds / peer_sizes).sum()

    medians = {n: [fits[0].estimates.parameters[n][0], np.median(peer[0][1][n])] for n in _MEDIANS}
    if any(abs(own / other - 1) > tolerance for own, other in medians.values()):
        raise SystemExit(f"Shoal and JAGS give different posteriors for {scenario}: {medians}")
    return {
        "ratio": rate / peer_rate,
        "members": len(fits),
        "medians_shoal_and_jags": medians,
        "shoal": {"seconds": seconds, "smallest_effective_size": sizes.min(), "rate": rate},
        "jags": {
            "seconds": peer_seconds.sum(),
            "smallest_effective_size": peer_sizes.min(),
            "rate": peer_rate,
        },
    }
