"""The estimated biology of a SAM: its channels, states and parameters."""

import dataclasses
from typing import Any

import numpy as np

from ....kernels.ages.biology import Biology
from ....kernels.ages.fields import Extent
from ....kernels.ages.shares import SQUEEZE
from ....kernels.models.sam.biology import BiologyProcess
from ....kernels.parameters import Entry, Free
from ...ages.stock import Measured
from ...assessment import Assessment, Channel, StateLabel
from ...entries import Entries, rows_of, scaled
from ...schema.biology import PROCESSES
from ...years import span
from .constraints import start_of
from .field_entries import FieldEntries
from .fishery import Fishery
from .keys import SamScenario


class EstimatedBiology:
    """`values`, `labels` and `states` have a row for each age of each table that is a process.

    `multiples` are those of `estimated_mortality`, at whose starts the stock has its M.
    """

    def __init__(
        self, scenario: SamScenario, fishery: Fishery, multiples: list[Entry], entries: Entries
    ) -> None:
        self._scenario, self._fishery, self._multiples = scenario, fishery, multiples
        stock = self._stock = fishery.stock
        self._fields: list[FieldEntries] = []
        for name in scenario.settings.sam.processes:
            tables = self._tables(name)
            fleets = [table.fleet for table in tables]
            self._fields += [
                FieldEntries(scenario, entries, name, table, stock.ages, number, fleets)
                for number, table in enumerate(tables)
            ]
        self._names = tuple(field.name for field in self._fields)
        estimated = any(isinstance(entry, Free) for entry in multiples)
        self._scaled = estimated or "natural_mortality" in self._names

        self.labels = [
            Channel(field.table.label, age, is_table=True)
            for field in self._fields
            for age in stock.ages
        ]
        self.values, self.states = np.full((2, len(self.labels), stock.length), np.nan)
        for i, field in enumerate(self._fields):
            rows, values = slice(i * len(stock.ages), (i + 1) * len(stock.ages)), field.table.values
            squeezed = 0.5 + SQUEEZE * (values - 0.5) if field.name == "maturity" else values
            self.values[rows, : len(stock.years)] = squeezed
            self.states[rows] = field.states.take(range(stock.length), 1, mode="clip")
            if field.name == "natural_mortality":
                self.states[rows] = np.log(stock.natural_mortality)

    def parameters(self, n_channels: int) -> dict[str, Any]:
        found: dict[str, Any] = {"natural_mortality": self._multiples} if self._scaled else {}
        if "natural_mortality" in self._names:
            scale = self._scenario.settings.data.natural_mortality_scale
            found["natural_mortality"] = [scaled(entry, scale) for entry in self._multiples]
        if not (fields := self._fields):
            return found
        rows = rows_of((n_channels, self._stock.length))[-len(self.labels) :]
        n_ages = len(self._stock.ages)
        pairs = [(field, rows[i * n_ages :][:n_ages]) for i, field in enumerate(fields)]
        logs = [(field, own) for field, own in pairs if field.name != "maturity"]
        return found | {
            "field_mean": [field.means(own) for field, own in pairs],
            "field_sd": [field.process_sd() for field in fields],
            "field_links": [field.links() for field in fields],
            "table_sd": [entry for field, own in logs for entry in field.observation_sds(own)],
            "maturity_precision": fields[-1].precision() if "maturity" in self._names else 1.0,
        }

    def known(self, biology: Biology) -> Biology:
        """With the table of M that its parameters multiply."""
        if not self._scaled:
            return biology
        starts = np.array([[start_of(entry)] for entry in self._multiples])
        return dataclasses.replace(biology, natural_mortality=biology.natural_mortality / starts)

    def kernel(self) -> BiologyProcess | None:
        if not (self._fields or self._scaled):
            return None
        stock, years = self._stock, [field.table.years for field in self._fields]
        n_years = len(stock.years)
        late = [(name == "catch_weight") * (n_years - self._caught.stop) for name in self._names]
        parts = [own.start for own in years], [own.stop for own in years], late, n_years
        arrays: Any = [np.array(part, np.int32) for part in parts]
        borrowing = [fleet for fleet in self._fishery.fleets if fleet.weight is stock.weight]
        borrowed = "weight" in self._names and len(borrowing) == len(self._fishery.fleets)
        if "weight" in self._names and borrowing and not borrowed:
            self._fishery.notices.append(
                f"{borrowing[0].label}: without a `catch_weight_at_age` it is weighed by the table "
                "`weight_at_age`, with any blanks interpolated, and not by its process."
            )
        shape = len(stock.ages), stock.length
        return BiologyProcess(self._names, *shape, self._scaled, borrowed, Extent(*arrays))

    def labelled(self, assessment: Assessment, first: int) -> Assessment:
        """With names for the states from `first` on. What is estimated is no known input."""
        stock, labels, years = self._stock, [], {}
        for field in self._fields:
            for age in stock.ages:
                row, own = first + len(labels), field.table.years
                labels.append(
                    StateLabel(row, field.quantity, age, is_share=field.name == "maturity")
                )
                years[row] = stock.years[own.start : own.stop]
        processes = {label.row: f"{label.quantity} at age {label.age}" for label in labels}
        fitted = {*self._names, *(field.quantity for field in self._fields)}
        fitted |= {"natural_mortality"} if self._scaled else set()
        return dataclasses.replace(
            assessment,
            state_labels=(*assessment.state_labels, *labels),
            processes=assessment.processes | processes,
            process_years=assessment.process_years | years,
            inputs={name: own for name, own in assessment.inputs.items() if name not in fitted},
        )

    @property
    def _caught(self) -> range:
        """The positions of the years of the catch, with later blank ones that its weights list."""
        fishery = self._fishery
        years = np.flatnonzero(np.isfinite(fishery.total_catch))
        listed = max(one.listed[-1] for one in fishery.fleets) + 1 - self._stock.years.start
        weighed = max(one.measured.years.stop if one.measured else 0 for one in fishery.fleets)
        return range(years[0], max(years[-1] + 1, min(listed, weighed)))

    def _tables(self, name: str) -> list[Measured]:
        if name != "catch_weight":
            return [table for table in self._stock.measured if table.key == PROCESSES[name]]
        tables, notices, caught = [], self._fishery.notices, self._caught
        for fleet in self._fishery.fleets:
            if fleet.measured is None:
                message = f"the {fleet.label} has no weights of its own. Add `catch_weight_at_age`."
                raise self._scenario.origin.error("sam.catch_weight_process", message)
            table = dataclasses.replace(fleet.measured, fleet=fleet.keys.name or "", years=caught)
            inside, blank = np.isin(range(len(self._stock.years)), caught), np.isnan(table.values)
            if not blank[:, ~inside].all():
                own = span(self._stock.years[caught.start : caught.stop])
                notices.append(f"{table.label}: only the years of the catch, {own}, are fitted.")
            if (blank & (fleet.catch[:, : len(inside)] > 0)).any():
                notices.append(
                    f"{table.label}: for the reported catch in weight, its blanks are interpolated."
                )
            tables.append(dataclasses.replace(table, values=np.where(inside, table.values, np.nan)))
        return tables
