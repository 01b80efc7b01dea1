"""The thinning of draws for their file, and the statistics of parameters that outlast it."""

import math

import numpy as np
import xarray as xr
from jaxtyping import Float

_MOST_KEPT = 2000
_STATISTICS = ("mean", "median", "q10", "q90")


def thinned(draws: xr.Dataset) -> xr.Dataset:
    """Evenly along the chains. A parameter's attributes get the statistics of all its draws."""
    count = draws.sizes.get("chain", 0) * draws.sizes.get("draw", 0)
    if count <= _MOST_KEPT:
        return draws
    kept = draws.isel(draw=slice(None, None, math.ceil(count / _MOST_KEPT))).copy()
    for name, array in draws.items():
        if array.dims == ("chain", "draw", "scenario"):
            kept[name].attrs = statistics(array.values.reshape(count, -1).astype(float))
    return kept.assign_coords(draw=range(kept.sizes["draw"]))


def parameter_statistics(draws: xr.Dataset, name: str) -> dict[str, Float[np.ndarray, " scenario"]]:
    """The mean, median, q10 and q90 of all the draws that were made. Empty if it has none."""
    key = name.replace("/", "|")
    array = draws.variables.get(f"parameter.{key}", draws.variables.get(key))
    if array is None or array.dims != ("chain", "draw", "scenario"):
        return {}
    if "mean" in array.attrs:
        return {key: np.atleast_1d(array.attrs[key]) for key in _STATISTICS}
    return statistics(array.values.reshape(-1, array.shape[-1]))


def statistics(
    values: Float[np.ndarray, "draw scenario"],
) -> dict[str, Float[np.ndarray, " scenario"]]:
    with np.errstate(all="ignore"):
        by_scenario = (values.mean(0), *np.quantile(values, [0.5, 0.1, 0.9], axis=0))
    return dict(zip(_STATISTICS, by_scenario, strict=True))
