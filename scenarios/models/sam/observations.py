"""All of a SAM's observations as channels, with the parameters that predict them."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from jaxtyping import Float

from ....kernels.ages.correlation import Chains
from ....kernels.ages.indices import MEASURES, TOTALS, AgeIndices
from ....kernels.model import Observations
from ....kernels.models.sam.covariances import KnownCorrelations, MissingCells, SumFleet
from ....kernels.models.sam.observations import FisheryIndices, Spread
from ....kernels.models.sam.stock import TRACE
from ....kernels.models.sam.tags import TagCounts
from ....kernels.parameters import Entry, Free
from ...ages.index_channels import IndexChannel, age_indices, index_channels, index_entries
from ...ages.stock import AtAge, Stock
from ...assessment import observed
from ...entries import NEAR_ONE, Entries, rows_of
from ...library import Library
from ...years import span
from .biology import EstimatedBiology
from .constraints import EntryArray, NamedEntries
from .fishery import SamFishery
from .keys import Cells, Keys, SamScenario, SeriesChannels
from .observation_errors import SpreadEntries, age_correlations, read_known_correlations
from .tags import read_tags


class ObservationArguments(TypedDict):
    """Of `SAM`."""

    observations: Observations
    indices: AgeIndices
    spread: Spread
    chains: Chains
    unstructured: Chains
    known_correlations: tuple[KnownCorrelations, ...]
    sums: tuple[SumFleet, ...]
    fishery: FisheryIndices | None
    tags: TagCounts | None
    missing: MissingCells | None


class SamObservations:
    """Channels: the catch of each fleet and sum, indices of the stock and of the fishery, tags,
    and tables of biology."""

    def __init__(
        self,
        scenario: SamScenario,
        fishery: SamFishery,
        entries: Entries,
        library: Library,
        biology: EstimatedBiology,
    ) -> None:
        stock = fishery.stock
        self._scenario = scenario
        self._fishery = fishery
        self._entries = entries
        self._library = library
        self._notices = fishery.notices
        self._first_index = len(fishery.observed)
        self._indices = index_channels(scenario, stock, entries, self._notices)
        first_tag = self._first_index + len(self._indices)
        self._tags = read_tags(scenario, stock, first_tag, library, self._notices)

        values = [fishery.observed, *(channel.value for channel in self._indices)]
        labels = [*fishery.labels, *(channel.label for channel in self._indices)]
        if self._tags:
            values.append(self._tags.values)
            labels += self._tags.labels
        self.values = np.vstack([*values, biology.values])
        self.labels = (*labels, *biology.labels)
        self._seen = np.isfinite(self.values)
        self._cells_of = rows_of(self.values.shape)

        self._spread = SpreadEntries(stock, self.values, entries, library, self._notices)
        self._series = [*fishery.series, *map(self._index_series, stock.indices)]
        for series in self._series:
            self._spread.read(series, self._sd_names(series))
        self._correlations = age_correlations(self._series, self._seen, entries)

    def parameters(self, log_n: AtAge, f: AtAge) -> NamedEntries:
        """Their starts suit this first guess at the stock."""
        stock = self._fishery.stock
        n_ages = len(stock.ages)
        of_fleets = self._cells_of[: n_ages * len(self._fishery.fleets)]
        catch_at_age = [np.any(of_fleets[age::n_ages], 0) for age in range(n_ages)]
        keys = Keys.of_fleet(self._scenario)
        multipliers = _catch_multipliers(keys, stock, self._entries, catch_at_age)
        log_x = [self._log_x(channel, log_n, f) for channel in self._indices]
        parameters: NamedEntries = {"catch_sd": self._catch_sds(), "catch_multiplier": multipliers}
        parameters.update(
            index_entries(
                self._indices,
                self._first_index,
                log_x,
                self._entries,
                self._cells_of,
                self._spread.sd,
            )
        )
        parameters |= self._correlations.parameters
        parameters |= self._spread.parameters()
        if self._tags:
            parameters |= self._tags.parameters(self._entries, len(self.values), log_n)
        return parameters

    def arguments(self, varying_biology: bool) -> ObservationArguments:
        stock = self._fishery.stock
        known = [
            read_known_correlations(series, stock.years, self._seen, self._library, self._notices)
            for series in self._series
            if series.keys["known_correlations"] is not None
        ]
        of_stock = [channel for channel in self._indices if channel.measures not in MEASURES]
        return ObservationArguments(
            observations=observed(self.values),
            indices=age_indices(of_stock, stock, varying_biology),
            spread=self._spread.kernel(),
            chains=self._correlations.chains,
            unstructured=self._correlations.unstructured,
            known_correlations=tuple(known),
            sums=self._fishery.sum_fleets(),
            fishery=self._fishery_indices(),
            tags=self._tags.kernel if self._tags else None,
            missing=self._missing_cells(),
        )

    def _index_series(self, name: str) -> SeriesChannels:
        age_of_row = {
            row: label.age or 0
            for row, label in enumerate(self.labels)
            if label.series == name and not label.is_table
        }
        rows = sorted(age_of_row, key=lambda row: age_of_row[row])
        has_ages = self.labels[rows[0]].age is not None
        ages = [age_of_row[row] for row in rows] if has_ages else None
        return SeriesChannels(Keys.of_index(self._scenario, name), rows, ages)

    def _sd_names(self, series: SeriesChannels) -> list[str]:
        if series.rows[0] >= self._first_index:
            channels = [self._indices[row - self._first_index] for row in series.rows]
            return [channel.parameters["sd"][0] for channel in channels]
        return series.keys.names("sd", series.keys.by_age("sd_groups", self._fishery.stock.ages))

    def _catch_sds(self) -> list[Entry]:
        """A fleet's sd is informed by its own catch, and by any sum that holds it."""
        fishery = self._fishery
        sds = []
        for fleet, series in enumerate(fishery.series):
            groups = series.keys.by_age("sd_groups", fishery.stock.ages)
            settings = self._entries.by_group(series.keys.setting("sd"), groups)
            sums = [
                table
                for table, summed in enumerate(fishery.sums, len(fishery.fleets))
                if fleet in summed.members
            ]
            for age, name in enumerate(self._sd_names(series)):
                tables = [fleet, *sums] if fishery.groups[fleet, age] >= 0 else [fleet]
                channels = [fishery.channels(table)[age] for table in tables]
                cells = np.any([self._cells_of[channel] for channel in channels], 0)
                sds.append(self._spread.sd(settings[age], name, 0.4, cells))
        return sds

    def _log_x(self, channel: IndexChannel, log_n: AtAge, f: AtAge) -> Float[np.ndarray, " year"]:
        """What an index measures, near enough for the start of its q."""
        stock = self._fishery.stock
        if channel.measures not in MEASURES:
            return channel.log_abundance(log_n, f)
        if channel.measures == "fbar":
            return np.log(np.asarray(stock.biology.fbar_share) @ f + TRACE)
        weight = np.mean([fleet.weight for fleet in self._fishery.fleets], 0)
        catch = (weight * f * np.exp(log_n - (f + stock.natural_mortality) / 2)).sum(0)
        return np.log(catch / f.sum(0) if channel.measures == "fishable_biomass" else catch)

    def _fishery_indices(self) -> FisheryIndices | None:
        fishery = self._fishery
        channels = [channel for channel in self._indices if channel.measures in MEASURES]
        if not channels:
            return None
        for channel in channels:
            if channel.measures == "fishable_biomass":
                continue
            for t in np.flatnonzero(fishery.closed.all(0) & np.isfinite(channel.value)):
                message = f"it is above 0 in {fishery.stock.years[t]}, when the catch at age is 0."
                raise self._scenario.origin.error(
                    ["indices", channel.label.label], f"{message} Leave one of the two blank."
                )
        measures = tuple(channel.measures for channel in channels)
        if "total_landings" not in measures:
            return FisheryIndices(measures)
        landed_weight = np.array([fleet.landed_weight for fleet in fishery.fleets])
        return FisheryIndices(measures, fishery.per_fleet(landed_weight))

    def _missing_cells(self) -> MissingCells | None:
        """The blanks within the years of a series' table, where their sd depends on the states.

        A sampler needs none, since it integrates exactly.
        """
        if self._scenario.settings.sam.missing_cells == "dropped" or self._scenario.sampled:
            return None
        fishery = self._fishery
        stock = fishery.stock
        n_fleets = len(fishery.fleets)
        rows_of_sums = [fishery.channels(n_fleets + number) for number in range(len(fishery.sums))]
        sd_varies = self._spread.linked.copy()
        for rows in rows_of_sums:
            sd_varies[rows] = True
        for row, channel in enumerate(self._indices, self._first_index):
            if channel.measures in TOTALS:
                sd_varies[row] = True
        sd_varies[: self._first_index] &= ~fishery.closed_by_table.repeat(len(stock.ages), 0)

        years = stock.years.start + np.arange(stock.length)
        rows_of_tables = [*(series.rows for series in self._series), *rows_of_sums]
        tables = [*fishery.fleets, *stock.indices.values(), *fishery.sums]
        cells = np.zeros_like(sd_varies)
        with_gaps = []
        for rows, table in zip(rows_of_tables, tables, strict=True):
            is_listed = (years >= table.listed[0]) & (years <= table.listed[-1])
            is_ever_seen = self._seen[rows].any(1, keepdims=True)
            cells[rows] = sd_varies[rows] & ~self._seen[rows] & is_listed & is_ever_seen
            if cells[rows].any():
                with_gaps.append(tuple(rows))
        return MissingCells(cells, tuple(with_gaps)) if with_gaps else None


def _catch_multipliers(
    keys: Keys, stock: Stock, entries: Entries, catch_at_age: Sequence[Cells]
) -> EntryArray:
    """The multiple of each year, or of each age and year if any year's differs by age.

    `catch_at_age` marks the catch of all fleets at each age.
    """
    n_ages = len(stock.ages)
    years = keys["catch_multiplier_years"]
    is_multiplied = keys.marked_years("catch_multiplier_years", stock, stock.years)
    given = keys["catch_multiplier_groups"]
    if given is None:
        given = years
    groups = [group if isinstance(group, list) else [group] * n_ages for group in given]
    if len(groups) != len(years) or any(len(by_age) != n_ages for by_age in groups):
        raise keys.error(
            "catch_multiplier_groups",
            f"give one entry for each of the {len(years)} `catch_multiplier_years`: a number, or "
            f"a list with one for each of ages {span(stock.ages)}.",
        )
    distinct = list(dict.fromkeys(group for by_age in groups for group in by_age if group >= 0))
    settings = entries.by_group(keys.setting("catch_multiplier"), distinct)
    table: list[list[Entry]] = [[1.0] * stock.length for _ in stock.ages]
    for t in np.flatnonzero(is_multiplied):
        for age, group in enumerate(groups[years.index(stock.years[t])]):
            if group >= 0:
                cell = catch_at_age[age] & (np.arange(stock.length) == t)
                free = Free(f"catch_multiplier.{group}", 1.0, limits=(1e-3, 1e3), informed_by=cell)
                table[age][t] = entries.make(settings[distinct.index(group)], free, NEAR_ONE)
    differs_by_age = any(len(set(by_age)) > 1 for by_age in groups)
    return table if differs_by_age else table[0]
