"""Writes an imported study and its tables, and replaces nothing."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError

Keys = dict[str, tuple[Any, str]]
"""Study keys, each with its value and the setting that it comes from."""


def free_folder(out: Path) -> str:
    """A name for the folder of the tables that nothing beside the study has."""
    if os.path.lexists(out):
        raise InputError(f"{out}: this already exists. Choose another --out, or remove it first.")
    names = (f"{out.stem}-tables{f'-{n}' * (n > 1)}" for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(out.parent / name))


def write_tables(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())


def write_study(out: Path, text: str, folder: str, files: Mapping[str, str]) -> None:
    """All or nothing."""
    try:
        with contextlib.ExitStack() as undo:
            content = text.encode()
            (out.parent / folder).mkdir(parents=True)
            undo.callback(shutil.rmtree, out.parent / folder, ignore_errors=True)
            write_tables(out.parent / folder, files)
            with out.open("xb") as file:
                undo.callback(out.unlink)
                file.write(content)
            undo.pop_all()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "a path is not valid Unicode")
        raise InputError(f"{out}: cannot be written ({cause}). Choose another --out.") from None


def study_text(comments: Sequence[str], sections: Mapping[tuple[str, ...], Keys]) -> str:
    """TOML. The keys of the top level are under the heading `()`."""
    from .toml_text import commented_toml  # only an import needs the library

    return commented_toml(comments, sections)
