"""A fitted scenario with room for the years of an evaluation."""

import dataclasses
from typing import Any

import jax
import numpy as np

from ...kernels.ages.biology import Biology
from ...scenarios.assessment import Assessment
from ...scenarios.library import Library
from ...scenarios.preparation.prepare import build_assessment
from ...scenarios.preparation.windows import future_window

_AS_BUILT = {"observations", "catch", "typical_catch", "root", "status_priors"}
_ZERO_IF_UNKNOWN = {"known", "known_variance", "own_variance"}


def extended(base: Assessment, library: Library, n_steps: int) -> Assessment:
    """Its known tables take their means over the window of the future's biology."""
    length = max(base.n_caught + n_steps, base.model.n_years + 1)
    longer = build_assessment(base.scenario, library, length)
    if [free.name for free in longer.free] != [free.name for free in base.free]:
        message = f"`{base.name}` has other parameters with more years. Give it a weight of 0."
        raise base.scenario.origin.error("evaluation", message)
    share, stop = np.asarray(future_window(longer).biology), len(base.years)

    def filled(path: Any, before: Any, table: Any) -> Any:
        names = {getattr(part, "name", "") for part in path}
        if np.shape(before) == np.shape(table) or table.dtype != float or names & _AS_BUILT:
            return table
        weights = share * (table != 0 if names & _ZERO_IF_UNKNOWN else np.ones(table.shape))
        total = np.where(weights > 0, weights * table, 0.0).sum(-1, keepdims=True)
        mean = total / np.maximum(weights.sum(-1, keepdims=True), 1e-300)
        return np.where(np.arange(length) < stop, table, mean)

    pairs, structure = jax.tree.flatten_with_path(longer.model)
    leaves = zip(pairs, jax.tree.leaves(base.model), strict=True)
    model = structure.unflatten(filled(path, before, table) for (path, table), before in leaves)
    model = jax.tree.map(lambda node: _spawning(node, stop), model, is_leaf=_is_biology)
    if (spread := getattr(model, "spread", None)) is not None and spread.linked is not None:
        linked = spread.linked | (spread.linked.any(1, keepdims=True) & (np.arange(length) >= stop))
        model = dataclasses.replace(model, spread=dataclasses.replace(spread, linked=linked))
    tuned = {name: value for name, value in base.entries.items() if isinstance(value, float)}
    return dataclasses.replace(longer, model=model, entries=longer.entries | tuned, tuning=None)


def padded_states(states: np.ndarray, assessment: Assessment) -> np.ndarray:
    """The states of the last real year stand in every later one."""
    years = np.minimum(np.arange(assessment.model.n_years), len(assessment.years) - 1)
    return states[..., years]


def _is_biology(node: Any) -> bool:
    return isinstance(node, Biology)


def _spawning(node: Any, stop: int) -> Any:
    """Future spawners weigh the product of the means, as they do in the dynamics."""
    if not _is_biology(node):
        return node
    mature = node.weight * node.maturity * np.exp(-node.m_before_spawning * node.natural_mortality)
    future = np.arange(mature.shape[-1]) >= stop
    return dataclasses.replace(node, spawning_weight=np.where(future, mature, node.spawning_weight))
