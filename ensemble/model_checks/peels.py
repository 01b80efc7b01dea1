"""A peel, which masks the last years, against the model that is built from cut tables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...kernels.model import Series, States
from ...kernels.parameters import to_theta
from ...kernels.problem import Problem
from ...scenarios.assessment import Assessment
from ...scenarios.library import Library
from ...scenarios.preparation.prepare import build_assessment
from ..engine.members import Member, base_member, peel
from .laplace import dense_laplace
from .point import CheckResult, Point, described, difference, program

_TOLERANCE = 1e-6


class _CutLibrary(Library):
    """The real tables, without the catches after a year."""

    def __init__(self, last_catch: int) -> None:
        super().__init__()
        self._last_catch = last_catch

    def _read(self, origin: Any, key: str, *rest: Any, **named: Any) -> Any:
        table = super()._read(origin, key, *rest, **named)
        if key not in ("catch", "catch_at_age"):
            return table
        count = sum(year <= self._last_catch for year in table.years)
        return replace(table, years=table.years[:count], values=table.values[:count])


def peeled(
    base: Member, values: dict[str, float], states: np.ndarray, cut: int
) -> Iterator[CheckResult]:
    """Both must have one density and the same series, at the same parameter `values` and states."""
    member = peel(base, cut)
    short = _from_cut_tables(member, cut)
    n_years = len(member.years)
    if short.years != member.years:
        fault = (
            f"with `data.last_year = {member.years[-1]}` the model ends in {short.years[-1]}. "
            "Make the builder heed that key, or choose a `peel` that ends in a year with data."
        )
        yield CheckResult("peel", np.nan, _TOLERANCE, fault)
        return
    capacity = len(base.estimated)
    masked = Point(member.problem, to_theta(base.assessment.free, values, capacity), states)
    own = {free.name: values.get(free.name, free.start) for free in short.free}
    problem = base_member(short, capacity).problem
    alike = len(short.states) == len(states)
    start = states[:, : short.model.n_years] if alike else short.states
    whole = Point(problem, to_theta(short.free, own, capacity), start)
    fault = (
        f"a peel to {member.years[-1]} and tables cut there differ in {{}}. Something is taken "
        "from later years, such as a mean of the data: compute it again in `observing`."
    )
    if alike:
        first = described(masked).joint
        second = described(whole).joint
    else:  # a state is there for the peeled years alone
        first, masked = dense_laplace(masked)
        second, whole = dense_laplace(whole)
    yield CheckResult("peel", difference(first, second), _TOLERANCE, fault.format("their density"))
    found = described(masked)
    expected = described(whole)
    for name, quantity in short.quantities.items():
        key = quantity.key or name
        years = slice(n_years - quantity.ends_early)
        error = difference(found.series[key][years], expected.series[key][years])
        yield CheckResult("peel", error, _TOLERANCE, fault.format(f"`{name}`"))
    if member.fixed_effects:
        yield _unknown_future(member, masked, base.estimated & ~member.estimated)


def _unknown_future(member: Member, point: Point, later: np.ndarray) -> CheckResult:
    """A peel holds the `later` parameters at the full fit's values, which it must not read."""
    name, quantity = next(iter(member.assessment.quantities.items()))
    thetas = np.stack([point.theta, point.theta - 0.01 * later])
    first, second = _forecasts(point.problem, thetas, point.states)[quantity.key or name]
    fault = (
        f"a peel's forecast of `{name}` reads parameters of the peeled years. Set them to 0 where "
        "`fitted` is false."
    )
    return CheckResult("peel", difference(first, second), _TOLERANCE, fault)


@program
def _forecasts(problem: Problem, thetas: Array, states: States) -> Series:
    model = problem.model
    unknown = jnp.full(problem.model.n_years, jnp.nan)

    def series(theta: Array) -> Series:
        return model.forecast(problem.parameters(theta), states, problem.n_years, unknown)[1]

    return jax.lax.map(series, thetas)


def _from_cut_tables(member: Member, cut: int) -> Assessment:
    assessment = member.assessment
    scenario = assessment.scenario.with_value(["data", "last_year"], member.years[-1])
    for name, rows in assessment.index_rows.items():
        if name in scenario.settings.indices and not member.seen[rows].any():
            scenario = scenario.with_value(["indices", name, "use"], False)
    library = _CutLibrary(assessment.years[assessment.n_caught - 1 - cut])
    return build_assessment(scenario, library, 0)
