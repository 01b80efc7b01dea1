"""Francis's reweighting: fit, scale the sample sizes of each composition, and repeat."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from ...kernels.model import States
from ...kernels.problem import Problem
from ...scenarios.preparation.prepare import build_assessment
from ...scenarios.study.scenario import Scenario
from ..engine.engine import Engine
from ..engine.fit import Fit
from ..engine.members import Member, base_member
from ..hardware import programs
from .samples import FEWEST_YEARS, Sample

_MOST_ROUNDS = 20
_SETTLED = 0.01  # the largest log multiplier
_SCALES = (0.01, 100.0)


def reweight_bases(engine: Engine, bases: Sequence[Member]) -> tuple[list[Member], dict[str, str]]:
    """The bases to fit, and a notice for each that was reweighted, by its name."""

    def rebuilt(member: Member, scaled: Scenario) -> Member:
        length = member.assessment.model.n_years
        assessment = build_assessment(scaled, engine.prepared.library, length)
        return base_member(assessment, len(member.estimated))

    outcomes = reweight(engine, bases, rebuilt)
    members = [outcomes[base][0] if base in outcomes else base for base in bases]
    notices = {base.name: f"{base.name}: {outcome}" for base, (_, outcome) in outcomes.items()}
    return members, notices


def reweight(
    engine: Engine, members: Sequence[Member], rebuilt: Callable[[Member, Scenario], Member]
) -> dict[Member, tuple[Member, str]]:
    """For each member that asks for it, the one to fit in its place, and how that was reached.

    Each round is one batch. `rebuilt` makes a member anew from a scenario with other scales.
    """
    going = {member: member for member in members if member.assessment.reweighted}
    latest = dict(going)
    endings = {}
    for turn in range(_MOST_ROUNDS + 1):
        if not going:
            break
        fits = dict(zip(going, engine.local.optimise(list(going.values())), strict=True))
        going = {}
        for original, fit in fits.items():
            if not fit.converged:
                endings[original] = "stopped, since a fit failed"
                continue
            latest[original] = fit.member.but(start=fit.start) if turn else original
            now = np.array([one.scale for one in fit.member.assessment.compositions])
            wanted = np.clip(now * _multipliers(engine, fit), *_SCALES)
            if np.abs(np.log(wanted / now)).max(initial=0) < _SETTLED:
                at_end = np.isin(now, _SCALES).any()
                endings[original] = "ran to the end of its range" if at_end else "has settled"
            elif turn == _MOST_ROUNDS:
                endings[original] = f"did not settle in {turn} rounds"
            else:
                scaled = _scaled(fit.member, wanted)
                going[original] = rebuilt(fit.member, scaled).but(start=fit.start)
    return {
        original: (member, _outcome(member, endings[original]))
        for original, member in latest.items()
    }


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


def _scaled(member: Member, scales: Float[np.ndarray, " composition"]) -> Scenario:
    """The scales become keys of the scenario, so that refits inherit them."""
    scenario = member.assessment.scenario
    for one, scale in zip(member.assessment.compositions, scales, strict=True):
        scenario = scenario.with_value(one.scale_key, float(f"{scale:.4g}"))
    return scenario


def _outcome(member: Member, ending: str) -> str:
    compositions = member.assessment.compositions
    if not compositions:
        return "There are no compositions to reweight."
    scales = ", ".join(f"{one.scale:g} for {one.label}" for one in compositions)
    return (
        f"Francis's reweighting {ending}, with a `sample_size_scale` of {scales}. "
        f"A composition of under {FEWEST_YEARS} years keeps its own."
    )
