"""The full estimator: a model refitted at each decision, from the estimates of the one before."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..advice.future import either
from ..advice.projection import Target
from ..batching.target import target_for
from ..dynamics import Window
from ..laplace.fixed_effects import AbstractFixedEffects
from ..laplace.newton import AT_BOUND
from ..laplace.optimiser import Lane, Stage
from ..laplace.solvers import advance_for
from ..model import States
from ..problem import Problem
from .estimators import Status, View
from .models import Data, informed
from .truth import ago

Vector = Float[Array, " free"]

_MAX_GRADIENT = 1e-3
_NEAR = 0.05  # to a limit, where the likelihood is too flat for a search to leave it
_RESTART_CURVATURE = 10.0


class Estimate(NamedTuple):
    theta: Vector
    states: States
    curvature: Float[Array, "free free"]
    n_years: Int[Array, ""]
    objective: Float[Array, ""]


class Windows(NamedTuple):
    first: Window  # the last assessed year's
    later: Window
    reference: Window
    caught: Int[Array, ""]  # the position of the last known catch


class Assessor(eqx.Module):
    """`problems` and `windows` have a first axis of steps. The problems lack only the new data."""

    problems: Problem
    windows: Windows
    base: Estimate
    blank: Lane  # about to begin, and to end without a Hessian
    restart: Vector  # for a parameter that was left at a limit; with fixed effects, that is held
    steepest: Float[Array, "2 free"]  # the slope into each limit up to which a fit there stands
    proxy_spr: Float[Array, " 1"]
    uses_msy: Bool[Array, ""]
    finds_targets: bool = eqx.field(static=True)

    def problem(self, data: Data, step: Array) -> Problem:
        problem = ago(self.problems, step)
        return dataclasses.replace(problem, model=informed(problem.model, data))

    def refitted(self, problems: Problem, last: Estimate) -> tuple[Estimate, Int[Array, " lane"]]:
        """For a batch. A fit that fails is tried from the base fit, and else keeps `last`."""
        own = jax.vmap(self._lane)(problems, last)
        base = jax.vmap(self._lane, (0, None))(problems, self.base)
        advance = advance_for(problems.model, "gpu" if target_for(1) == "shallow" else "cpu")

        def attempt(carry: tuple[Array, Lane, Array]) -> tuple[Array, Lane, Array]:
            tries, lanes, status = carry
            lanes = jax.vmap(either)((tries > 0) & (status != Status.DECIDED.value), base, lanes)
            lanes, plausible, _ = advance(problems, lanes, jnp.int32(0))
            return tries + 1, lanes, jax.vmap(self._status)(problems, lanes, plausible)

        def unfinished(carry: tuple[Array, Lane, Array]) -> Array:
            return (carry[0] < 2) & (carry[2] != Status.DECIDED.value).any()

        initial = (jnp.int32(0), own, jnp.zeros(len(last.theta), jnp.int32))
        _, lanes, status = jax.lax.while_loop(unfinished, attempt, initial)
        search = lanes.search
        new = Estimate(
            search.theta, lanes.states, search.curvature, problems.n_years, search.objective
        )
        return jax.vmap(either)(status == Status.DECIDED.value, new, last), status

    def view(self, problem: Problem, estimate: Estimate, step: Array) -> View:
        model, windows = problem.model, ago(self.windows, step)
        p, states = problem.parameters(estimate.theta), estimate.states
        first: Any = model.dynamics(p, states, windows.first)
        later, series = model.dynamics(p, states, windows.later), model.series(p, states)
        target = jnp.full(3, jnp.nan)
        if self.finds_targets:
            reference: Any = model.dynamics(p, states, windows.reference)
            points = reference.reference_points(self.proxy_spr)
            target = jnp.stack([points[name] for name in ("f_msy", "b_msy", "msy")])
            if "f_proxy" in points:
                proxy = jnp.stack([points[name] for name in ("f_proxy", "b_proxy", "yield_proxy")])
                target = jnp.where(self.uses_msy & jnp.isfinite(target).all(), target, proxy)
        f, stock = (
            series[first.f_name][windows.caught],
            series[first.stock_name][windows.first.last],
        )
        return View(first, later, first.state, f, stock, jnp.ones(()), Target(*target))

    def _lane(self, problem: Problem, start: Estimate) -> Lane:
        """New years start with the states of the last one that was fitted.

        Without states, new years bring new parameters, so Newton's search takes a new Hessian.
        """
        if isinstance(problem.model, AbstractFixedEffects):
            theta = jnp.where(problem.estimated, start.theta, self.restart)
            return eqx.tree_at(
                lambda one: (one.search.theta, one.trial), self.blank, (theta, theta)
            )
        years = jnp.minimum(np.arange(start.states.shape[1]), start.n_years - 1)
        limits = jnp.stack([problem.lower, problem.upper])
        resting = problem.estimated & (jnp.abs(start.theta[None] - limits) < _NEAR).any(0)
        theta, states = jnp.where(resting, self.restart, start.theta), start.states[:, years]
        fresh = _RESTART_CURVATURE * jnp.diag(resting)
        curvature = jnp.where(resting[:, None] | resting[None], fresh, start.curvature)
        return eqx.tree_at(
            lambda one: (one.search.theta, one.trial, one.states, one.trial_states),
            eqx.tree_at(lambda one: one.search.curvature, self.blank, curvature),
            (theta, theta, states, states),
        )

    def _status(self, problem: Problem, lane: Lane, plausible: Array) -> Int[Array, ""]:
        """As for any refit without standard errors, the first cause of failure that applies."""
        theta, gradient = lane.search.theta, lane.search.gradient
        near = AT_BOUND if isinstance(problem.model, AbstractFixedEffects) else 0.0
        at_limit = jnp.stack([theta <= problem.lower + near, theta >= problem.upper - near])
        fall = jnp.stack([gradient, -gradient])
        unsound, pressed = at_limit & (fall > self.steepest), (at_limit & (fall > 0)).any(0)
        slope = jnp.abs(jnp.where(problem.estimated & ~pressed, gradient, 0.0)).max()
        causes = {
            Status.NO_MODE: lane.stage == Stage.NO_MODE.value,
            Status.IMPLAUSIBLE: ~plausible,
            Status.ITERATION_LIMIT: lane.stage == Stage.OUT_OF_TICKS.value,
            Status.BOUNDARY: (unsound.any(0) & problem.estimated).any(),
            Status.GRADIENT: ~(slope <= _MAX_GRADIENT),
        }
        codes = [jnp.int32(status.value) for status in causes]
        return jnp.select(list(causes.values()), codes, jnp.int32(Status.DECIDED.value))
