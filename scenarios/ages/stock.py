"""An age-structured stock: its catch, biology and indices on common years and ages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ...kernels.advice.removals import Landings
from ...kernels.ages.biology import Biology
from ..assessment import Channel, Quantity
from ..study.scenario import Scenario
from ..tables import Series

AtAge = Float[np.ndarray, "age year"]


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
        tables: Any = {
            "natural_mortality": self.natural_mortality,
            "weight": self.weight,
            "catch_weight": self.catch_weight,
            "maturity": self.maturity,
            "m_before_spawning": self.m_before_spawning,
            "f_before_spawning": self.f_before_spawning if self.f_before_spawning.any() else None,
            "spawning_weight": self.spawning_weight,
            "fbar_share": np.array([low <= age <= high for age in self.ages]) / (high - low + 1),
        }
        return Biology(**tables)

    @property
    def total_catch(self) -> Float[np.ndarray, " year"]:
        """Numbers times weight. An age without a value adds nothing."""
        total = np.nansum(np.maximum(self.catch, 0) * self.catch_weight, 0)
        return np.where((self.catch >= 0).any(0), total, np.nan)[: len(self.years)]

    @property
    def blank_catch(self) -> Bool[np.ndarray, "age year"]:
        """The cells that `total_catch` lacks, at the ages that are ever caught."""
        return np.isnan(self.catch) & (self.catch > 0).any(1, keepdims=True)

    def inputs(self) -> dict[str, tuple[AtAge, list[int]]]:
        """The biology without padding, for the user to check."""
        optional = ("maturity", "natural_mortality", "f_before_spawning", "m_before_spawning")
        names = ["weight", *(name for name in optional if getattr(self, name).any())]
        names += ["catch_weight"] if self.catch_weight is not self.weight else []
        names += [] if self.maturity.any() else ["spawning_weight"]
        return {n: (getattr(self, n)[:, : len(self.years)], list(self.ages)) for n in names}

    def require_spawners(self, scenario: Scenario, key: str) -> None:
        for t in np.flatnonzero(~self.spawning_weight.any(0)):
            message = f"SSB is zero in {self.years[t]}. Check the weights and the maturity."
            raise scenario.origin.error(key, message)


def age_quantities(channels: Sequence[Channel], stock: Stock) -> dict[str, Quantity]:
    """The series of an age-structured model."""
    youngest, fbar_ages = stock.ages[0], stock.fbar_ages
    every = tuple(i for i, channel in enumerate(channels) if not channel.is_table)
    catch = tuple(i for i in every if channels[i].series is None)
    own = [c.age == youngest or c.ages == (youngest, youngest) for c in channels]
    return {
        "ssb": Quantity("", every),
        "biomass": Quantity(f"from age {youngest}", every),
        "recruitment": Quantity(f"at age {youngest}", tuple(i for i in every if own[i])),
        "fbar": Quantity(f"over ages {fbar_ages[0]}-{fbar_ages[1]}", catch),
        "catch": Quantity(),
        "harvest_rate": Quantity(f"from age {youngest}"),
    }
