"""Older ages folded into a plus group: counts are added, and biology is averaged."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from jaxtyping import Bool, Float

from ..tables.grid import listing
from ..years import interpolated, span
from .stock import AtAge

PLUS_GROUP_YEARS = 3  # in a row without the oldest ages, as the sign of a younger plus group
_SLIGHT_SHARE = 0.01


def added_ages(
    name: str,
    counts: AtAge,
    ages: Sequence[int],
    years: Sequence[int],
    notices: list[str],
    is_catch: bool = False,
) -> Float[np.ndarray, " year"]:
    """The sum over `ages`. A blank leaves it missing, unless it can hold next to no fish.

    A catch always counts every fish, so where it ends at a younger age that was its plus group.
    """
    if len(ages) == 1:
        return counts[0]
    notices.append(f"{name}: ages {span(ages)} are added up as the plus group {ages[0]}+.")
    blank = ~(counts >= 0)
    counts = np.where(blank, 0, counts)
    reported = ~blank.all(0)
    usual = counts.sum(1) / np.maximum((~blank).sum(1), 1)
    unknown = usual @ (blank & ~(_ends_younger(blank) & is_catch)) > _SLIGHT_SHARE * usual.sum()
    outcomes = {
        "count as no fish": blank.any(0) & ~unknown,
        f"leave {ages[0]}+ missing. Write 0 where there were no fish": unknown,
    }
    for outcome, where in outcomes.items():
        listed = np.array(years)[where & reported].tolist()
        if listed:
            notices.append(f"{name}: in {listing(listed)}, blanks at ages {span(ages)} {outcome}.")
    return np.where(reported & ~unknown, counts.sum(0), np.nan)


def _ends_younger(blank: Bool[np.ndarray, "age year"]) -> Bool[np.ndarray, "age year"]:
    """The blanks above a younger plus group: all older ages, for some years in a row."""
    above = np.logical_and.accumulate(blank[::-1])[::-1]
    lasting = np.zeros_like(blank)
    reported = np.flatnonzero(~blank.all(0))
    for age, row in enumerate(above):
        for is_above, run in groupby(reported, row.__getitem__):
            years = list(run)
            if is_above and len(years) >= PLUS_GROUP_YEARS:
                lasting[age, years] = True
    return lasting


def age_shares(counts: AtAge, ends_too: Bool[np.ndarray, " year"]) -> AtAge:
    """Each age's share. A year that does not show it takes that of the years around it.

    Where the catch ends at a younger age, only a table that `ends_too` has its plus group there.
    """
    blank = ~(counts >= 0)
    counts = np.where(blank, np.nan, counts)
    younger = _ends_younger(blank)
    counts = np.where(blank & ~younger, interpolated(counts), counts)
    counts = np.where(blank.all(0) | (younger.any(0) & ~ends_too), 0, np.nan_to_num(counts))
    if not counts.any():
        counts[0] = 1
    total = counts.sum(0)
    return interpolated(counts / np.where(total > 0, total, np.nan))


def averaged_ages(values: AtAge, shares: AtAge) -> Float[np.ndarray, " year"]:
    """The mean over the ages that have a value, which is exact where they are all alike."""
    shares = np.where(np.isnan(values), 0, shares)
    total = shares.sum(0)
    lowest = np.fmin.reduce(values)
    excess = (shares * np.nan_to_num(values - lowest)).sum(0)
    return lowest + excess / np.where(total > 0, total, np.nan)
