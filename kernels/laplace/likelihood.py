"""The Laplace objective of a batch, and its exact gradient.

With f the joint negative log density and H its Hessian in the n states x, the objective at the
mode is `f + log det H / 2 - n log(2 pi) / 2`. Priors are added as penalties.
The gradient needs no derivative of the search for
the mode. Hold `S = H^-1` constant and pull `S / 2` back through the function that builds H, to get
`gx` and `gp`. With `H v = gx`, the gradient is `gp + df/dp - (d2f/dp dx) v`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..batching.lanewise import lanes_last, lanewise
from ..batching.target import target_for
from ..model import LOG_ROOT_TWO_PI
from ..problem import Problem
from .algebra import Factor, factorise
from .layout import Layout
from .native_terms import NativeTerms
from .terms import PerLane, Slots, Terms
from .traced_terms import TracedTerms
from .tridiagonal import Stacked, Vector

T = TypeVar("T")

Theta = Float[Array, "lane free"]


class LaplaceEvaluation(NamedTuple):
    """The objective and gradient, extrapolated from the given states to their mode.

    They can be trusted as far as `decrement`, the squared distance to the mode in conditional
    standard deviations, is small, and only if no damping was asked for.
    """

    objective: PerLane
    gradient: Theta
    joint: PerLane
    decrement: PerLane
    newton_step: Vector
    hessian: Stacked  # as `factorise` takes it
    factor: Factor
    covariance: Stacked
    skew: Vector  # v above: the mode less the mean of the states, to first order


class Likelihood:
    """The densities of a batch of problems, stacked on a first axis of lanes."""

    def __init__(self, problems: Problem) -> None:
        if problems.lower.dtype != jnp.float64:
            raise TypeError("Shoal's kernels need float64: call them under `jax.enable_x64()`.")
        self.problems = problems
        self._lanes_last = lanes_last(problems)
        member = jax.tree.map(lambda leaf: leaf[0], problems)
        self.layout = layout = Layout(member.model)
        self._native = None
        taken = []
        if layout.size and target_for(len(problems.lower)) == "native":
            slots, _ = jax.eval_shape(_unfolded, member, member.lower)
            self._native = NativeTerms(layout, member, slots, self.each)
            taken = self._native.numbers
        self.traced = tuple(i for i in range(len(layout.positions)) if i not in taken)
        """The numbers of the terms that are not machine code."""
        self._parts: list[Terms] = [self._native] if self._native and taken else []
        if self.traced or not taken:
            self._parts.append(TracedTerms(layout, self.traced, self.each))

    def each(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(problem, *arguments)` in every lane. Arguments and results have lanes last."""
        return lanewise(function)(self._lanes_last, *arguments)

    def slots(self, theta: Theta) -> Slots:
        return self.each(self._unfolded, theta.T)[0]

    def joint(self, slots: Slots, x: Vector) -> tuple[PerLane, Vector]:
        """The joint negative log density and its gradient in the states."""
        return _total([part.joint(slots, x) for part in self._parts])

    def pushed(self, theta: Theta, x: Vector, direction: Theta) -> Vector:
        """The derivative of that gradient along a direction of the parameters."""

        def changed(problem: Problem, theta: Array, direction: Array) -> tuple[Slots, Slots]:
            return jax.jvp(lambda t: self._unfolded(problem, t)[0], (theta,), (direction,))

        slots, change = self.each(changed, theta.T, direction.T)
        return _total([part.pushed(slots, x, change) for part in self._parts])

    def evaluate(self, theta: Theta, x: Vector, damping: PerLane) -> LaplaceEvaluation:
        layout = self.layout
        problems = self.problems
        first, *others = self._parts
        slots, penalty = self.each(self._unfolded, theta.T)
        joint, slope = self.joint(slots, x)

        # A state outside the fitted years has no density. Unit curvature leaves it where it is.
        extra = jnp.where(layout.fitted(problems.n_years), damping, 1.0)
        hessians = [part.hessian(slots, x, jnp.zeros_like(extra)) for part in others]
        hessian = _total([first.hessian(slots, x, extra), *hessians])
        factor = factorise(hessian)
        covariance = factor.selected_inverse()

        pulled = [part.pulled_back(slots, x, covariance) for part in self._parts]
        newton_step = factor.solve(-slope)
        skew = factor.solve(_total([in_states for in_states, _ in pulled]))
        in_slots = _total([with_move(newton_step - skew) for _, with_move in pulled])
        gradient = self.each(self._in_theta, theta.T, in_slots)

        decrement = -(slope * newton_step).sum((0, 1))
        at_mode = (
            joint - 0.5 * decrement + 0.5 * factor.log_determinant - (skew * slope).sum((0, 1))
        )
        return LaplaceEvaluation(
            objective=at_mode + penalty - LOG_ROOT_TWO_PI * layout.n_states * problems.n_years,
            gradient=jnp.where(problems.estimated, gradient.T, 0.0),
            joint=joint,
            decrement=decrement,
            newton_step=newton_step,
            hessian=hessian,
            factor=factor,
            covariance=covariance,
            skew=skew,
        )

    def _unfolded(self, problem: Problem, theta: Float[Array, " free"]) -> tuple[Slots, Array]:
        slots, penalty = _unfolded(problem, theta)
        coefficients = self._native.coefficients(problem, slots) if self._native else []
        return slots._replace(coefficients=coefficients), penalty

    def _in_theta(self, problem: Problem, theta: Float[Array, " free"], slope: Slots) -> Array:
        """A gradient in the slots as one in theta, with that of the penalty."""
        return jax.vjp(partial(self._unfolded, problem), theta)[1]((slope, jnp.ones(())))[0]


def _unfolded(problem: Problem, theta: Float[Array, " free"]) -> tuple[Slots, Float[Array, ""]]:
    values, penalty = problem.unfolded(theta)
    more = problem.model.precomputed
    return Slots(values, more(problem.parameters.unpack(values)) if more else {}, []), penalty


def _total(parts: list[T]) -> T:
    return jax.tree.map(lambda *leaves: sum(leaves[1:], leaves[0]), *parts)
