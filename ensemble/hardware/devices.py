"""The hardware that a run uses."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import jax
import numpy as np

from ...kernels.batching.target import CPU_LANES, Target
from ...scenarios.errors import InputError
from . import backends, machine_code

Device: TypeAlias = Any
"""One of `jax.devices()`. Type checkers cannot see JAX's own class, which is compiled."""

_MOST_LANES = 8192
_FREE_LANES = 512  # up to about here a card waits on its launches, so idle lanes cost it nothing
_FEWEST_FOR_A_CARD = 16  # optimised fits for each of the CPU's cores

# Each of these measures faster on the small arrays of an assessment.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": ",".join(
        # The last would remove each `optimization_barrier` before XLA chooses what to fuse.
        ("cpu-parallel-task-assigner", "tree_reduction_rewriter", "cse_barrier_expander")
    ),
}


@dataclass(frozen=True)
class Hardware:
    """`workers` has the device of each thread: every GPU once, or the CPU once for each core."""

    workers: tuple[Device, ...]
    lanes: int | None = None  # None: sized for the device
    notice: str = ""

    @classmethod
    def find(cls, kind: str = "auto", cores: int | None = None) -> "Hardware":
        if kind not in ("auto", "cpu", "gpu"):
            raise InputError(f"There is no device `{kind}`. Use auto, cpu or gpu.")
        gpus = () if kind == "cpu" else backends.gpus()
        if gpus:
            return cls(gpus)
        failure = backends.gpu_failure()
        cause = f" The GPU did not start: {failure}." if failure else ""
        if kind == "gpu":
            raise InputError(
                f"A GPU was asked for, and JAX finds none.{cause} {backends.gpu_advice()} "
                "Check with `shoal doctor`, or use `--device cpu`."
            )
        notice = f"No GPU was found, so the CPU is used.{cause}" if kind == "auto" else ""
        return cls((backends.cpu(),) * (cores or core_count()), None, notice)

    def for_work(self, n_fits: int) -> "Hardware":
        """The CPU in the place of cards that this few fits would leave nearly idle."""
        if self.workers[0].platform == "cpu" or n_fits >= _FEWEST_FOR_A_CARD * core_count():
            return self
        notice = f"{n_fits} fits are too few for a GPU, so the CPU is used. `--device gpu` insists."
        return replace(Hardware.find("cpu"), notice=notice)

    @property
    def is_narrow(self) -> bool:
        return self.workers[0].platform == "cpu" and not self.lanes

    @property
    def description(self) -> str:
        first = self.workers[0]
        count = len(self.workers)
        return f"{count} CPU cores" if first.platform == "cpu" else f"{count} x {first.device_kind}"

    def width(self, n_members: int, memory: Callable[[int], int]) -> int:
        """The number of members that one worker fits at once. `memory` measures a width's bytes."""
        if self.is_narrow:
            return CPU_LANES
        wanted = n_members / len(self.workers)
        width = self.lanes or min(2 ** int(np.ceil(np.log2(max(wanted, CPU_LANES)))), _MOST_LANES)
        limit = (self.workers[0].memory_stats() or {}).get("bytes_limit")
        if limit:
            width >>= max(int(np.ceil(np.log2(memory(width) / (limit / 2)))), 0)
        return max(width, 1)


def narrower(device: Device, width: int) -> int:
    """The width to which a batch's last members move. Each width costs a compilation."""
    if device.platform == "cpu":
        return max(width // 8, min(width, CPU_LANES))
    return _FREE_LANES if width >= 8 * _FREE_LANES else width


def out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


def core_count() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text(encoding="utf-8").split()
        return max(1, min(cores or 1, -(-int(quota) // int(period))))
    except (OSError, ValueError):
        return cores or 1


def target_of(platform: str) -> Target:
    if platform != "cpu":
        return "shallow"
    return "native" if machine_code.is_used() else "plain"


def compiler_options(platform: str, hot: bool) -> dict[str, Any]:
    """Less optimisation halves the time to compile, and adds a third to the time to run."""
    if platform != "cpu":
        return {}
    return _CPU_OPTIONS if hot else _CPU_OPTIONS | {"xla_backend_optimization_level": 1}


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that this version of XLA has."""
    return {name: value for name, value in options.items() if _is_known(name, value)}


@cache
def _is_known(option: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options={option: value}).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
