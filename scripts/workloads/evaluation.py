"""A closed loop with SAM inside, beside TMB fitting some of the same data sets.

Shoal starts each refit with the curvature of the last. So for `ratio`, TMB searches in coordinates
that the base fit's Hessian makes round. `ratio_plain` is against `nlminb` as it is usually called.
"""

import dataclasses
import statistics
import sys
import time
from argparse import Namespace
from typing import Any

import jax
import numpy as np
from baselines import tmb

from shoal.ensemble import Study
from shoal.ensemble.engine.members import Member, Start
from shoal.ensemble.engine.optimising.attempts import SAME_OBJECTIVE
from shoal.ensemble.evaluation.operating_models import FittedScenario
from shoal.ensemble.evaluation.procedures import decisions, management
from shoal.ensemble.evaluation.simulation import Simulator, Truths
from shoal.ensemble.hardware import programs
from shoal.ensemble.hardware.devices import CPU_LANES, core_count
from shoal.ensemble.runs.plan import fit_bases
from shoal.kernels.evaluation.loop import closed_loop
from shoal.kernels.laplace.status import Status
from shoal.scenarios.schema.evaluation import Procedure, Robustness

from .common import ROOT, changed, engine_for, study_path

_BUILD = ROOT / "build" / "tmb"
_TURNS = 2
_REPLICATES_A_CORE = 64


def evaluation(options: Namespace) -> dict:
    study = Study.from_file(study_path(options.study, "cod_evaluation", "mackerel-sim-evaluation"))
    cores = core_count()
    table = study.to_dict().get("evaluation", {}) | {"replicates": _REPLICATES_A_CORE * cores}
    engine = engine_for(changed(study, evaluation=table))
    prepared = engine.prepared
    full = [one for one in prepared.procedures.values() if one.estimator.kind == "full"]
    if not full or not prepared.evaluation:
        raise SystemExit("The study has no procedure with a full estimator. Add one.")
    tmb.compile_template(_BUILD)
    stocks = {
        one.name: FittedScenario(one, engine, prepared.evaluation) for one in fit_bases(engine)
    }
    simulator = Simulator(engine, prepared.evaluation, stocks)
    stock = simulator.refitted(full[0])
    assert stock
    members, objectives = _sample(stock, full[0], max(options.sample // 4, 2))  # it compiles too
    base = tmb._job(stock.fits.base.member, stock.fits.base.start)
    jobs = [tmb._job(one, one.start) | {"base": base} for one in members]

    # The two sides take turns, so that a machine whose speed drifts favours neither.
    times, peer, status = [], {}, np.zeros(0)
    for turn in range(_TURNS):
        began = time.perf_counter()
        status = simulator.run(full[:1], Truths({stock.fits.name: 1.0}, Robustness()))[0]["status"]
        times.append(time.perf_counter() - began)
        own = range(turn, len(jobs), _TURNS)
        peer |= zip(
            own, tmb.run_jobs([jobs[i] for i in own], _BUILD, cores, "sam_loop"), strict=True
        )
    sides = {
        way: _side([peer[i][way] for i in range(len(jobs))], objectives, cores)
        for way in ("plain", "with_curvature")
    }
    converged = int((status == Status.CONVERGED).sum())
    rate = converged / statistics.mean(times)
    return {
        "study": study.name,
        "device": engine.local.hardware.description,
        "ratio": rate / sides["with_curvature"]["refits_per_second"],
        "ratio_plain": rate / sides["plain"]["refits_per_second"],
        "shoal": {
            "refits": int((status != Status.NONE).sum()),
            "converged": converged,
            "refits_per_second": rate,
            "seconds_in_each_turn": times,
        },
        "tmb": sides,
        "scaling": [] if options.headline else _scaling(simulator, full[0], stock, cores),
    }


def _side(fits: list[dict], objectives: np.ndarray, cores: int) -> dict:
    """TMB's wall time is taken as if its processes shared the work perfectly."""
    gaps = np.abs(objectives - [fit["objective"] for fit in fits])
    if not gaps.max() < SAME_OBJECTIVE:
        raise SystemExit(f"Shoal and TMB reach different objectives: gaps of {np.sort(gaps)[-3:]}")
    taping, fitting, count = (
        statistics.mean(fit[part] for fit in fits) for part in ("taping", "fitting", "evaluations")
    )
    return {
        "refits": len(fits),
        "refits_per_second": cores / (taping + fitting),
        "seconds_taping": taping,
        "seconds_fitting": fitting,
        "gradients": count,
        "largest_objective_gap": float(gaps.max()),
    }


def _scaling(
    simulator: Simulator, procedure: Procedure, stock: FittedScenario, cores: int
) -> list[dict]:
    """Some replicates and then ten times as many, with the process's peak memory after each."""
    import resource  # Windows has none, and may run the other workloads

    found = []
    for count in (_REPLICATES_A_CORE * cores // 2, _REPLICATES_A_CORE * cores * 5):
        table, began = simulator.table.model_copy(update={"replicates": count}), time.perf_counter()
        own = dataclasses.replace(simulator, table=table)
        own.run([procedure], Truths({stock.fits.name: 1.0}, Robustness()))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
        seconds = time.perf_counter() - began
        found.append({"replicates": count, "seconds": seconds, "peak_megabytes": megabytes})
    return found


def _sample(
    stock: FittedScenario, procedure: Procedure, count: int
) -> tuple[list[Member], np.ndarray]:
    """Fits of the loop from all its years, each with the start that it had, and their objectives.

    The first decision starts from the base fit. The loop does not keep its states, so those of
    the decision before are found again.
    """
    fitter, own = stock.engine.local, management(procedure, stock, stock)
    replicates = stock.replicates(np.arange(CPU_LANES), stock.draws(CPU_LANES), True)
    found: Any = programs.call(
        closed_loop, fitter.device, stock.world(Robustness()), own, replicates
    )
    steps, parts = np.flatnonzero(decisions(procedure, stock.table)), vars(own)
    assessor, monitoring = parts["estimator"], parts["monitoring"]
    first = stock.assessment.years.start
    padded = dataclasses.replace(
        stock.assessment, years=range(first, first + stock.assessment.model.n_years)
    )

    def member(lane: int, step: int, start: Start) -> Member:
        with jax.enable_x64(True):
            data = monitoring.visible(programs.take(found.collected, lane), step)
            problem = jax.tree.map(np.asarray, assessor.problem(data, step))
        return Member(padded, "evaluation", lane, problem, start=start)

    places = ((np.arange(count) + 0.5) * len(steps) / count).astype(int)
    chosen = [
        (i % CPU_LANES, steps[place], steps[max(place - 1, 0)]) for i, place in enumerate(places)
    ]
    earlier = [
        member(lane, before, Start(found.theta[lane, before], assessor.base.states))
        for lane, _, before in chosen
    ]
    members = []
    for (lane, step, before), fit in zip(chosen, fitter.optimise(earlier), strict=True):
        years = np.minimum(np.arange(fit.states.shape[1]), int(fit.member.problem.n_years) - 1)
        start = Start(found.theta[lane, before], fit.states[:, years])
        members.append(member(lane, step, start if step > before else Start(*assessor.base[:2])))
    return members, np.array([found.objective[lane, step] for lane, step, _ in chosen])
