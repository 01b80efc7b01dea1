"""The `[indices]` table of a model whose every index has one value a year."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from ..kernels.parameters import Entry, Free
from .assessment import positive
from .entries import NEAR_ONE, Entries, Setting, rows_of, scaled, sd
from .known_cvs import check_cvs, cv_column, fill_cvs, read_cv_file, refuse_missing_cvs
from .library import Library, path_of
from .schema.fields import File, suggestion
from .study.scenario import Scenario
from .tables import Series
from .tables.columns import CV_NOTICE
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
        origin, location = self.scenario.origin, self.scenario.settings.data.indices
        if location is None:
            raise origin.error("data.indices", "`[indices]` needs this file. Add its path.")
        found, path = self.library.indices(origin, location), path_of(origin, location)
        like = (
            [wanted] if wanted in found else [n for n in found if name_key(n) == name_key(wanted)]
        )
        place = ["indices", name] if key == "series" and wanted == name else ["indices", name, key]
        if len(like) != 1:
            remedy = suggestion(wanted, found)
            if key == "cv":
                remedy = (
                    f"Its series are {listing(list(found))}. Name a column of CVs in that file, "
                    "or give the path of a file of CVs, or a number."
                )
            raise origin.error(place, f"{path} has no series `{wanted}`. {remedy}")
        series = found[like[0]]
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
        used, taken = {}, {}
        for name, index in self.scenario.settings.indices.items():
            series = self.series(name, "series", index.series or name, index.age)
            has_cvs = not index.use or _uses_cv_column(index, series)
            notices.extend(n for n in series.notices if not (has_cvs and n.endswith(CV_NOTICE)))
            if series.timing and index.use and "timing" not in index.model_fields_set:
                settable = " Set `timing` to use it." * hasattr(index, "timing")
                notices.append(
                    f"{name}: the file's timing of {series.timing:g} is not used.{settable}"
                )
            first, last = index.years or (series.years[0], series.years[-1])
            rows = [i for i, year in enumerate(series.years) if first <= year <= last]
            years = tuple(series.years[i] for i in rows)
            for year in years if index.use else ():
                if (other := taken.setdefault((series.name, series.ages, year), name)) != name:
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
            if not self.scenario.settings.indices[name].use:
                row[:] = np.nan
            elif not (row > 0).any():
                message = f"it has no values in {span(years)}. Remove it, or set use = false."
                raise self.scenario.origin.error(["indices", name], message)
            rows.append(positive(name, row, years, notices))
        return np.array(rows)

    def entries(
        self, entries: Entries, values: Table, log_x: Table, first_row: int = 0
    ) -> dict[str, list[Entry]]:
        """q, power and sd of each index, given a guess at the log of what each one measures."""
        indices, seen = self.scenario.settings.indices, np.isfinite(values)
        masks = rows_of((first_row + len(values), values.shape[1]))[first_row:]
        made: dict[str, list[Entry]] = {"q": [], "power": [], "index_sd": []}
        for row, (name, index) in enumerate(indices.items()):
            path, own, cells = ("indices", name), seen[row], masks[row]
            label = f"power.{index.power_group or name}"
            free = Free(label, 1.0, limits=(0.01, 20.0), informed_by=cells)
            power = entries.make(Setting.of(index, path, "power"), free, NEAR_ONE)
            centre = float(log_x[row, own].mean()) if own.any() else 0.0
            level = float(np.log(values[row, own]).mean()) if own.any() else 0.0
            slope: Any = power.start if isinstance(power, Free) else power
            start = math.exp(level - centre * slope)
            pivot = (power.name, centre) if isinstance(power, Free) else None
            free = Free(f"q.{index.q_group or name}", start, informed_by=cells, pivot=pivot)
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
        if not isinstance(index.cv, str | File):
            return np.full(length, index.cv or 0.0)
        own = self.series(name, "series", index.series or name)
        if _uses_cv_column(index, own):
            series = cv_column(own)
        elif isinstance(index.cv, File) or self._is_file(index.cv):
            series = read_cv_file(self.scenario, self.library, name, own.name, index.cv)
            if notices is not None:
                notices.extend(series.notices)
        else:
            series = self._series_of_cvs(name, index.cv)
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
        known, calendar = np.zeros_like(values), years.start + np.arange(values.shape[1])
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


def _uses_cv_column(index: Any, series: Series) -> bool:
    return bool(series.cvs) and name_key(str(getattr(index, "cv", None))) == "cv"


def _has_cv_alone(index: Any) -> bool:
    return bool(getattr(index, "cv", None)) and Setting.of(index, (), "sd").value == 0
