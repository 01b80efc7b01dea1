"""Draws that are projected a year at a time, so that a target can be met by their median."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from ....kernels.advice.future import Future, ProjectionStart, start
from ....kernels.advice.step import (
    FutureYear,
    Order,
    Ramp,
    Rule,
    TargetPoints,
    YearOutcome,
    each_scenario_and_draw,
    step,
)
from ....kernels.arrays import AnyScalar
from ....kernels.dynamics import Scalar, State
from ....kernels.problem import Problem
from ....scenarios.assessment import Assessment
from ...engine.fit import Joint
from ...hardware.devices import Device
from ...uncertainty import weighted
from .batches import for_one_scenario
from .landings import named_parts

Draws = Float[np.ndarray, " draw"]
Outcome = dict[str, Draws]
"""A year's `stock`, `f`, `catch`, `shortfall` and `next_stock`, and any parts of the catch."""

_HIGHEST_F = 1e3
_BLOCK = 1024  # a step is so short that fewer draws would mostly pay for the call


Seeds = UInt32[np.ndarray, "*batch 2"]


def started(
    problem: Problem, future: Future, drawn: tuple[Joint, Seeds]
) -> tuple[ProjectionStart, Float[Array, "scenario draw"] | None]:
    """For a batch of [scenario, draw]: the first projected year, and its recruits."""

    def of_draw(
        problem: Problem, future: Future, joint: Joint, seed: Array
    ) -> tuple[ProjectionStart, Scalar | None]:
        p = problem.parameters(jnp.asarray(joint.theta))
        key = jax.random.wrap_key_data(seed)
        first = start(problem.model, p, jnp.asarray(joint.states), future, key)
        return first, _recruits(first.later, first.state)

    return each_scenario_and_draw(of_draw, (problem, future), drawn)


class DrawnYear(NamedTuple):
    """What each draw brings to a year's step."""

    year: FutureYear
    later: FutureYear
    drift: Float[Array, "fleet age"] | None
    state: State
    noise: Float[Array, " noise"]
    value: Float[AnyScalar, ""]  # of the order
    target: TargetPoints


class SteppedYear(NamedTuple):
    """A year's outcome, and the next year. Its stock is under this year's F before spawning."""

    outcome: YearOutcome
    state: State
    stock: Scalar
    recruits: Scalar | None


def stepped(
    rule: Int[Array, " scenario"],
    ramp: Ramp,
    process_error: Float[Array, " scenario"],
    drawn: tuple[DrawnYear],
) -> SteppedYear:
    """`step` for a batch of [scenario, draw]."""

    def of_draw(rule: Array, ramp: Ramp, process_error: Scalar, draw: DrawnYear) -> SteppedYear:
        order = Order(rule, jnp.asarray(draw.value), tuple(Rule), draw.target, ramp)
        year = draw.year.drifted(draw.drift)
        outcome, state = step(year, draw.state, order, draw.noise, process_error)
        stock = draw.later.drifted(draw.drift).dynamics.stock(state, outcome.f)
        return SteppedYear(outcome, state, stock, _recruits(draw.later, state))

    return each_scenario_and_draw(of_draw, (rule, ramp, process_error), drawn)


def _recruits(year: FutureYear, state: State) -> Scalar | None:
    numbers = year.dynamics.numbers_in(state)
    return None if numbers is None else numbers[0]


def named_outcome(assessment: Assessment, outcome: YearOutcome) -> Outcome:
    named = {
        "stock": np.asarray(outcome.stock),
        "f": np.asarray(outcome.f),
        "catch": np.asarray(outcome.catch),
        "shortfall": np.asarray(outcome.shortfall),
    }
    if outcome.split is None:
        return named
    parts = named_parts(assessment, outcome.split)
    return named | parts | {"removals": np.asarray(outcome.removed)}


@dataclass(frozen=True)
class Outlook:
    """One scenario's draws at the start of the projected year `ahead`, counted from 0."""

    assessment: Assessment
    start: ProjectionStart
    target: TargetPoints
    recruits: Draws | None  # None for a stock without ages
    ramp: Ramp
    process_error: Float[AnyScalar, ""]
    device: Device
    ahead: int = 0

    def __len__(self) -> int:
        return len(self.start.noise)

    @property
    def in_median(self) -> bool:
        table = self.assessment.scenario.settings.projection
        return table is not None and table.convention == "sam"

    @property
    def level(self) -> Draws:
        """Each draw's F where the median's is 1."""
        level = np.asarray(self.start.level)[:, self.ahead]
        usable = self.in_median and np.median(level) > 0
        return level / np.median(level) if usable else np.ones(len(level))

    def rows(self, rows: Int[np.ndarray, " draw"]) -> "Outlook":
        drawn = (self.start, self.target, self.recruits)
        start, target, recruits = jax.tree.map(lambda values: _rows(values, rows), drawn)
        return dataclasses.replace(self, start=start, target=target, recruits=recruits)

    def step(self, rule: Rule, values: Draws) -> tuple[Outcome, "Outlook"]:
        start = self.start
        drawn = DrawnYear(
            year=start.opening if self.ahead == 0 and start.opening is not None else start.later,
            later=start.later,
            drift=None if start.drift is None else start.drift[:, self.ahead],
            state=start.state,
            noise=start.noise[:, self.ahead],
            value=values,
            target=self.target,
        )
        of_scenario = (np.int32(rule), self.ramp, self.process_error)
        year = for_one_scenario(stepped, self.device, of_scenario, (drawn,), _BLOCK)
        after = dataclasses.replace(
            self,
            start=start._replace(state=year.state),
            recruits=year.recruits,
            ahead=self.ahead + 1,
        )
        outcome = named_outcome(self.assessment, year.outcome)
        return outcome | {"next_stock": np.asarray(year.stock)}, after


@dataclass(frozen=True)
class MixedOutlook:
    """The draws of one scenario, or some of each of several, under one decision."""

    parts: Sequence[Outlook]
    weights: weighted.DrawWeights = None  # of all the parts' draws, end to end

    def median(self, draws: Draws) -> float:
        return weighted.median(draws, self.weights)

    def each(self, values: Sequence[float]) -> Draws:
        """A value of each part, for every draw."""
        return np.repeat(values, [len(part) for part in self.parts])

    def at(self, f: float) -> Outcome:
        return self._step(Rule.F, f * self._level)[0]

    def under(self, rule: Rule, value: float) -> tuple[Outcome, list[Outlook]]:
        """As near to the value as can be: in each draw, or in the median, by the convention."""
        if rule == Rule.F:
            return self._step(rule, value * self._level)
        if rule not in (Rule.CATCH, Rule.LANDINGS) or not any(p.in_median for p in self.parts):
            return self._step(rule, value)
        name = "landings" if rule == Rule.LANDINGS else "catch"

        def left(outcome: Outcome) -> float:
            return value - self.median(outcome.get(name, outcome["catch"]))

        f = self.solved(lambda _, outcome: left(outcome))
        outcome, after = self._step(Rule.F, f * self._level)
        shortfall = left(outcome) if f == _HIGHEST_F else 0.0
        return outcome | {"shortfall": np.maximum(outcome["shortfall"], shortfall)}, after

    def solved(self, surplus: Callable[[float, Outcome], float]) -> float:
        """The F at which `surplus` falls through zero, or else the nearer end."""
        from scipy.optimize import brentq

        def at(f: float) -> float:
            return float(surplus(f, self.at(f)))

        if at(0.0) <= 0:
            return 0.0
        for low, high in ((0.0, 1.0), (1.0, 10.0), (10.0, _HIGHEST_F)):
            if at(high) <= 0:
                return cast(float, brentq(at, low, high, xtol=1e-12, rtol=np.float64(1e-10)))
        return _HIGHEST_F

    @cached_property
    def _level(self) -> Draws:
        level = np.concatenate([part.level for part in self.parts])
        return level / self.median(level)

    def _step(self, rule: Rule, values: ArrayLike) -> tuple[Outcome, list[Outlook]]:
        ends = np.cumsum([len(part) for part in self.parts])
        by_part = np.split(np.full(ends[-1], values, float), ends[:-1])
        steps = [part.step(rule, x) for part, x in zip(self.parts, by_part, strict=True)]
        return joined([outcome for outcome, _ in steps]), [after for _, after in steps]


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    """What all have. A scenario that does not split its catch lands all of it."""
    whole = {"landings": "catch", "removals": "catch", "fbar_landings": "f"}
    outcomes = [
        {name: outcome[like] for name, like in whole.items()} | outcome for outcome in outcomes
    ]
    names = [name for name in outcomes[0] if all(name in outcome for outcome in outcomes)]
    return {name: np.concatenate([outcome[name] for outcome in outcomes]) for name in names}


def _rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What all draws share, such as a model's data, is held once."""
    if values.strides[0] == 0 or (values == values[:1]).all():
        return np.broadcast_to(values[0].copy(), (len(rows), *values.shape[1:]))
    return values[rows]
