"""Reads `model.cfg`: each `$name` line is followed by rows of values, and `#` starts a comment."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from ...tables.grid import quote
from ...tables.text import read_text

UNUSED = -1
_REAL = re.compile(r"[+-]?([0-9]{1,20}\.?|\.[0-9])[0-9]{0,20}(e[+-]?[0-9]{1,2})?")


@dataclass
class ConfigEntry:
    """One setting: the line of its name, and the words of each row by line. A fit's has line 0."""

    line: int
    rows: dict[int, list[str]] = field(default_factory=dict)

    @property
    def words(self) -> list[str]:
        return [word for row in self.rows.values() for word in row]


@dataclass(frozen=True)
class Config:
    """A getter returns None for a setting that is left out, which then takes its default."""

    path: Path
    blocks: dict[str, ConfigEntry]
    is_saved: bool = False  # it has the first line that `saveConf` writes

    def error(self, name: str, message: str, line: int | None = None) -> InputError:
        if name not in self.blocks:
            return InputError(f"{self.path}: {name} (left at its default): {message}")
        if not self.blocks[name].line:
            return InputError(f"{self.path}: conf${name}: {message}")
        return InputError(f"{self.path}, line {line or self.blocks[name].line}: {name}: {message}")

    def words(self, name: str) -> list[str]:
        return self.blocks[name].words if name in self.blocks else []

    def reals(self, name: str) -> list[float]:
        """The values that are not `NA`."""
        words = [word for word in self.words(name) if word != "NA"]
        for word in words:
            if not _REAL.fullmatch(word):
                raise self.error(name, f"{quote(word)} is not a number. Correct it.")
        return list(map(float, words))

    def vector(self, name: str, lengths: tuple[int, ...], wanted: str) -> list[int] | None:
        if name not in self.blocks:
            return None
        rows = self.blocks[name].rows.items()
        values = [self._integer(name, word, line) for line, row in rows for word in row]
        if len(values) not in lengths:
            raise self.error(name, f"{len(values)} values. Give {wanted}.")
        return values

    def number(self, name: str, default: int) -> int:
        return (self.vector(name, (1,), "one number") or [default])[0]

    def matrix(self, name: str, shape: tuple[int, int], wanted: str) -> list[list[int]] | None:
        """Keys that couple parameters. `NA` and every negative number become `UNUSED`."""
        if name not in self.blocks:
            return None
        rows = self.blocks[name].rows
        if len(rows) != shape[0]:
            raise self.error(name, f"{len(rows)} rows, where {shape[0]} are needed. Give {wanted}.")
        for line, row in rows.items():
            if len(row) != shape[1]:
                message = f"{len(row)} values, where {shape[1]} are needed. Give {wanted}."
                raise self.error(name, message, line)
        return [[self._key(name, word, line) for word in row] for line, row in rows.items()]

    def _key(self, name: str, word: str, line: int) -> int:
        if word == "NA":
            return UNUSED
        return max(self._integer(name, word, line), UNUSED)

    def _integer(self, name: str, word: str, line: int) -> int:
        match = re.fullmatch(r"([+-]?[0-9]{1,9})(?:\.0*)?", word)
        if not match:
            raise self.error(name, f"{quote(word)} is not a whole number. Correct it.", line)
        return int(match[1])


def read_config(path: Path) -> Config:
    # Only comments hold anything but ASCII, so the code page does not matter.
    text = read_text(path, lenient=True)
    blocks: dict[str, ConfigEntry] = {}
    block = None
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].replace("\N{MINUS SIGN}", "-").split()
        if words and words[0].startswith("$"):
            name = words.pop(0)[1:]
            if name in blocks:
                raise InputError(
                    f"{path}, line {number}: {name} is also set on line {blocks[name].line}. "
                    "Keep one of them."
                )
            block = ConfigEntry(number)
            blocks[name] = block
        if words and block is None:
            raise InputError(
                f"{path}, line {number}: values come before any setting such as $minAge. Put # "
                "before a comment. If this is SAM's old ADMB format, save it again with saveConf."
            )
        if words and block is not None:
            block.rows[number] = [word.strip("\"'") for word in words]
    if not blocks:
        raise InputError(f"{path}: no settings. Remove the file to use the package's defaults.")
    return Config(path, blocks, is_saved=bool(re.search(r"^\s*# Configuration saved", text, re.M)))
