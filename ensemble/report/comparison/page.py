"""The page of `shoal compare`, and its folder, which replaces only an earlier comparison."""

from pathlib import Path

import numpy as np
import pandas as pd

from ....scenarios.errors import InputError
from ....scenarios.output_folder import OutputFolder
from ...results.claim import is_result_folder
from ...results.csv_files import as_bytes
from ..page.markup import document, grid, items, paragraph, picture
from ..page.result_tables import fixed
from ..tables.estimates import probability_names
from ..text.summary import n_weighted
from ..text.words import basis_name, listed, quantity_name
from .figures import pictures
from .runs import SERIES, Comparison

_CAPTIONS = {
    "series": "Each run's ensemble, with its interval. The dot is its last year.",
    "kobe": "Status year by year. The large dot, with its intervals, is the last year of catch.",
}

_MARK = ".shoal-comparison"
_FIGURES = ("figures/series.png", "figures/kobe.png")


def comparison_files(compared: Comparison) -> dict[str, bytes]:
    units = {quantity: compared.unit(quantity) for quantity in SERIES}
    drawn = pictures(compared.series, units, compared.basis)
    shown = {name: picture(name, png, _CAPTIONS[name]) for name, png in drawn.items()}
    settings, files, data = compared.differences.values()
    runs = [
        (run, results.manifest["name"], len(results.weights), n_weighted(results))
        for run, results in compared.runs.items()
    ]
    runs = pd.DataFrame(runs, columns=["Run", "Study", "Scenarios", "With weight"])
    last = "Each run against the first, in the last year that both have."
    sections = {
        "summary": ("Summary", items(compared.sentences()) + grid(runs, "The runs.", len(runs))),
        "series": ("Series", shown.get("series", "") + _grid(compared, compared.revisions(), last)),
        "status": ("Status", shown.get("kobe", "") + _status_grid(compared)),
        "reference-points": (
            "Reference points",
            _grid(compared, compared.reference_points, "The reference points of each ensemble."),
        ),
        "settings": (
            "Settings that differ",
            grid(settings, "A default counts as a setting.", 500) or paragraph("None differs."),
        ),
        "data": (
            "Data that differ",
            grid(data, f"Indices and catches as fitted, against those of {compared.first}.", 500)
            + grid(files, "Input files, by the start of their SHA-256.", 500)
            or paragraph("The input files are the same."),
        ),
    }
    page = document(f"Comparison of {listed(list(compared.runs), 4)}", sections)
    return {f"figures/{name}.png": png for name, png in drawn.items()} | {"report.html": page}


def _grid(compared: Comparison, rows: pd.DataFrame, caption: str) -> str:
    levels = {
        run: results.manifest["ensemble"]["interval"] for run, results in compared.runs.items()
    }
    rank = {name: i for i, name in enumerate(rows["quantity"].unique())}
    shown = [
        {
            "Quantity": quantity_name(row["quantity"], compared.basis),
            "Run": row["run"],
            "Year": str(row.get("year", "")),
            "Estimate": compared.unit(row["quantity"]).amount(row["estimate"]),
            "Interval": compared.unit(row["quantity"]).span(row["lower"], row["upper"]),
            "Level": "" if np.isnan(row["lower"]) else f"{100 * levels[row['run']]:g}%",
            f"Change from {compared.first}": ""
            if np.isnan(row["change"])
            else f"{row['change']:+.1%}",
        }
        for row in sorted(rows.to_dict("records"), key=lambda row: rank[row["quantity"]])
    ]
    return grid(pd.DataFrame(shown), caption, 500)


def _status_grid(compared: Comparison) -> str:
    rows = compared.status.dropna(subset="f_over_fmsy")
    last = rows.groupby("run")["year"].transform("max")
    rows = rows.loc[(rows["year"] == last) | (rows["year"] == last.min())]
    names = {ratio: quantity_name(ratio, compared.basis) for ratio in SERIES[-2:]}
    names |= probability_names(compared.basis)
    shown = {"Run": rows["run"], "Year": rows["year"]}
    shown |= {name: rows[column].map(fixed(2)) for column, name in names.items()}
    shown |= {"Target": rows["basis"].map(basis_name)}
    caption = "Status in each run's last year of catch, and in the last that all have."
    return grid(pd.DataFrame(shown), caption, 500)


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
