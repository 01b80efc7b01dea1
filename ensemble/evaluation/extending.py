"""A fitted scenario with room for the years of an evaluation."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Float

from ...kernels.evaluation.compositions import AgeSamples
from ...kernels.evaluation.monitoring import AWAITED
from ...kernels.future_years import Extension
from ...kernels.model import AbstractModel
from ...kernels.parameters import Entry, Free
from ...scenarios.assessment import Assessment
from ...scenarios.library import Library
from ...scenarios.preparation.prepare import build_assessment
from ...scenarios.preparation.windows import future_window

Entries = list[Entry] | list["Entries"]
"""Of one parameter, with years as the innermost list."""


def extended(base: Assessment, library: Library, n_steps: int) -> Assessment:
    """It is built again with more years, and its model's `extend` fills them in."""
    length = max(base.n_caught + n_steps, base.model.n_years + 1)
    longer = build_assessment(base.scenario, library, length)
    if [free.name for free in longer.free] != [free.name for free in base.free]:
        message = f"`{base.name}` has other parameters with more years. Give it a weight of 0."
        raise base.scenario.origin.error("evaluation", message)
    extension = _extension(base, longer)
    compositions = tuple(
        dataclasses.replace(series, sample_size=sizes, unit=extension.with_mean(series.unit))
        for series, sizes in zip(longer.compositions, extension.sample_sizes, strict=True)
    )
    tuned = {name: value for name, value in base.entries.items() if isinstance(value, float)}
    return dataclasses.replace(
        longer,
        model=longer.model.extend(extension),
        compositions=compositions,
        entries=longer.entries | tuned,
        tuning=None,
    )


def yearly_tables(base: AbstractModel, longer: AbstractModel) -> tuple[str, ...]:
    """The paths of the tables that go on as biology does.

    They are the arrays of real numbers whose last axis grew with the years.
    """
    kept = tuple(f".{name}{end}" for name in ("observations", *base.kept_as_built) for end in ".[")
    paths = []
    pairs = zip(jax.tree.leaves_with_path(longer), jax.tree.leaves(base), strict=True)
    for (keys, table), before in pairs:
        path = jax.tree_util.keystr(keys)
        last_axis = np.shape(table)[-1:]
        is_yearly = last_axis == (longer.n_years,) and last_axis != np.shape(before)[-1:]
        if is_yearly and table.dtype == float and not f"{path}.".startswith(kept):
            paths.append(path)
    return tuple(paths)


def age_samples(assessment: Assessment) -> AgeSamples | None:
    """Its compositions, as the kernels take them."""
    compositions = assessment.compositions
    if not compositions:
        return None
    unit = assessment.model.composition_units()
    return AgeSamples(
        total_row=np.array([series.total_row for series in compositions]),
        rows=np.array([series.rows for series in compositions]),
        sample_size=np.array([series.sample_size for series in compositions]),
        unit=np.array([series.unit for series in compositions]) if unit is None else unit,
    )


def with_later_parameters(base: Assessment, longer: Assessment) -> Assessment:
    """Where each year has parameters of its own, a refit needs them for the years to come."""
    n_later = longer.model.n_years - len(longer.years)
    last_year = longer.years[-1]

    def continued(entries: list) -> Entries:
        if isinstance(entries[0], list):
            return [continued(row) for row in entries]
        real = entries[:-n_later]
        return real + [_moved_on(real[-1], last_year, n + 1) for n in range(n_later)]

    later = {
        name: continued(entries)
        for name, entries in longer.entries.items()
        if longer.model.estimates_new_years(name)
        and _last_axis(entries) > _last_axis(base.entries[name])
    }
    return dataclasses.replace(longer, entries=longer.entries | later)


def padded_states(
    states: Float[np.ndarray, "*rows year"], assessment: Assessment
) -> Float[np.ndarray, "*rows longer"]:
    """The states of the last real year stand in every later one."""
    years = np.minimum(np.arange(assessment.model.n_years), len(assessment.years) - 1)
    return states[..., years]


def _extension(base: Assessment, longer: Assessment) -> Extension:
    n_years = longer.model.n_years
    seen = np.asarray(longer.model.observations.seen)
    sizes = np.reshape([series.sample_size for series in longer.compositions], (-1, n_years))
    sampled = np.array([seen[list(series.rows)].any(0) for series in longer.compositions])
    extension = Extension(
        first=len(base.years),
        window=np.asarray(future_window(longer).biology),
        tables=yearly_tables(base.model, longer.model),
        may_be_new=np.arange(n_years) >= base.n_caught - AWAITED,
        sample_sizes=sizes,
    )
    return extension._replace(sample_sizes=extension.with_usual(sizes, sampled))


def _last_axis(entries: Entry | Entries) -> int:
    if not isinstance(entries, list) or not entries:
        return 0
    return _last_axis(entries[0]) or len(entries)


def _moved_on(entry: Entry, year: int, n_years: int) -> Entry:
    """The parameter of a year, as that of so many years later."""
    if not isinstance(entry, Free) or entry.informed_by is None:
        return entry
    earlier = np.maximum(np.arange(entry.informed_by.shape[1]) - n_years, 0)
    name = f"{entry.name.removesuffix(str(year))}{year + n_years}"
    return dataclasses.replace(entry, name=name, informed_by=entry.informed_by[:, earlier])
