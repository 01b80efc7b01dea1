"""The work that `shoal doctor` times on each device: the bundled studies, once compiled."""

import time
from typing import Any

import numpy as np
from jaxtyping import Array

from ...kernels.batching.target import tracing_for
from ...kernels.laplace.likelihood import Likelihood
from ...kernels.problem import Problem
from ...scenarios.preparation.prepare import prepare
from ...scenarios.study.study import Study
from ..engine.engine import Engine
from ..hardware import programs
from ..hardware.devices import Device, Hardware
from ..runner import fitter_for
from ..runs.plan import fit_bases, planned_refits

_MATRIX = 1024


def _products(matrix: Array) -> Array:
    return (matrix @ matrix @ matrix @ matrix @ matrix).sum()


def gigaflops(device: Device, kind: type[np.floating]) -> float:
    matrix = np.full((_MATRIX, _MATRIX), 1 / _MATRIX, kind)
    programs.call(_products, device, matrix)
    began = time.perf_counter()
    programs.call(_products, device, matrix)
    return 8 * _MATRIX**3 / (time.perf_counter() - began) / 1e9


def _engine(example: str, hardware: Hardware, **keys: Any) -> Engine:
    study = Study.from_example(example)
    prepared = prepare(Study(study.to_dict() | keys, study.folder))
    return Engine(prepared, fitter_for(prepared, hardware))


def refits(hardware: Hardware, count: int, errors: bool) -> tuple[np.ndarray, float]:
    """The objectives of bootstrap refits of SAM (NaN: failed), and the converged ones a second."""
    runs = {"bootstrap": count, "refit_errors": errors}
    engine = _engine("mackerel-sim", hardware, grid={}, runs=runs)
    (scenario,) = fit_bases(engine)
    if not scenario.base.converged:
        return np.full(count, np.nan), 0.0
    members = planned_refits(engine, scenario)
    engine.fit(members)
    began = time.perf_counter()
    objectives = [fit.objective if fit.converged else np.nan for fit in engine.fit(members)]
    return np.array(objectives), np.isfinite(objectives).sum() / (time.perf_counter() - began)


def _plain_objective(problems: Problem, theta: Array, states: Array) -> Array:
    with tracing_for("plain"):
        likelihood = Likelihood(problems)
        x = likelihood.layout.to_blocks(states)
        return likelihood.evaluate(theta, x, 0 * theta[:, 0]).objective


def machine_code_error(cpu: Hardware) -> float:
    """How far a fit's objective is from what JAX alone gives there. Infinite if the fit fails."""
    fit = fit_bases(_engine("mackerel-sim", cpu, grid={}, runs={}))[0].base
    if not fit.converged:
        return np.inf
    at = programs.stack([(fit.member.problem, fit.theta, fit.states)], 1)
    return float(abs(programs.call(_plain_objective, cpu.workers[0], *at)[0] - fit.objective))


def sampling(hardware: Hardware, count: int) -> float:
    """Effective draws a second, summed over `count` copies of a production model of saury."""
    level = Study.from_example("saury").to_dict()["grid"]["survey_q"]["q_fixed_1"]
    keys = {"grid": {"copy": {str(i): level for i in range(count)}}, "ensemble": {"draws": 2000}}
    fit_bases(_engine("saury", hardware, **keys, nuts={"effective_size": 400}))
    engine = _engine("saury", hardware, **keys)
    began = time.perf_counter()
    sizes = [
        scenario.base.sampling["ess_bulk"]
        for scenario in fit_bases(engine)
        if scenario.base.converged
    ]
    return sum(sizes) / (time.perf_counter() - began)
