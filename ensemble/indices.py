"""`make_indices`: a recipe's indices, and the folder that holds them."""

import json
import os
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..scenarios.errors import InputError
from ..scenarios.indices.making import make
from ..scenarios.indices.recipe import read_recipe
from ..scenarios.indices.tables import COLUMNS, IndexResults
from ..scenarios.output_folder import OutputFolder
from .results.csv_files import as_bytes

REPORT = "report.html"
_RECORD = "indices.json"
_FILES = (*(f"{table}.csv" for table in COLUMNS), REPORT)


def make_indices(
    recipe: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    report: bool = True,
    progress: Callable[[str], Any] | None = None,
) -> IndexResults:
    """Make abundance indices from tows or a logbook, and write them to `out` if it is given.

    `recipe` is a file, or its keys. Bad input raises `InputError`. A fit that fails raises nothing:
    it gives no index, and has a status in `methods`. `progress` is told each model's name in turn.
    """
    checked = read_recipe(recipe)
    earlier = [] if out is None else _earlier_files(Path(out))
    made = make(checked, progress or (lambda _: None))
    if out is not None:
        files = _files(made, checked.settings.model_dump(exclude_unset=True), report)
        OutputFolder(Path(out), "the indices").replace(files, stale=earlier)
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


def _files(made: IndexResults, recipe: Mapping[str, Any], report: bool) -> dict[str, bytes]:
    """The record comes first, so that a kill leaves no new file that it does not list."""
    files = {}
    for table in COLUMNS:
        frame = getattr(made, table)
        if len(frame) or table in ("indices", "models"):
            files[f"{table}.csv"] = as_bytes(frame)
    if report:
        from .report.indices.page import index_page

        files[REPORT] = index_page(made)
    record = {
        "shoal": version("shoal"),
        "files": sorted(files),
        "notices": made.notices,
        "recipe": recipe,
    }
    text = json.dumps(record, indent=2, ensure_ascii=False) + "\n"
    return {_RECORD: text.encode(), **files}
