"""The proposal of the sampler's jumps, fitted to draws that are nearly standard normal."""

from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.linalg import eigh
from scipy.special import softmax

from ....kernels.sampling.jumps import Mixture

_CUTS = (0.75, 0.93)  # quantiles of the slowest direction, whose long tail may hide a mode
_PRIOR_DRAWS = 30  # of the standard normal, in each component
_EM_STEPS = 4


def standard_mixture(size: int) -> Mixture:
    count = len(_CUTS) + 1
    unit = np.tile(np.eye(size), (count, 1, 1))
    parts: Any = (np.zeros(count), np.zeros((count, size)), unit, unit)
    return Mixture(*parts)


def fitted_mixture(draws: Float[np.ndarray, "draw chain coordinate"]) -> Mixture:
    """By EM, from a split along the direction in which the chains move most slowly."""
    size, centred = draws.shape[2], draws - draws.mean((0, 1))
    points, prior = draws.reshape(-1, size), _PRIOR_DRAWS * np.eye(size)
    flat, lag = centred.reshape(-1, size), 3 * draws.shape[1]
    lagged = flat[lag:].T @ flat[:-lag]
    slow = flat @ eigh(lagged + lagged.T, flat.T @ flat + prior)[1][:, -1]
    slow *= np.copysign(1, (slow**3).sum())
    belongs = np.eye(len(_CUTS) + 1)[np.searchsorted(np.quantile(slow, _CUTS), slow)].T
    parts: Any = None
    for step in range(_EM_STEPS):
        if step:
            belongs = softmax([_log_density(points, *one) for one in zip(*parts, strict=True)], 0)
        parts = [
            np.array(part) for part in zip(*(_component(points, b) for b in belongs), strict=True)
        ]
    return Mixture(*parts)


def _component(points: np.ndarray, belongs: np.ndarray) -> tuple[Any, ...]:
    points, weights = points[belongs > 0.01], belongs[belongs > 0.01]
    mean = weights @ points / (count := weights.sum() + 1)
    offsets = (points - mean) * np.sqrt(weights)[:, None]
    scatter = offsets.T @ offsets + _PRIOR_DRAWS * np.eye(len(mean))
    root = np.linalg.cholesky(scatter / (count + _PRIOR_DRAWS))
    return np.log(count), mean, root, np.linalg.inv(root)


def _log_density(points: np.ndarray, log_share: float, mean: Any, root: Any, whiten: Any) -> Any:
    white = points @ whiten.T - whiten @ mean
    return log_share - np.log(np.diag(root)).sum() - np.einsum("ni,ni->n", white, white) / 2
