"""Shapiro and Wilk's test, by the approximations of Royston (1992, 1995).

SciPy has it too, but importing `scipy.stats` takes longer than a whole fit.
"""

import math
from statistics import NormalDist

import numpy as np
from jaxtyping import Float

# Polynomials, highest power first. These two correct the outermost weights, in 1 / sqrt(n).
_ENDS = (
    (-2.706056, 4.434685, -2.071190, -0.147981, 0.221157, 0.0),
    (-3.582633, 5.682633, -1.752461, -0.293762, 0.042981, 0.0),
)
# The mean and log sd of the transformed statistic: in n below 12, and in log n from there.
_FEW = ((-0.0006714, 0.025054, -0.39978, 0.5440), (-0.0020322, 0.062767, -0.77857, 1.3822))
_MANY = ((0.0038915, -0.083751, -0.31082, -1.5861), (0.0030302, -0.082676, -0.4803))


def shapiro_p(values: Float[np.ndarray, " n"]) -> float:
    """For three or more values that are not all the same."""
    n, x = len(values), np.sort(values - values.mean())
    w = min((_weights(n) @ x) ** 2 / (x @ x), 1 - 1e-16)
    if n == 3:
        return max(6 / math.pi * math.asin(math.sqrt(w)) - 2, 0.0)
    y, size, moments = math.log1p(-w), math.log(n), _MANY
    if n < 12:
        y, size, moments = -math.log(0.459 * n - 2.273 - y), n, _FEW
    mean, log_sd = (np.polyval(one, size) for one in moments)
    return math.erfc((y - mean) / math.exp(log_sd) / math.sqrt(2)) / 2


def _weights(n: int) -> Float[np.ndarray, " n"]:
    scores = np.array([NormalDist().inv_cdf((i + 5 / 8) / (n + 1 / 4)) for i in range(n)])
    weights = scores / np.linalg.norm(scores)
    if n > 3:
        k = 2 if n > 5 else 1
        ends = weights[::-1][:k] + [np.polyval(one, n**-0.5) for one in _ENDS[:k]]
        middle = scores[k:-k] * math.sqrt(1 - 2 * ends @ ends) / np.linalg.norm(scores[k:-k])
        weights = np.concatenate([-ends, middle, ends[::-1]])
    return weights
