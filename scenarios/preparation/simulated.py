"""Simulated observations in the place of a study's tables, for any model to fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ..assessment import Assessment
from ..library import Library
from ..schema.fields import File
from ..study.origin import Origin
from ..study.redirected import Redirected
from ..tables import AgeTable, Series
from ..tables.labels import name_key
from ..tables.named_columns import NamedColumns
from ..years import on_years
from .samples import as_amounts


class SimulatedLibrary(Library):
    """The real tables, but with the catch and indices that the model `source` simulated.

    `values` is NaN where `source` has no observation. What it did not simulate is missing.
    """

    is_simulated = True

    def __init__(
        self, real: Library, source: Assessment, values: Float[np.ndarray, "channel year"]
    ) -> None:
        super().__init__()
        source, values = as_amounts(source, values)
        self._tables = real._tables
        self._source = source
        self._values = values[:, : len(source.years)]

    def indices(self, origin: Origin, location: str | File) -> dict[str, Series]:
        """A series that gives the CV of another stays real."""
        source = self._source
        cvs = [index.known_cv for index in source.scenario.settings.indices.values()]
        cv_names = {name_key(cv) for cv in cvs if isinstance(cv, str)}
        return {
            name: series if name_key(name) in cv_names else self._index(name, series)
            for name, series in super().indices(origin, location).items()
        }

    def _index(self, name: str, real: Series) -> Series:
        years = self._source.years
        ages = real.ages or (None,)
        values = np.full((len(years), len(ages)), np.nan)
        for channel, row in zip(self._source.channels, self._values, strict=True):
            if channel.series and name_key(channel.source or channel.series) == name_key(name):
                column = ages.index(channel.age) if channel.age in ages else 0
                values[:, column] = np.where(np.isnan(row), values[:, column], row)
        return replace(real, years=tuple(years), values=values)

    def age_table(self, origin: Origin, key: str, location: str | File) -> AgeTable:
        table = super().age_table(origin, key, location)
        source = self._source
        if key != "catch_at_age":
            return self._of_biology(key, location, table)
        if isinstance(origin, Redirected) or any(channel.fleet for channel in source.channels):
            return self._of_fleet(origin, location, table)
        if key not in dict(source.scenario.settings.data):
            raise origin.error(f"data.{key}", f"`{source.name}` simulates no catch at age.")
        if not source.is_catch.any():
            return table
        ages = tuple(channel.age or 0 for channel in source.channels if channel.series is None)
        return replace(table, years=tuple(source.years), ages=ages, values=self._catch_at_age.T)

    def columns(
        self,
        origin: Origin,
        key: str,
        location: str | File,
        headings: Mapping[str, str],
        optional: Sequence[str] = (),
        observations: str = "",
    ) -> NamedColumns:
        if observations:
            message = f"simulated {observations} cannot be handed to another scenario."
            raise origin.error(f"data.{key}", f"{message} Use `runs.self_test`.")
        return super().columns(origin, key, location, headings, optional)

    def _of_biology(self, key: str, location: str | File, real: AgeTable) -> AgeTable:
        """The table that the source fits as a process, if it has this one."""
        source = self._source
        settings = source.scenario.settings
        common = dict(settings.data).get(key)
        files = {key: common}
        for name, fleet in settings.tables_of_fleets.items():
            files[f"{key} of {name}"] = dict(fleet).get(key) or common
        for label in (label for label, file in files.items() if file == location):
            rows = [i for i, c in enumerate(source.channels) if c.is_table and c.series == label]
            if rows:
                years = tuple(y for y in source.years if y <= (real.years or source.years)[-1])
                ages = tuple(source.channels[row].age or 0 for row in rows)
                values = self._values[rows, : len(years)].T
                return replace(real, years=years, ages=ages, values=values)
        return real

    def _of_fleet(self, origin: Origin, location: str | File, real: AgeTable) -> AgeTable:
        """The catch of the source's fleet that has this file. A year of zeros stays one."""
        source = self._source
        fleets = source.scenario.settings.tables_of_fleets
        names = [name for name, fleet in fleets.items() if dict(fleet)["catch_at_age"] == location]
        if not names:
            raise origin.error("data.catch_at_age", f"`{source.name}` has other fleets.")
        rows = [row for row, channel in enumerate(source.channels) if channel.fleet == names[0]]
        highest = np.fmax.reduce(on_years(real.values, real.years or (), source.years))
        values = np.where(highest == 0, 0.0, self._values[rows])
        ages = tuple(source.channels[row].age or 0 for row in rows)
        return replace(real, years=tuple(source.years), ages=ages, values=values.T)

    def catch(self, origin: Origin, location: str | File) -> Series:
        """The real total, changed in the ratio of the simulated catch to the real one."""
        series = super().catch(origin, location)
        source = self._source
        if source.catch_weight is None:
            return series
        total = np.nansum(self._catch_at_age * source.catch_weight[:, : len(source.years)], 0)
        ratio = np.divide(total, source.catch, out=np.ones_like(total), where=source.catch > 0)
        values = on_years(series.values, series.years, source.years) * ratio
        return replace(series, years=tuple(source.years), values=values.T)

    @property
    def _catch_at_age(self) -> Float[np.ndarray, "age year"]:
        """Where nothing was caught there is no observation, but neither is the catch missing."""
        source = self._source
        catch = self._values[self._source.is_catch]
        if source.blank_catch is None:
            return catch
        reported = ~source.blank_catch[:, : len(source.years)] & np.isfinite(source.catch)
        return np.where(reported & np.isnan(catch), 0, catch)
