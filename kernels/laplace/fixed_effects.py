"""Models without random effects, whose many parameters are found by Newton's method."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from ..model import AbstractModel, States, Term, Values


class Parts(NamedTuple):
    """The objective, less its `constant`. `data` is the negative log density of each channel."""

    data: Float[Array, " channel"]
    penalties: dict[str, Float[Array, ""]]

    @property
    def total(self) -> Float[Array, ""]:
        return self.data.sum() + sum(self.penalties.values())


class AbstractFixedEffects(AbstractModel):
    """There are no states, so the Hessian of the objective is exact and cheap.

    An author gives `parts`, `expected` and `series`. A peel hides the later observations, and the
    model must itself leave out the parameters and penalties of those years: see `fitted`.
    """

    @abc.abstractmethod
    def parts(self, p: Values) -> Parts:
        """The objective, by channel of the observations and by penalty."""

    def constant(self) -> Float[Array, ""]:
        """What no parameter changes. A search works it out once."""
        return jnp.zeros(())

    @property
    def fitted(self) -> Bool[Array, " year"]:
        """The years up to the last observation that this fit has."""
        return jnp.cumsum(self.observations.seen.any(0)[::-1])[::-1] > 0

    @property
    def n_states(self) -> int:
        return 0

    def estimates_new_years(self, parameter: str) -> bool:
        return True

    def process_terms(self) -> list[Term]:
        """So that it can be a base class beside `AbstractAgeModel`."""
        return []

    def terms(self) -> list[Term]:
        def data(p: Values, _: Array) -> Array:
            return (self.parts(p).data.sum() + self.constant())[None]

        def penalties(p: Values, _: Array) -> Array:
            return sum(self.parts(p).penalties.values(), jnp.zeros(()))[None]

        once = self.cells[:, :1]
        return [Term("data", once, data, observed=True), Term("penalties", once, penalties)]

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        return states
