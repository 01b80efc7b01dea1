"""A batch of replicates under one procedure, for all years, as one program.

Each year the stock is fished and observed, the procedure decides if it is due to, and the stock
moves on. A procedure that acts in season decides first, on indices drawn under the TAC in force.
"""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..arrays import AnyArray
from ..dynamics import Scalar
from ..laplace.solvers import Optimum
from ..laplace.status import Status
from .estimators import InterimF, Lags, PerceivedStock, Shortcut
from .monitoring import Collected, Monitoring
from .refits import Assessor
from .rules import AbstractRule, Perceived, TacLimits, solved_advice
from .truth import Harvest, Past, Replicate, Tree, TrueStock, World

Tacs = Float[Array, "*lane step+1"]
"""The TAC of the year before the first step, and then that of each step."""


class Management(eqx.Module):
    """Without an `estimator` the rule reads only the indices."""

    estimator: Shortcut | Assessor | None
    monitoring: Monitoring | None
    rule: AbstractRule
    constraints: TacLimits
    lags: Lags
    forecast: Int[AnyArray, ""]
    decides: Bool[AnyArray, " step"]
    first_tacs: Float[AnyArray, " step+1"]
    n_decided: Int[AnyArray, ""]  # the steps before year 1
    in_season: bool = eqx.field(static=True)


class Decision(NamedTuple):
    status: Int[Array, ""]
    advice: Scalar
    constrained: Bool[Array, ""]
    perceived_stock: Scalar  # that the rule read
    assessed_stock: Scalar
    assessed_f: Scalar
    true_stock: Scalar  # in the assessed year


class Outcome(NamedTuple):
    """Each has axes of lanes and steps, but `collected`. A decision is in the step that made it."""

    harvest: Harvest
    tac: Array
    decision: Decision
    theta: Array | None
    objective: Array | None
    collected: Collected | None


class _Managed(NamedTuple):
    tacs: Tacs
    estimate: Optimum | None


_Fished = tuple[Past, Collected | None, Harvest]
_Carried = tuple[Past, Collected | None, _Managed]


def closed_loop(world: World, management: Management, replicates: Replicate) -> Outcome:
    truth, past = jax.vmap(partial(TrueStock.begun, world))(replicates)
    monitoring = management.monitoring
    estimator = management.estimator
    n_lanes, n_steps = replicates.implementation.shape

    def each(tree: Tree) -> Tree:
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (n_lanes, *leaf.shape)), tree)

    def fished(
        past: Past, collected: Collected | None, step: Array, tacs: Tacs, rows: AnyArray | bool
    ) -> _Fished:
        def in_lane(
            truth: TrueStock, past: Past, collected: Collected | None, tac: Scalar
        ) -> _Fished:
            past, harvest = truth.fished(world, past, step, tac)
            if monitoring is not None and collected is not None:
                values = truth.observed(world, past, step)
                collected = monitoring.recorded(
                    collected, step, values, harvest.reported_catch, rows
                )
            return past, collected, harvest

        return jax.vmap(in_lane)(truth, past, collected, tacs[:, 1 + step])

    errors = None
    if isinstance(estimator, Shortcut):
        errors = jax.vmap(estimator.errors)(jnp.asarray(replicates.estimation))
    blank = jnp.full((), jnp.nan)
    undecided = each(Decision(jnp.int32(Status.NONE.value), blank, jnp.array(False), *[blank] * 4))

    def year(carry: _Carried, step: Array) -> tuple[_Carried, Outcome]:
        past, collected, managed = carry
        past, collected, harvest = fished(past, collected, step, managed.tacs, True)
        managed, decision = jax.lax.cond(
            management.decides[step],
            partial(_decided, management, truth, past, errors, collected, step),
            lambda managed: (managed, undecided),
            managed,
        )
        if management.in_season:
            later = False if monitoring is None else monitoring.lag > 0
            past, collected, harvest = fished(past, collected, step, managed.tacs, later)
        past = jax.vmap(lambda truth, past: truth.advanced(world, past, step))(truth, past)
        estimate = managed.estimate
        outcome = Outcome(
            harvest=harvest,
            tac=managed.tacs[:, 1 + step],
            decision=decision,
            theta=None if estimate is None else jnp.asarray(estimate.theta),
            objective=None if estimate is None else jnp.asarray(estimate.objective),
            collected=None,
        )
        return (past, collected, managed), outcome

    base = estimator.base if isinstance(estimator, Assessor) else None
    collected = None
    if monitoring is not None:
        collected = jax.vmap(partial(_so_far, world, monitoring))(truth, past)
    initial = (past, collected, each(_Managed(jnp.asarray(management.first_tacs), base)))
    (_, collected, _), steps = jax.lax.scan(year, initial, jnp.arange(n_steps, dtype=jnp.int32))
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), steps)._replace(collected=collected)


def _so_far(world: World, monitoring: Monitoring, truth: TrueStock, past: Past) -> Collected:
    """The real data, and the values of past years that a late series has yet to publish."""

    def year(ago: Array, collected: Collected) -> Collected:
        values = truth.awaited(world, past, ago)
        catch = collected.catch[monitoring.first - ago]
        return monitoring.recorded(collected, -ago, values, catch, True)

    if not monitoring.n_awaited:
        return monitoring.real
    return jax.lax.fori_loop(1, monitoring.n_awaited + 1, year, monitoring.real)


def _decided(
    management: Management,
    truth: TrueStock,
    past: Past,
    errors: Float[Array, "lane step"] | None,
    collected: Collected | None,
    step: Array,
    managed: _Managed,
) -> tuple[_Managed, Decision]:
    """Only a shortcut is handed the truth."""
    estimator = management.estimator
    monitoring = management.monitoring
    lags = management.lags
    estimate = managed.estimate
    view = None
    indices = {}
    status = jnp.full(len(managed.tacs), Status.CONVERGED.value, jnp.int32)
    if isinstance(estimator, Shortcut) and errors is not None:
        view = jax.vmap(partial(estimator.view, step=step, lags=lags))(truth, past, errors[:, step])
    if monitoring is not None and collected is not None:
        data = jax.vmap(partial(monitoring.visible, step=step))(collected)
        indices = jax.vmap(partial(monitoring.recent, step=step))(data)
        if isinstance(estimator, Assessor) and estimate is not None:
            problems = jax.vmap(partial(estimator.problem, step=step))(data)
            estimate, status = estimator.refitted(problems, estimate)
            view = jax.vmap(partial(estimator.view, step=step))(problems, estimate)
    tacs, decision = jax.vmap(partial(_set, management, step))(view, indices, managed.tacs, status)
    return _Managed(tacs, estimate), decision._replace(true_stock=past.stock[:, lags.stock])


def _set(
    management: Management,
    step: Array,
    view: PerceivedStock | None,
    indices: dict[str, Array],
    tacs: Tacs,
    status: Array,
) -> tuple[Tacs, Decision]:
    """A TAC stands until the next decision. A failed fit, or a rule without advice, sets none."""
    lags = management.lags
    blank = jnp.full((), jnp.nan)
    year = step + lags.management + 1 - management.n_decided
    last = tacs[step + lags.management]
    seen = Perceived(year, last, blank, blank, lambda f: f * blank, blank, blank, blank, indices)
    if view is None:
        advice = management.rule.advice(seen)
    else:
        advice, seen = _advised(management, step, view, tacs, seen)
    advice = jnp.maximum(advice, 0)
    fitted = status == Status.CONVERGED.value
    usable = fitted & jnp.isfinite(advice)
    tac = jnp.where(usable, management.constraints.applied(advice, seen), last)
    status = jnp.where(fitted & ~usable, Status.NO_ADVICE.value, status)
    assessed = (seen.stock, blank if view is None else view.stock, seen.f)
    decision = Decision(
        status,
        jnp.where(usable, advice, jnp.nan),
        usable & (tac != advice),
        *(jnp.where(fitted, value, jnp.nan) for value in assessed),
        true_stock=blank,
    )
    return jnp.where(jnp.arange(len(tacs)) > step + lags.management, tac, tacs), decision


def _advised(
    management: Management, step: Array, view: PerceivedStock, tacs: Tacs, seen: Perceived
) -> tuple[Scalar, Perceived]:
    """The advice on an estimate of the stock, and all that the rule read."""
    lags = management.lags
    dynamics, state = view.carried(lags, management.forecast, tacs, 1 + step)
    highest = dynamics.highest_f(state)
    is_earlier = (management.forecast == InterimF.NONE.value) & (lags.stock + lags.management > 0)

    def stock_at(f: Scalar) -> Scalar:
        """That of an earlier year than the TAC's has had its fishing."""
        return jnp.where(is_earlier, view.stock, view.factor * dynamics.stock(state, f))

    seen = seen._replace(
        f=view.f,
        catch_at=lambda f: view.factor * dynamics.catch(state, jnp.minimum(f, highest)),
        f_msy=view.target.f,
        b_msy=view.target.stock,
        msy=view.target.catch,
    )
    return solved_advice(management.rule, seen, stock_at, highest)
