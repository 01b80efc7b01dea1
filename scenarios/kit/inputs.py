"""What every plug-in's `build` may ask of a scenario: its parameters and options."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar

import jax
import numpy as np
from pydantic import Field, create_model

from ...kernels.model import AbstractModel
from ...kernels.parameters import Free
from ..entries import Entries, Setting, sd
from ..schema.fields import Table, suggestion
from ..schema.priors import Parameter, Parameters
from ..study.origin import validated
from ..study.scenario import Scenario

T = TypeVar("T", str, bool, int)

_OF_INDICES = ("q", "power", "index_sd")


@cache
def _table(name: str, many: bool) -> Any:
    """The schema of one parameter's setting."""
    kind: Any = Parameters if many else Parameter
    return create_model(name, __config__=Table.model_config, value=(kind, Field(alias=name)))


class Inputs:
    """Each name that is asked for is a key of the model's table in the study."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._name = scenario, scenario.settings.model
        self._given: dict[str, Any] = getattr(scenario.settings, self._name).model_extra or {}
        self._entries, self._asked = Entries(scenario), set()
        self._parameters: dict[str, Any] = {}
        self._notices: list[str] = []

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

    def _declare(self, name: str, start: Any, default: Any, free: Any) -> None:
        if name in self._asked or name in _OF_INDICES:
            raise ValueError(f"the name `{name}` is already that of a parameter or an option")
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
            if not one.support[0] < first < one.support[1]:
                raise ValueError(f"the start of `{name}`, {first:g}, is not within {one.support}")
            made.append(self._entries.make(setting, one))
        self._parameters[name] = made if many else made[0]

    def _finished(
        self, model: AbstractModel, states: Any, of_indices: dict[str, Any]
    ) -> tuple[dict[str, Any], list[str]]:
        """The fields that all assessments have, and the names of the series."""
        for key in sorted(self._given.keys() - self._asked):
            raise self.error(key, f"unknown key. {suggestion(key, sorted(self._asked))}")
        if not isinstance(model, AbstractModel):
            raise TypeError("`build` must return the model first, and then its starting states")
        shape = (model.n_states, model.n_years)
        states = np.array(np.broadcast_to(states, shape), float)
        if not np.isfinite(states).all():
            raise ValueError("the starting states are not all finite")
        entries = self._entries.final(self._parameters | of_indices)
        model = jax.tree.map(_as_array, model)
        series, has_innovations = _outline(model, entries, states)
        fields = {
            "scenario": self._scenario,
            "model": model,
            "entries": entries,
            "states": states,
            "processes": {row: f"state {row}" for row in range(len(states) * has_innovations)},
            "n_diffuse": _n_diffuse(model),
        }
        return fields, series


def _as_array(leaf: Any) -> np.ndarray:
    """Members are stacked, so a number becomes an array, and anything else must be static."""
    array = np.asarray(leaf)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"the model holds {leaf!r}: declare it with `equinox.field(static=True)`")
    if array.dtype.kind == "f" and array.dtype != np.float64:
        raise TypeError("the model holds an array of single precision: make it with NumPy, not JAX")
    return array


def _outline(
    model: AbstractModel, entries: dict[str, Any], states: np.ndarray
) -> tuple[list[str], bool]:
    """From shapes alone, so that a slip in the equations shows in `shoal check`."""
    p = {name: np.zeros(np.array(entry, object).shape) for name, entry in entries.items()}

    def parts(model: AbstractModel, p: Any, x: Any) -> Any:
        rows = [term.density(p, x.ravel()[term.touches]) for term in model.terms()]
        others = rows, model.expected(p, x), model.simulate(p, x, x)
        return model.series(p, x), model.innovations(p, x), others

    with jax.enable_x64(True):
        try:
            series, innovations, (rows, *_) = jax.eval_shape(parts, model, p, states)
        except jax.errors.TracerArrayConversionError as error:
            raise _reworded(error, "use `jnp`, not NumPy, on parameters and states") from None
        except jax.errors.ConcretizationTypeError as error:
            remedy = "use `jnp.where`, not `if`, `max` or `float`, on parameters and states"
            raise _reworded(error, remedy) from None
    for term, own in zip(terms := model.terms(), rows, strict=True):
        if own.shape != term.touches.shape[1:]:
            raise ValueError(
                f"the term `{term.name}` has rows of shape {term.touches.shape[1:]}, and its "
                f"density has {own.shape}: give one value for each row"
            )
    if not any(term.observed for term in terms):
        raise ValueError("no term has `observed=True`: mark the densities of the observations")
    for name, one in series.items():
        if one.shape != (model.n_years,):
            raise ValueError(f"the series `{name}` has shape {one.shape}, not one value a year")
    return list(series), innovations is not None


def _reworded(error: Exception, remedy: str) -> Exception:
    """With the traceback, from which the line of the plug-in is found."""
    return TypeError(remedy).with_traceback(error.__traceback__)


def _n_diffuse(model: AbstractModel) -> int:
    """The states with a flat prior: those that process terms read only as an earlier year's."""
    has_density = np.zeros(model.n_states * model.n_years, bool)
    for term in model.terms():
        if not term.observed and term.touches.size:
            years = term.touches % model.n_years
            has_density[term.touches[years == years.max(0)]] = True
    return int((~has_density).sum())
