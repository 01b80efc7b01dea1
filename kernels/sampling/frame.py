"""The coordinates in which a posterior is sampled, chosen to make it nearly standard normal.

A point v becomes `w = centre + [dense v_head, scale v_tail]`. The first entries of w are the
parameters, and the rest a step from the mode of the states. A small model has no tail. In a large
one the head is the parameters, and the tail is coloured by the Laplace approximation, at a cost
that is linear in years. Parameters and states that take no part in a fit are standard normal.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..arrays import AnyArray
from ..laplace.layout import Layout
from ..laplace.uncertainty import Conditional, draw_states
from ..model import LOG_ROOT_TWO_PI, States
from ..problem import Problem, Quantities

Point = Float[Array, " coordinate"]


class Frame(eqx.Module):
    theta: Float[AnyArray, " free"]
    states: Float[AnyArray, "state year"]
    conditional: Conditional | None
    centre: Float[AnyArray, " coordinate"]
    dense: Float[AnyArray, "head head"]
    scale: Float[AnyArray, " tail"]

    def spread(self, v: Point) -> Point:
        head = len(self.dense)
        turned = self.dense @ v[:head]
        if self.conditional is not None:
            turned = jnp.concatenate([turned, self.scale * v[head:]])
        return jnp.add(self.centre, turned)


class Located(NamedTuple):
    theta: Float[Array, "draw free"]
    states: Float[Array, "draw state year"]
    quantities: Quantities
    potential: Float[Array, " draw"]


def locate(problem: Problem, frame: Frame, points: Float[Array, "draw coordinate"]) -> Located:
    """The parameters, states and reported quantities at each point."""
    frame = shifted(problem, frame)

    def of_point(v: Point) -> Located:
        theta, _, states, _ = _unfold(problem, frame, _once(frame.spread(v)))
        return Located(
            theta, states, problem.quantities(theta, states), potential(problem, frame, v)
        )

    return jax.vmap(of_point)(points)


def shifted(problem: Problem, frame: Frame) -> Frame:
    """The frame as `potential` takes it, with the model's `sampling_shift` added to its origin."""
    theta = jnp.asarray(frame.theta)
    return eqx.tree_at(lambda original: original.theta, frame, theta + _shift(problem, theta))


def potential(problem: Problem, frame: Frame, v: Point) -> Float[Array, ""]:
    """The negative log of prior times likelihood, as a density of w, with every constant."""
    return potential_at(problem, frame, _once(frame.spread(v)))


def potential_at(problem: Problem, frame: Frame, w: Point) -> Float[Array, ""]:
    _, p, states, total = _unfold(problem, frame, w)
    terms = problem.model.terms()
    touched = _pick(_once(states).ravel(), [term.touches for term in terms])
    for term, values in zip(terms, touched, strict=True):
        total += problem.term_density(term, p, values)
    return total


def _unfold(problem: Problem, frame: Frame, w: Point) -> tuple[Array, dict, States, Array]:
    model = problem.model
    n = len(frame.theta)
    offset = jnp.where(problem.estimated, w[:n], 0.0)
    theta = jnp.add(frame.theta, offset)
    theta = _once(theta - _shift(problem, theta))
    slots, penalty = problem.unfolded(theta)
    p = problem.parameters.unpack(_once(slots))

    if frame.conditional is None:
        step = w[n:].reshape(frame.states.shape)
        fitted = jnp.broadcast_to((np.arange(model.n_years) < problem.n_years)[None], step.shape)
        step = jnp.where(fitted, step, 0.0)
        colouring = 0.0
    else:
        fitted = Layout(model).fitted(problem.n_years[None])[..., 0]
        noise = jnp.where(fitted, w[n:].reshape(fitted.shape), 0.0)
        origin = jnp.zeros_like(frame.states)
        (step,) = draw_states(problem, origin, frame.conditional, offset[None], noise[None])
        colouring = jnp.log(jnp.diagonal(frame.conditional.whiten, 0, 1, 2)).sum()
    used = jnp.concatenate([problem.estimated, fitted.ravel()])
    spare = jnp.where(used, 0.0, 0.5 * w**2 + LOG_ROOT_TWO_PI).sum()
    mode = jnp.asarray(frame.states)
    moved, log_bend = model.stepped(p, mode, step, mode)
    states, log_slope = model.confined(p, moved, problem.n_years)
    return theta, p, states, penalty + spare - colouring - log_bend - log_slope


_once = jax.lax.optimization_barrier  # XLA would compute a value again in each of its users


def _shift(problem: Problem, theta: Float[Array, " free"]) -> Float[Array, " free"]:
    """The model's `sampling_shift` of each estimated parameter. Its Jacobian is triangular."""
    parameters = problem.parameters
    total = jnp.zeros_like(theta)
    sources = parameters.unpack(parameters.source)
    unpivoted = parameters.unpack(parameters.filled(parameters.constrain(theta)))
    for name, shift in problem.model.sampling_shift(unpivoted).items():
        total += jnp.where((np.arange(len(theta)) == sources[name]) & problem.estimated, shift, 0.0)
    return total


def _pick(flat: Float[Array, " cell"], touches: list[np.ndarray]) -> list[Array]:
    """`flat[touches]` for each term, with a derivative that gathers instead of scattering."""
    index = np.concatenate([cells.ravel() for cells in touches])
    count = np.bincount(index, minlength=len(flat))
    order = np.append(np.argsort(index, kind="stable"), len(index))
    rank = np.arange(count.max(initial=0))[:, None]
    readers = order[np.where(rank < count, np.cumsum(count) - count + rank, -1)]

    @jax.custom_vjp
    def pick(x: Array) -> Array:
        return x.at[index].get(mode="promise_in_bounds")

    def backward(_: None, slope: Array) -> tuple[Array]:
        return (jnp.append(slope, 0.0).at[readers].get(mode="promise_in_bounds").sum(0),)

    pick.defvjp(lambda x: (pick(x), None), backward)
    parts = jax.lax.split(_once(pick(flat)), [math.prod(cells.shape) for cells in touches])
    return [part.reshape(cells.shape) for part, cells in zip(parts, touches, strict=True)]
