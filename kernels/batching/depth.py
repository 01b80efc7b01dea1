"""Whether a program is traced for few steps in a row, as suits a GPU, or for little arithmetic."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_shallow = ContextVar("shallow", default=False)


@contextlib.contextmanager
def tracing_shallow(wanted: bool = True) -> Iterator[None]:
    token = _shallow.set(wanted)
    try:
        yield
    finally:
        _shallow.reset(token)


def is_shallow() -> bool:
    """Not for code under `jax.jit`, which would keep the answer of its first trace."""
    return _shallow.get()
