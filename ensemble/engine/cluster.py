"""Fits on a Ray cluster: one long-lived worker for each GPU or group of cores.

Members travel to the workers with their data, and records travel back, so no file system is shared.
"""

import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ...scenarios.errors import InputError
from ..hardware.devices import CPU_LANES, Hardware
from .fit import Fit, Reporting
from .local_fitter import Deliver, LocalFitter
from .members import Member
from .ray_session import Environment, Session, set_environment
from .records import Record, from_record, to_record

_TRIES = 3
_MOST_CORES = 4
_GPU_CHUNK = 4096


class Worker:
    def __init__(
        self, environment: Environment, kind: str, cores: int, reporting: Reporting, expected: int
    ) -> None:
        set_environment(environment)
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        self._fitter = LocalFitter(Hardware.find(kind, cores), reporting, expected)

    def fit(self, members: list[Member]) -> list[Record]:
        records = {}
        self._fitter.fit(members, lambda fit: records.update({fit.member: to_record(fit)}))
        return [records[member] for member in members]


@dataclass
class Chunk:
    members: list[Member]
    tries: int = 0
    deadline: float = 0.0


class Cluster:
    """A chunk whose worker dies or hangs goes to a new one. After three tries it has a status."""

    def __init__(
        self,
        session: Session,
        kind: str,
        cores: int | None,
        timeout: float,
        reporting: Reporting,
        expected: int,
    ) -> None:
        ray = session.ray
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        gpus = sum(int(node.get("GPU", 0)) for node in nodes) * (kind != "cpu")
        if kind == "gpu" and not gpus:
            raise InputError("A GPU was asked for, and this cluster has none. Use `--device cpu`.")
        sizes = [int(node.get("CPU", 0)) for node in nodes]
        cores = 1 if gpus else cores or max(min(max(sizes) // 2, _MOST_CORES), 1)
        count = gpus or sum(size // cores for size in sizes)
        if not count:
            raise InputError(f"No node of this cluster has {cores} cores. Lower `--worker-cores`.")
        self._ray, self._timeout, self.notices = ray, timeout, []
        self._actor = ray.remote(num_cpus=0 if gpus else cores, num_gpus=min(gpus, 1))(Worker)
        self._arguments = (
            session.environment,
            "gpu" if gpus else "cpu",
            cores,
            reporting,
            -(-expected // count),
        )
        self._size = _GPU_CHUNK if gpus else 8 * CPU_LANES * cores
        self._sampled_size = _GPU_CHUNK // 64 if gpus else cores
        self._workers: list[Any] = [None] * count
        self.description = (
            f"{count} Ray workers with {'1 GPU' if gpus else f'{cores} CPU cores'} each"
        )

    def fit(self, members: Sequence[Member], deliver: Deliver) -> None:
        ray, queue = self._ray, deque(self._chunks(members))
        running: dict[Any, tuple[int, Chunk]] = {}
        while queue or running:
            idle = set(range(len(self._workers))) - {slot for slot, _ in running.values()}
            for slot in sorted(idle)[: len(queue)]:
                chunk = queue.popleft()
                chunk.tries, chunk.deadline = chunk.tries + 1, time.monotonic() + self._timeout
                self._workers[slot] = self._workers[slot] or self._actor.remote(*self._arguments)
                running[self._workers[slot].fit.remote(chunk.members)] = slot, chunk
            ready, _ = ray.wait(list(running), timeout=1.0)
            late = [task for task, (_, one) in running.items() if time.monotonic() > one.deadline]
            for task in ready or late:
                slot, chunk = running.pop(task)
                try:
                    records = ray.get(task, timeout=0 if task not in ready else None)
                except ray.exceptions.RayTaskError:
                    raise
                except ray.exceptions.RayError:
                    cause = "died" if ready else f"gave no answer in {self._timeout:g} s"
                    self._replace(slot, chunk, cause, queue, deliver)
                    continue
                for member, record in zip(chunk.members, records, strict=True):
                    deliver(from_record(member, record))

    def close(self) -> None:
        for worker in filter(None, self._workers):
            self._ray.kill(worker)

    def _chunks(self, members: Sequence[Member]) -> Iterator[Chunk]:
        for sampled, most in ((True, self._sampled_size), (False, self._size)):
            own = [member for member in members if member.sampled == sampled]
            size = max(min(most, -(-len(own) // len(self._workers))), 1)
            yield from (Chunk(own[first : first + size]) for first in range(0, len(own), size))

    def _replace(
        self, slot: int, chunk: Chunk, cause: str, queue: deque[Chunk], deliver: Deliver
    ) -> None:
        self._ray.kill(self._workers[slot])
        self._workers[slot] = None
        if chunk.tries < _TRIES:
            self.notices.append(f"A Ray worker {cause}. Its fits were given to a new one.")
            queue.appendleft(chunk)
            return
        message = (
            f"Its worker {cause}, {_TRIES} times. Check the memory of the nodes and that Shoal is "
            "installed there, or raise `--worker-timeout`, and run the same command again."
        )
        for member in chunk.members:
            deliver(Fit(member, "worker_lost", message))
