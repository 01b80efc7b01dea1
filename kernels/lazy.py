"""Public names that are imported on first use, so that `shoal --help` does not wait for JAX."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def remedy_for(error: ImportError) -> str:
    """Windows does not say which DLL it lacks. Empty for any other error."""
    if sys.platform != "win32" or "DLL load failed" not in str(error):
        return ""
    return (
        "JAX needs the Microsoft Visual C++ Redistributable, which may be missing or too old. "
        "Install it from https://aka.ms/vs/17/release/vc_redist.x64.exe, and try again."
    )


def on_first_use(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, given the module that holds each name."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            return getattr(import_module(homes[name], package), name)
        except ImportError as error:
            remedy = remedy_for(error)
            if remedy:
                error.add_note(remedy)
            raise
        except AttributeError as error:
            # Python would take this to mean that the name does not exist, and hide the cause.
            raise ImportError(f"{package}.{name} could not be imported: {error}") from error

    return find, lambda: sorted(homes)
