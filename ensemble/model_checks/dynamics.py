"""Whether a model's `dynamics`, which give all its advice, are the model that is fitted."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...kernels.advice.removals import Removals, has_removals
from ...kernels.dynamics import AbstractDynamics, Points, Scalar, Window
from ...kernels.model import AbstractModel, Series, States, defines
from ...kernels.problem import Problem
from ...scenarios.assessment import Assessment
from ...scenarios.preparation.windows import future_window, reference_window
from ..engine.members import Member, peel
from .point import CheckResult, Point, program

_CLOSE = 1e-6
_SEARCHED = 1e-5  # for a root
_SETTLED = 1e-3  # for the end of a long run
_STEPS = 2  # the second tests what a state remembers of the year before
_LONG_RUN = 20_000
_DAMPING = 0.2


class Pair(NamedTuple):
    """One quantity by two routes."""

    of_dynamics: Array
    of_model: Array

    def error(self) -> float:
        """The largest relative difference. NaN passes nothing."""
        size = np.maximum(np.abs(self.of_model), np.finfo(float).tiny)
        with np.errstate(all="ignore"):
            return float(np.max(np.abs(self.of_dynamics - self.of_model) / size, initial=0))


class YearPairs(NamedTuple):
    stock: Pair
    f: Pair
    catch: Pair | None
    survivors: Pair | None
    f_for: Pair


class Equilibria(NamedTuple):
    points: Points
    unfished_stock: Scalar
    stock: Scalar  # at the target F, as is the catch
    catch: Scalar
    has_other_fishing: Array  # which goes on at an F of 0, as a bycatch does


def dynamics(member: Member, point: Point) -> Iterator[CheckResult]:
    assessment = member.assessment
    if not defines(assessment.model, AbstractModel.dynamics):
        return
    problem = point.problem
    if member.fixed_effects and not has_removals(assessment.model):
        problem = peel(member, _STEPS).problem  # whose last years have no deviations
    yield from _last_years(assessment, point._replace(problem=problem))
    yield from _equilibria(assessment, point)


def _last_years(assessment: Assessment, point: Point) -> Iterator[CheckResult]:
    """The last years with a catch, each under its own biology and selectivity."""
    positions = range(assessment.n_caught - 1 - _STEPS, assessment.n_caught)
    windows = [
        future_window(assessment, assessment.years[position])._replace(last=np.int32(position))
        for position in positions
    ]
    faults = {
        "stock": "the `stock` of the dynamics' `state` is not the series `stock_name` in the year "
        "`window.last`.",
        "f": "for a window of one year, the dynamics' `f` is not the series `f_name` of that year.",
        "catch": "the dynamics' `catch` at a year's own state and F is not the model's catch.",
        "survivors": "`following` does not give the next year's stock that the model gives "
        "without process error. Compare it with `simulate`, and `state` with what they read.",
        "f_for": "`f_for` does not give back the F of a `catch`, which must rise with F.",
    }
    for year in _years(*point, windows):
        for name, pair in year._asdict().items():
            if pair is not None:
                tolerance = _SEARCHED if name == "f_for" else _CLOSE
                yield CheckResult(name, pair.error(), tolerance, faults[name])


@program
def _years(
    problem: Problem, theta: Array, states: States, windows: list[Window]
) -> list[YearPairs]:
    """The model is run on from the first of these years without error, and so are its dynamics."""
    model = problem.model
    p = problem.parameters(theta)
    states = model.simulate(p, states, jnp.zeros_like(states), windows[0].last + 1)
    series = model.series(p, states)
    removals = model.removals(p, states) if has_removals(model) else None
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *windows)
    every = jax.vmap(lambda window: model.dynamics(p, states, window))(stacked)

    years = []
    carried = None
    is_taken = jnp.array(True)
    for i, window in enumerate(windows):
        now: AbstractDynamics = jax.tree.map(lambda leaf, i=i: leaf[i], every)
        survivors = None
        if carried is None:
            carried = now.state
        else:
            carried, pair = _survivors(now, carried)
            survivors = Pair(jnp.where(is_taken, pair.of_dynamics, pair.of_model), pair.of_model)
        year = YearPairs(
            stock=Pair(now.stock(now.state, now.f), series[now.stock_name][window.last]),
            f=Pair(now.f, series[now.f_name][window.last]),
            catch=_catch(now, series, removals, window.last),
            survivors=survivors,
            f_for=_inverted(now),
        )
        years.append(year)
        is_taken &= now.f <= now.highest_f(now.state)  # beyond it, each route has its own floor
        carried = now.following(carried, now.f, jnp.zeros(now.n_noise), jnp.ones(()))
    return years


def _catch(
    now: AbstractDynamics, series: Series, removals: Removals | None, position: Array
) -> Pair | None:
    """With ages, of the fleets that F scales, since the series may also hold a bycatch."""
    catch = now.catch(now.state, now.f)
    if removals is None:
        return Pair(catch, series["catch"][position]) if "catch" in series else None
    if removals.yield_weight is not None:  # the future's fish have weights of their own
        return None
    numbers = removals.numbers[..., position]
    by_fleet = (numbers * removals.weight[..., position]).sum(1)
    reported = by_fleet.sum() if removals.directed is None else removals.directed @ by_fleet
    leaves_out_ages = ((removals.f[..., position] > 0) & (numbers == 0)).any()
    return Pair(catch, jnp.where(leaves_out_ages, catch, reported))


def _survivors(now: AbstractDynamics, carried: Any) -> tuple[Any, Pair]:
    """The state to go on from, and what is compared. Future recruits have a rule of their own."""
    of_dynamics = now.numbers_in(carried)
    of_model = now.numbers_in(now.state)
    if of_dynamics is not None and of_model is not None:
        return now.state, Pair(of_dynamics[1:], of_model[1:])
    return carried, Pair(now.stock(carried, now.f), now.stock(now.state, now.f))


def _inverted(now: AbstractDynamics) -> Pair:
    levels = jnp.array([0.05, 0.5]) * jnp.minimum(now.highest_f(now.state), 1.0)
    return Pair(jax.vmap(lambda f: now.f_for(now.state, now.catch(now.state, f)))(levels), levels)


def _equilibria(assessment: Assessment, point: Point) -> Iterator[CheckResult]:
    """On the stock-recruit curve, and at the proxy with mean recruitment, where each exists."""
    spr = np.array([assessment.scenario.settings.reference_points.proxy_spr])
    for use_curve, (f, stock, catch, unfished) in (
        (True, ("f_msy", "b_msy", "msy", "b0")),
        (False, ("f_proxy", "b_proxy", "yield_proxy", "b0_proxy")),
    ):
        window = reference_window(assessment)._replace(use_curve=np.bool_(use_curve))
        runs = _long_runs(*point, window, spr)
        ends = [
            ("equilibrium", f"at `{f}`", stock, runs.stock),
            ("equilibrium", f"at `{f}`", catch, runs.catch),
        ]
        if not runs.has_other_fishing:
            ends.append(("unfished", "without fishing", unfished, runs.unfished_stock))
        for check, how, name, end in ends:
            stated = runs.points.get(name, np.nan)
            if not np.isnan(stated):
                fault = (
                    f"a long run of `following` {how} does not end at the `{name}` of "
                    "`reference_points`. Correct one of them."
                )
                yield CheckResult(check, Pair(end, stated).error(), _SETTLED, fault)


@program
def _long_runs(
    problem: Problem, theta: Array, states: States, window: Window, spr: Float[Array, " 1"]
) -> Equilibria:
    stock: Any = problem.model.dynamics(problem.parameters(theta), states, window)
    points = stock.reference_points(spr)
    target = jnp.where(window.use_curve, points["f_msy"], points.get("f_proxy", jnp.nan))
    zero = jnp.zeros(())
    state = stock.state
    has_other_fishing = jnp.array(False)
    numbers = stock.numbers_in(state)
    if numbers is not None and stock.recruit_process() is not None:
        has_other_fishing = stock.equilibrium_per_recruit(zero).spawners < points["spr0"] * (
            1 - _CLOSE
        )
        # From above, since a small stock may die out under a depensatory curve.
        multiple = jnp.fmax(points["b0"] / stock.stock(state, zero), 1.0)
        state = stock.with_numbers(state, multiple * numbers)
    unfished = _settled(stock, state, zero)
    fished = _settled(stock, unfished, target)
    return Equilibria(
        points=points,
        unfished_stock=stock.stock(unfished, zero),
        stock=stock.stock(fished, target),
        catch=stock.catch(fished, target),
        has_other_fishing=has_other_fishing,
    )


def _settled(stock: AbstractDynamics, state: Any, f: Scalar) -> Any:
    """Each step goes only part of the way, so that a stock that would cycle comes to rest too."""

    def damped(old: Array, new: Array) -> Array:
        return old + _DAMPING * (new - old) if jnp.issubdtype(new.dtype, jnp.floating) else new

    def year(_: Array, state: Any) -> Any:
        following = stock.following(state, f, jnp.zeros(stock.n_noise), jnp.zeros(()))
        return jax.tree.map(damped, state, following)

    return jax.lax.fori_loop(0, _LONG_RUN, year, state)
