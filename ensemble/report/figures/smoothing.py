"""Smooth curves that figures draw through residuals and draws."""

from statistics import NormalDist

import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, " point"]

_SPAN = 0.75
_FEWEST = 8  # distinct years, for a local quadratic


def loess(x: Values, y: Values, coverage: float) -> dict[str, Values] | None:
    """Cleveland's (1979) local quadratic over the nearest 75% of the points, with tricube weights.

    The band is that of the mean if the errors are independent. None if the points are too few.
    """
    at, position = np.unique(x, return_inverse=True)
    if len(at) < _FEWEST:
        return None
    offsets = x - at[:, None]
    reach = np.sort(np.abs(offsets), 1)[:, int(_SPAN * len(x)) - 1, None]
    offsets = offsets / np.maximum(reach, 1e-9)
    weights = np.maximum(1 - np.abs(offsets) ** 3, 0) ** 3
    design = offsets[:, None] ** np.arange(3)[:, None]
    weighted = design * weights[:, None]
    smoother = (np.linalg.pinv(weighted @ design.swapaxes(1, 2), hermitian=True) @ weighted)[:, 0]
    residual = np.eye(len(x)) - smoother[position]
    square = residual @ residual.T
    sd = np.sqrt(np.sum((residual @ y) ** 2) / square.trace())
    t = t_quantile(square.trace() ** 2 / np.sum(square**2), 0.5 + coverage / 2)
    mean = smoother @ y
    half = t * sd * np.linalg.norm(smoother, axis=1)
    return {"year": at, "estimate": mean, "lower": mean - half, "upper": mean + half}


def t_quantile(freedom: float, probability: float) -> float:
    """Abramowitz and Stegun's 26.7.5. SciPy's takes longer to import than all smoothers to run."""
    z = NormalDist().inv_cdf(probability)
    terms = [([1], 1), ([1, 1], 4), ([5, 16, 3], 96), ([3, 19, 17, -15], 384)]
    terms.append(([79, 776, 1482, -1920, -945], 92160))
    parts = [
        np.polyval(coefficients, z * z) / by / freedom**i
        for i, (coefficients, by) in enumerate(terms)
    ]
    return z * float(np.sum(parts))


def density(draws: Values) -> tuple[Values, Values] | None:
    """Values and their density, from a normal kernel on the logs. None if the draws do not vary."""
    logs = np.log(draws[np.isfinite(draws) & (draws > 0)])
    if logs.size < 2:
        return None
    low, q1, q3, high = np.quantile(logs, [0.001, 0.25, 0.75, 0.999])
    if high - low < 1e-6:
        return None
    width = 0.9 * min(logs.std(), (q3 - q1) / 1.34 or np.inf) * len(np.unique(logs)) ** -0.2
    counts, edges = np.histogram(logs, 200, (low - 3 * width, high + 3 * width))
    grid = (edges[1:] + edges[:-1]) / 2
    step = edges[1] - edges[0]
    smooth = _blurred(counts, width / step) / (logs.size * step)
    return np.exp(grid), smooth / np.exp(grid)


def densest_region(x: Values, y: Values, share: float) -> tuple[np.ndarray, ...] | None:
    """Grids of x, y and a height that is above zero where this share of the draws lies.

    The draws are densest there on the log scale. None if they do not vary in both.
    """
    usable = np.isfinite(x * y) & (x > 0) & (y > 0)
    if usable.sum() < max(20, 0.99 * len(x)):
        return None
    logs = np.log([x[usable], y[usable]])
    centre = logs.mean(1)
    covariance = np.cov(logs)
    if np.linalg.eigvalsh(covariance)[0] < 1e-10:
        return None
    root = np.linalg.cholesky(covariance)
    grid = np.linspace(-6, 6, 121)
    cells = (
        np.rint(np.einsum("ij,jk", np.linalg.inv(root), logs - centre[:, None]) * 10 + 60)
        .clip(0, 120)
        .astype(int)
    )
    counts = np.bincount(cells[0] * 121 + cells[1], minlength=121**2).reshape(121, 121)
    height = counts
    sd = 10 * len(np.unique(logs[0])) ** (-1 / 6)
    for _ in range(2):
        height = np.array([_blurred(row, sd) for row in height]).T
    height -= np.quantile(height[*cells], 1 - share)
    across, up = (
        slice(max(inside.min() - 1, 0), inside.max() + 2) for inside in np.nonzero(height >= 0)
    )
    white = np.meshgrid(grid[across], grid[up], indexing="ij")
    return *np.exp(np.tensordot(root, white, 1).T + centre).T, height[across, up]


def _blurred(counts: Values, sd: float) -> Values:
    """`sd` is in cells. A product of matrices would wake BLAS's threads, which costs far more."""
    reach = min(int(4 * sd) + 1, len(counts) // 2 - 1)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sd) ** 2)
    return np.convolve(counts, kernel / kernel.sum(), "same")
