"""`shoal import-sam`."""

from pathlib import Path
from typing import Annotated

import typer


def import_sam(
    folder: Annotated[
        Path,
        typer.Argument(metavar="FOLDER", help="Holds cn.dat and the rest, or data/ and conf/."),
    ],
    out: Annotated[Path, typer.Option(metavar="STUDY.toml", help="The study file to create.")],
) -> None:
    """Write a study for an assessment made with the stockassessment package (SAM)."""
    from ...scenarios.importers.sam import import_folder
    from .terminal import console, show_notices

    show_notices(console(), import_folder(folder, out))
    typer.echo(f"Wrote {out}. Next: shoal check {out}")
