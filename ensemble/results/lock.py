"""The right to write to a result folder."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...scenarios.errors import InputError
from ..hardware.files import in_use, patiently

CHUNKS = "chunks"

_LOCK = ".shoal-lock"
_MARK = ".shoal"  # a folder has it from the start of a run, long before it has a manifest
HARMLESS = {_LOCK, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found", ".gitkeep", ".gitignore"}


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Makes sure that results can go here and destroy nothing, and keeps other runs out."""
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        others = sorted({path.name for path in folder.iterdir()} - HARMLESS)
        if others and _MARK not in others and read_manifest(folder) is None:
            raise InputError(
                f"{folder}: this holds files that Shoal did not write, such as {others[0]}. "
                "Choose a new or empty folder."
            )
        lock.acquire()
        if _MARK not in others:
            (folder / _MARK).touch()
        (folder / CHUNKS).mkdir(exist_ok=True)
    except Timeout:
        message = f"{folder}: another run is writing here. Wait for it, or choose another folder."
        raise InputError(message) from None
    except OSError as error:
        lock.release()
        message = f"{folder}: results cannot be written here ({error.strerror})."
        raise InputError(f"{message} Choose another folder.") from None
    try:
        yield
    finally:
        lock.release()


def is_result_folder(folder: Path) -> bool:
    """Even one whose run has not finished."""
    return (folder / _MARK).exists() or read_manifest(folder) is not None


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None unless Shoal wrote it."""
    path = folder / "manifest.json"
    try:
        manifest = json.loads(patiently(path.read_bytes))
    except PermissionError:
        raise InputError(in_use(path)) from None
    except (OSError, ValueError):
        return None
    ours = isinstance(manifest, dict) and manifest.get("program") == "shoal"
    return manifest if ours and isinstance(manifest.get("format_version"), int) else None
