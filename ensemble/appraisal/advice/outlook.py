"""Draws that are projected a year at a time, so that a target can be met by their median."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from ....kernels.advice.future import Future, Start, Year, start
from ....kernels.advice.projection import Options, Path, Rule, Target, step
from ....kernels.problem import Problem
from ....scenarios.assessment import Assessment
from ...engine.fit import Joint
from ...hardware import programs
from ...uncertainty import weighted
from .landings import named_parts

Draws = Float[np.ndarray, " draw"]
Outcome = dict[str, Draws]
"""A year's `stock`, `f`, `catch`, `shortfall` and `next_stock`, and any parts of the catch."""

_HIGHEST_F = 1e3
_BLOCK = 1024  # a step is so short that fewer draws would mostly pay for the call


def started(
    problem: Problem, future: Future, drawn: tuple[Joint, UInt32[Array, "draw 2"]]
) -> Start:
    def one(joint: Any, seed: Array) -> Start:
        p, key = problem.parameters(joint.theta), jax.random.wrap_key_data(seed)
        return start(problem.model, p, joint.states, future, key)

    return jax.vmap(one)(*drawn)


def stepped(option: Options, drawn: tuple[Any, ...]) -> tuple[Path, Any, Array]:
    """The next year's stock, where F before spawning counts, is under this year's F."""

    def one(year: Year, later: Year, drift: Any, state: Any, z: Array, *aim: Any) -> Any:
        value, target = aim
        path, left = step(year.drifted(drift), state, option._replace(value=value), target, z)
        return path, left, later.drifted(drift).dynamics.stock(left, jnp.asarray(path.f))

    return jax.vmap(one)(*drawn)


def named_path(assessment: Assessment, path: Path) -> dict[str, Any]:
    found = {"stock": path.stock, "f": path.f, "catch": path.catch, "shortfall": path.shortfall}
    if path.split is None:
        return found
    return found | named_parts(assessment, path.split) | {"removals": path.removed}


@dataclass(frozen=True)
class Outlook:
    """One scenario's draws at the start of the projected year `ahead`, counted from 0."""

    assessment: Assessment
    start: Start
    target: Target
    options: Options
    device: Any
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
        own = np.asarray(self.start.level)[:, self.ahead]
        usable = self.in_median and np.median(own) > 0
        return own / np.median(own) if usable else np.ones(len(own))

    @property
    def recruits(self) -> Draws | None:
        numbers = getattr(self.start.state, "numbers", None)
        return None if numbers is None else numbers[:, 0]

    def rows(self, rows: Int[np.ndarray, " draw"]) -> "Outlook":
        drawn = jax.tree.map(lambda x: _rows(x, rows), (self.start, self.target))
        return dataclasses.replace(self, start=drawn[0], target=drawn[1])

    def step(self, rule: Rule, values: Draws) -> tuple[Outcome, "Outlook"]:
        now, t = self.start, self.ahead
        year = now.later if t or now.opening is None else now.opening
        drift = None if now.drift is None else now.drift[:, t]
        drawn = (year, now.later, drift, now.state, now.noise[:, t], values, self.target)
        fixed: Any = {"rule": np.int32(rule), "value": np.float64(0), "interim": np.False_}
        shared = (self.options._replace(**fixed),)
        path, state, stock = programs.in_blocks(stepped, self.device, shared, drawn, _BLOCK)
        after = dataclasses.replace(self, start=now._replace(state=state), ahead=t + 1)
        outcome: Any = named_path(self.assessment, path) | {"next_stock": stock}
        return outcome, after


@dataclass(frozen=True)
class Mixture:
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
        f = self.solved(lambda _, found: value - self.median(found.get(name, found["catch"])))
        found, after = self._step(Rule.F, f * self._level)
        short = value - self.median(found.get(name, found["catch"])) if f == _HIGHEST_F else 0.0
        return found | {"shortfall": np.full(len(self._level), short)}, after

    def solved(self, surplus: Callable[[float, Outcome], Any]) -> float:
        """The F at which `surplus` falls through zero, or else the nearer end."""
        from scipy.optimize import brentq

        def at(f: float) -> float:
            return float(surplus(f, self.at(f)))

        if at(0.0) <= 0:
            return 0.0
        for low, high in ((0.0, 1.0), (1.0, 10.0), (10.0, _HIGHEST_F)):
            if at(high) <= 0:
                root: Any = brentq(at, low, high, xtol=1e-12, rtol=np.float64(1e-10))
                return root
        return _HIGHEST_F

    @cached_property
    def _level(self) -> Draws:
        level = np.concatenate([part.level for part in self.parts])
        return level / self.median(level)

    def _step(self, rule: Rule, values: ArrayLike) -> tuple[Outcome, list[Outlook]]:
        ends = np.cumsum([len(part) for part in self.parts])
        own = np.split(np.full(ends[-1], values, float), ends[:-1])
        steps = [part.step(rule, x) for part, x in zip(self.parts, own, strict=True)]
        return joined([outcome for outcome, _ in steps]), [after for _, after in steps]


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    """What all have. A scenario that does not split its catch lands all of it."""
    whole = {"landings": "catch", "removals": "catch", "fbar_landings": "f"}
    outcomes = [{name: one[like] for name, like in whole.items()} | one for one in outcomes]
    names = [name for name in outcomes[0] if all(name in one for one in outcomes)]
    return {name: np.concatenate([one[name] for one in outcomes]) for name in names}


def _rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What all draws share, such as a model's data, is held once."""
    if values.strides[0] == 0 or (values == values[:1]).all():
        return np.broadcast_to(values[0].copy(), (len(rows), *values.shape[1:]))
    return values[rows]
