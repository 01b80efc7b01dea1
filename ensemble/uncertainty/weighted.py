"""Statistics of draws that need not all have one weight, as those of an ensemble do not."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Shaped

from ..engine.estimates import of_draws
from ..engine.fit import Interval

DrawWeights = Float[np.ndarray, " draw"] | None
"""None where all draws have the same weight. They need not add up to 1."""

_MOST_UNDEFINED = 1e-4  # of the weight, in draws that are NaN


def mean(draws: Shaped[np.ndarray, " draw"], weights: DrawWeights) -> float:
    """Of numbers, or of an event, whose mean is its probability."""
    return float(np.average(draws, weights=weights))


def median(draws: Float[np.ndarray, " draw"], weights: DrawWeights) -> float:
    return float(quantiles(draws, [0.5], weights)[0])


def quantiles(
    draws: Float[np.ndarray, " draw"], levels: Sequence[float], weights: DrawWeights
) -> Float[np.ndarray, " level"]:
    """The mean of the sorted draws over a window that is one typical draw's weight wide.

    With equal weights this is the usual quantile of R and NumPy. It is continuous in the draws, so
    a search can bring a median to a target. NaN if more than a trace of the weight is.
    """
    if weights is None:
        return np.quantile(draws, levels)
    order = np.argsort(draws)  # NaN sorts last
    shares = weights[order] / weights.sum()
    defined = len(draws) - np.isnan(draws).sum()
    if shares[defined:].sum() > _MOST_UNDEFINED:
        return np.full(len(levels), np.nan)
    shares = shares[:defined] / shares[:defined].sum()
    edges = np.concatenate([[0.0], np.cumsum(shares)])
    width = np.square(shares).sum()
    result = np.empty(len(levels))
    for i, level in enumerate(levels):
        start = level * (1 - width)
        first = np.searchsorted(edges, start, "right") - 1
        stop = min(int(np.searchsorted(edges, start + width)), defined)
        inside = np.diff(np.clip(edges[first : stop + 1], start, start + width))
        values = draws[order[first:stop]]
        result[i] = np.clip(np.average(values, weights=inside), values[0], values[-1])
    return result


def interval(
    draws: Float[np.ndarray, "draw *shape"], coverage: float, weights: DrawWeights
) -> Interval:
    """The median, sd and central interval."""
    if weights is None:
        return of_draws(draws, coverage)
    levels = [0.5, 0.5 - coverage / 2, 0.5 + coverage / 2]
    columns = np.ascontiguousarray(draws.reshape(len(draws), -1).T)
    result = np.empty((4, len(columns)))
    with np.errstate(all="ignore"):
        for i, column in enumerate(columns):
            middle, lower, upper = quantiles(column, levels, weights)
            result[:, i] = middle, _sd(column - middle, weights), lower, upper
    return result.reshape(4, *draws.shape[1:])


def among(weights: DrawWeights, chosen: Shaped[np.ndarray, " draw"]) -> DrawWeights:
    """The weights of some of the draws."""
    return None if weights is None else weights[chosen]


def _sd(draws: Float[np.ndarray, " draw"], weights: Float[np.ndarray, " draw"]) -> float:
    shares = weights / weights.sum()
    deviations = draws - (shares * draws).sum()
    return np.sqrt((shares * deviations**2).sum() / (1 - np.square(shares).sum()))
