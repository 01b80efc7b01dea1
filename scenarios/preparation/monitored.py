"""The series that go on in an evaluation, their lags, and where their values come from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from ...kernels.models.sam.fishery_indices import MEASURES, TOTALS
from ...kernels.models.vpa import VPA
from ..assessment import Assessment, Channel
from ..schema.evaluation import Evaluation, Procedure

CATCH = "catch"
_STILL_RUNNING = 3  # the most years from a series' last value to the first step
_USUAL_AGES = 5  # an age goes on if it has a value in so many of its series' last years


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
        one = self.assessment
        numbers = [label for label in one.state_labels if label.quantity == "numbers"]
        ages = [Channel(None, label.age) for label in numbers] * isinstance(one.model, VPA)
        return (*one.channels, *ages)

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
    def lags(self) -> dict[str, int]:
        """Of the catch, and of each index that goes on."""
        gaps = {name: self.first - self._last(rows) for name, rows in self.indices.items()}
        lags = {name: gap for name, gap in gaps.items() if gap <= _STILL_RUNNING} | {CATCH: 1}
        given = self.procedure and self.procedure.data_lag
        given = self.evaluation.data_lag if given is None else given
        if isinstance(given, int):
            lags = dict.fromkeys(lags, given) | {CATCH: max(given, 1)}
        elif given:
            lags |= {name: lag for name, lag in given.items() if name == CATCH or name in gaps}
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
            recent = max(self._last(rows) + 1 - _USUAL_AGES, 0)
            going[rows] = seen[rows, recent:].any(1)
        return going

    @property
    def of_fishery(self) -> Bool[np.ndarray, " row"]:
        """The rows that have no value without fishing."""
        return self._measuring(MEASURES)

    @property
    def of_catch(self) -> Bool[np.ndarray, " row"]:
        """The rows that miss an unreported catch."""
        return self._measuring((CATCH, *TOTALS))

    def sources(
        self, truth: "Monitored", rows: Bool[np.ndarray, " row"]
    ) -> Int[np.ndarray, " row"]:
        """The row of the truth that gives each of these `rows`, or -1 if none does."""

        def alike(own: Channel, other: Channel) -> bool:
            same_series = (own.source or own.series) == (other.source or other.series)
            same_ages = own.age is None or own.ages == other.ages
            return same_series and same_ages and (own.age, own.fleet) == (other.age, other.fleet)

        def ages(one: Monitored) -> list[Any]:
            return [label.age for label in one.labels if label.series is None]

        found, fitted = np.zeros(len(self.labels), np.int32), np.asarray(truth.real[1].any(1))
        for row in np.flatnonzero(rows):
            own = self.labels[row]
            like = [i for i, other in enumerate(truth.labels) if fitted[i] and alike(own, other)]
            like = [] if own.series is None and ages(self) != ages(truth) else like
            found[row] = max(like, key=lambda i: truth._last([i]), default=-1)
        return found

    def _last(self, rows: list[int]) -> int:
        return int(np.flatnonzero(self.real[1][rows].any(0)).max(initial=-1))

    def _measuring(self, kinds: tuple[str, ...]) -> Bool[np.ndarray, " row"]:
        indices = self.assessment.scenario.settings.indices
        own = [getattr(indices.get(label.series), "measures", None) for label in self.labels]
        return np.array(
            [one.series is None or k in kinds for one, k in zip(self.labels, own, strict=True)]
        )
