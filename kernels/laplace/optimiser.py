"""The batched fit: one flat loop whose every tick is one evaluation of the likelihood.

Nested loops would make each lane wait for the slowest at every level. Here a tick serves whatever
its lane needs next: a Newton step towards the mode of the states, a quasi-Newton step in the
parameters, or a column of the final Hessian by differences of the exact gradient.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..batching.lanewise import lanes_first, lanes_last
from ..model import States
from ..problem import Problem
from . import quasi_newton
from .algebra import Factor
from .likelihood import Likelihood, Theta
from .quasi_newton import Search
from .terms import PerLane, Slots, values_of

Batch = Float[Array, "lane state year"]

GRADIENT_TOLERANCE = 5e-4
STEP_TOLERANCE = 2e-3
MAX_TICKS = 1200
_DIFFERENCE = 1e-4
_CHORD_STEPS = 2
_FIRST_MODE_TICKS = 200
_LATER_MODE_TICKS = 12


class Stage(enum.IntEnum):
    SEARCHING = 0
    CURVATURE = 1
    FINISHED = 2
    NO_MODE = 3
    OUT_OF_TICKS = 4


# The host makes several for each member, and an Equinox module is ten times as slow to make.
@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Lane:
    """One member's progress. When it is `FINISHED`, `hessian` belongs to `search.theta`."""

    search: Search
    states: States  # the mode at `search.theta`
    hessian: Float[Array, "free free"]
    trial: Float[Array, " free"]
    trial_states: States
    damping: Float[Array, ""]
    stage: Int[Array, ""]
    column: Int[Array, ""]
    ticks: Int[Array, ""]
    trial_ticks: Int[Array, ""]

    @property
    def running(self) -> Bool[Array, ""]:
        return self.stage < Stage.FINISHED.value


class Round(NamedTuple):
    lanes: Lane
    plausible: Bool[Array, " lane"]
    ticks: Int[Array, ""]


def start(
    theta: Float[np.ndarray, " free"],
    states: Float[np.ndarray, "state year"],
    curvature: Float[np.ndarray, "free free"] | None = None,
    warm_up: int = 0,
) -> Lane:
    """A lane about to begin, in host memory. `curvature` is a guess at the Hessian."""
    n = len(theta)
    zero = np.int32(0)
    zeros = np.zeros(n)
    # The fields are declared as a program sees them, and on the host they are NumPy's.
    search = cast("Callable[..., Search]", Search)(
        theta=theta,
        objective=np.float64(np.inf),
        gradient=zeros,
        curvature=30 * np.eye(n) if curvature is None else curvature,
        radius=np.float64(0.5),
        warm_up=np.int32(warm_up),
        adam=(zero, zeros, zeros),
    )
    return cast("Callable[..., Lane]", Lane)(
        search=search,
        states=states,
        hessian=np.eye(n),
        trial=theta,
        trial_states=states,
        damping=np.float64(0),
        stage=zero,
        column=np.int32(-1),
        ticks=zero,
        trial_ticks=zero,
    )


def without_hessian(lane: Lane) -> Lane:
    """A lane that finishes with its search, as if the last column of the Hessian were done."""
    return replace(lane, column=np.int32(len(lane.trial)))


def with_estimated_hessian(lane: Lane) -> Lane:
    """Such a lane, with the search's own estimate in the Hessian's place."""
    return replace(lane, hessian=lane.search.curvature)


def advance(problems: Problem, lanes: Lane, until: Int[Array, ""]) -> Round:
    """Tick until at most `until` lanes are still running."""
    likelihood = Likelihood(problems)

    def tick(carry: tuple[Lane, Array]) -> tuple[Lane, Array]:
        lanes, count = carry
        return jax.vmap(_select)(lanes.running, _tick(likelihood, lanes), lanes), count + 1

    def plausible(problem: Problem, lane: Lane) -> Bool[Array, ""]:
        by_year = problem.model.plausible(problem.parameters(lane.search.theta), lane.states)
        return (by_year | (jnp.arange(len(by_year)) >= problem.n_years)).all()

    initial = (lanes, jnp.int32(0))
    lanes, ticks = jax.lax.while_loop(lambda c: c[0].running.sum() > until, tick, initial)
    return Round(lanes, jax.vmap(plausible)(problems, lanes), ticks)


def _tick(likelihood: Likelihood, lanes: Lane) -> Lane:
    layout = likelihood.layout
    problems = likelihood.problems
    anchor = lanes.trial_states
    evaluation = likelihood.evaluate(lanes.trial, layout.to_blocks(anchor), lanes.damping)
    solved = jnp.isfinite(evaluation.decrement)
    step = layout.to_states(jnp.where(solved, evaluation.newton_step, 0))

    outcome = (evaluation.objective, evaluation.gradient, evaluation.decrement)
    lanes, moved, accepted = jax.vmap(_record)(lanes, anchor + step, *outcome)
    moving = jax.vmap(quasi_newton.movable)(problems, lanes.search)
    direction = quasi_newton.directions(lanes.search, moving)
    lanes = jax.vmap(_next_trial)(problems, lanes, moved, moving, direction)

    # A trial that was not kept hands nothing on: the next begins at the best point's mode.
    restarts = (moved & ~accepted)[:, None, None]
    origin = jnp.where(restarts, lanes.states, anchor), jnp.where(restarts, 0, step)
    refined, joint = _chord_steps(likelihood, lanes.trial, *origin, anchor, evaluation.factor)
    improved = solved & (joint < evaluation.joint + 1e-8)
    return jax.vmap(_place_states)(lanes, moved, improved, refined)


def _record(
    lane: Lane, mode: States, objective: Array, gradient: Array, decrement: Array
) -> tuple[Lane, Bool[Array, ""], Bool[Array, ""]]:
    """Use the evaluation if the states are near enough their mode.

    Also says whether the trial is over, and whether it became the best point.
    """
    searching = lane.stage == Stage.SEARCHING.value
    first = jnp.isinf(lane.search.objective)
    steepness = jnp.abs(gradient).max()
    # The gradient's error is about the root of the decrement. Differences need it far smaller.
    exact = ~searching | (steepness < GRADIENT_TOLERANCE)
    tolerance = jnp.where(exact, 1e-14, jnp.minimum(1e-4 * steepness**2, 1e-3))
    tolerance = jnp.where(lane.trial_ticks >= 3, jnp.maximum(tolerance, 1e-11), tolerance)
    usable = (lane.damping == 0) & (decrement < tolerance) & jnp.isfinite(objective + steepness)
    over = usable | (lane.trial_ticks >= jnp.where(first, _FIRST_MODE_TICKS, _LATER_MODE_TICKS))

    search, accepted = quasi_newton.learn(lane.search, lane.trial, objective, gradient, usable)
    difference = jnp.where(usable, (gradient - lane.search.gradient) / _DIFFERENCE, jnp.nan)
    in_column = (jnp.arange(len(gradient)) == lane.column)[None] & over & ~searching
    return (
        replace(
            lane,
            search=_select(over & searching, search, lane.search),
            states=jnp.where(searching & accepted, mode, lane.states),
            hessian=jnp.where(in_column, difference[:, None], lane.hessian),
            stage=jnp.where(over & first & ~usable, Stage.NO_MODE.value, lane.stage),
            ticks=lane.ticks + 1,
            trial_ticks=jnp.where(over, 0, lane.trial_ticks + 1),
        ),
        over,
        searching & accepted,
    )


def _next_trial(problem: Problem, lane: Lane, over: Array, moving: Array, direction: Array) -> Lane:
    flat = jnp.abs(jnp.where(moving, lane.search.gradient, 0)).max() < GRADIENT_TOLERANCE
    arrived = flat & (jnp.abs(direction).max() < STEP_TOLERANCE)
    stops = (arrived | (lane.search.radius < 1e-8)) & (lane.stage == Stage.SEARCHING.value)
    stage = jnp.where(stops, Stage.CURVATURE.value, lane.stage)
    probing = stage == Stage.CURVATURE.value

    position = jnp.arange(len(direction), dtype=jnp.int32)
    column = jnp.where(moving & (position > lane.column), position, len(position)).min()
    search, trial = quasi_newton.propose(problem, lane.search, direction)
    probe = lane.search.theta + _DIFFERENCE * (position == column)
    following = replace(
        lane,
        search=search,
        trial=jnp.where(probing, probe, trial),
        column=jnp.where(probing, column, lane.column),
        stage=jnp.where(probing & (column == len(position)), Stage.FINISHED.value, stage),
    )
    lane = _select(over, following, lane)
    spent = (lane.ticks >= MAX_TICKS) & (lane.stage == Stage.SEARCHING.value)
    return replace(lane, stage=jnp.where(spent, Stage.OUT_OF_TICKS.value, lane.stage))


def _chord_steps(
    likelihood: Likelihood, theta: Theta, states: Batch, step: Batch, anchor: Batch, factor: Factor
) -> tuple[Batch, PerLane]:
    """Newton steps at new parameters with the factor in hand. Returns the best point met."""
    layout = likelihood.layout
    slots = likelihood.slots(theta)
    anchor = lanes_last(anchor)

    def chord(carry: tuple[Array, Array, Array, PerLane], _: None) -> tuple[Any, None]:
        states, step, best, lowest = carry
        states = likelihood.each(_stepped, slots, states, step, anchor)
        joint, slope = likelihood.joint(slots, layout.to_blocks(lanes_first(states)))
        move = factor.solve(-slope)
        step = lanes_last(layout.to_states(move))
        # So short a step needs neither bending nor checking.
        short = (-(slope * move).sum((0, 1)) < 1e-3)[None, None]
        better = joint < lowest + 1e-9
        best = jnp.where(better[None, None], jnp.where(short, states + step, states), best)
        return (states, step, best, jnp.where(better, joint, lowest)), None

    initial = (*lanes_last((states, step, states)), jnp.full(len(theta), jnp.inf))
    (*_, best, lowest), _ = jax.lax.scan(chord, initial, length=_CHORD_STEPS)
    return lanes_first(best), lowest


def _stepped(problem: Problem, slots: Slots, *arguments: States) -> States:
    return problem.model.stepped(values_of(problem, slots), *arguments)[0]


def _place_states(lane: Lane, moved: Array, improved: Array, refined: States) -> Lane:
    """Levenberg's rule: damp harder after a step that failed, less after one that worked."""
    eased = jnp.where(lane.damping > 0.02, lane.damping / 8, 0.0)
    damping = jnp.where(improved, eased, jnp.maximum(6 * lane.damping, 0.5))
    return replace(
        lane,
        trial_states=jnp.where(moved | improved, refined, lane.trial_states),
        damping=jnp.where(moved, 0.0, damping),
    )


def _select(condition: Bool[Array, ""], chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), chosen, other)
