"""SAM, the state-space age-structured model of Nielsen and Berg (2014).

It has the extensions of NPFC's chub mackerel assessments (Nishijima et al. 2021, 2023). With
`Z = F + M`, ages `0..A` counted from the recruit age r, and normal errors e:

    log N[0, y] = log R(SSB[y - r]) + e          or log N[0, y - 1] + e, or a constant + e
    log N[a, y] = log N[a - 1, y - 1] - Z[a - 1, y - 1] + e
    log N[A, y] = log(survivors of ages A - 1 and A) + e          if A is a plus group
    log F[:, y] = log F[:, y - 1] + e            e correlated between F groups
    log C[a, y] = log(F / Z (1 - exp(-Z)) N) - log multiplier[y] + e
    log I[k, y] = log q + power log X[k, y] + e

The first year's states have a flat prior. Where `y - r` is before the data, the first year's SSB
stands in. Recruitment residuals may follow an AR(1) that is stationary from the second year. The
errors of the catch or of a survey may be correlated between ages; see `age_correlation`.
Limits: one fishing fleet; M, weights and maturity are known.
"""

from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..advice.ages import AgeDynamics
from ..advice.per_recruit import Recruits
from ..ages.biology import AtAge, Biology
from ..ages.correlation import Chains, correlated, dependence
from ..ages.indices import AgeIndices
from ..ages.recruitment import Curve
from ..ages.walk import CorrelatedWalk
from ..dynamics import Window
from ..model import AbstractModel, Observations, Series, States, Term, Values, normal


class SAM(AbstractModel):
    """States: log N at each age, then log F of each group. Channels: catch at age, then indices.

    Parameters: `recruitment_sd`, `recruitment_rho`, `recruitment_a`, `recruitment_b`,
    `recruitment_smoothing`, `survival_sd[age - 1]`, `f_sd[group]`, `f_rho`, `catch_sd[age]`,
    `catch_multiplier[year]` or `[age, year]`, `q`, `power` and `index_sd` for each index channel,
    and `age_rho[step]` if there are `chains`.
    """

    observations: Observations
    indices: AgeIndices
    biology: Biology
    f_break: Bool[Array, " year"]
    equal_correlation: Bool[Array, ""]
    curve: Int[Array, ""]  # its kind
    f_groups: tuple[int, ...] = eqx.field(static=True)  # -1: not fished
    plus_group: bool = eqx.field(static=True)
    recruit_age: int = eqx.field(static=True)
    recruits_from: Literal["last_year", "constant", "ssb"] = eqx.field(static=True)
    autocorrelated: bool = eqx.field(static=True)
    chains: Chains = eqx.field(static=True, default=())

    @property
    def n_ages(self) -> int:
        return len(self.f_groups)

    @property
    def n_states(self) -> int:
        return self.n_ages + max(self.f_groups) + 1

    def terms(self) -> list[Term]:
        n, groups = self.cells[: self.n_ages], self.cells[self.n_ages :]
        f = groups[list(self.f_groups)]
        last = self.n_ages - 1 - self.plus_group  # the oldest age that one cohort feeds

        def survival(p: Values, x: Array) -> Array:
            now, log_n, log_f = jnp.unstack(x)
            mean = self._log_survivors(log_n, log_f, slice(last))
            return normal(now - mean, p["survival_sd"][:last, None])

        def plus_group(p: Values, x: Array) -> Array:
            now, log_n, log_f = jnp.split(x, [1, 3])
            survivors = self._log_survivors(log_n, log_f, slice(-2, None))
            return normal(now[0] - _log_sum(survivors), p["survival_sd"][-1])

        def f_walk(p: Values, x: Array) -> Array:
            now, before = jnp.split(x, 2)
            return self._f_steps * self._walk(p).density(now - before)

        def f_curvature(p: Values) -> Array:
            return self._f_steps[None, None] * self._walk(p).curvature()[..., None]

        def catch(p: Values, x: Array) -> Array:
            mean = self._log_catch(*jnp.unstack(x)) - _log_multiplier(p)
            return self.observations.density(slice(self.n_ages), mean, p["catch_sd"][:, None])

        def between_ages(p: Values, x: Array) -> Array:
            mean, sd = self.expected(p, x)
            z = (self.observations.value - mean) * (1 / sd)
            return dependence(self.chains, p["age_rho"], z, self.observations.seen)

        terms = [
            Term("recruitment", self._recruitment_cells(), self._recruitment),
            Term(
                "f_walk",
                np.concatenate([groups[:, 1:], groups[:, :-1]]),
                f_walk,
                False,
                f_curvature,
            ),
            Term("catch", np.stack([n, f]), catch, True),
            *self.indices.terms(self.observations, n, f, self._fished),
        ]
        if last:
            touches = np.stack([n[1 : last + 1, 1:], n[:last, :-1], f[:last, :-1]])
            terms.append(Term("survival", touches, survival))
        if self.plus_group:
            touches = np.concatenate([n[-1:, 1:], n[-2:, :-1], f[-2:, :-1]])
            terms.append(Term("plus_group", touches, plus_group))
        if self.chains:
            terms.append(Term("between_ages", self.cells, between_ages, True))
        return terms

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        log_n, log_f = self.split(states)
        catch = self._log_catch(log_n, log_f) - _log_multiplier(p)
        mean = jnp.concatenate([catch, self.indices.expected(p, log_n, log_f, self._fished)])
        sd = jnp.concatenate([p["catch_sd"], p["index_sd"]])
        return mean, jnp.broadcast_to(sd[:, None], mean.shape)

    def observe(
        self, p: Values, states: States, noise: Float[Array, "channel year"]
    ) -> Float[Array, "channel year"]:
        if self.chains:
            noise = correlated(self.chains, p["age_rho"], jnp.asarray(noise))
        return super().observe(p, states, noise)

    def series(self, p: Values, states: States) -> Series:
        log_n, log_f = self.split(states)
        catch = jnp.exp(self._log_catch(log_n, log_f)) * self._fished
        return self.biology.series(jnp.exp(log_n), jnp.exp(log_f) * self._fished, catch)

    def dynamics(self, p: Values, states: States, window: Window) -> AgeDynamics:
        log_n, log_f = self.split(states)
        curve = self._curve(p) if self.recruits_from == "ssb" else None
        return AgeDynamics.of(
            self.biology,
            jnp.exp(log_n),
            jnp.exp(log_f) * self._fished,
            Recruits.of(curve, p["recruitment_sd"], p["recruitment_rho"], log_n[0], window),
            window,
            survival_sd=p["survival_sd"],
            recruit_age=self.recruit_age,
            plus_group=self.plus_group,
            mid_year=False,
        )

    def stepped(
        self, p: Values, states: States, step: States, anchor: States
    ) -> tuple[States, Array]:
        """Give the survival residuals their linear change, and carry the cohorts forward again."""
        _, change = jax.jvp(self._survival_residuals, (anchor,), (step,))
        residuals = self._survival_residuals(states) + change
        moved = states + step
        log_n, log_f = self.split(moved)
        log_survival = self._log_survivors(0.0, log_f[:, :-1], slice(None))
        ages = [log_n[0]]
        for age in range(1, self.n_ages):
            arrivals = ages[-1][:-1] + log_survival[age - 1] + residuals[age - 1]
            ages.append(jnp.concatenate([log_n[age, :1], arrivals]))
        if self.plus_group:
            yearly = jnp.exp(jnp.stack([ages[-1][1:], log_survival[-1] + residuals[-1]], 1))
            _, old = jax.lax.scan(
                lambda n, y: (y[0] + y[1] * n, y[0] + y[1] * n), jnp.exp(log_n[-1, 0]), yearly
            )
            ages[-1] = jnp.concatenate([log_n[-1, :1], jnp.log(old)])
        return jnp.concatenate([jnp.stack(ages), moved[self.n_ages :]]), jnp.zeros(())

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        highest = states[self.n_ages :].max(0)
        return (highest < np.log(50)) & (highest.mean() > np.log(1e-4))

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        ages, recruitment_cells = self.n_ages, self._recruitment_cells()
        # A break has no distribution to draw from, so it keeps the step that `states` has.
        stays = self.f_break | (np.arange(self.n_years) < kept)
        states = states.at[ages:].set(self._walk(p).simulate(states[ages:], noise[ages:], stays))

        def year(t: Array, x: States) -> States:
            errors = p["survival_sd"] * noise[1:ages, t] - self._survival_residuals(x)[:, t - 1]
            x = x.at[1:ages, t].add(errors).at[0, t].set(x[0, t - 1])
            residual, sd = self._recruitment_innovation(p, x.ravel()[recruitment_cells])
            return x.at[0, t].add(sd[t - 1] * noise[0, t] - residual[t - 1])

        return jax.lax.fori_loop(kept, self.n_years, year, states)

    def innovations(self, p: Values, states: States) -> States:
        residual, sd = self._recruitment_innovation(p, states.ravel()[self._recruitment_cells()])
        survival = self._survival_residuals(states) / p["survival_sd"][:, None]
        steps = self._walk(p).whitened(jnp.diff(states[self.n_ages :]))
        steps = jnp.where(self.f_break[None, 1:], jnp.nan, steps)
        later = jnp.concatenate([(residual / sd)[None], survival, steps])
        return jnp.pad(later, ((0, 0), (1, 0)), constant_values=jnp.nan)

    @property
    def fishing_rows(self) -> slice:
        return slice(self.n_ages, None)

    def split(self, states: States) -> tuple[AtAge, AtAge]:
        """Log N and log F at age. At an age that is not fished, log F has no meaning."""
        groups = states[self.n_ages :]
        return states[: self.n_ages], jnp.stack([groups[group] for group in self.f_groups])

    @property
    def _fished(self) -> Float[np.ndarray, "age 1"]:
        return (np.array(self.f_groups) >= 0).astype(float)[:, None]

    def _survival_residuals(self, states: States) -> Float[Array, "age-1 year-1"]:
        log_n, log_f = self.split(states)
        alive = self._log_survivors(log_n[:, :-1], log_f[:, :-1], slice(None))
        oldest = _log_sum(alive[-2:]) if self.plus_group else alive[-2]
        return log_n[1:, 1:] - jnp.concatenate([alive[:-2], oldest[None]])

    def _log_survivors(self, log_n: Array | float, log_f: Array, ages: slice) -> Array:
        return log_n - (
            jnp.exp(log_f) * self._fished[ages] + self.biology.natural_mortality[ages, :-1]
        )

    def _log_catch(self, log_n: AtAge, log_f: AtAge) -> AtAge:
        z = jnp.exp(log_f) + self.biology.natural_mortality
        return log_n + log_f + jnp.log(-jnp.expm1(-z) / z)

    def _curve(self, p: Values) -> Curve:
        return Curve(self.curve, p["recruitment_a"], p["recruitment_b"], p["recruitment_smoothing"])

    def _walk(self, p: Values) -> CorrelatedWalk:
        return CorrelatedWalk(p["f_sd"], p["f_rho"], self.equal_correlation)

    @property
    def _f_steps(self) -> Bool[Array, " year-1"]:
        """The steps that have a density. After the last catch a break would leave F unknown."""
        caught = self.observations.seen[: self.n_ages].any(0)
        last_catch = jnp.where(caught, np.arange(self.n_years), 0).max()
        return ~(self.f_break & (np.arange(self.n_years) <= last_catch))[1:]

    def _recruit_years(self) -> list[Int[np.ndarray, " year"]]:
        """The years whose residuals each recruitment density reads: its own, and the one before."""
        own = np.arange(1, self.n_years)
        return [own, np.maximum(own - 1, 1)] if self.autocorrelated else [own]

    def _recruitment_cells(self) -> Int[np.ndarray, "k year"]:
        n, f = self.cells[: self.n_ages], self.cells[self.n_ages :][list(self.f_groups)]
        parts = []
        for years in self._recruit_years():
            parts.append(n[:1, years])
            if self.recruits_from == "last_year":
                parts.append(n[:1, years - 1])
            elif self.recruits_from == "ssb":
                parents = n if self.biology.f_before_spawning is None else np.concatenate([n, f])
                parts.append(parents[:, np.maximum(years - self.recruit_age, 0)])
        return np.concatenate(parts)

    def _recruitment_residual(self, p: Values, x: Array, years: np.ndarray) -> Array:
        if self.recruits_from == "last_year":
            return jnp.subtract(*jnp.unstack(x))
        if self.recruits_from == "constant":
            return x[0] - jnp.log(p["recruitment_a"])
        log_n, log_f = x[1 : 1 + self.n_ages], x[1 + self.n_ages :]
        f = jnp.exp(log_f) * self._fished if len(log_f) else None
        ssb = self.biology.ssb(jnp.exp(log_n), f, np.maximum(years - self.recruit_age, 0))
        return x[0] - self._curve(p).log_recruits(ssb)

    def _recruitment_innovation(self, p: Values, x: Float[Array, "k year"]) -> tuple[Array, Array]:
        """The part of each residual that is new, and its sd."""
        years = self._recruit_years()
        parts = zip(jnp.split(x, len(years)), years, strict=True)
        residuals = [self._recruitment_residual(p, *part) for part in parts]
        if not self.autocorrelated:
            return residuals[0], jnp.broadcast_to(p["recruitment_sd"], residuals[0].shape)
        first, rho = years[0] == 1, p["recruitment_rho"]
        sd = p["recruitment_sd"] / jnp.where(first, jnp.sqrt(1 - rho**2), 1.0)
        return residuals[0] - jnp.where(first, 0.0, rho) * residuals[1], sd

    def _recruitment(self, p: Values, x: Float[Array, "k year"]) -> Float[Array, " year"]:
        return normal(*self._recruitment_innovation(p, x))


def _log_multiplier(p: Values) -> Float[Array, "#age year"]:
    logs = jnp.log(p["catch_multiplier"])
    return logs[None] if logs.ndim == 1 else logs


def _log_sum(pair: Float[Array, "2 *rows"]) -> Float[Array, "*rows"]:
    first, second = jnp.unstack(pair)
    return first + jnp.log(1 + jnp.exp(second - first))
