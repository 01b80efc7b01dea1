"""What every plug-in's `build` may ask of a scenario: its parameters and options."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Float
from pydantic import Field, create_model

from ...kernels.laplace.fixed_effects import AbstractFixedEffects
from ...kernels.model import AbstractModel
from ...kernels.parameters import Entry, Free
from ..entries import Entries, Setting, sd
from ..schema.fields import Table, suggestion
from ..schema.priors import Parameter, Parameters
from ..study.origin import validated
from ..study.scenario import Scenario
from .bounds import TRACE, deviation, within_limits
from .outline import as_array, n_diffuse, outline

T = TypeVar("T", str, bool, int)

_OF_INDICES = ("q", "power", "index_sd")


@cache
def _table(name: str, many: bool) -> Any:
    """The schema of one parameter's setting."""
    kind: Any = Parameters if many else Parameter
    return create_model(name, __config__=Table.model_config, value=(kind, Field(alias=name)))


class Inputs:
    """Each name that is asked for is a key of the model's table in the study."""

    years: range
    _values: Float[np.ndarray, "channel year"]

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._name = scenario, scenario.settings.model
        self._given: dict[str, Any] = getattr(scenario.settings, self._name).model_extra or {}
        self._entries, self._asked = Entries(scenario), set()
        self._parameters: dict[str, Any] = {}
        self._notices: list[str] = []
        self._needs_fixed_effects: list[str] = []

    def parameter(
        self,
        name: str,
        start: float | Sequence[float],
        between: tuple[float, float] = (0.0, math.inf),
        *,
        default: float | str | None = "estimate",
    ) -> None:
        """Declare `p[name]`, whose search begins at `start`. Several starts make a vector.

        A study gives it a number, `"estimate"` or a prior. `default` holds where the study is
        silent, and with None the study must speak.
        """
        self._declare(name, start, default, lambda label, one: Free(label, one, between))

    def sd(
        self, name: str, start: float | Sequence[float], *, default: float | str | None = "estimate"
    ) -> None:
        """A parameter that is a standard deviation. A fit is kept if its best value is zero."""
        self._declare(name, start, default, sd)

    def bounded(
        self,
        name: str,
        start: float | Sequence[float],
        between: tuple[float, float],
        *,
        default: float | str | None = "estimate",
    ) -> None:
        """A parameter that may rest on either end of `between`, for an `AbstractFixedEffects`."""
        if not -math.inf < between[0] < between[1] < math.inf:
            raise ValueError(f"`{name}` needs two finite bounds, the lower first")
        limits = (between[0] or TRACE * between[1], between[1])
        self._needs_fixed_effects.append(name)
        self._declare(
            name, start, default, lambda label, one: Free(label, one, between, limits, linear=True)
        )

    def deviations(self, name: str, *, first: bool = True) -> None:
        """`p[name][year]`, on a log scale and starting at 0, for an `AbstractFixedEffects`.

        Without `first`, the first year's stays 0, as suits the steps of a walk.
        """
        self._reserve(name)
        self._needs_fixed_effects.append(name)
        positions = np.broadcast_to(np.arange(self._values.shape[1]), self._values.shape)
        made: list[Entry] = [0.0] * positions.shape[1]
        for t in range(0 if first else 1, len(self.years)):
            label = f"{name}.{self.years[t]}"
            made[t] = deviation(self._scenario, self._entries, label, positions >= t)
        self._parameters[name] = made

    def option(self, name: str, choices: Sequence[T]) -> T:
        """The study's choice among texts, whole numbers, or true and false; else the first."""
        self._asked.add(name)
        value: Any = self._given.get(name, choices[0])
        if not any(type(value) is type(one) and value == one for one in choices):
            listed = ", ".join(
                str(one).lower() if isinstance(one, bool) else str(one) for one in choices
            )
            raise self.error(name, f"{value!r} is not valid here. Use one of: {listed}.")
        return choices[choices.index(value)]

    def error(self, key: str, message: str) -> Exception:
        """An error to raise about a key of the model's table."""
        return self._scenario.origin.error([self._name, key], message)

    def _reserve(self, name: str) -> None:
        if name in (*self._asked, *self._parameters, *_OF_INDICES):
            raise ValueError(f"the name `{name}` is already that of a parameter or an option")

    def _declare(self, name: str, start: Any, default: Any, free: Any) -> None:
        self._reserve(name)
        self._asked.add(name)
        if (value := self._given.get(name, default)) is None:
            for key in self._given.keys() - self._asked:
                if suggestion(key, [name]).startswith("Did"):
                    raise self.error(key, f"unknown key. {suggestion(key, [name])}")
            raise self.error(name, 'this key is required. Give a number, "estimate" or a prior.')
        starts, many = np.ravel(start).tolist(), np.ndim(start) > 0
        path = (self._name, name)
        table = validated(_table(name, many), {name: value}, self._scenario.origin, path[:1])
        settings = self._entries.by_group(Setting(path, vars(table)["value"]), range(len(starts)))
        made = []
        for i, (setting, first) in enumerate(zip(settings, starts, strict=True)):
            one = free(f"{name}.{i}" if many else name, float(first))
            if not (one.support[0] < first < one.support[1] or _on_end(one, first)):
                raise ValueError(f"the start of `{name}`, {first:g}, is not within {one.support}")
            made.append(self._entry(setting, one))
        self._parameters[name] = made if many else made[0]

    def _entry(self, setting: Setting, free: Free) -> Entry:
        if not isinstance(setting.value, float) and free.linear:
            return within_limits(self._scenario, self._entries, setting, free)
        return setting.value if _on_end(free, setting.value) else self._entries.make(setting, free)

    def _finished(
        self, model: AbstractModel, states: Any, of_indices: dict[str, Any]
    ) -> tuple[dict[str, Any], list[str]]:
        """The fields that all assessments have, and the names of the series."""
        for key in sorted(self._given.keys() - self._asked):
            raise self.error(key, f"unknown key. {suggestion(key, sorted(self._asked))}")
        if not isinstance(model, AbstractModel):
            raise TypeError("`build` must return the model first, and then its starting states")
        for name in () if isinstance(model, AbstractFixedEffects) else self._needs_fixed_effects:
            raise TypeError(f"`{name}` needs a model that subclasses `AbstractFixedEffects`")
        shape = (model.n_states, model.n_years)
        states = np.array(np.broadcast_to(states, shape), float)
        if not np.isfinite(states).all():
            raise ValueError("the starting states are not all finite")
        entries = self._entries.final(self._parameters | of_indices)
        model = jax.tree.map(as_array, model)
        series, has_innovations, has_penalty = outline(model, entries, states)
        fields = {
            "scenario": self._scenario,
            "model": model,
            "entries": entries,
            "states": states,
            "processes": {row: f"state {row}" for row in range(len(states) * has_innovations)},
            "n_diffuse": n_diffuse(model),
            "has_penalty": has_penalty,
        }
        return fields, series


def _on_end(free: Free, value: Any) -> bool:
    return free.linear and value in free.support
