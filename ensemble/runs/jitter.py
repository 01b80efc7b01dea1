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
    by_name = {one.name: one for one in scenarios}
    for fit in engine.fit([member for one in scenarios for member in _jittered(one.base)]):
        by_name[fit.name].refits.append(fit)

    better = []
    for one in scenarios:
        converged = [fit for fit in one.of("jitter") if fit.converged]
        if best := min(converged, key=lambda fit: fit.objective, default=None):
            gain = one.base.objective - best.objective
            if gain > SAME_OBJECTIVE or (not one.base.converged and not gain < -SAME_OBJECTIVE):
                better.append(one.base.member.but(start=best.start, retried=False))
    for fit in engine.fit(better):
        one = by_name[fit.name]
        if fit.converged:
            one.notices.append(
                f"{one.name}: a jittered start found a better optimum, {fit.objective:.3f} against "
                f"{one.base.objective:.3f} ({one.base.status.label}). It is now the base fit."
            )
            one.improvement = max(float(np.nan_to_num(one.base.objective - fit.objective)), 1e-9)
            one.base = dataclasses.replace(fit, member=one.base.member)


def _jittered(base: Fit) -> list[Member]:
    member, assessment = base.member, base.member.assessment
    runs, estimated = assessment.scenario.settings.runs, member.estimated
    if member.sampled or assessment.tuning:
        return []
    centre, states = assessment.starts(len(estimated))[0], assessment.states
    if base.converged:  # a start near a limit would stay on its flat part, and test nothing
        centre, states, _ = off_limits(member, base.start) or base.start
    members = []
    for replicate in range(1, runs.jitter + 1):
        one = member.but(run="jitter", replicate=replicate, retried=False)
        noise = runs.jitter_sd * one.generator("start").standard_normal(len(centre))
        members.append(one.but(start=Start(member.moved(centre, noise), states)))
    return members
