"""`shoal report`."""

from pathlib import Path
from typing import Annotated

import typer


def redraw(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    svg: Annotated[bool, typer.Option("--svg", help="Also save each figure as SVG.")] = False,
    pdf: Annotated[bool, typer.Option("--pdf", help="Also save each figure as PDF.")] = False,
    xlsx: Annotated[
        bool, typer.Option("--xlsx", help="Also write every table to tables.xlsx.")
    ] = False,
) -> None:
    """Draw the report and its figures again, without fitting."""
    from ..results.claim import claimed
    from ..results.results import load, write_results

    results = load(folder)
    formats = [name for name, wanted in (("svg", svg), ("pdf", pdf)) if wanted]
    with claimed(folder):
        write_results(results, folder, report=True, data=False, figures=formats, xlsx=xlsx)
    written = ["report.html", *(f"figures/*.{suffix}" for suffix in formats)]
    if xlsx:
        written.append("tables.xlsx")
    for name in written:
        typer.echo(f"Wrote {folder / name}")
