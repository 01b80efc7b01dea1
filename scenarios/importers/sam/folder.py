"""Finds and reads the files of a stockassessment folder."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ...tables import AgeTable, Source, read_age_table, read_indices
from .config import Config, read_config
from .constraints import Constraints
from .incomplete import check_settings, cut_number_notices
from .original import BIOLOGY, LANDINGS, Fleet, Original, fits_landings, left_out
from .script_files import read_fixed, read_tags, summed_fleets, with_weights

_REQUIRED = ("cn", "sw", "mo", "nm", "survey")
_IF_ABSENT = {
    "cw": "the stock's weights stand in",
    "pf": "no F comes before spawning",
    "pm": "no M comes before spawning",
}


def read_folder(folder: Path, notes: list[str], encoding: str | None = None) -> Original:
    files = _Files(folder, notes, encoding)
    catches = files.tables("cn", numbered=True)
    fleets = [files.catch(path, f"fleet_{n}") for n, path in enumerate(catches, 1)]
    config = files.config()
    biology = files.biology([key for key in BIOLOGY if key not in LANDINGS], len(catches))
    try:
        biology |= files.biology(LANDINGS, len(catches))
    except InputError as error:
        if fits_landings(config):
            raise
        notes.append(left_out(str(error)))

    (path,) = files.tables("survey")
    summed_fleets(path, is_sum=False)
    for one in read_indices(files.source(path), every=True).values():
        notes.extend(one.notices)
        fleets.append(
            Fleet("survey", one.name, one.years, one.ages, one.values, None, one.timing or 0)
        )
    for n, path in enumerate(files.tables("cn_sum", numbered=True), 1):
        fleets.append(files.catch(path, f"sum_{n}", len(catches)))

    if path := files.find("weights.csv"):
        fleets = with_weights(path, fleets, notes)
    tags = read_tags(path, notes) if (path := files.find("tags.csv")) else {}
    constraints = read_fixed(path, notes) if (path := files.find("fixed.csv")) else Constraints()
    files.note_unread()
    return Original(folder, config, fleets, biology, tags, constraints)


class _Files:
    """The files of a folder, by their names in lower case. It knows which are still unread."""

    def __init__(self, folder: Path, notes: list[str], encoding: str | None) -> None:
        self._folder, self._notes = folder, notes
        self._encoding = encoding
        self._unread = _list(folder)

    def find(self, name: str) -> Path | None:
        found = [path for path in self._unread if path.name.lower() == name]
        if len(found) > 1:
            raise InputError(f"{found[0]}: there is also {found[1]}. Keep the one that is in use.")
        self._unread = [path for path in self._unread if path not in found]
        return found[0] if found else None

    def tables(self, stem: str, numbered: bool = False) -> list[Path]:
        """`cn.dat`, or `cn_00001.dat` and so on."""
        names = sorted({path.name.lower() for path in self._unread})
        names = [name for name in names if numbered and re.fullmatch(rf"{stem}_\d{{5}}\.dat", name)]
        paths = [path for name in (f"{stem}.dat", *names) if (path := self.find(name))]
        if len(paths) > len(names) > 0:
            raise InputError(f"{paths[0]}: there is also {paths[1]}. Keep those that are in use.")
        if not paths and stem in _REQUIRED:
            message = f"no {stem}.dat here or in data/. Add it, under that name."
            raise InputError(f"{self._folder}: {message}")
        if not paths and stem in _IF_ABSENT:
            self._notes.append(f"There is no {stem}.dat, so {_IF_ABSENT[stem]}.")
        return paths

    def biology(self, keys: Sequence[str], n_fleets: int) -> dict[str, list[AgeTable]]:
        found = {key: self.tables(BIOLOGY[key].stem, BIOLOGY[key].by_fleet) for key in keys}
        for key, paths in found.items():
            if len(paths) not in (0, 1, n_fleets):
                raise InputError(
                    f"{paths[-1]}: {len(paths)} such files for {n_fleets} catch fleets. Give one "
                    f"for each fleet, or one {BIOLOGY[key].stem}.dat for all."
                )
        return {key: [self.table(path) for path in paths] for key, paths in found.items() if paths}

    def source(self, path: Path) -> Source:
        self._notes.extend(cut_number_notices(path))
        return Source(path, encoding=self._encoding)

    def table(self, path: Path) -> AgeTable:
        summed_fleets(path, is_sum=False)
        table = read_age_table(self.source(path))
        self._notes.extend(table.notices)
        return table

    def catch(self, path: Path, name: str, n_parts: int = 0) -> Fleet:
        """A catch fleet, or the sum of some of `n_parts` of them."""
        parts = summed_fleets(path, is_sum=n_parts > 0)
        table = read_age_table(self.source(path), additive=True)
        self._notes.extend(table.notices)
        if not table.years or not table.ages or not (table.values > 0).any():
            raise InputError(f"{path}: give catches by year and age.")
        if not n_parts:
            return Fleet("catch", name, table.years, table.ages, table.values)
        if parts is None:
            self._notes.append(f"{path.name} has no @sumof, so it is the sum of all catch fleets.")
        elif not 1 <= parts[0] <= parts[-1] <= n_parts:
            raise InputError(f"{path}: @sumof must name catch fleets, from 1 to {n_parts}.")
        rows = tuple(part - 1 for part in parts or range(1, n_parts + 1))
        return Fleet("sum", name, table.years, table.ages, table.values, parts=rows)

    def config(self) -> Config:
        if path := self.find("model.cfg"):
            config = read_config(path)
            self._notes.extend(check_settings(config))
            return config
        if other := next((path for path in self._unread if path.suffix.lower() == ".cfg"), None):
            raise InputError(
                f"{other}: only model.cfg is read. Give this file that name, or move it away to "
                "use the package's defaults."
            )
        self._notes.append("There is no model.cfg, so the settings are stockassessment's defaults.")
        return Config(self._folder, {})

    def note_unread(self) -> None:
        kinds: dict[str, list[str]] = {}
        for path in self._unread:
            kind = {".r": "script", ".rdata": "fit", ".rda": "fit", ".rds": "fit"}
            name = path.name if path.parent == self._folder else f"{path.parent.name}/{path.name}"
            name += "/" * path.is_dir()
            kinds.setdefault(kind.get(path.suffix.lower(), "other"), []).append(name)
        advice = {
            "other": "Not read: {}. If the original fits data from these, this model differs.",
            "script": "Not run: {}. A script may cut data, weight observations or hold parameters. "
            "Only the saved fit shows that, so import it if you have it.",
            "fit": "Not read: {}. If that is the saved fit, import it in place of the folder: it "
            "holds what the script did too.",
        }
        self._notes.extend(advice[kind].format(", ".join(names)) for kind, names in kinds.items())


def _list(folder: Path) -> list[Path]:
    try:
        files = sorted(folder.iterdir())
        inner = [p for p in files if p.name.lower() in ("data", "conf", "src") and p.is_dir()]
        if folder.resolve().name.lower() == "data" and (folder / ".." / "conf").is_dir():
            inner.append(folder / ".." / "conf")
        files += [path for place in inner for path in sorted(place.iterdir())]
    except OSError as error:
        message = f"{error.filename}: cannot be listed ({error.strerror}). Check its permissions."
        raise InputError(message) from None
    hidden = [path for path in files if path.name.startswith(".") and path.name != ".RData"]
    return [path for path in files if path not in (*inner, *hidden)]
