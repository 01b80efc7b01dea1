"""The fields of an input file of ASAP 3, in their order."""

import contextlib
import math
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...tables.labels import name_key
from ...tables.limits import FIRST_YEAR, LAST_YEAR, MAX_AGE, MAX_SERIES, MAX_YEARS
from ...tables.text import decode, read_bytes

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LARGEST = 1e30
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")

CHECK_VALUE = -23456
_FURTHEST_YEAR = 99_999
_MISSING = ("na", "n/a", "nan", "null")
PHASES = (
    "first_f",
    "f_steps",
    "recruitment",
    "first_n",
    "first_q",
    "q_steps",
    "scale",
    "steepness",
)


class Stream:
    """From `#` to the end of a line is a comment. Those that start with `#$` give names."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        self._position = 0
        self._words: list[str] = []
        self._lines: list[int] = []
        self._names: list[tuple[int, str]] = []
        content, self.encoding_notices = _text(path, encoding)
        for line, text in enumerate(re.split(r"\r\n|\r|\n", content), 1):
            numbers, _, comment = text.partition("#")
            words = numbers.replace("\x1a", " ").split()
            self._words += words
            self._lines += [line] * len(words)
            if comment.startswith("$"):
                self._names.append((line, comment[1:].strip()))

    def numbers(self, field: str, *shape: int) -> np.ndarray:
        """The next field, row by row."""
        count = math.prod(shape)
        first = self._position
        words = self._words[first : first + count]
        for i, word in enumerate(words):
            if len(word) > 400 or not _NUMBER.fullmatch(word) or abs(float(word)) > _LARGEST:
                message = f"{word[:30]!r} is not a number that can be used. Correct it"
                raise self._error(first + i, field, f"{message}, or put # before a comment.")
        if len(words) < count:
            shortfall = f"has only {len(words)} of the {count} numbers of" if words else "lacks"
            raise InputError(
                f"{self.path}: the file ends too soon, and {shortfall} {field}. Check that it is a "
                "whole input file of ASAP 3."
            )
        self._position += count
        return np.array(words, float).reshape(shape)

    def integers(
        self, field: str, *shape: int, low: int = -(10**9), high: int = 10**9
    ) -> np.ndarray:
        first = self._position
        values = self.numbers(field, *shape)
        wrong = np.flatnonzero((values % 1 != 0) | (values < low) | (values > high))
        if len(wrong):
            i = wrong[0]
            within = f" from {low} to {high}" if high < 10**9 else ""
            raise self._error(
                first + int(i),
                field,
                f"this is {values.flat[i]:g}, where a whole number{within} is needed. Correct it, "
                "or look for a missing or extra number before it.",
            )
        return values.astype(int)

    def names(self) -> list[str]:
        """Those after the last number that was read."""
        return [name for line, name in self._names if line >= self._lines[self._position - 1]]

    def refuse_last(self, field: str, message: str) -> InputError:
        return self._error(self._position - 1, field, message)

    def _error(self, position: int, field: str, message: str) -> InputError:
        return InputError(f"{self.path}, line {self._lines[position]}, {field}: {message}")


def _text(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    """Only comments and names can be other than ASCII, so a stray byte in them refuses nothing."""
    data = read_bytes(path)
    if encoding:
        return decode(path, data, encoding)
    for content in (data, _CONTROL.sub(b" ", data)):
        with contextlib.suppress(InputError):
            return decode(path, content, None)
    return data.decode("utf-8-sig", "replace"), []


class DatFile:
    """Tables are by year and then age. Blocks, fleets and matrices are numbered from 1.

    A row of selectivity is a guess, a phase, a lambda and a CV. `weight` and `cv` hold the lambda
    and the CV of each part of the objective. Years are the study's: see `_shift_years`.
    """

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        stream = Stream(path, encoding)
        self.path = path
        self.notices: list[str] = []
        self.year_notice = ""
        self.weight: dict[str, np.ndarray] = {}
        self.cv: dict[str, np.ndarray] = {}

        def count(field: str, low: int, high: int) -> int:
            return int(stream.integers(field, low=low, high=high))

        n_years = count("the number of years", 1, MAX_YEARS)
        first = count("the first year", -_FURTHEST_YEAR, _FURTHEST_YEAR)
        self.years = range(first, first + n_years)
        self.n_ages = count("the number of ages", 2, MAX_AGE)
        self.n_fleets = count("the number of fleets", 1, MAX_SERIES)
        self.n_blocks = count("the number of selectivity blocks", 1, MAX_YEARS)
        self.n_indices = count("the number of indices", 0, MAX_SERIES)
        self._biology(stream)
        self._fleets(stream)
        self._indices(stream)
        self._weights(stream)
        self._guesses(stream)
        self._end(stream)
        self._shift_years()
        self._name_series(stream)

    def _biology(self, stream: Stream) -> None:
        table = (len(self.years), self.n_ages)
        self.natural_mortality = stream.numbers("natural mortality", *table)
        self.maturity_is_fecundity = stream.integers("the fecundity option") == 1
        self.spawning_time = float(stream.numbers("the share of the year before spawning"))
        self.maturity = stream.numbers("maturity", *table)
        count = int(stream.integers("the number of weight matrices", low=1, high=MAX_YEARS))
        self.weights = stream.numbers("the weights at age", count, *table)
        self.pointers = stream.integers(
            "the weight pointers", 2 * self.n_fleets + 4, low=1, high=count
        )

    def _fleets(self, stream: Stream) -> None:
        fleets = self.n_fleets
        years = len(self.years)
        ages = self.n_ages
        blocks = self.n_blocks
        self.blocks = stream.integers(
            "the selectivity block of each year", fleets, years, low=1, high=blocks
        )
        self.block_forms = stream.integers("the form of each block", blocks, low=1, high=3)
        self.block_rows = stream.numbers("the blocks' selectivity", blocks, ages + 6, 4)
        self.fleet_ages = stream.integers("the fleets' ages", 2, fleets, low=1, high=ages).T
        self.fbar_ages = stream.integers("the ages of the reported F", 2, low=1, high=ages)
        self.fbar_weighting = int(stream.integers("the weighting of the reported F", low=1, high=3))
        self.constants = bool(stream.integers("the option of likelihood constants") == 1)
        self.release_mortality = stream.numbers("release mortality", fleets)
        self.caught = {
            kind: stream.numbers(f"the {kind}", fleets, years, ages + 1)
            for kind in ("landings", "discards")
        }
        self.released = stream.numbers("the shares released", fleets, years, ages)

    def _indices(self, stream: Stream) -> None:
        """Those of an index that is not used may be anything, so they are checked later."""
        count = self.n_indices
        ages = self.n_ages
        self.index_units = stream.integers("the units of the indices", count)
        self.composition_units = stream.integers("the units of the indices' compositions", count)
        self.index_weights = stream.integers("the weight matrix of each index", count)
        self.months = stream.numbers("the month of each index", count)
        self.links = stream.integers("the link of each index to a fleet", count)
        self.index_forms = stream.integers("the form of each index's selectivity", count)
        self.index_ages = stream.integers("the indices' ages", 2, count).T
        self.fits_composition = stream.integers("the flags of index compositions", count) == 1
        self.used = stream.integers("the flags of the indices in use", count, low=0, high=1) == 1
        self.index_rows = stream.numbers("the indices' selectivity", count, ages + 6, 4)
        self.index_data = stream.numbers("the index data", count, len(self.years), ages + 4)

    def _weights(self, stream: Stream) -> None:
        fleets = self.n_fleets
        years = len(self.years)
        indices = self.n_indices

        def penalty(key: str, field: str, *shape: int) -> None:
            self.weight[key] = stream.numbers(f"the lambda of {field}", *shape)
            self.cv[key] = stream.numbers(f"the CV of {field}", *shape)

        phases = stream.integers("the phases", len(PHASES))
        self.estimated: dict[str, bool] = dict(zip(PHASES, phases > 0, strict=True))
        self.cv["recruitment"] = stream.numbers("the CV of recruitment", years)
        self.weight["indices"] = stream.numbers("the lambda of each index", indices)
        for kind in self.caught:
            self.weight[kind] = stream.numbers(f"the lambda of total {kind}", fleets)
        for kind in self.caught:
            self.cv[kind] = stream.numbers(f"the CV of total {kind}", years, fleets).T
        self.sample_size = {
            kind: stream.numbers(f"the sample size of {kind}", years, fleets).T
            for kind in self.caught
        }
        penalty("first_f", "the first year's F", fleets)
        penalty("f_steps", "the steps in F", fleets)
        penalty("first_n", "the first year's numbers")
        self.weight["recruitment"] = stream.numbers("the lambda of recruitment")
        penalty("first_q", "the first q", indices)
        penalty("q_steps", "the steps in q", indices)
        penalty("steepness", "steepness")
        penalty("scale", "the stock-recruit scale")

    def _guesses(self, stream: Stream) -> None:
        option = stream.integers("the option of the first year's numbers", low=1, high=2)
        self.starts_at_equilibrium = bool(option == 1)
        self.guess = {
            "first_n": stream.numbers("the guesses of the first year's numbers", self.n_ages),
            "first_f": stream.numbers("the guesses of the first year's F", self.n_fleets),
            "first_q": stream.numbers("the guesses of q", self.n_indices),
        }
        self.scale_is_r0 = bool(stream.integers("the option of the stock-recruit scale") == 1)
        self.guess["scale"] = stream.numbers("the guess of the stock-recruit scale")
        self.guess["steepness"] = stream.numbers("the guess of steepness")
        self.highest_f = float(stream.numbers("the maximum F"))
        self.ignores_guesses = bool(stream.integers("the flag to ignore guesses"))

    def _end(self, stream: Stream) -> None:
        self.projects = bool(stream.integers("the flag of projections") == 1)
        self.directed = stream.integers("the flags of directed fleets", self.n_fleets) == 1
        last = int(stream.integers("the last year of projections"))
        self.projection = stream.numbers("the projections", max(last - self.years[-1], 0), 5)
        self.samples = bool(stream.numbers("the settings of MCMC", 5)[0] == 1)
        stream.numbers("the settings for AgePro", 3)
        stream.numbers("the flag of the R file")
        check = stream.numbers("the check value")
        if check != CHECK_VALUE:
            raise stream.refuse_last(
                "the check value",
                f"this is {check:g} and not {CHECK_VALUE}, so an earlier field has too many or too "
                "few numbers. Check the file in ASAP 3, which also converts those of ASAP 2.",
            )

    def _shift_years(self) -> None:
        """Shoal's tables know a year by its four digits. A simulation's often count from 1."""
        offset = _year_offset(self.years)
        if not offset:
            return
        in_file = self.years
        self.years = range(in_file.start + offset, in_file.stop + offset)
        self.index_data[..., 0] += offset
        self.projection[:, 0] += offset
        self.year_notice = (
            f"The file's years {in_file[0]} to {in_file[-1]} are {self.years[0]} to "
            f"{self.years[-1]} here, since Shoal's years lie within {FIRST_YEAR}-{LAST_YEAR}. "
            "That changes no estimate."
        )
        self.notices.append(self.year_notice)

    def _name_series(self, stream: Stream) -> None:
        names = [" ".join(name.split()) for name in stream.names()]
        self.fleet_names = self._names(names[: self.n_fleets], self.n_fleets, "fleet")
        self.index_names = self._names(names[self.n_fleets :], self.n_indices, "index")
        needed = self.n_fleets + self.n_indices
        if 0 < len(names) < needed:
            self.notices.append(
                f"The file has only {len(names)} of the {needed} names of its fleets and indices, "
                "and may have been cut short after its last number. Check the study's names."
            )
        if not all(name.isascii() for name in names):
            self.notices += stream.encoding_notices

    def _names(self, given: list[str], count: int, kind: str) -> list[str]:
        """The file's names if each is fit for a table, and else numbers."""
        names = given[:count]
        is_distinct = len({name_key(name) for name in names}) == count
        if is_distinct and all(map(_is_usable, names)):
            return names
        if len(names) == count:
            self.notices.append(
                f"Each {kind} is named by its number, since a name in the file is repeated, "
                "unreadable, too long or not a word."
            )
        return [f"{kind}_{i + 1}" for i in range(count)]


def _year_offset(years: range) -> int:
    """A round number, so that each year keeps its last digits."""
    if years[0] >= FIRST_YEAR and years[-1] <= LAST_YEAR:
        return 0
    offset = 2000 - 1000 * (years[0] // 1000)
    while years[-1] + offset > LAST_YEAR:
        offset -= MAX_YEARS
    return offset


def _is_usable(name: str) -> bool:
    is_readable = name.isprintable() and "\N{REPLACEMENT CHARACTER}" not in name
    has_letter = bool(re.search(r"[^\W\d_]", name))
    return is_readable and has_letter and name.lower() not in _MISSING and len(name) <= 60
