"""Whether each further method that a model defines agrees with the model that is fitted."""

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...kernels.dynamics import Window
from ...kernels.evaluation.monitoring import AWAITED
from ...kernels.evaluation.observing import observe_stock
from ...kernels.future_years import NewData, Rows, TrueYear
from ...kernels.model import AbstractModel, States, defines
from ...kernels.problem import Problem
from ...scenarios.assessment import Assessment
from ...scenarios.errors import InputError
from ...scenarios.library import Library
from ...scenarios.preparation.monitored import rows_of
from ...scenarios.preparation.prepare import build_assessment
from ...scenarios.preparation.windows import future_window
from ..evaluation.extending import extended
from .point import CheckResult, Point, described, difference, program

_TOLERANCE = 1e-6
_NEW_YEARS = 3


def abilities(
    assessment: Assessment, point: Point, generator: np.random.Generator
) -> Iterator[CheckResult]:
    model = assessment.model
    if defines(model, AbstractModel.removals):
        yield from _check_removals(assessment, point)
        if defines(model, AbstractModel.f_steps):
            yield _check_f_steps(assessment, point, generator)
    if defines(model, AbstractModel.adjust_draws) and not assessment.scenario.sampled:
        yield from _check_adjust_draws(point, generator)
    if defines(model, AbstractModel.extend):
        yield from _check_extend(assessment)
    gives_data = defines(model, AbstractModel.observe_year) and model.can_observe_year
    if gives_data and defines(model, AbstractModel.dynamics):
        yield _check_observe_year(assessment, point, generator)
    if defines(model, AbstractModel.with_data):
        yield from _check_with_data(assessment, point)


def _check_removals(assessment: Assessment, point: Point) -> Iterator[CheckResult]:
    series = described(point).series
    years = slice(assessment.n_caught)
    for name, total in _removed(*point).items():
        if name in series:
            expected = series[name][years]
            error = np.abs(total[years] - expected).max() / expected.max()
            fault = f"the fleets and ages of `removals` do not add up to the series `{name}`."
            yield CheckResult("removals", error, _TOLERANCE, fault)


@program
def _removed(problem: Problem, theta: Array, states: States) -> dict[str, Array]:
    by_fleet = problem.model.removals(problem.parameters(theta), states).series(None)
    return {"catch": by_fleet.catch[0].sum(0), "fbar": by_fleet.f[0].sum(0)}


def _check_f_steps(
    assessment: Assessment, point: Point, generator: np.random.Generator
) -> CheckResult:
    """In the last year with a catch. An F that is zero or that noise leaves alone has no step."""
    noise = generator.normal(size=len(point.states))
    steps, ratio = _f_steps(*point, noise, np.int32(assessment.n_caught - 1))
    moved = (ratio > 0) & (ratio != 1)
    fault = "`f_steps` does not give the change of log F that `simulate` gives for the same noise."
    error = difference(steps[moved], np.log(ratio[moved]))
    return CheckResult("f_steps", error, _TOLERANCE, fault)


@program
def _f_steps(
    problem: Problem, theta: Array, states: States, noise: Float[Array, " state"], year: Array
) -> tuple[Array, Array]:
    model = problem.model
    p = problem.parameters(theta)
    rows = model.fishing_rows
    if rows is None:
        raise AssertionError("A model with `f_steps` needs `fishing_rows`. Define it.")

    def f_with(noise: Array) -> Float[Array, "fleet age"]:
        in_that_year = jnp.zeros_like(states).at[rows, year].set(noise[rows])
        return model.removals(p, model.simulate(p, states, in_that_year, year)).f[..., year]

    f, usual_f = jax.vmap(f_with)(jnp.stack([noise, 0 * noise]))
    return model.f_steps(p, noise[rows, None])[..., 0], f / usual_f


def _check_adjust_draws(point: Point, generator: np.random.Generator) -> Iterator[CheckResult]:
    """Every other parameter is held."""
    theta = point.theta
    varied = point.problem.estimated & (np.arange(len(theta)) % 2 == 0)
    drawn = theta + varied * generator.normal(0, 1e-3, len(theta))
    of_estimate, of_draw = _adjusted(point.problem, varied, theta, np.stack([theta, drawn]))
    fault = "`adjust_draws` moves a draw that is at the estimate."
    yield CheckResult("adjust_draws", difference(of_estimate, theta), _TOLERANCE, fault)
    fault = "`adjust_draws` moves a parameter that is not `varied`."
    error = difference(of_draw[~varied], theta[~varied])
    yield CheckResult("adjust_draws", error, _TOLERANCE, fault)


@program
def _adjusted(problem: Problem, varied: Array, estimate: Array, draws: Array) -> Array:
    def adjust(drawn: Array) -> Array:
        return problem.model.adjust_draws(problem.parameters, varied, estimate, drawn)

    return jax.vmap(adjust)(draws)


def _check_extend(assessment: Assessment) -> Iterator[CheckResult]:
    library = Library()
    try:
        model = extended(assessment, library, _NEW_YEARS).model
    except InputError:  # the scenario can have no more years, which an evaluation says itself
        return
    as_built = build_assessment(assessment.scenario, library, model.n_years).model
    past = slice(assessment.n_caught - AWAITED)
    pairs = zip(jax.tree.leaves_with_path(as_built), jax.tree.leaves(model), strict=True)
    for (path, before), after in pairs:
        if np.shape(before)[-1:] != (model.n_years,):
            continue
        name = jax.tree_util.keystr(path).lstrip(".")
        is_kept = np.shape(after) == before.shape
        is_kept = is_kept and np.array_equal(before[..., past], after[..., past], equal_nan=True)
        fault = f"`extend` changes the shape or the past of `{name}`. Fill in only the new years."
        yield CheckResult("extend", float(not is_kept), 0.0, fault)
        is_filled = np.isfinite(after).all() or not np.isfinite(before[..., past]).all()
        fault = f"`extend` leaves `{name}` without a value in some new year."
        yield CheckResult("extend", float(not is_filled), 0.0, fault)


def _check_observe_year(
    assessment: Assessment, point: Point, generator: np.random.Generator
) -> CheckResult:
    """The last year with a catch, under a window of its own, is taken for the true one.

    A model with its own `observe` has errors that are not normal, so it is given no noise.
    """
    model = assessment.model
    last = assessment.n_caught - 1
    window = future_window(assessment, assessment.years[last])._replace(last=np.int32(last))
    n_channels = len(assessment.channels)
    noise = generator.normal(size=n_channels + _n_known_ages(assessment))
    if defines(model, AbstractModel.observe):
        noise = np.zeros_like(noise)
    mean, sd = described(point).expected
    expected = (mean + sd * noise[:n_channels, None])[:, last]
    observed = _observed(*point, window, noise)[:n_channels]

    # Without noise, a count or a share is drawn at its median, which is not its mean.
    is_composition = np.array([channel.is_composition for channel in assessment.channels])
    at_mean = is_composition | ~(assessment.is_count | assessment.is_table)
    seen = np.asarray(model.observations.seen)
    # Of a fleet that did not fish, `expected` is what it would have caught.
    is_fished = assessment.directed_catch[last] > 0
    rows = at_mean & (seen[:, last] | (is_fished & ~assessment.is_catch & seen.any(1)))
    fault = (
        "given the model's own stock and F in a year, `observe_year` does not give the mean of "
        "`expected`, plus its sd times the noise."
    )
    return CheckResult(
        "observe_year", difference(observed[rows], expected[rows]), _TOLERANCE, fault
    )


@program
def _observed(problem: Problem, theta: Array, states: States, window: Window, noise: Rows) -> Rows:
    p = problem.parameters(theta)
    dynamics = problem.model.dynamics(p, states, window)
    assert dynamics is not None
    year = TrueYear(dynamics, window, dynamics.state, dynamics.f, window.last)
    return observe_stock(problem.model, p, states, year, noise)


def _check_with_data(assessment: Assessment, point: Point) -> Iterator[CheckResult]:
    """With the model's own data, then other observations, and then other catches."""
    model = assessment.model
    n_channels = len(assessment.channels)
    known_ages = ((0, _n_known_ages(assessment)), (0, 0))
    values = np.pad(model.observations.value, known_ages)
    seen = np.pad(model.observations.seen, known_ages, constant_values=True)
    never = np.zeros(model.n_years, bool)
    own = NewData(values, seen, never, np.zeros(model.n_years))
    joint = described(point).joint

    fault = "given the data that it has already, `with_data` changes the model's density."
    yield CheckResult("with_data", difference(_taken(*point, own)[0], joint), _TOLERANCE, fault)

    other = own._replace(values=values + 0.1)
    fault = "`with_data` does not take the observations. Start from `super().with_data(data)`."
    error = difference(_taken(*point, other)[1], other.values[:n_channels])
    yield CheckResult("with_data", error, _TOLERANCE, fault)

    if not assessment.is_catch.any():
        new = np.arange(model.n_years) >= assessment.n_caught - _NEW_YEARS
        other = own._replace(new=new, catch=new * 0.9 * np.nanmean(assessment.directed_catch))
        fault = "`with_data` does not take `data.catch` in the years of `data.new`."
        is_unmoved = difference(_taken(*point, other)[0], joint) <= _TOLERANCE**2
        yield CheckResult("with_data", float(is_unmoved), 0.0, fault)


@program
def _taken(problem: Problem, theta: Array, states: States, data: NewData) -> tuple[Array, Array]:
    model = problem.model.with_data(data)
    return dataclasses.replace(problem, model=model).joint(theta, states), model.observations.value


def _n_known_ages(assessment: Assessment) -> int:
    return len(rows_of(assessment)) - len(assessment.channels)
