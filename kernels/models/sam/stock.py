"""The stock of a SAM: where its states lie, and the mortality, catch and SSB that they imply.

    F[f] = open[f, y] exp(state[f, a, y])          for each fleet f; 0 at an age it does not fish
    Z = M + sum of F[f]
    C[f] = N F[f] (1 - exp(-Z)) / Z
    SSB = sum of N weight maturity exp(-M m_before_spawning - sum of F[f] f_before_spawning[f])

Every term and series gets these from a `StockReading`. A `StockReader` makes one from as few states
as a term needs, since the cost of a term grows with the square of their number.
"""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...ages.biology import AtAge, Biology
from ...ages.correlation import Chains
from ...ages.indices import AgeIndices
from ...arrays import AnyArray, AnyScalar, take_rows
from ...model import AbstractModel, Observations, States, Values
from ...population.catch import log_baranov
from .biology import TABLES, BiologyProcess

ByFleet = Float[Array, "*fleet age year"]
Yearly = Float[Array, " year"]
Positions = slice | Int[np.ndarray, " position"]
RecruitsFrom = Literal["last_year", "constant", "reverting", "ssb"]

ALL = slice(None)
# The tables of biology that Z needs, and those that SSB does.
MORTALITY = ("natural_mortality",)
SPAWNERS = ("natural_mortality", "weight", "maturity")
TRACE = 1e-30  # of F, catch or weight, so that a share or a log exists where there is none


class Closures(eqx.Module):
    """Years in which a fleet does not fish.

    The states walk on through a closure, as the F that the fleet would have had. They give the
    selectivity in years when no fleet fishes, and tie the F after a closure to that before it.
    """

    open: Bool[AnyArray, "*fleet 1 year"]
    usual: Bool[AnyArray, "*fleet 1 year"]  # as `open`; where none is, the fleets that last were
    late: Int[AnyScalar, ""]  # the years after the last reported catch

    def until(self, n_years: int) -> "Closures":
        """For a fit to the first years. Each fleet stays as it was at its end. Runs on the host."""
        last_catch = n_years - int(self.late) - 1
        years = np.minimum(np.arange(self.open.shape[-1]), last_catch)
        is_open = np.asarray(self.open)[..., years]
        is_usual = np.asarray(self.usual)[..., years]
        return Closures(is_open, is_usual, self.late)

    def taking(self, catch: Yearly) -> "Closures":
        """Open or closed as a catch says, in the years that have one."""
        catch = jnp.broadcast_to(catch, self.open.shape)
        is_open = jnp.where(jnp.isnan(catch), self.open, self.usual & (catch > 0))
        return Closures(is_open, self.usual, self.late)


class AbstractStructure(AbstractModel):
    """The stock, its fleets and its surveys.

    With one catch fleet, arrays have no fleet axis. With several, `fleet_groups` takes the place of
    `f_groups`, and numbers the groups on from one fleet to the next. The biology's `catch_weight`
    and `f_before_spawning` may then have a fleet axis too.
    """

    observations: Observations
    indices: AgeIndices
    biology: Biology
    f_break: Bool[AnyArray, "*fleet year"]
    equal_correlation: Bool[AnyArray, "*fleet"]
    curve: Int[AnyScalar, ""]  # its kind
    f_groups: tuple[int, ...] = eqx.field(static=True)  # -1: not fished
    plus_group: bool = eqx.field(static=True)
    recruit_age: int = eqx.field(static=True)
    recruits_from: RecruitsFrom = eqx.field(static=True)
    autocorrelated: bool = eqx.field(static=True)
    chains: Chains = eqx.field(static=True, default=())
    fleet_groups: tuple[tuple[int, ...], ...] = eqx.field(static=True, default=())
    other_curve: str | None = eqx.field(static=True, default=None)  # in place of `curve`
    # The multiples of their variances that are added to the means of log recruits and survivors.
    centres: tuple[float, float] = eqx.field(static=True, default=(0.0, 0.0))
    initial_density: bool = eqx.field(static=True, default=False)
    closures: Closures | None = None
    process: BiologyProcess | None = None

    @property
    def n_ages(self) -> int:
        return len(self.f_groups)

    @property
    def groups(self) -> Int[np.ndarray, "*fleet age"]:
        return np.array(self.fleet_groups or self.f_groups)

    @property
    def fishing_rows(self) -> slice:
        n_groups = int(self.groups.max()) + 1
        return slice(self.n_ages, self.n_ages + n_groups)

    @property
    def process_rows(self) -> slice:
        first = self.fishing_rows.stop
        count = 0 if self.process is None else self.process.n_states
        return slice(first, first + count)

    @property
    def fields(self) -> BiologyProcess | None:
        """The process, if it has states and channels."""
        if self.process is None or not self.process.names:
            return None
        return self.process

    @property
    def catch_channels(self) -> slice:
        """Every age of the first fleet, then of the next."""
        return slice(0, self.groups.size)


class Cut(NamedTuple):
    """Some ages and years."""

    ages: Positions = ALL
    years: Positions = ALL

    def __call__(self, table: AnyArray) -> AnyArray:
        """An axis of length 1 serves every age or year."""
        if table.shape[-2] != 1:
            table = table[..., self.ages, :]
        if table.shape[-1] != 1:
            table = table[..., self.years]
        return table


_WHOLE = Cut()


@dataclasses.dataclass(frozen=True)
class StockReading:
    """The stock at some ages and years. At an age that is not fished, log F has no meaning."""

    model: AbstractStructure
    p: Values
    cut: Cut
    states: dict[str, Array]  # `log_n`, and of `log_f` and the fields of biology those it has read

    @property
    def log_n(self) -> AtAge:
        return self.states["log_n"]

    @property
    def log_f(self) -> ByFleet:
        return self.states["log_f"]

    @cached_property
    def f(self) -> AtAge:
        """Of all fleets together."""
        return self.total(self.where_open(jnp.exp(self.log_f)))

    @cached_property
    def pattern(self) -> AtAge:
        """F, or in a closed year what it would have been."""
        if self.model.closures is None:
            return self.f
        return self.total(self.where_usual(jnp.exp(self.log_f)))

    @property
    def z(self) -> AtAge:
        """`Z = F + M`"""
        return self.f + self.table("natural_mortality")

    @cached_property
    def log_catch(self) -> ByFleet:
        """In numbers. Where a fleet does not fish, what it would catch if it did."""
        fleet_f = jnp.exp(self.log_f)
        m = self.table("natural_mortality")
        if not self.model.fleet_groups:
            return log_baranov(self.log_n, self.log_f, fleet_f + m)
        idle_f = fleet_f - self.where_open(fleet_f)
        z = idle_f + (self.f + m)[None]
        return log_baranov(self.log_n[None], self.log_f, z)

    @property
    def catch(self) -> ByFleet:
        """In numbers, and zero where a fleet does not fish."""
        return self.where_open(jnp.exp(self.log_catch))

    @property
    def ssb(self) -> Yearly:
        """`SSB = sum of N exp(-F f_before_spawning) spawning_weight`"""
        numbers = jnp.exp(self.log_n)
        f_before_spawning = self.f_before_spawning
        if f_before_spawning is not None:
            numbers = numbers * jnp.exp(-self.f * f_before_spawning)
        return (numbers * self.spawning_weight).sum(0)

    @property
    def spawning_weight(self) -> AtAge:
        """`weight maturity exp(-M m_before_spawning)`"""
        if self.model.process is None:
            return self.table("spawning_weight")
        early_m = self.table("m_before_spawning") * self.table("natural_mortality")
        return self.table("weight") * self.table("maturity") * jnp.exp(-early_m)

    @property
    def f_before_spawning(self) -> AtAge | None:
        if self.model.biology.f_before_spawning is None:
            return None
        return self.over_fleets(self.table("f_before_spawning"))

    @property
    def biology(self) -> Biology:
        """The tables of a stock with known biology and one fleet that has the same series."""
        return dataclasses.replace(
            self.model.biology,
            **{name: self.over_fleets(self.table(name)) for name in TABLES},
            f_before_spawning=self.f_before_spawning,
            spawning_weight=self.spawning_weight,
        )

    def table(self, name: str) -> Array:
        """One of the biology's tables, as known or as estimated."""
        known = jnp.asarray(self.cut(getattr(self.model.biology, name)))
        process = self.model.process
        if process is None or name not in TABLES:
            return known
        return process.table(self.p, name, known, self.states.get(name), self.cut)

    def at(self, ages: Sequence[int]) -> "StockReading":
        """Some ages of a reading that has them all."""
        states = {name: take_rows(table, ages, -2) for name, table in self.states.items()}
        return StockReading(self.model, self.p, Cut(np.array(ages, int), self.cut.years), states)

    def total(self, by_fleet: ByFleet) -> AtAge:
        return by_fleet.sum(0) if self.model.fleet_groups else by_fleet

    def over_fleets(self, table: ByFleet) -> AtAge:
        """The mean of the fleets' values, weighted by their F."""
        if table.ndim == 2:
            return table
        fleet_f = self.where_usual(jnp.exp(self.log_f)) + TRACE
        return (fleet_f * table).sum(0) / fleet_f.sum(0)

    def where_open(self, values: ByFleet) -> ByFleet:
        """Zero where a fleet does not fish."""
        values = self._at_fished_ages(values)
        closures = self.model.closures
        return values if closures is None else values * self.cut(closures.open)

    def where_usual(self, values: ByFleet) -> ByFleet:
        """The same, but a year in which no fleet fishes has the fleets that last did."""
        values = self._at_fished_ages(values)
        closures = self.model.closures
        return values if closures is None else values * self.cut(closures.usual)

    def _at_fished_ages(self, values: ByFleet) -> ByFleet:
        is_fished = self.model.groups >= 0
        return values * is_fished.astype(float)[..., self.cut.ages, None]


class StockReader:
    """The states that a term must touch to read some ages and years, and their reading.

    A term names the `tables` that it reads, since an estimated one may have states. It may leave
    out the states of F if it does not read `fishing`.
    """

    def __init__(
        self,
        model: AbstractStructure,
        tables: Sequence[str],
        cut: Cut = _WHOLE,
        fishing: bool = True,
    ) -> None:
        self._model = model
        self._cut = cut
        self._rows = _state_rows(model, tables, fishing)
        layers = np.concatenate([np.atleast_2d(rows) for rows in self._rows.values()])
        self._layers = layers[:, cut.ages]
        # Ages that share their F share a state, which a yearly term touches only once.
        self._distinct, self._places = np.unique(self._layers.ravel(), return_inverse=True)

    @property
    def cells_by_age(self) -> Int[np.ndarray, "k age year"]:
        """For a term with a row for each age and year."""
        return self._model.cells[self._layers][..., self._cut.years]

    def read_by_age(self, p: Values, x: Float[Array, "k age year"]) -> StockReading:
        """From the values of `cells_by_age`."""
        layers = iter(jnp.unstack(x))
        states = {}
        for name, rows in self._rows.items():
            if rows.ndim == 1:
                states[name] = next(layers)
            else:
                states[name] = jnp.stack([next(layers) for _fleet in rows])
        return StockReading(self._model, p, self._cut, states)

    @property
    def cells_by_year(self) -> Int[np.ndarray, "k year"]:
        """For a term with a row for each year."""
        return self._model.cells[self._distinct][:, self._cut.years]

    def read_by_year(self, p: Values, x: Float[Array, "k year"]) -> StockReading:
        """From the values of `cells_by_year`."""
        return self._read_rows(p, x, self._places.reshape(self._layers.shape))

    def read_states(self, p: Values, states: States) -> StockReading:
        return self._read_rows(p, states[:, self._cut.years], self._layers)

    def _read_rows(
        self, p: Values, x: Float[Array, "row year"], places: Int[np.ndarray, "k age"]
    ) -> StockReading:
        layers = iter(places)
        states = {}
        for name, rows in self._rows.items():
            rows_of_x = np.concatenate([next(layers) for _fleet in np.atleast_2d(rows)])
            fleet_axis = rows.shape[:-1]
            states[name] = take_rows(x, rows_of_x.tolist()).reshape(*fleet_axis, -1, x.shape[1])
        return StockReading(self._model, p, self._cut, states)


def read(
    model: AbstractStructure, p: Values, states: States, years: Positions = ALL
) -> StockReading:
    """Every age, with all its tables."""
    return StockReader(model, TABLES, Cut(years=years)).read_states(p, states)


def _state_rows(
    model: AbstractStructure, tables: Sequence[str], fishing: bool
) -> dict[str, Int[np.ndarray, "*fleet age"]]:
    """The state that holds each age of log N, of log F, and of each table that is a process."""
    rows = {"log_n": np.arange(model.n_ages)}
    if fishing:
        rows["log_f"] = np.arange(model.fishing_rows.start, model.fishing_rows.stop)[model.groups]
    if model.process is not None:
        for name in tables:
            field_rows = model.process.rows(name)
            if field_rows is not None:
                rows[name] = model.process_rows.start + field_rows
    return rows
