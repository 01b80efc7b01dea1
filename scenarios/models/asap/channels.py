"""The series of a scenario as the rows of its observations."""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import gammaln

from ....kernels.model import COUNT_OFFSET, Observations
from ....kernels.models.asap.sampling import CATCH_OFFSET, TIE
from ...ages.stock import AtAge
from ...assessment import Channel, Composition
from .series import Observed


class Channels:
    """Every total, and then the ages of each series that has compositions.

    `possible` says of each catch where it can be other than zero. Where it cannot and none is
    reported, the data say nothing, and only add to `constant` what ASAP adds.
    """

    def __init__(
        self, series: list[Observed], possible: list[AtAge], ages: range, has_constants: bool
    ) -> None:
        self.series, length = series, len(series[0].total)
        self.constant = np.zeros(length)
        self.composed = tuple(i for i, one in enumerate(series) if one.composed.any())
        self.labels = [one.channel for one in series]
        self.rows = [[i] for i in range(len(series))]
        values, seen, counted = [], [], []
        for i, one in enumerate(series):
            is_catch, weight = i < len(possible), one.table.likelihood_weight
            void = (one.total == 0) & ~(possible[i] * one.in_total).any(0) if is_catch else False
            if is_catch:
                self.constant += np.where(void, weight * np.log(one.variance) / 2, 0)
            self.constant -= has_constants * ~one.composed * gammaln(np.floor(one.sample_size) + 1)
            values.append(np.log(one.total + CATCH_OFFSET * is_catch))
            seen.append(np.isfinite(one.total) & ~np.asarray(void) & (weight > 0))
        for i in self.composed:
            one = series[i]
            self.rows[i] += range(len(self.labels), len(self.labels) + len(ages))
            self.labels += [_at_age(one.channel, age) for age in ages]
            values += list(np.log(_counts(one) + COUNT_OFFSET))
            seen += list(one.covered[:, None] & one.composed)
            discarded = one.path[-1] == "discards" and i < len(possible)
            counted.append(possible[i] > 0 if discarded else np.ones(one.shares.shape, bool))
        arrays: Any = (np.where(seen, values, 0.0), np.array(seen))
        self.observations, self.seen = Observations(*arrays), arrays[1]
        self.counted = np.array(counted, bool).reshape(-1, len(ages), length)

    def cells(self, *series: int) -> np.ndarray:
        """A mask of the rows of these series."""
        mask = np.zeros(self.seen.shape, bool)
        mask[[row for i in series for row in self.rows[i]]] = True
        return mask

    def unfitted(self, series: int, cells: np.ndarray) -> np.ndarray:
        """The years in which a series has a total, but none of these cells is fitted."""
        return np.isfinite(self.series[series].total) & ~(cells & self.seen).any(0)

    def stacked(self, field: str) -> Any:
        """Of the series that have compositions."""
        return np.array([getattr(one, field) for one in self.series])[list(self.composed)]

    @property
    def compositions(self) -> tuple[Composition, ...]:
        return tuple(
            Composition(
                label=one.channel.label,
                total_row=i,
                rows=tuple(self.rows[i][1:]),
                sample_size=one.sample_size,
                scale_key=(*one.path, "sample_size_scale"),
                scale=one.table.sample_size_scale,
                unit=one.in_total / np.where(one.in_composition > 0, one.in_composition, np.inf),
            )
            for i, one in enumerate(self.series)
            if i in self.composed
        )


def _counts(one: Observed) -> AtAge:
    """ASAP's constants round these. One that is a hair under a half must stay under it."""
    counts = one.sample_size * one.shares
    return counts - 2 * TIE * (np.floor(counts + 0.5) < np.floor(counts + 0.5 + 1.5 * TIE))


def _at_age(total: Channel, age: int) -> Channel:
    return dataclasses.replace(total, age=age, ages=None, is_count=True, is_composition=True)
