"""Indices of the stock: `log I = log q + power log X + e`.

    X = sum over the index's ages of N exp(-Z timing) g

g is 1 for numbers, the weight for biomass, and for vulnerable biomass the weight times `F / max F`.
For SSB it is the weight that spawns for each fish that starts the year.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...ages.indices import AgeIndices
from ...model import Term, Values
from .channels import Channels, Moments
from .reading import MORTALITY, SPAWNERS, Cut, Reader, Reading
from .spread import Spread
from .structure import AbstractStructure

_TABLES = {"numbers": MORTALITY, "ssb": SPAWNERS}


class Surveys(NamedTuple):
    """The channels from `first` on: those of a single age, and then those summed over ages."""

    model: AbstractStructure
    spread: Spread
    first: int

    def channels(self) -> list[Channels]:
        ages = self.model.indices.single_ages
        runs = [
            self._run(self._single_rows, lambda stock: self._single(stock.at(ages))),
            self._run(self._summed_rows, self._summed),
        ]
        return [run for run in runs if run.rows.stop > run.rows.start]

    def terms(self) -> list[Term]:
        model, indices, found = self.model, self.model.indices, []
        if indices.single_ages:
            single = self._run(self._single_rows, self._single)
            reader = Reader(model, single.tables, Cut(np.array(indices.single_ages)))

            def density(p: Values, x: Array) -> Array:
                return model.observations.density(single.rows, *single.moments(reader(p, x)))

            found.append(Term("index_at_age", reader.touches, density, True))
        if indices.summed_weight.shape[1]:
            summed = self._run(self._summed_rows, self._summed)
            whole = Reader(model, summed.tables, fishing=indices.summed_timing is not None)
            found.append(summed.yearly_term("index_summed", model.observations, whole))
        return found

    @property
    def _single_rows(self) -> slice:
        return slice(0, len(self.model.indices.single_ages))

    @property
    def _summed_rows(self) -> slice:
        return slice(self._single_rows.stop, self.model.indices.count)

    def _run(self, own: slice, log_abundance: Callable[[Reading], Array]) -> Channels:
        rows, recipe = (
            slice(self.first + own.start, self.first + own.stop),
            self.model.indices.recipe,
        )

        def moments(stock: Reading) -> Moments:
            mean = AgeIndices.scaled(stock.p, own, log_abundance(stock))
            return mean, self.spread.sd(stock.p, rows, stock.p["index_sd"][own, None], mean)

        measures = () if recipe is None else recipe.measures[own]
        tables = [t for kind in measures for t in _TABLES.get(kind, (*MORTALITY, "weight"))]
        return Channels(rows, tuple(tables), moments)

    def _single(self, stock: Reading) -> Array:
        """From a reading of each channel's age."""
        indices = self.model.indices
        if indices.recipe is not None:
            weight, timing = self._weighted(stock, self._single_rows, summed=False)
            indices = dataclasses.replace(
                indices, single_log_weight=jnp.log(weight), single_timing=timing
            )
        return indices.log_single(stock.log_n, stock.f)

    def _summed(self, stock: Reading) -> Array:
        indices = self.model.indices
        if indices.recipe is not None:
            weight, timing = self._weighted(stock, self._summed_rows, summed=True)
            indices = dataclasses.replace(
                indices,
                summed_weight=weight * indices.recipe.covered[..., None],
                summed_timing=None if indices.summed_timing is None else timing,
            )
        if indices.summed_timing is None:
            return indices.log_summed(stock.log_n)
        return indices.log_summed(stock.log_n, stock.f, stock.pattern)

    def _weighted(self, stock: Reading, own: slice, summed: bool) -> tuple[Array, Array]:
        """What `AgeIndices` holds as known, where it depends on parameters or states."""
        recipe = self.model.indices.recipe
        assert recipe is not None

        def by_age(table: Array) -> Array:
            return table[:, None] if summed else table

        def by_channel(values: Array | np.ndarray) -> Array | np.ndarray:
            return values[None, :, None] if summed else values[:, None]

        measures, timing = np.array(recipe.measures[own]), by_channel(recipe.timing[own])
        spawning = by_channel(measures == "ssb")
        weighed = by_channel(measures != "numbers") & ~spawning
        weight = jnp.exp(-timing * by_age(stock.table("natural_mortality")))
        if weighed.any():
            weight *= jnp.where(weighed, by_age(stock.table("weight")), 1.0)
        if spawning.any():
            weight *= jnp.where(spawning, by_age(stock.spawning_weight), 1.0)
            if (share := stock.f_before_spawning) is not None:
                timing = timing + spawning * by_age(share)
        # A year without weights has no observation, but its prediction must be finite.
        return weight + 1e-30, jnp.broadcast_to(timing, weight.shape)
