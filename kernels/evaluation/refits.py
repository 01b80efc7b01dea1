"""The full estimator: a model refitted at each decision, from the estimates of the one before."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..advice.step import TargetPoints, either
from ..arrays import AnyArray
from ..batching.target import target_for
from ..dynamics import Window
from ..future_years import NewData
from ..laplace.optimiser import Lane, with_estimated_hessian
from ..laplace.solvers import Optimum, solver_for
from ..laplace.status import Status
from ..laplace.verdict import Marks
from ..problem import Problem
from .estimators import PerceivedStock
from .truth import ago

Vector = Float[AnyArray, " free"]


class Windows(NamedTuple):
    first: Window  # the last assessed year's
    later: Window
    reference: Window
    caught: Int[AnyArray, ""]  # the position of the last known catch


class Assessor(eqx.Module):
    """`problems` and `windows` have a first axis of steps. The problems lack only the new data."""

    problems: Problem
    windows: Windows
    base: Optimum
    blank: Lane  # about to begin, and to end without a Hessian
    usual: Vector  # the values from which a parameter starts anew
    marks: Marks
    proxy_spr: Float[AnyArray, " 1"]
    uses_msy: Bool[AnyArray, ""]
    finds_targets: bool = eqx.field(static=True)

    def problem(self, data: NewData, step: Array) -> Problem:
        problem = ago(self.problems, step)
        return dataclasses.replace(problem, model=problem.model.with_data(data))

    def refitted(self, problems: Problem, last: Optimum) -> tuple[Optimum, Int[Array, " lane"]]:
        """For a batch. A fit that fails is tried from the base fit, and else keeps `last`."""
        solver = solver_for(problems.model)
        advance = solver.advance("gpu" if target_for(1) == "shallow" else "cpu")

        def resumed(problem: Problem, optimum: Optimum) -> Lane:
            return solver.resumed(problem, self.blank, optimum, self.usual)

        def status_of(problem: Problem, lane: Lane, plausible: Array) -> Int[Array, ""]:
            verdict = solver.verdict(problem, with_estimated_hessian(lane), plausible, self.marks)
            return jnp.asarray(verdict.status)

        from_last = jax.vmap(resumed)(problems, last)
        from_base = jax.vmap(resumed, (0, None))(problems, self.base)

        def attempt(carry: tuple[Array, Lane, Array]) -> tuple[Array, Lane, Array]:
            tries, lanes, status = carry
            failed = (tries > 0) & (status != Status.CONVERGED.value)
            lanes = jax.vmap(either)(failed, from_base, lanes)
            lanes, plausible, _ = advance(problems, lanes, jnp.int32(0))
            return tries + 1, lanes, jax.vmap(status_of)(problems, lanes, plausible)

        def unfinished(carry: tuple[Array, Lane, Array]) -> Array:
            tries, _, status = carry
            return (tries < 2) & (status != Status.CONVERGED.value).any()

        initial = (jnp.int32(0), from_last, jnp.zeros(len(last.theta), jnp.int32))
        _, lanes, status = jax.lax.while_loop(unfinished, attempt, initial)
        search = lanes.search
        new = Optimum(
            search.theta, lanes.states, search.curvature, problems.n_years, search.objective
        )
        return jax.vmap(either)(status == Status.CONVERGED.value, new, last), status

    def view(self, problem: Problem, estimate: Optimum, step: Array) -> PerceivedStock:
        model = problem.model
        windows = ago(self.windows, step)
        p = problem.parameters(jnp.asarray(estimate.theta))
        states = estimate.states
        first = model.dynamics(p, states, windows.first)
        later = model.dynamics(p, states, windows.later)
        series = model.series(p, states)
        assert first is not None and later is not None
        target = jnp.full(3, jnp.nan)
        if self.finds_targets:
            reference = model.dynamics(p, states, windows.reference)
            assert reference is not None
            points = reference.reference_points(jnp.asarray(self.proxy_spr))
            target = jnp.stack([points[name] for name in ("f_msy", "b_msy", "msy")])
            if "f_proxy" in points:
                proxy = jnp.stack([points[name] for name in ("f_proxy", "b_proxy", "yield_proxy")])
                target = jnp.where(self.uses_msy & jnp.isfinite(target).all(), target, proxy)
        f = series[first.f_name][windows.caught]
        stock = series[first.stock_name][windows.first.last]
        return PerceivedStock(
            first, later, first.state, f, stock, jnp.ones(()), TargetPoints(*target)
        )
