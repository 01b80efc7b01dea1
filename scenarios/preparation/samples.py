"""Simulated totals and compositions, as another scenario takes them."""

import dataclasses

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
    by_total = {composition.total_row: composition for composition in source.compositions}
    indices = source.scenario.settings.indices
    channels: list[Channel] = []
    rows = []
    catch_weights = []
    for row, channel in enumerate(source.channels):
        if channel.is_composition:
            continue
        composition = by_total.get(row)
        if composition is None or (channel.series and indices[channel.series].composition):
            channels.append(channel)
            rows.append(values[row])
            if channel.series is None:
                catch_weights.append(np.ones_like(values[row]))
            continue
        counts = np.nan_to_num(values[list(composition.rows)] - COUNT_OFFSET).round(9)
        size = (counts * composition.unit).sum(0)
        amounts = counts * values[row] / np.where(size > 0, size, np.nan)
        for age_row, amount in zip(composition.rows, amounts, strict=True):
            if channel.series is None or np.isfinite(values[age_row]).any():
                channels.append(dataclasses.replace(channel, age=source.channels[age_row].age))
                rows.append(amount)
        if channel.series is None:
            catch_weights.extend(composition.unit)
    by_age = dataclasses.replace(
        source, channels=tuple(channels), catch_weight=np.array(catch_weights), compositions=()
    )
    return by_age, np.array(rows)


def handed_over(source: Assessment, target: Assessment, logs: ByChannel) -> ByChannel | None:
    """The log observations at the target's sample sizes; None if it has others than the source."""
    seen = np.asarray(target.model.observations.seen)
    same = source.channels == target.channels and source.years == target.years
    if not (source.compositions and same) or (seen != np.isfinite(logs)).any():
        return None
    logs = logs.copy()
    for theirs, ours in zip(source.compositions, target.compositions, strict=True):
        rows = list(ours.rows)
        sizes = np.where(theirs.sample_size > 0, theirs.sample_size, 1)
        counts = np.maximum(np.exp(logs[rows]) - COUNT_OFFSET, 0) * ours.sample_size / sizes
        logs[rows] = np.log(counts + COUNT_OFFSET)
    return logs
