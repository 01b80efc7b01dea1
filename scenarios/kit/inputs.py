"""What every `build` may ask of a scenario: its observations, parameters, options and tables."""

import abc
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field, create_model

from ...kernels.laplace.fixed_effects import AbstractFixedEffects
from ...kernels.model import AbstractModel, Observations
from ...kernels.parameters import Entry, Free
from ..ages.data_checks import false_nines
from ..assessment import Assessment, ObjectiveTerms, Quantity
from ..entries import TRACE, Entries, Setting, sd
from ..library import Library
from ..observation_set import KnownTables, ObservationSet
from ..schema.fields import File, Location, Table, suggestion
from ..schema.priors import Parameter, Parameters
from ..study.origin import validated
from ..study.scenario import Scenario
from .outline import as_array, n_diffuse, outline
from .year_tables import read_by_year

T = TypeVar("T", str, bool, int)
StartingStates = Float[np.ndarray, "state year"]

_OF_INDICES = ("q", "power", "index_sd")
_KINDS: dict[str, Any] = {"parameter": Parameter, "parameters": Parameters, "file": Location}


@cache
def _schema(key: str, kind: str) -> type[BaseModel]:
    """That of one key of the model's table."""
    return create_model(key, __config__=Table.model_config, value=(_KINDS[kind], Field(alias=key)))


class Inputs(abc.ABC):
    """Each name that is asked for is a key of the model's table in the study.

    `notices` are shown to the user, and `known_tables` are listed for the user to check.
    """

    years: range

    def __init__(self, scenario: Scenario, library: Library) -> None:
        self.notices: list[str] = []
        self.known_tables: KnownTables = {}
        self.entries = Entries(scenario)
        self._scenario = scenario
        self._library = library
        self._name = scenario.settings.model
        table = dict(scenario.settings).get(self._name)
        self._given = (table and table.model_extra) or {}
        self._asked: set[str] = set()
        self._parameters: dict[str, Entry | list[Entry]] = {}
        self._needs_fixed_effects: list[str] = []
        self._spawning_lag: int | None = None

    @property
    @abc.abstractmethod
    def observation_set(self) -> ObservationSet:
        """All that the model is fitted to, with its labels."""

    @property
    def observations(self) -> Observations:
        return self.observation_set.values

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
        self._declare(name, start, default, lambda label, first: Free(label, first, between))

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

        def make_free(label: str, first: float) -> Free:
            return Free(label, first, between, limits, linear=True)

        self._declare(name, start, default, make_free)

    def deviations(self, name: str, *, first: bool = True) -> None:
        """`p[name][year]`, on a log scale and starting at 0, for an `AbstractFixedEffects`.

        Without `first`, the first year's stays 0, as suits the steps of a walk.
        """
        self._reserve(name)
        self._needs_fixed_effects.append(name)
        shape = self.observations.seen.shape
        positions = np.broadcast_to(np.arange(shape[1]), shape)
        entries: list[Entry] = [0.0] * shape[1]
        for t in range(0 if first else 1, len(self.years)):
            entries[t] = self.entries.deviation(f"{name}.{self.years[t]}", positions >= t)
        self._parameters[name] = entries

    def option(self, name: str, choices: Sequence[T]) -> T:
        """The study's choice among texts, whole numbers, or true and false; else the first."""
        self._asked.add(name)
        value = self._given.get(name, choices[0])
        for choice in choices:
            if type(value) is type(choice) and value == choice:
                return choice
        written = [
            str(choice).lower() if isinstance(choice, bool) else str(choice) for choice in choices
        ]
        raise self.error(name, f"{value!r} is not valid here. Use one of: {', '.join(written)}.")

    def table(self, name: str) -> Float[np.ndarray, " year"]:
        """A known value for each year, such as a covariate. Keep it in a field of the model.

        The key `name` gives a file with the columns `year` and `name`. It must cover `years`, and
        its last value repeats after them.
        """
        self._reserve(name)
        remedy = f"Give the path of a file with the columns `year` and `{name}`."
        location = self._setting(name, "file", None, remedy)
        assert isinstance(location, str | File)
        every_year = np.ones(len(self.years), bool)
        values = read_by_year(
            self._scenario,
            self._library,
            (self._name, name),
            location,
            self.years,
            every_year,
            may_be_negative=True,
        )
        for t in np.flatnonzero(false_nines(np.abs(values))):
            message = f"the {values[t]:g} of {self.years[t]} looks like a code for a missing value."
            raise self.error(name, f"{message} Give the value, or cut that year.")
        self.known_tables[name] = (values[None], [])
        return np.pad(values, (0, self.observations.seen.shape[1] - len(values)), "edge")

    def error(self, key: str, message: str) -> Exception:
        """An error to raise about a key of the model's table."""
        return self._scenario.origin.error([self._name, key], message)

    @abc.abstractmethod
    def _index_entries(self, states: StartingStates) -> dict[str, list[Entry]]:
        """`q`, `power` and `index_sd`, for a plug-in that starts from these states."""

    @abc.abstractmethod
    def _quantity(self, name: str) -> Quantity:
        """What a plug-in's series of this name is taken to be."""

    def _reserve(self, name: str) -> None:
        if name in (*self._asked, *self._parameters, *_OF_INDICES):
            raise ValueError(f"the name `{name}` is already that of a parameter or an option")

    def _setting(self, name: str, kind: str, default: object, remedy: str) -> object:
        """The validated value of a key."""
        self._asked.add(name)
        value = self._given.get(name, default)
        if value is None:
            for key in self._given.keys() - self._asked:
                if suggestion(key, [name]).startswith("Did"):
                    raise self.error(key, f"unknown key. {suggestion(key, [name])}")
            raise self.error(name, f"this key is required. {remedy}")
        origin = self._scenario.origin
        return dict(validated(_schema(name, kind), {name: value}, origin, [self._name]))["value"]

    def _declare(
        self,
        name: str,
        start: float | Sequence[float],
        default: float | str | None,
        make_free: Callable[[str, float], Free],
    ) -> None:
        self._reserve(name)
        starts = np.ravel(start).tolist()
        is_vector = np.ndim(start) > 0
        kind = "parameters" if is_vector else "parameter"
        value = self._setting(name, kind, default, 'Give a number, "estimate" or a prior.')
        settings = self.entries.by_group(Setting((self._name, name), value), range(len(starts)))
        entries = []
        for i, (setting, first) in enumerate(zip(settings, starts, strict=True)):
            free = make_free(f"{name}.{i}" if is_vector else name, float(first))
            if not (free.support[0] < first < free.support[1] or _on_bound(free, first)):
                raise ValueError(f"the start of `{name}`, {first:g}, is not within {free.support}")
            entries.append(self._entry(setting, free))
        self._parameters[name] = entries if is_vector else entries[0]

    def _entry(self, setting: Setting, free: Free) -> Entry:
        if free.linear and not isinstance(setting.value, float):
            return self.entries.bounded(setting, free)
        if _on_bound(free, setting.value):
            return setting.value
        return self.entries.make(setting, free)

    def _assessment(self, model: AbstractModel, starts: ArrayLike) -> Assessment:
        """Of a plug-in, whose labels are found from the model itself."""
        for key in sorted(self._given.keys() - self._asked):
            raise self.error(key, f"unknown key. {suggestion(key, sorted(self._asked))}")
        self._check_model(model)
        states = np.array(np.broadcast_to(starts, (model.n_states, model.n_years)), float)
        if not np.isfinite(states).all():
            raise ValueError("the starting states are not all finite")
        of_indices = self._index_entries(np.atleast_2d(starts))
        entries = self.entries.final(self._parameters | of_indices)
        model = jax.tree.map(as_array, model)
        series, has_innovations, has_penalty = outline(model, entries, states)
        n_processes = len(states) if has_innovations else 0
        return Assessment(
            scenario=self._scenario,
            model=model,
            entries=entries,
            states=states,
            observation_set=self.observation_set,
            quantities={name: self._quantity(name) for name in series},
            notices=tuple(self.notices),
            inputs=self.known_tables,
            processes={row: f"state {row}" for row in range(n_processes)},
            spawning_lag=self._spawning_lag,
            objective_terms=ObjectiveTerms(n_diffuse(model), has_penalty),
        )

    def _check_model(self, model: object) -> None:
        if not isinstance(model, AbstractModel):
            raise TypeError("`build` must return the model first, and then its starting states")
        if self._needs_fixed_effects and not isinstance(model, AbstractFixedEffects):
            name = self._needs_fixed_effects[0]
            raise TypeError(f"`{name}` needs a model that subclasses `AbstractFixedEffects`")
        if model.observations.seen.shape != self.observations.seen.shape:
            raise ValueError(
                "the model's observations are not `inputs.observations`: to fit the total catch, "
                'use `biomass_family(build, catch="observed")`'
            )


def _on_bound(free: Free, value: object) -> bool:
    return free.linear and value in free.support
