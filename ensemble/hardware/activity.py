"""What this process is busy with, and waiting for it in a way that Ctrl-C can end."""

import contextlib
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_compiling: dict[object, str] = {}
_chores: ContextVar[list[Callable[[], Any]]] = ContextVar("chores")

steps = 0
"""Changes whenever a program has run or a compilation has ended."""


def step() -> None:
    global steps
    steps += 1


@contextlib.contextmanager
def compiling(*names: str) -> Iterator[None]:
    """The programs of these functions are being compiled meanwhile."""
    by_key = {object(): name for name in names}
    _compiling.update(by_key)
    try:
        yield
    finally:
        for key in by_key:
            del _compiling[key]
            step()


def being_compiled() -> list[str]:
    return sorted(set(_compiling.copy().values()))


@contextlib.contextmanager
def meanwhile(chore: Callable[[], Any]) -> Iterator[None]:
    """This thread does the chore when it first has to wait for others, if it does."""
    token = _chores.set([chore])
    try:
        yield
    finally:
        _chores.reset(token)


def wait_for(futures: Collection[Future[Any]]) -> None:
    """Raises the first error. On Windows, Ctrl-C cannot end a wait that has no timeout."""
    chores = _chores.get(None)
    if futures and chores:
        chores.pop()()
    while futures:
        done, futures = wait(futures, 0.1, FIRST_EXCEPTION)
        for future in done:
            future.result()


def interruptibly(task: Callable[[], T]) -> T:
    """Python handles signals in the main thread alone, and not while that thread is inside XLA."""
    if threading.current_thread() is not threading.main_thread():
        return task()
    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(task)
        wait_for([future])
    finally:
        pool.shutdown(wait=False)
    return future.result()
