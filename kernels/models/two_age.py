"""The two-age state-space model for Pacific saury (Nakayama et al. 2023), equations 1-10.

Numbers are counted on 1 July, caught on 1 October and spawn on 1 January. With normal errors e:

    S[y] = w1 N[1, y] exp(-M1/2 - F[1, y]) + g[y] w0 N[0, y] exp(-M0/2 - F[0, y])          (3)
    log N[0, y] = log(a S[y - 1] / (1 + b S[y - 1])) + e                                   (1)
    log N[1, y] = log N[0, y - 1] - M0/2 - F[0, y - 1] - M1/2 + e                          (2)
    h = a SPR0 / (4 + a SPR0),   SPR0 = exp(-M0/2) (mean(g) w0 + exp(-M1) w1)              (4)
    log F[:, y] = log F[:, y - 1] + e            e correlated between the ages             (5)
    log I[k, y] = log q + power log(sum over a of s[k, a] W[a] N[a, y] exp(-t M[a])) + e   (6-9)
    log C[a, y] = log N[a, y] - M[a]/4 + log(1 - exp(-F[a, y])) + e                        (10)

S[y] is the paper's SSB of year y + 1. A survey has t = 0 and sees one age or both in full; a CPUE
has t = 1/4 and `s[1] = 1 - s[0]`. The logit of g, the spawning contribution of age 0, is normal.
In a year without fishing F is 0, and its states walk on as the F that there would have been.
The first year's N and F have a flat prior, but log F at the older age may have a normal one, which
the paper lacks. Limits: two ages, and nothing survives the second.
"""

import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..advice.removals import Removals
from ..ages.walk import CorrelatedWalk
from ..dynamics import Recruits, Window, mean_over
from ..future_years import Extension, NewData, Rows, TrueYear
from ..model import (
    AbstractModel,
    Observations,
    Series,
    States,
    Term,
    Values,
    normal,
    observe_states,
)
from ..population.recruitment import Curve, beverton_holt_from_steepness
from ..population.survival import share_dying
from .two_age_dynamics import Season, TwoAgeDynamics, contribution

Ages = Float[Array, "2 year"]
Pair = Float[Array, " 2"]

_MOST_CAUGHT = 1 - 1e-12  # to catch every fish would take an endless F


class TwoAge(AbstractModel):
    """States: log N and log F at both ages, and a standard normal for g. Channels: catch, indices.

    Parameters: `natural_mortality[2]`, `steepness`, `unfished_recruitment`, `recruitment_sd`,
    `survival_sd`, `spawning_mean`, `spawning_sd`, `f_sd[2]`, `f_rho`, `catch_sd`, and `q`, `power`,
    `selectivity` and `index_sd` for each index.
    """

    observations: Observations
    weight: Ages
    catch_weight: Ages
    spawning_weight: Ages
    mean_spawning_weight: Pair
    spawning_varies: Bool[Array, ""]  # if not, g is `spawning_mean`, which may be 0 or 1
    index_weight: Float[Array, "2 index year"]  # W, zero at an age that a survey does not see
    timing: Float[Array, " index"]
    selective: Bool[Array, " index"]
    sd_multiplier: Float[Array, "index year"]
    fished: Bool[Array, " year"] | None = None  # None: every year is
    # The mean of the prior on the first log F, and 1 over its sd; 0 makes it flat.
    first_f: Pair = eqx.field(default_factory=lambda: np.zeros(2))  # pyright: ignore[reportAssignmentType]

    kept_as_built: ClassVar[tuple[str, ...]] = ("sd_multiplier",)

    @property
    def n_states(self) -> int:
        return 5

    def terms(self) -> list[Term]:
        cells = self.cells
        n = cells[:2]
        f = cells[2:4]

        def recruitment(p: Values, x: Array) -> Array:
            mean = self.curve(p).log_recruits(self._spawners(p, x[1:], slice(-1)))
            return normal(x[0] - mean, p["recruitment_sd"])

        def survival(p: Values, x: Array) -> Array:
            return normal(
                x[0] - _log_survivors(p, x[1], self._f(x[2], slice(-1))), p["survival_sd"]
            )

        def f_walk(p: Values, x: Array) -> Array:
            return _walk(p).density(x[:2] - x[2:])

        def first_f(_: Values, x: Array) -> Array:
            mean, precision = self.first_f
            proper = precision > 0
            return jnp.where(proper, normal(x[0] - mean, 1 / jnp.where(proper, precision, 1)), 0.0)

        def catch(p: Values, x: Array) -> Array:
            return self.observations.density(slice(2), _log_catch(p, x[0], x[1]), p["catch_sd"])

        def indices(p: Values, x: Array) -> Array:
            return self.observations.density(slice(2, None), *self._indices(p, x)).sum(0)

        return [
            Term("recruitment", np.concatenate([n[:1, 1:], cells[:, :-1]]), recruitment),
            Term("survival", np.stack([n[1, 1:], n[0, :-1], f[0, :-1]]), survival),
            Term("f_walk", np.concatenate([f[:, 1:], f[:, :-1]]), f_walk),
            Term("first_f", f[1:, :1], first_f),
            Term("spawning", cells[4:], lambda _, x: normal(x[0], 1.0)),
            Term("catch", np.stack([n, f]), catch, True),
            Term("indices", n, indices, True),
        ]

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        catch = _log_catch(p, states[:2], states[2:4])
        mean, sd = self._indices(p, states[:2])
        exact = jnp.full_like(catch, p["catch_sd"])
        return jnp.concatenate([catch, mean]), jnp.concatenate([exact, sd])

    def series(self, p: Values, states: States) -> Series:
        numbers = jnp.exp(states[:2])
        catch = jnp.exp(_log_catch(p, states[:2], states[2:4]))
        catch = self._where_fished(catch, slice(None))
        present = numbers * jnp.exp(-p["natural_mortality"] / 4)[:, None]
        left = (present * jnp.exp(-self._f(states[2:4], slice(None)))).sum(0) / present.sum(0)
        biomass = (numbers * self.weight).sum(0)
        landed = (catch * self.catch_weight).sum(0)
        return {
            "ssb": self._spawners(p, states, slice(None)),
            "biomass": biomass,
            "recruitment": numbers[0],
            "fbar": self._where_fished(-jnp.log(left), slice(None)),
            "catch": landed,
            "harvest_rate": landed / biomass,
            "age0_spawning": contribution(p, self.spawning_varies, states[4]),
        }

    def removals(self, p: Values, states: States) -> Removals:
        """F by numbers is shared between the ages as the catch is."""
        catch = jnp.exp(_log_catch(p, states[:2], states[2:4]))
        shares = catch / catch.sum(0, keepdims=True)
        taken = self._where_fished(catch, slice(None))
        f = shares * self.series(p, states)["fbar"][None]
        return Removals(f[None], taken[None], self.catch_weight[None], jnp.ones(2), shares[None])

    def derived(self, p: Values) -> dict[str, Array]:
        curve = self.curve(p)
        return {"recruitment_a": curve.a, "recruitment_b": curve.b}

    def curve(self, p: Values) -> Curve:
        m0, m1 = p["natural_mortality"]
        w0, w1 = self.mean_spawning_weight
        h = p["steepness"]
        spr0 = jnp.exp(-m0 / 2) * (p["spawning_mean"] * w0 + jnp.exp(-m1) * w1)
        a, b = beverton_holt_from_steepness(h, p["unfished_recruitment"], spr0)
        return Curve.named("beverton_holt", a, b)

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        stays = jnp.asarray(np.arange(self.n_years) < kept)
        x = states.at[2:4].set(_walk(p).simulate(states[2:4], noise[2:4], stays))
        x = x.at[4].set(jnp.where(stays, states[4], noise[4]))
        sd = jnp.stack([p["recruitment_sd"], p["survival_sd"]])

        def year(t: Array, x: States) -> States:
            return x.at[:2, t].set(self._log_numbers(p, x)[:, t - 1] + sd * noise[:2, t])

        return jax.lax.fori_loop(kept, self.n_years, year, x)

    def innovations(self, p: Values, states: States) -> States:
        sd = jnp.stack([p["recruitment_sd"], p["survival_sd"]])[:, None]
        numbers = (states[:2, 1:] - self._log_numbers(p, states)[:, :-1]) / sd
        later = jnp.concatenate([numbers, _walk(p).whitened(jnp.diff(states[2:4]))])
        return states.at[:4].set(jnp.pad(later, ((0, 0), (1, 0)), constant_values=jnp.nan))

    @property
    def fishing_rows(self) -> slice:
        return slice(2, 4)

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        highest = states[2:4].max(0)
        return (highest < np.log(50)) & (highest.mean() > np.log(1e-4))

    def stepped(
        self, p: Values, states: States, step: States, anchor: States
    ) -> tuple[States, Array]:
        """Give the residuals of catch and survival, which are nearly exact, their linear change."""

        def residuals(x: States) -> tuple[Ages, Array]:
            survival = x[1, 1:] - _log_survivors(p, x[0, :-1], self._f(x[2, :-1], slice(-1)))
            return _log_catch(p, x[:2], x[2:4]), survival

        _, (catch_change, survival_change) = jax.jvp(residuals, (anchor,), (step,))
        catch, survival = residuals(states)
        catch = catch + catch_change
        survival = survival + survival_change
        moved = states + step
        seen = self.observations.seen[:2]
        m = p["natural_mortality"]
        log_n = jnp.where(seen, catch - _log_catch(p, 0.0, moved[2:4]), moved[:2])

        # A cohort that was caught at both ages has one freedom left, its second F.
        young = seen[0, :-1]
        old = seen[1, 1:]
        escaped = log_n[1, 1:] - survival + m.sum() / 2
        solved = jax.nn.softplus(catch[0, :-1] + m[0] / 4 - escaped)
        log_f0 = jnp.where(young & old, jnp.log(solved), moved[2, :-1])
        f0 = self._f(log_f0, slice(-1))
        log_n0 = jnp.where(old, escaped + f0, log_n[0, :-1])
        log_n1 = _log_survivors(p, log_n0, f0) + survival
        bent = moved.at[:2].set(log_n).at[0, :-1].set(log_n0).at[1, 1:].set(log_n1)

        def log_slope(log_f: Array) -> Array:
            return log_f - jnp.log(share_dying(jnp.exp(log_f)))

        change = jnp.where(young & old, log_slope(anchor[2, :-1]) - log_slope(log_f0), 0.0)
        return bent.at[2, :-1].set(log_f0), change.sum()

    def dynamics(self, p: Values, states: States, window: Window) -> TwoAgeDynamics:
        rates = share_dying(jnp.exp(states[2:4]))
        ratio = mean_over(window.selectivity, rates[0] / rates[1])
        share = contribution(p, self.spawning_varies, states[4, window.last])
        return TwoAgeDynamics(
            state=Season(jnp.exp(states[:2, window.last]), share),
            f=mean_over(window.selectivity, self.series(p, states)["fbar"]),
            recruits=Recruits.of(
                self.curve(p), p["recruitment_sd"], jnp.zeros(()), states[0], window
            ),
            pattern=jnp.stack([ratio, 1.0]),
            weight=mean_over(window.biology, self.weight),
            catch_weight=mean_over(window.biology, self.catch_weight),
            spawning_weight=mean_over(window.biology, self.spawning_weight),
            spawning_varies=self.spawning_varies,
            p=p,
        )

    def forecast(
        self, p: Values, states: States, n_years: Int[Array, ""], catch: Float[Array, " year"]
    ) -> tuple[Array, Series]:
        if self.fished is not None:  # F is 0 there already
            catch = jnp.where(self.fished, catch, jnp.nan)
        return super().forecast(p, states, n_years, catch)

    def extend(self, extension: Extension) -> Self:
        sd_multiplier = extension.with_usual(self.sd_multiplier, self.observations.seen[2:])
        return dataclasses.replace(super().extend(extension), sd_multiplier=sd_multiplier)

    def reopen(self, first: int, years_after_catch: int, may_close: bool) -> Self:
        if self.fished is None and not may_close:
            return self
        is_future = np.arange(self.n_years) >= first
        was_fished = True if self.fished is None else self.fished
        return dataclasses.replace(self, fished=is_future | was_fished)

    def observe_year(self, p: Values, states: States, year: TrueYear, noise: Rows) -> Rows:
        """No observation reads g, so its state is left at 0."""
        assert isinstance(year.dynamics, TwoAgeDynamics)
        caught = jnp.minimum(year.dynamics._caught(year.state, year.f), _MOST_CAUGHT)
        f = -jnp.log1p(-caught)
        column = jnp.concatenate([jnp.log(year.state.numbers), jnp.log(f), jnp.zeros(1)])
        return observe_states(self, p, column, year.position, noise)

    def with_data(self, data: NewData) -> Self:
        model = super().with_data(data)
        if self.fished is None:
            return model
        return dataclasses.replace(model, fished=self.fished & ~data.closed)

    def _f(self, log_f: Array, years: slice) -> Array:
        return self._where_fished(jnp.exp(log_f), years)

    def _where_fished(self, values: Array, years: slice) -> Array:
        if self.fished is None:
            return values
        return jnp.where(jnp.broadcast_to(self.fished[years], values.shape), values, 0.0)

    def _spawners(self, p: Values, x: States, years: slice) -> Float[Array, " year"]:
        alive = jnp.exp(x[:2] - self._f(x[2:4], years) - p["natural_mortality"][:, None] / 2)
        young, old = alive * self.spawning_weight[:, years]
        return old + contribution(p, self.spawning_varies, x[4]) * young

    def _log_numbers(self, p: Values, x: States) -> Ages:
        """The mean of next year's log numbers."""
        recruits = self.curve(p).log_recruits(self._spawners(p, x, slice(None)))
        return jnp.stack([recruits, _log_survivors(p, x[0], self._f(x[2], slice(None)))])

    def _indices(self, p: Values, log_n: Ages) -> tuple[Array, Array]:
        share = jnp.stack([p["selectivity"], 1 - p["selectivity"]])
        decay = jnp.exp(-self.timing[None] * p["natural_mortality"][:, None])
        seen = jnp.where(self.selective[None], share, 1.0) * decay
        x = (seen[:, :, None] * self.index_weight * jnp.exp(log_n)[:, None]).sum(0)
        mean = jnp.log(p["q"])[:, None] + p["power"][:, None] * jnp.log(x)
        return mean, p["index_sd"][:, None] * self.sd_multiplier


def _walk(p: Values) -> CorrelatedWalk:
    return CorrelatedWalk(p["f_sd"], p["f_rho"], jnp.array(False))


def _log_survivors(p: Values, log_n: Array, f: Array) -> Array:
    return log_n - f - p["natural_mortality"].sum() / 2


def _log_catch(p: Values, log_n: Array | float, log_f: Ages) -> Ages:
    return log_n - p["natural_mortality"][:, None] / 4 + jnp.log(share_dying(jnp.exp(log_f)))
