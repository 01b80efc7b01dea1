"""The order of work: tuning, base fits, jitter, and then every refit as one batch."""

import dataclasses
from functools import partial

from ..engine.engine import Engine
from ..engine.fit import Fit
from ..engine.members import Member, base_member
from . import refits, simulation
from .hindcast_peels import hindcast_peels, reweighted_peels
from .jitter import jitter
from .reweighting import reweight_bases
from .scenario_fits import ScenarioFits
from .tuning import tune, untuned


def fit_bases(engine: Engine) -> list[ScenarioFits]:
    prepared = engine.prepared
    members = [
        base_member(assessment, prepared.capacity(assessment))
        for assessment in prepared.assessments
    ]
    members, notices = reweight_bases(engine, members)
    tuned = tune(engine, members)
    ready = [tuned[member].base.member if member in tuned else member for member in members]
    ready = [member for member in ready if not member.assessment.tuning]
    bases = {fit.name: fit for fit in engine.fit(ready)}
    scenarios = []
    for member in members:
        scenario = tuned.get(member) or ScenarioFits(bases[member.name])
        scenario.base = bases.get(member.name, scenario.base)
        if member.name in notices:
            scenario.notices.append(notices[member.name])
        scenarios.append(scenario)
    jitter(engine, scenarios)
    return scenarios


def fit_refits(engine: Engine, scenarios: list[ScenarioFits]) -> None:
    """A hindcast's peel that is the same as the retrospective's is fitted once."""
    sound = [scenario for scenario in scenarios if scenario.base.converged]
    planned = engine.local.in_parallel(
        [partial(planned_refits, engine, scenario) for scenario in sound]
    )
    members = [member for of_scenario in planned for member in of_scenario]
    members += simulation.cross_tests(engine, sound)

    hindcasts = [member for member in members if member.run == "hindcast"]
    reweighted = reweighted_peels(engine, sound, hindcasts)
    members = [reweighted.get(member) or member for member in members]

    twins = _retrospective_twins(members)
    distinct = [m for m in members if m not in twins and not m.assessment.tuning]
    fits: dict[Member, Fit] = dict(zip(distinct, engine.fit(distinct), strict=True))
    by_name = {scenario.name: scenario for scenario in sound}
    for member in members:
        if member in twins:
            fits[member] = dataclasses.replace(fits[twins[member]], member=member)
            engine.finished(fits[member])
        elif member.assessment.tuning:
            fits[member] = untuned(member)
            engine.finished(fits[member])
        by_name[member.name].refits.append(fits[member])


def _retrospective_twins(members: list[Member]) -> dict[Member, Member]:
    """Each hindcast peel that has the assessment of a retrospective one, with that peel."""
    peels = {(m.assessment, m.replicate): m for m in members if m.run == "retrospective"}
    return {
        member: peels[member.assessment, member.replicate]
        for member in members
        if member.run == "hindcast" and (member.assessment, member.replicate) in peels
    }


def planned_refits(engine: Engine, scenario: ScenarioFits) -> list[Member]:
    base = scenario.base
    runs = scenario.assessment.scenario.settings.runs
    device = engine.local.device
    members = refits.peels(base, "retrospective", runs.retrospective)
    members += hindcast_peels(engine.prepared, scenario)
    if runs.leave_one_out:
        members += refits.without_each_index(base)
    if not base.member.sampled:
        members += refits.profiles(base, engine.prepared.library)
        members += refits.bootstraps(base, runs.bootstrap, device)
    members += simulation.self_tests(scenario, device)
    members += simulation.null_studies(base, device)
    return members
