"""An ASAP input file as a stream of numbers, in which only the order counts."""

import contextlib
import math
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...tables.text import decode, read_bytes

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LARGEST = 1e30
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")


class Stream:
    """From `#` to the end of a line is a comment. Those that start with `#$` give names."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path, self._position = path, 0
        self._words: list[str] = []
        self._lines: list[int] = []
        self._names: list[tuple[int, str]] = []
        content, self.encoding_notices = _text(path, encoding)
        for line, text in enumerate(re.split(r"\r\n|\r|\n", content), 1):
            numbers, _, comment = text.partition("#")
            self._words += (words := numbers.replace("\x1a", " ").split())
            self._lines += [line] * len(words)
            if comment.startswith("$"):
                self._names.append((line, comment[1:].strip()))

    def numbers(self, field: str, *shape: int) -> np.ndarray:
        """The next field, row by row."""
        count, first = math.prod(shape), self._position
        words = self._words[first : first + count]
        for i, word in enumerate(words):
            if len(word) > 400 or not _NUMBER.fullmatch(word) or abs(float(word)) > _LARGEST:
                message = f"{word[:30]!r} is not a number that can be used. Correct it"
                raise self._error(first + i, field, f"{message}, or put # before a comment.")
        if len(words) < count:
            found = f"has only {len(words)} of the {count} numbers of" if words else "lacks"
            raise InputError(
                f"{self.path}: the file ends too soon, and {found} {field}. Check that it is a "
                "whole input file of ASAP 3."
            )
        self._position += count
        return np.array(words, float).reshape(shape)

    def integers(
        self, field: str, *shape: int, low: int = -(10**9), high: int = 10**9
    ) -> np.ndarray:
        first, values = self._position, self.numbers(field, *shape)
        for i in np.flatnonzero((values % 1 != 0) | (values < low) | (values > high)):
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
