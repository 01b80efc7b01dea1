"""`check_model`, which runs every check on each scenario of a study."""

import os
from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd

from ...kernels.parameters import Free, to_theta
from ...scenarios.assessment import Assessment
from ...scenarios.errors import InputError
from ...scenarios.library import Library
from ...scenarios.preparation.prepare import build_assessment
from ...scenarios.study.study import Study
from ..engine.members import base_member
from ..hardware import programs
from .abilities import abilities
from .densities import observation_density, own_rows, simulator
from .dynamics import dynamics
from .laplace import laplace
from .peels import peeled
from .point import CheckResult, Point, described


def check_model(study: Study | str | os.PathLike[str], *, peel: int = 2) -> pd.DataFrame:
    """Check the mathematics of each scenario's model, near its starting values. Nothing is fitted.

    Raises `AssertionError`, which says what is wrong, if a check fails. Otherwise returns the
    largest `error` of each `scenario` and `check`, with its `tolerance`. `peel` is the number of
    years that the check of peels takes off. docs/new-model.md lists the checks.
    """
    study = study if isinstance(study, Study) else Study.from_file(study)
    if peel < 1:
        raise InputError(f"A peel of {peel} years checks nothing. Give 1 or more.")
    library = Library()
    rows = []
    faults: dict[str, str] = {}
    for scenario in study._scenarios:
        if scenario.settings.runs.peel != "by_year":
            scenario = scenario.with_value(["runs", "peel"], "by_year")
        assessment = build_assessment(scenario, library, 0)
        programs.forget_edited([assessment.model])
        programs.make_room()
        with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
            results = list(_run_checks(assessment, peel))
        for result in results:
            rows.append((scenario.name, result.check, float(result.error), result.tolerance))
            if not result.passed:
                size = f" (off by {result.error:.2g})" if np.isfinite(result.error) else ""
                message = f"{scenario.name}: {result.check}{size}: {result.fault}"
                faults.setdefault(result.fault, message)
    if faults:
        raise AssertionError("\n".join(["The model fails its checks.", *faults.values()]))
    table = pd.DataFrame(rows, columns=["scenario", "check", "error", "tolerance"])
    return pd.DataFrame(table.groupby(["scenario", "check"], sort=False).max()).reset_index()


def _moved_start(free: Free, generator: np.random.Generator) -> float:
    """Starts are often equal or round, which would hide a mix-up."""
    value = free.constrain(free.unconstrain(free.start) + generator.uniform(-0.05, 0.05))
    if not free.linear:
        return value
    low, high = free.limits or free.support
    margin = 0.005 * min(high - low, 1)  # a bound is a kink
    return min(max(value, low + margin), high - margin)


def _run_checks(assessment: Assessment, cut: int) -> Iterator[CheckResult]:
    generator = np.random.default_rng(assessment.scenario.settings.seed)
    values = {free.name: _moved_start(free, generator) for free in assessment.free}
    capacity = max(len(values), 1)
    member = base_member(assessment, capacity)
    start = Point(member.problem, to_theta(assessment.free, values, capacity), assessment.states)
    point = start._replace(states=start.states + generator.normal(0, 0.01, start.states.shape))
    for term, rows in zip(assessment.model.terms(), described(point).rows, strict=True):
        if not np.isfinite(rows).all():
            fault = f"the term `{term.name}` is not finite at the starting values."
            yield CheckResult("rows", np.nan, 0.0, fault)
            return
    yield from own_rows(point, generator)
    if not assessment.has_penalty:  # which may weight the likelihood
        yield from observation_density(point)
    yield from simulator(point, generator)
    yield from laplace(start, list(values))
    yield from peeled(member, values, point.states, cut)
    yield from dynamics(member, point)
    yield from abilities(assessment, point, generator)
