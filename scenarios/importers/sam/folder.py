"""Reads a stockassessment folder: its tables, and the files that stand in for an R script."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ...errors import InputError
from ...tables import AgeTable, Source, read_age_table, read_indices
from ...tables.containers import AfterYear
from ...tables.delimited import split_text
from ...tables.grid import Grid, Row, listing, quote
from ...tables.numbers import is_number, parse_numbers
from ...tables.text import read_text
from .config import Config, read_config
from .constraints import ScriptConstraints
from .original import (
    BIOLOGY,
    LANDINGS,
    TAG_COLUMNS,
    Original,
    OriginalFleet,
    fits_landings,
    left_out,
)

_REQUIRED = ("cn", "sw", "mo", "nm", "survey")
_IF_ABSENT = {
    "cw": "the stock's weights stand in",
    "pf": "no F comes before spawning",
    "pm": "no M comes before spawning",
}

_BLOCK = re.compile(r"^[ \t]*#+'[ \t]*(?:@(\S*))?(.*)$", re.MULTILINE)
_RUN = r"(\d{1,3})L?(?::(\d{1,3})L?)?"
# In the order of `saveConf`. A setting that acts only through one of these is not among them.
_IN_EVERY_VERSION = (
    "minAge maxAge maxAgePlusGroup keyLogFsta corFlag keyLogFpar keyQpow keyVarF keyVarLogN "
    "keyVarObs obsCorStruct keyCorObs stockRecruitmentModelCode noScaledYears fbarRange "
    "keyBiomassTreat"
)
_IN_LATER_VERSIONS = (
    "obsLikelihoodFlag fixVarToWeight fracMixF fracMixN fracMixObs constRecBreaks predVarObsLink "
    "stockWeightModel catchWeightModel matureModel mortalityModel keyXtraSd logNMeanAssumption "
    "initState"
)
_MAY_BE_EMPTY = ("constRecBreaks", "keyXtraSd")
_ROWS_COMPARED = 3


def read_folder(
    folder: Path, notes: list[str], encoding: str | None = None, after_year: AfterYear | None = None
) -> Original:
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
    source = dataclasses.replace(files.source(path), after_year=after_year)
    for survey in read_indices(source, every=True).values():
        notes.extend(survey.notices)
        fleets.append(
            OriginalFleet(
                "survey",
                survey.name,
                survey.years,
                survey.ages,
                survey.values,
                None,
                survey.timing or 0,
            )
        )
    for n, path in enumerate(files.tables("cn_sum", numbered=True), 1):
        fleets.append(files.catch(path, f"sum_{n}", len(catches)))

    weights_file = files.find("weights.csv")
    if weights_file:
        fleets = with_weights(weights_file, fleets, notes)
    tags_file = files.find("tags.csv")
    tags = read_tags(tags_file, notes) if tags_file else {}
    fixed_file = files.find("fixed.csv")
    constraints = read_fixed(fixed_file, notes) if fixed_file else ScriptConstraints()
    files.note_unread()
    return Original(folder, config, fleets, biology, tags, constraints)


class _Files:
    """The files of a folder, by their names in lower case. It knows which are still unread."""

    def __init__(self, folder: Path, notes: list[str], encoding: str | None) -> None:
        self._folder = folder
        self._notes = notes
        self._encoding = encoding
        self._unread = _list(folder)

    def find(self, name: str) -> Path | None:
        matches = [path for path in self._unread if path.name.lower() == name]
        if len(matches) > 1:
            raise InputError(
                f"{matches[0]}: there is also {matches[1]}. Keep the one that is in use."
            )
        self._unread = [path for path in self._unread if path not in matches]
        return matches[0] if matches else None

    def tables(self, stem: str, numbered: bool = False) -> list[Path]:
        """`cn.dat`, or `cn_00001.dat` and so on."""
        names = sorted({path.name.lower() for path in self._unread})
        pattern = rf"{stem}_\d{{5}}\.dat"
        numbered_names = [name for name in names if numbered and re.fullmatch(pattern, name)]
        candidates = [self.find(name) for name in (f"{stem}.dat", *numbered_names)]
        paths = [path for path in candidates if path]
        if numbered_names and len(paths) > len(numbered_names):
            raise InputError(f"{paths[0]}: there is also {paths[1]}. Keep those that are in use.")
        if not paths and stem in _REQUIRED:
            message = f"no {stem}.dat here or in data/. Add it, under that name."
            raise InputError(f"{self._folder}: {message}")
        if not paths and stem in _IF_ABSENT:
            self._notes.append(f"There is no {stem}.dat, so {_IF_ABSENT[stem]}.")
        return paths

    def biology(self, keys: Sequence[str], n_fleets: int) -> dict[str, list[AgeTable]]:
        files = {key: self.tables(BIOLOGY[key].stem, BIOLOGY[key].by_fleet) for key in keys}
        for key, paths in files.items():
            if len(paths) not in (0, 1, n_fleets):
                raise InputError(
                    f"{paths[-1]}: {len(paths)} such files for {n_fleets} catch fleets. Give one "
                    f"for each fleet, or one {BIOLOGY[key].stem}.dat for all."
                )
        return {key: [self.table(path) for path in paths] for key, paths in files.items() if paths}

    def source(self, path: Path) -> Source:
        self._notes.extend(cut_number_notices(path))
        return Source(path, encoding=self._encoding)

    def table(self, path: Path) -> AgeTable:
        summed_fleets(path, is_sum=False)
        table = read_age_table(self.source(path))
        self._notes.extend(table.notices)
        return table

    def catch(self, path: Path, name: str, n_parts: int = 0) -> OriginalFleet:
        """A catch fleet, or the sum of some of `n_parts` of them."""
        parts = summed_fleets(path, is_sum=n_parts > 0)
        table = read_age_table(self.source(path), additive=True)
        self._notes.extend(table.notices)
        if not table.years or not table.ages or not (table.values > 0).any():
            raise InputError(f"{path}: give catches by year and age.")
        if not n_parts:
            return OriginalFleet("catch", name, table.years, table.ages, table.values)
        if parts is None:
            self._notes.append(f"{path.name} has no @sumof, so it is the sum of all catch fleets.")
        elif not 1 <= parts[0] <= parts[-1] <= n_parts:
            raise InputError(f"{path}: @sumof must name catch fleets, from 1 to {n_parts}.")
        rows = tuple(part - 1 for part in parts or range(1, n_parts + 1))
        return OriginalFleet("sum", name, table.years, table.ages, table.values, parts=rows)

    def config(self) -> Config:
        path = self.find("model.cfg")
        if path:
            config = read_config(path)
            self._notes.extend(check_settings(config))
            return config
        others = [path for path in self._unread if path.suffix.lower() == ".cfg"]
        if others:
            raise InputError(
                f"{others[0]}: only model.cfg is read. Give this file that name, or move it away "
                "to use the package's defaults."
            )
        self._notes.append("There is no model.cfg, so the settings are stockassessment's defaults.")
        return Config(self._folder, {})

    def note_unread(self) -> None:
        kinds: dict[str, list[str]] = {}
        for path in self._unread:
            kind = {".r": "script", ".rdata": "fit", ".rda": "fit", ".rds": "fit"}
            name = path.name if path.parent == self._folder else f"{path.parent.name}/{path.name}"
            if path.is_dir():
                name += "/"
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


def summed_fleets(path: Path, is_sum: bool) -> list[int] | None:
    """The fleets of a `#' @sumof` block. The package runs any block as R, so others are refused."""
    text = read_text(path, lenient=True)
    first = 0
    written = ""
    for block in _BLOCK.finditer(text):
        line = text.count("\n", 0, block.start()) + 1
        if block[1] is not None and (block[1] != "sumof" or not is_sum or first):
            instead = ", or put the weights in weights.csv" if block[1] == "weight" else ""
            raise InputError(
                f"{path}, line {line}: the block {quote('@' + block[1])} is R code that changes "
                f"the model, and Shoal runs none. Import the saved fit{instead}."
            )
        if block[1]:
            first = line
        if first:
            written += "".join(block[2].split())
    if not first:
        return None
    inner = re.sub(r"^c\((.*)\)$", r"\1", written)
    if not re.fullmatch(rf"{_RUN}(?:,{_RUN})*", inner):
        raise InputError(
            f"{path}, line {first}: @sumof is R code, and Shoal runs none. Write the fleets' "
            "numbers, as in c(1, 2) or 1:4."
        )
    runs = [sorted((int(a), int(b or a))) for a, b in re.findall(_RUN, inner)]
    return sorted({fleet for low, high in runs for fleet in range(low, high + 1)})


def with_weights(
    path: Path, fleets: Sequence[OriginalFleet], notes: list[str]
) -> list[OriginalFleet]:
    table = _Columns(path, ("fleet", "year", "age", "weight"), notes)
    weights = [np.full(fleet.values.shape, np.nan) for fleet in fleets]
    places = zip(*map(table.integers, ("fleet", "year", "age")), strict=True)
    seen: set[tuple[int, int, int]] = set()
    for row, place, weight in zip(table.rows, places, table.numbers("weight", True), strict=True):
        number, year, age = place
        if not 1 <= number <= len(fleets):
            message = f"there is no fleet {number}. Count from 1 to {len(fleets)}, the catch first."
            raise table.grid.error(row, message)
        fleet = fleets[number - 1]
        ages = fleet.ages or (-1,)
        if year not in fleet.years or age not in ages:
            raise table.grid.error(
                row,
                f"fleet {number}, {quote(fleet.name)}, has no age {age} in {year}. Correct or "
                "remove this row. An index without ages has the age -1.",
            )
        if place in seen:
            raise table.grid.error(row, "a second weight for this observation. Keep one.")
        seen.add(place)
        cell = fleet.years.index(year), ages.index(age)
        if weight <= 0 < fleet.values[cell]:
            raise table.grid.error(row, f"the weight {weight:g} is not above 0. Correct it.")
        weights[number - 1][cell] = weight
    for fleet, given in zip(fleets, weights, strict=True):
        observed = fleet.values > 0
        lacking = observed & np.isnan(given)
        if np.isfinite(given).any() and lacking.any():
            years = np.array(fleet.years)[lacking.any(1)].tolist()
            notes.append(
                f"{path.name} has no weight for {lacking.sum()} of the {observed.sum()} values of "
                f"{quote(fleet.name)}, in {listing(years)}. Those have the fleet's own sd."
            )
    return [dataclasses.replace(f, weights=w) for f, w in zip(fleets, weights, strict=True)]


def read_fixed(path: Path, notes: list[str]) -> ScriptConstraints:
    table = _Columns(path, ("parameter", "index", "value"), notes)
    held = {}
    columns = (table.rows, table.integers("index"), table.numbers("value"))
    for row, index, value in zip(*columns, strict=True):
        slot = (row.at(table.places["parameter"]).text, index - 1)
        if index < 1 or slot in held:
            message = "give each parameter once, with an index that counts from 1."
            raise table.grid.error(row, message)
        held[slot] = float(value)
    return ScriptConstraints(path, held)


def read_tags(path: Path, notes: list[str]) -> dict[str, Float[np.ndarray, " row"]]:
    table = _Columns(path, TAG_COLUMNS, notes)
    tags = {
        # The package takes the whole part of these two.
        name: np.trunc(table.numbers(name) if name in ("Nscan", "R") else table.integers(name))
        for name in TAG_COLUMNS
        if name != "r"
    }
    tags = {name: tags[name] if name in tags else table.numbers(name) for name in TAG_COLUMNS}
    tags["line"] = np.array([row.number for row in table.rows], float)  # for errors
    return tags if table.rows else {}


class _Columns:
    """A table with exactly these headings, in any order, after R's row names if it has them."""

    def __init__(self, path: Path, names: Sequence[str], notes: list[str]) -> None:
        grid = Grid(str(path))
        self.grid = grid
        text = read_text(path)
        grid.check_text_size(text)
        split_text(grid, text)
        header, *self.rows = grid.rows or [Row(1, {})]
        self.places = {cell.text: column for column, cell in header.cells.items()}
        if sorted(cell.text for cell in header.cells.values()) != sorted(names):
            raise grid.error(header, f"the columns must be {','.join(names)}. Correct them.")
        for row in self.rows:
            if max(row.cells) > max(header.cells):
                raise grid.error(row, "more cells than headings. Look for a stray delimiter.")
        if not self.rows:
            notes.append(f"{path.name} has only its headings, so it has no effect.")
        notes.extend(cut_number_notices(path))

    def numbers(self, name: str, may_be_missing: bool = False) -> Float[np.ndarray, " row"]:
        cells = [row.at(self.places[name]) for row in self.rows]
        values = np.array(parse_numbers(self.grid, cells, None), float)
        missing = np.flatnonzero(np.isnan(values))
        if len(missing) and not may_be_missing:
            cell = cells[missing[0]]
            raise self.grid.error(cell, f"{name} is missing. Fill it in, or remove the row.")
        return values

    def integers(self, name: str) -> list[int]:
        values = self.numbers(name)
        fractions = np.flatnonzero(values % 1)
        if len(fractions):
            cell = self.rows[fractions[0]].at(self.places[name])
            raise self.grid.error(cell, f"{name} is not a whole number. Correct it.")
        return [int(value) for value in values]


def check_settings(config: Config) -> list[str]:
    """Refuse a file that `saveConf` began and that stops too soon. List what any other leaves out.

    One that stops among the later settings cannot be told from that of an older version.
    """
    basic = _IN_EVERY_VERSION.split()
    later = _IN_LATER_VERSIONS.split()
    given = [name for name in basic + later if _is_given(config, name)]
    last_name, last_block = list(config.blocks.items())[-1]
    stops_early = not {basic[-1], *later} & set(given)
    stops_at_name = last_name in basic + later and last_name not in given
    if config.is_saved and (stops_early or stops_at_name):
        raise InputError(
            f"{config.path}, line {last_block.line}: the file stops at {last_name}, where no file "
            "of saveConf does, so it was cut short. Copy or save it again. If the rest is meant "
            'to take its defaults, delete the line "# Configuration saved".'
        )
    notes = []
    absent = [name for name in basic if name not in given]
    if absent:
        notes.append(
            f"{config.path.name} leaves these settings at the package's defaults: "
            f"{', '.join(absent)}. If that is not meant, check that the file is whole."
        )
    absent = [name for name in later if name not in given]
    if absent:
        notes.append(
            f"{config.path.name} lacks these settings, so they are switched off: "
            f"{', '.join(absent)}. Older versions of the package do not write them. If yours "
            f"does, check that the file is whole: it ends with {last_name}."
        )
    return notes


def _is_given(config: Config, name: str) -> bool:
    return name in config.blocks and (bool(config.words(name)) or name in _MAY_BE_EMPTY)


def cut_number_notices(path: Path) -> list[str]:
    """A cut within a table's last number leaves every count of rows and columns right."""
    text = read_text(path, lenient=True)
    if text[-1].isspace():
        return []
    rows = [line.replace(",", " ").split() for line in text.split("\n")]
    *above, last = [row[-1] for row in rows if row][-_ROWS_COMPARED - 1 :] or [""]
    if not above or not is_number(last) or any(len(word) <= len(last) for word in above):
        return []
    return [
        f"{path.name} stops without a line end at {quote(last)}, which has fewer digits than the "
        "numbers above it. Check that the file was not cut short."
    ]
