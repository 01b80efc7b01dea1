"""`shoal report`."""

from pathlib import Path
from typing import Annotated

import typer


def redraw(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Draw the report and its figures again, without fitting."""
    from ..results.lock import claimed
    from ..results.results import load, write_results

    results = load(folder)
    with claimed(folder):
        write_results(results, folder, report=True, data=False)
    typer.echo(f"Wrote {folder / 'report.html'}")
