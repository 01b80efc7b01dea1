"""`shoal import-sam`."""

from pathlib import Path
from typing import Annotated

import typer


def import_sam(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH",
            help="A fit saved by R (.RData or .rds), or a folder with cn.dat and the rest.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="STUDY.toml", help="The study file to create.")],
    name: Annotated[
        str | None, typer.Option("--object", metavar="NAME", help="One of a file's several fits.")
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(
            metavar="CODE_PAGE", help="That of the names, such as cp932, if they look wrong."
        ),
    ] = None,
) -> None:
    """Write a study for an assessment made with the stockassessment package (SAM).

    Prefer the saved fit: only it has the weights, held parameters and cut data of your script.
    """
    from ...scenarios.importers.sam import import_assessment
    from .terminal import console, show_notices

    show_notices(console(), import_assessment(path, out, name, encoding))
    typer.echo(f"Wrote {out}, and its tables beside it. Next: shoal check {out}")
