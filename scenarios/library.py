"""The files of one study, each read once."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError
from .schema.fields import File
from .study.origin import Origin
from .tables import AgeTable, Series, Source, read_age_table, read_catch, read_indices
from .tables.named_columns import NamedColumns, read_named_columns

_MOST_GAPS_NAMED = 20

_Table = TypeVar("_Table")


class Library:
    is_simulated = False

    def __init__(self) -> None:
        self._tables: dict[tuple[Source, str], Any] = {}
        self.hashes: dict[str, str] = {}
        """The SHA-256 of each file that was read, by its path as the study gives it."""
        self.asked: list[str] = []
        """The path of every request, in order."""
        self._gaps: list[str] | None = None

    @contextmanager
    def naming_all_gaps(self) -> Iterator[None]:
        """Read on past tables that lack values, and then refuse them all in one error."""
        gaps: list[str] = []
        self._gaps = gaps
        try:
            yield
        except InputError:
            if not gaps:  # otherwise it may come of what stood in for the missing values
                raise
        finally:
            self._gaps = None
        if len(gaps) == 1:
            raise InputError(gaps[0])
        if gaps:
            lines = [f"{len(gaps)} tables lack values.", *gaps[:_MOST_GAPS_NAMED]]
            if len(gaps) > _MOST_GAPS_NAMED:
                lines.append(f"And {len(gaps) - _MOST_GAPS_NAMED} more.")
            raise InputError("\n  ".join(lines))

    def refuse_gap(self, error: InputError) -> None:
        """Raise the error of a table that lacks values: at once, or when `naming_all_gaps` ends.

        If this returns, the caller goes on with any harmless values. No model is fitted to them.
        """
        if self._gaps is None:
            raise error
        if str(error) not in self._gaps:
            self._gaps.append(str(error))

    def age_table(self, origin: Origin, key: str, location: str | File) -> AgeTable:
        additive = key == "catch_at_age"
        return self._read(origin, key, location, lambda s: read_age_table(s, additive=additive))

    def reported_catch_at_age(self, origin: Origin, location: str | File) -> AgeTable:
        """The file itself, even where `age_table` gives a simulated catch in its place."""
        return Library.age_table(self, origin, "catch_at_age", location)

    def indices(self, origin: Origin, location: str | File) -> dict[str, Series]:
        return self._read(origin, "indices", location, read_indices)

    def known_cvs(
        self, origin: Origin, place: Sequence[str], location: str | File
    ) -> dict[str, Series]:
        """A file that is laid out as the indices are. Unlike them, it is never simulated."""
        return self._read(origin, "known_cvs", location, read_indices, place)

    def catch(self, origin: Origin, location: str | File) -> Series:
        return self._read(origin, "catch", location, read_catch)

    def columns(
        self,
        origin: Origin,
        key: str,
        location: str | File,
        headings: Mapping[str, str],
        optional: Sequence[str] = (),
        observations: str = "",
    ) -> NamedColumns:
        """If the rows are data that a model fits and simulates, `observations` names them."""
        return self._read(
            origin, key, location, lambda s: read_named_columns(s, headings, optional)
        )

    def _read(
        self,
        origin: Origin,
        key: str,
        location: str | File,
        reader: Callable[[Source], _Table],
        place: Sequence[str] = (),
    ) -> _Table:
        file = File(file=location) if isinstance(location, str) else location
        path = path_of(origin, location)
        source = Source(path, file.sheet, file.encoding, file.decimal, file.label, file.after_year)
        if (source, key) not in self._tables:
            try:
                self._tables[source, key] = reader(source)
            except InputError as error:
                raise origin.error(place or f"data.{key}", str(error)) from None
            self.hashes[file.file] = hashlib.sha256(path.read_bytes()).hexdigest()
        self.asked.append(file.file)
        return self._tables[source, key]


def path_of(origin: Origin, location: str | File) -> Path:
    name = location if isinstance(location, str) else location.file
    return origin.folder / name.replace("\\", "/")
