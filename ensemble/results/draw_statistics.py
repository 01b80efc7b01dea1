"""The statistics of a parameter's draws, which outlast their thinning."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

_STATISTICS = ("mean", "median", "q10", "q90")


def parameter_statistics(draws: xr.Dataset, name: str) -> dict[str, Float[np.ndarray, " scenario"]]:
    """The mean, median, q10 and q90 of all the draws that were made. Empty if it has none."""
    key = name.replace("/", "|")
    one = draws.variables.get(f"parameter.{key}", draws.variables.get(key))
    if one is None or one.dims != ("chain", "draw", "scenario"):
        return {}
    if "mean" in one.attrs:
        return {key: np.atleast_1d(one.attrs[key]) for key in _STATISTICS}
    return statistics(one.values.reshape(-1, one.shape[-1]))


def statistics(values: Float[np.ndarray, "draw scenario"]) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        found = (values.mean(0), *np.quantile(values, [0.5, 0.1, 0.9], axis=0))
    return dict(zip(_STATISTICS, found, strict=True))
