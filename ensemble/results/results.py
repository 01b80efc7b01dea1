"""The results of a study."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from ...scenarios.output_folder import OutputFolder
from . import folder as files
from .catalogue import SPECS
from .claim import claimed
from .default_folder import owner_name
from .draw_statistics import thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """What `run` and `load` return.

    Each table is the CSV file of the same name, and is empty if the study gave it no rows. Only
    converged fits have estimates. docs/columns.md lists the tables and their columns.
    """

    manifest: dict[str, Any]
    draws: xr.Dataset
    _from_folder = False

    def __init__(
        self, manifest: dict[str, Any], tables: Mapping[str, pd.DataFrame], draws: xr.Dataset
    ) -> None:
        self.manifest = manifest
        self.draws = draws
        vars(self).update(tables)

    if TYPE_CHECKING:

        def __getattr__(self, table: str) -> pd.DataFrame: ...

    @property
    def converged(self) -> bool:
        """Whether every base fit converged."""
        return bool((self.weights["status"] == "converged").all())

    @property
    def notices(self) -> list[str]:
        """What a reader of these results should know about the data and the ensemble."""
        return list(self.manifest["notices"])

    def figure(self, name: str, scenarios: str | Sequence[str] | None = None) -> "Figure":
        """A figure by its name in docs/figures.md, for these scenarios or those with most weight.

        Raises `KeyError` if these results have no such figure.
        """
        return _rendering().draw(
            self, name, [scenarios] if isinstance(scenarios, str) else scenarios
        )

    def table(
        self,
        name: str,
        scenarios: str | Sequence[str] | None = None,
        *,
        years: Sequence[int] | None = None,
    ) -> pd.DataFrame:
        """A table of the report by its name in docs/figures.md, for these scenarios or all.

        `years` are those that `stock_history` shows: by default 1990, 2000 and so on.
        Raises `KeyError` if there is no such table.
        """
        chosen = [scenarios] if isinstance(scenarios, str) else scenarios
        return _rendering().table(self, name, chosen, years)

    def save_figures(self, folder: str | os.PathLike[str], format: str = "svg") -> None:
        """Write every figure that these results have into a folder, as `svg`, `pdf` or `png`."""
        drawn = _rendering().figure_files(self, format)
        OutputFolder(Path(folder), "the figures").replace(drawn)

    def save_tables(self, path: str | os.PathLike[str]) -> None:
        """Write the report's tables and the result tables as one xlsx workbook."""
        _rendering().write_workbook(self, Path(path))

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write a result folder. It must be new, be empty, or hold earlier results to replace."""
        with claimed(Path(folder), owner_name(None, Path(folder))):
            write_results(self, Path(folder), report)

    def __repr__(self) -> str:
        converged = list(self.fits["status"]).count("converged")
        return (
            f"<Results {self.manifest['name']!r}: {converged} of {len(self.fits)} fits converged>"
        )

    def _repr_html_(self) -> str:
        return _rendering().opening(self)


def load(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder."""
    results = Results(*files.read(Path(folder)))
    results._from_folder = True
    return results


def write_results(
    results: Results,
    folder: Path,
    report: bool,
    data: bool = True,
    *,
    figures: Sequence[str] = (),
    xlsx: bool = False,
) -> None:
    """The caller has claimed the folder. `figures` are formats to save beside the PNGs."""
    pages = _rendering().report_files(results) if report else {}
    for suffix in figures:
        drawn = _rendering().figure_files(results, suffix)
        pages |= {f"figures/{name}": content for name, content in drawn.items()}
    if xlsx:
        pages["tables.xlsx"] = _rendering().workbook_bytes(results)
    tables = {name: getattr(results, name) for name in SPECS}
    files.write(folder, results.manifest, (tables, _kept_draws(results)) if data else None, pages)


def _kept_draws(results: Results) -> xr.Dataset:
    """Draws that the study asked for by number, or that a folder held, are all kept."""
    whole = results.manifest["ensemble"]["draws"] or results._from_folder
    return results.draws if whole else thinned(results.draws)


def _rendering() -> ModuleType:
    """The one import against the flow, so that results can draw themselves."""
    from ..report import rendering

    return rendering
