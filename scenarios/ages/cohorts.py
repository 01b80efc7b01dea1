"""Starting values for numbers and F at age, by back-calculation from the catches."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from .stock import AtAge, Stock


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
    n_years, plus_group, total = len(stock.years), stock.plus_group, catch.sum(0)
    m = stock.natural_mortality[:, :n_years]
    numbers, f = back_calculate(total, m, plus_group)

    share = np.divide(catch, total, out=np.zeros_like(catch), where=total > 0)
    by_group = [
        np.mean(share[groups == g], 0) * np.clip(f[(groups == g).any(0)].mean(0), 1e-3, 2.5)
        for g in range(groups.max() + 1)
    ]
    log_f = np.log(by_group)
    # A small fleet's catch at age is too noisy to show changes in its selectivity.
    for own in (np.unique(row[row >= 0]) for row in groups if len(groups) > 1):
        selectivity = log_f[own].mean(1, keepdims=True)
        log_f[own] = selectivity + np.log(np.exp(log_f[own]).sum(0) / np.exp(selectivity).sum())
    fishing = (groups >= 0)[..., None] & ~closed[:, None, :n_years]
    survival = np.exp(-(np.exp(log_f[groups]) * fishing).sum(0) - m)
    for t in range(1, n_years):
        alive = numbers[:, t - 1] * survival[:, t - 1]
        numbers[1:, t] = alive[:-1]
        numbers[-1, t] += plus_group * alive[-1]
    padding = ((0, 0), (0, stock.length - n_years))
    return np.pad(np.log(numbers), padding, "edge"), np.pad(log_f, padding, "edge")


def filled(catch: AtAge) -> AtAge:
    """Gaps and zeros interpolated on the log scale, along the years."""
    years, seen = np.arange(catch.shape[1]), catch > 0
    typical = np.exp(np.log(catch[seen]).mean())
    return np.stack(
        [
            np.exp(np.interp(years, years[ok], np.log(row[ok])))
            if ok.any()
            else 0 * years + typical
            for row, ok in zip(catch, seen, strict=True)
        ]
    )


def back_calculate(catch: AtAge, m: AtAge, plus_group: bool) -> tuple[AtAge, AtAge]:
    """Pope's approximation, with terminal F iterated to the mean of the years before."""
    n_ages, n_years = catch.shape
    removed = np.maximum(catch, 1e-6 * catch.max(0)) * np.exp(m / 2)
    numbers, f = np.empty_like(catch), np.full_like(catch, 0.4)
    for _ in range(4):
        terminal = np.clip(f[:, -6:-1].mean(1), np.where(catch[:, -1] > 0, 0.01, 0), 1.5)
        oldest = np.clip(f[max(n_ages - 3, 0) : -1].mean(0), 0.1, 1.5)
        numbers[:, -1] = removed[:, -1] / -np.expm1(-terminal)
        for t in range(n_years - 2, -1, -1):
            numbers[:-1, t] = numbers[1:, t + 1] * np.exp(m[:-1, t]) + removed[:-1, t]
            if plus_group:
                share = removed[-2:, t] / removed[-2:, t].sum()
                numbers[-2:, t] = share * numbers[-1, t + 1] * np.exp(m[-2:, t]) + removed[-2:, t]
            else:
                numbers[-1, t] = removed[-1, t] / -np.expm1(-oldest[t])
        f = -np.log1p(-np.minimum(removed / numbers, 0.99))
    for age in np.flatnonzero(catch[:-1, -1] == 0)[::-1]:
        numbers[age, -1] = numbers[age, -2]  # no catch says how many there are
    return numbers, f
