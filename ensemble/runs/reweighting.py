"""Francis's reweighting: fit, scale the sample sizes of each composition, and repeat."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from ...kernels.arrays import AnyArray
from ...kernels.model import COUNT_OFFSET, States
from ...kernels.problem import Problem
from ...scenarios.assessment import Composition
from ...scenarios.preparation.prepare import build_assessment
from ...scenarios.study.scenario import Scenario
from ..engine.engine import Engine
from ..engine.fit import Fit
from ..engine.members import Member, base_member
from ..hardware import programs

_MOST_ROUNDS = 20
_SETTLED = 0.01  # the largest log multiplier
_SCALES = (0.01, 100.0)
FEWEST_YEARS = 5  # for the variance in Francis's multiplier


class Sample(NamedTuple):
    """A composition beside its fit: shares, in the years and at the ages that are fitted."""

    years: Int[np.ndarray, " year"]
    ages: Int[np.ndarray, " age"]
    size: Float[np.ndarray, " year"]
    observed: Float[np.ndarray, "age year"]
    expected: Float[np.ndarray, "age year"]

    @classmethod
    def of(
        cls, member: Member, composition: Composition, mean: Float[AnyArray, "channel year"]
    ) -> "Sample":
        """`mean` is the expected log observation."""
        seen = member.seen[list(composition.rows), : len(member.years)]
        rows = np.array(composition.rows)[seen.any(1)]
        columns = np.flatnonzero(seen.any(0))

        def shares(logs: AnyArray, least: float) -> np.ndarray:
            counts = np.maximum(np.exp(logs[np.ix_(rows, columns)]) - COUNT_OFFSET, least)
            return counts / counts.sum(0)

        ages = np.array([member.assessment.channels[row].age for row in rows])
        observed = shares(member.values, 0).round(14)
        expected = shares(mean, 1e-15)
        return cls(
            np.array(member.years)[columns],
            ages,
            composition.sample_size[columns],
            observed,
            expected,
        )

    @property
    def mean_ages(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Observed, expected, and the sd of the observed if the sample sizes are right."""
        expected = self.ages @ self.expected
        variance = ((self.ages[:, None] - expected) ** 2 * self.expected).sum(0)
        return self.ages @ self.observed, expected, np.sqrt(variance / self.size)

    @property
    def multiplier(self) -> float:
        """Of the sample sizes, by method TA1.8 of Francis (2011). NaN with too little data."""
        observed, expected, sd = self.mean_ages
        if len(self.years) < FEWEST_YEARS or sd.min() < 1e-6:
            return np.nan
        return 1 / max(float(np.var((observed - expected) / sd, ddof=1)), 1e-12)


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
            now = np.array(
                [composition.scale for composition in fit.member.assessment.compositions]
            )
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
    mean = programs.call(expected_mean, engine.local.device, member.problem, fit.theta, fit.states)
    multipliers = [
        Sample.of(member, composition, mean).multiplier
        for composition in member.assessment.compositions
    ]
    return np.nan_to_num(np.array(multipliers), nan=1.0)


def _scaled(member: Member, scales: Float[np.ndarray, " composition"]) -> Scenario:
    """The scales become keys of the scenario, so that refits inherit them."""
    scenario = member.assessment.scenario
    for composition, scale in zip(member.assessment.compositions, scales, strict=True):
        scenario = scenario.with_value(composition.scale_key, float(f"{scale:.4g}"))
    return scenario


def _outcome(member: Member, ending: str) -> str:
    compositions = member.assessment.compositions
    if not compositions:
        return "There are no compositions to reweight."
    scales = ", ".join(
        f"{composition.scale:g} for {composition.label}" for composition in compositions
    )
    return (
        f"Francis's reweighting {ending}, with a `sample_size_scale` of {scales}. "
        f"A composition of under {FEWEST_YEARS} years keeps its own."
    )
