"""Survival and ageing. Z is the instantaneous rate of all deaths, F + M. Age is the first axis."""

from typing import TypeVar, cast

import numpy as np
from jaxtyping import Array

from ..arrays import library_of

Table = TypeVar("Table", Array, np.ndarray)
"""JAX's array within a program, or NumPy's in a builder."""


def survivors(numbers: Table, z: Table) -> Table:
    """`N exp(-Z)`"""
    return numbers * library_of(z).exp(-z)


def share_dying(z: Table) -> Table:
    """`1 - exp(-Z)`, which is exact for a small Z too."""
    return -library_of(z).expm1(-z)


def rate_of_dying(share: Table) -> Table:
    """`-log(1 - share)`, the inverse of `share_dying`."""
    return -library_of(share).log1p(-share)


def mean_numbers(numbers: Table | float, z: Table) -> Table:
    """`N (1 - exp(-Z)) / Z`, the mean over the year of the N that start it."""
    return numbers * share_dying(z) / z


def aged(alive: Table, plus_group: bool) -> Table:
    """Next year's numbers from the second age on, from those `alive` at the end of this one.

    N[a + 1] = alive[a],    and in a plus group    N[A] = alive[A - 1] + alive[A]
    """
    if not plus_group:
        return alive[:-1]
    return library_of(alive).concatenate([alive[:-2], alive[-2:-1] + alive[-1:]])


def log_survivorship(z: Table) -> Table:
    """`-(Z[0] + ... + Z[a - 1])`, the log share of recruits that reach each age a.

    `z` has the one axis. A masked sum is quicker than a cumulative one in a batch.
    """
    is_younger = np.tri(len(z), k=-1)
    return -library_of(z).sum(z[None] * is_younger, 1)


def plus_group_equilibrium(entering: Table | float, z: Table) -> Table:
    """`entering / (1 - exp(-Z))`: the fish that enter a plus group, and all earlier years' left."""
    return entering / share_dying(z)


def with_plus_group(numbers: Table, oldest_z: Table) -> Table:
    """Numbers at age, in which those that reach the last age have built up to its equilibrium."""
    oldest = plus_group_equilibrium(numbers[-1], oldest_z)
    return library_of(numbers, oldest_z).concatenate([numbers[:-1], oldest[None]])


def numbers_per_recruit(z: Table, plus_group: bool) -> Table:
    """The numbers at age at equilibrium, with one recruit a year."""
    numbers = library_of(z).exp(log_survivorship(z))
    return cast(Table, with_plus_group(numbers, z[-1]) if plus_group else numbers)
