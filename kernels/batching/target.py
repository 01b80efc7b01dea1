"""The form in which the Laplace approximation is traced. All three give the same numbers.

- `plain`: JAX's operations alone, with the least arithmetic. It runs anywhere.
- `native`: machine code for a CPU, from `native`.
- `shallow`: few steps in a row, as suits a GPU.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Literal

Target = Literal["plain", "native", "shallow"]

CPU_LANES = 8  # one 512-bit vector of float64; wider batches fall out of the cache

_target: ContextVar[Target] = ContextVar("target", default="plain")


@contextlib.contextmanager
def tracing_for(target: Target) -> Iterator[None]:
    token = _target.set(target)
    try:
        yield
    finally:
        _target.reset(token)


def target_for(lanes: int) -> Target:
    """Not for code under `jax.jit`, which would keep the answer of its first trace."""
    too_wide = _target.get() == "native" and lanes > CPU_LANES
    return "plain" if too_wide else _target.get()
