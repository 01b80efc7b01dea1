"""From an input file to a study, which is written once it is known to be valid."""

import os
import tempfile
import tomllib
from pathlib import Path

from ...errors import InputError
from ...preparation.prepare import prepare
from ...study.study import Study
from ..file_options import require_known, with_option
from ..writing import Keys, free_folder, study_text, write_study, write_tables
from .dat_file import DatFile
from .slips import index_fault, refuse_unsupported, slips
from .translation import AsapTranslation

_HEADER = (
    "Imported from ASAP 3 by `shoal import-asap`. Paths are relative to this file.",
    "Beside each key is the field that it comes from. A number is a fixed parameter, and a table",
    "with a `guess` an estimated one. Ages are numbered from 1, as in ASAP.",
)


def import_dat_file(path: Path, out: Path, encoding: str | None = None) -> list[str]:
    """Create the study file `out` and its tables, and return what their user should know."""
    require_known(encoding)
    folder = free_folder(out)
    try:
        dat = DatFile(path, encoding)
    except InputError as error:
        raise InputError(with_option(str(error))) from None
    try:
        return _write(dat, out, folder)
    except InputError as error:  # its years are the study's
        raise InputError(f"{error} {dat.year_notice}".rstrip()) from None


def _write(dat: DatFile, out: Path, folder: str) -> list[str]:
    refuse_unsupported(dat)
    notes = [*map(with_option, dat.notices), *slips(dat)]
    carried = [i for i in range(dat.n_indices) if not index_fault(dat, i)]
    try:
        sections, files, notices = _checked_study(dat, folder, carried)
    except InputError:  # perhaps only because of an index that is not used
        carried = [i for i in carried if dat.used[i]]
        sections, files, notices = _checked_study(dat, folder, carried)
    left = [name for i, name in enumerate(dat.index_names) if i not in carried]
    if left:
        notes.append(
            f"The unused indices {', '.join(left)} are left out: not all their fields are valid."
        )
    write_study(out, study_text([*_HEADER, *notes], sections), folder, files)
    return [*notes, *notices]


def _checked_study(
    dat: DatFile, folder: str, indices: list[int]
) -> tuple[dict[tuple[str, ...], Keys], dict[str, str], list[str]]:
    """The study's sections, its files, and the notices that a run of it gives."""
    translation = AsapTranslation(dat, folder, indices)
    sections = {(): {"name": (dat.path.stem, ""), "model": ("asap", "")}, **translation.sections}
    with tempfile.TemporaryDirectory() as place:
        Path(place, folder).mkdir()
        write_tables(Path(place, folder), translation.files)
        try:
            prepared = prepare(Study(tomllib.loads(study_text([], sections)), place))
        except InputError as error:
            cause = str(error).removeprefix("study: ").replace(f"{Path(place, folder)}{os.sep}", "")
            raise InputError(f"{dat.path}: cannot be imported, because of {cause}") from None
        notices = [notice.replace(f"{place}{os.sep}", "") for notice in prepared.notices]
    return sections, translation.files, notices
