"""The proposal of the sampler's jumps, fitted to draws that are nearly standard normal."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import eigh
from scipy.special import softmax

from ....kernels.sampling.jumps import Mixture

_CUTS = (0.75, 0.93)  # quantiles of the slowest direction, whose long tail may hide a mode
_PRIOR_DRAWS = 30  # of the standard normal, in each component
_EM_STEPS = 4


class _Component(NamedTuple):
    log_share: float
    mean: Float[np.ndarray, " coordinate"]
    root: Float[np.ndarray, "coordinate coordinate"]
    whiten: Float[np.ndarray, "coordinate coordinate"]


def standard_mixture(size: int) -> Mixture:
    count = len(_CUTS) + 1
    unit = np.tile(np.eye(size), (count, 1, 1))
    return Mixture(np.zeros(count), np.zeros((count, size)), unit, unit)


def fitted_mixture(draws: Float[np.ndarray, "draw chain coordinate"]) -> Mixture:
    """By EM, from a split along the direction in which the chains move most slowly."""
    size = draws.shape[2]
    centred = draws - draws.mean((0, 1))
    points = draws.reshape(-1, size)
    prior = _PRIOR_DRAWS * np.eye(size)
    flat = centred.reshape(-1, size)
    lag = 3 * draws.shape[1]
    lagged = flat[lag:].T @ flat[:-lag]
    slow = flat @ eigh(lagged + lagged.T, flat.T @ flat + prior)[1][:, -1]
    slow *= np.copysign(1, (slow**3).sum())
    belongs = np.eye(len(_CUTS) + 1)[np.searchsorted(np.quantile(slow, _CUTS), slow)].T
    components = [_component(points, shares) for shares in belongs]
    for _ in range(_EM_STEPS - 1):
        belongs = softmax([_log_density(points, component) for component in components], 0)
        components = [_component(points, shares) for shares in belongs]
    return Mixture(*(np.array(part) for part in zip(*components, strict=True)))


def _component(points: np.ndarray, belongs: np.ndarray) -> _Component:
    points = points[belongs > 0.01]
    weights = belongs[belongs > 0.01]
    count = weights.sum() + 1
    mean = weights @ points / count
    offsets = (points - mean) * np.sqrt(weights)[:, None]
    scatter = offsets.T @ offsets + _PRIOR_DRAWS * np.eye(len(mean))
    root = np.linalg.cholesky(scatter / (count + _PRIOR_DRAWS))
    return _Component(np.log(count), mean, root, np.linalg.inv(root))


def _log_density(points: np.ndarray, component: _Component) -> Float[np.ndarray, " point"]:
    log_share, mean, root, whiten = component
    white = points @ whiten.T - whiten @ mean
    return log_share - np.log(np.diag(root)).sum() - np.einsum("ni,ni->n", white, white) / 2
