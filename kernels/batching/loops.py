"""Loops of many small steps, compiled whole on a CPU.

XLA dispatches each step of a loop alone, which can cost more than the step. It compiles only its
smallest loops whole, and marks them for that. The same mark serves for larger ones.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

T = TypeVar("T")

_marking = ContextVar("marking", default=False)


@contextlib.contextmanager
def marking_loops(options: dict[str, Any]) -> Iterator[None]:
    """For tracing a program that will be compiled with these options.

    A marked loop cannot hold YNNPACK's kernels, and it gains nothing with XLA's later emitters.
    """
    suited = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
    token = _marking.set(suited.items() <= options.items())
    try:
        yield
    finally:
        _marking.reset(token)


def as_one_kernel(function: Callable[..., T]) -> Callable[..., T]:
    """Not for a model's code: XLA aborts if `function` ignores an argument or calls a library."""
    jitted = jax.jit(function)

    @wraps(function)
    def call(*arguments: Any) -> T:
        # With one block or one state XLA would drop the loop, and may drop an argument with it.
        shortest = min(min(leaf.shape[:-1]) for leaf in jax.tree.leaves(arguments))
        if not _marking.get() or shortest < 2:
            return jitted(*arguments)
        (first, *rest), result = jax.tree.flatten(jitted(*arguments))
        first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
        return result.unflatten([first, *rest])

    return call
