"""All of a SAM's observations as channels, with the parameters of their errors."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.models.sam.covariances import MissingCells
from ....kernels.models.sam.observations import MEASURES, TOTALS, FisheryIndices
from ....kernels.parameters import Entry
from ...ages.index_channels import IndexChannel, age_indices, index_channels, index_entries
from ...ages.stock import AtAge
from ...assessment import observed
from ...entries import Entries, rows_of
from ...library import Library
from .biology import EstimatedBiology
from .correlated_ages import correlated_ages, known_correlations
from .fishery import Fishery
from .keys import Cells, Keys, SamScenario, Source
from .processes import multipliers
from .spread import Errors
from .tags import read_tags


class Observed:
    """Channels: the catch of each fleet and sum, indices of the stock and of the fishery, tags,
    and tables of biology."""

    def __init__(
        self,
        scenario: SamScenario,
        fishery: Fishery,
        entries: Entries,
        library: Library,
        biology: EstimatedBiology,
    ) -> None:
        self._scenario, self._fishery, self._entries = scenario, fishery, entries
        self._library, self._notices, stock = library, fishery.notices, fishery.stock
        self._first = len(fishery.observed)
        self._indices = index_channels(scenario, stock, entries, self._notices)
        end = self._first + len(self._indices)
        self._tags = read_tags(scenario, stock, end, library, self._notices)
        tags = [self._tags] if self._tags else []
        self.values = np.vstack(
            [
                fishery.observed,
                *(c.value for c in self._indices),
                *(t.values for t in tags),
                biology.values,
            ]
        )
        self.labels = (*fishery.labels, *(c.label for c in self._indices))
        self.labels += tuple(label for one in tags for label in one.labels)
        self.labels += tuple(biology.labels)
        self._seen, self._rows = np.isfinite(self.values), rows_of(self.values.shape)
        self._errors = Errors(stock, self.values, entries, library, self._notices)
        self._sources = [*fishery.sources, *map(self._source, stock.indices)]
        for source in self._sources:
            self._errors.read(source, self._sd_names(source))
        self._structure, self._rho = correlated_ages(self._sources, self._seen, entries)

    def parameters(self, log_n: AtAge, f: AtAge) -> dict[str, Any]:
        """Their starts suit this first guess at the stock."""
        stock, n_ages = self._fishery.stock, len(log_n)
        of_fleets = self._rows[: n_ages * len(self._fishery.fleets)]
        at_age = [np.any(of_fleets[age::n_ages], 0) for age in range(n_ages)]
        scaled = multipliers(Keys.of_fleet(self._scenario), stock, self._entries, at_age)
        abundance = [self._log_abundance(channel, log_n, f) for channel in self._indices]
        return {
            "catch_sd": self._catch_sds(),
            "catch_multiplier": scaled,
            **index_entries(
                self._indices, self._first, abundance, self._entries, self._rows, self._errors.sd
            ),
            **self._rho,
            **self._errors.parameters(),
            **(self._tags.parameters(self._entries, len(self.values), log_n) if self._tags else {}),
        }

    def structure(self, varying_biology: bool) -> dict[str, Any]:
        """Arguments of the kernel."""
        stock = self._fishery.stock
        known = [
            known_correlations(source, stock.years, self._seen, self._library, self._notices)
            for source in self._sources
        ]
        of_stock = [channel for channel in self._indices if channel.measures not in MEASURES]
        return self._structure | {
            "observations": observed(self.values),
            "indices": age_indices(of_stock, stock, varying_biology),
            "spread": self._errors.spread(),
            "known_correlations": tuple(filter(None, known)),
            "sums": self._fishery.sum_fleets(),
            "fishery": self._fishery_indices(),
            "tags": self._tags and self._tags.kernel,
            "missing": self._missing_cells(),
        }

    def _source(self, name: str) -> Source:
        own = sorted(
            (c.age or 0, row)
            for row, c in enumerate(self.labels)
            if c.series == name and not c.is_table
        )
        ages = None if self.labels[own[0][1]].age is None else [age for age, _ in own]
        return Source(Keys.of_index(self._scenario, name), [row for _, row in own], ages)

    def _sd_names(self, source: Source) -> list[str]:
        if source.rows[0] >= self._first:
            return [self._indices[row - self._first].parameters["sd"][0] for row in source.rows]
        return source.keys.names("sd", source.keys.by_age("sd_groups", self._fishery.stock.ages))

    def _catch_sds(self) -> list[Entry]:
        """A fleet's sd is informed by its own catch, and by any sum that holds it."""
        fishery, made = self._fishery, []
        n_ages, n_fleets = len(fishery.stock.ages), len(fishery.fleets)
        for number, source in enumerate(fishery.sources):
            groups = source.keys.by_age("sd_groups", fishery.stock.ages)
            settings = self._entries.by_group(source.keys.setting("sd"), groups)
            sums = [i for i, one in enumerate(fishery.sums, n_fleets) if number in one.members]
            for age, (setting, name) in enumerate(
                zip(settings, self._sd_names(source), strict=True)
            ):
                holders = [number, *(sums if fishery.groups[number, age] >= 0 else ())]
                cells: Cells = np.any([self._rows[i * n_ages + age] for i in holders], 0)
                made.append(self._errors.sd(setting, name, 0.4, cells))
        return made

    def _log_abundance(
        self, channel: IndexChannel, log_n: AtAge, f: AtAge
    ) -> Float[np.ndarray, " year"]:
        stock = self._fishery.stock
        if channel.measures not in MEASURES:
            return channel.log_abundance(log_n, f)
        if channel.measures == "fbar":
            return np.log(np.asarray(stock.biology.fbar_share) @ f + 1e-30)
        weight = np.mean([fleet.weight for fleet in self._fishery.fleets], 0)
        caught = (weight * f * np.exp(log_n - (f + stock.natural_mortality) / 2)).sum(0)
        return np.log(caught / f.sum(0) if channel.measures == "fishable_biomass" else caught)

    def _fishery_indices(self) -> FisheryIndices | None:
        fishery, closed = self._fishery, self._fishery.closed.all(0)
        channels = [channel for channel in self._indices if channel.measures in MEASURES]
        for channel in (one for one in channels if one.measures != "fishable_biomass"):
            for t in np.flatnonzero(closed & np.isfinite(channel.value)):
                message = f"it is above 0 in {fishery.stock.years[t]}, when the catch at age is 0."
                raise self._scenario.origin.error(
                    ["indices", channel.label.label], f"{message} Leave one of the two blank."
                )
        measures, landed = tuple(channel.measures for channel in channels), None
        if "total_landings" in measures:
            landed = fishery.per_fleet(np.array([fleet.landed_weight for fleet in fishery.fleets]))
        return FisheryIndices(measures, landed) if measures else None

    def _missing_cells(self) -> MissingCells | None:
        """The blanks within the years of a series' table, where their sd depends on the states.

        A sampler needs none, since it integrates exactly.
        """
        if self._scenario.settings.sam.missing_cells == "dropped" or self._scenario.sampled:
            return None
        fishery, varies = self._fishery, self._errors.linked.copy()
        n_ages, n_fleets = len(fishery.stock.ages), len(fishery.fleets)
        sums = [list(range(i, i + n_ages)) for i in range(n_fleets * n_ages, self._first, n_ages)]
        varies[[row for rows in sums for row in rows]] = True
        varies[
            [row for row, c in enumerate(self._indices, self._first) if c.measures in TOTALS]
        ] = True
        varies[: self._first] &= ~fishery.shut.repeat(n_ages, 0)
        cells, series = np.zeros_like(varies), []
        years = fishery.stock.years.start + np.arange(fishery.stock.length)
        tables = [*fishery.fleets, *fishery.stock.indices.values(), *fishery.sums]
        for rows, table in zip([*(one.rows for one in self._sources), *sums], tables, strict=True):
            inside = (years >= table.listed[0]) & (years <= table.listed[-1])
            ages = np.asarray(self._seen[rows].any(1))
            cells[rows] = varies[rows] & ~self._seen[rows] & inside & ages[:, None]
            series += [tuple(rows)] if cells[rows].any() else []
        arrays: Any = cells
        return MissingCells(arrays, tuple(series)) if series else None
