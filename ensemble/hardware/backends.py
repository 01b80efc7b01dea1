"""Starts JAX without reserving a card's memory, and keeps the reason if a GPU does not start."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from typing import Any

import jax

from ...scenarios.errors import InputError
from .environment import changed

_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"

_failures: list[str] = []  # JAX reports each only once


def gpus() -> tuple[Any, ...]:
    with _starting():
        try:
            return tuple(jax.local_devices(backend="gpu"))
        except RuntimeError as error:
            _keep(error)
            return ()


def cpu() -> Any:
    with _starting():
        try:
            return jax.local_devices(backend="cpu")[0]
        except RuntimeError as error:  # one back end that fails stops the start of the others
            _keep(error)
        platforms = jax.config.values["jax_platforms"]
        jax.config.update("jax_platforms", "cpu")
        try:
            return jax.local_devices(backend="cpu")[0]
        except RuntimeError as error:
            message = f"JAX cannot use the CPU ({error}). Unset JAX_PLATFORMS, or add `cpu` to it."
            raise InputError(message) from None
        finally:
            jax.config.update("jax_platforms", platforms)


def gpu_failure() -> str:
    """Why a GPU that may be there cannot be used; empty if there is no sign of one."""
    return "; ".join(dict.fromkeys(_failures))


def gpu_advice() -> str:
    if sys.platform == "win32":
        return "JAX uses no GPU on Windows itself. For an NVIDIA card, run Shoal under WSL2."
    if sys.platform == "darwin":
        return "Shoal uses no GPU on macOS."
    return (
        "An NVIDIA card needs the extra `cuda12` (driver 525 or later) or `cuda13` (580 or later)."
    )


def _keep(error: BaseException) -> None:
    if not str(error).startswith("Unknown backend"):  # which says only that there is none
        _failures.append(" ".join(str(error).split()).rstrip("."))


def _kept_from_log(record: logging.LogRecord) -> bool:
    """JAX logs a traceback for a plug-in that fails, as CUDA's does without a driver."""
    if record.exc_info and record.exc_info[1]:
        _keep(record.exc_info[1])
        return False
    return True


@contextlib.contextmanager
def _starting() -> Iterator[None]:
    """JAX takes 75% of each card as it starts, unless the variable says otherwise."""
    log = logging.getLogger("jax._src.xla_bridge")
    log.addFilter(_kept_from_log)
    try:
        with changed({_PREALLOCATE: os.environ.get(_PREALLOCATE, "false")}):
            yield
    finally:
        log.removeFilter(_kept_from_log)
