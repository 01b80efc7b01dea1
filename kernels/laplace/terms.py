"""What the Laplace approximation needs of some of a model's terms, in every lane of a batch.

Here f is the sum of their densities, x the states, H the Hessian of f in x, and S a fixed matrix.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from jaxtyping import Array, Float

from ..model import Values
from ..problem import Problem
from .tridiagonal import Stacked, Vector

PerLane = Float[Array, " lane"]


class Slots(NamedTuple):
    """The parameters, and what is worked out from them alone. A gradient has the same form."""

    values: Float[Array, "slot *lane"]
    precomputed: Values  # by the model
    coefficients: list[Array]  # for `native_terms`


def values_of(problem: Problem, slots: Slots) -> Values:
    return problem.parameters.unpack(slots.values) | slots.precomputed


class Terms(Protocol):
    def joint(self, slots: Slots, x: Vector) -> tuple[PerLane, Vector]:
        """f and its gradient in x."""
        ...

    def pushed(self, slots: Slots, x: Vector, change: Slots) -> Vector:
        """The derivative of that gradient along a change of the slots."""
        ...

    def hessian(self, slots: Slots, x: Vector, diagonal: Vector) -> Stacked:
        """H, with an addition to its diagonal."""
        ...

    def pulled_back(
        self, slots: Slots, x: Vector, weights: Stacked
    ) -> tuple[Vector, Callable[[Vector], Slots]]:
        """The gradient of `trace(S H) / 2` in x, and a function of a move of the states.

        That gives the gradient of `trace(S H) / 2 + f + move . df/dx` in the slots.
        """
        ...
