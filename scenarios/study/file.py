"""From a study file to its settings, with Windows paths and spaces taken as they were pasted."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..tables import read_text

MAX_DEPTH = 50
TOO_DEEP = (
    f"keys or lists are nested too deeply, past the limit of {MAX_DEPTH} levels. "
    "Look for repeated dots or brackets."
)
_NAMED_LEVELS = 3


# Spaces that come with pasted text or an East Asian keyboard, and look like any other.
_ODD_SPACES = "\xa0\u2009\u202f\u3000"
# Comments and every kind of string, so that a quote inside one starts no string of its own.
_TOKEN = re.compile(
    r"""#[^\n]*|'''.*?(?:'''|\Z)|\"\"\".*?(?:\"\"\"|\Z)|'[^'\n]*'?|"(?:[^"\\\n]|\\[^\n])*+"?"""
    f"|[{_ODD_SPACES}]",
    re.DOTALL,
)
_FILE_ENDING = re.compile(r'\.[A-Za-z]{2,4}"\Z')
_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_DEPTH}}}")


def read_study_file(path: Path) -> dict[str, Any]:
    text = _TOKEN.sub(_as_meant, read_text(path))
    _refuse_deep_keys(path, text)
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() == ".dat" or text.lstrip().upper().startswith("# ASAP"):
            remedy = "If it is ASAP's input, make a study of it with `shoal import-asap`."
            raise InputError(f"{path}: this is not a TOML file. {remedy}") from None
        cause = "brackets nested too deeply" if isinstance(error, RecursionError) else error
        remedy = (
            "Put all the keys of a table under one heading, each once."
            if re.search("twice|overwrite", str(cause))
            else "Check the quotes and brackets there. Write true and false in lower case, a range "
            "as [2, 5], and paths with / or in single quotes."
        )
        raise InputError(f"{path}: not valid TOML: {cause}. {remedy}") from None
    check_depth(settings, str(path))
    return settings


def _refuse_deep_keys(path: Path, text: str) -> None:
    """The parser's time and memory grow with the square of a key's length."""
    bare = _TOKEN.sub(lambda token: "\n" * token[0].count("\n"), text)
    deep = _DEEP_KEY.search(bare)
    if deep:
        line = bare.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line}: {TOO_DEEP}")


def _as_meant(match: re.Match[str]) -> str:
    return " " if match[0] in _ODD_SPACES else _with_slashes(match[0])


def _with_slashes(token: str) -> str:
    r"""TOML refuses `"data\cn.dat"`, and finds a line end in `"data\nm.dat"`. Both are paths."""
    if "\\" not in token or not token.startswith('"') or not _FILE_ENDING.search(token):
        return token
    try:
        meant = not re.search(r"[\x00-\x1f]", tomllib.loads(f"path = {token}")["path"])
    except tomllib.TOMLDecodeError:
        meant = False
    return token if meant else token.replace("\\", "/")


def check_depth(settings: Mapping[str, object], label: str) -> None:
    """Refuse deep nesting, and a table that holds itself. A dot in a key counts as a level."""
    waiting: list[tuple[object, int, tuple[str, ...]]] = [(settings, 0, ())]
    while waiting:
        value, depth, path = waiting.pop()
        if depth > MAX_DEPTH:
            raise InputError(f"{label}: {'.'.join(path[:_NAMED_LEVELS])}: {TOO_DEEP}")
        if isinstance(value, Mapping):
            for key, inner in value.items():
                parts = str(key).split(".")
                waiting.append((inner, depth + len(parts), (*path, *parts)))
        elif isinstance(value, list | tuple | set | frozenset):
            waiting.extend((inner, depth + 1, path) for inner in value)
