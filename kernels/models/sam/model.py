"""The model that the engine fits. It joins the parts whose equations the other modules have."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...advice.ages import AgeDynamics
from ...advice.removals import FleetMeans, Removals
from ...ages.biology import AtAge
from ...ages.correlation import Chains
from ...ages.future_years import with_future_spawners
from ...dynamics import Recruits, Window
from ...future_years import Extension, NewData, Rows, TrueYear
from ...model import Series, States, Term, Values, observe_states
from . import closed_loop, processes
from .covariances import BetweenAges, KnownCorrelations, MissingCells, SumFleet, SummedCatch
from .observations import (
    ByChannel,
    ChannelGroup,
    FisheryIndices,
    Spread,
    StockIndices,
    catch_group,
    catch_term,
    moments_of,
)
from .stock import AbstractStructure, StockReader, StockReading, read
from .tags import TagCounts


class SAM(AbstractStructure):
    """States: log N at each age, log F of each group, those of `process`, and that of `missing`.

    Channels: the catch at age of each fleet and of each sum, then `indices`, `fishery`, `tags`
    and the tables of `process`.

    Parameters: `recruitment_sd`, `recruitment_rho`, `recruitment_a`, `recruitment_b`,
    `recruitment_smoothing`, `survival_sd[age - 1]`, `f_sd[group]`, `f_rho`, `catch_sd[age]`,
    `catch_multiplier[year]` or `[age, year]`, `q`, `power` and `index_sd` for each index channel,
    and `age_rho[step]` if there are `chains`. A feature's class names any that it adds.
    """

    spread: Spread = Spread()
    unstructured: Chains = eqx.field(static=True, default=())
    known_correlations: tuple[KnownCorrelations, ...] = ()
    sums: tuple[SumFleet, ...] = ()
    fishery: FisheryIndices | None = None
    tags: TagCounts | None = None
    missing: MissingCells | None = None

    kept_as_built: ClassVar[tuple[str, ...]] = ("spread", "known_correlations")

    @property
    def n_states(self) -> int:
        return self.process_rows.stop + (0 if self.missing is None else 1)

    def terms(self) -> list[Term]:
        terms = [
            processes.recruitment_term(self),
            *(fleet.term() for fleet in processes.fleet_walks(self)),
            catch_term(self, self.spread),
            *self._stock_indices.terms(),
            *processes.survival_terms(self),
            *processes.first_year_terms(self),
            *self._between_ages.terms(self, self._channel_groups),
            *(summed.term() for summed in self._summed_catches),
        ]
        for group in self._fishery_groups:
            reader = StockReader(self, group.tables)
            terms.append(group.yearly_term("index_of_fishery", self.observations, reader))
        if self.tags is not None:
            terms.append(self.tags.term(self))
        if self.fields is not None:
            terms += self.fields.terms(self.cells[self.process_rows], self.observations)
        if self.missing is not None:
            terms.append(self.missing.term(self, self._channel_groups, self._summed_catches))
        return terms

    @property
    def precomputed(self) -> Callable[[Values], Values] | None:
        return None if self.fields is None else self.fields.precomputed

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        mean, sd = moments_of(self._channel_groups, read(self, p, states))
        if self.fields is None:
            return mean, sd
        table_mean, table_sd = self.fields.expected(p, states[self.process_rows])
        return jnp.concatenate([mean, table_mean]), jnp.concatenate([sd, table_sd])

    def observe(self, p: Values, states: States, noise: ByChannel) -> ByChannel:
        stock = read(self, p, states)
        noise = jnp.asarray(noise)
        values = super().observe(p, states, self._between_ages.correlate(p, noise))
        for summed in self._summed_catches:
            values = values.at[summed.rows].set(summed.observe(stock, noise[summed.rows]))
        if self.tags is not None:
            rows = self.tags.rows
            values = values.at[rows].set(self.tags.observe(stock, noise[rows]))
        if self.fields is not None:
            values = self.fields.observe(p, states[self.process_rows], noise, values)
        return values

    def near_normal(self, p: Values, states: States, noise: ByChannel) -> tuple[Array, Array]:
        observed, new = super().near_normal(p, states, noise)
        if self.fields is None:
            return observed, new
        return self.fields.near_normal(p, states[self.process_rows], noise, observed, new)

    def series(self, p: Values, states: States) -> Series:
        stock = read(self, p, states)
        return stock.biology.series(jnp.exp(stock.log_n), stock.f, stock.total(stock.catch))

    def dynamics(self, p: Values, states: States, window: Window) -> AgeDynamics:
        stock = read(self, p, states)
        curve = processes.recruit_curve(self, p) if self.recruits_from == "ssb" else None
        dynamics = AgeDynamics.of(
            stock.biology,
            jnp.exp(stock.log_n),
            stock.f,
            Recruits.of(curve, p["recruitment_sd"], p["recruitment_rho"], stock.log_n[0], window),
            window,
            survival_sd=p["survival_sd"],
            recruit_age=self.recruit_age,
            plus_group=self.plus_group,
            mid_year=False,
            pattern=None if self.closures is None else stock.pattern,
            survival_centre=self.centres[1],
        )
        if not self.fleet_groups:
            return dynamics
        return dynamics.with_catch_weight(
            FleetMeans.of(self._removals(stock), window, None).catch_weight
        )

    def removals(self, p: Values, states: States) -> Removals:
        return self._removals(read(self, p, states))

    def f_steps(self, p: Values, noise: Array) -> Float[Array, "fleet age year"]:
        return processes.f_steps(self, p, noise)

    def stepped(
        self, p: Values, states: States, step: States, anchor: States
    ) -> tuple[States, Array]:
        return processes.step_along_cohorts(self, p, states, step, anchor), jnp.zeros(())

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        highest_log_f = states[self.fishing_rows].max(0)
        return (highest_log_f < np.log(50)) & (highest_log_f.mean() > np.log(1e-4))

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        if self.fields is not None:
            rows = self.process_rows
            states = states.at[rows].set(self.fields.simulate(p, states[rows], noise[rows], kept))
        for fleet in processes.fleet_walks(self):
            states = fleet.simulate(p, states, noise, kept)
        survivors = slice(1, self.n_ages)

        def draw_numbers(t: Array, x: States) -> States:
            """Each log N of year t trades the residual that it has for a new one."""
            new_residual = p["survival_sd"] * noise[survivors, t]
            old_residual = processes.survival_residuals(self, p, x)[:, t - 1]
            last_recruits = x[0, t - 1]
            x = x.at[survivors, t].add(new_residual - old_residual)
            x = x.at[0, t].set(last_recruits)
            innovation, sd = processes.recruit_innovations(self, p, x)
            return x.at[0, t].add(sd[t - 1] * noise[0, t] - innovation[t - 1])

        return jax.lax.fori_loop(kept, self.n_years, draw_numbers, states)

    def innovations(self, p: Values, states: States) -> States:
        innovation, sd = processes.recruit_innovations(self, p, states)
        of_recruits = (innovation / sd)[None]
        of_survivors = processes.survival_residuals(self, p, states) / p["survival_sd"][:, None]
        of_f = [fleet.innovations(p, states) for fleet in processes.fleet_walks(self)]
        first_year = processes.first_year_innovations(self, p, states)
        later_years = jnp.concatenate([of_recruits, of_survivors, *of_f])
        parts = [jnp.concatenate([first_year, later_years], 1)]
        if self.fields is not None:
            parts.append(self.fields.innovations(p, states[self.process_rows]))
        if self.missing is not None:
            parts.append(jnp.full((1, self.n_years), jnp.nan))
        return jnp.concatenate(parts)

    def forecast(
        self, p: Values, states: States, n_years: Int[Array, ""], catch: Float[Array, " year"]
    ) -> tuple[ByChannel, Series]:
        if jnp.ndim(p["recruitment_a"]):  # by year: a later period's level is not known yet
            last_known = jnp.minimum(np.arange(self.n_years), n_years - 1)
            p = p | {"recruitment_a": p["recruitment_a"][last_known]}
        if self.closures is None:
            return super().forecast(p, states, n_years, catch)
        model = dataclasses.replace(self, closures=self.closures.taking(catch))
        return super(SAM, model).forecast(p, states, n_years, jnp.where(catch > 0, catch, jnp.nan))

    def observing(self, seen: Bool[np.ndarray, "channel year"], n_years: int) -> Self:
        process = self.process
        if self.fields is not None:
            process, seen = self.fields.observing(seen, n_years)
        lost = np.asarray(self.observations.seen) & ~seen
        return dataclasses.replace(
            super().observing(seen, n_years),
            process=process,
            closures=None if self.closures is None else self.closures.until(n_years),
            missing=None if self.missing is None else self.missing.within(seen, lost[:, :n_years]),
        )

    def extend(self, extension: Extension) -> Self:
        model = super().extend(extension)
        return dataclasses.replace(
            model,
            biology=with_future_spawners(model.biology, model.biology.weight, extension.first),
            spread=closed_loop.extend_spread(self.spread, self.observations.seen, extension),
        )

    def reopen(self, first: int, years_after_catch: int, may_close: bool) -> Self:
        if self.closures is None and not may_close:
            return self
        closures = closed_loop.reopen_fleets(self, first, years_after_catch)
        return dataclasses.replace(self, closures=closures)

    def observe_year(self, p: Values, states: States, year: TrueYear, noise: Rows) -> Rows:
        column = closed_loop.states_of_year(self, p, states, year)
        return observe_states(self, p, column, year.position, noise)

    def with_data(self, data: NewData) -> Self:
        model = super().with_data(data)
        if self.closures is None:
            return model
        closures = closed_loop.close_fleets(self.closures, data.closed)
        return dataclasses.replace(model, closures=closures)

    def split(self, states: States) -> tuple[AtAge, Float[Array, "*fleet age year"]]:
        """Log N and log F at age. Where a fleet does not fish, log F has no meaning."""
        stock = read(self, {}, states)
        return stock.log_n, stock.log_f

    def _removals(self, stock: StockReading) -> Removals:
        def by_fleet(table: Array) -> Float[Array, "fleet age year"]:
            return jnp.broadcast_to(table, (*np.atleast_2d(self.groups).shape, self.n_years))

        f = jnp.exp(stock.log_f)
        return Removals(
            f=by_fleet(stock.where_open(f)),
            numbers=by_fleet(stock.catch),
            weight=by_fleet(stock.table("catch_weight")),
            fbar_share=self.biology.fbar_share,
            pattern=None if self.closures is None else by_fleet(stock.where_usual(f)),
            multiplier=jnp.atleast_2d(stock.p["catch_multiplier"]),
        )

    @property
    def _between_ages(self) -> BetweenAges:
        return BetweenAges(self.chains, self.unstructured, self.known_correlations)

    @property
    def _summed_catches(self) -> list[SummedCatch]:
        return [
            SummedCatch(self, self._between_ages, number, fleet)
            for number, fleet in enumerate(self.sums)
        ]

    @property
    def _stock_indices(self) -> StockIndices:
        first = self.catch_channels.stop + len(self.sums) * self.n_ages
        return StockIndices(self, self.spread, first)

    @property
    def _fishery_groups(self) -> list[ChannelGroup]:
        if self.fishery is None:
            return []
        return [self.fishery.group(self._stock_indices.first + self.indices.count, self.spread)]

    @property
    def _channel_groups(self) -> list[ChannelGroup]:
        """All but the tables of biology, in order."""
        groups = [
            catch_group(self, self.spread),
            *(summed.group() for summed in self._summed_catches),
            *self._stock_indices.groups(),
            *self._fishery_groups,
        ]
        if self.tags is not None:
            groups.append(self.tags.group(self))
        return groups
