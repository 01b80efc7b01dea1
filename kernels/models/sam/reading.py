"""The one way in which terms and series read the stock: its numbers, its F and its biology.

Z = M + sum of F over fleets
C[f] = N F[f] (1 - exp(-Z)) / Z
SSB = sum of N weight maturity exp(-M m_before_spawning - sum of F[f] f_before_spawning[f])
"""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...ages.biology import AtAge, Biology
from ...arrays import take_rows
from ...model import States, Values
from .biology_process import TABLES
from .structure import AbstractStructure

ByFleet = Float[Array, "*fleet age year"]
Cells = Int[np.ndarray, "k year"]

ALL = slice(None)
MORTALITY = ("natural_mortality",)
SPAWNERS = ("natural_mortality", "weight", "maturity")
TRACE = 1e-30  # of F or catch, so that fleets have shares at an age that none of them fishes


class Cut(NamedTuple):
    """Some ages and years."""

    ages: Any = ALL
    years: Any = ALL

    def __call__(self, table: Any) -> Any:
        """An axis of length 1 serves every age or year."""
        table = table if table.shape[-2] == 1 else table[..., self.ages, :]
        return table if table.shape[-1] == 1 else table[..., self.years]


@dataclasses.dataclass(frozen=True)
class Reading:
    """The stock at some ages and years. At an age that is not fished, log F has no meaning."""

    model: AbstractStructure
    p: Values
    cut: Cut
    log_n: AtAge
    log_f: ByFleet
    latent: dict[str, Array]

    def table(self, name: str) -> Array:
        """One of the biology's tables, as known or as estimated."""
        known, process = self.cut(getattr(self.model.biology, name)), self.model.process
        if process is None or name not in TABLES:
            return known
        return process.table(self.p, name, known, self.latent.get(name), self.cut)

    def at(self, ages: Sequence[int]) -> "Reading":
        """Some ages of a reading that has them all."""

        def taken(table: Array) -> Array:
            return take_rows(table, ages, -2)

        latent = {name: taken(table) for name, table in self.latent.items()}
        cut = Cut(np.array(ages, int), self.cut.years)
        return Reading(self.model, self.p, cut, taken(self.log_n), taken(self.log_f), latent)

    def total(self, by_fleet: ByFleet) -> AtAge:
        return by_fleet.sum(0) if self.model.fleet_groups else by_fleet

    def where_open(self, values: ByFleet) -> ByFleet:
        """Zero where a fleet does not fish."""
        closures, fished = self.model.closures, self._fished(values)
        return fished if closures is None else fished * self.cut(closures.open)

    def where_usual(self, values: ByFleet) -> ByFleet:
        """The same, but a year in which no fleet fishes has the fleets that last did."""
        closures, fished = self.model.closures, self._fished(values)
        return fished if closures is None else fished * self.cut(closures.usual)

    @cached_property
    def f(self) -> AtAge:
        return self.total(self.where_open(jnp.exp(self.log_f)))

    @cached_property
    def pattern(self) -> AtAge:
        """F, or in a closed year what it would have been."""
        if self.model.closures is None:
            return self.f
        return self.total(self.where_usual(jnp.exp(self.log_f)))

    @property
    def z(self) -> AtAge:
        return self.f + self.table("natural_mortality")

    @cached_property
    def log_catch(self) -> ByFleet:
        """Where a fleet does not fish, what it would catch if it did."""
        own, m = jnp.exp(self.log_f), self.table("natural_mortality")
        if not self.model.fleet_groups:
            z = own + m
            return self.log_n + self.log_f + jnp.log(-jnp.expm1(-z) / z)
        z = own - self.where_open(own) + (self.f + m)[None]
        return self.log_n[None] + self.log_f + jnp.log(-jnp.expm1(-z) / z)

    def over_fleets(self, table: ByFleet) -> AtAge:
        """The mean of the fleets' values, weighted by their F."""
        if table.ndim == 2:
            return table
        weight = self.where_usual(jnp.exp(self.log_f)) + TRACE
        return (weight * table).sum(0) / weight.sum(0)

    @property
    def spawning_weight(self) -> AtAge:
        if self.model.process is None:
            return self.table("spawning_weight")
        died = self.table("m_before_spawning") * self.table("natural_mortality")
        return self.table("weight") * self.table("maturity") * jnp.exp(-died)

    @property
    def f_before_spawning(self) -> AtAge | None:
        if self.model.biology.f_before_spawning is None:
            return None
        return self.over_fleets(self.table("f_before_spawning"))

    @property
    def ssb(self) -> Float[Array, " year"]:
        numbers, share = jnp.exp(self.log_n), self.f_before_spawning
        if share is not None:
            numbers = numbers * jnp.exp(-self.f * share)
        return (numbers * self.spawning_weight).sum(0)

    @property
    def biology(self) -> Biology:
        """The tables of a stock with known biology and one fleet that has the same series."""
        return dataclasses.replace(
            self.model.biology,
            **{name: self.over_fleets(self.table(name)) for name in TABLES},
            f_before_spawning=self.f_before_spawning,
            spawning_weight=self.spawning_weight,
        )

    def _fished(self, values: ByFleet) -> ByFleet:
        return values * (self.model.groups >= 0).astype(float)[..., self.cut.ages, None]


class Reader:
    """The states that a term must touch to read some ages and years, and their reading.

    A term names the `tables` that it reads, since an estimated one may have states. It may leave
    out the states of F if it does not read `fishing`.
    """

    def __init__(
        self,
        model: AbstractStructure,
        tables: Sequence[str],
        cut: Cut = Cut(),  # noqa: B008
        fishing: bool = True,
    ) -> None:
        self._model, self._cut = model, cut
        fishing_rows, process = model.fishing_rows, model.process
        self._rows = {"n": np.arange(model.n_ages)}
        if fishing:
            self._rows["f"] = np.arange(fishing_rows.start, fishing_rows.stop)[model.groups]
        for name in dict.fromkeys(tables):
            if process is not None and (rows := process.rows(name)) is not None:
                self._rows[name] = model.process_rows.start + rows
        by_age = np.concatenate([np.atleast_2d(rows) for rows in self._rows.values()])
        self.touches = model.cells[by_age[:, cut.ages]][..., cut.years]
        """For a term with a row for each age and year."""
        self._states, self._places = np.unique(by_age[:, cut.ages].ravel(), return_inverse=True)

    def __call__(self, p: Values, x: Float[Array, "k age year"]) -> Reading:
        rows, found = list(jnp.unstack(x)), {}
        for name, own in self._rows.items():
            found[name] = jnp.stack([rows.pop(0) for _ in own]) if own.ndim > 1 else rows.pop(0)
        return self._reading(p, found)

    @property
    def yearly(self) -> Cells:
        """For a term with a row for each year."""
        return self._model.cells[self._states][:, self._cut.years]

    def of_years(self, p: Values, x: Float[Array, "k year"]) -> Reading:
        """The reading of the `yearly` cells."""
        return self._taken(p, x, self._places)

    def of_states(self, p: Values, states: States) -> Reading:
        return self._taken(p, states[:, self._cut.years], self._states[self._places])

    def _taken(self, p: Values, x: Array, places: np.ndarray) -> Reading:
        by_age, found = iter(places.reshape(self.touches.shape[:2])), {}
        for name, own in self._rows.items():
            rows = np.concatenate([next(by_age) for _ in np.atleast_2d(own)])
            found[name] = take_rows(x, rows.tolist()).reshape(*own.shape[:-1], -1, x.shape[1])
        return self._reading(p, found)

    def _reading(self, p: Values, found: dict[str, Any]) -> Reading:
        return Reading(self._model, p, self._cut, found.pop("n"), found.pop("f", None), found)


def read(model: AbstractStructure, p: Values, states: States, years: Any = ALL) -> Reading:
    """Every age, with all its tables."""
    return Reader(model, TABLES, Cut(years=years)).of_states(p, states)
