"""Rough numbers and F at age, by back-calculation from catches whose gaps and zeros are filled."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from ...kernels.population.catch import pope_numbers, pope_removed
from ...kernels.population.survival import (
    aged,
    numbers_per_recruit,
    rate_of_dying,
)
from .stock import AtAge, Stock

_SETTLING_YEARS = 6  # that `back_calculate` needs to find a terminal F
_LEAST_M = 0.01


def starting_cohorts(
    stock: Stock, f_groups: Sequence[int], plus_group: bool
) -> tuple[AtAge, np.ndarray]:
    """Log N at age and log F by group that obey the survival equations exactly.

    With a small survival sd, Newton's method does not find the mode from anywhere else.
    """
    groups = np.array([f_groups])
    catch = filled(stock.catch[:, : len(stock.years)]) * (groups >= 0)[..., None]
    closed = np.zeros((1, stock.length), bool)
    return fleet_cohorts(dataclasses.replace(stock, plus_group=plus_group), catch, groups, closed)


def fleet_cohorts(
    stock: Stock,
    catch: Float[np.ndarray, "fleet age year"],
    groups: Int[np.ndarray, "fleet age"],
    closed: Bool[np.ndarray, "fleet year"],
) -> tuple[AtAge, np.ndarray]:
    """The same for any number of fleets, from catches without gaps."""
    n_years = len(stock.years)
    plus_group = stock.plus_group
    total = catch.sum(0)
    m = stock.natural_mortality[:, :n_years]
    numbers, f = back_calculate(total, m, plus_group)

    share = np.divide(catch, total, out=np.zeros_like(catch), where=total > 0)
    by_group = [
        np.mean(share[groups == g], 0) * np.clip(f[(groups == g).any(0)].mean(0), 1e-3, 2.5)
        for g in range(groups.max() + 1)
    ]
    log_f = np.log(by_group)
    # A small fleet's catch at age is too noisy to show changes in its selectivity.
    if len(groups) > 1:
        for of_fleet in groups:
            rows = np.unique(of_fleet[of_fleet >= 0])
            selectivity = log_f[rows].mean(1, keepdims=True)
            level = np.log(np.exp(log_f[rows]).sum(0) / np.exp(selectivity).sum())
            log_f[rows] = selectivity + level
    fishing = (groups >= 0)[..., None] & ~closed[:, None, :n_years]
    survival = np.exp(-(np.exp(log_f[groups]) * fishing).sum(0) - m)
    for t in range(1, n_years):
        numbers[1:, t] = aged(numbers[:, t - 1] * survival[:, t - 1], plus_group)
    padding = ((0, 0), (0, stock.length - n_years))
    return np.pad(np.log(numbers), padding, "edge"), np.pad(log_f, padding, "edge")


def filled(catch: AtAge) -> AtAge:
    """Gaps and zeros interpolated on the log scale, along the years."""
    years = np.arange(catch.shape[1])
    seen = catch > 0
    typical = np.exp(np.log(catch[seen]).mean())
    rows = []
    for row, is_seen in zip(catch, seen, strict=True):
        if is_seen.any():
            rows.append(np.exp(np.interp(years, years[is_seen], np.log(row[is_seen]))))
        else:
            rows.append(np.full(len(years), typical))
    return np.stack(rows)


def back_calculate(catch: AtAge, m: AtAge, plus_group: bool) -> tuple[AtAge, AtAge]:
    """Pope's approximation, with terminal F iterated to the mean of the years before."""
    n_ages, n_years = catch.shape
    removed = pope_removed(np.maximum(catch, 1e-6 * catch.max(0)), m)
    numbers = np.empty_like(catch)
    f = np.full_like(catch, 0.4)
    for _ in range(4):
        terminal = np.clip(f[:, -6:-1].mean(1), np.where(catch[:, -1] > 0, 0.01, 0), 1.5)
        oldest = np.clip(f[max(n_ages - 3, 0) : -1].mean(0), 0.1, 1.5)
        numbers[:, -1] = pope_numbers(removed[:, -1], terminal)
        for t in range(n_years - 2, -1, -1):
            numbers[:-1, t] = numbers[1:, t + 1] * np.exp(m[:-1, t]) + removed[:-1, t]
            if plus_group:
                share = removed[-2:, t] / removed[-2:, t].sum()
                numbers[-2:, t] = share * numbers[-1, t + 1] * np.exp(m[-2:, t]) + removed[-2:, t]
            else:
                numbers[-1, t] = pope_numbers(removed[-1, t], oldest[t])
        f = rate_of_dying(np.minimum(removed / numbers, 0.99))
    for age in np.flatnonzero(catch[:-1, -1] == 0)[::-1]:
        numbers[age, -1] = numbers[age, -2]  # no catch says how many there are
    return numbers, f


def typical_catch(catch: AtAge, m: AtAge, plus_group: bool) -> AtAge:
    """The catch with each zero replaced by that age's last catch, or else by its first.

    In the two oldest ages a zero is replaced so that they are in the ratio of their expected
    numbers. Only earlier years are used where there are any, so a peel learns nothing later.
    """
    years = np.arange(catch.shape[1])
    seen = catch > 0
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
        return numbers_per_recruit(unfished, plus_group)[1]
    last = np.flatnonzero(fished[:t])[-1]
    first = np.flatnonzero(~fished[:last]).max(initial=-1) + 1
    years = np.maximum(np.arange(min(first, last + 1 - _SETTLING_YEARS), last + 1), first)
    numbers, f = back_calculate(typical[:, years], m[:, years], plus_group)
    recruits = np.exp(np.log(numbers[0]).mean())
    now = numbers[:, -1]
    for year in range(last, t):
        alive = now * np.exp(-m[:, year] - (year == last) * f[:, -1])
        now = np.append(recruits, aged(alive, plus_group))
    return now[-1] / now[-2]
