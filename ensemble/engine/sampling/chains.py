"""Diagnostics of Markov chains (Vehtari et al. 2021). Draws are always in chain order."""

import numpy as np
from jaxtyping import Bool, Float
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata

Draws = Float[np.ndarray, "chain draw variable"]
PerVariable = Float[np.ndarray, " variable"]

_CRAMER_VON_MISES_95 = 0.4614
_MOST_TESTED = 2000


def _split(draws: Draws) -> Draws:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normalised(draws: Draws) -> Draws:
    by_variable = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]).T)
    shares = (rankdata(by_variable, axis=1) - 3 / 8) / (by_variable.shape[1] + 1 / 4)
    return ndtri(shares).T.reshape(draws.shape)


def plain_size(draws: Draws) -> PerVariable:
    """The effective sample size of the mean. Chains that never move have none."""
    with np.errstate(all="ignore"):
        size = np.nan_to_num(effective_sample_size(_split(draws)))
    most = draws.shape[0] * draws.shape[1]
    return np.where(size < 0, most, np.minimum(size, most * np.log10(most)))


def diagnose(draws: Draws) -> tuple[PerVariable, PerVariable, PerVariable]:
    """Rank-normalised R-hat, and the bulk and tail effective sizes."""
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=(0, 1))
    ranks = _normalised(draws)
    with np.errstate(all="ignore"):
        r_hats = [gelman_rubin(_split(x)) for x in (ranks, _normalised(np.abs(draws - median)))]
    tails = [plain_size(outside.astype(float)) for outside in (draws <= low, draws >= high)]
    return np.nan_to_num(np.maximum(*r_hats), nan=np.inf), plain_size(ranks), np.minimum(*tails)


def stationary(draws: Draws) -> Bool[np.ndarray, "chain variable"]:
    """Heidelberger and Welch's test at 5%, dropping up to half of a chain by tenths."""
    draws = draws[:, :: -(-draws.shape[1] // _MOST_TESTED)]
    n_chains, n, n_variables = draws.shape
    series = draws.transpose(1, 0, 2).reshape(n, -1)
    late = series[n // 2 :]
    with np.errstate(all="ignore"):
        spectrum = late.var(0) * len(late) / np.abs(effective_sample_size(late[None]))
        passed = np.zeros(series.shape[1], bool)
        for tenths in range(6):
            kept = series[n * tenths // 10 :]
            bridge = np.cumsum(kept - kept.mean(0), 0)
            passed |= (bridge**2).sum(0) / (len(kept) ** 2 * spectrum) < _CRAMER_VON_MISES_95
    return passed.reshape(n_chains, n_variables)
