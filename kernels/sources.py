"""Which version of Shoal's own source this process runs.

Each package notes the size and times of its files as it is first imported. While they stay so, the
files are the code that is in memory, and the code that a later import will bring.
"""

import hashlib
import os
from functools import cache
from pathlib import Path

UNTRACED = (
    "ensemble/pooling",
    "ensemble/report",
    "ensemble/results",
    "scenarios/examples",
    "scenarios/importers",
    "scenarios/indices",
    "scenarios/tables",
)
"""Folders whose code is in no compiled program. An import rule keeps JAX out of them."""

_noted: dict[str, dict[str, tuple[int, ...]]] = {}


def note(package_file: str) -> None:
    folder = os.path.dirname(package_file)
    _noted.setdefault(folder, _stamps(folder))


def digest(without: tuple[str, ...] = ()) -> str | None:
    """Of all the source `without` some folders. None if a file has changed, as by a `git pull`."""
    try:
        at_import = _digest(tuple(sorted(_noted)), without)
    except OSError:
        return None
    return at_import if all(_stamps(folder) == noted for folder, noted in _noted.items()) else None


@cache
def _digest(folders: tuple[str, ...], without: tuple[str, ...]) -> str:
    """The same on any system, whatever its separators and line ends."""
    total = hashlib.sha256()
    left_out = tuple(f"{folder}/" for folder in without)
    for folder in folders:
        for name in sorted(_noted[folder]):
            if (os.path.basename(folder) + name).startswith(left_out):
                continue
            content = Path(folder + name).read_bytes().replace(b"\r\n", b"\n")
            total.update(name.encode() + hashlib.sha256(content).digest())
    return total.hexdigest()


def _stamps(folder: str) -> dict[str, tuple[int, ...]]:
    stamps = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name != "__pycache__"]
        for path in (os.path.join(parent, name) for name in names if name.endswith(".py")):
            try:
                status = os.stat(path)
            except OSError:  # an editor's lock, or a file that was just removed
                continue
            name = path[len(folder) :].replace(os.sep, "/")
            stamps[name] = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return stamps
