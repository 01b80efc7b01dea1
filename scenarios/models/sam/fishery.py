"""Which ages and years each fleet fishes, and its catch as observations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ....kernels.models.sam.covariances import SumFleet
from ....kernels.models.sam.stock import Closures
from ...ages.closures import carried_on, closed_ages, closure_notices, without_fishing
from ...ages.cohorts import filled
from ...ages.stock import Stock
from ...assessment import Channel, positive
from ...tables.grid import listing
from .fleet_tables import FleetTables
from .keys import Source

ByFleet = Float[np.ndarray, "fleet age year"]


@dataclass(frozen=True)
class Fishery:
    """Arrays by channel have the ages of each fleet that fishes, and then those of each sum."""

    stock: Stock
    fleets: list[FleetTables]
    sums: list[FleetTables]
    notices: list[str]

    @cached_property
    def groups(self) -> Int[np.ndarray, "fleet age"]:
        """The F groups, numbered on from one fleet to the next; -1 is not fished."""
        rows, n, first = [], len(self.stock.ages), 0
        for keys in (fleet.keys for fleet in self.fleets):
            given = keys.by_age("f_groups", self.stock.ages)
            given = [min(age, n - 2) for age in range(n)] if keys["f_groups"] is None else given
            if not (distinct := sorted(set(given) - {-1})):
                raise keys.error("f_groups", "no age is fished. Give one a group of 0.")
            rows.append([first + distinct.index(g) if g >= 0 else -1 for g in given])
            first += len(distinct)
        return np.array(rows)

    @cached_property
    def closed(self) -> Bool[np.ndarray, "fleet year"]:
        """A fleet that is closed at its last report stays so, until a catch says otherwise."""
        closed, reported = self._empty[: len(self.fleets)].copy(), self._reported
        if self.fleets[0].keys.scenario.settings.sam.zero_catch == "missing":
            return np.zeros_like(closed)
        for row, one in enumerate(self.sums, len(self.fleets)):
            closed[list(one.members)] |= self._empty[row] & ~reported[list(one.members)]
        pairs = zip(closed, reported[: len(closed)] | self._summed, strict=True)
        return np.array([carried_on(own, known) for own, known in pairs])

    @cached_property
    def observed(self) -> Float[np.ndarray, "channel year"]:
        """NaN where there is no observation."""
        rows = []
        for row, one in enumerate(self._all):
            fished = self._fished[row]
            if (one.catch > 0)[~fished[:, 0]].any():
                self.notices.append(
                    f"{one.label}: the catch at ages whose F group is -1 is not used."
                )
            shut, sam = self.shut[row], one.keys.scenario.settings.sam
            own = np.where(fished, one.catch, np.nan)
            if len(self._all) == 1 and sam.zero_catch == "closed":
                stock = self.stock
                if fault := closed_ages(stock, own, stock.catch_weight, "sam.zero_catch"):
                    raise one.keys.scenario.origin.error("data.catch_at_age", fault)
            zeros = shut & self._reported[row]
            self.notices.extend(closure_notices(self.stock, one.label, zeros, "sam.zero_catch"))
            for t in np.flatnonzero(shut & (one.catch > 0)[fished[:, 0]].any(0)):
                message = f"it has a catch in {self.stock.years[t]}, when its fleets have none."
                raise one.keys.error("catch_at_age", f"{message} Leave their catch blank there.")
            rows.append(
                positive(
                    one.label,
                    np.where(fished & ~shut, one.catch, np.nan),
                    self.stock.years,
                    self.notices,
                )
            )
            self._require_catch(row, rows[-1])
        self._notice_gaps_and_overlaps()
        return np.vstack(rows)

    @property
    def labels(self) -> list[Channel]:
        return [Channel(None, age, fleet=f.keys.name) for f in self._all for age in self.stock.ages]

    @property
    def sources(self) -> list[Source]:
        ages, n = list(self.stock.ages), len(self.stock.ages)
        return [
            Source(fleet.keys.of_catch, list(range(i * n, i * n + n)), ages)
            for i, fleet in enumerate(self.fleets)
        ]

    @cached_property
    def likely_catch(self) -> ByFleet:
        """Each fleet's catch with its gaps filled, for starting values."""
        n_years, each = len(self.stock.years), self.observed.reshape(self._catch.shape)
        own = [fleet.catch for fleet in self.fleets] if len(self.fleets) == 1 else each
        likely = np.stack([filled(c[:, :n_years]) for c in own[: len(self.fleets)]])
        likely *= self._fished[: len(self.fleets)]
        for one, total in zip(self.sums, each[len(self.fleets) :, :, :n_years], strict=True):
            guess = likely[list(one.members)].sum(0)
            likely[list(one.members)] *= np.divide(
                total, guess, np.ones_like(guess), where=total > 0
            )
        return likely

    @cached_property
    def weight(self) -> Float[np.ndarray, "channel year"]:
        """What each cell's fish add to the total. A fleet adds none where a sum holds its catch."""
        weights = np.stack([fleet.weight for fleet in self.fleets])
        parts = list(weights * ~self._summed[:, None])
        for members in (list(one.members) for one in self.sums):
            share = self.likely_catch[members].mean(2, keepdims=True) + 1e-30
            parts.append((weights[members] * share).sum(0) / share.sum(0))
        return np.vstack(parts)

    @cached_property
    def total_catch(self) -> Float[np.ndarray, " year"]:
        """In weight, as reported."""
        total = np.nansum(np.maximum(np.vstack([*self._catch]), 0) * self.weight, 0)
        return np.where(self._known.any(0), total, np.nan)[: len(self.stock.years)]

    @property
    def blanks(self) -> Bool[np.ndarray, "channel year"]:
        """The cells that `total_catch` lacks."""
        due = np.vstack([~self._summed, self._reported[len(self.fleets) :]]) & ~self.shut
        caught = (self._catch > 0).any(2, keepdims=True) & self._fished
        return np.vstack(
            [*((np.isnan(self._catch) | ~self._known[:, None]) & caught & due[:, None])]
        )

    def closures(self) -> Closures | None:
        if not self.closed.any():
            return None
        fishing, years = np.flatnonzero(~self.closed.all(0)), np.arange(self.stock.length)
        nearest = fishing[np.maximum(np.searchsorted(fishing, years, "right") - 1, 0)]
        masks = [
            self.per_fleet(~closed[:, None]) for closed in (self.closed, self.closed[:, nearest])
        ]
        late: Any = np.int32(np.isnan(self.total_catch[::-1]).argmin())
        return Closures(masks[0], masks[1], late)

    def sum_fleets(self) -> tuple[SumFleet, ...]:
        seen = self._seen[len(self.fleets) :]
        years = [np.flatnonzero(own).tolist() for own in seen]
        pairs = zip(self.sums, years, strict=True)
        return tuple(SumFleet(one.members, (own[0], own[-1] + 1)) for one, own in pairs)

    def breaks(self) -> Bool[np.ndarray, "fleet year"]:
        """Each stretch between breaks needs a catch, or nothing would tell its F."""
        stock, seen = self.stock, self._seen
        breaks = [f.keys.marked_years("f_break_years", stock, stock.years[1:]) for f in self.fleets]
        for fleet, own, caught in zip(self.fleets, breaks, map(np.flatnonzero, seen), strict=False):
            if len(self.fleets) == 1 and not self.closed.any():
                continue
            given, own[:] = np.flatnonzero(own), False
            inside = given[(given > caught[0]) & (given <= caught[-1])]
            own[caught[np.searchsorted(caught, inside)]] = True
            if own.sum() < len(given) or not own[given].all():
                self.notices.append(
                    f"{fleet.label}: F can break only between two years with a catch, so it breaks "
                    f"in {self._years(own) or 'no year'}."
                )
        return np.array(breaks)

    def per_fleet(self, values: Any) -> Any:
        """As the kernel has them: without an axis for a single fleet."""
        return values if len(self.fleets) > 1 else values[0]

    @property
    def _all(self) -> list[FleetTables]:
        return self.fleets + self.sums

    @cached_property
    def _catch(self) -> ByFleet:
        return np.stack([one.catch for one in self._all])

    @cached_property
    def _fished(self) -> Bool[np.ndarray, "fleet age 1"]:
        fished = self.groups >= 0
        return np.array([*fished, *(fished[list(s.members)].any(0) for s in self.sums)])[..., None]

    @cached_property
    def _seen(self) -> Bool[np.ndarray, "fleet year"]:
        return np.asarray(np.isfinite(self.observed).reshape(self._catch.shape).any(1))

    @cached_property
    def _reported(self) -> Bool[np.ndarray, "fleet year"]:
        return np.asarray(np.isfinite(self._catch).any(1))

    @cached_property
    def _empty(self) -> Bool[np.ndarray, "fleet year"]:
        """No catch at the ages that are fished."""
        catch = np.where(self._fished, self._catch, np.nan)
        return without_fishing(catch) | (
            ~np.asarray((catch > 0).any((1, 2)))[:, None] & self._reported
        )

    @cached_property
    def shut(self) -> Bool[np.ndarray, "fleet year"]:
        """`closed`, and then the same of each sum."""
        return np.array([*self.closed, *(self.closed[list(s.members)].all(0) for s in self.sums)])

    @cached_property
    def _known(self) -> Bool[np.ndarray, "fleet year"]:
        return self._reported & (self.shut | ~self._empty)

    @cached_property
    def _summed(self) -> Bool[np.ndarray, "fleet year"]:
        """Where a sum holds a fleet's catch."""
        count = np.zeros((len(self.fleets), self.stock.length), int)
        for one, reported in zip(self.sums, self._reported[len(self.fleets) :], strict=True):
            count[list(one.members)] += reported
            if years := self._years(count.max(0) > 1):
                message = f"in {years} another sum holds some of these fleets. Keep one of the two."
                raise one.keys.error("sum_of", message)
        return count > 0

    def _notice_gaps_and_overlaps(self) -> None:
        for row, one in enumerate(self.fleets if len(self._all) > 1 else ()):
            reported, summed = self._reported[row], self._summed[row]
            if years := self._years(reported & summed):
                self.notices.append(
                    f"{one.label}: in {years} its catch is fitted twice, alone and in a sum."
                )
            if years := self._years(self._reported.any(0) & ~(reported | summed | self.shut[row])):
                self.notices.append(
                    f"{one.label}: it has no catch in {years}, and is taken to have fished then. "
                    "If it did not, write 0. If another table holds that catch, give it `sum_of`."
                )

    def _years(self, marked: Bool[np.ndarray, " year"]) -> str:
        years = np.array(self.stock.years)[marked[: len(self.stock.years)]].tolist()
        return listing(years) if years else ""

    def _require_catch(self, row: int, catch: Float[np.ndarray, "age year"]) -> None:
        keys = self._all[row].keys
        if row >= len(self.fleets):
            if np.isnan(catch).all():
                raise keys.error(
                    "catch_at_age", "it has no catch at an age that is fished. Remove it."
                )
            return
        for age, group in zip(self.stock.ages, self.groups[row], strict=True):
            if group >= 0 and np.isnan(catch[self.groups[row] == group]).all():
                message = (
                    f"age {age} has no catch in any year. Give it the group -1, or another age's."
                )
                raise keys.error("f_groups", message)
