"""The operating model: one joint draw, carried on as in projections, and fished for a catch."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from ..advice.future import Future, either, start
from ..advice.projection import Target
from ..dynamics import Scalar
from ..model import States, Values
from ..problem import Problem
from .models import Moment, Rows, observed

Steps = Float[Array, " step"]

REMEMBERED = 7  # this year and those before it, of which an estimator may be told


class World(eqx.Module):
    """What the replicates of one scenario share. A step is a simulated year."""

    problem: Problem  # with room for every step
    future: Future
    first: Int[Array, ""]  # the position of the first step among the model's years
    implementation_bias: Scalar
    implementation_sd: Scalar
    unreported: Scalar  # as a share of the reported catch
    highest_f: Scalar
    recruitment: Steps  # multiples of the recruits that the step gives to the next year
    offsets: Float[Array, "step row"]  # added to log observations


class Replicate(NamedTuple):
    """A joint draw and its standard normal errors. `seed` gives the process errors."""

    theta: Float[Array, " free"]
    states: States
    target: Target
    seed: UInt32[Array, " 2"]
    observation: Float[Array, "step row"]
    implementation: Steps
    estimation: Steps


class Past(NamedTuple):
    """Entry i of each is of i years ago."""

    states: Any
    f: Float[Array, " ago"]
    stock: Float[Array, " ago"]


class Harvest(NamedTuple):
    stock: Scalar
    f: Scalar
    catch: Scalar
    reported_catch: Scalar
    capped: Array  # whether the catch could not all be taken


class Truth(eqx.Module):
    """A replicate's stock. What changes from year to year is its `Past`."""

    replicate: Replicate
    p: Values
    opening: Any  # the dynamics of the first step, if they differ from the later ones
    later: Any
    noise: Float[Array, "step noise"]

    @classmethod
    def begun(cls, world: World, replicate: Replicate) -> tuple["Truth", Past]:
        model, states, future = world.problem.model, replicate.states, world.future
        p = world.problem.parameters(replicate.theta)
        begun = start(model, p, states, future, jax.random.wrap_key_data(replicate.seed))
        later, series = begun.later.dynamics, model.series(p, states)

        def state_in(position: Array) -> Any:
            dynamics: Any = model.dynamics(p, states, future.later._replace(last=position))
            return dynamics.state

        positions = jnp.maximum(world.first - np.arange(REMEMBERED, dtype=np.int32), 0)
        earlier = _pushed(begun.state, jax.vmap(state_in)(positions[1:]), REMEMBERED)
        past = Past(
            earlier, *(series[name][positions] for name in (later.f_name, later.stock_name))
        )
        opening = begun.opening and begun.opening.dynamics
        return cls(replicate, p, opening, later, begun.noise), past

    def dynamics(self, step: Array) -> Any:
        return self.later if self.opening is None else either(step == 0, self.opening, self.later)

    def fished(self, world: World, past: Past, step: Array, tac: Scalar) -> tuple[Past, Harvest]:
        dynamics, state = self.dynamics(step), ago(past.states, 0)
        error = jnp.exp(world.implementation_sd * self.replicate.implementation[step])
        wanted = tac * world.implementation_bias * error * (1 + world.unreported)
        highest = jnp.minimum(dynamics.highest_f(state), world.highest_f)
        f = jnp.minimum(dynamics.f_for(state, wanted), highest)
        stock, catch = dynamics.stock(state, f), dynamics.catch(state, f)
        capped = (f >= highest) & (wanted > 0)
        past = Past(past.states, past.f.at[0].set(f), past.stock.at[0].set(stock))
        return past, Harvest(stock, f, catch, catch / (1 + world.unreported), capped)

    def observed(self, world: World, past: Past, step: Array) -> Rows:
        now = Moment(self.dynamics(step), ago(past.states, 0), past.f[0], world.first + step)
        given = (world.problem.model, self.p, self.replicate.states, world.future.later)
        return observed(*given, now, self.replicate.observation[step]) + world.offsets[step]

    def advanced(self, world: World, past: Past, step: Array) -> Past:
        noise, scale = self.noise[step], world.future.process_error
        state = self.dynamics(step).following(ago(past.states, 0), past.f[0], noise, scale)
        if hasattr(state, "numbers"):
            state = state._replace(numbers=state.numbers.at[0].multiply(world.recruitment[step]))
        return _pushed(Past(state, past.f[0], past.stock[0]), past, REMEMBERED)


def ago(tree: Any, years: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[years], tree)


def _pushed(latest: Any, earlier: Any, count: int) -> Any:
    return jax.tree.map(lambda a, b: jnp.concatenate([a[None], b])[:count], latest, earlier)
