"""`shoal import-sam`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class FollowsYear(StrEnum):
    EFFORT = "effort"
    FIRST_AGE = "first_age"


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
    after_year: Annotated[
        FollowsYear | None,
        typer.Option(help="What follows the year, if the rows of survey.dat begin with it."),
    ] = None,
) -> None:
    """Write a study for an assessment made with the stockassessment package (SAM).

    Prefer the saved fit: only it has the weights, held parameters and cut data of your script.
    """
    from ...scenarios.importers.sam import import_assessment
    from .terminal import console, show_notices

    notes = import_assessment(path, out, name, encoding, after_year.value if after_year else None)
    show_notices(console(), notes)
    typer.echo(f"Wrote {out}, and its tables beside it. Next: shoal check {out}")
