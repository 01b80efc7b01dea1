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

from ..batching.depth import is_shallow
from ..batching.lanewise import lanes_last, lanewise
from ..model import LOG_ROOT_TWO_PI, Values
from ..problem import Problem
from . import cyclic, tridiagonal
from .layout import Layout, Pieces
from .tridiagonal import Stacked, Tridiagonal, Vector

T = TypeVar("T")

Slots = tuple[Float[Array, "slot *lane"], Values]
"""The parameters, and what the model has `precomputed` from them."""
Theta = Float[Array, "lane free"]
PerLane = Float[Array, " lane"]
Factor = tridiagonal.Factor | cyclic.Factor


class Evaluation(NamedTuple):
    """The objective and gradient, extrapolated from the given states to their mode.

    They can be trusted as far as `decrement`, the squared distance to the mode in conditional
    standard deviations, is small, and only if no damping was asked for.
    """

    objective: PerLane
    gradient: Theta
    joint: PerLane
    decrement: PerLane
    newton_step: Vector
    hessian: Tridiagonal
    factor: Factor
    covariance: Stacked
    skew: Vector  # v above: the mode less the mean of the states, to first order


class Likelihood:
    """The densities of a batch of problems, stacked on a first axis of lanes."""

    def __init__(self, problems: Problem) -> None:
        if problems.lower.dtype != jnp.float64:
            raise TypeError("Shoal's kernels need float64: call them under `jax.enable_x64()`.")
        self.problems, self._lanes_last = problems, lanes_last(problems)
        self.layout = Layout(jax.tree.map(lambda leaf: leaf[0], problems.model))

    def each(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(problem, *arguments)` in every lane. Arguments and results have lanes last."""
        return _batched(function, self._lanes_last, *arguments)

    def slots(self, theta: Theta) -> Slots:
        return self.each(_unfolded, theta.T)[0]

    def joint(self, slots: Slots, x: Vector) -> tuple[PerLane, Vector]:
        """The joint negative log density and its gradient in the states."""
        value, gradient = self.each(_value_and_gradient, slots, self.layout.pick_vector(x))
        return value, self.layout.sum_vector(gradient)

    def evaluate(self, theta: Theta, x: Vector, damping: PerLane) -> Evaluation:
        layout, problems = self.layout, self.problems
        slots, penalty = self.each(_unfolded, theta.T)
        at = (slots, layout.pick_vector(x))
        joint, slope = self.joint(slots, x)

        # A state outside the fitted years has no density. Unit curvature leaves it where it is.
        extra = jnp.where(layout.fitted(problems.n_years), damping, 1.0)
        hessian = layout.sum_matrix(self.each(_hessians, *at), extra)
        factor = (cyclic if is_shallow() and layout.size else tridiagonal).factorise(hessian)
        covariance = factor.selected_inverse()

        twice_gp, twice_gx = self.each(_pulled_back, *at, layout.pick_matrix(covariance))
        newton_step = factor.solve(-slope)
        skew = factor.solve(0.5 * layout.sum_vector(twice_gx))
        moved = self.each(_moved_gradient, *at, layout.pick_vector(newton_step - skew))
        gradient = self.each(
            _in_theta, theta.T, jax.tree.map(lambda a, b: 0.5 * a + b, twice_gp, moved)
        )

        decrement = -(slope * newton_step).sum((0, 1))
        at_mode = (
            joint - 0.5 * decrement + 0.5 * factor.log_determinant - (skew * slope).sum((0, 1))
        )
        return Evaluation(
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


@partial(jax.jit, static_argnums=0)
def _batched(function: Callable[..., T], *arguments: Any) -> T:
    """Jitted so that it is traced once. From here on, functions are of one member."""
    return lanewise(function)(*arguments)


def _unfolded(problem: Problem, theta: Float[Array, " free"]) -> tuple[Slots, Float[Array, ""]]:
    slots, penalty = problem.unfolded(theta)
    more = problem.model.precomputed
    return (slots, more(problem.parameters.unpack(slots)) if more else {}), penalty


def values_of(problem: Problem, slots: Slots) -> Values:
    return problem.parameters.unpack(slots[0]) | slots[1]


def _joint(problem: Problem, slots: Slots, touched: Pieces) -> Float[Array, ""]:
    p = values_of(problem, slots)
    pairs = zip(problem.model.terms(), touched, strict=True)
    return sum((problem.term_density(term, p, values) for term, values in pairs), jnp.zeros(()))


_value_and_gradient = jax.value_and_grad(_joint, argnums=2)


@jax.jit
def _hessians(problem: Problem, slots: Slots, touched: Pieces) -> Pieces:
    """Each row's own Hessian, `[k, k, *rows]`. Rows are independent, so k tangents give all."""
    p = values_of(problem, slots)
    hessians = []
    for term, values in zip(problem.model.terms(), touched, strict=True):
        if term.curvature:
            hessians.append(term.curvature(p) * problem.within(term)[None, None])
            continue
        k = len(values)
        slope = jax.grad(lambda v, term=term: problem.term_density(term, p, v))
        basis = jnp.eye(k).reshape(k, k, *[1] * (values.ndim - 1))
        along = jax.vmap(lambda tangent, f=slope, at=values: jax.jvp(f, (at,), (tangent,))[1])
        hessians.append(along(jnp.broadcast_to(basis, (k, *values.shape))))
    return hessians


def _pulled_back(
    problem: Problem, slots: Slots, touched: Pieces, weights: Pieces
) -> tuple[Slots, Pieces]:
    """The gradient of the weighted sum of the rows' Hessians."""
    return jax.vjp(partial(_hessians, problem), slots, touched)[1](weights)


def _in_theta(
    problem: Problem, theta: Float[Array, " free"], slope: Slots
) -> Float[Array, " free"]:
    """A gradient in the slots as one in theta, with that of the penalty."""
    return jax.vjp(partial(_unfolded, problem), theta)[1]((slope, jnp.ones(())))[0]


def _moved_gradient(problem: Problem, slots: Slots, touched: Pieces, move: Pieces) -> Slots:
    """`df/dp + (d2f/dp dx) move`."""

    def moved(s: Slots) -> Array:
        value, change = jax.jvp(lambda t: _joint(problem, s, t), (touched,), (move,))
        return value + change

    return jax.grad(moved)(slots)
