"""All that a scenario observes: each series, its rows among the observations, and the catch."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float

from ..kernels.advice.removals import Landings
from ..kernels.arrays import as_field
from ..kernels.model import Observations
from .years import years_of

Kind = Literal["index", "catch", "composition", "count", "biology"]
ByYear = Float[np.ndarray, " year"]
KnownTables = dict[str, tuple[Float[np.ndarray, "row year"], list[int]]]
"""Inputs that are not fitted, for the user to check: each one's values, and its ages if any."""


@dataclass(frozen=True)
class Channel:
    """One row of the observations. `series` is None for the catch."""

    series: str | None
    age: int | None = None
    ages: tuple[int, int] | None = None
    source: str | None = None  # its name in the file, if an index renames or splits it
    is_table: bool = False  # of biology, which the model takes as measured with error
    fleet: str | None = None  # whose catch it is, if there are several
    is_count: bool = False  # its values are `log(count + COUNT_OFFSET)`, and are not normal
    is_composition: bool = False  # a count at one age, in a sample of its series

    @property
    def label(self) -> str:
        return self.series or ("catch" if self.fleet is None else f"catch of {self.fleet}")

    @property
    def kind(self) -> Kind:
        if self.is_composition:
            return "composition"
        if self.is_count:
            return "count"
        if self.is_table:
            return "biology"
        return "catch" if self.series is None else "index"

    @property
    def owner(self) -> tuple[str, str | None]:
        """The fleet or the index whose observation it is."""
        return ("fleet", self.fleet) if self.series is None else ("index", self.series)


@dataclass(frozen=True, eq=False)
class Composition:
    """A series whose total is one channel, and whose ages are multinomial counts in others."""

    label: str
    total_row: int
    rows: tuple[int, ...]
    sample_size: ByYear
    scale_key: tuple[str, ...]  # of the study, which multiplies the sample sizes
    scale: float
    unit: Float[np.ndarray, "age year"]  # what one unit of an age's amount adds to the total


@dataclass(frozen=True, eq=False)
class ReportedCatch:
    """The catch as the study gives it, whether or not the model fits it."""

    total: ByYear  # in weight; NaN where there is none
    weight: Float[np.ndarray, "catch year"] | None = None  # of each channel of the catch
    blank: Bool[np.ndarray, "catch year"] | None = None  # the cells that `total` lacks
    landings: Landings | None = None  # apart from the model, since no likelihood reads them
    fleets: tuple[str, ...] = ()  # those that fish, if there are several
    bycatch_fleets: tuple[str, ...] = ()  # those of `fleets` whose F no option changes
    # If the catch is a sum of channels that are totals in weight: the reported values of those of
    # the directed fleets, by channel.
    directed_totals: dict[int, ByYear] = field(default_factory=dict)

    @property
    def n_years(self) -> int:
        """The number of years up to the last catch."""
        return int(np.flatnonzero(np.isfinite(self.total))[-1]) + 1

    @property
    def has_blanks(self) -> Bool[np.ndarray, " year"]:
        """The years of which `total` holds only a part, or nothing."""
        missing = np.isnan(self.total)
        if self.blank is None:
            return missing
        return missing | self.blank[:, : len(missing)].any(0)

    @property
    def directed(self) -> ByYear:
        """As `total`, of the fleets that a catch option or a TAC binds."""
        if not self.directed_totals:
            return self.total
        return sum_of_known(np.array(list(self.directed_totals.values())))

    @property
    def directed_has_blanks(self) -> Bool[np.ndarray, " year"]:
        if not self.directed_totals:
            return self.has_blanks
        return np.asarray(np.isnan(list(self.directed_totals.values())).any(0))


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    """The channels of one kind that one index, fleet or table gives."""

    label: str
    kind: Kind
    rows: tuple[int, ...]
    # The last year that its index or fleet reports, if only as a blank. None if it reports none.
    last_year: int | None
    precision: ByYear | None  # a composition's sample size, or else the CV, where that is known


@dataclass(frozen=True, eq=False)
class ObservationSet:
    """What every builder gives. `values` has a row for each of the `channels`."""

    years: range
    channels: tuple[Channel, ...]
    values: Observations
    catch: ReportedCatch
    compositions: tuple[Composition, ...] = ()
    known_cvs: dict[str, ByYear] = field(default_factory=dict)  # by the label of a series
    # The last year in the table of each `Channel.owner`, even if it is blank.
    listed_until: dict[tuple[str, str | None], int] = field(default_factory=dict)

    @cached_property
    def series(self) -> tuple[ObservedSeries, ...]:
        """In the order of their first channels."""
        rows_by_series: dict[tuple[str, Kind], list[int]] = {}
        for row, channel in enumerate(self.channels):
            rows_by_series.setdefault((channel.label, channel.kind), []).append(row)
        sample_sizes = {sample.label: sample.sample_size for sample in self.compositions}
        series = []
        for (label, kind), rows in rows_by_series.items():
            precisions = sample_sizes if kind == "composition" else self.known_cvs
            last_year = self._last_year(self.channels[rows[0]].owner)
            series.append(
                ObservedSeries(label, kind, tuple(rows), last_year, precisions.get(label))
            )
        return tuple(series)

    @property
    def index_rows(self) -> dict[str, list[int]]:
        """The channels of each index, with those of its composition."""
        rows: dict[str, list[int]] = {}
        for row, channel in enumerate(self.channels):
            if channel.series is not None and not channel.is_table:
                rows.setdefault(channel.series, []).append(row)
        return rows

    @property
    def cv_tables(self) -> KnownTables:
        """Of the indices that have known CVs."""
        return {
            f"cv of {series.label}": (series.precision[None], [])
            for series in self.series
            if series.kind == "index" and series.precision is not None
        }

    def _last_year(self, owner: tuple[str, str | None]) -> int | None:
        rows = [row for row, channel in enumerate(self.channels) if channel.owner == owner]
        positions = np.flatnonzero(np.asarray(self.values.seen)[rows].any(0)).tolist()
        if owner == ("fleet", None):  # a year without fishing has a catch, but no observation
            positions = [self.catch.n_years - 1]
        years = [self.years.start + position for position in positions]
        if owner in self.listed_until:
            years.append(self.listed_until[owner])
        return max(years, default=None)


def sum_of_known(totals: Float[np.ndarray, "series year"]) -> ByYear:
    """NaN only in a year in which no series has a value."""
    return np.where(np.isnan(totals).all(0), np.nan, np.nansum(totals, 0))


def positive(name: str, values: np.ndarray, years: range, notices: list[str]) -> np.ndarray:
    """Values with NaN for those that have no logarithm."""
    count = np.count_nonzero(values <= 0)
    if count:
        notices.append(
            f"{name}: {count} zero or negative values count as missing. They are of "
            f"{years_of(values <= 0, years)}."
        )
    return np.where(values > 0, values, np.nan)


def observed(values: Float[np.ndarray, "channel year"]) -> Observations:
    """Observations from positive values, with NaN where there is none."""
    logs = np.log(np.nan_to_num(values, nan=1.0))
    return Observations(as_field(logs), as_field(np.isfinite(values)))
