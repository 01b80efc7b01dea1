"""Finds and reads the files of a stockassessment folder."""

from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...tables import AgeTable, Series, Source, read_age_table, read_indices
from .config import Config, read_config

FILES = {
    "catch_at_age": "cn.dat",
    "catch_weight_at_age": "cw.dat",
    "weight_at_age": "sw.dat",
    "maturity_at_age": "mo.dat",
    "natural_mortality": "nm.dat",
    "f_before_spawning": "pf.dat",
    "m_before_spawning": "pm.dat",
    "indices": "survey.dat",
}
_IF_ABSENT = {
    "cw.dat": "the stock's weights stand in",
    "pf.dat": "no F comes before spawning",
    "pm.dat": "no M comes before spawning",
}
_LANDINGS = ("dw.dat", "lf.dat", "lw.dat")


@dataclass(frozen=True)
class Folder:
    """`paths` has the files by their keys in a study. `surveys` are in the order of the fleets."""

    paths: dict[str, Path]
    config: Config
    catch: AgeTable
    catch_weight: AgeTable
    surveys: list[Series]


def read_folder(folder: Path, notes: list[str]) -> Folder:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the one that holds cn.dat or data/.")
    files = _list(folder)

    def find(name: str) -> Path | None:
        found = [path for path in files if path.name.lower() == name]
        if len(found) > 1:
            raise InputError(f"{found[0]}: there is also {found[1]}. Keep the one that is in use.")
        return found[0] if found else None

    paths = {}
    for key, name in FILES.items():
        if path := find(name):
            paths[key] = path
        elif name in _IF_ABSENT:
            notes.append(f"There is no {name}, so {_IF_ABSENT[name]}.")
        else:
            raise InputError(f"{folder}: no {name} here or in data/. Add it, under that name.")
    _note_unread(files, notes)

    if path := find("model.cfg"):
        config = read_config(path)
    elif other := next((path for path in files if path.suffix.lower() == ".cfg"), None):
        raise InputError(
            f"{other}: only model.cfg is read. Give this file that name, or move it away to use "
            "the package's defaults."
        )
    else:
        notes.append("There is no model.cfg, so the settings are stockassessment's defaults.")
        config = Config(folder, {})

    catch = read_age_table(Source(paths["catch_at_age"]), additive=True)
    if (
        catch.years is None
        or catch.ages is None
        or len(catch.ages) < 2
        or not (catch.values > 0).any()
    ):
        raise InputError(f"{paths['catch_at_age']}: give catches by year for two or more ages.")
    weight = read_age_table(Source(paths.get("catch_weight_at_age", paths["weight_at_age"])))
    surveys = list(read_indices(Source(paths["indices"]), every=True).values())
    return Folder(paths, config, catch, weight, surveys)


def _list(folder: Path) -> list[Path]:
    try:
        files = sorted(folder.iterdir())
        inner = [p for p in files if p.name.lower() in ("data", "conf", "src") and p.is_dir()]
        if folder.resolve().name.lower() == "data" and (folder / ".." / "conf").is_dir():
            inner.append(folder / ".." / "conf")
        return files + [path for place in inner for path in sorted(place.iterdir())]
    except OSError as error:
        message = f"{error.filename}: cannot be listed ({error.strerror}). Check its permissions."
        raise InputError(message) from None


def _note_unread(files: list[Path], notes: list[str]) -> None:
    def names(suffix: str) -> list[str]:
        return [path.name for path in files if path.suffix.lower() == suffix]

    if landings := [name for name in names(".dat") if name.lower() in _LANDINGS]:
        notes.append(
            f"Not used: {', '.join(landings)}. They split the catch into landings and discards, "
            "which has no part in the likelihood."
        )
    if others := [n for n in names(".dat") if n.lower() not in (*FILES.values(), *_LANDINGS)]:
        notes.append(
            f"Not read: {', '.join(others)}. If the original fits them, this model differs."
        )
    if scripts := names(".r"):
        notes.append(
            f"Not run: {', '.join(scripts)}. If a script changes the data or the settings, make "
            "the same changes in the study."
        )
