"""The format of a result folder. A run checks it long before it needs pandas."""

from pathlib import Path
from typing import Any

from ...scenarios.errors import InputError
from .lock import read_manifest

FORMAT_VERSION = 2


def check_version(folder: Path) -> dict[str, Any] | None:
    manifest = read_manifest(folder)
    if manifest and manifest["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder}: a later version of Shoal wrote this. Upgrade to use it.")
    return manifest
