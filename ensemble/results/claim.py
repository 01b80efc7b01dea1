"""The right to write to a result folder. A run claims it long before it needs pandas."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...scenarios.errors import InputError
from ...scenarios.output_folder import OutputFolder, in_use, patiently

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
CHUNKS = "chunks"

_MARK = ".shoal"  # a folder has it from the start of a run, long before it has a manifest


def result_folder(folder: Path) -> OutputFolder:
    return OutputFolder(folder, "the results", "No fit is lost.")


@contextlib.contextmanager
def claimed(folder: Path, owner: str | None = None) -> Iterator[None]:
    """Makes sure that results can go here and destroy nothing, and keeps other runs out.

    `owner` says whose results the folder holds from here on. Without it they stay whose they were.
    """
    output = result_folder(folder)
    entries = output.entries()
    if entries and not is_result_folder(folder):
        raise InputError(
            f"{folder}: this holds files that Shoal did not write, such as {entries[0]}. "
            "Choose a new or empty folder."
        )
    with output.locked():
        check_version(folder)
        if _MARK not in entries or (owner is not None and owner != owner_of(folder)):
            output.replace({_MARK: (owner or "").encode(errors="surrogateescape")})
        try:
            (folder / CHUNKS).mkdir(exist_ok=True)
        except OSError as error:
            raise output.unwritable(error) from None
        yield


def owner_of(folder: Path) -> str:
    """Blank if that was not recorded."""
    try:
        return patiently((folder / _MARK).read_bytes).decode(errors="surrogateescape")
    except OSError:
        return ""


def is_result_folder(folder: Path) -> bool:
    """Even one whose run has not finished."""
    return (folder / _MARK).exists() or read_manifest(folder) is not None


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None unless Shoal wrote it."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(patiently(path.read_bytes))
    except PermissionError:
        raise InputError(in_use(path)) from None
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or manifest.get("program") != "shoal":
        return None
    return manifest if isinstance(manifest.get("format_version"), int) else None


def check_version(folder: Path) -> dict[str, Any] | None:
    """The folder's manifest, if it has one."""
    manifest = read_manifest(folder)
    if manifest and manifest["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder}: a later version of Shoal wrote this. Upgrade to use it.")
    return manifest
