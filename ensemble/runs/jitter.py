"""Fits from random starts, which may find a better optimum than the base fit's."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..engine.engine import Engine
from ..engine.fit import Fit
from ..engine.members import Member, Start
from ..engine.optimising.attempts import SAME_OBJECTIVE
from ..engine.optimising.limits import off_limits
from .scenario_fits import ScenarioFits


def jitter(engine: Engine, scenarios: Sequence[ScenarioFits]) -> None:
    by_name = {scenario.name: scenario for scenario in scenarios}
    for fit in engine.fit(
        [member for scenario in scenarios for member in _jittered(scenario.base)]
    ):
        by_name[fit.name].refits.append(fit)

    better = []
    for scenario in scenarios:
        converged = [fit for fit in scenario.of("jitter") if fit.converged]
        best = min(converged, key=lambda fit: fit.objective, default=None)
        if best:
            gain = scenario.base.objective - best.objective
            if gain > SAME_OBJECTIVE or (
                not scenario.base.converged and not gain < -SAME_OBJECTIVE
            ):
                better.append(scenario.base.member.but(start=best.start, retried=False))
    for fit in engine.fit(better):
        scenario = by_name[fit.name]
        if fit.converged:
            scenario.notices.append(
                f"{scenario.name}: a jittered start found a better optimum, {fit.objective:.3f} "
                f"against {scenario.base.objective:.3f} ({scenario.base.status.label}). It is now "
                "the base fit."
            )
            scenario.improvement = max(
                float(np.nan_to_num(scenario.base.objective - fit.objective)), 1e-9
            )
            scenario.base = dataclasses.replace(fit, member=scenario.base.member)


def _jittered(base: Fit) -> list[Member]:
    member = base.member
    assessment = base.member.assessment
    runs = assessment.scenario.settings.runs
    estimated = member.estimated
    if member.sampled or assessment.tuning:
        return []
    centre = assessment.starts(len(estimated))[0]
    states = assessment.states
    if base.converged:  # a start near a limit would stay on its flat part, and test nothing
        centre, states, _ = off_limits(member, base.start) or base.start
    members = []
    for replicate in range(1, runs.jitter + 1):
        jittered = member.but(run="jitter", replicate=replicate, retried=False)
        noise = runs.jitter_sd * jittered.generator("start").standard_normal(len(centre))
        members.append(jittered.but(start=Start(member.moved(centre, noise), states)))
    return members
