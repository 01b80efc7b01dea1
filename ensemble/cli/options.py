"""The arguments and exit statuses that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...scenarios.errors import InputError

if TYPE_CHECKING:
    from ...scenarios.study.study import Study

BAD_INPUT = 2
BASE_FAILED = 3

StudyFile = Annotated[Path | None, typer.Argument(metavar="STUDY.toml", help="The study file.")]
Example = Annotated[str | None, typer.Option(metavar="NAME", help="Use a bundled example instead.")]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE.py", help="Run this file, and use its model or rules. May be repeated."
    ),
]


def chosen_study(
    path: Path | None, example: str | None, plugins: list[Path] | None = None
) -> "Study":
    from ...scenarios.study.families import register_model
    from ...scenarios.study.study import Study

    named: dict[str, Path] = {}
    for file in plugins or ():
        first = named.setdefault(file.stem, file)
        if first.resolve() != file.resolve():
            raise InputError(f"{file}: {first} is also the model `{file.stem}`. Rename one file.")
        register_model(file)
    if path is not None and example is None:
        return Study.from_file(path)
    if path is None and example is not None:
        return Study.from_example(example)
    raise InputError("Give either a study file or --example NAME.")
