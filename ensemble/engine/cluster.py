"""Fits on a Ray cluster: one long-lived worker for each GPU or group of cores.

Members travel to the workers with their data, and records travel back, so no file system is shared.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...kernels.laplace.status import Status
from ...scenarios.errors import InputError
from ..hardware import activity
from ..hardware.devices import CPU_LANES
from .fit import Fit, Reporting
from .local_fitter import Deliver
from .members import Member
from .ray_session import Session
from .ray_worker import Report, Worker, installed
from .records import from_record
from .shipping import shipped
from .tasks import AbstractTask, Done

_TRIES = 3
_GPU_CHUNK = 4096
_SAME_SHOAL = "Install the same Shoal on every node, and run the same command again."

Ended = Callable[[Any, Any], None]
"""Takes a member or a task with its answer, or with the text that says why it was lost."""
_MOST_CORES = 4


class Places(NamedTuple):
    """The workers that a cluster has room for. Each has one GPU, or else `cores` cores."""

    kind: str
    cores: int
    most: int  # if the cluster had no other work

    @classmethod
    def find(cls, ray: Any, kind: str, cores: int | None) -> "Places":
        """`auto` takes GPUs only if one is free."""
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        gpus = cls("gpu", 1, sum(int(node.get("GPU", 0)) for node in nodes))
        if kind == "gpu" and not gpus.most:
            raise InputError("A GPU was asked for, and this cluster has none. Use `--device cpu`.")
        if kind == "gpu" or (kind == "auto" and gpus.free(ray)):
            return gpus
        sizes = [int(node.get("CPU", 0)) for node in nodes]
        free = int(ray.available_resources().get("CPU", 0))
        cores = cores or max(min(max(sizes) // 2, _MOST_CORES, free or _MOST_CORES), 1)
        most = sum(size // cores for size in sizes)
        if not most:
            raise InputError(f"No node of this cluster has {cores} cores. Lower `--worker-cores`.")
        return cls("cpu", cores, most)

    def free(self, ray: Any) -> int:
        return int(ray.available_resources().get(self.kind.upper(), 0)) // self.cores

    @property
    def request(self) -> dict[str, int]:
        return {"num_cpus": 0, "num_gpus": 1} if self.kind == "gpu" else {"num_cpus": self.cores}

    @property
    def description(self) -> str:
        return "1 GPU" if self.kind == "gpu" else f"{self.cores} CPU cores"


@dataclass
class Chunk:
    members: dict[int, Any]  # the members or tasks that are not finished, by their places
    tries: int = 0


@dataclass
class Slot:
    """A worker goes through the stages `queued`, `opening`, and `ready` or `unusable`.

    Only one that is ready gets a chunk, so one that waits in Ray's queue holds up no fit.
    """

    worker: Any = None
    stage: str = "queued"
    node: str = ""
    answer: Any = None  # Ray's reference to the answer that is awaited
    heard: float = 0.0
    chunk: Chunk | None = None
    compiling: list[str] = field(default_factory=list)
    failed_starts: int = 0


class Cluster:
    """A worker that dies or hangs is replaced. Fits that lose three workers get a status."""

    def __init__(
        self,
        session: Session,
        kind: str,
        cores: int | None,
        timeout: float,
        reporting: Reporting,
        expected: int,
    ) -> None:
        self._ray = session.ray
        self._environment = session.environment
        self._kind = kind
        self._cores = cores
        self._timeout = timeout
        self._reporting = reporting
        self._expected = expected
        self._interval = min(1.0, timeout / 4)  # between a worker's reports
        self._queue: deque[Chunk] = deque()
        self.notices: list[str] = []
        self._choose(kind)

    @property
    def description(self) -> str:
        count = sum(slot.stage != "unusable" for slot in self._slots)
        return f"{count} Ray workers with {self._places.description} each"

    @property
    def uses_cards(self) -> bool:
        return self._places.kind == "gpu"

    def fit(self, members: Sequence[Member], deliver: Deliver) -> None:
        def ended(member: Member, answer: Any) -> None:
            lost = isinstance(answer, str)
            deliver(
                Fit(member, Status.WORKER_LOST, answer) if lost else from_record(member, answer)
            )

        self._work(members, ended)

    def run(self, tasks: Sequence[AbstractTask], done: Done) -> None:
        """A task that is lost stops the run, since no result may be left out."""

        def ended(task: AbstractTask, answer: Any) -> None:
            if isinstance(answer, str):
                raise InputError(f"A block of replicates was lost. {answer}")
            done(task, answer)

        self._work(tasks, ended)

    def _work(self, members: Sequence[Member | AbstractTask], deliver: Ended) -> None:
        self._grow()
        self._queue = deque(self._chunks(members))
        while self._queue or any(slot.chunk for slot in self._slots):
            self._give_work()
            asked = [slot for slot in self._slots if slot.answer is not None]
            answers = [slot.answer for slot in asked]
            with activity.compiling(*(name for slot in asked for name in slot.compiling)):
                self._ray.wait(answers, timeout=self._interval / 4)
            ready, _ = self._ray.wait(answers, num_returns=len(answers), timeout=0)
            now = time.monotonic()
            for slot in asked:
                if slot.answer in ready:
                    self._listen(slot, deliver)
                if slot.answer and slot.stage != "queued" and now > slot.heard + self._timeout:
                    self._replace(slot, f"gave no answer in {self._timeout:g} s", deliver)
            if all(slot.stage == "unusable" for slot in self._slots):
                self._give_up_gpus()

    def close(self) -> None:
        for slot in self._slots:
            if slot.worker is not None:
                self._ray.kill(slot.worker)

    def _choose(self, kind: str) -> None:
        self._places = Places.find(self._ray, kind, self._cores)
        self._actor = self._ray.remote(**self._places.request)(Worker)
        self._slots = [Slot()]
        if not self._places.free(self._ray):
            self.notices.append("The cluster had no room for a worker, so the run had to wait.")
        self._grow()

    def _grow(self) -> None:
        """Takes up what other jobs leave free."""
        placed = sum(slot.stage != "queued" for slot in self._slots)
        count = min(placed + self._places.free(self._ray), self._places.most)
        self._slots += [Slot() for _ in range(count - len(self._slots))]

    def _chunks(self, members: Sequence[Member | AbstractTask]) -> Iterator[Chunk]:
        gpu = self._places.kind == "gpu"
        cores = self._places.cores
        sizes = (_GPU_CHUNK // 64, _GPU_CHUNK) if gpu else (cores, 8 * CPU_LANES * cores)
        kinds = [member.sampled if isinstance(member, Member) else None for member in members]
        for kind, most in zip((True, False, None), (*sizes, 1 if gpu else 4 * cores), strict=True):
            of_kind = [
                member for member, its_kind in zip(members, kinds, strict=True) if its_kind == kind
            ]
            size = max(min(most, -(-len(of_kind) // len(self._slots))), 1)
            for first in range(0, len(of_kind), size):
                yield Chunk(dict(enumerate(of_kind[first : first + size])))

    def _give_work(self) -> None:
        for slot in self._slots:
            if self._queue and slot.worker is None:
                slot.worker = self._actor.remote(self._environment)
                slot.answer = slot.worker.identify.remote()
            elif self._queue and slot.stage == "ready" and slot.chunk is None:
                slot.chunk = self._queue.popleft()
                slot.heard = time.monotonic()
                members = shipped(list(slot.chunk.members.values()))
                slot.answer = slot.worker.fit.remote(members, self._interval)

    def _listen(self, slot: Slot, deliver: Ended) -> None:
        try:
            answer = self._ray.get(slot.answer)
            slot.answer = None
        except self._ray.exceptions.RayError as error:
            if slot.stage != "ready":
                self._replace(slot, f"could not start ({_cause(error)})", deliver)
            elif isinstance(error, self._ray.exceptions.RayTaskError):
                raise
            else:
                self._replace(slot, "died", deliver)
            return
        if slot.stage == "queued":
            self._open(slot, *answer)
        elif slot.stage == "ready":
            self._take(slot, answer, deliver)
        elif answer:  # it stays alive, or Ray would offer the same card again
            slot.stage = "unusable"
            self.notices.append(f"Ray sees a GPU on {slot.node} that JAX cannot use: {answer}.")
        else:
            slot.stage = "ready"
            slot.failed_starts = 0

    def _open(self, slot: Slot, node: str, version: str) -> None:
        if version != installed():
            raise InputError(
                f"The node {node} has Shoal {version}, and this one {installed()}. {_SAME_SHOAL}"
            )
        slot.stage = "opening"
        slot.node = node
        slot.heard = time.monotonic()
        kind, cores, _ = self._places
        expected = -(-self._expected // len(self._slots))
        slot.answer = slot.worker.open.remote(kind, cores, self._reporting, expected)

    def _take(self, slot: Slot, report: Report, deliver: Ended) -> None:
        assert slot.chunk
        for place, record in report.records:
            deliver(slot.chunk.members.pop(place), record)
            slot.chunk.tries = 0
        for notice in (f"On {slot.node}: {text}" for text in report.notices):
            if notice not in self.notices:
                self.notices.append(notice)
        if report.active:
            slot.heard = time.monotonic()
        if slot.chunk.members:
            slot.answer = slot.worker.fit.remote([], self._interval)
            slot.compiling = report.compiling
        else:
            slot.chunk = None
            slot.compiling = []

    def _replace(self, slot: Slot, cause: str, deliver: Ended) -> None:
        self._ray.kill(slot.worker)
        chunk = slot.chunk
        slot.chunk = None
        slot.compiling = []
        slot.worker = None
        slot.answer = None
        slot.stage = "queued"
        if chunk is None:
            slot.failed_starts += 1
            if slot.failed_starts == _TRIES:
                raise InputError(
                    f"A Ray worker {cause}, {_TRIES} times. Check `shoal doctor` on the nodes. "
                    f"{_SAME_SHOAL}"
                )
        elif chunk.tries + 1 < _TRIES:
            self.notices.append(f"A Ray worker {cause}. Its fits were given to a new one.")
            self._queue.appendleft(Chunk(dict(enumerate(chunk.members.values())), chunk.tries + 1))
        else:
            message = (
                f"Its worker {cause}, {_TRIES} times. Check the memory of the nodes, or raise "
                "`--worker-timeout`, and run the same command again."
            )
            for member in chunk.members.values():
                deliver(member, message)

    def _give_up_gpus(self) -> None:
        if self._kind == "gpu":
            raise InputError(
                f"{self.notices[-1]} Run `shoal doctor` on that node, or use `--device cpu`."
            )
        self.close()
        self._choose("cpu")
        self.notices.append("No GPU of the cluster can be used, so its CPUs are.")
        waiting = [member for chunk in self._queue for member in chunk.members.values()]
        self._queue = deque(self._chunks(waiting))


def _cause(error: Exception) -> str:
    """Ray's text holds the worker's traceback, which ends with the cause."""
    return (str(error).strip().splitlines() or [type(error).__name__])[-1].strip()
