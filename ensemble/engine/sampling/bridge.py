"""The marginal likelihood by bridge sampling (Meng and Wong 1996; Gronau et al. 2017)."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular
from scipy.special import expit, logsumexp

from .chains import plain_size
from .frames import moments

Points = Float[np.ndarray, "draw coordinate"]

_MOST_PROPOSALS = 4000


def log_integral(
    points: Float[np.ndarray, "chain draw coordinate"],
    potentials: Float[np.ndarray, "chain draw"],
    potential: Callable[[Points], Float[np.ndarray, " draw"]],
    head: int,
    generator: np.random.Generator,
) -> tuple[float, float]:
    """The log integral of `exp(-potential)` from draws of it, and its Monte Carlo error.

    The first half of each chain shapes a normal proposal, dense in its `head` coordinates. The
    second half is bridged to it.
    """
    n_chains = len(points)
    half = points.shape[1] // 2
    size = points.shape[2]
    centre, root, scale = moments(points[:, :half].reshape(-1, size), head)
    constant = np.log(np.diag(root)).sum() + np.log(scale).sum() + size * np.log(2 * np.pi) / 2

    offsets = points[:, half:].reshape(-1, size) - centre
    white = np.hstack(
        [solve_triangular(root, offsets[:, :head].T, lower=True).T, offsets[:, head:] / scale]
    )
    drawn = (white**2).sum(1) / 2 + constant - potentials[:, half:].ravel()
    white = generator.standard_normal((min(len(drawn), _MOST_PROPOSALS), size))
    proposals = centre + np.hstack([white[:, :head] @ root.T, white[:, head:] * scale])
    proposed = (white**2).sum(1) / 2 + constant - potential(proposals)
    proposed = np.where(np.isfinite(proposed), proposed, -np.inf)

    odds = np.log(
        np.clip(plain_size(drawn.reshape(n_chains, -1, 1))[0], 1, len(drawn)) / len(proposed)
    )
    estimate = float(np.median(drawn))
    for _ in range(200):
        above = logsumexp(-np.logaddexp(odds, estimate - proposed)) - np.log(len(proposed))
        below = logsumexp(-np.logaddexp(odds + drawn - estimate, 0)) - np.log(len(drawn))
        change = float(above - below)  # pyright: ignore[reportOperatorIssue]
        estimate += change
        if not abs(change) > 1e-8:
            break

    # Fruehwirth-Schnatter's (2004) relative error.
    first = expit(odds + proposed - estimate)
    second = expit(estimate - odds - drawn)
    effective = plain_size(second.reshape(n_chains, -1, 1))[0]
    with np.errstate(all="ignore"):
        variance = first.var() / first.mean() ** 2 / len(first)
        variance += second.var() / second.mean() ** 2 / effective
    return estimate, float(np.sqrt(variance))
