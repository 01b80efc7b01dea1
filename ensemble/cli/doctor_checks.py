"""What `shoal doctor` checks: the devices, their speed in float64, and the cache."""

import platform
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np

from ..engine.optimising.attempts import SAME_OBJECTIVE
from ..hardware import cache, machine_code
from ..hardware.backends import gpu_advice
from ..hardware.devices import Hardware
from . import doctor_timings as timings


def check_machine(
    say: Callable[[str], object], accelerator: Hardware | None = None, whole: bool = False
) -> dict[str, Any]:
    """`agree` says whether JAX, the machine code and any accelerator give the same results."""
    versions = {name: version(name) for name in ("shoal", "jax")}
    versions["python"] = platform.python_version()
    say("Shoal {shoal}, JAX {jax}, Python {python}".format(**versions))
    say(f"Cache: {_cache_state()}")
    if platform.system() == "Windows":
        say("JAX has loaded, so the Visual C++ Redistributable that it needs is installed.")
    if machine_code.is_turned_off():
        say("SHOAL_NATIVE is `off`, so Shoal's machine code is not used and fits are slower.")
    else:
        machine_code.prove_again()
    best = accelerator or Hardware.find()
    cpu = Hardware.find("cpu")
    if best.notice:
        say(f"{best.notice} {gpu_advice()}")
        count = 64
    else:
        count = 1024 if best.workers[0].platform == "gpu" else 128
    say("Timing some fits. The first time, compiling them takes a minute or two.")
    devices = [
        _timed(say, hardware, count, whole) for hardware in ([cpu] if best.notice else [cpu, best])
    ]
    objectives = [timing.pop("objectives") for timing in devices]
    agree = None
    for notice in machine_code.notices():
        agree = False
        say(notice)
    is_native = machine_code.is_used()
    if is_native:
        agree = timings.machine_code_error(cpu) < 1e-6
        verdict = "agrees with JAX." if agree else "DISAGREES with JAX. Set SHOAL_NATIVE=off."
        say(f"Shoal's machine code {verdict}")
    if len(devices) > 1:
        same = np.abs(objectives[1] - objectives[0]) < SAME_OBJECTIVE
        enough = bool(same.mean() >= 0.98)
        agree = enough and agree is not False
        verdict = "They agree." if enough else "They DISAGREE. Use `--device cpu`."
        say(f"{same.sum()} of {count} objectives are the CPU's. {verdict}")
    machine = {"system": platform.platform(), "machine_code": is_native}
    return versions | machine | {"devices": devices, "agree": agree}


def _timed(
    say: Callable[[str], object], hardware: Hardware, count: int, whole: bool
) -> dict[str, Any]:
    double, single = (timings.gigaflops(hardware.workers[0], t) for t in (np.float64, np.float32))
    say(f"{hardware.description}: {double:.0f} GFLOP/s in float64, {single:.0f} in float32")
    objectives, rate = timings.refits(hardware, count, errors=True)
    converged = int(np.isfinite(objectives).sum())
    say(f"  {converged} of {count} SAM refits converged, {rate:.0f} a second")
    rates = {"gflops_float64": double, "gflops_float32": single, "refits_per_second": rate}
    if whole:
        rates["refits_per_second_without_errors"] = timings.refits(hardware, count, errors=False)[1]
        members = len(hardware.workers) * (1 if hardware.is_narrow else count // 16)
        rates["effective_draws_per_second"] = timings.sampling(hardware, members)
    counts = {"refits": count, "converged": converged, "objectives": objectives}
    return {"device": hardware.description} | counts | {k: round(v, 1) for k, v in rates.items()}


def _cache_state() -> str:
    folder = cache.chosen_folder()
    if folder is None:
        return "off"
    if not cache.private(folder):
        return f"{folder} cannot be used. Make it yours alone, or set SHOAL_CACHE."
    sizes = [path.stat().st_size for path in folder.glob("*.program")]
    return f"{folder}, {len(sizes)} programs, {sum(sizes) / 1e6:.0f} MB"
