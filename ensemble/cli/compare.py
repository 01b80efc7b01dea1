"""`shoal compare`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ...scenarios.errors import InputError


def compare(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR DIR ...", help="Result folders. Changes are from the first."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder for the comparison.")],
) -> None:
    """Set runs side by side: series, status, reference points, and what differs in their input."""
    names = _names(folders)

    from ..report.comparison.page import comparison_folder, write_comparison
    from ..report.comparison.runs import Comparison
    from ..results.results import load

    output = comparison_folder(out)
    compared = Comparison({name: load(path) for name, path in zip(names, folders, strict=True)})
    write_comparison(compared, output)
    for sentence in compared.sentences():
        typer.echo(sentence)
    typer.echo(f"Open {out / 'report.html'}")


def _names(folders: list[Path]) -> list[str]:
    """The end of each path, as short as tells them all apart."""
    if len(folders) < 2:
        raise InputError("A comparison needs two result folders or more. Give another.")
    real = [folder.resolve() for folder in folders]
    for i, folder in enumerate(folders):
        if real[i] in real[:i]:
            raise InputError(f"{folder}: this folder is given twice. Give each one once.")
    paths = [Path(os.path.abspath(folder)).parts for folder in folders]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(paths) and depth < max(map(len, paths)):
        depth += 1
    return [Path(*parts[-depth:]).as_posix() for parts in paths]
