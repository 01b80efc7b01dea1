"""The `[indices]` table of a model whose every index has one value a year."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from ..kernels.parameters import Entry, Free
from .entries import NEAR_ONE, POWER_LIMITS, Entries, Setting, catchability, rows_of, scaled, sd
from .index_tables import find_series, fitted_values, index_file, reading_notices
from .known_cvs import OWN_COLUMN, check_cvs, cv_column, fill_cvs, read_cv_file, refuse_missing_cvs
from .library import Library, path_of
from .schema.fields import File, suggestion
from .schema.study import Index
from .study.scenario import Scenario
from .tables import Series
from .tables.grid import listing
from .tables.labels import name_key
from .years import on_years, span

Table = Float[np.ndarray, "index year"]

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls")


@dataclass(frozen=True)
class SeriesIndices:
    """Reads the series that a scenario's indices name."""

    scenario: Scenario
    library: Library

    def series(self, name: str, key: str, wanted: str, age: int | None = None) -> Series:
        """The series `wanted`, which the index `name` gives in its `key`."""
        origin = self.scenario.origin
        place = ["indices", name] if key == "series" and wanted == name else ["indices", name, key]
        remedy = ""
        if key == "cv":
            remedy = (
                f"Its series are {listing(list(index_file(self.scenario, self.library)))}. Name a "
                "column of CVs in that file, or give the path of a file of CVs, or a number."
            )
        series = find_series(self.scenario, self.library, wanted, place, remedy)
        path = path_of(origin, self.scenario.settings.data.indices)
        if series.ages and age in series.ages:
            return replace(series, ages=(age,), values=series.values[:, [series.ages.index(age)]])
        if series.ages and age is not None:
            message = f"in {path} this series has ages {span(series.ages)}, and not {age}."
            raise origin.error(["indices", name, "ages"], f"{message} Choose one of them.")
        if series.values.shape[1] > 1:
            remedy = "Give one value a year, or for the two-age model one age in `ages`."
            raise origin.error(place, f"in {path} this series is by age. {remedy}")
        return series

    def used(self, notices: list[str]) -> dict[str, Series]:
        """Each index's own years of its series."""
        used: dict[str, Series] = {}
        taken: dict[tuple[str, tuple[int, ...] | None, int], str] = {}
        for name, index in self.scenario.settings.indices.items():
            series = self.series(name, "series", index.series or name, index.age)
            has_cvs = not index.use or _uses_cv_column(index, series)
            notices.extend(reading_notices(series, has_cvs))
            if series.timing and index.use and "timing" not in index.model_fields_set:
                notice = f"{name}: the file's timing of {series.timing:g} is not used."
                if "timing" in type(index).model_fields:
                    notice += " Set `timing` to use it."
                notices.append(notice)
            first, last = index.years or (series.years[0], series.years[-1])
            rows = [i for i, year in enumerate(series.years) if first <= year <= last]
            years = tuple(series.years[i] for i in rows)
            for year in years if index.use else ():
                other = taken.setdefault((series.name, series.ages, year), name)
                if other != name:
                    message = f"`{other}` already uses {year} of this series. Set `years` apart."
                    raise self.scenario.origin.error(["indices", name], message)
            used[name] = Series(
                series.name,
                years,
                series.ages if index.age is not None else None,
                series.values[rows],
            )
        if not any(index.use for index in self.scenario.settings.indices.values()):
            raise self.scenario.origin.error("indices", "this model needs an index. Name one.")
        return used

    def values(
        self, used: dict[str, Series], years: range, length: int, notices: list[str]
    ) -> Table:
        rows = []
        for name, series in used.items():
            (row,) = on_years(series.values, series.years, years, length)
            rows.append(fitted_values(self.scenario, name, row, years, notices))
        return np.array(rows)

    def entries(
        self, entries: Entries, values: Table, log_x: Table, first_row: int = 0
    ) -> dict[str, list[Entry]]:
        """q, power and sd of each index, given a guess at the log of what each one measures."""
        indices = self.scenario.settings.indices
        masks = rows_of((first_row + len(values), values.shape[1]))[first_row:]
        made: dict[str, list[Entry]] = {"q": [], "power": [], "index_sd": []}
        for row, (name, index) in enumerate(indices.items()):
            path = ("indices", name)
            cells = masks[row]
            label = f"power.{index.power_group or name}"
            free = Free(label, 1.0, limits=POWER_LIMITS, informed_by=cells)
            power = entries.make(Setting.of(index, path, "power"), free, NEAR_ONE)
            label = f"q.{index.q_group or name}"
            free = catchability(label, values[row], log_x[row], power, cells)
            made["q"].append(entries.make(Setting.of(index, path, "q"), free))
            made["power"].append(power)

            owner = index.variance_of or name
            untied = [other for other in indices if indices[other].variance_of is None]
            if owner not in untied:
                message = (
                    f"name an index that has a variance of its own. {suggestion(owner, untied)}"
                )
                raise self.scenario.origin.error([*path, "variance_of"], message)
            setting = Setting.of(indices[owner], ("indices", owner), "sd")
            free = sd(f"sd.{indices[owner].sd_group or owner}", 0.3, cells)
            if _has_cv_alone(indices[owner]):
                free = replace(free, support=(-math.inf, math.inf))
            spread = entries.make(setting, free)
            made["index_sd"].append(scaled(spread, math.sqrt(index.variance_ratio)))
        return made

    def cvs(
        self, name: str, years: range, length: int, notices: list[str] | None = None
    ) -> Float[np.ndarray, " year"]:
        """An index's known CVs, with NaN where there is none."""
        index = self.scenario.settings.indices[name]
        cv = index.known_cv
        if not isinstance(cv, str | File):
            return np.full(length, cv or 0.0)
        values = self.series(name, "series", index.series or name)
        if _uses_cv_column(index, values):
            series = cv_column(values)
        elif isinstance(cv, File) or self._is_file(cv):
            series = read_cv_file(self.scenario, self.library, name, values.name, cv)
            if notices is not None:
                notices.extend(series.notices)
        else:
            series = self._series_of_cvs(name, cv)
        (cvs,) = on_years(series.values, series.years, years, length)
        return np.where(cvs >= 0, cvs, np.nan)

    def _is_file(self, cv: str) -> bool:
        """A series of the index file comes first, even if its name has a dot."""
        origin = self.scenario.origin
        in_index_file = self.library.indices(origin, self.scenario.settings.data.indices)
        if name_key(cv) in map(name_key, in_index_file):
            return False
        path = path_of(origin, cv)
        return path.suffix.lower() in _TABLE_ENDINGS or os.path.isfile(path)

    def _series_of_cvs(self, name: str, cv: str) -> Series:
        series = self.series(name, "cv", cv)
        for other, index in self.scenario.settings.indices.items():
            if name_key(index.series or other) == name_key(series.name):
                raise self.scenario.origin.error(
                    ["indices", name, "cv"],
                    f"`{cv}` holds the values of the index `{other}`, not CVs. Name the series "
                    "or the file of its CVs, or give a number.",
                )
        return series

    def known_variance(
        self, values: Table, years: range, notices: list[str] | None = None
    ) -> Table:
        """The squared CV of each observation."""
        known = np.zeros_like(values)
        calendar = years.start + np.arange(values.shape[1])
        for row, (name, index) in enumerate(self.scenario.settings.indices.items()):
            seen = np.isfinite(values[row])
            fitted = calendar[seen].tolist()
            doubts: list[str] = []
            cvs = self.cvs(name, years, len(calendar), doubts)
            if _uses_cv_column(index, self.series(name, "series", index.series or name)):
                cvs[seen] = fill_cvs(self.scenario, name, cvs[seen], fitted, doubts)
            cvs[seen] = refuse_missing_cvs(self.scenario, self.library, name, cvs[seen], fitted)
            doubts += check_cvs(self.scenario, name, cvs[seen], fitted)
            if notices is not None:
                notices.extend(doubts)
            known[row] = np.nan_to_num(cvs) ** 2
            if _has_cv_alone(index):
                usual = (known[row] > 0) & ~np.isin(calendar, index.mean_cv_without)
                for year in calendar[(seen & (known[row] == 0)) | ~usual.any()]:
                    message = f"with an sd of 0, {year} needs a CV above 0. Give one, or an `sd`."
                    raise self.scenario.origin.error(["indices", name, "cv"], message)
                # A year without a value needs a variance too, for its prediction.
                known[row, known[row] == 0] = known[row, usual].mean()
        return known


def _uses_cv_column(index: Index, series: Series) -> bool:
    return bool(series.cvs) and name_key(str(index.known_cv)) == OWN_COLUMN


def _has_cv_alone(index: Index) -> bool:
    return bool(index.known_cv) and Setting.of(index, (), "sd").value == 0
