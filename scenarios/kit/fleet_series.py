"""The fleets' landings and discards, and all series as the rows of the observations."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ...kernels.advice.removals import Landings
from ...kernels.ages.samples import CATCH_OFFSET, TIE
from ...kernels.arrays import as_field
from ...kernels.model import COUNT_OFFSET, Observations
from ..ages.cohorts import back_calculate, filled
from ..ages.stock import AtAge
from ..observation_set import Channel, Composition, ReportedCatch, sum_of_known
from .fleet_tables import FleetReader
from .sampled_series import SampledSeries, catch_series

ByFleet = Float[np.ndarray, "fleet age year"]
Cells = Bool[np.ndarray, "channel year"]


class FleetCatches:
    """`series` are all landings, and then the discards of the `discarding` fleets.

    `rows` has the positions in `series` of each fleet's own. `landed` and `discarded` are the
    shares of the fish that a fleet meets that die in each way. `possible` says of each series
    where it can be other than zero.
    """

    def __init__(self, reader: FleetReader) -> None:
        self._reader = reader
        fleets = reader.fleets
        self.series = [
            catch_series(reader, name, fleet, ("fleets", name)) for name, fleet in fleets.items()
        ]
        self.rows = [[i] for i in range(len(fleets))]
        self.landed_weight: ByFleet = np.array([series.weight for series in self.series])
        self.discard_weight = self.landed_weight.copy()
        self.landed = np.ones_like(self.landed_weight)
        self.discarded = np.zeros_like(self.landed_weight)
        self.possible: list[AtAge] = list(self.landed)
        for i, (name, fleet) in enumerate(fleets.items()):
            if fleet.discards is None:
                continue
            path = ("fleets", name, "discards")
            released = reader.at_age(
                (*path, "released"), fleet.discards.released, "landed_fraction"
            )
            self.landed[i] = 1 - released
            self.discarded[i] = released * fleet.discards.mortality
            self.rows[i].append(len(self.series))
            self.series.append(catch_series(reader, name, fleet.discards, path))
            self.discard_weight[i] = self.series[-1].weight
            self.possible.append(released)
        self.discarding = tuple(i for i, rows in enumerate(self.rows) if len(rows) > 1)
        directed = np.array([fleet.directed for fleet in fleets.values()], float)
        if not directed.any():
            path = ("fleets", next(iter(fleets)), "directed")
            raise reader.error(path, "at least one fleet must be directed. Set it to true.")
        self.directed = None if directed.all() else directed

    @property
    def landings(self) -> list[SampledSeries]:
        return self.series[: len(self.rows)]

    @property
    def mean_weight(self) -> AtAge:
        """Of a landed fish: the study's own table, or else the fleets' mean by numbers."""
        if self._reader.scenario.settings.data.catch_weight_at_age is not None:
            return self._reader.stock.catch_weight
        numbers = np.nan_to_num([series.amounts for series in self.landings]) + 1e-30
        return (numbers * self.landed_weight).sum(0) / numbers.sum(0)

    def reported(self, channels: list[Channel]) -> ReportedCatch:
        """Of the `channels`, the totals are in weight, and the counts at age add nothing."""
        stock = self._reader.stock
        fleets = self._reader.fleets
        totals = np.array([series.total for series in self.series])[:, : len(stock.years)]
        is_total = [channel.kind == "catch" for channel in channels if channel.series is None]
        killed = self.landed + self.discarded
        landed_share = np.divide(self.landed, killed, out=np.ones_like(killed), where=killed > 0)
        directed_rows = [
            row
            for fleet, rows in zip(fleets.values(), self.rows, strict=True)
            for row in rows
            if fleet.directed
        ]
        return ReportedCatch(
            total=sum_of_known(totals),
            weight=np.outer(is_total, np.ones(stock.length)),
            blank=self._unfitted(len(is_total)),
            landings=Landings(landed_share, self.landed_weight) if self.discarding else None,
            fleets=tuple(fleets) if len(fleets) > 1 else (),
            bycatch_fleets=tuple(name for name, fleet in fleets.items() if not fleet.directed),
            directed_totals={row: totals[row] for row in directed_rows},
        )

    def _unfitted(self, n_channels: int) -> Bool[np.ndarray, "catch year"] | None:
        """The totals that are blank or have no weight. They are the catch's first channels."""
        if len(self.series) == 1:  # then a year's catch is whole or missing
            return None
        unfitted = np.zeros((n_channels, self._reader.stock.length), bool)
        for row, series in enumerate(self.series):
            is_ignored = (series.total > 0) & (series.table.likelihood_weight == 0)
            unfitted[row] = np.isnan(series.total) | is_ignored
        return unfitted

    def rough_cohorts(self) -> tuple[AtAge, AtAge]:
        """Numbers and F, back-calculated. Without samples, the catch has a steady state's ages."""
        stock = self._reader.stock
        n_years = len(stock.years)
        m = stock.natural_mortality[:, :n_years]
        catch = np.nansum([series.amounts for series in self.series], 0)[:, :n_years]
        if not catch.any():
            shape = np.exp(2 * (m - m.cumsum(0)))
            total = np.nansum([series.total for series in self.series], 0)[:n_years]
            weight = (shape * stock.catch_weight[:, :n_years]).sum(0)
            catch = shape * total / np.maximum(weight, 1e-30)
        if not catch.any():
            message = "nothing was caught in any year. Check the catches."
            raise self._reader.error(("fleets",), message)
        numbers, f = back_calculate(filled(catch), m, True)
        return stock.padded(numbers), stock.padded(f)


class SeriesRows:
    """Every total, and then the ages of each series that has compositions.

    A catch is `void` where it can only be zero and none is reported: there it says nothing.
    """

    def __init__(self, catches: FleetCatches, indices: list[SampledSeries], ages: range) -> None:
        self.series = [*catches.series, *indices]
        self.composed = tuple(i for i, series in enumerate(self.series) if series.composed.any())
        self.labels = [series.channel for series in self.series]
        self.rows = [[i] for i in range(len(self.series))]
        n_catches = len(catches.series)
        length = len(self.series[0].total)
        self.void = np.zeros((len(self.series), length), bool)
        values = []
        seen = []
        for i, series in enumerate(self.series):
            offset = 0.0
            if i < n_catches:
                offset = CATCH_OFFSET
                is_possible = (catches.possible[i] * series.in_total).any(0)
                self.void[i] = (series.total == 0) & ~is_possible
            is_weighted = series.table.likelihood_weight > 0
            values.append(np.log(series.total + offset))
            seen.append(np.isfinite(series.total) & ~self.void[i] & is_weighted)

        self.counted = np.ones((len(self.composed), len(ages), length), bool)
        for position, i in enumerate(self.composed):
            series = self.series[i]
            self.rows[i] += range(len(self.labels), len(self.labels) + len(ages))
            self.labels += [_at_age(series.channel, age) for age in ages]
            values += list(np.log(_counts(series) + COUNT_OFFSET))
            seen += list(series.covered[:, None] & series.composed)
            if series.path[-1] == "discards" and i < n_catches:
                self.counted[position] = catches.possible[i] > 0
        self.seen: Cells = np.array(seen)
        self.observations = Observations(as_field(np.where(seen, values, 0.0)), as_field(self.seen))

    def cells(self, *series: int) -> Cells:
        """A mask of the rows of these series."""
        mask = np.zeros(self.seen.shape, bool)
        mask[[row for i in series for row in self.rows[i]]] = True
        return mask

    def total_cells(self, series: int) -> Cells:
        """A mask of the row of this series' total."""
        mask = np.zeros(self.seen.shape, bool)
        mask[series] = True
        return mask

    def unfitted(self, series: int, cells: Cells) -> Bool[np.ndarray, " year"]:
        """The years in which a series has a total, but none of these cells is fitted."""
        return np.isfinite(self.series[series].total) & ~(cells & self.seen).any(0)

    def sampling_tables(self) -> dict[str, Any]:
        """The fields of an `AbstractSampling`."""
        composed = list(self.composed)
        shape = self.series[0].in_total.shape
        indices = [series for series in self.series if series.channel.kind == "index"]
        averaged = np.array([index.timing is None for index in indices], bool)
        timing = [np.zeros(shape) if index.timing is None else index.timing for index in indices]
        return {
            "composed": self.composed,
            "in_total": np.array([series.in_total for series in self.series]),
            "in_composition": np.array([series.in_composition for series in self.series])[composed],
            "timing": np.reshape(timing, (-1, *shape)),
            "averaged": averaged if averaged.any() else None,
            "variance": np.array([series.variance for series in self.series]),
            "weight": np.array([series.table.likelihood_weight for series in self.series]),
            "sample_size": np.array([series.sample_size for series in self.series])[composed],
            "counted": self.counted,
        }

    @property
    def compositions(self) -> tuple[Composition, ...]:
        compositions = []
        for i in self.composed:
            series = self.series[i]
            in_composition = np.where(series.in_composition > 0, series.in_composition, np.inf)
            composition = Composition(
                label=series.channel.label,
                total_row=i,
                rows=tuple(self.rows[i][1:]),
                sample_size=series.sample_size,
                scale_key=(*series.path, "sample_size_scale"),
                scale=series.table.sample_size_scale,
                unit=series.in_total / in_composition,
            )
            compositions.append(composition)
        return tuple(compositions)


def _counts(series: SampledSeries) -> AtAge:
    """A likelihood's constants round these. One that is a hair under a half must stay under it."""
    counts = series.sample_size * series.shares
    return counts - 2 * TIE * (np.floor(counts + 0.5) < np.floor(counts + 0.5 + 1.5 * TIE))


def _at_age(total: Channel, age: int) -> Channel:
    return dataclasses.replace(total, age=age, ages=None, is_count=True, is_composition=True)
