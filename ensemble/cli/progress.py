"""How far a run is and whether it is compiling: a bar on a terminal, and lines in a log."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from ..hardware import activity
from .escapes import escaping_output
from .terminal import PlainConsole

_LOOK = 0.1  # seconds between looks at the run
_LINE = 30.0  # the most seconds between lines of a log
_PROGRAMS = {"advance": "the optimiser", "summarise": "standard errors", "sample": "the sampler"}


@contextlib.contextmanager
def progress_bar(total: int) -> Iterator[Callable[[Any], None]]:
    """Gives a function to call with each finished fit."""
    out = PlainConsole(stderr=True)
    ended = threading.Event()
    logged = not (out.is_interactive or out.is_jupyter)
    label = TextColumn("{task.description}")
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=out, refresh_per_second=2, disable=logged)
    task = bar.add_task("Fitting", total=total)

    def line(doing: str) -> None:
        (state,) = bar.tasks
        done = f"{state.completed:.0f} of {state.total:.0f} fits done"
        out.print(f"{doing}: {done} after {state.elapsed or 0:.0f} s", soft_wrap=True)

    def watch() -> None:
        before = set[str]()
        printed = time.monotonic()
        while not ended.wait(_LOOK):
            names = activity.being_compiled()
            programs = ", ".join(_PROGRAMS.get(n, n.replace("_", " ").strip()) for n in names)
            doing = f"Compiling ({programs})" if names else "Fitting"
            bar.update(task, description=doing)
            if logged and (set(names) - before or time.monotonic() > printed + _LINE):
                line(doing)
                printed = time.monotonic()
            before = set(names)

    watcher = threading.Thread(target=watch, daemon=True)
    with contextlib.ExitStack() as shown:
        if not logged:
            shown.enter_context(bar)
            shown.enter_context(escaping_output())  # the bar takes over both streams
        watcher.start()
        try:
            yield lambda _: bar.advance(task)
        finally:
            ended.set()
            watcher.join(1.0)
        # A failed base fit has no refits.
        bar.update(task, total=bar.tasks[0].completed, description="Finished")
    if logged:
        line("Finished")
