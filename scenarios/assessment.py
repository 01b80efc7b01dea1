"""A scenario made ready for the engine: its model, parameters, starts and labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..kernels.advice.removals import Landings
from ..kernels.model import AbstractModel, Observations
from ..kernels.parameters import Free, free_parameters, parameter_map, to_theta
from ..kernels.priors import stack_priors
from ..kernels.problem import Problem
from .study.scenario import Scenario
from .years import years_of

MIN_INDEX_YEARS = 3


@dataclass(frozen=True)
class Channel:
    """One row of the observations. `series` is None for the catch."""

    series: str | None
    age: int | None = None
    ages: tuple[int, int] | None = None
    source: str | None = None  # its name in the file, if an index renames or splits it
    is_table: bool = False  # of biology, which the model takes as measured with error
    fleet: str | None = None  # whose catch it is, if there are several
    is_count: bool = False  # its values are `log(count + COUNT_OFFSET)`, and are not normal
    is_composition: bool = False  # a count at one age, in a sample of its series

    @property
    def label(self) -> str:
        return self.series or ("catch" if self.fleet is None else f"catch of {self.fleet}")


@dataclass(frozen=True, eq=False)
class Composition:
    """A series whose total is one channel, and whose ages are multinomial counts in others."""

    label: str
    total_row: int
    rows: tuple[int, ...]
    sample_size: Float[np.ndarray, " year"]
    scale_key: tuple[str, ...]  # of the study, which multiplies the sample sizes
    scale: float
    unit: Float[np.ndarray, "age year"]  # what one unit of an age's amount adds to the total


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


def positive(name: str, values: np.ndarray, years: range, notices: list[str]) -> np.ndarray:
    """Values with NaN for those that have no logarithm."""
    if count := np.count_nonzero(values <= 0):
        notices.append(
            f"{name}: {count} zero or negative values count as missing. They are of "
            f"{years_of(values <= 0, years)}."
        )
    return np.where(values > 0, values, np.nan)


def observed(values: Float[np.ndarray, "channel year"]) -> Observations:
    """Observations from positive values, with NaN where there is none."""
    arrays: Any = (np.log(np.nan_to_num(values, nan=1.0)), np.isfinite(values))
    return Observations(*arrays)


@dataclass(frozen=True, eq=False)
class Assessment:
    """All arrays are in host memory, so building one does not start JAX's back end."""

    scenario: Scenario
    model: AbstractModel
    entries: dict[str, Any]
    states: Float[np.ndarray, "state year"]
    years: range
    channels: tuple[Channel, ...]
    quantities: dict[str, Quantity]
    catch: Float[np.ndarray, " year"]  # as reported, in weight; NaN where there is none
    notices: tuple[str, ...] = ()
    inputs: dict[str, tuple[np.ndarray, list[int]]] = field(default_factory=dict)  # known tables
    state_labels: tuple[StateLabel, ...] = ()
    processes: dict[int, str] = field(default_factory=dict)  # rows of the model's `innovations`
    process_years: dict[int, range] = field(default_factory=dict)  # of those that are not yearly
    catch_weight: Float[np.ndarray, "catch year"] | None = None  # of each channel of the catch
    spawning_lag: int | None = None  # years from `ssb` to `recruitment`
    pooled: tuple[str, ...] = ()  # parameters that mean the same in every scenario
    n_diffuse: int = 0  # states with a flat prior
    other_starts: tuple[dict[str, float], ...] = ()
    has_penalty: bool = False
    bootstrapped: bool = False  # intervals and draws come from refits, not from the Hessian
    tuning: Tuning | None = None
    scale_prior: ScalePrior | None = None
    bootstrap_seed: str | None = None  # a held parameter from which each refit draws further errors
    blank_catch: Bool[np.ndarray, "catch year"] | None = None  # the cells that `catch` lacks
    # The last year in the table of each ("index", name) and ("fleet", name), even if it is blank.
    listed_until: dict[tuple[str, str | None], int] = field(default_factory=dict)
    landings: Landings | None = None  # apart from the model, since no likelihood reads them
    fleets: tuple[str, ...] = ()  # those that fish, if there are several
    compositions: tuple[Composition, ...] = ()
    reweighted: bool = False  # whether their sample sizes are to be scaled by Francis's method
    keeps_short_indices: bool = False
    bycatch_fleets: tuple[str, ...] = ()  # those of `fleets` whose F no option changes
    # If the catch is a sum of channels that are totals in weight: the reported values of those of
    # the directed fleets, by channel.
    directed_totals: dict[int, Float[np.ndarray, " year"]] = field(default_factory=dict)
    conventions: tuple[Convention, ...] = ()
    log_mass: LogMass | None = None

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
    def is_catch(self) -> np.ndarray:
        return np.array([channel.series is None for channel in self.channels])

    @property
    def is_count(self) -> np.ndarray:
        return np.array([channel.is_count for channel in self.channels], bool)

    @property
    def is_table(self) -> np.ndarray:
        return np.array([channel.is_table for channel in self.channels], bool)

    @property
    def n_caught(self) -> int:
        """The number of years up to the last catch."""
        return int(np.flatnonzero(np.isfinite(self.catch))[-1]) + 1

    @property
    def catch_has_blanks(self) -> Bool[np.ndarray, " year"]:
        """The years of which `catch` holds only a part, or nothing."""
        missing = np.isnan(self.catch)
        if self.blank_catch is None:
            return missing
        return missing | self.blank_catch[:, : len(missing)].any(0)

    @property
    def directed_catch(self) -> Float[np.ndarray, " year"]:
        """As `catch`, of the fleets that a catch option or a TAC binds."""
        if not self.directed_totals:
            return self.catch
        totals = np.array(list(self.directed_totals.values()))
        return np.where(np.isnan(totals).all(0), np.nan, np.nansum(totals, 0))

    @property
    def directed_catch_has_blanks(self) -> Bool[np.ndarray, " year"]:
        if not self.directed_totals:
            return self.catch_has_blanks
        return np.isnan(list(self.directed_totals.values())).any(0)

    @property
    def index_rows(self) -> dict[str, list[int]]:
        """The channels of each index."""
        rows: dict[str, list[int]] = {}
        for row, channel in enumerate(self.channels):
            if channel.series is not None and not channel.is_table:
                rows.setdefault(channel.series, []).append(row)
        return rows

    def short_indices(self, seen: Bool[np.ndarray, "channel year"]) -> dict[str, list[str]]:
        """The indices with too few years to be fitted, and the parameters that lack them.

        A parameter without a prior needs `MIN_INDEX_YEARS`, counted over all series that share it.
        """
        if self.keeps_short_indices:
            return {}
        series = [*self.index_rows.values(), np.flatnonzero(self.is_catch)]

        def n_years(cells: np.ndarray) -> int:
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
                # Without a `q`, it is not known which parameters are the index's.
                if lacking or not hasattr(self.scenario.settings.indices.get(name), "q"):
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
        limits: Any = np.tile([[-math.inf], [math.inf]], capacity)
        for i, free in enumerate(self.free):
            if free.limits:
                limits[:, i] = [free.unconstrain(limit) for limit in free.limits]
        n_years: Any = np.int32(len(self.years))
        estimated: Any = self.estimable(np.asarray(self.model.observations.seen), capacity)
        parameters = parameter_map(self.entries, capacity)
        priors = stack_priors([free.prior for free in self.free], capacity)
        return Problem(self.model, parameters, n_years, estimated, limits[0], limits[1], priors)
