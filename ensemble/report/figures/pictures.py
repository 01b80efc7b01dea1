"""The report's PNGs, drawn on several cores.

Matplotlib draws in one thread, so the other cores need processes. A fork is unsafe once JAX has
started, and `multiprocessing` would run a user's script again. So each assistant is a new
interpreter that imports only this module. This process draws too, and draws whatever an assistant
does not deliver, so the pictures do not depend on whether any could be started.
"""

import contextlib
import gc
import io
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ...results.catalogue import SPECS
from .catalogue import FIGURES, drawn, style, usual_view, without_glyph_warnings
from .view import FigureView

if TYPE_CHECKING:
    from ...results.results import Results

Pictures = dict[str, bytes | None]
"""By name. None for a figure that the results have nothing for."""

_MOST_ASSISTANTS = 7
_FIGURES_EACH = 8  # fewer are drawn before an assistant has started
_MOST_BYTES = 1_000_000_000  # in all the assistants' copies of the results
_ASSISTANT = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import assist; assist()"
)
_WHITE = 0xFFFFFFFF


def pictures(
    results: "Results", meanwhile: Callable[[], object] = lambda: None
) -> dict[str, bytes]:
    """Each figure that the results have, in the order of `FIGURES`.

    This process does `meanwhile` first, as the assistants start.
    """
    view = usual_view(results)
    waiting = deque(FIGURES)
    done: Pictures = {}
    with _assistants(results, waiting, done):
        meanwhile()
        for name in _taken(waiting):
            done[name] = _picture(name, view)
    for name in FIGURES:
        if name not in done:
            done[name] = _picture(name, view)
    in_order = {name: done[name] for name in FIGURES}
    return {name: picture for name, picture in in_order.items() if picture}


def _picture(name: str, view: FigureView) -> bytes | None:
    figure = drawn(FIGURES[name], view)
    return _png(figure) if figure else None


def _png(figure: Figure) -> bytes:
    """In 256 colours, which is a third of the size. The paper keeps its exact white."""
    canvas = FigureCanvasAgg(figure)
    with style(), without_glyph_warnings():
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).view(np.uint32)[..., 0]
    inked = pixels != _WHITE
    ink = pixels[inked]
    strip = Image.frombytes("RGB", (len(ink), 1), ink.tobytes(), "raw", "RGBX")
    strip = strip.quantize(255, Image.Quantize.FASTOCTREE)
    colours = np.full(pixels.shape, 255, np.uint8)
    colours[inked] = np.asarray(strip)[0]
    palette = (strip.getpalette() or [])[: 3 * 255]
    image = Image.fromarray(colours)
    image.putpalette(palette + [255] * (3 * 256 - len(palette)))
    file = io.BytesIO()
    image.save(file, "png", compress_level=3)
    return file.getvalue()


def _taken(waiting: deque[str]) -> Iterator[str]:
    """Several threads may take from one queue."""
    while True:
        try:
            yield waiting.popleft()
        except IndexError:
            return


@contextlib.contextmanager
def _assistants(results: "Results", waiting: deque[str], done: Pictures) -> Iterator[None]:
    """Meanwhile they take figures from `waiting`. The exit waits for those that they have begun."""
    processes: list[subprocess.Popen[bytes]] = []
    threads: dict[threading.Thread, threading.Event] = {}
    try:
        # Results that cannot be sent, or a system that allows no more processes, cost only time.
        with contextlib.suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
            count = _n_assistants(results, len(waiting))
            briefing = _briefing(results) if count else b""
            for _ in range(count):
                processes.append(_start())
                ready = threading.Event()
                arguments = (processes[-1], briefing, ready, waiting, done)
                thread = threading.Thread(target=_direct, args=arguments, daemon=True)
                thread.start()
                threads[thread] = ready
        yield
        for thread, ready in threads.items():
            while ready.is_set() and thread.is_alive():
                thread.join(0.1)  # on Windows, Ctrl-C cannot end a wait that has no timeout
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _n_assistants(results: "Results", n_figures: int) -> int:
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return 0  # Python is embedded in another program
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    size = results.draws.nbytes + sum(8 * getattr(results, name).size for name in SPECS)
    return min(cores - 1, _MOST_ASSISTANTS, n_figures // _FIGURES_EACH, _MOST_BYTES // (size + 1))


def _briefing(results: "Results") -> bytes:
    """Where to import from, and then what to draw and the user's own settings of matplotlib."""
    settings = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
    return pickle.dumps(sys.path) + pickle.dumps((results, settings))


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _ASSISTANT],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # an error is raised here, when the figure is drawn again
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"},
        creationflags=subprocess.CREATE_NO_WINDOW if sys.platform == "win32" else 0,
    )


def _direct(
    process: subprocess.Popen[bytes],
    briefing: bytes,
    ready: threading.Event,
    waiting: deque[str],
    done: Pictures,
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
    gc.set_threshold(200_000)  # as the command does: figures are many small objects
    orders = sys.stdin.buffer
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr
    results, settings = pickle.load(orders)
    view = usual_view(results)
    with matplotlib.rc_context(settings), contextlib.suppress(EOFError):
        _send("ready", answers)
        while True:
            _send(_picture(pickle.load(orders), view), answers)


def _send(message: str | bytes | None, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
