"""Replaces the files of a result folder, all of them or none."""

import contextlib
import os
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path

from ...scenarios.errors import InputError
from ..hardware.files import in_use, patiently

_MANIFEST = "manifest.json"


def replace_files(
    folder: Path, aside: Path, new: Sequence[str], stale: Collection[str], hide: bool
) -> None:
    """Moves the files `new` and a manifest in from `aside`, and removes those that are `stale`.

    If one cannot be changed, as on Windows while Excel has it open, the others are put back. With
    `hide` the folder has no manifest meanwhile, so that a kill leaves none that is half old and
    half new and still opens.
    """
    earlier, name = aside / "earlier", _MANIFEST
    inside = [name for name in stale if (folder / name).resolve().is_relative_to(folder.resolve())]
    removed = [_MANIFEST] * hide + sorted(inside)
    copies: dict[str, Path] = {}
    changed: list[str] = []
    try:
        earlier.mkdir(exist_ok=True)
        for name in dict.fromkeys((*removed, *new, _MANIFEST)):
            if (folder / name).is_file():
                copies[name] = earlier / str(len(copies))
                patiently(shutil.copyfile, folder / name, copies[name])
        for name in removed:
            changed.append(name)
            if name in copies:
                patiently((folder / name).unlink)
        for name in (*new, _MANIFEST):
            (folder / name).parent.mkdir(exist_ok=True)
            changed.append(name)
            patiently(os.replace, aside / name, folder / name)
    except BaseException as error:
        refused = isinstance(error, OSError) and changed[-1:] == [name]
        with contextlib.suppress(OSError):  # the manifest then stays away
            for undone in reversed(dict.fromkeys(changed[:-1] if refused else changed)):
                if undone in copies:
                    patiently(os.replace, copies[undone], folder / undone)
                else:
                    (folder / undone).unlink(missing_ok=True)
        if isinstance(error, PermissionError):
            raise InputError(f"{in_use(folder / name)} No fit is lost.") from None
        raise
