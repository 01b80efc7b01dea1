"""What runs on a node of a Ray cluster. It fits in the background, and reports when asked."""

import platform
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from ...kernels import sources
from ..hardware import activity, backends, machine_code
from ..hardware.devices import Hardware
from ..hardware.environment import Environment, set_environment
from .fit import Reporting
from .local_fitter import LocalFitter
from .records import Record, to_record
from .tasks import AbstractTask

_LONGEST_COMPILATION = 3600.0  # seconds, after which one counts as silence


class Report(NamedTuple):
    """What has happened since the last report."""

    records: list[tuple[int, Record | list[Record]]]  # by their places in the chunk
    active: bool  # a program has run, or is being compiled
    compiling: list[str]
    notices: list[str]  # all so far


@cache
def installed() -> str:
    """The version of Shoal, and a digest that tells apart two commits of that version."""
    return f"{version('shoal')} ({(sources.digest() or 'edited')[:8]})"


class Worker:
    """Its constructor and `identify` must stay as they are, so that any two versions can meet."""

    def __init__(self, environment: Environment) -> None:
        set_environment(environment)
        self._background = ThreadPoolExecutor(1)
        self._finished: deque[tuple[int, Record | list[Record]]] = deque()
        self._work: Future[None] = Future()
        self._steps = activity.steps
        self._worked = time.monotonic()

    def identify(self) -> tuple[str, str]:
        return platform.node(), installed()

    def open(self, kind: str, cores: int, reporting: Reporting, expected: int) -> str:
        """The reason why the GPU cannot be used, or nothing."""
        if kind == "gpu" and not backends.gpus():
            return backends.gpu_failure() or "JAX has no CUDA plug-in there, or finds no card"
        self._fitter = LocalFitter(Hardware.find(kind, cores), reporting, expected)
        return ""

    def fit(self, members: list[Any], seconds: float) -> Report:
        """Begins on `members` or tasks, if any. Reports at the end of the work, or in `seconds`."""
        if members:
            self._work = self._background.submit(self._fit, members)
        if wait([self._work], seconds).done:
            self._work.result()
        records = [self._finished.popleft() for _ in range(len(self._finished))]
        compiling = activity.being_compiled()
        earlier_steps = self._steps
        self._steps = activity.steps
        worked = bool(records) or earlier_steps != self._steps
        if worked or members:
            self._worked = time.monotonic()
        patient = time.monotonic() < self._worked + _LONGEST_COMPILATION
        active = worked or (bool(compiling) and patient)
        return Report(records, active, compiling, machine_code.notices())

    def _fit(self, members: list[Any]) -> None:
        places = {member: place for place, member in enumerate(members)}
        if isinstance(members[0], AbstractTask):
            self._fitter.run(
                members, lambda task, records: self._finished.append((places[task], records))
            )
            return
        self._fitter.fit(
            members, lambda fit: self._finished.append((places[fit.member], to_record(fit)))
        )
