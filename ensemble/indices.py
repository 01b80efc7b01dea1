"""`make_indices`: a recipe's indices, and the folder that holds them."""

import json
import os
import tempfile
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from ..scenarios.errors import InputError
from ..scenarios.indices.making import make
from ..scenarios.indices.recipe import read_recipe
from ..scenarios.indices.tables import COLUMNS, Indices
from .hardware.files import in_use, patiently
from .results.csv_files import as_text

REPORT = "report.html"
_RECORD = "indices.json"
_FILES = (*(f"{table}.csv" for table in COLUMNS), REPORT)


def make_indices(
    recipe: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    report: bool = True,
    progress: Callable[[str], Any] | None = None,
) -> Indices:
    """Make abundance indices from tows or a logbook, and write them to `out` if it is given.

    `recipe` is a file, or its keys. Bad input raises `InputError`. A fit that fails raises nothing:
    it gives no index, and has a status in `methods`. `progress` is told each model's name in turn.
    """
    checked, folder = read_recipe(recipe), None if out is None else Path(out)
    earlier = _earlier_files(folder) if folder else []
    made = make(checked, progress or (lambda _: None))
    if folder:
        try:
            _write(made, checked.settings.model_dump(exclude_unset=True), folder, earlier, report)
        except OSError as error:
            if isinstance(error, PermissionError):
                raise InputError(in_use(error.filename2 or error.filename)) from None
            message = f"{folder}: cannot be written ({error.strerror}). Choose another folder."
            raise InputError(message) from None
    return made


def _earlier_files(folder: Path) -> list[str]:
    """Those that a recipe wrote here before. No other file is ever replaced."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Name a folder for the indices.")
    try:
        listed = json.loads((folder / _RECORD).read_text(encoding="utf-8"))["files"]
        earlier = [_RECORD, *(name for name in _FILES if name in listed)]
    except (OSError, ValueError, LookupError, TypeError):
        earlier = []
    for name in (*_FILES, _RECORD):
        if name not in earlier and os.path.lexists(folder / name):
            message = "`shoal index` did not write this, and will not replace it"
            raise InputError(f"{folder / name}: {message}. Choose another folder, or move it.")
    return earlier


def _write(made: Indices, recipe: Any, folder: Path, earlier: list[str], report: bool) -> None:
    """Nothing in the folder changes until all is written aside, and every old file is free."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        aside = Path(name)
        for table in COLUMNS:
            frame = getattr(made, table)
            if len(frame) or table in ("indices", "models"):
                (aside / f"{table}.csv").write_bytes(_csv(frame))
        if report:
            from .report.indices.page import index_page

            (aside / REPORT).write_bytes(index_page(made))
        files = sorted(path.name for path in aside.iterdir())
        record = {"shoal": version("shoal"), "files": files, "notices": made.notices}
        text = json.dumps(record | {"recipe": recipe}, indent=2, ensure_ascii=False)
        (aside / _RECORD).write_text(text + "\n", encoding="utf-8", newline="\n")
        for old in (folder / name for name in earlier if (folder / name).exists()):
            patiently(old.open, "r+b").close()
        for old in set(earlier) - {_RECORD, *files}:
            patiently((folder / old).unlink, True)
        for new in (_RECORD, *files):
            patiently(os.replace, aside / new, folder / new)


def _csv(frame: Any) -> bytes:
    """A byte-order mark tells Excel of text that is not ASCII."""

    def cell(value: Any) -> str:
        if pd.isna(value):
            return ""
        return f"{value:.12g}" if isinstance(value, float) else as_text(str(value))

    rows = [frame.columns, *frame.itertuples(index=False)]
    text = "".join(",".join(map(cell, row)) + "\n" for row in rows)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
