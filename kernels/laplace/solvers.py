"""The two ways to fit a model. Each can start, advance, judge and summarise a search."""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..arrays import AnyArray
from ..model import AbstractModel, States
from ..problem import Problem
from . import newton, newton_summary, optimiser, uncertainty
from .fixed_effects import AbstractFixedEffects
from .optimiser import Lane, Round
from .uncertainty import Conditional, Summary
from .verdict import NEAR_LIMIT, Marks, Verdict, at_any_bound, at_sound_limits, verdict

Advance = Callable[[Problem, Lane, Int[Array, ""]], Round]
Summarise = Callable[[Problem, Array, Array, Array], tuple[Summary, Conditional]]

RESTART_CURVATURE = 10.0  # for a parameter that is moved off a limit


class Optimum(NamedTuple):
    """Where a search ended, from which that of a later year goes on."""

    theta: Float[AnyArray, " free"]
    states: States
    curvature: Float[AnyArray, "free free"]
    n_years: Int[AnyArray, ""]
    objective: Float[AnyArray, ""]


class Solver(abc.ABC):
    holds_any_parameter: bool
    """Whether an estimate on any bound, or one that the data do not determine, is no failure."""

    @abc.abstractmethod
    def start(
        self,
        theta: Float[np.ndarray, " free"],
        states: Float[np.ndarray, "state year"],
        curvature: Float[np.ndarray, "free free"] | None = None,
    ) -> Lane:
        """A lane about to begin, in host memory. `curvature` is a guess at the Hessian."""

    @abc.abstractmethod
    def resumed(
        self, problem: Problem, blank: Lane, last: Optimum, usual: Float[AnyArray, " free"]
    ) -> Lane:
        """Within a program: the `blank` lane, to begin at the optimum of fewer years of data."""

    @abc.abstractmethod
    def advance(self, platform: str) -> Advance:
        """The program that takes a batch of lanes on, until at most so many are running."""

    @abc.abstractmethod
    def verdict(
        self, problem: Problem, lane: Lane, plausible: Bool[AnyArray, ""], marks: Marks
    ) -> Verdict:
        """Of one finished lane, on the host or within a program."""

    @property
    @abc.abstractmethod
    def summarise(self) -> Summarise:
        """The program that gives a batch of optima their standard errors."""


class LaplaceSolver(Solver):
    """Quasi-Newton steps on the Laplace approximation, which integrates out the states."""

    holds_any_parameter = False

    def start(
        self,
        theta: Float[np.ndarray, " free"],
        states: Float[np.ndarray, "state year"],
        curvature: Float[np.ndarray, "free free"] | None = None,
    ) -> Lane:
        return optimiser.start(theta, states, curvature)

    def resumed(
        self, problem: Problem, blank: Lane, last: Optimum, usual: Float[AnyArray, " free"]
    ) -> Lane:
        """New years start with the last one's states, and a parameter at a limit off it."""
        years = jnp.minimum(np.arange(last.states.shape[1]), last.n_years - 1)
        states = last.states[:, years]
        limits = jnp.stack([problem.lower, problem.upper])
        resting = problem.estimated & (jnp.abs(last.theta[None] - limits) < NEAR_LIMIT).any(0)
        theta = jnp.where(resting, usual, last.theta)
        fresh = RESTART_CURVATURE * jnp.diag(resting)
        curvature = jnp.where(resting[:, None] | resting[None], fresh, last.curvature)
        search = dataclasses.replace(blank.search, theta=theta, curvature=curvature)
        return dataclasses.replace(
            blank, search=search, trial=theta, states=states, trial_states=states
        )

    def advance(self, platform: str) -> Advance:
        return optimiser.advance

    def verdict(
        self, problem: Problem, lane: Lane, plausible: Bool[AnyArray, ""], marks: Marks
    ) -> Verdict:
        resting = at_sound_limits(problem, lane, marks)
        return verdict(problem, lane, plausible, marks, resting, must_be_determined=True)

    @property
    def summarise(self) -> Summarise:
        return uncertainty.summarise


class NewtonSolver(Solver):
    """Newton's method within bounds, for the hundreds of parameters of a model without states."""

    holds_any_parameter = True

    def start(
        self,
        theta: Float[np.ndarray, " free"],
        states: Float[np.ndarray, "state year"],
        curvature: Float[np.ndarray, "free free"] | None = None,
    ) -> Lane:
        return newton.start(theta, states, curvature)

    def resumed(
        self, problem: Problem, blank: Lane, last: Optimum, usual: Float[AnyArray, " free"]
    ) -> Lane:
        """New years bring new parameters, so the search takes a new Hessian."""
        theta = jnp.where(problem.estimated, last.theta, usual)
        search = dataclasses.replace(blank.search, theta=theta)
        return dataclasses.replace(blank, search=search, trial=theta)

    def advance(self, platform: str) -> Advance:
        return newton.advance if platform == "cpu" else newton.advance_together

    def verdict(
        self, problem: Problem, lane: Lane, plausible: Bool[AnyArray, ""], marks: Marks
    ) -> Verdict:
        lane = optimiser.with_estimated_hessian(lane)  # this search's last one is exact
        resting = at_any_bound(problem, lane)
        return verdict(problem, lane, plausible, marks, resting, must_be_determined=False)

    @property
    def summarise(self) -> Summarise:
        return newton_summary.summarise


def solver_for(model: AbstractModel) -> Solver:
    return NewtonSolver() if isinstance(model, AbstractFixedEffects) else LaplaceSolver()
