"""The operating model: one joint draw, carried on as in projections, and fished for a catch."""

from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from ..advice.future import Future, start
from ..advice.step import FutureYear, Order, TargetPoints, either, harvest
from ..advice.step import step as take_step
from ..arrays import AnyArray
from ..dynamics import AbstractDynamics, Scalar, State, Window
from ..future_years import Rows, TrueYear
from ..model import Values
from ..problem import Problem
from .compositions import AgeSamples
from .observing import observe_stock
from .resampling import Resampling

Steps = Float[AnyArray, " step"]
Tree = TypeVar("Tree")

REMEMBERED = 7  # this year and those before it, of which an estimator may be told
_ROUNDING = 1e-9


class World(eqx.Module):
    """What the replicates of one scenario share. A step is a simulated year."""

    problem: Problem  # with room for every step
    future: Future
    first: Int[AnyArray, ""]  # the position of the first step among the model's years
    implementation_bias: Float[AnyArray, ""]
    implementation_sd: Float[AnyArray, ""]
    unreported: Float[AnyArray, ""]  # as a share of the reported catch
    highest_f: Float[AnyArray, ""]
    recruitment: Float[AnyArray, " step+1"]  # multiples of each step's recruits
    offsets: Float[AnyArray, "step row"]  # added to log observations
    resampling: Resampling | None
    samples: AgeSamples | None


class Replicate(NamedTuple):
    """A joint draw and its standard normal errors. `seed` gives the process errors."""

    theta: Float[AnyArray, " free"]
    states: Float[AnyArray, "state year"]
    target: TargetPoints
    seed: UInt32[AnyArray, " 2"]
    observation: Float[AnyArray, "step row"]
    implementation: Steps
    estimation: Steps
    awaited: Float[AnyArray, "ago row"]  # of observations, from the year before the first step back
    resampling: Float[AnyArray, "step 2"] | None


class Past(NamedTuple):
    """Entry i of each is of i years ago."""

    states: State
    f: Float[Array, " ago"]
    stock: Float[Array, " ago"]


class Harvest(NamedTuple):
    stock: Scalar
    f: Scalar
    catch: Scalar
    reported_catch: Scalar
    capped: Array  # whether the catch could not all be taken
    exhausted: Array  # whether the stock had no more to give; the fleet's highest F is not that


class TrueStock(eqx.Module):
    """A replicate's stock. What changes from year to year is its `Past`."""

    replicate: Replicate
    p: Values
    assessed: AbstractDynamics  # the dynamics of each year before the first step, the latest first
    opening: (
        AbstractDynamics | None
    )  # the dynamics of the first step, if they differ from the later ones
    later: AbstractDynamics  # at the means of the windows
    yearly: AbstractDynamics | None  # those of each step, if they are resampled
    noise: Float[Array, "step noise"]

    @classmethod
    def begun(cls, world: World, replicate: Replicate) -> tuple["TrueStock", Past]:
        model = world.problem.model
        future = world.future
        states = jnp.asarray(replicate.states)
        p = world.problem.parameters(jnp.asarray(replicate.theta))
        begun = start(
            model, p, states, future, jax.random.wrap_key_data(jnp.asarray(replicate.seed))
        )
        later = begun.later.dynamics
        series = model.series(p, states)

        def dynamics_in(window: Window) -> AbstractDynamics:
            dynamics = model.dynamics(p, states, window)
            assert dynamics is not None
            recruits = later.recruit_process()
            return dynamics if recruits is None else dynamics.with_recruit_process(recruits)

        def assessed_in(position: Array) -> AbstractDynamics:
            year = 1.0 * (np.arange(len(future.later.biology)) == position)
            return dynamics_in(future.later._replace(biology=year, selectivity=year, last=position))

        positions = jnp.maximum(world.first - np.arange(REMEMBERED, dtype=np.int32), 0)
        state = begun.state
        if begun.opening is None:
            state = _recruited(later, state, world.recruitment[0])
        assessed = jax.vmap(assessed_in)(positions[1:])
        earlier = _pushed(state, assessed.state, REMEMBERED)
        past = Past(
            earlier, *(series[name][positions] for name in (later.f_name, later.stock_name))
        )
        opening = None if begun.opening is None else begun.opening.dynamics
        yearly = None
        resampling = world.resampling
        if resampling is not None and replicate.resampling is not None:

            def drawn(noise: Array) -> AbstractDynamics:
                return dynamics_in(resampling.window(future.later, noise))

            yearly = jax.vmap(drawn)(jnp.asarray(replicate.resampling))
        return cls(replicate, p, assessed, opening, later, yearly, begun.noise), past

    def dynamics(self, step: Array) -> AbstractDynamics:
        usual = self.later if self.yearly is None else ago(self.yearly, step)
        return usual if self.opening is None else either(step == 0, self.opening, usual)

    def dynamics_of_any_year(self, step: Array) -> AbstractDynamics:
        """A year before the first step has its own biology and selectivity, as in projections."""
        return either(step < 0, ago(self.assessed, -1 - step), self.dynamics(step))

    def fished(self, world: World, past: Past, step: Array, tac: Scalar) -> tuple[Past, Harvest]:
        dynamics = self.dynamics(step)
        state = ago(past.states, 0)
        error = jnp.exp(world.implementation_sd * self.replicate.implementation[step])
        wanted = tac * world.implementation_bias * error * (1 + world.unreported)
        stock_allows = dynamics.highest_f(state)
        order = Order.of_catch(wanted, jnp.asarray(world.highest_f))
        stock, f, catch, *_ = harvest(FutureYear(dynamics), state, order)
        capped = (f >= jnp.minimum(stock_allows, world.highest_f)) & (wanted > 0)
        exhausted = (f >= stock_allows * (1 - _ROUNDING)) & (wanted > 0)
        past = Past(past.states, past.f.at[0].set(f), past.stock.at[0].set(stock))
        return past, Harvest(stock, f, catch, catch / (1 + world.unreported), capped, exhausted)

    def observed(self, world: World, past: Past, step: Array) -> Rows:
        model = world.problem.model
        window = self._window(world, step)
        position = step + world.first
        samples = world.samples
        if world.resampling is not None:
            model = world.resampling.placed(model, window, position)
            samples = world.resampling.with_units(samples, window, position)
        year = TrueYear(self.dynamics(step), window, ago(past.states, 0), past.f[0], position)
        noise = jnp.asarray(self.replicate.observation[step])
        states = jnp.asarray(self.replicate.states)
        return observe_stock(model, self.p, states, year, noise, samples, world.offsets[step])

    def awaited(self, world: World, past: Past, years: Array) -> Rows:
        """The values of so many years before the first step, for a series that has none yet."""
        model = world.problem.model
        position = jnp.subtract(world.first, years)
        state = ago(past.states, years)
        then = TrueYear(self.later, world.future.later, state, past.f[years], position)
        noise = jnp.asarray(self.replicate.awaited[years - 1])
        states = jnp.asarray(self.replicate.states)
        return observe_stock(model, self.p, states, then, noise, world.samples)

    def advanced(self, world: World, past: Past, step: Array) -> Past:
        year = FutureYear(self.dynamics(step))
        order = Order.of_f(past.f[0])
        scale = jnp.asarray(world.future.process_error)
        _, state = take_step(year, ago(past.states, 0), order, self.noise[step], scale)
        state = _recruited(year.dynamics, state, world.recruitment[step + 1])
        return _pushed(Past(state, past.f[0], past.stock[0]), past, REMEMBERED)

    def _window(self, world: World, step: Array) -> Window:
        window = world.future.later
        opening = world.future.opening
        noise = self.replicate.resampling
        if world.resampling is not None and noise is not None:
            window = world.resampling.window(window, jnp.asarray(noise[step]))
        return window if opening is None else either(step == 0, opening, window)


def _recruited(dynamics: AbstractDynamics, state: State, multiple: AnyArray) -> State:
    numbers = dynamics.numbers_in(state)
    if numbers is None:
        return state
    return dynamics.with_numbers(state, numbers.at[0].multiply(multiple))


def ago(tree: Tree, years: AnyArray | int) -> Tree:
    return jax.tree.map(lambda leaf: leaf[years], tree)


def _pushed(latest: Tree, earlier: Tree, count: int) -> Tree:
    return jax.tree.map(lambda a, b: jnp.concatenate([a[None], b])[:count], latest, earlier)
