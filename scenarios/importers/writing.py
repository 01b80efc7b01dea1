"""Writes an imported study and its tables, and replaces nothing."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..errors import InputError
from ..output_folder import OutputFolder

Keys = dict[str, tuple[object, str]]
"""Study keys, each with its value and the setting that it comes from."""


def free_folder(out: Path) -> str:
    """A name for the folder of the tables that nothing beside the study has."""
    if os.path.lexists(out):
        raise InputError(f"{out}: this already exists. Choose another --out, or remove it first.")
    name = f"{out.stem}-tables"
    number = 1
    while os.path.lexists(out.parent / name):
        number += 1
        name = f"{out.stem}-tables-{number}"
    return name


def write_tables(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())


def write_study(out: Path, text: str, folder: str, files: Mapping[str, str]) -> None:
    """All or nothing."""
    texts = {f"{folder}/{name}": table for name, table in files.items()} | {out.name: text}
    try:
        contents = {name: content.encode() for name, content in texts.items()}
    except UnicodeError:
        message = "cannot be written (a path is not valid Unicode). Choose another --out."
        raise InputError(f"{out}: {message}") from None
    OutputFolder(out.parent, out.name).add(contents)


def study_text(comments: Sequence[str], sections: Mapping[tuple[str, ...], Keys]) -> str:
    """TOML. The keys of the top level are under the heading `()`."""
    from .toml_text import commented_toml  # only an import needs the library

    return commented_toml(comments, sections)
