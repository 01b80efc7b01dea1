"""An age-structured stock: its catch, biology and indices on common years and ages."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from jaxtyping import Bool, Float

from ...kernels.advice.removals import Landings
from ...kernels.ages.biology import Biology
from ...kernels.arrays import as_field
from ..assessment import Quantity, StateLabel
from ..observation_set import Channel, KnownTables, ReportedCatch
from ..schema.fields import File
from ..study.scenario import Scenario
from ..tables import Series

AtAge = Float[np.ndarray, "age year"]


@dataclass(frozen=True)
class OptionalKeys:
    """The keys of `[data]` that only some models have, with what holds for the others."""

    ages: list[int] | None = None
    fbar_ages: list[int] | None = None
    catch: str | File | None = None
    natural_mortality: object = None
    natural_mortality_scale: float = 1.0
    zeros_in_biology: str = "missing"
    early_surveys: bool = False

    @classmethod
    def of(cls, scenario: Scenario) -> "OptionalKeys":
        known = {field.name for field in fields(cls)}
        return cls(**{key: value for key, value in scenario.settings.data if key in known})


@dataclass(frozen=True)
class Measured:
    """A table of biology that is fitted as a process. It has no padding."""

    key: str  # in `[data]`
    values: AtAge  # NaN where blank
    filled: AtAge  # for starting values
    years: range  # positions among the model's
    fleet: str = ""

    @property
    def label(self) -> str:
        return f"{self.key} of {self.fleet}" if self.fleet else self.key


@dataclass(frozen=True)
class Stock:
    """`years` may be followed by padding, in which biology repeats and nothing is observed."""

    years: range
    ages: range
    catch: AtAge  # NaN where missing; zeros are kept
    weight: AtAge
    catch_weight: AtAge
    maturity: AtAge
    natural_mortality: AtAge
    f_before_spawning: AtAge
    m_before_spawning: AtAge
    spawning_weight: AtAge  # per fish alive at the start of the year, if none is caught
    fbar_ages: tuple[int, int]
    indices: dict[str, Series]
    plus_group: bool = True  # whether the oldest age holds all older fish
    measured: tuple[Measured, ...] = ()  # of which the tables above are only starts
    landings: Landings | None = None  # if there is one fleet, and its catch is split
    is_simulated: bool = False

    @property
    def length(self) -> int:
        return self.catch.shape[1]

    @property
    def biology(self) -> Biology:
        low, high = self.fbar_ages
        in_fbar = np.array([low <= age <= high for age in self.ages])
        return Biology(
            natural_mortality=as_field(self.natural_mortality),
            weight=as_field(self.weight),
            catch_weight=as_field(self.catch_weight),
            maturity=as_field(self.maturity),
            m_before_spawning=as_field(self.m_before_spawning),
            f_before_spawning=as_field(self.f_before_spawning)
            if self.f_before_spawning.any()
            else None,
            spawning_weight=as_field(self.spawning_weight),
            fbar_share=as_field(in_fbar / (high - low + 1)),
        )

    @property
    def total_catch(self) -> Float[np.ndarray, " year"]:
        """Numbers times weight. An age without a value adds nothing."""
        total = np.nansum(np.maximum(self.catch, 0) * self.catch_weight, 0)
        return np.where((self.catch >= 0).any(0), total, np.nan)[: len(self.years)]

    @property
    def blank_catch(self) -> Bool[np.ndarray, "age year"]:
        """The cells that `total_catch` lacks, at the ages that are ever caught."""
        return np.isnan(self.catch) & (self.catch > 0).any(1, keepdims=True)

    @property
    def fitted_catch(self) -> ReportedCatch:
        """For a model that has the catch of each age as a channel."""
        return ReportedCatch(self.total_catch, self.catch_weight, self.blank_catch, self.landings)

    def inputs(self) -> KnownTables:
        """The biology without padding, for the user to check."""
        optional = {
            "maturity": self.maturity,
            "natural_mortality": self.natural_mortality,
            "f_before_spawning": self.f_before_spawning,
            "m_before_spawning": self.m_before_spawning,
        }
        tables = {"weight": self.weight}
        tables |= {name: table for name, table in optional.items() if table.any()}
        if self.catch_weight is not self.weight:
            tables["catch_weight"] = self.catch_weight
        if not self.maturity.any():
            tables["spawning_weight"] = self.spawning_weight
        n_years = len(self.years)
        return {name: (table[:, :n_years], list(self.ages)) for name, table in tables.items()}

    def padded(self, table: AtAge) -> AtAge:
        """With its last year repeated, to the stock's length."""
        return np.pad(table, ((0, 0), (0, self.length - table.shape[1])), "edge")

    def require_spawners(self, scenario: Scenario, key: str) -> None:
        for t in np.flatnonzero(~self.spawning_weight.any(0)):
            message = f"SSB is zero in {self.years[t]}. Check the weights and the maturity."
            raise scenario.origin.error(key, message)


def age_quantities(channels: Sequence[Channel], stock: Stock) -> dict[str, Quantity]:
    """The series of an age-structured model."""
    youngest = stock.ages[0]
    fbar_ages = stock.fbar_ages
    every = tuple(i for i, channel in enumerate(channels) if not channel.is_table)
    catch = tuple(i for i in every if channels[i].series is None)
    of_recruits = tuple(
        i for i in every if channels[i].age == youngest or channels[i].ages == (youngest, youngest)
    )
    return {
        "ssb": Quantity("", every),
        "biomass": Quantity(f"from age {youngest}", every),
        "recruitment": Quantity(f"at age {youngest}", of_recruits),
        "fbar": Quantity(f"over ages {fbar_ages[0]}-{fbar_ages[1]}", catch),
        "catch": Quantity(),
        "harvest_rate": Quantity(f"from age {youngest}"),
    }


def age_state_labels(ages: range) -> tuple[StateLabel, ...]:
    """For a model whose rows are log numbers at age, and then log F at age."""
    kinds = [(kind, age) for kind in ("numbers", "fishing_mortality") for age in ages]
    return tuple(StateLabel(row, kind, age) for row, (kind, age) in enumerate(kinds))
