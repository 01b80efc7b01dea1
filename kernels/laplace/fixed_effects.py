"""Models without random effects, whose many parameters are found by Newton's method."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..model import AbstractModel, States, Term, Values


class Parts(NamedTuple):
    """The objective, less its `constant`."""

    data: Float[Array, " channel"]
    penalties: dict[str, Float[Array, ""]]

    @property
    def total(self) -> Float[Array, ""]:
        return self.data.sum() + sum(self.penalties.values())


class AbstractFixedEffects(AbstractModel):
    """There are no states, so the Hessian of the objective is exact and cheap.

    The objective must itself leave out the years after those that `observing` was given.
    """

    @abc.abstractmethod
    def parts(self, p: Values) -> Parts: ...

    @abc.abstractmethod
    def constant(self) -> Float[Array, ""]:
        """What no parameter changes. A search works it out once."""

    @property
    def n_states(self) -> int:
        return 0

    def terms(self) -> list[Term]:
        def data(p: Values, _: Array) -> Array:
            return (self.parts(p).data.sum() + self.constant())[None]

        def penalties(p: Values, _: Array) -> Array:
            return jnp.asarray(sum(self.parts(p).penalties.values()))[None]

        once = self.cells[:, :1]
        return [Term("data", once, data, observed=True), Term("penalties", once, penalties)]

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        return states
