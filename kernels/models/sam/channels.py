"""A run of channels that share a formula, such as the catch at age."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...model import Observations, Term, Values
from .reading import Reader, Reading

Moments = tuple[Float[Array, "rows year"], Float[Array, "rows #year"]]


class Channels(NamedTuple):
    """`moments` gives the mean and sd of their log observations from a reading of every age."""

    rows: slice
    tables: tuple[str, ...]  # the biology that it reads
    moments: Callable[[Reading], Moments]

    def yearly_term(self, name: str, observations: Observations, reader: Reader) -> Term:
        """Their density with independent errors, where each may read a whole year."""

        def density(p: Values, x: Array) -> Array:
            return observations.density(self.rows, *self.moments(reader.of_years(p, x))).sum(0)

        return Term(name, reader.yearly, density, True)


def joined(runs: list[Channels], stock: Reading) -> Moments:
    """The moments of several runs, one after the other."""
    means, sds = zip(*(run.moments(stock) for run in runs), strict=True)
    filled = [jnp.broadcast_to(sd, mean.shape) for mean, sd in zip(means, sds, strict=True)]
    return jnp.concatenate(means), jnp.concatenate(filled)


def numbered(runs: list[Channels]) -> list[int]:
    """The channel of each row of `joined`."""
    return [row for run in runs for row in range(run.rows.start, run.rows.stop)]


def tables_of(runs: list[Channels]) -> list[str]:
    return [table for run in runs for table in run.tables]
