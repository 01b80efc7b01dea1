"""`shoal import-asap`."""

from pathlib import Path
from typing import Annotated

import typer


def import_asap(
    path: Annotated[Path, typer.Argument(metavar="FILE.dat", help="An input file of ASAP 3.")],
    out: Annotated[Path, typer.Option(metavar="STUDY.toml", help="The study file to create.")],
    encoding: Annotated[
        str | None,
        typer.Option(
            metavar="CODE_PAGE", help="That of the names, such as cp932, if they look wrong."
        ),
    ] = None,
) -> None:
    """Write a study for an assessment made with ASAP 3."""
    from ...scenarios.importers.asap import import_dat_file
    from .terminal import console, show_notices

    show_notices(console(), import_dat_file(path, out, encoding))
    typer.echo(f"Wrote {out}, and its tables beside it. Next: shoal check {out}")
