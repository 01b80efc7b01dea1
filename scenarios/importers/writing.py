"""Writes an imported study and its tables, and replaces nothing."""

import contextlib
import itertools
import json
import os
import re
import shutil
import textwrap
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
    """TOML. The keys of the top level come first, under the heading `()`."""
    lines = [f"# {''.join(filter(str.isprintable, comment))}" for comment in comments]
    for heading, keys in sections.items():
        lines += ["", f"[{'.'.join(map(_key, heading))}]"] if heading else [""]
        for key, (value, source) in keys.items():
            line = f"{_key(key)} = {_value(value)}"
            if len(line) > 100 and isinstance(value, list) and isinstance(value[0], float | dict):
                line = f"{_key(key)} = [\n{_folded(value)}\n]"
            lines.append(f"{line:<46}  # {source}" if source else line)
    return "\n".join([*lines, ""])


def _folded(items: list[Any]) -> str:
    texts = [f"{_value(item)}," for item in items]
    lines = texts if isinstance(items[0], dict) else textwrap.wrap(" ".join(texts), 96)
    return "\n".join(f"    {line}" for line in lines)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    """JSON spells text as TOML does, but for one control character."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
