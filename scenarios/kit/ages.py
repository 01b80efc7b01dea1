"""The inputs of a model that is fitted to the catch at age and to indices."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from ...kernels.models.age_structured import AbstractAgeModel
from ..ages.closures import closed_ages, without_fishing
from ..ages.cohorts import starting_cohorts
from ..ages.index_channels import age_indices, index_channels, index_entries
from ..ages.stock import AtAge, age_quantities
from ..ages.stock_tables import read_stock
from ..assessment import Assessment, Channel, Quantity, observed, positive
from ..library import Library
from ..schema.ages import AgeData, AgeIndex
from ..schema.study import Settings
from ..study.families import Family
from ..study.scenario import Scenario
from .family import Builder, KitFamily
from .inputs import Inputs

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
        super().__init__(scenario)
        self._plus_group = self.option("plus_group", (True, False))
        self._stock = stock = read_stock(scenario, library, self._notices, length, self._plus_group)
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
        catch = positive("catch", stock.catch, stock.years, self._notices)
        self._channels = index_channels(scenario, stock, self._entries, self._notices)
        self._values = np.vstack([catch, *(channel.value for channel in self._channels)])
        self.years, self.ages = stock.years, stock.ages
        self.spawning_weight = stock.spawning_weight
        self.log_numbers, self.log_f = starting_cohorts(
            stock, range(len(stock.ages)), self._plus_group
        )
        self.sd("catch_sd", 0.3)

    def model(self, kind: type[M], **own: Any) -> M:
        """An instance of the author's class, with the stock's data and its `own` fields."""
        return kind(
            observations=observed(self._values),
            _indices=age_indices(self._channels, self._stock),
            _biology=self._stock.biology,
            plus_group=self._plus_group,
            recruit_age=self.ages[0],
            **own,
        )

    def _assessment(self, model: AbstractAgeModel, states: Any) -> Assessment:
        stock, channels = self._stock, self._channels
        log_x = [one.log_abundance(self.log_numbers, np.exp(self.log_f)) for one in channels]
        of_indices = index_entries(channels, len(stock.ages), log_x, self._entries)
        fields, series = self._finished(model, states, of_indices)
        labels = (*(Channel(None, age) for age in stock.ages), *(one.label for one in channels))
        usual = age_quantities(labels, stock)
        return Assessment(
            **fields,
            years=stock.years,
            channels=labels,
            quantities={name: usual.get(name, Quantity()) for name in series},
            catch=stock.total_catch,
            landings=stock.landings,
            catch_weight=stock.catch_weight,
            blank_catch=stock.blank_catch,
            spawning_lag=stock.ages[0],
            inputs=stock.inputs(),
            notices=tuple(self._notices),
        )


def age_family(build: Callable[[AgeInputs], tuple[AbstractAgeModel, Any]]) -> Family:
    """`build(inputs)` declares the parameters, and returns the model and its starting states."""
    return KitFamily(AgeSettings, Builder(AgeInputs, build))
