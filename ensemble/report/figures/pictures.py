"""The report's PNGs, drawn on several cores.

This process draws too, and draws whatever an assistant does not deliver, so the pictures do not
depend on whether any could be started.
"""

import contextlib
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import IO

import matplotlib

from ...results.catalogue import SPECS
from ...results.results import Results
from .assistants import Assistant, assistants
from .catalogue import FIGURES, style, usual_view, without_glyph_warnings
from .png import Lettering, png
from .sheet import one_sheet

Pictures = dict[str, bytes | None]
"""By name. None for a figure that the results have nothing for."""

_MOST_BYTES = 1_000_000_000  # in all the assistants' copies of the results


def pictures(results: Results, meanwhile: Callable[[], object] = lambda: None) -> dict[str, bytes]:
    """Each figure that the results have, in the order of `FIGURES`.

    This process does `meanwhile` first, as the assistants begin.
    """
    waiting = deque(FIGURES)
    done: Pictures = {}
    with contextlib.ExitStack() as stack:
        with _assisted(results, waiting, done):
            meanwhile()
            picture = stack.enter_context(_drawing(results))
            for name in _taken(waiting):
                done[name] = picture(name)
        in_order = {name: done[name] if name in done else picture(name) for name in FIGURES}
    return {name: content for name, content in in_order.items() if content}


@contextlib.contextmanager
def _drawing(results: Results) -> Iterator[Callable[[str], bytes | None]]:
    """Yields the function that gives a picture by its name."""
    view = usual_view(results)
    lettering = Lettering()

    def picture(name: str) -> bytes | None:
        figure = FIGURES[name].draw(view) if view.scenarios else None
        return png(figure, lettering) if figure else None

    unhinted = matplotlib.rc_context({"text.hinting": "no_hinting"})  # a third less work
    with style(), unhinted, without_glyph_warnings(), one_sheet():
        yield picture


def _taken(waiting: deque[str]) -> Iterator[str]:
    """Several threads may take from one queue."""
    while True:
        try:
            yield waiting.popleft()
        except IndexError:
            return


@contextlib.contextmanager
def _assisted(results: Results, waiting: deque[str], done: Pictures) -> Iterator[None]:
    """Assistants take figures from `waiting`. The exit waits for those that they have begun."""
    size = results.draws.nbytes + sum(8 * getattr(results, name).size for name in SPECS)
    # One scenario's figures are all but drawn by the time that a new assistant is ready.
    with assistants(_MOST_BYTES // (size + 1), len(results.weights) > 1) as processes:
        threads: dict[threading.Thread, threading.Event] = {}
        # Results that cannot be sent cost only time.
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            briefing = _briefing(results) if processes else b""
            for process in processes:
                ready = threading.Event()
                arguments = (process, briefing, ready, waiting, done)
                thread = threading.Thread(target=_direct, args=arguments, daemon=True)
                thread.start()
                threads[thread] = ready
        yield
        for thread, ready in threads.items():
            while ready.is_set() and thread.is_alive():
                thread.join(0.1)  # on Windows, Ctrl-C cannot end a wait that has no timeout


def _briefing(results: Results) -> bytes:
    """What to draw, and the user's own settings of matplotlib."""
    settings = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
    return pickle.dumps((results, settings), pickle.HIGHEST_PROTOCOL)


def _direct(
    process: Assistant, briefing: bytes, ready: threading.Event, waiting: deque[str], done: Pictures
) -> None:
    """Gives one assistant a figure at a time, until none is left or it fails in any way."""
    assert process.stdin and process.stdout
    with contextlib.suppress(Exception), process.stdin as orders, process.stdout as answers:
        orders.write(briefing)
        orders.flush()
        pickle.load(answers)
        ready.set()
        for name in _taken(waiting):
            _send(name, orders)
            done[name] = pickle.load(answers)


def assist() -> None:
    """An assistant's whole life. It ends with its input, so it cannot outlive its parent."""
    orders = sys.stdin.buffer
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr
    with contextlib.suppress(EOFError):
        results, settings = pickle.load(orders)
        with matplotlib.rc_context(settings), _drawing(results) as picture:
            _send("ready", answers)
            while True:
                _send(picture(pickle.load(orders)), answers)


def _send(message: str | bytes | None, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
