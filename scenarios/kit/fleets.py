"""The inputs of a model that is fitted to the totals and compositions of fleets and indices."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ...kernels.models.fleets import AbstractFleetModel, FleetSampling
from ...kernels.parameters import Entry, Free
from ..ages.stock import AtAge, age_quantities
from ..assessment import Quantity
from ..entries import NEAR_ONE, POWER_LIMITS, Setting, catchability, sd
from ..library import Library
from ..observation_set import ObservationSet
from ..schema.fields import fault
from ..schema.fleets import FleetData, SampledFleet, SampledIndex
from ..schema.priors import Parameter
from ..schema.study import Settings
from ..study.families import Family
from ..study.scenario import Scenario
from .family import Builder, KitFamily
from .fleet_series import FleetCatches, SeriesRows
from .fleet_tables import read_fleets
from .inputs import Inputs, StartingStates
from .sampled_series import SampledSeries, index_series

M = TypeVar("M", bound=AbstractFleetModel)

_UNUSED_DATA = (
    "ssb_weight_at_age",
    "landed_fraction",
    "landings_weight_at_age",
    "discard_weight_at_age",
)


class PlainFleet(SampledFleet):
    """A directed fleet that lands and reports all that it catches."""

    @model_validator(mode="after")
    def _plain(self) -> Self:
        for key in sorted(self.model_fields_set & {"ages", "directed", "discards"}):
            raise fault(key, "this model's fleets are directed, and land all ages. Remove it.")
        return self


class PlainIndex(SampledIndex):
    """One series of the index file, modelled as `q X^power`."""

    q: Parameter = "estimate"
    power: Parameter = 1.0
    sd: Parameter | None = None
    """The sd of the log total, beyond its `cv`. Default: 0 with a `cv`, and else `estimate`."""


class FleetSettings(Settings):
    data: FleetData
    indices: dict[str, PlainIndex] = Field(default_factory=dict)
    fleets: dict[str, PlainFleet] = Field(default_factory=dict)

    @property
    def only_fleet(self) -> PlainFleet:
        """That of a study without `[fleets]`."""
        return PlainFleet()

    @model_validator(mode="after")
    def _supported(self) -> Self:
        for key in sorted(self.data.model_fields_set.intersection(_UNUSED_DATA)):
            raise fault(f"data.{key}", "this model cannot use this table. Remove it.")
        return self


class FleetInputs(Inputs):
    """A scenario's data. Each index in use has the parameters `q`, `power` and `index_sd`.

    `log_numbers` and `log_f` are starting values, back-calculated from the catches. Arrays may be
    longer than `years`, so that scenarios share a program; there the last year repeats.
    """

    years: range
    ages: range
    fleets: tuple[str, ...]
    indices: tuple[str, ...]  # those in use
    spawning_weight: AtAge  # per fish alive at the start of the year, if none is caught

    def __init__(self, scenario: Scenario, library: Library, length: int) -> None:
        super().__init__(scenario, library)
        self.reader = read_fleets(scenario, library, self.notices, length)
        stock = self.reader.stock
        given = scenario.settings.data.ssb_weight_at_age
        place = ("data", "ssb_weight_at_age")
        self.ssb_weight = self.reader.at_age(place, given, "weight_at_age", stock.weight)
        survival = np.exp(-stock.m_before_spawning * stock.natural_mortality)
        self.spawning_weight = self.ssb_weight * stock.maturity * survival
        if not (self.spawning_weight[1:, 0].any() and self.spawning_weight.any(0).all()):
            message = "in some year no fish spawns, so there would be no recruits."
            raise scenario.origin.error("data.maturity_at_age", f"{message} Check the weights too.")
        if not stock.natural_mortality[-1].all():
            message = "the plus group needs an M above 0."
            raise scenario.origin.error("data.natural_mortality", message)
        self.stock = dataclasses.replace(stock, spawning_weight=self.spawning_weight)
        self.catches = FleetCatches(self.reader)
        self.years = stock.years
        self.ages = stock.ages
        self.fleets = tuple(self.reader.fleets)
        self.indices = tuple(name for name, index in scenario.settings.indices.items() if index.use)
        self.known_tables |= self.stock.inputs()
        self._spawning_lag = stock.ages[0]

    @cached_property
    def index_series(self) -> list[SampledSeries]:
        tables = self._scenario.settings.indices
        return [
            index_series(self.reader, name, tables[name], self.ssb_weight) for name in self.indices
        ]

    @cached_property
    def rows(self) -> SeriesRows:
        return SeriesRows(self.catches, self.index_series, self.ages)

    @property
    def observation_set(self) -> ObservationSet:
        return self._observation_set

    @cached_property
    def _observation_set(self) -> ObservationSet:
        known_cvs = {
            series.channel.label: series.cvs[: len(self.years)]
            for series in self.rows.series
            if series.variance.any()
        }
        observation_set = ObservationSet(
            years=self.years,
            channels=tuple(self.rows.labels),
            values=self.rows.observations,
            catch=self.catches.reported(self.rows.labels),
            compositions=self.rows.compositions,
            known_cvs=known_cvs,
        )
        self.known_tables |= observation_set.cv_tables
        return observation_set

    @cached_property
    def cohorts(self) -> tuple[AtAge, AtAge]:
        """Rough numbers, and F of all fleets together."""
        return self.catches.rough_cohorts()

    @property
    def log_numbers(self) -> AtAge:
        return np.log(self.cohorts[0])

    @property
    def log_f(self) -> Float[np.ndarray, "fleet age year"]:
        """Each fleet has the share of F that it has of the whole catch."""
        totals = np.array([np.nansum(series.total) for series in self.catches.landings])
        shares = np.clip(totals / (totals.sum() or 1), 0.01, 1)
        return np.log(shares[:, None, None] * np.clip(self.cohorts[1], 1e-3, 2.5))

    def model(self, kind: type[M], **own: Any) -> M:
        """An instance of the author's class, with the stock's data and its `own` fields."""
        tables = self._scenario.settings.indices
        vulnerable = [tables[name].measures == "vulnerable_biomass" for name in self.indices]
        return kind(
            observations=self.observations,
            _biology=self.stock.biology,
            plus_group=True,
            recruit_age=self.ages[0],
            _sampling=FleetSampling(
                vulnerable=np.array(vulnerable, bool), **self.rows.sampling_tables()
            ),
            _is_open=np.array([series.total != 0 for series in self.catches.landings]),
            **own,
        )

    def _index_entries(self, states: StartingStates) -> dict[str, list[Entry]]:
        entries: dict[str, list[Entry]] = {"q": [], "power": [], "index_sd": []}
        for i, (name, series) in enumerate(zip(self.indices, self.index_series, strict=True)):
            table = self._scenario.settings.indices[name]
            cells = self.rows.total_cells(len(self.catches.series) + i)
            free = Free(f"power.{name}", 1.0, limits=POWER_LIMITS, informed_by=cells)
            power = self.entries.make(Setting.of(table, series.path, "power"), free, NEAR_ONE)
            entries["power"].append(power)

            abundance = (series.in_total * self.cohorts[0]).sum(0)
            log_x = np.log(np.maximum(abundance, 1e-300))
            free = catchability(f"q.{name}", series.total, log_x, power, cells)
            entries["q"].append(self.entries.make(Setting.of(table, series.path, "q"), free))

            if table.cv is not None and table.sd in (None, 0):
                entries["index_sd"].append(0.0)
            else:
                setting = Setting(
                    (*series.path, "sd"), "estimate" if table.sd is None else table.sd
                )
                entries["index_sd"].append(self.entries.make(setting, sd(f"sd.{name}", 0.4, cells)))
        return entries

    def _quantity(self, name: str) -> Quantity:
        quantities = age_quantities(self.observation_set.channels, self.stock)
        if name == "recruitment":  # every sample tells of the recruits
            return Quantity(quantities[name].meaning, quantities["ssb"].informed_by)
        return quantities.get(name, Quantity())


def fleet_family(build: Callable[[FleetInputs], tuple[AbstractFleetModel, ArrayLike]]) -> Family:
    """`build(inputs)` declares the parameters, and returns the model and its starting states."""
    return KitFamily(FleetSettings, Builder(FleetInputs, build))
