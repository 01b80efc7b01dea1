"""Simulated totals and compositions, as another scenario takes them."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from ...kernels.model import COUNT_OFFSET
from ..assessment import Assessment, Channel

ByChannel = Float[np.ndarray, "channel year"]


def as_amounts(source: Assessment, values: ByChannel) -> tuple[Assessment, ByChannel]:
    """A source whose channels are amounts at age, wherever its tables are by age alone.

    `values` are not logarithms.
    """
    if not source.compositions:
        return source, values
    composed, indices = (
        {one.total_row: one for one in source.compositions},
        source.scenario.settings.indices,
    )
    channels: list[Channel] = []
    rows, weights = [], []
    for row, channel in enumerate(source.channels):
        if channel.is_composition:
            continue
        one = composed.get(row)
        own, amounts, unit = [channel], values[[row]], np.ones_like(values[[row]])
        if one and not (channel.series and indices[channel.series].composition):
            counts, unit = np.nan_to_num(values[list(one.rows)] - COUNT_OFFSET).round(9), one.unit
            size = (counts * unit).sum(0)
            amounts = counts * values[row] / np.where(size > 0, size, np.nan)
            own = [dataclasses.replace(channel, age=source.channels[i].age) for i in one.rows]
            if channel.series:
                sampled: Any = np.isfinite(values[list(one.rows)]).any(1)
                own, amounts = (
                    [c for c, kept in zip(own, sampled, strict=True) if kept],
                    amounts[sampled],
                )
        channels, rows = channels + own, [*rows, *amounts]
        weights += [] if channel.series else list(unit)
    changes = {"channels": tuple(channels), "catch_weight": np.array(weights), "compositions": ()}
    return dataclasses.replace(source, **changes), np.array(rows)


def handed_over(source: Assessment, target: Assessment, logs: ByChannel) -> ByChannel | None:
    """The log observations at the target's sample sizes; None if it has others than the source."""
    seen = np.asarray(target.model.observations.seen)
    same = source.channels == target.channels and source.years == target.years
    if not (source.compositions and same) or (seen != np.isfinite(logs)).any():
        return None
    logs = logs.copy()
    for theirs, ours in zip(source.compositions, target.compositions, strict=True):
        rows, sizes = list(ours.rows), np.where(theirs.sample_size > 0, theirs.sample_size, 1)
        counts = np.maximum(np.exp(logs[rows]) - COUNT_OFFSET, 0) * ours.sample_size / sizes
        logs[rows] = np.log(counts + COUNT_OFFSET)
    return logs
