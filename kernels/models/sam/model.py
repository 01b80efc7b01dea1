"""SAM, the state-space age-structured model of Nielsen and Berg (2014).

It has the extensions of NPFC's chub mackerel assessments (Nishijima et al. 2021, 2023). With
`Z = F + M`, ages `0..A` counted from the recruit age r, and normal errors e:

    log N[0, y] = log R(SSB[y - r]) + e                               `recruitment`
    log N[a, y] = log N[a - 1, y - 1] - Z[a - 1, y - 1] + e           `survival`
    log F[:, y] = log F[:, y - 1] + e                                 `fishing`
    log C[a, y] = log(F / Z (1 - exp(-Z)) N) + e                      `catch`
    log I[k, y] = log q + power log X[k, y] + e                       `surveys`

The module beside each line has it in full. The other modules of this package each add one feature,
which costs nothing where it is not used. All read the stock through `reading`.
"""

import dataclasses
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...advice.ages import AgeDynamics
from ...advice.per_recruit import Recruits
from ...advice.removals import Fleets, Removals
from ...ages.biology import AtAge
from ...ages.correlation import Chains
from ...dynamics import Window
from ...model import Series, States, Term, Values
from . import catch, first_year, recruitment, survival
from .between_ages import BetweenAges, KnownCorrelations
from .channels import Channels, joined
from .fishery_indices import FisheryIndices
from .fishing import fleets
from .missing_cells import MissingCells
from .reading import Reader, read
from .removals import f_steps, removals
from .spread import Spread
from .structure import AbstractStructure
from .sum_fleets import Sum, SumFleet
from .surveys import Surveys
from .tags import Tags

ByChannel = Float[Array, "channel year"]


class SAM(AbstractStructure):
    """States: log N at each age, log F of each group, those of `process`, and that of `missing`.

    Channels: the catch at age of each fleet and of each sum, then `indices`, `fishery`, `tags`
    and the tables of `process`.

    Parameters: `recruitment_sd`, `recruitment_rho`, `recruitment_a`, `recruitment_b`,
    `recruitment_smoothing`, `survival_sd[age - 1]`, `f_sd[group]`, `f_rho`, `catch_sd[age]`,
    `catch_multiplier[year]` or `[age, year]`, `q`, `power` and `index_sd` for each index channel,
    and `age_rho[step]` if there are `chains`. A feature's module names any that it adds.
    """

    spread: Spread = Spread()
    unstructured: Chains = eqx.field(static=True, default=())
    known_correlations: tuple[KnownCorrelations, ...] = ()
    sums: tuple[SumFleet, ...] = ()
    fishery: FisheryIndices | None = None
    tags: Tags | None = None
    missing: MissingCells | None = None

    @property
    def n_states(self) -> int:
        return self.process_rows.stop + (self.missing is not None)

    def terms(self) -> list[Term]:
        terms = [
            *recruitment.terms(self),
            *(fleet.term() for fleet in fleets(self)),
            *catch.terms(self, self.spread),
            *self._surveys.terms(),
            *survival.terms(self),
            *first_year.terms(self),
            *self._between_ages.terms(self, self._channels),
            *(one.term() for one in self._sums),
        ]
        for run in self._fishery:
            reader = Reader(self, run.tables)
            terms.append(run.yearly_term("index_of_fishery", self.observations, reader))
        if self.tags is not None:
            terms.append(self.tags.term(self))
        if self.fields is not None:
            terms += self.fields.terms(self.cells[self.process_rows], self.observations)
        if self.missing is not None:
            terms.append(self.missing.term(self, self._channels, self._sums))
        return terms

    @property
    def precomputed(self) -> Callable[[Values], Values] | None:
        return None if self.fields is None else self.fields.precomputed

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        mean, sd = joined(self._channels, read(self, p, states))
        if self.fields is None:
            return mean, sd
        own_mean, own_sd = self.fields.expected(p, states[self.process_rows])
        return jnp.concatenate([mean, own_mean]), jnp.concatenate([sd, own_sd])

    def observe(self, p: Values, states: States, noise: ByChannel) -> ByChannel:
        stock, noise = read(self, p, states), jnp.asarray(noise)
        values = super().observe(p, states, self._between_ages.correlated(p, noise))
        for one in self._sums:
            values = values.at[one.rows].set(one.observe(stock, noise[one.rows]))
        if self.tags is not None:
            rows = self.tags.rows
            values = values.at[rows].set(self.tags.observe(stock, noise[rows]))
        if self.fields is not None:
            values = self.fields.observe(p, states[self.process_rows], noise, values)
        return values

    def near_normal(self, p: Values, states: States, noise: ByChannel) -> tuple[Array, Array]:
        pair = super().near_normal(p, states, noise)
        if self.fields is None:
            return pair
        return self.fields.near_normal(p, states[self.process_rows], noise, *pair)

    def series(self, p: Values, states: States) -> Series:
        stock = read(self, p, states)
        caught = stock.total(stock.where_open(jnp.exp(stock.log_catch)))
        return stock.biology.series(jnp.exp(stock.log_n), stock.f, caught)

    def dynamics(self, p: Values, states: States, window: Window) -> AgeDynamics:
        stock = read(self, p, states)
        curve = recruitment.curve(self, p) if self.recruits_from == "ssb" else None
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
        return dynamics.weighing(Fleets.of(removals(stock), window, None).catch_weight)

    def removals(self, p: Values, states: States) -> Removals:
        return removals(read(self, p, states))

    def f_steps(self, p: Values, noise: Array) -> Float[Array, "fleet age year"]:
        return f_steps(self, p, noise)

    def stepped(
        self, p: Values, states: States, step: States, anchor: States
    ) -> tuple[States, Array]:
        return survival.stepped(self, p, states, step, anchor), jnp.zeros(())

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        highest = states[self.fishing_rows].max(0)
        return (highest < np.log(50)) & (highest.mean() > np.log(1e-4))

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        ages, rows = self.n_ages, self.process_rows
        if self.fields is not None:
            states = states.at[rows].set(self.fields.simulate(p, states[rows], noise[rows], kept))
        for fleet in fleets(self):
            states = fleet.simulate(p, states, noise, kept)

        def year(t: Array, x: States) -> States:
            errors = p["survival_sd"] * noise[1:ages, t] - survival.residuals(self, p, x)[:, t - 1]
            x = x.at[1:ages, t].add(errors).at[0, t].set(x[0, t - 1])
            residual, sd = recruitment.innovation(self, p, x)
            return x.at[0, t].add(sd[t - 1] * noise[0, t] - residual[t - 1])

        return jax.lax.fori_loop(kept, self.n_years, year, states)

    def innovations(self, p: Values, states: States) -> States:
        residual, sd = recruitment.innovation(self, p, states)
        survivors = survival.residuals(self, p, states) / p["survival_sd"][:, None]
        steps = [fleet.innovations(p, states) for fleet in fleets(self)]
        later = jnp.concatenate([(residual / sd)[None], survivors, *steps])
        parts = [jnp.concatenate([first_year.innovations(self, p, states), later], 1)]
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
            closures=self.closures and self.closures.until(n_years),
            missing=self.missing and self.missing.within(seen, lost[:, :n_years]),
        )

    def split(self, states: States) -> tuple[AtAge, Float[Array, "*fleet age year"]]:
        """Log N and log F at age. Where a fleet does not fish, log F has no meaning."""
        stock = read(self, {}, states)
        return stock.log_n, stock.log_f

    @property
    def _between_ages(self) -> BetweenAges:
        return BetweenAges(self.chains, self.unstructured, self.known_correlations)

    @property
    def _sums(self) -> list[Sum]:
        return [Sum(self, self._between_ages, *numbered) for numbered in enumerate(self.sums)]

    @property
    def _surveys(self) -> Surveys:
        return Surveys(self, self.spread, self.catch_channels.stop + len(self.sums) * self.n_ages)

    @property
    def _fishery(self) -> list[Channels]:
        first = self._surveys.first + self.indices.count
        return [] if self.fishery is None else [self.fishery.channels(first, self.spread)]

    @property
    def _channels(self) -> list[Channels]:
        return [
            catch.channels(self, self.spread),
            *(one.channels() for one in self._sums),
            *self._surveys.channels(),
            *self._fishery,
            *([] if self.tags is None else [self.tags.channels(self)]),
        ]
