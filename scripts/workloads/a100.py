"""Programs compiled for an A100 by XLA's own compiler, which needs no card. Nothing is run."""

import re
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import jax
from jax.experimental import topologies

from shoal.kernels.batching.target import tracing_for

NEEDS = (
    "This needs jax-cuda12-pjrt, jax-cuda12-plugin and nvidia-cuda-nvcc-cu12; see docs/speed.md."
)

_A100 = """
gpu_device_info {
  threads_per_block_limit: 1024  threads_per_warp: 32  threads_per_core_limit: 2048
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  memory_bandwidth: 2039040000000  l2_cache_size: 41943040  device_memory_size: 85100068864
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  cuda_compute_capability { major: 8 }
}
platform_name: "CUDA"
device_description_str: "NVIDIA A100-SXM4-80GB"
"""
_LAUNCHES = {"fusion", "copy", "custom-call", "sort", "cholesky", "triangular-solve"}
_STEP = re.compile(r"^\s+(?:ROOT )?\S+ = .*?\s([a-z-]+)\(.*$", re.MULTILINE)


def available() -> bool:
    return find_spec("jax_cuda12_plugin") is not None


@cache
def device() -> Any:
    found = topologies.get_topology_desc(platform="cuda", target_config=_A100, topology="1x1x1")
    return found.devices[0]


def compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    leaves, given = jax.tree.flatten(arguments)
    there = jax.sharding.SingleDeviceSharding(device())
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=there) for leaf in leaves]
    with jax.enable_x64(True), tracing_for("shallow"):
        return (
            jax.jit(lambda *x: jax.tree.leaves(function(*given.unflatten(x))))
            .lower(*shapes)
            .compile()
        )


def loops(program: Any) -> list[int]:
    """The launches in one turn of each loop of unknown length, the outermost first, and before
    them those outside any such loop. A loop of known length counts in full, and a branch as its
    longest arm."""
    parts = re.findall(r"^(ENTRY )?%?([\w.-]+) \(.*?\{\n(.*?)^\}", program.as_text(), re.M | re.S)
    bodies, found = {name: body for _, name, body in parts}, []

    def called(line: str, key: str) -> list[str]:
        return re.findall(r"[\w.-]+", " ".join(re.findall(rf"{key}=(\{{.*?\}}|\S+)", line)))

    def turn(*names: str) -> None:
        found.append(0)
        place = len(found) - 1
        found[place] = sum(map(count, names))

    def count(name: str) -> int:
        total = 0
        for step in _STEP.finditer(bodies[name]):
            line, kind = step[0], step[1]
            if kind == "while":
                (body,), (condition,) = called(line, "body"), called(line, "condition")
                if known := re.search(r'known_trip_count":\{"n":"(\d+)"', line):
                    total += int(known[1]) * count(body)
                else:
                    turn(body, condition)
            elif kind in ("call", "conditional"):
                total += max(map(count, called(line, "(?:to_apply|_computations?)")))
            else:
                total += kind in _LAUNCHES
        return total

    turn(next(name for entry, name, _ in parts if entry))
    return found
