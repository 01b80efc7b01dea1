"""The estimated biology of a SAM: M as a parameter, and tables that measure a process."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from ....kernels.ages.biology import Biology
from ....kernels.ages.fields import Extent
from ....kernels.ages.shares import SQUEEZE
from ....kernels.models.sam.biology import BiologyProcess
from ....kernels.parameters import Entry, Free
from ...ages.stock import AtAge, Measured, Stock
from ...assessment import Assessment, Channel, StateLabel
from ...entries import Entries, Setting, group_names, rows_of, scaled
from ...schema.biology import PROCESSES
from ...schema.priors import PriorSetting
from ...years import span
from .constraints import NamedEntries, start_of
from .fishery import SamFishery
from .keys import Cells, Keys, SamScenario

_USUAL_M = 0.2  # the start of M where its table has none
_M_LIMITS = {"natural_mortality": (1e-3, 10.0), "natural_mortality_multiplier": (1e-2, 100.0)}

# Tables are often smooth, so these lie far enough out for the likelihood to be flat there.
_SD_LIMITS = (1e-6, 1e3)
_LINK_LIMITS = (1e-6, 1e7)
_MOST_PRECISE = 1000.0
_NEAR_EDGE = 1e-4  # how near to 0 or 1 a maturity starts
_LINKS = ("year_link", "cohort_link", "plus_group_link")


def estimate_mortality(
    scenario: SamScenario, stock: Stock, entries: Entries, notices: list[str]
) -> tuple[Stock, list[Entry]]:
    """The stock with M at its start, and the entry that multiplies the table at each age.

    The parameter is a multiple of the table, or M itself, for which the table is all ones.
    """
    keys = Keys.of_fleet(scenario)
    table = stock.natural_mortality
    is_m_itself = keys["natural_mortality"] is not None
    key = "natural_mortality" if is_m_itself else "natural_mortality_multiplier"
    groups = keys.by_age("natural_mortality_groups", stock.ages)
    if is_m_itself and scenario.settings.data.natural_mortality_scale != 1:
        message = "`sam.natural_mortality` replaces the table that this scales. Vary that key."
        raise scenario.origin.error("data.natural_mortality_scale", message)

    multiples = []
    settings = entries.by_group(keys.setting(key), groups)
    for name, group, setting in zip(group_names(key, groups), groups, settings, strict=True):
        mean_m = float(table[np.equal(groups, group), : len(stock.years)].mean())
        if mean_m == 0 and not is_m_itself and not isinstance(setting.value, float):
            message = "the table is 0 at these ages. Estimate `natural_mortality` instead."
            raise scenario.origin.error(setting.key, message)
        guess = (mean_m or _USUAL_M) if is_m_itself else 1.0
        start = float(np.clip(guess, *_M_LIMITS[key]))
        weak = PriorSetting(prior="lognormal", median=start, log_sd=1.0)
        multiples.append(entries.make(setting, Free(name, start, limits=_M_LIMITS[key]), weak))
    if is_m_itself:
        notices.append("`sam.natural_mortality` replaces the table `data.natural_mortality`.")
    m = _starts(multiples) * (np.ones_like(table) if is_m_itself else table)
    if np.array_equal(m, table):
        return stock, multiples
    spawning = stock.weight * stock.maturity * np.exp(-stock.m_before_spawning * m)
    return dataclasses.replace(stock, natural_mortality=m, spawning_weight=spawning), multiples


def _starts(by_age: list[Entry]) -> AtAge:
    return np.array([[start_of(entry)] for entry in by_age])


class _AgeParameter(NamedTuple):
    name: str
    setting: Setting
    shared_by: Bool[np.ndarray, " age"]


@dataclass(frozen=True)
class FieldEntries:
    """The parameters of one table as a process, with starts from the table itself."""

    scenario: SamScenario
    entries: Entries
    name: str  # of the process
    table: Measured
    ages: range
    fleet: int
    fleets: Sequence[str]  # those that each have such a table

    @cached_property
    def states(self) -> AtAge:
        """Where the field starts. A share of 0 or 1 has no logit."""
        if self.name == "maturity":
            share = np.clip(self.table.filled, _NEAR_EDGE, 1 - _NEAR_EDGE)
            return np.log(share / (1 - share))
        return np.log(self.table.filled)

    @property
    def quantity(self) -> str:
        return f"{self.name} of {self.table.fleet}" if self.table.fleet else self.name

    def means(self, rows: Sequence[Cells]) -> list[Entry]:
        """`rows` has the place of each age among the observations."""
        means = []
        by_age = self._by_age("mean", default_groups=list(range(len(self.ages))))
        for (name, setting, shared_by), row in zip(by_age, rows, strict=True):
            is_blank = np.isnan(self.table.values[shared_by]).all() and self.name != "catch_weight"
            if is_blank and setting.value == "estimate":
                age = self.ages[shared_by.argmax()]
                raise self.scenario.origin.error(
                    setting.key,
                    f"{self.table.label} has no value at age {age}. Give its "
                    "mean as a number, or share it with another age in `mean_groups`.",
                )
            level = float(self.states[shared_by].mean())
            if self.name == "maturity":
                free = Free(name, 1 / (1 + math.exp(-level)), support=(0.0, 1.0), informed_by=row)
            else:
                free = Free(name, math.exp(level), informed_by=row)
            means.append(self.entries.make(setting, free))
        return means

    def process_sd(self) -> Entry:
        return self._of_field("process_sd", self._step_sd * math.sqrt(self._year_link), _SD_LIMITS)

    def links(self) -> list[Entry]:
        starts = (self._year_link, 1.0, 1.0)
        return [
            self._of_field(key, start, _LINK_LIMITS)
            for key, start in zip(_LINKS, starts, strict=True)
        ]

    def observation_sds(self, rows: Sequence[Cells]) -> list[Entry]:
        values = self.table.values
        varies = (values > np.fmin.reduce(values, 1)[:, None]).any()
        start = self._step_sd / 2
        weak = PriorSetting(prior="lognormal", median=0.1, log_sd=1.0)
        sds = []
        by_age = self._by_age("observation_sd", default_groups=[0] * len(self.ages))
        for (name, setting, _), row in zip(by_age, rows, strict=True):
            if setting.value == "estimate" and not varies:
                raise self.scenario.origin.error(
                    setting.key,
                    "the table is the same in all years, so it says nothing of its errors. Give a "
                    f"number, or remove `sam.{self.name}_process`.",
                )
            free = Free(name, start, limits=_SD_LIMITS, informed_by=row, ordinary=(True, False))
            sds.append(self.entries.make(setting, free, weak))
        return sds

    def precision(self) -> Entry:
        setting = self._setting("precision")
        name = f"{self.name}.precision"
        if setting.value != "estimate":
            return self.entries.make(setting, Free(name, 200.0))
        limits = (0.01, _MOST_PRECISE * (1 - 1e-7))
        free = Free(name, 200.0, (0.0, _MOST_PRECISE), limits, ordinary=(False, True))
        return self.entries.make(setting, free)

    @cached_property
    def _step_sd(self) -> float:
        """The sd of independent errors that would give the table's yearly steps."""
        steps = np.diff(self.states[:, self.table.years])
        return max(float(steps.std()), 0.01) / math.sqrt(2)

    @cached_property
    def _year_link(self) -> float:
        """A chain with this link has about the table's ratio of spread to step."""
        states = self.states[:, self.table.years]
        about_mean = states - states.mean(1, keepdims=True)
        spread = max(float(about_mean.std()), 0.01)
        return float(np.clip((spread / self._step_sd) ** 4, 1, 1e3))

    def _setting(self, key: str) -> Setting:
        table = self.scenario.settings.sam.processes[self.name]
        return Setting.of(table, ["sam", f"{self.name}_process"], key)

    def _stem(self, key: str) -> str:
        return ".".join(filter(None, [self.name, key, self.table.fleet]))

    def _of_field(self, key: str, start: float, limits: tuple[float, float]) -> Entry:
        setting = self.entries.by_group(self._setting(key), self.fleets)[self.fleet]
        if key in _LINKS and setting.value == 0:
            return 0.0
        free = Free(self._stem(key), start, limits=limits, ordinary=(True, key in _LINKS))
        weak = PriorSetting(prior="lognormal", median=start, log_sd=2.0)
        return self.entries.make(setting, free, weak)

    def _by_age(self, key: str, default_groups: list[int]) -> list[_AgeParameter]:
        """Groups that are given in a list for each fleet may be shared between fleets."""
        n_ages = len(self.ages)
        n_fleets = len(self.fleets)
        setting = self._setting(f"{key}_groups")
        given = default_groups if setting.value is None else setting.value
        by_fleet = any(isinstance(group, list) for group in given)
        lists = given if by_fleet else [given] * n_fleets
        complete = [
            groups for groups in lists if isinstance(groups, list) and len(groups) == n_ages
        ]
        if len(lists) != n_fleets or len(complete) != n_fleets:
            for_each = f", in a list for each of the {n_fleets} fleets" if by_fleet else ""
            message = f"give one number for each of ages {span(self.ages)}{for_each}."
            raise self.scenario.origin.error(setting.key, message)
        groups = [group for of_fleet in complete for group in of_fleet]
        part = slice(self.fleet * n_ages, (self.fleet + 1) * n_ages)
        names = group_names(f"{self.name}.{key}" if by_fleet else self._stem(key), groups)[part]
        settings = self.entries.by_group(self._setting(key), groups)[part]
        shared_by = np.equal.outer(groups[part], groups[part])
        return [_AgeParameter(*of_age) for of_age in zip(names, settings, shared_by, strict=True)]


class EstimatedBiology:
    """`values`, `labels` and `states` have a row for each age of each table that is a process.

    `multiples` are those of `estimate_mortality`, at whose starts the stock has its M.
    """

    def __init__(
        self, scenario: SamScenario, fishery: SamFishery, multiples: list[Entry], entries: Entries
    ) -> None:
        stock = fishery.stock
        self._scenario = scenario
        self._fishery = fishery
        self._stock = stock
        self._multiples = multiples
        self._fields: list[FieldEntries] = []
        for name in scenario.settings.sam.processes:
            tables = self._tables(name)
            fleets = [table.fleet for table in tables]
            self._fields += [
                FieldEntries(scenario, entries, name, table, stock.ages, number, fleets)
                for number, table in enumerate(tables)
            ]
        self._names = tuple(field.name for field in self._fields)
        estimates_m = any(isinstance(entry, Free) for entry in multiples)
        self._scales_m = estimates_m or "natural_mortality" in self._names

        self.labels = [
            Channel(field.table.label, age, is_table=True)
            for field in self._fields
            for age in stock.ages
        ]
        self.values = np.full((len(self.labels), stock.length), np.nan)
        self.states = np.full((len(self.labels), stock.length), np.nan)
        for number, field in enumerate(self._fields):
            rows = self._rows(number)
            values = field.table.values
            if field.name == "maturity":
                values = 0.5 + SQUEEZE * (values - 0.5)
            self.values[rows, : len(stock.years)] = values
            if field.name == "natural_mortality":
                self.states[rows] = np.log(stock.natural_mortality)
            else:
                self.states[rows] = field.states.take(range(stock.length), 1, mode="clip")

    def parameters(self, n_channels: int) -> NamedEntries:
        parameters: NamedEntries = {}
        if "natural_mortality" in self._names:
            scale = self._scenario.settings.data.natural_mortality_scale
            parameters["natural_mortality"] = [scaled(entry, scale) for entry in self._multiples]
        elif self._scales_m:
            parameters["natural_mortality"] = self._multiples
        fields = self._fields
        if not fields:
            return parameters
        cells = rows_of((n_channels, self._stock.length))[-len(self.labels) :]
        parameters["field_mean"] = [
            field.means(cells[self._rows(number)]) for number, field in enumerate(fields)
        ]
        parameters["field_sd"] = [field.process_sd() for field in fields]
        parameters["field_links"] = [field.links() for field in fields]
        table_sds = []
        for number, field in enumerate(fields):
            if field.name != "maturity":
                table_sds += field.observation_sds(cells[self._rows(number)])
        parameters["table_sd"] = table_sds
        has_maturity = "maturity" in self._names
        parameters["maturity_precision"] = fields[-1].precision() if has_maturity else 1.0
        return parameters

    def known_tables(self, biology: Biology) -> Biology:
        """With the table of M that its parameters multiply."""
        if not self._scales_m:
            return biology
        table = biology.natural_mortality / _starts(self._multiples)
        return dataclasses.replace(biology, natural_mortality=table)

    def kernel(self) -> BiologyProcess | None:
        if not (self._fields or self._scales_m):
            return None
        stock = self._stock
        after_catch = len(stock.years) - self._catch_years.stop
        lags = [after_catch if name == "catch_weight" else 0 for name in self._names]
        extent = Extent(
            first=np.array([field.table.years.start for field in self._fields], np.int32),
            stop=np.array([field.table.years.stop for field in self._fields], np.int32),
            lag=np.array(lags, np.int32),
            fitted=np.array(len(stock.years), np.int32),
        )
        borrowing = [fleet for fleet in self._fishery.fleets if fleet.weight is stock.weight]
        borrowed = "weight" in self._names and len(borrowing) == len(self._fishery.fleets)
        if "weight" in self._names and borrowing and not borrowed:
            self._fishery.notices.append(
                f"{borrowing[0].label}: without a `catch_weight_at_age` it is weighed by the table "
                "`weight_at_age`, with any blanks interpolated, and not by its process."
            )
        return BiologyProcess(
            self._names, len(stock.ages), stock.length, self._scales_m, borrowed, extent
        )

    def add_labels(self, assessment: Assessment, first: int) -> Assessment:
        """Names the states from `first` on. What is estimated is no known input."""
        labels = []
        years = {}
        for field in self._fields:
            is_share = field.name == "maturity"
            for age in self._stock.ages:
                row = first + len(labels)
                labels.append(StateLabel(row, field.quantity, age, is_share=is_share))
                years[row] = self._stock.years[field.table.years.start : field.table.years.stop]
        processes = {label.row: f"{label.quantity} at age {label.age}" for label in labels}
        estimated = {*self._names, *(field.quantity for field in self._fields)}
        if self._scales_m:
            estimated.add("natural_mortality")
        inputs = {name: table for name, table in assessment.inputs.items() if name not in estimated}
        return dataclasses.replace(
            assessment,
            state_labels=(*assessment.state_labels, *labels),
            processes=assessment.processes | processes,
            process_years=assessment.process_years | years,
            inputs=inputs,
        )

    def _rows(self, field: int) -> slice:
        n_ages = len(self._stock.ages)
        return slice(field * n_ages, (field + 1) * n_ages)

    @property
    def _catch_years(self) -> range:
        """The positions of the years of the catch, with later blank ones that its weights list."""
        fleets = self._fishery.fleets
        years = np.flatnonzero(np.isfinite(self._fishery.total_catch))
        listed = max(fleet.listed[-1] for fleet in fleets) + 1 - self._stock.years.start
        weighed = max(fleet.measured.years.stop if fleet.measured else 0 for fleet in fleets)
        return range(years[0], max(years[-1] + 1, min(listed, weighed)))

    def _tables(self, name: str) -> list[Measured]:
        """Those of one process: the stock's, or for catch weights one for each fleet."""
        stock = self._stock
        if name != "catch_weight":
            return [table for table in stock.measured if table.key == PROCESSES[name]]
        notices = self._fishery.notices
        catch_years = self._catch_years
        is_inside = np.isin(range(len(stock.years)), catch_years)
        tables = []
        for fleet in self._fishery.fleets:
            if fleet.measured is None:
                message = f"the {fleet.label} has no weights of its own. Add `catch_weight_at_age`."
                raise self._scenario.origin.error("sam.catch_weight_process", message)
            is_blank = np.isnan(fleet.measured.values)
            table = dataclasses.replace(
                fleet.measured,
                fleet=fleet.keys.name or "",
                years=catch_years,
                values=np.where(is_inside, fleet.measured.values, np.nan),
            )
            if not is_blank[:, ~is_inside].all():
                years = span(stock.years[catch_years.start : catch_years.stop])
                notices.append(f"{table.label}: only the years of the catch, {years}, are fitted.")
            if (is_blank & (fleet.catch[:, : len(stock.years)] > 0)).any():
                notices.append(
                    f"{table.label}: for the reported catch in weight, its blanks are interpolated."
                )
            tables.append(table)
        return tables
