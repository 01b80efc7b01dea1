"""A study's tables as a hindcast may know them: without the values that it holds out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ..library import Library
from ..schema.fields import File
from ..study.origin import Origin
from ..tables import AgeTable, Series

_SAMPLED_TABLES = ("catch_at_age", "composition")


class BlindedLibrary(Library):
    """Each observation after the last known year repeats the last known one.

    So whatever a builder takes from the data, such as the centre of a default prior, comes from the
    known years alone. Blanks and zeros stay, so the model keeps its shape and its compiled program.
    """

    def __init__(self, real: Library, last_catch: int, last_index: int) -> None:
        super().__init__()
        self._tables = real._tables
        self._last_catch = last_catch
        self._last_index = last_index

    def age_table(self, origin: Origin, key: str, location: str | File) -> AgeTable:
        table = super().age_table(origin, key, location)
        if key not in _SAMPLED_TABLES or table.years is None:
            return table
        last_known = self._last_catch if key == "catch_at_age" else self._last_index
        return replace(table, values=_repeated(table.values, table.years, last_known))

    def indices(self, origin: Origin, location: str | File) -> dict[str, Series]:
        real = super().indices(origin, location)
        return {name: _blinded(series, self._last_index) for name, series in real.items()}

    def known_cvs(
        self, origin: Origin, place: Sequence[str], location: str | File
    ) -> dict[str, Series]:
        real = super().known_cvs(origin, place, location)
        return {name: _blinded(series, self._last_index) for name, series in real.items()}

    def catch(self, origin: Origin, location: str | File) -> Series:
        return _blinded(super().catch(origin, location), self._last_catch)


def _blinded(series: Series, last_known: int) -> Series:
    series = replace(series, values=_repeated(series.values, series.years, last_known))
    if not series.cvs:
        return series
    years, cvs = zip(*sorted(series.cvs), strict=True)
    repeated = _repeated(np.array(cvs)[:, None], years, last_known)[:, 0]
    return replace(series, cvs=tuple(zip(years, repeated.tolist(), strict=True)))


def _repeated(
    values: Float[np.ndarray, "year column"], years: tuple[int, ...], last_known: int
) -> Float[np.ndarray, "year column"]:
    """A column with no known value takes the least of the other columns', or else 1."""
    is_known = np.array(years) <= last_known
    known = values[is_known]
    fallback = known[known > 0].min() if (known > 0).any() else 1.0
    repeated = values.copy()
    for column, known_values in zip(repeated.T, known.T, strict=True):
        positive = known_values[known_values > 0]
        column[~is_known & (column > 0)] = positive[-1] if positive.size else fallback
    return repeated
