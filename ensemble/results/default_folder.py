"""Where a study's results go when no folder is named: never over those of another study.

A folder's owner is the study file that last ran there. It is recorded as a path from the folder, so
that a project can be moved whole, or as `example:NAME`. A second line has the folder's own name,
which shows whether it has since been renamed or copied, to be kept.
"""

import contextlib
import hashlib
import itertools
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...scenarios.errors import InputError
from ...scenarios.examples import example_names, example_path
from ...scenarios.study.file import read_study_file
from .claim import CHUNKS, check_version, is_result_folder, owner_of, result_folder

_EXAMPLE = "example:"
_PYTHON = "python:"  # the owner of results whose study is no file


def owner_name(study_file: Path | None, folder: Path) -> str:
    """How this folder knows this study."""
    return f"{_study_name(study_file, folder)}\n{folder.resolve().name}"


def _recorded_study(folder: Path) -> str:
    """Blank if there is none."""
    return owner_of(folder).rpartition("\n")[0]


def _place_of(study_file: Path) -> Path:
    """A link is a study of its own, since tables are read beside it and not beside its target."""
    return study_file.parent.resolve() / study_file.name


def _study_name(study_file: Path | None, folder: Path) -> str:
    if study_file is None:
        return _PYTHON
    example = _example_of(study_file)
    if example:
        return _EXAMPLE + example
    try:
        return Path(os.path.relpath(_place_of(study_file), folder.resolve())).as_posix()
    except ValueError:  # on another of Windows' drives
        return _place_of(study_file).as_posix()


@dataclass
class DefaultFolder:
    """`results/NAME`, or a folder beside it if that is another study's.

    `choose` sets `path`. Claim it at once, or another study may take it first.
    """

    study_file: Path
    notify: Callable[[str], object]
    parent: Path = Path("results")
    path: Path = field(init=False)

    def choose(self) -> Path:
        usual = self.parent / (_example_of(self.study_file) or self.study_file.stem)
        self.path = self._owned_folder(usual) or self._free_folder(usual)
        if self.path != usual:
            self.notify(f"This study's results go to {self.path}, since {usual} was another's.")
        return self.path

    def _owned_folder(self, usual: Path) -> Path | None:
        if self._owns(usual):
            return usual
        others = []
        with contextlib.suppress(OSError):
            others = sorted(self.parent.iterdir())
        numbered = re.escape(self._other_name(usual)) + r"(-\d+)?"
        for folder in others:
            if re.fullmatch(numbered, folder.name) and self._owns(folder):
                is_renamed = not owner_of(folder).endswith(f"\n{folder.resolve().name}")
                if not is_renamed:
                    return folder
        return None

    def _owns(self, folder: Path) -> bool:
        owner = _recorded_study(folder)
        if not owner:
            return False
        recorded = folder.resolve() / owner
        is_beside = _is_same_file(recorded.parent, self.study_file.parent)
        is_same = is_beside and _is_same_file(recorded, self.study_file)
        return is_same or owner == _study_name(self.study_file, folder)

    def _free_folder(self, usual: Path) -> Path:
        if not is_result_folder(usual) or self._adopts(usual):
            return usual
        return _unused(self.parent / self._other_name(usual))

    def _other_name(self, usual: Path) -> str:
        """Such as `herring-study`, for `herring/study.toml`."""
        if _example_of(self.study_file):
            return f"example-{usual.name}"
        return f"{_place_of(self.study_file).parent.name}-{usual.name}"

    def _adopts(self, folder: Path) -> bool:
        """Whether the study takes a result folder that does not name it as its owner.

        Earlier releases recorded no owner, so the manifest must tell. It cannot tell an edited
        study from a like one, and in that doubt the earlier results are copied first.
        """
        owner = _recorded_study(folder)
        manifest = check_version(folder)
        if manifest is None:  # a run was stopped here, and no run removes its fits
            return not owner
        if owner:
            has_other_file = owner.startswith(_EXAMPLE) or (folder.resolve() / owner).exists()
            return not has_other_file and _gave(self.study_file, manifest)
        if _gave(self.study_file, manifest):
            return True
        if any(_gave(namesake, manifest) for namesake in self._namesakes(folder)):
            return False
        if not _resembles(self.study_file, manifest):
            return False
        self._keep_copy(folder)
        return True

    def _namesakes(self, folder: Path) -> Iterator[Path]:
        """The studies nearby that have this default folder."""
        if folder.name in example_names():
            yield example_path(folder.name)
        for place in (Path.cwd(), _place_of(self.study_file).parent.parent):
            yield place / self.study_file.name
            with contextlib.suppress(OSError):
                yield from (inner / self.study_file.name for inner in place.iterdir())

    def _keep_copy(self, folder: Path) -> None:
        copy = _unused(folder.with_name(f"{folder.name}-earlier"))
        try:
            shutil.copytree(folder, copy, ignore=shutil.ignore_patterns(CHUNKS, ".shoal-lock"))
        except OSError as error:
            shutil.rmtree(copy, ignore_errors=True)
            raise result_folder(copy).unwritable(error) from None
        self.notify(f"The results in {folder} may be another study's. They are kept in {copy}.")


def _example_of(study_file: Path) -> str | None:
    name = study_file.parent.name
    is_example = name in example_names() and _is_same_file(example_path(name), study_file)
    return name if is_example else None


def _is_same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False


def _unused(folder: Path) -> Path:
    numbered = (folder.with_name(f"{folder.name}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([folder], numbered) if not os.path.lexists(path))


def _gave(study_file: Path, manifest: Mapping[str, Any]) -> bool:
    """Whether this study has the very settings and data of these results."""
    return _settings(study_file) == manifest["study"] and all(_same_inputs(study_file, manifest))


def _resembles(study_file: Path, manifest: Mapping[str, Any]) -> bool:
    """Whether it may be their study, edited: it has one of their tables, or their name.

    Where either has no name, the same keys under `[data]` will do.
    """
    settings = _settings(study_file)
    earlier = manifest["study"]
    key = "name" if "name" in settings and "name" in earlier else "data"
    return settings.get(key) == earlier.get(key) or any(_same_inputs(study_file, manifest))


def _settings(study_file: Path) -> dict[str, Any]:
    """Empty if it is no study."""
    try:
        return read_study_file(study_file) if study_file.is_file() else {}
    except (InputError, OSError):
        return {}


def _same_inputs(study_file: Path, manifest: Mapping[str, Any]) -> Iterator[bool]:
    """For each table behind the results, whether the study has it unchanged."""
    for name, digest in manifest["input_hashes"].items():
        try:
            yield hashlib.sha256((study_file.parent / name).read_bytes()).hexdigest() == digest
        except OSError:
            yield False
