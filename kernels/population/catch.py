"""The catch in numbers that a fishing mortality F takes, with natural mortality M and Z = F + M.

Baranov    C = N (1 - exp(-Z)) F / Z        fishing goes on all year
Pope       C = N exp(-M / 2) (1 - exp(-F))  the whole catch is taken at mid-year

Baranov's catch is also F times `survival.mean_numbers`, which is the form for several fleets.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..arrays import library_of
from ..roots import crossing
from .survival import Table, mean_numbers, share_dying

Scalar = Float[Array, ""]

LEAST_F_MULTIPLE = 1e-9  # stands for no fishing, whose F has no logarithm
HIGHEST_F_MULTIPLE = 100.0


def baranov(deaths: Table, f: Table, z: Table) -> Table:
    """`C = deaths F / Z`: the part of a year's deaths that is due to fishing."""
    return deaths * f / z


def log_baranov(log_numbers: Array, log_f: Array, z: Array) -> Array:
    """`log C`, for a model whose states are log N and log F."""
    return log_numbers + log_f + jnp.log(mean_numbers(1.0, z))


def caught_share(f: Table, m: Table, mid_year: bool) -> Table:
    """`C / N` by Baranov's equation, or with `mid_year` by Pope's."""
    if mid_year:
        return share_dying(f) * library_of(m).exp(-m / 2)
    z = f + m
    return baranov(share_dying(z), f, z)


def pope_removed(catch: Table, m: Table) -> Table:
    """`C exp(M / 2)`: the fish at the start of the year that become the catch at mid-year."""
    return catch * library_of(m).exp(m / 2)


def pope_numbers(removed: Table, f: Table) -> Table:
    """`N = removed / (1 - exp(-F))`: Pope's equation, solved for the numbers."""
    return removed / share_dying(f)


def f_multiple_for(catch: Scalar, catch_at: Callable[[Scalar], Scalar]) -> Scalar:
    """The multiple of a pattern of F at which `catch_at` gives this catch, or the most it can."""
    multiple, _ = crossing(lambda multiple: catch - catch_at(multiple), HIGHEST_F_MULTIPLE)
    return jnp.maximum(multiple, LEAST_F_MULTIPLE)
