"""What `shoal doctor` checks: the devices, their speed in float64, and the cache."""

import platform
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np

from ...scenarios.preparation.prepare import prepare
from ...scenarios.study.study import Study
from ..engine.members import base_member
from ..engine.optimising.attempts import SAME_OBJECTIVE
from ..hardware import cache, programs
from ..hardware.backends import gpu_advice
from ..hardware.devices import Hardware
from ..runner import fitter_for
from ..runs.refits import bootstraps

_MATRIX = 1024


def check_machine(say: Callable[[str], Any], accelerator: Hardware | None = None) -> bool:
    """Whether the accelerator, if there is one, gives the CPU's results."""
    say(f"Shoal {version('shoal')}, JAX {version('jax')}, Python {platform.python_version()}")
    say(f"Cache: {_cache_state()}")
    found, cpu = accelerator or Hardware.find(), Hardware.find("cpu")
    if found.notice:
        say(f"{found.notice} {gpu_advice()}")
    count = 64 if found.notice else 1024 if found.workers[0].platform == "gpu" else 128
    objectives = []
    say("Timing some fits. The first time, compiling them takes a minute or two.")
    for hardware in [cpu] if found.notice else [cpu, found]:
        double, single = (
            _gigaflops(hardware.workers[0], kind) for kind in (np.float64, np.float32)
        )
        say(f"{hardware.description}: {double:.0f} GFLOP/s in float64, {single:.0f} in float32")
        own, rate = _refits(hardware, count)
        say(f"  {np.isfinite(own).sum()} of {count} SAM refits converged, {rate:.0f} a second")
        objectives.append(own)
    gaps = np.abs(objectives[-1] - objectives[0])
    agree = bool(np.mean(gaps < SAME_OBJECTIVE) >= 0.98)
    if len(objectives) > 1:
        verdict = "They agree." if agree else "They DISAGREE. Use `--device cpu`."
        say(f"{(gaps < SAME_OBJECTIVE).sum()} of {count} objectives are the CPU's. {verdict}")
    return agree


def _cache_state() -> str:
    if (folder := cache.chosen_folder()) is None:
        return "off"
    if not cache.private(folder):
        return f"{folder} cannot be used. Make it yours alone, or set SHOAL_CACHE."
    sizes = [path.stat().st_size for path in folder.glob("*.program")]
    return f"{folder}, {len(sizes)} programs, {sum(sizes) / 1e6:.0f} MB"


def _products(matrix: Any) -> Any:
    return (matrix @ matrix @ matrix @ matrix @ matrix).sum()


def _gigaflops(device: Any, kind: Any) -> float:
    matrix = np.full((_MATRIX, _MATRIX), 1 / _MATRIX, kind)
    programs.call(_products, device, matrix)
    began = time.perf_counter()
    programs.call(_products, device, matrix)
    return 8 * _MATRIX**3 / (time.perf_counter() - began) / 1e9


def _refits(hardware: Hardware, count: int) -> tuple[np.ndarray, float]:
    """The objectives of bootstrap refits of the bundled stock, and their rate once compiled."""
    example = Study.from_example("mackerel-sim")
    prepared = prepare(
        Study(example.to_dict() | {"grid": {}, "runs": {"bootstrap": count}}, example.folder)
    )
    fitter, (assessment,) = fitter_for(prepared, hardware), prepared.assessments
    (base,) = fitter.optimise([base_member(assessment, prepared.capacity(assessment))])
    if not base.converged:
        return np.full(count, np.nan), 0.0
    members = bootstraps(base, count, fitter.device)
    fitter.optimise(members)
    began = time.perf_counter()
    fits = fitter.optimise(members)
    rate = count / (time.perf_counter() - began)
    return np.array([fit.objective if fit.converged else np.nan for fit in fits]), rate
