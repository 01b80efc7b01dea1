"""The folder of `shoal compare`, which replaces an earlier comparison and nothing else."""

from pathlib import Path

from ...scenarios.errors import InputError
from ...scenarios.output_folder import OutputFolder
from ..results.claim import is_result_folder
from ..results.csv_files import as_bytes
from .comparison import Comparison
from .comparison_page import comparison_files

_MARK = ".shoal-comparison"
_FIGURES = ("figures/series.png", "figures/kobe.png")


def comparison_folder(folder: Path) -> OutputFolder:
    output = OutputFolder(folder, "the comparison")
    entries = output.entries()
    if is_result_folder(folder):
        raise InputError(f"{folder}: this holds a run's results. Give `--out` a new folder.")
    if entries and _MARK not in entries:
        raise InputError(
            f"{folder}: this holds files that are no comparison's, such as {entries[0]}. "
            "Give `--out` a new or empty folder."
        )
    return output


def write_comparison(compared: Comparison, output: OutputFolder) -> None:
    """The earlier page goes first and the new one comes last, so no page has stale tables."""
    tables = {f"{name}.csv": as_bytes(frame) for name, frame in compared.tables().items()}
    files = {_MARK: b"", **tables, **comparison_files(compared)}
    output.replace(files, stale=_FIGURES, hide_last=True)
