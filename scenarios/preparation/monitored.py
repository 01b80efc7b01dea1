"""The series that go on in an evaluation: their lags, their schedules and their sources."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int

from ...kernels.evaluation.monitoring import AWAITED
from ...kernels.models.sam.observations import MEASURES, TOTALS
from ..assessment import Assessment, Channel, Composition
from ..schema.evaluation import Evaluation, Procedure
from .schedules import Schedule

CATCH = "catch"
LACKING, SUMMED = -1, -2  # in the place of a row of the truth
_STILL_RUNNING = AWAITED + 1  # the longest lag of an index that has not ended
_USUAL_AGES = 5  # an age goes on if it is in any of so many of its series' last values


@dataclass(frozen=True)
class Monitored:
    """A scenario's data as the loop has them. A row is a channel, or an age of a VPA's catch."""

    assessment: Assessment
    evaluation: Evaluation
    procedure: Procedure | None = None

    @property
    def first(self) -> int:
        """The position of the first simulated year."""
        return self.assessment.n_caught

    @cached_property
    def labels(self) -> tuple[Channel, ...]:
        channels = self.assessment.channels
        if not self.assessment.model.has_known_catch_at_age:
            return channels
        states = self.assessment.state_labels
        ages = [state.age for state in states if state.quantity == "numbers"]
        return (*channels, *(Channel(None, age) for age in ages))

    @cached_property
    def given(self) -> list[tuple[Channel, int]]:
        """What it gives as the truth, each with its row: the rows, then counts as amounts."""
        found = [(label, row) for row, label in enumerate(self.labels)]
        for label, row in [pair for pair in found if pair[0].is_composition]:
            ages = (label.age or 0,) * 2 if label.series else None
            found.append((replace(label, ages=ages, is_count=False, is_composition=False), row))
        return found

    @cached_property
    def real(self) -> tuple[np.ndarray, Bool[np.ndarray, "row year"]]:
        """The log values, and where there are any. A VPA's catches stay in its model."""
        observations = self.assessment.model.observations
        seen, extra = np.asarray(observations.seen), len(self.labels) - len(observations.seen)
        caught = np.tile(np.arange(seen.shape[1]) < self.first, (extra, 1))
        values = np.vstack([np.where(seen, observations.value, 0.0), np.zeros(caught.shape)])
        return values, np.vstack([seen, caught])

    @cached_property
    def indices(self) -> dict[str, list[int]]:
        """The rows of each index that has any value. Tags are no index."""
        rows, counts = self.assessment.index_rows, self.assessment.is_count
        return {n: own for n, own in rows.items() if self.real[1][own].any() and not counts[own[0]]}

    @cached_property
    def real_schedules(self) -> dict[str, Schedule]:
        """Of each index."""
        return {name: Schedule.of(self._years(rows)) for name, rows in self.indices.items()}

    @property
    def intervals(self) -> dict[str, int]:
        """Those that the study gives."""
        own = self.procedure.index_interval if self.procedure else {}
        return self.evaluation.index_interval | own

    def schedule(self, name: str) -> Schedule:
        """Of an index from the first step on."""
        schedule = self.real_schedules[name]
        if name not in self.intervals:
            return schedule
        last = max([schedule.last, *self._awaited(name)])
        return replace(schedule, last=last).changed(self.intervals[name], self.first)

    def real_samples(self, composition: Composition) -> tuple[Schedule, int] | None:
        """Their schedule among the values of their series, and the number of those values."""
        sampled = self._years(list(composition.rows))
        years = self._years([composition.total_row, *composition.rows])
        places = [years.index(year) for year in sampled]
        return (Schedule.of(places), len(years)) if places else None

    @cached_property
    def lags(self) -> dict[str, int]:
        """Of the catch, and of each index that goes on."""
        revived = [name for name in self.intervals if name in self.indices]
        lags = dict.fromkeys(revived, 1) | self._real_lags | {CATCH: 1}
        given = self.procedure and self.procedure.data_lag
        given = self.evaluation.data_lag if given is None else given
        if isinstance(given, int):
            lags = dict.fromkeys(lags, given) | {CATCH: max(given, 1)}
        elif given:
            lags |= {name: lag for name, lag in given.items() if name in (CATCH, *self.indices)}
        return {name: lag for name, lag in lags.items() if name not in self.evaluation.ended}

    @property
    def stock_lag(self) -> int:
        return min(self.lags.values())

    @cached_property
    def row_lags(self) -> Int[np.ndarray, " row"]:
        """A series that has ended is cut with the last assessed year."""
        names = [label.series or CATCH for label in self.labels]
        return np.array([self.lags.get(name, self.stock_lag) for name in names], np.int32)

    @cached_property
    def continued(self) -> Bool[np.ndarray, " row"]:
        seen, going = self.real[1], np.zeros(len(self.labels), bool)
        catch = [row for row, label in enumerate(self.labels) if label.series is None]
        for rows in (catch, *(own for name, own in self.indices.items() if name in self.lags)):
            recent = self._years(rows)[-_USUAL_AGES:]
            going[rows] = seen[rows][:, recent].any(1)
        for composition in self.assessment.compositions:
            rows = list(composition.rows)
            if self.name_of(composition) in self.evaluation.composition_interval:
                going[rows] = going[composition.total_row] & seen[rows].any(1)
        return going

    @cached_property
    def simulated(self) -> Bool[np.ndarray, "row year"]:
        """The catch has a value in each year, and the others when their schedules say."""
        real = self.real[1]
        years = np.arange(real.shape[1])
        due = np.tile(years >= self.first, (len(self.labels), 1))
        for name, rows in self.indices.items():
            planned = [*self._years(rows), *self.schedule(name).until(len(years))]
            due[rows] &= np.isin(years, planned)
            due[rows] |= np.isin(years, self._awaited(name))
        closed = np.flatnonzero(self.assessment.directed_catch == 0)
        due &= ~(self.of_fishery[:, None] & np.isin(years, closed))
        for composition in self.assessment.compositions:
            sampled = self._sampled_years(composition, due[composition.total_row])
            due[list(composition.rows)] &= np.isin(years, sampled)
        return self.continued[:, None] & due & ~real

    def name_of(self, composition: Composition) -> str:
        """That of its series in the study's keys."""
        return self.labels[composition.total_row].series or CATCH

    @property
    def of_fishery(self) -> Bool[np.ndarray, " row"]:
        """The rows that have no value without a TAC."""
        return self._measuring(MEASURES)

    @property
    def of_catch(self) -> Bool[np.ndarray, " row"]:
        """The rows that miss an unreported catch. A sample of ages is as it was."""
        return self._measuring((CATCH, *TOTALS)) & ~self._is_count

    def with_catchability(self, name: str) -> list[int]:
        """The rows of an index that its q multiplies."""
        without = self._measuring(TOTALS) | self._is_count
        return [row for row in self.indices.get(name, []) if not without[row]]

    def sources(self, truth: "Monitored") -> Int[np.ndarray, " row"]:
        """For each row that goes on, its place in what the truth has `given`.

        A total that the truth gives only by age is `SUMMED`. Any other without one is `LACKING`.
        """
        composed = {one.total_row: list(one.rows) for one in self.assessment.compositions}
        ours, theirs = (
            {c.age for c in one.labels if not c.series} - {None} for one in (self, truth)
        )
        found, fitted = np.zeros(len(self.labels), np.int32), np.asarray(truth.real[1].any(1))
        for row in np.flatnonzero(self.continued).tolist():
            own = self.labels[row]
            like = [
                (truth._last([i]), other.series == own.series, other.is_composition, place)
                for place, (other, i) in enumerate(truth.given)
                if fitted[i] and _gives(other, own, row in composed)
                if own.age is not None or own.ages == other.ages or self._shares(row, truth, i)
            ]
            other_ages = own.series is None and own.age is not None and ours != theirs
            found[row] = LACKING if other_ages or not like else max(like)[-1]
        for row, ages in composed.items():
            if found[row] == LACKING and self.continued[ages].any():
                found[row] = SUMMED
        return found

    @cached_property
    def _real_lags(self) -> dict[str, int]:
        """Of each index that has not ended: the shortest at which its next value is still to come.

        It is 0 only for an index that has a value in the first simulated year.
        """
        lags = {
            name: max(self.first + 1 - schedule.next, min(self.first - schedule.last, 1))
            for name, schedule in self.real_schedules.items()
        }
        return {name: lag for name, lag in lags.items() if lag <= _STILL_RUNNING}

    def _awaited(self, name: str) -> list[int]:
        """The years before the first step whose values a late index has yet to publish."""
        return self.real_schedules[name].until(self.first) if name in self._real_lags else []

    def _sampled_years(self, composition: Composition, due: Bool[np.ndarray, " year"]) -> list[int]:
        """Of the years in which its series is `due`, those whose ages are sampled."""
        if (samples := self.real_samples(composition)) is None:
            return []
        schedule, _ = samples
        real = self._years([composition.total_row, *composition.rows])
        years = sorted({*real, *np.flatnonzero(due).tolist()})
        if interval := self.evaluation.composition_interval.get(self.name_of(composition)):
            schedule = schedule.changed(interval, len(real))
        return [years[place] for place in schedule.until(len(years))]

    @property
    def _is_count(self) -> Bool[np.ndarray, " row"]:
        return np.array([label.is_count for label in self.labels])

    def _shares(self, row: int, truth: "Monitored", other: int) -> bool:
        """Whether two rows have a real value in common, as sums of different ages do not."""
        ours, theirs = (one.real[0][i][one.real[1][i]] for one, i in ((self, row), (truth, other)))
        return bool((np.abs(ours[:, None] - theirs) < 1e-9).any())

    def _last(self, rows: list[int]) -> int:
        return max(self._years(rows), default=-1)

    def _years(self, rows: list[int]) -> list[int]:
        """The positions at which any of these rows has a real value."""
        return np.flatnonzero(self.real[1][rows].any(0)).tolist()

    def _measuring(self, kinds: tuple[str, ...]) -> Bool[np.ndarray, " row"]:
        indices = self.assessment.scenario.settings.indices
        own = [getattr(indices.get(label.series), "measures", None) for label in self.labels]
        found = [one.series is None or k in kinds for one, k in zip(self.labels, own, strict=True)]
        return np.array(found) & ~self._of_bycatch

    @property
    def _of_bycatch(self) -> Bool[np.ndarray, " row"]:
        """The rows of the fleets that no TAC binds."""
        assessment = self.assessment
        rows = np.array([label.fleet in assessment.bycatch_fleets for label in self.labels])
        if assessment.directed_totals:
            rows = assessment.is_catch
            rows[list(assessment.directed_totals)] = False
        for composition in assessment.compositions:
            rows[list(composition.rows)] = rows[composition.total_row]
        return rows


def _gives(truth: Channel, own: Channel, is_composed: bool) -> bool:
    """An index without ages may be taken for any ages. One with them is of those that it has."""
    if own.is_composition:
        same_ages = truth.ages in (None, (own.age, own.age))
    else:
        any_ages = own.age is None and not is_composed
        same_ages = not truth.is_composition and (any_ages or own.ages == truth.ages)
    same_series = (own.source or own.series) == (truth.source or truth.series)
    return same_series and same_ages and (own.age, own.fleet) == (truth.age, truth.fleet)
