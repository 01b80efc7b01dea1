"""What a VPA puts in the place of a catch of zero, which says nothing of the numbers."""

import numpy as np

from .cohorts import back_calculate
from .stock import AtAge

_SETTLING_YEARS = 6  # that `back_calculate` needs to find a terminal F
_LEAST_M = 0.01


def typical_catch(catch: AtAge, m: AtAge, plus_group: bool) -> AtAge:
    """The catch with each zero replaced by that age's last catch, or else by its first.

    In the two oldest ages a zero is replaced so that they are in the ratio of their expected
    numbers. Only earlier years are used where there are any, so a peel learns nothing later.
    """
    years, seen = np.arange(catch.shape[1]), catch > 0
    fished = np.asarray(seen.any(0))
    latest = np.maximum.accumulate(np.where(seen, years, seen.argmax(1)[:, None]), 1)
    typical = np.take_along_axis(catch, latest, 1)
    typical[~seen.any(1)] = np.exp(np.log(catch[seen]).mean())
    for t in np.flatnonzero(~seen[-2:].all(0)):
        ratio = _oldest_ratio(typical[:, : t + 1], fished[: t + 1], m, plus_group)
        if seen[-1, t]:
            typical[-2, t] = typical[-1, t] / ratio
        else:
            typical[-1, t] = typical[-2, t] * ratio
    return typical


def _oldest_ratio(typical: AtAge, fished: np.ndarray, m: AtAge, plus_group: bool) -> float:
    """The oldest age's numbers over the next oldest's, in the last of these years.

    Cohorts are carried forward from the last year with fishing. Before any, the stock is unfished.
    """
    t = len(fished) - 1
    if not fished[:t].any():
        if fished[t]:
            return typical[-1, t] / typical[-2, t]
        unfished = np.maximum(m[-2:, t], _LEAST_M)
        return np.exp(-unfished[0]) / (-np.expm1(-unfished[1]) if plus_group else 1)
    last = np.flatnonzero(fished[:t])[-1]
    first = np.flatnonzero(~fished[:last]).max(initial=-1) + 1
    years = np.maximum(np.arange(min(first, last + 1 - _SETTLING_YEARS), last + 1), first)
    numbers, f = back_calculate(typical[:, years], m[:, years], plus_group)
    recruits, now = np.exp(np.log(numbers[0]).mean()), numbers[:, -1]
    for year in range(last, t):
        alive = now * np.exp(-m[:, year] - (year == last) * f[:, -1])
        now = np.append(recruits, alive[:-1])
        now[-1] += plus_group * alive[-1]
    return now[-1] / now[-2]
