"""The folder of `shoal compare`, which replaces an earlier comparison and nothing else."""

from pathlib import Path
from typing import Any

import pandas as pd

from ...scenarios.errors import InputError
from ..hardware.files import in_use, patiently
from ..results.csv_files import as_text
from ..results.lock import HARMLESS, is_result_folder
from .comparison import Comparison
from .comparison_page import comparison_files

_MARK = ".shoal-comparison"
_FIGURES = ("figures/series.png", "figures/kobe.png")


def check_folder(folder: Path) -> None:
    try:
        others = sorted({path.name for path in folder.iterdir()} - HARMLESS)
    except FileNotFoundError:
        return
    except OSError as error:
        raise _unwritable(folder, error) from None
    if is_result_folder(folder):
        raise InputError(f"{folder}: this holds a run's results. Give `--out` a new folder.")
    if others and _MARK not in others:
        raise InputError(
            f"{folder}: this holds files that are no comparison's, such as {others[0]}. "
            "Give `--out` a new or empty folder."
        )


def write_comparison(compared: Comparison, folder: Path) -> None:
    """The earlier page goes first and the new one comes last, so no page has stale tables."""
    files = {f"{name}.csv": _csv(frame) for name, frame in compared.tables().items()}
    files |= comparison_files(compared)
    path = folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
        (folder / "figures").mkdir(exist_ok=True)
        for path in (folder / name for name in ("report.html", *_FIGURES)):
            patiently(path.unlink, True)
        for name in sorted(files, key=lambda name: name == "report.html"):
            patiently((path := folder / name).write_bytes, files[name])
    except PermissionError:
        raise InputError(in_use(path)) from None
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder}: the comparison cannot be written here ({error.strerror or error}). "
        "Give `--out` another folder."
    )


def _csv(frame: pd.DataFrame) -> bytes:
    """Here even the headings are the user's names, so all text is guarded."""

    def cell(value: Any) -> str:
        return (
            as_text(value) if isinstance(value, str) else "" if pd.isna(value) else f"{value:.12g}"
        )

    rows = [frame.columns, *frame.to_numpy(object)]
    text = "".join(",".join(map(cell, row)) + "\n" for row in rows)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
