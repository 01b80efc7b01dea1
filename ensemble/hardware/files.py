"""Files that another program has open, which Windows neither replaces nor removes."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_PAUSES = (0.02, 0.1, 0.3, 0.6)  # seconds


def patiently(operation: Callable[..., T], *arguments: Any) -> T:
    """A virus scanner, an indexer or a folder's synchroniser holds a new file for a moment."""
    for pause in _PAUSES:
        try:
            return operation(*arguments)
        except PermissionError:
            time.sleep(pause)
    return operation(*arguments)


def in_use(path: Path | str) -> str:
    """The message for a `PermissionError`."""
    return (
        f"{path}: this file is open in another program, or you lack the permission to use it. "
        "Close it and run the same command again."
    )
