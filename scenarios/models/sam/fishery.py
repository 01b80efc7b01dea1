"""Which ages and years each fleet fishes, and its catch as observations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ....kernels.models.sam.covariances import SumFleet
from ....kernels.models.sam.stock import TRACE, Closures
from ...ages.closures import carried_on, closed_ages, closure_notices, without_fishing
from ...ages.cohorts import filled
from ...ages.stock import AtAge, Stock
from ...assessment import Channel, positive
from ...tables.grid import listing
from .fleet_tables import FleetTables
from .keys import SeriesChannels

ByFleet = Float[np.ndarray, "fleet age year"]
FleetYears = Bool[np.ndarray, "fleet year"]
TableYears = Bool[np.ndarray, "table year"]


@dataclass(frozen=True)
class SamFishery:
    """The tables of catch are those of each fleet that fishes, and then those of each sum.

    Arrays by channel have the ages of each table in turn.
    """

    stock: Stock
    fleets: list[FleetTables]
    sums: list[FleetTables]
    notices: list[str]

    @cached_property
    def groups(self) -> Int[np.ndarray, "fleet age"]:
        """The F groups, numbered on from one fleet to the next; -1 is not fished."""
        n_ages = len(self.stock.ages)
        rows = []
        first = 0
        for fleet in self.fleets:
            if fleet.keys["f_groups"] is None:
                given = [min(age, n_ages - 2) for age in range(n_ages)]
            else:
                given = fleet.keys.by_age("f_groups", self.stock.ages)
            distinct = sorted(set(given) - {-1})
            if not distinct:
                raise fleet.keys.error("f_groups", "no age is fished. Give one a group of 0.")
            rows.append([first + distinct.index(group) if group >= 0 else -1 for group in given])
            first += len(distinct)
        return np.array(rows)

    @cached_property
    def closed(self) -> FleetYears:
        """A fleet that is closed at its last report stays so, until a catch says otherwise."""
        n_fleets = len(self.fleets)
        closed = self._is_empty[:n_fleets].copy()
        if self.fleets[0].keys.scenario.settings.sam.zero_catch == "missing":
            return np.zeros_like(closed)
        for row, summed in enumerate(self.sums, n_fleets):
            members = list(summed.members)
            closed[members] |= self._is_empty[row] & ~self._is_reported[members]
        is_known = self._is_reported[:n_fleets] | self._is_in_sum
        return np.array([carried_on(closed[row], is_known[row]) for row in range(n_fleets)])

    @cached_property
    def closed_by_table(self) -> TableYears:
        """A sum is closed when all of its fleets are."""
        of_sums = [self.closed[list(summed.members)].all(0) for summed in self.sums]
        return np.array([*self.closed, *of_sums])

    @cached_property
    def observed(self) -> Float[np.ndarray, "channel year"]:
        """NaN where there is no observation."""
        catches = [self._observed_catch(row) for row in range(len(self._tables))]
        if len(self._tables) > 1:
            self._notice_gaps_and_overlaps()
        return np.vstack(catches)

    @property
    def labels(self) -> list[Channel]:
        return [
            Channel(None, age, fleet=table.keys.name)
            for table in self._tables
            for age in self.stock.ages
        ]

    @property
    def series(self) -> list[SeriesChannels]:
        """The catch of each fleet that fishes."""
        ages = list(self.stock.ages)
        return [
            SeriesChannels(fleet.keys.of_catch, self.channels(row), ages)
            for row, fleet in enumerate(self.fleets)
        ]

    def channels(self, table: int) -> list[int]:
        n_ages = len(self.stock.ages)
        return list(range(table * n_ages, (table + 1) * n_ages))

    @cached_property
    def likely_catch(self) -> ByFleet:
        """Each fleet's catch with its gaps filled, for starting values."""
        n_fleets = len(self.fleets)
        n_years = len(self.stock.years)
        by_table = self.observed.reshape(self._catch.shape)
        catches = [self.fleets[0].catch] if n_fleets == 1 else by_table[:n_fleets]
        likely = np.stack([filled(catch[:, :n_years]) for catch in catches])
        likely *= self._is_fished[:n_fleets]
        for summed, total in zip(self.sums, by_table[n_fleets:, :, :n_years], strict=True):
            members = list(summed.members)
            guess = likely[members].sum(0)
            likely[members] *= np.divide(total, guess, np.ones_like(guess), where=total > 0)
        return likely

    @cached_property
    def weight(self) -> Float[np.ndarray, "channel year"]:
        """What each cell's fish add to the total. A fleet adds none where a sum holds its catch."""
        weights = np.stack([fleet.weight for fleet in self.fleets])
        by_table = list(weights * ~self._is_in_sum[:, None])
        for summed in self.sums:
            members = list(summed.members)
            mean_catch = self.likely_catch[members].mean(2, keepdims=True) + TRACE
            by_table.append((weights[members] * mean_catch).sum(0) / mean_catch.sum(0))
        return np.vstack(by_table)

    @cached_property
    def total_catch(self) -> Float[np.ndarray, " year"]:
        """In weight, as reported."""
        by_channel = self._catch.reshape(-1, self.stock.length)
        total = np.nansum(np.maximum(by_channel, 0) * self.weight, 0)
        return np.where(self._is_known.any(0), total, np.nan)[: len(self.stock.years)]

    @property
    def blanks(self) -> Bool[np.ndarray, "channel year"]:
        """The cells that `total_catch` lacks."""
        holds_catch = np.vstack([~self._is_in_sum, self._is_reported[len(self.fleets) :]])
        is_due = holds_catch & ~self.closed_by_table
        is_ever_caught = (self._catch > 0).any(2, keepdims=True) & self._is_fished
        is_lacking = np.isnan(self._catch) | ~self._is_known[:, None]
        return (is_lacking & is_ever_caught & is_due[:, None]).reshape(-1, self.stock.length)

    def closures(self) -> Closures | None:
        if not self.closed.any():
            return None
        fishing_years = np.flatnonzero(~self.closed.all(0))
        n_so_far = np.searchsorted(fishing_years, np.arange(self.stock.length), "right")
        last_fishing_year = fishing_years[np.maximum(n_so_far - 1, 0)]
        is_open = ~self.closed[:, None]
        return Closures(
            open=self.per_fleet(is_open),
            usual=self.per_fleet(is_open[..., last_fishing_year]),
            late=np.int32(np.isnan(self.total_catch[::-1]).argmin()),
        )

    def sum_fleets(self) -> tuple[SumFleet, ...]:
        sum_fleets = []
        for summed, seen in zip(self.sums, self._is_seen[len(self.fleets) :], strict=True):
            years = np.flatnonzero(seen).tolist()
            sum_fleets.append(SumFleet(summed.members, (years[0], years[-1] + 1)))
        return tuple(sum_fleets)

    def breaks(self) -> FleetYears:
        stock = self.stock
        breaks = [
            fleet.keys.marked_years("f_break_years", stock, stock.years[1:])
            for fleet in self.fleets
        ]
        if len(self.fleets) == 1 and not self.closed.any():
            return np.array(breaks)
        return np.array([self._between_catches(row, asked) for row, asked in enumerate(breaks)])

    def per_fleet(
        self, values: Shaped[np.ndarray, "fleet *rest"]
    ) -> Shaped[np.ndarray, "*fleet_and_rest"]:
        """As the kernel has them: without an axis for a single fleet."""
        return values if len(self.fleets) > 1 else values[0]

    @property
    def _tables(self) -> list[FleetTables]:
        return self.fleets + self.sums

    @cached_property
    def _catch(self) -> Float[np.ndarray, "table age year"]:
        return np.stack([table.catch for table in self._tables])

    @cached_property
    def _is_fished(self) -> Bool[np.ndarray, "table age 1"]:
        of_fleets = self.groups >= 0
        of_sums = [of_fleets[list(summed.members)].any(0) for summed in self.sums]
        return np.array([*of_fleets, *of_sums])[..., None]

    @cached_property
    def _is_seen(self) -> TableYears:
        return np.asarray(np.isfinite(self.observed).reshape(self._catch.shape).any(1))

    @cached_property
    def _is_reported(self) -> TableYears:
        return np.asarray(np.isfinite(self._catch).any(1))

    @cached_property
    def _is_empty(self) -> TableYears:
        """No catch at the ages that are fished."""
        catch = np.where(self._is_fished, self._catch, np.nan)
        never_catches = ~np.asarray((catch > 0).any((1, 2)))
        return without_fishing(catch) | (never_catches[:, None] & self._is_reported)

    @cached_property
    def _is_known(self) -> TableYears:
        """A year of zeros is known only if it counts as a closure."""
        return self._is_reported & (self.closed_by_table | ~self._is_empty)

    @cached_property
    def _is_in_sum(self) -> FleetYears:
        """Where a sum holds a fleet's catch."""
        count = np.zeros((len(self.fleets), self.stock.length), int)
        for summed, reported in zip(self.sums, self._is_reported[len(self.fleets) :], strict=True):
            count[list(summed.members)] += reported
            years = self._list_years(count.max(0) > 1)
            if years:
                message = f"in {years} another sum holds some of these fleets. Keep one of the two."
                raise summed.keys.error("sum_of", message)
        return count > 0

    def _observed_catch(self, row: int) -> AtAge:
        stock = self.stock
        table = self._tables[row]
        scenario = table.keys.scenario
        is_fished = self._is_fished[row]
        is_caught = table.catch > 0
        if (is_caught & ~is_fished).any():
            self.notices.append(
                f"{table.label}: the catch at ages whose F group is -1 is not used."
            )
        is_closed = self.closed_by_table[row]
        catch = np.where(is_fished, table.catch, np.nan)
        if len(self._tables) == 1 and scenario.settings.sam.zero_catch == "closed":
            fault = closed_ages(stock, catch, stock.catch_weight, "sam.zero_catch")
            if fault:
                raise scenario.origin.error("data.catch_at_age", fault)
        zeros = is_closed & self._is_reported[row]
        self.notices.extend(closure_notices(stock, table.label, zeros, "sam.zero_catch"))
        for t in np.flatnonzero(is_closed & (is_caught & is_fished).any(0)):
            message = f"it has a catch in {stock.years[t]}, when its fleets have none."
            raise table.keys.error("catch_at_age", f"{message} Leave their catch blank there.")
        catch = positive(table.label, np.where(is_closed, np.nan, catch), stock.years, self.notices)
        self._require_catch(row, catch)
        return catch

    def _require_catch(self, row: int, catch: AtAge) -> None:
        keys = self._tables[row].keys
        if row >= len(self.fleets):
            if np.isnan(catch).all():
                message = "it has no catch at an age that is fished. Remove it."
                raise keys.error("catch_at_age", message)
            return
        for age, group in zip(self.stock.ages, self.groups[row], strict=True):
            if group >= 0 and np.isnan(catch[self.groups[row] == group]).all():
                advice = "Give it the group -1, or another age's."
                raise keys.error("f_groups", f"age {age} has no catch in any year. {advice}")

    def _notice_gaps_and_overlaps(self) -> None:
        for row, fleet in enumerate(self.fleets):
            is_reported = self._is_reported[row]
            is_in_sum = self._is_in_sum[row]
            overlap = self._list_years(is_reported & is_in_sum)
            if overlap:
                self.notices.append(
                    f"{fleet.label}: in {overlap} its catch is fitted twice, alone and in a sum."
                )
            is_accounted_for = is_reported | is_in_sum | self.closed[row]
            gap = self._list_years(self._is_reported.any(0) & ~is_accounted_for)
            if gap:
                self.notices.append(
                    f"{fleet.label}: it has no catch in {gap}, and is taken to have fished then. "
                    "If it did not, write 0. If another table holds that catch, give it `sum_of`."
                )

    def _between_catches(
        self, row: int, asked: Bool[np.ndarray, " year"]
    ) -> Bool[np.ndarray, " year"]:
        """A fleet's breaks, each moved on to its next year with a catch.

        Each stretch between breaks needs a catch, or nothing would tell its F.
        """
        catch_years = np.flatnonzero(self._is_seen[row])
        years = np.flatnonzero(asked)
        inside = years[(years > catch_years[0]) & (years <= catch_years[-1])]
        breaks = np.zeros_like(asked)
        breaks[catch_years[np.searchsorted(catch_years, inside)]] = True
        if not np.array_equal(breaks, asked):
            self.notices.append(
                f"{self.fleets[row].label}: F can break only between two years with a catch, so it "
                f"breaks in {self._list_years(breaks) or 'no year'}."
            )
        return breaks

    def _list_years(self, marked: Bool[np.ndarray, " year"]) -> str:
        years = np.array(self.stock.years)[marked[: len(self.stock.years)]].tolist()
        return listing(years) if years else ""
