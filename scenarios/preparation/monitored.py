"""The series that go on in an evaluation: their lags, their schedules and their sources."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...kernels.ages.indices import MEASURES, TOTALS
from ...kernels.evaluation.monitoring import AWAITED
from ..assessment import Assessment, Channel, Composition
from ..schema.evaluation import Evaluation, Procedure
from .schedules import Schedule

CATCH = "catch"
# In the place of a row of the truth.
LACKING = -1
SUMMED = -2
_STILL_RUNNING = AWAITED + 1  # the longest lag of an index that has not ended
_USUAL_AGES = 5  # an age goes on if it is in any of so many of its series' last values


class RealData(NamedTuple):
    values: Float[np.ndarray, "row year"]  # logarithms; zero where there is none
    seen: Bool[np.ndarray, "row year"]


def rows_of(assessment: Assessment) -> tuple[Channel, ...]:
    """Its channels, and then each age of the catch, if its model takes that as known."""
    if not assessment.model.has_known_catch_at_age:
        return assessment.channels
    ages = [state.age for state in assessment.state_labels if state.quantity == "numbers"]
    return (*assessment.channels, *(Channel(None, age) for age in ages))


@dataclass(frozen=True)
class Monitored:
    """A scenario's data as the loop has them. `rows_of` says what a row is."""

    assessment: Assessment
    evaluation: Evaluation
    procedure: Procedure | None = None

    @property
    def first(self) -> int:
        """The position of the first simulated year."""
        return self.assessment.n_caught

    @cached_property
    def labels(self) -> tuple[Channel, ...]:
        return rows_of(self.assessment)

    @cached_property
    def given(self) -> list[tuple[Channel, int]]:
        """What it gives as the truth, each with its row: the rows, then counts as amounts."""
        given = [(label, row) for row, label in enumerate(self.labels)]
        for row, label in enumerate(self.labels):
            if label.is_composition:
                age = label.age or 0
                ages = (age, age) if label.series else None
                given.append((replace(label, ages=ages, is_count=False, is_composition=False), row))
        return given

    @cached_property
    def real(self) -> RealData:
        """A known catch at age is seen in each year, but its values stay in its model."""
        observations = self.assessment.model.observations
        seen = np.asarray(observations.seen)
        n_known_ages = len(self.labels) - len(seen)
        caught = np.tile(np.arange(seen.shape[1]) < self.first, (n_known_ages, 1))
        values = np.vstack([np.where(seen, observations.value, 0.0), np.zeros(caught.shape)])
        return RealData(values, np.vstack([seen, caught]))

    @cached_property
    def indices(self) -> dict[str, list[int]]:
        """The rows of each index that has any value. Tags are no index."""
        is_count = self.assessment.is_count
        return {
            name: rows
            for name, rows in self.assessment.index_rows.items()
            if self.real.seen[rows].any() and not is_count[rows[0]]
        }

    @cached_property
    def real_schedules(self) -> dict[str, Schedule]:
        """Of each index."""
        return {name: Schedule.of(self._years(rows)) for name, rows in self.indices.items()}

    @property
    def intervals(self) -> dict[str, int]:
        """Those that the study gives."""
        of_procedure = self.procedure.index_interval if self.procedure else {}
        return self.evaluation.index_interval | of_procedure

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
        """The rows that get new values."""
        seen = self.real.seen
        going = np.zeros(len(self.labels), bool)
        catch = [row for row, label in enumerate(self.labels) if label.series is None]
        indices = [rows for name, rows in self.indices.items() if name in self.lags]
        for rows in (catch, *indices):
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
        real = self.real.seen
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
        composed = {series.total_row: list(series.rows) for series in self.assessment.compositions}
        sources = np.zeros(len(self.labels), np.int32)
        for row in np.flatnonzero(self.continued).tolist():
            sources[row] = self._source(row, truth, row in composed)
        for row, ages in composed.items():
            if sources[row] == LACKING and self.continued[ages].any():
                sources[row] = SUMMED
        return sources

    def _source(self, row: int, truth: "Monitored", is_composed: bool) -> int:
        """Of several, the latest to have a value; then one of the same name; then counts."""
        label = self.labels[row]
        is_catch_at_age = label.series is None and label.age is not None
        if is_catch_at_age and self._catch_ages != truth._catch_ages:
            return LACKING
        candidates = []
        for place, (other, other_row) in enumerate(truth.given):
            if not (truth.real.seen[other_row].any() and _gives(other, label, is_composed)):
                continue
            same_ages = label.age is not None or label.ages == other.ages
            if same_ages or self._shares_a_value(row, truth, other_row):
                last_year = truth._years([other_row])[-1]
                same_name = other.series == label.series
                candidates.append((last_year, same_name, other.is_composition, place))
        return max(candidates)[-1] if candidates else LACKING

    @cached_property
    def _catch_ages(self) -> set[int | None]:
        return {label.age for label in self.labels if not label.series} - {None}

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
        samples = self.real_samples(composition)
        if samples is None:
            return []
        schedule, _ = samples
        real = self._years([composition.total_row, *composition.rows])
        years = sorted({*real, *np.flatnonzero(due).tolist()})
        interval = self.evaluation.composition_interval.get(self.name_of(composition))
        if interval:
            schedule = schedule.changed(interval, len(real))
        return [years[place] for place in schedule.until(len(years))]

    @property
    def _is_count(self) -> Bool[np.ndarray, " row"]:
        return np.array([label.is_count for label in self.labels])

    def _shares_a_value(self, row: int, truth: "Monitored", other_row: int) -> bool:
        """Whether two rows have a real value in common, as sums of different ages do not."""
        ours = self.real.values[row, self.real.seen[row]]
        theirs = truth.real.values[other_row, truth.real.seen[other_row]]
        return bool((np.abs(ours[:, None] - theirs) < 1e-9).any())

    def _years(self, rows: list[int]) -> list[int]:
        """The positions at which any of these rows has a real value."""
        return np.flatnonzero(self.real.seen[rows].any(0)).tolist()

    def _measuring(self, kinds: tuple[str, ...]) -> Bool[np.ndarray, " row"]:
        """The rows of the directed catch, and of the indices that measure one of these."""
        indices = self.assessment.scenario.settings.indices
        names = [name for name, index in indices.items() if index.measured_quantity in kinds]
        rows = np.array([label.series in (None, *names) for label in self.labels])
        return rows & ~self._of_bycatch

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


def _gives(truth: Channel, wanted: Channel, is_composed: bool) -> bool:
    """An index without ages may be taken for any ages. One with them is of those that it has."""
    if wanted.is_composition:
        same_ages = truth.ages in (None, (wanted.age, wanted.age))
    else:
        any_ages = wanted.age is None and not is_composed
        same_ages = not truth.is_composition and (any_ages or wanted.ages == truth.ages)
    same_series = (wanted.source or wanted.series) == (truth.source or truth.series)
    return same_series and same_ages and wanted.age == truth.age and wanted.fleet == truth.fleet
