"""The processes that help to draw the report.

Matplotlib draws in one thread, so other cores need processes. A fork is unsafe once JAX has
started, and `multiprocessing` would run a user's script again. So each assistant is a new
interpreter. Its imports take as long as a quarter of the report, so a run starts it beforehand.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

Assistant = subprocess.Popen[bytes]

_MOST = 3  # each makes its own panels and lettering, so more would gain little
_PROGRAM = (
    "import gc, sys; gc.set_threshold(200_000); "  # as in the command: it makes many small objects
    f"sys.path[:] = sys.argv[1:]; from {__package__}.pictures import assist; assist()"
)

_waiting: ContextVar[list[Assistant] | None] = ContextVar("assistants", default=None)


@contextlib.contextmanager
def started_early() -> Iterator[None]:
    """Assistants get ready, and the first report that is drawn within this has their help."""
    with _started(_MOST) as ready:
        token = _waiting.set(list(ready))
        try:
            yield
        finally:
            _waiting.reset(token)


@contextlib.contextmanager
def assistants(most: int, worth_starting: bool) -> Iterator[list[Assistant]]:
    """Those that were started early, or else new ones if they are worth it. The exit ends them."""
    early = _waiting.get()
    if not early:
        with _started(min(most, _MOST) if worth_starting else 0) as new:
            yield new
        return
    _waiting.set(None)
    try:
        yield early[:most]
    finally:
        _end(early)


@contextlib.contextmanager
def _started(most: int) -> Iterator[list[Assistant]]:
    processes: list[Assistant] = []
    try:
        with contextlib.suppress(OSError):  # a system that allows no more processes
            for _ in range(min(most, _spare_cores())):
                processes.append(_start())
        yield processes
    finally:
        _end(processes)


def _spare_cores() -> int:
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return 0  # Python is embedded in another program
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return cores - 1


def _start() -> Assistant:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # an error is raised here, when the figure is drawn again
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"},
        creationflags=subprocess.CREATE_NO_WINDOW if sys.platform == "win32" else 0,
    )


def _end(processes: list[Assistant]) -> None:
    for process in processes:
        process.kill()
    for process in processes:
        process.wait()
        for pipe in filter(None, (process.stdin, process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
