"""Tests of each series' residuals."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from ...engine.estimates import z_score
from ...engine.fit import Fit
from ...rows import Block
from .fitted import FittedValues


def shapiro_p(residuals: Float[np.ndarray, " year"]) -> float:
    """Of Shapiro and Wilk's test, for three or more values that are not all the same."""
    from scipy.stats import shapiro  # slow to import, so a run does that while it waits for fits

    return float(shapiro(residuals).pvalue)


def runs_p(residuals: Float[np.ndarray, " year"]) -> float:
    """The exact probability of so few runs of one sign (Wald and Wolfowitz 1940)."""
    signs = residuals > 0
    n_positive = int(signs.sum())
    n_negative = int((~signs).sum())
    if not n_positive or not n_negative:
        return 0.5 ** max(len(signs) - 1, 0)

    def ways(runs: int) -> int:
        fewer = runs // 2 - 1
        more = (runs + 1) // 2 - 1
        return sum(
            math.comb(n_positive - 1, i) * math.comb(n_negative - 1, j)
            for i, j in ((fewer, more), (more, fewer))
        )

    n_runs = 1 + int((signs[1:] != signs[:-1]).sum())
    orders = math.comb(n_positive + n_negative, n_positive)
    return sum(ways(runs) for runs in range(2, n_runs + 1)) / orders


def at_most(count: int, n: int, probability: float) -> float:
    """The binomial distribution function."""
    k = np.arange(count + 1)
    log_ways = np.append(0, np.log((n - k[:-1]) / k[1:]).cumsum())
    return np.exp(log_ways + k * np.log(probability) + (n - k) * np.log1p(-probability)).sum()


def residual_rows(fit: Fit, result: FittedValues, interval: float) -> Iterator[Block]:
    """RMSE and Shapiro-Wilk are of the plain log residuals, as in NPFC's reports.

    The rest need independent residuals, so they use the one-step-ahead ones where there are any.
    """
    plain = result.observed - result.mean
    independent = result.one_step if np.isfinite(result.one_step).any() else plain / result.sd
    for row, channel in enumerate(fit.member.assessment.channels):
        residual, z = (x[row, np.isfinite(x[row])] for x in (plain, independent))
        if len(residual) < 3 or channel.is_count:
            continue
        tests = {"index": channel.label, "age": channel.age, "n": len(residual)}
        tests |= {"rmse": np.sqrt(np.mean(residual**2)), "predictive_p": result.predictive_p[row]}
        if np.ptp(residual) > 1e-9:
            tests["shapiro_p"] = shapiro_p(residual)
        if len(z) > 2 and np.ptp(z) > 0:
            centred = z - z.mean()
            tests["autocorrelation"] = centred[1:] @ centred[:-1] / (centred @ centred)
            tests["n_independent"] = len(z)
            tests |= {"runs_p": runs_p(z), "coverage": np.mean(np.abs(z) < z_score(interval))}
        yield tests
