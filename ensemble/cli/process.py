"""What the program sets for its own process, and a caller from Python never gets."""

import contextlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_STOPS = [getattr(signal, s) for s in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, s)]


def print_any_name() -> None:
    """Redirected output is UTF-8, where Windows would use a code page that lacks most letters.

    A terminal, or PYTHONIOENCODING, keeps its encoding and gets escapes for what it lacks.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")


@contextlib.contextmanager
def stopping_at_once() -> Iterator[None]:
    """A signal unwinds the command, which saves its fits and frees its folder, and ends there.

    An ordinary exit would wait for every thread that is compiling. A second signal kills.
    """
    received: list[int] = []
    usual = sys.unraisablehook

    def listen(handler: Any) -> None:
        for number in _STOPS:
            signal.signal(number, handler)

    def stop(number: int, _: object) -> None:
        received.append(number)
        listen(signal.SIG_DFL)
        raise KeyboardInterrupt

    def unraisable(event: Any) -> None:
        """Python drops an exception that lands in a callback of its collector, such as JAX's."""
        if not (received and event.exc_type is KeyboardInterrupt):
            return usual(event)
        listen(stop)
        threading.Timer(0.05, signal.raise_signal, received[:1]).start()

    listen(stop)
    sys.unraisablehook = unraisable
    try:
        yield
    finally:
        if received:
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(OSError, ValueError):
                    stream.flush()
            os._exit(128 + received[0])
