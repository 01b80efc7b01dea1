"""A fitted scenario with room for the years of an evaluation."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from ...kernels.ages.biology import Biology
from ...kernels.evaluation.monitoring import AWAITED
from ...kernels.models.asap import ASAP
from ...kernels.parameters import Free
from ...scenarios.assessment import Assessment
from ...scenarios.library import Library
from ...scenarios.preparation.prepare import build_assessment
from ...scenarios.preparation.windows import future_window

_AS_BUILT = {"observations", "catch", "typical_catch", "root", "status_priors", "in_block"}
# The tables that say how precise each observation is. They mean nothing where there is none.
_PRECISIONS = {"known", "scale", "known_variance", "own_variance", "sd_multiplier", "variance"}
_SAMPLE_SIZE = "sample_size"
_USUAL_VALUES = 5
_STEPS = ("f_step", "recruitment_deviation", "recruits")


def extended(base: Assessment, library: Library, n_steps: int) -> Assessment:
    """Its known tables take their means over the window of the future's biology.

    A new value has the median precision of the last few of its series.
    """
    length = max(base.n_caught + n_steps, base.model.n_years + 1)
    longer = build_assessment(base.scenario, library, length)
    if [free.name for free in longer.free] != [free.name for free in base.free]:
        message = f"`{base.name}` has other parameters with more years. Give it a weight of 0."
        raise base.scenario.origin.error("evaluation", message)
    share, stop = np.asarray(future_window(longer).biology), len(base.years)
    yearly, late = yearly_tables(base, longer), np.arange(length) >= base.n_caught - AWAITED

    def filled(path: Any, table: Any) -> Any:
        name = getattr(path[-1], "name", "")
        if name in (*_PRECISIONS, _SAMPLE_SIZE) and np.shape(table)[1:] == (length,):
            return _usual(table, _seen_in(longer, name, len(table)), late)
        if jax.tree_util.keystr(path) not in yearly:
            return table
        mean = np.where(share > 0, share * table, 0.0).sum(-1, keepdims=True)
        return np.where(np.arange(length) < stop, table, mean)

    model = _with_spawners(jax.tree.map_with_path(filled, longer.model), stop)
    if (spread := getattr(model, "spread", None)) is not None and spread.linked is not None:
        new = late & ~_seen_in(longer, "linked", len(spread.linked))
        new &= True if spread.scale is None else spread.scale == 1  # a weight wins, as in the past
        linked = spread.linked | (spread.linked.any(1, keepdims=True) & new)
        model = dataclasses.replace(model, spread=dataclasses.replace(spread, linked=linked))
    tuned = {name: value for name, value in base.entries.items() if isinstance(value, float)}
    return dataclasses.replace(longer, model=model, entries=longer.entries | tuned, tuning=None)


def yearly_tables(base: Assessment, longer: Assessment) -> tuple[str, ...]:
    """The paths of the model's tables of biology, and of all that is made from them."""
    pairs = zip(jax.tree.leaves_with_path(longer.model), jax.tree.leaves(base.model), strict=True)
    others = {*_AS_BUILT, *_PRECISIONS, _SAMPLE_SIZE}
    return tuple(
        jax.tree_util.keystr(path)
        for (path, table), before in pairs
        if np.shape(before) != np.shape(table)
        and table.dtype == float
        and not others & {getattr(part, "name", "") for part in path}
    )


def with_later_steps(one: Assessment) -> Assessment:
    """ASAP's F and recruits are parameters, so a refit needs them for the years to come."""
    if not isinstance(one.model, ASAP):
        return one
    spare = one.model.n_years - len(one.years)

    def continued(entries: list[Any]) -> list[Any]:
        if isinstance(entries[0], list):
            return [continued(row) for row in entries]
        known = entries[:-spare]
        return known + [_moved_on(known[-1], one.years[-1], n + 1) for n in range(spare)]

    later = {name: continued(one.entries[name]) for name in _STEPS if name in one.entries}
    return dataclasses.replace(one, entries=one.entries | later)


def padded_states(states: np.ndarray, assessment: Assessment) -> np.ndarray:
    """The states of the last real year stand in every later one."""
    years = np.minimum(np.arange(assessment.model.n_years), len(assessment.years) - 1)
    return states[..., years]


def _moved_on(entry: Any, year: int, n_years: int) -> Any:
    if not isinstance(entry, Free) or entry.informed_by is None:
        return entry
    cells = entry.informed_by[:, np.maximum(np.arange(entry.informed_by.shape[1]) - n_years, 0)]
    name = f"{entry.name.removesuffix(str(year))}{year + n_years}"
    return dataclasses.replace(entry, name=name, informed_by=cells)


def _seen_in(one: Assessment, name: str, n_rows: int) -> Bool[np.ndarray, "row year"]:
    """Which cells of a table have an observation."""
    seen = np.asarray(one.model.observations.seen)
    if name == _SAMPLE_SIZE:
        by_series = [seen[list(own.rows)].any(0) for own in one.compositions]
        return np.reshape(by_series, (-1, seen.shape[1])).astype(bool)
    return seen[-n_rows:] if name == "sd_multiplier" else seen[:n_rows]


def _usual(table: np.ndarray, seen: np.ndarray, late: np.ndarray) -> np.ndarray:
    table = table.copy()
    for row, own in zip(table, seen, strict=True):
        if own.any():
            row[late & ~own] = np.median(row[own][-_USUAL_VALUES:])
    return table


def _with_spawners(model: Any, stop: int) -> Any:
    """Future spawners weigh the product of the means, as they do in the dynamics."""

    def changed(node: Any) -> Any:
        if not isinstance(node, Biology):
            return node
        weight = model.fishery.ssb_weight if isinstance(model, ASAP) else node.weight
        mature = weight * node.maturity * np.exp(-node.m_before_spawning * node.natural_mortality)
        own = np.where(np.arange(mature.shape[-1]) >= stop, mature, node.spawning_weight)
        return dataclasses.replace(node, spawning_weight=own)

    return jax.tree.map(changed, model, is_leaf=lambda node: isinstance(node, Biology))
