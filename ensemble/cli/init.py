"""`shoal init`."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="An example, such as mackerel-sim.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
) -> None:
    """Copy a bundled example to edit."""
    from ...scenarios.examples import copy_example

    study = copy_example(name, folder)
    typer.echo(f"Copied. Edit {study}, then run: shoal run {study}")
