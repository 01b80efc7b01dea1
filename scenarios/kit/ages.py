"""The inputs of a model that is fitted to the catch at age and to indices."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ...kernels.models.age_structured import AbstractAgeModel
from ...kernels.parameters import Entry
from ..ages.closures import closed_ages, without_fishing
from ..ages.cohorts import starting_cohorts
from ..ages.index_channels import age_indices, index_channels, index_entries
from ..ages.stock import AtAge, age_quantities
from ..ages.stock_tables import read_stock
from ..assessment import Quantity
from ..library import Library
from ..observation_set import Channel, ObservationSet, observed, positive
from ..schema.ages import AgeData, AgeIndex
from ..schema.study import Settings
from ..study.families import Family
from ..study.scenario import Scenario
from .family import Builder, KitFamily
from .inputs import Inputs, StartingStates

M = TypeVar("M", bound=AbstractAgeModel)


class AgeSettings(Settings):
    data: AgeData
    indices: dict[str, AgeIndex] = Field(default_factory=dict)


class AgeInputs(Inputs):
    """A scenario's data. The model's table has the keys `plus_group`, `zero_catch` and `catch_sd`.

    `log_numbers` and `log_f` are starting values, back-calculated from the catches. Arrays may be
    longer than `years`, so that scenarios share a program; there the last year repeats.
    """

    years: range
    ages: range
    log_numbers: AtAge
    log_f: AtAge
    spawning_weight: AtAge  # per fish alive at the start of the year, if none is caught

    def __init__(self, scenario: Scenario, library: Library, length: int) -> None:
        super().__init__(scenario, library)
        self._plus_group = self.option("plus_group", (True, False))
        stock = read_stock(scenario, library, self.notices, length, self._plus_group)
        self._stock = stock
        if self.option("zero_catch", ("closed", "missing")) == "closed":
            key = f"{scenario.settings.model}.zero_catch"
            fault = closed_ages(stock, stock.catch, stock.catch_weight, key)
            for t in np.flatnonzero(without_fishing(stock.catch))[:1]:
                fault = (
                    f"nothing was caught in {stock.years[t]}, and this model's lognormal catches "
                    "cannot be zero. Give a small catch, or blanks if it is unknown."
                )
            if fault:
                raise scenario.origin.error("data.catch_at_age", fault)
        catch = positive("catch", stock.catch, stock.years, self.notices)
        self._channels = index_channels(scenario, stock, self.entries, self.notices)
        values = np.vstack([catch, *(channel.value for channel in self._channels)])
        labels = [Channel(None, age) for age in stock.ages]
        labels += [channel.label for channel in self._channels]
        self._observation_set = ObservationSet(
            stock.years, tuple(labels), observed(values), stock.fitted_catch
        )
        self._spawning_lag = stock.ages[0]
        self.known_tables |= stock.inputs()
        self.years = stock.years
        self.ages = stock.ages
        self.spawning_weight = stock.spawning_weight
        self.log_numbers, self.log_f = starting_cohorts(
            stock, range(len(stock.ages)), self._plus_group
        )
        self.sd("catch_sd", 0.3)

    @property
    def observation_set(self) -> ObservationSet:
        return self._observation_set

    def model(self, kind: type[M], **own: Any) -> M:
        """An instance of the author's class, with the stock's data and its `own` fields."""
        return kind(
            observations=self.observations,
            _indices=age_indices(self._channels, self._stock),
            _biology=self._stock.biology,
            plus_group=self._plus_group,
            recruit_age=self.ages[0],
            **own,
        )

    def _index_entries(self, states: StartingStates) -> dict[str, list[Entry]]:
        f = np.exp(self.log_f)
        log_x = [channel.log_abundance(self.log_numbers, f) for channel in self._channels]
        return index_entries(self._channels, len(self.ages), log_x, self.entries)

    def _quantity(self, name: str) -> Quantity:
        return age_quantities(self.observation_set.channels, self._stock).get(name, Quantity())


def age_family(build: Callable[[AgeInputs], tuple[AbstractAgeModel, ArrayLike]]) -> Family:
    """`build(inputs)` declares the parameters, and returns the model and its starting states."""
    return KitFamily(AgeSettings, Builder(AgeInputs, build))
