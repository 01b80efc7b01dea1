"""The arguments and exit statuses that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...scenarios.errors import InputError

if TYPE_CHECKING:
    from ...scenarios.study.study import Study

BAD_INPUT, BASE_FAILED = 2, 3

StudyFile = Annotated[Path | None, typer.Argument(metavar="STUDY.toml", help="The study file.")]
Example = Annotated[str | None, typer.Option(metavar="NAME", help="Use a bundled example instead.")]


def chosen_study(path: Path | None, example: str | None) -> "Study":
    from ...scenarios.study.study import Study

    if path is not None and example is None:
        return Study.from_file(path)
    if path is None and example is not None:
        return Study.from_example(example)
    raise InputError("Give either a study file or --example NAME.")
