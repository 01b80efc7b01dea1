"""Writes the study of an imported folder, once it is known to be valid."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...preparation.prepare import prepare
from ...study.study import Study
from .fleets import Keys
from .folder import read_folder
from .translation import Translation, translate

_HEADER = (
    "Imported from the stockassessment package's files by `shoal import-sam`.",
    "Paths are relative to this file. Beside each key is the setting that it comes from.",
    "In a list of groups, equal numbers share a parameter, and equal names share it across fleets.",
)


def import_folder(folder: Path, out: Path) -> list[str]:
    """Create the study file `out`, and return what its user should know."""
    if os.path.lexists(out):
        raise InputError(f"{out}: this already exists. Choose another --out, or remove it first.")
    notes: list[str] = []
    files = read_folder(folder, notes)
    translation = translate(files, notes)

    def text(base: Path) -> str:
        paths = {key: (_relative(path, base), "") for key, path in files.paths.items()}
        return _study_text(folder.resolve().name, paths, translation, notes)

    try:
        notices = prepare(Study(tomllib.loads(text(folder)), folder)).notices
    except InputError as error:
        cause = str(error).removeprefix("study: ")
        raise InputError(_with_source(folder, cause, translation)) from None
    try:
        content = text(out.parent).encode()
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("xb") as file:
            file.write(content)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "a path is not valid Unicode")
        raise InputError(f"{out}: cannot be written ({cause}). Choose another --out.") from None
    return [*notes, *notices]


def _with_source(folder: Path, cause: str, translation: Translation) -> str:
    """A fault of the study, with the setting of `model.cfg` that the user can change."""
    key = cause.partition(":")[0].removeprefix("sam.")
    source = f" ({translation.sam[key][1]})" if key in translation.sam else ""
    return f"{folder}{source}: cannot be imported, because of {cause}"


def _relative(path: Path, base: Path) -> str:
    target = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(target, base.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return target.as_posix()


def _study_text(name: str, paths: Keys, translation: Translation, notes: list[str]) -> str:
    comments = ["".join(filter(str.isprintable, line)) for line in (*_HEADER, *notes)]
    lines = [*(f"# {line}" for line in comments), "", f"name = {_value(name)}", 'model = "sam"']
    tables = {"data": paths | translation.data, "sam": translation.sam}
    for index, keys in translation.indices.items():
        tables[f"indices.{index if re.fullmatch(r'[A-Za-z0-9_-]+', index) else _value(index)}"] = (
            keys
        )
    for title, keys in tables.items():
        lines += ["", f"[{title}]"]
        for key, (value, source) in keys.items():
            line = f"{key} = {_value(value)}"
            lines.append(f"{line:<46}  # {source}" if source else line)
    return "\n".join([*lines, ""])


def _value(value: Any) -> str:
    """JSON spells these values as TOML does, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
