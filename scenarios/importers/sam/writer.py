"""From a folder or a saved fit to a study, which is written once it is known to be valid."""

import os
import re
import tempfile
import tomllib
from pathlib import Path

from ...errors import InputError
from ...preparation.prepare import Prepared, prepare
from ...study.study import Study
from ...tables.containers import AfterYear
from ...years import span
from ..file_options import require_known, with_option
from ..fingerprint import fingerprint
from ..writing import Keys, free_folder, study_text, write_study, write_tables
from .folder import read_folder
from .original import LANDINGS, Answer, Original, fits_landings, left_out
from .saved_fit import read_fit
from .translation import SamTranslation, translate

_HEADER = (
    "Imported from the stockassessment package by `shoal import-sam`.",
    "Paths are relative to this file. Beside each key is the setting that it comes from.",
    "In a list of groups, equal numbers share a parameter, and equal names share it across fleets.",
)


def read_original(
    path: Path,
    name: str | None,
    notes: list[str],
    encoding: str | None = None,
    after_year: AfterYear | None = None,
) -> Original:
    if not path.exists():
        message = "no such file or folder. Give a saved fit, or the folder that holds cn.dat."
        raise InputError(f"{path}: {message}")
    if path.is_dir() and name:
        raise InputError(f"{path}: --object is for a saved fit, and this is a folder. Remove it.")
    if after_year and not path.is_dir():
        message = "--after-year is for a folder's survey.dat, and this is a saved fit. Remove it."
        raise InputError(f"{path}: {message}")
    require_known(encoding)
    try:
        if path.is_dir():
            return read_folder(path, notes, encoding, after_year)
        return read_fit(path, name, notes, encoding)
    except InputError as error:
        raise InputError(with_option(str(error))) from None


def import_assessment(
    path: Path,
    out: Path,
    name: str | None = None,
    encoding: str | None = None,
    after_year: AfterYear | None = None,
) -> list[str]:
    """Create the study file `out` and its tables, and return what their user should know.

    `name` chooses among the fits of a saved file. `after_year` is the file key for survey.dat.
    """
    folder = free_folder(out)
    notes: list[str] = []
    original = read_original(path, name, notes, encoding, after_year)
    if fits_landings(original.config):
        return _write(original, out, folder, notes)
    if original.discards:
        try:
            return _write(original, out, folder, notes.copy())
        except InputError as error:  # a fault of any other table comes again below
            notes.append(left_out(str(error).rpartition("because of ")[2]))
    elif original.biology.keys() & set(LANDINGS):
        notes.append("No table shows a share that is discarded, so the catch is not split.")
    return _write(original.unsplit(), out, folder, notes)


def _with_original_tag_row(cause: str, original: Original) -> str:
    """The tags are checked in a copy, which has a header and then one line for each row."""

    def place(in_copy: re.Match[str]) -> str:
        row = int(in_copy[1]) - 2
        if "line" in original.tags:
            return f"tags.csv, line {original.tags['line'][row]:.0f}"
        return f"row {row + 1} of the tags"

    return re.sub(r"tags\.csv, line (\d+)", place, cause)


def _write(original: Original, out: Path, folder: str, notes: list[str]) -> list[str]:
    path = original.source
    translation = translate(original, folder, notes)
    title = path.resolve().name if path.is_dir() else path.stem
    sections = {(): {"name": (title, ""), "model": ("sam", "")}, **translation.sections}

    with tempfile.TemporaryDirectory() as place:
        Path(place, folder).mkdir()
        write_tables(Path(place, folder), translation.files)

        def prepare_study() -> Prepared:
            try:
                return prepare(Study(tomllib.loads(study_text([], sections)), place))
            except InputError as error:
                cause = str(error).removeprefix("study: ")
                cause = cause.replace(f"{Path(place, folder)}{os.sep}", "")
                cause = _with_original_tag_row(cause, original)
                raise InputError(_with_source(path, cause, sections)) from None

        prepared = prepare_study()
        free = [parameter.name for parameter in prepared.assessments[0].free]
        keys = translation.parameters.settings(original.constraints, free, notes)
        if keys:
            sections["sam", "parameters"] = keys
            prepared = prepare_study()
        notes += _other_years(translation, prepared)
        if original.answer:
            sections["imported",] = _answer(original.answer, prepared)
        notices = [n.replace(f"{place}{os.sep}", "") for n in prepared.notices]

    notes = list(dict.fromkeys(map(with_option, notes)))
    write_study(out, study_text([*_HEADER, *notes], sections), folder, translation.files)
    # What was said of an original table is not said again of its copy.
    said = tuple({note.partition(": ")[2] for note in notes} - {""})
    return [*notes, *(notice for notice in notices if not notice.endswith(said))]


def _with_source(path: Path, cause: str, sections: dict[tuple[str, ...], Keys]) -> str:
    """A fault of the study, with the setting or table of the original that the user can change."""
    sources = {
        ".".join((*heading, key)): source
        for heading, keys in sections.items()
        for key, (_, source) in keys.items()
    }
    for key, source in sources.items():
        if source and cause.startswith(f"{key}: "):
            return f"{path} ({source}): cannot be imported, because of {cause}"
    return f"{path}: cannot be imported, because of {cause}"


def _other_years(translation: SamTranslation, prepared: Prepared) -> list[str]:
    theirs = translation.years
    ours = prepared.assessments[0].years
    message = (
        f"The package's model covers {span(theirs)}, and this one {span(ours)}, since the other "
        "years have no catch or survey."
    )
    return [] if theirs == ours else [message]


def _answer(answer: Answer, prepared: Prepared) -> Keys:
    return {
        "program": (f"stockassessment {answer.version}".strip(), ""),
        "objective": (round(answer.objective, 6), "a run compares its own with this and the SSB"),
        "first_year": (answer.first_year, ""),
        "ssb": ([float(f"{ssb:.7g}") for ssb in answer.ssb], ""),
        "fingerprint": (fingerprint(prepared.assessments[0].scenario), "of the model and its data"),
    }
