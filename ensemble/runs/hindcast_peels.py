"""Peels that know nothing of the years that they are to forecast.

A retrospective peel inherits all from its base fit: a tuned ridge, reweighted sample sizes, held
parameters, and defaults that were taken from the data. A hindcast peel finds these from its own
years, and only starts its search at the base fit's estimates.
"""

import dataclasses
from collections.abc import Sequence
from functools import partial

import jax
import numpy as np

from ...kernels.parameters import to_theta
from ...scenarios.errors import InputError
from ...scenarios.preparation.blinded import BlindedLibrary
from ...scenarios.preparation.prepare import Prepared, build_assessment
from ...scenarios.study.scenario import Scenario
from ..engine.engine import Engine
from ..engine.fit import Fit
from ..engine.members import Member, Start, base_member, peel, with_values
from .refits import child
from .reweighting import reweight
from .scenario_fits import ScenarioFits
from .tuning import with_tuned_value


def hindcast_peels(prepared: Prepared, scenario: ScenarioFits) -> list[Member]:
    """Those that are to be reweighted have yet to be. One that could not be tuned has `tuning`."""
    count = scenario.assessment.scenario.settings.runs.hindcast
    if not count:
        return []
    as_written = next(
        built.scenario for built in prepared.assessments if built.name == scenario.name
    )
    peels = []
    for cut in range(1, count + 1):
        inheriting = peel(child(scenario.base, "hindcast", cut), cut)
        try:
            blind = _blind_peel(prepared, scenario, cut, as_written)
        except InputError as error:
            cause = str(error).removeprefix(prepared.origin.label)
            scenario.notices.append(
                f"{scenario.name}: hindcast {cut} cannot be set up from its own years, so it is "
                f"left out{cause}"
            )
            continue
        is_alike = not blind.assessment.tuning and _same_fit(blind, inheriting, scenario.base)
        peels.append(inheriting if is_alike else blind)
    return peels


def reweighted_peels(
    engine: Engine, scenarios: Sequence[ScenarioFits], peels: Sequence[Member]
) -> dict[Member, Member]:
    """What takes the place of each peel whose sample sizes are to be scaled."""
    by_name = {scenario.name: scenario for scenario in scenarios}

    def rebuilt(prepared: Prepared, member: Member, scaled: Scenario) -> Member:
        return _blind_peel(prepared, by_name[member.name], member.replicate, scaled)

    outcomes = reweight(engine, peels, partial(rebuilt, engine.prepared))
    return {
        original: member.but(notices=(*member.notices, outcome))
        for original, (member, outcome) in outcomes.items()
    }


def _blind_peel(prepared: Prepared, fits: ScenarioFits, cut: int, scenario: Scenario) -> Member:
    base = fits.base
    whole = base.member.assessment
    last_catch = whole.years[whole.n_caught - 1 - cut]
    library = BlindedLibrary(prepared.library, last_catch, whole.years[-1 - cut])
    assessment = build_assessment(scenario, library, whole.model.n_years)
    member = base_member(assessment, max(len(base.member.estimated), len(assessment.free)))

    notices = []
    if assessment.tuning and cut in fits.hindcast_tuning:
        value = fits.hindcast_tuning[cut]
        notices.append(f"Tuned on its own years, {assessment.tuning.entry} = {value:g}.")
        member = with_tuned_value(member, value)
    member = peel(member, cut)
    # A cut by series may keep a blinded catch. A composition's counts have its own scale.
    is_composition = np.array([[channel.is_composition] for channel in assessment.channels])
    member = with_values(member, np.where(is_composition, member.values, base.member.values))
    return member.but(
        run="hindcast",
        replicate=cut,
        start=_start(member, base),
        notices=(*member.notices, *notices),
    )


def _start(member: Member, base: Fit) -> Start:
    """A parameter that the peel cannot estimate keeps the builder's start, not the base's value."""
    assert base.estimates
    free = member.assessment.free
    capacity = len(member.estimated)
    values = {}
    for parameter, is_estimated in zip(free, member.estimated, strict=False):
        estimate = base.estimates.parameters.get(parameter.name) if is_estimated else None
        values[parameter.name] = parameter.start if estimate is None else estimate[0]
    theta = np.clip(to_theta(free, values, capacity), member.problem.lower, member.problem.upper)
    theta = np.where(np.isfinite(theta), theta, member.assessment.starts(capacity)[0])
    same_parameters = list(values) == [of_base.name for of_base in base.member.assessment.free]
    return Start(theta, base.states, base.start.hessian if same_parameters else None)


def _same_fit(blind: Member, inheriting: Member, base: Fit) -> bool:
    """Whether the peel that inherits from the base has learnt nothing by it."""
    if blind.assessment.reweighted or not np.array_equal(blind.estimated, base.member.estimated):
        return False
    if not np.array_equal(blind.estimated, inheriting.estimated):
        return False
    if jax.tree.structure(blind.problem) != jax.tree.structure(inheriting.problem):
        return False
    pairs = zip(_what_is_fitted(blind), _what_is_fitted(inheriting), strict=True)
    return all(np.array_equal(first, second, equal_nan=True) for first, second in pairs)


def _what_is_fitted(member: Member) -> list[np.ndarray]:
    """The arrays that decide a member's optimum, without the years that are cut."""
    problem = with_values(member, member.values).problem
    arrays = []
    for leaf in map(np.asarray, jax.tree.leaves(problem.model)):
        is_yearly = leaf.shape[-1:] == (problem.model.n_years,)
        arrays.append(leaf[..., : len(member.years)] if is_yearly else leaf)
    parameters = dataclasses.replace(problem.parameters, centre=None)
    arrays += jax.tree.leaves((parameters, problem.priors))
    # A fit may end at an ordinary limit. At any other it has failed.
    limits = [free.limits for free in member.assessment.free if free.limits and any(free.ordinary)]
    return [*arrays, np.array(limits)]
