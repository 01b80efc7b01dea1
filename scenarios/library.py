"""The files of one study, each read once."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .errors import InputError
from .schema.fields import File
from .study.origin import Origin
from .tables import AgeTable, Series, Source, read_age_table, read_catch, read_indices
from .tables.named_columns import NamedColumns, read_named_columns


class Library:
    is_simulated = False

    def __init__(self) -> None:
        self._tables: dict[tuple[Source, str], Any] = {}
        self.hashes: dict[str, str] = {}
        """The SHA-256 of each file that was read, by its path as the study gives it."""
        self.asked: list[str] = []
        """The path of every request, in order."""

    def age_table(self, origin: Origin, key: str, location: str | File) -> AgeTable:
        additive = key == "catch_at_age"
        return self._read(origin, key, location, lambda s: read_age_table(s, additive=additive))

    def reported_catch_at_age(self, origin: Origin, location: str | File) -> AgeTable:
        """The file itself, even where `age_table` gives a simulated catch in its place."""
        return Library.age_table(self, origin, "catch_at_age", location)

    def indices(self, origin: Origin, location: str | File) -> dict[str, Series]:
        return self._read(origin, "indices", location, read_indices)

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
        self, origin: Origin, key: str, location: str | File, reader: Callable[[Source], Any]
    ) -> Any:
        file = File(file=location) if isinstance(location, str) else location
        path = path_of(origin, location)
        source = Source(path, file.sheet, file.encoding, file.decimal, file.label)
        if (source, key) not in self._tables:
            try:
                self._tables[source, key] = reader(source)
            except InputError as error:
                raise origin.error(f"data.{key}", str(error)) from None
            self.hashes[file.file] = hashlib.sha256(path.read_bytes()).hexdigest()
        self.asked.append(file.file)
        return self._tables[source, key]


def path_of(origin: Origin, location: str | File) -> Path:
    name = location if isinstance(location, str) else location.file
    return origin.folder / name.replace("\\", "/")
