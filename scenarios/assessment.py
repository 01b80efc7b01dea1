"""A scenario made ready for the engine: its model, parameters, starts and labels."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from ..kernels.advice.removals import Landings
from ..kernels.arrays import as_field
from ..kernels.model import AbstractModel
from ..kernels.parameters import Free, free_parameters, parameter_map, to_theta
from ..kernels.priors import stack_priors
from ..kernels.problem import Problem
from .observation_set import (
    ByYear,
    Channel,
    Composition,
    KnownTables,
    ObservationSet,
    ReportedCatch,
)
from .observation_set import observed as observed  # plug-ins import these two from here
from .observation_set import positive as positive
from .study.scenario import Scenario

MIN_INDEX_YEARS = 3


@dataclass(frozen=True)
class Quantity:
    """What the engine must know about one of a model's series.

    Scenarios are pooled only where `meaning` agrees. Mohn's rho is taken in the last year in
    which one of the `informed_by` channels has an observation; None means that there is no rho.
    """

    meaning: str = ""
    informed_by: tuple[int, ...] | None = None
    ends_early: int = 0  # the last years, in which it has no value
    key: str | None = None  # the model's name for it, if that differs


@dataclass(frozen=True)
class StateLabel:
    """State `row` is the logarithm of this quantity."""

    row: int
    quantity: str
    age: int | None = None
    zero_in: tuple[int, ...] = ()  # the positions of years in which it is zero, whatever the state
    is_share: bool = False  # then the state is its logit


@dataclass(frozen=True)
class Tuning:
    """A fixed entry that takes the value with the smallest absolute Mohn's rho of `quantity`."""

    entry: str
    values: tuple[float, ...]
    quantity: str
    peels: int


@dataclass(frozen=True)
class ScalePrior:
    """A lognormal prior on the first year of state `row`, on which the stock's size may rest."""

    row: int
    median: float
    log_sd: float
    label: str  # what the state is the logarithm of
    key: str  # of the study, that sets the median
    caveat: str = ""  # a notice about the intervals of a fit that is not sampled


@dataclass(frozen=True)
class Convention:
    """A setting that adds to the objective an amount that is no evidence, and is not known.

    Likelihoods compare two scenarios only if they have the same `setting` for each `key`.
    """

    key: str  # of the study
    setting: object
    reason: str  # a sentence, without its full stop
    years: Sequence[int] = ()  # whose density it is part of; none if it only changes a prior
    caveat: str = ""  # a notice, for scenarios that are compared and all have it
    foresees: bool = False  # whether it tells of the stock in its years


@dataclass(frozen=True, eq=False)
class LogMass:
    """The log of what a model's densities integrate to, where that is known and is not 1.

    Added to the objective, it gives that of densities which do integrate to 1.
    """

    by_observation: Float[np.ndarray, "channel year"]
    by_parameter: dict[str, float]
    by_year: Float[np.ndarray, " year"]


@dataclass(frozen=True, eq=False)
class ObjectiveTerms:
    """What the objective holds besides a likelihood, for those who compare it with another's."""

    n_diffuse: int = 0  # states with a flat prior
    has_penalty: bool = False
    scale_prior: ScalePrior | None = None
    conventions: tuple[Convention, ...] = ()
    log_mass: LogMass | None = None


@dataclass(frozen=True, eq=False)
class FittingPlan:
    """What a fit needs besides one search from the usual start."""

    other_starts: tuple[dict[str, float], ...] = ()
    bootstrapped: bool = False  # intervals and draws come from refits, not from the Hessian
    bootstrap_seed: str | None = None  # a held parameter from which each refit draws further errors
    tuning: Tuning | None = None
    reweighted: bool = False  # whether sample sizes are to be scaled by Francis's method
    keeps_short_indices: bool = False


_Part = TypeVar("_Part", ObservationSet, ReportedCatch, ObjectiveTerms, FittingPlan)
_CATCH_FIELDS = {"catch": "total", "catch_weight": "weight", "blank_catch": "blank"}


@dataclass(frozen=True, eq=False, init=False)
class Assessment:
    """All arrays are in host memory, so building one does not start JAX's back end.

    Each field of `observation_set` and its catch, of `objective_terms` and of `plan` can also be
    given as a keyword, and read as a property. So `years`, `channels` and `catch` may stand in
    the place of an `observation_set`.
    """

    scenario: Scenario
    model: AbstractModel
    entries: dict[str, Any]  # an `Entry` for each of the model's parameters, or lists of them
    states: Float[np.ndarray, "state year"]
    observation_set: ObservationSet
    quantities: dict[str, Quantity]
    notices: tuple[str, ...]
    inputs: KnownTables
    state_labels: tuple[StateLabel, ...]
    processes: dict[int, str]  # rows of the model's `innovations`
    process_years: dict[int, range]  # of those that are not yearly
    spawning_lag: int | None  # years from `ssb` to `recruitment`
    pooled: tuple[str, ...]  # parameters that mean the same in every scenario
    objective_terms: ObjectiveTerms
    plan: FittingPlan

    def __init__(
        self,
        scenario: Scenario,
        model: AbstractModel,
        entries: dict[str, Any],
        states: Float[np.ndarray, "state year"],
        years: range | None = None,
        channels: tuple[Channel, ...] | None = None,
        quantities: dict[str, Quantity] | None = None,
        catch: ByYear | None = None,
        notices: tuple[str, ...] = (),
        inputs: KnownTables | None = None,
        state_labels: tuple[StateLabel, ...] = (),
        processes: dict[int, str] | None = None,
        process_years: dict[int, range] | None = None,
        *,
        observation_set: ObservationSet | None = None,
        spawning_lag: int | None = None,
        pooled: tuple[str, ...] = (),
        objective_terms: ObjectiveTerms | None = None,
        plan: FittingPlan | None = None,
        **of_parts: object,
    ) -> None:
        if observation_set is None:
            if years is None or channels is None or catch is None:
                raise TypeError("give an `observation_set`, or `years`, `channels` and `catch`")
            reported = ReportedCatch(catch)
            observation_set = ObservationSet(years, channels, model.observations, reported)
        for keyword, value in (("years", years), ("channels", channels), ("catch", catch)):
            if value is not None:
                of_parts[keyword] = value
        changes = {_CATCH_FIELDS.get(keyword, keyword): of_parts[keyword] for keyword in of_parts}
        changes["catch"] = _taking(observation_set.catch, changes)
        vars(self).update(
            scenario=scenario,
            model=model,
            entries=entries,
            states=states,
            observation_set=_taking(observation_set, changes),
            quantities=quantities or {},
            notices=notices,
            inputs=inputs or {},
            state_labels=state_labels,
            processes=processes or {},
            process_years=process_years or {},
            spawning_lag=spawning_lag,
            pooled=pooled,
            objective_terms=_taking(objective_terms or ObjectiveTerms(), changes),
            plan=_taking(plan or FittingPlan(), changes),
        )
        if changes:
            raise TypeError(f"an `Assessment` has no field `{next(iter(changes))}`")

    @property
    def name(self) -> str:
        return self.scenario.name

    @cached_property
    def free(self) -> tuple[Free, ...]:
        return free_parameters(self.entries)

    @property
    def penalised(self) -> bool:
        """Whether the objective is more than a likelihood, so that it has no AIC."""
        return self.has_penalty or any(free.prior for free in self.free)

    @property
    def is_catch(self) -> Bool[np.ndarray, " channel"]:
        return np.array([channel.series is None for channel in self.channels])

    @property
    def is_count(self) -> Bool[np.ndarray, " channel"]:
        return np.array([channel.is_count for channel in self.channels], bool)

    @property
    def is_table(self) -> Bool[np.ndarray, " channel"]:
        return np.array([channel.is_table for channel in self.channels], bool)

    def short_indices(self, seen: Bool[np.ndarray, "channel year"]) -> dict[str, list[str]]:
        """The indices with too few years to be fitted, and the parameters that lack them.

        A parameter without a prior needs `MIN_INDEX_YEARS`, counted over all series that share it.
        """
        if self.plan.keeps_short_indices:
            return {}
        series = [*self.index_rows.values(), np.flatnonzero(self.is_catch)]

        def n_years(cells: Bool[np.ndarray, "channel year"]) -> int:
            return sum(int((cells & seen)[rows].any(0).sum()) for rows in series)

        short = {}
        for name, rows in self.index_rows.items():
            if 0 < seen[rows].any(0).sum() < MIN_INDEX_YEARS:
                lacking = [
                    free.name
                    for free in self.free
                    if free.prior is None
                    and free.informed_by is not None
                    and (free.informed_by & seen)[rows].any()
                    and n_years(free.informed_by) < MIN_INDEX_YEARS
                ]
                # Without a catchability, it is not known which parameters are the index's.
                index = self.scenario.settings.indices.get(name)
                if lacking or index is None or not index.has_catchability:
                    short[name] = lacking
        return short

    def starts(self, capacity: int) -> list[Float[np.ndarray, " free"]]:
        """The data-driven start, and then any others that a parameter asks for."""
        usual = {free.name: free.start for free in self.free}
        changes = [{}, *({free.name: value} for free in self.free for value in free.other_starts)]
        return [
            to_theta(self.free, usual | change, capacity)
            for change in (*changes, *self.other_starts)
        ]

    def estimable(self, seen: np.ndarray, capacity: int) -> np.ndarray:
        """Which parameters these observations say anything about."""
        informed = [f.informed_by is None or (f.informed_by & seen).any() for f in self.free]
        return np.array(informed + [False] * (capacity - len(informed)), bool)

    def problem(self, capacity: int) -> Problem:
        """The base fit, with its free parameters padded to `capacity`."""
        lower = np.full(capacity, -math.inf)
        upper = np.full(capacity, math.inf)
        for i, free in enumerate(self.free):
            if free.limits:
                lower[i] = free.unconstrain(free.limits[0])
                upper[i] = free.unconstrain(free.limits[1])
        n_years = np.int32(len(self.years))
        estimated = self.estimable(np.asarray(self.model.observations.seen), capacity)
        parameters = parameter_map(self.entries, capacity)
        priors = stack_priors([free.prior for free in self.free], capacity)
        return Problem(
            self.model,
            parameters,
            as_field(n_years),
            as_field(estimated),
            as_field(lower),
            as_field(upper),
            priors,
        )

    # The fields of its parts, which say what each one means.

    @property
    def years(self) -> range:
        return self.observation_set.years

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.observation_set.channels

    @property
    def index_rows(self) -> dict[str, list[int]]:
        return self.observation_set.index_rows

    @property
    def compositions(self) -> tuple[Composition, ...]:
        return self.observation_set.compositions

    @property
    def listed_until(self) -> dict[tuple[str, str | None], int]:
        return self.observation_set.listed_until

    @property
    def catch(self) -> ByYear:
        return self.observation_set.catch.total

    @property
    def catch_weight(self) -> Float[np.ndarray, "catch year"] | None:
        return self.observation_set.catch.weight

    @property
    def blank_catch(self) -> Bool[np.ndarray, "catch year"] | None:
        return self.observation_set.catch.blank

    @property
    def landings(self) -> Landings | None:
        return self.observation_set.catch.landings

    @property
    def fleets(self) -> tuple[str, ...]:
        return self.observation_set.catch.fleets

    @property
    def bycatch_fleets(self) -> tuple[str, ...]:
        return self.observation_set.catch.bycatch_fleets

    @property
    def directed_totals(self) -> dict[int, ByYear]:
        return self.observation_set.catch.directed_totals

    @property
    def n_caught(self) -> int:
        return self.observation_set.catch.n_years

    @property
    def catch_has_blanks(self) -> Bool[np.ndarray, " year"]:
        return self.observation_set.catch.has_blanks

    @property
    def directed_catch(self) -> ByYear:
        return self.observation_set.catch.directed

    @property
    def directed_catch_has_blanks(self) -> Bool[np.ndarray, " year"]:
        return self.observation_set.catch.directed_has_blanks

    @property
    def n_diffuse(self) -> int:
        return self.objective_terms.n_diffuse

    @property
    def has_penalty(self) -> bool:
        return self.objective_terms.has_penalty

    @property
    def scale_prior(self) -> ScalePrior | None:
        return self.objective_terms.scale_prior

    @property
    def conventions(self) -> tuple[Convention, ...]:
        return self.objective_terms.conventions

    @property
    def log_mass(self) -> LogMass | None:
        return self.objective_terms.log_mass

    @property
    def other_starts(self) -> tuple[dict[str, float], ...]:
        return self.plan.other_starts

    @property
    def bootstrapped(self) -> bool:
        return self.plan.bootstrapped

    @property
    def bootstrap_seed(self) -> str | None:
        return self.plan.bootstrap_seed

    @property
    def tuning(self) -> Tuning | None:
        return self.plan.tuning

    @property
    def reweighted(self) -> bool:
        return self.plan.reweighted

    @property
    def keeps_short_indices(self) -> bool:
        return self.plan.keeps_short_indices


def _taking(part: _Part, changes: dict[str, object]) -> _Part:
    """The part with those of the `changes` that name its fields, which leave `changes`."""
    names = [field.name for field in dataclasses.fields(part) if field.name in changes]
    return dataclasses.replace(part, **{name: changes.pop(name) for name in names})
