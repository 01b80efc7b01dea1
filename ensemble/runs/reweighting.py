"""Francis's reweighting: fit, scale the sample sizes of each composition, and repeat."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from ...kernels.model import States
from ...kernels.problem import Problem
from ...scenarios.preparation.prepare import build_assessment
from ..engine.engine import Engine
from ..engine.fit import Fit
from ..engine.members import Member, base_member
from ..hardware import programs
from .samples import FEWEST_YEARS, Sample

_MOST_ROUNDS = 20
_SETTLED = 0.01  # the largest log multiplier
_SCALES = (0.01, 100.0)


def reweight(engine: Engine, bases: Sequence[Member]) -> tuple[list[Member], dict[str, str]]:
    """The bases to fit, and a notice for each that was reweighted, by its name."""
    members, notices = {member.name: member for member in bases}, {}
    going = [member for member in bases if member.assessment.reweighted]
    for turn in range(_MOST_ROUNDS + 1 if going else 0):
        fits, going = engine.local.optimise(going), []
        for fit in fits:
            if not fit.converged:
                notices[fit.name] = _notice(members[fit.name], "stopped, since a fit failed")
                continue
            members[fit.name] = fit.member.but(start=fit.start if turn else None)
            now = np.array([one.scale for one in fit.member.assessment.compositions])
            wanted = np.clip(now * _multipliers(engine, fit), *_SCALES)
            if np.abs(np.log(wanted / now)).max(initial=0) < _SETTLED:
                at_end = np.isin(now, _SCALES).any()
                outcome = "ran to the end of its range" if at_end else "has settled"
                notices[fit.name] = _notice(fit.member, outcome)
            elif turn == _MOST_ROUNDS:
                notices[fit.name] = _notice(fit.member, f"did not settle in {turn} rounds")
            else:
                going.append(_scaled(engine, fit, wanted))
    return list(members.values()), notices


def expected_mean(
    problem: Problem, theta: Float[Array, " free"], states: States
) -> Float[Array, "channel year"]:
    return problem.model.expected(problem.parameters(theta), states)[0]


def _multipliers(engine: Engine, fit: Fit) -> Float[np.ndarray, " composition"]:
    member = fit.member
    mean: Any = programs.call(
        expected_mean, engine.local.device, member.problem, fit.theta, fit.states
    )
    found = [Sample.of(member, one, mean).multiplier for one in member.assessment.compositions]
    return np.nan_to_num(np.array(found), nan=1.0)


def _scaled(engine: Engine, fit: Fit, scales: Float[np.ndarray, " composition"]) -> Member:
    """The scales become keys of the scenario, so that every refit inherits them."""
    assessment = fit.member.assessment
    scenario = assessment.scenario
    for one, scale in zip(assessment.compositions, scales, strict=True):
        scenario = scenario.with_value(one.scale_key, float(f"{scale:.4g}"))
    changed = build_assessment(scenario, engine.prepared.library, assessment.model.n_years)
    return base_member(changed, len(fit.member.estimated)).but(start=fit.start)


def _notice(member: Member, outcome: str) -> str:
    compositions = member.assessment.compositions
    if not compositions:
        return f"{member.name}: it has no compositions to reweight."
    scales = ", ".join(f"{one.scale:g} for {one.label}" for one in compositions)
    return (
        f"{member.name}: Francis's reweighting {outcome}. Every fit has a `sample_size_scale` of "
        f"{scales}. A composition of under {FEWEST_YEARS} years keeps its own."
    )
