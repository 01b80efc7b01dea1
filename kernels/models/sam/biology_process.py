"""What stands between SAM and its tables of biology, where those are estimated."""

import abc
from collections.abc import Callable

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from ...model import States, Term, Values

TABLES = ("natural_mortality", "weight", "maturity", "catch_weight")


class AbstractBiologyProcess(eqx.Module):
    """Gives any of `TABLES` from parameters and from states of its own, which follow those of F."""

    @property
    @abc.abstractmethod
    def n_states(self) -> int:
        """The number of its states in each year."""

    @abc.abstractmethod
    def rows(self, name: str) -> Int[np.ndarray, "*fleet age"] | None:
        """Which of its states hold this table, if any do."""

    @abc.abstractmethod
    def table(
        self,
        p: Values,
        name: str,
        known: Array,
        latent: Array | None,
        pick: Callable[[Array], Array],
    ) -> Array:
        """The table at some ages and years, from its known values and its states there.

        `pick` cuts any array by age and year to the same ages and years.
        """

    @abc.abstractmethod
    def terms(self, cells: Int[np.ndarray, "state year"]) -> list[Term]:
        """The densities of its states, which have these cells."""

    @abc.abstractmethod
    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike) -> States:
        """As a model's, for its own states."""

    @abc.abstractmethod
    def innovations(self, p: Values, states: States) -> States:
        """As a model's, for its own states."""
