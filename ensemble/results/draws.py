"""The draws of every scenario and of the ensemble on common axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Shaped

from ..engine.fit import CHAINS
from ..uncertainty.distributions import Distribution, Distributions

_KINDS = ("series", "parameter", "point")


def as_dataset(
    scenarios: Mapping[str, Distributions],
    source: Shaped[np.ndarray, " draw"] | None,
    count: int,
) -> xr.Dataset:
    """NaN where a scenario has no such distribution or year.

    `source` names the scenario behind each of the ensemble's draws.
    ArviZ wants chains, so independent draws are dealt into as many as a sampler has.
    """
    named: dict[str, dict[int, Distribution]] = {}
    scenarios = {name: distributions for name, distributions in scenarios.items() if distributions}
    series = {
        key[1]
        for distributions in scenarios.values()
        for key in distributions
        if key[0] == "series"
    }
    for column, distributions in enumerate(scenarios.values()):
        for key, distribution in distributions.items():
            if key[0] in _KINDS:
                # A plug-in's parameter may have the name of its own or another model's series.
                name = f"{key[0]}.{key[1]}" if key[0] != "series" and key[1] in series else key[1]
                named.setdefault(name.replace("/", "|"), {}).setdefault(column, distribution)
    spans = [
        v.years
        for by_column in named.values()
        for v in by_column.values()
        if v.first_year is not None
    ]
    if not spans:
        return xr.Dataset()
    years = range(min(span.start for span in spans), max(span.stop for span in spans))

    axes = ("chain", "draw", "scenario", "year")
    shape = (CHAINS, count // CHAINS)
    arrays = {}
    for name, by_column in named.items():
        first = next(iter(by_column.values())).draws
        size = (count, len(scenarios), len(years))[: first.ndim + 1]
        values = np.full(size, np.nan, first.dtype)
        for column, distribution in by_column.items():
            if distribution.first_year is None:
                values[:, column] = distribution.draws
            else:
                start = distribution.years.start - years.start
                stop = distribution.years.stop - years.start
                values[:, column, start:stop] = distribution.draws
        if np.isfinite(values).any():
            values = values.reshape(*shape, *values.shape[1:])
            arrays[name] = (axes[: values.ndim], values)
    coordinates: dict[str, Any] = dict(
        zip(axes, (*map(range, shape), list(scenarios), years), strict=True)
    )
    if source is not None:
        coordinates["ensemble_source"] = (axes[:2], source.reshape(shape))
    return xr.Dataset(arrays, coordinates)
