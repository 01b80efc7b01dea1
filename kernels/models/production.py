"""The state-space surplus production model of NPFC's Pacific saury assessments (2017, 2021).

With depletion `P = B / K`, catch C and normal errors u, e and w:

    P[t] = max(P + r P (1 - P^shape) - C / K, 0.001) exp(u)       with P and C of year t - 1
    log I[k, t] = log q[k] + d[k, t] + power[k] log B[t] + e
    d[k, t] = d[k, t - 1] + w                                     for a q that walks

The first year's P is a parameter. Fox's curve has `-r P log P` as its growth. The variance of e is
a known part plus an estimated one. An index taken within the year sees the geometric mean of the
bracket and P, weighted by its timing. Limits: one biomass pool, one step a year, known catches.
"""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..dynamics import AbstractDynamics, Points, Scalar, Window, mean_over
from ..model import AbstractModel, Observations, Series, States, Term, Values, normal

Yearly = Float[Array, " year"]

FLOOR = 0.001
GAP_SD = 0.5  # of the log of a missing catch, about its neighbours
_STILL = 1e-4  # the sd of a walk's steps outside its years
_SOFTNESS = 0.5
_HIGHEST_RATE = 0.999  # a harvest rate of 1 or more has no instantaneous rate


class Production(AbstractModel):
    """States: log B; d for each q that walks; a standard normal for missing catches, if any.

    The first year's log B is a spare standard normal, since the parameters give that biomass.
    Parameters: `carrying_capacity`, `growth_rate`, `shape`, `initial_depletion`, `process_sd`,
    `q_walk_sd` for each walk, and `q`, `power` and `index_sd` for each index.
    """

    observations: Observations
    catch: Yearly
    catch_missing: Bool[Array, " year"] | None
    is_fox: Bool[Array, ""]
    timing: Float[Array, " index"] | None
    own_variance: Float[Array, "index year"]  # known
    averaged: Bool[Array, "index year"]  # the years of the mean of `own_variance`
    tie: Float[Array, "index index"]  # the multiple of another index's mean that is added
    known_variance: Float[Array, "index year"] | None
    walks: Float[Array, "index walk"]  # 1 where the index follows the walk
    walking: Bool[Array, "walk year"]  # whether the step into the year is free
    years_after_catch: Int[ArrayLike, ""] = 0

    @property
    def n_states(self) -> int:
        return 1 + self.walking.shape[-2] + (self.catch_missing is not None)

    def terms(self) -> list[Term]:
        cells, n_walks = self.cells, len(self.walking)
        years = np.arange(self.n_years)

        def dynamics(p: Values, x: Array) -> Array:
            mean = self._log_survivors(p, x[1:], years[:-1])
            return normal(x[0] - mean, p["process_sd"])

        def indices(p: Values, x: Array) -> Array:
            return self.observations.density(slice(None), *self.expected(p, x)).sum(0)

        def walk(p: Values, x: Array) -> Array:
            return normal(x[0] - (years > 0)[None] * x[1], self._walk_sd(p))

        def standard(p: Values, x: Array) -> Array:
            return normal(x[0], 1.0)

        spare = cells[:1, :1] if self.catch_missing is None else np.append(0, cells[-1])[None]
        terms = [
            Term("dynamics", np.concatenate([cells[:1, 1:], cells[:, :-1]]), dynamics),
            Term("indices", cells, indices, True),
            Term("standard", spare, standard),
        ]
        if n_walks:
            own = cells[1 : 1 + n_walks]
            terms.append(Term("q_walk", np.stack([own, own[:, np.maximum(years - 1, 0)]]), walk))
        return terms

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        years = np.arange(self.n_years)
        log_x = self._log_biomass(p, states, years)[None]
        if self.timing is not None:
            log_x += self.timing[:, None] * (self._log_survivors(p, states, years)[None] - log_x)
        mean = jnp.log(p["q"])[:, None] + p["power"][:, None] * log_x
        if n_walks := len(self.walking):
            mean += (self.walks[:, :, None] * states[None, 1 : 1 + n_walks]).sum(1)
        sd = p["index_sd"][:, None]
        return mean, sd if self.known_variance is None else jnp.sqrt(self.known_variance + sd**2)

    def derived(self, p: Values) -> dict[str, Array]:
        k, r, shape = p["carrying_capacity"], p["growth_rate"], p["shape"]
        b_msy = k * jnp.exp(-jnp.where(self.is_fox, 1.0, jnp.log1p(shape) / shape))
        h_msy = r * jnp.where(self.is_fox, 1.0, shape / (shape + 1))
        instantaneous = {"instantaneous_f_msy": _instantaneous(h_msy)}
        return {"msy": h_msy * b_msy, "b_msy": b_msy, "h_msy": h_msy, **instantaneous}

    def series(self, p: Values, states: States) -> Series:
        years, points = np.arange(self.n_years), self.derived(p)
        biomass, catch = jnp.exp(self._log_biomass(p, states, years)), self._catch(states, years)
        rate = _instantaneous(catch / biomass)
        walked = {
            f"walk_{i}": (self.walks[:, i] * p["q"]).max() * jnp.exp(states[1 + i])
            for i in range(len(self.walking))
        }
        return {
            "biomass": biomass,
            "depletion": biomass / p["carrying_capacity"],
            "catch": catch,
            "harvest_rate": catch / biomass,
            "b_over_bmsy": biomass / points["b_msy"],
            "f_over_fmsy": catch / biomass / points["h_msy"],
            "instantaneous_f": rate,
            "instantaneous_f_over_fmsy": rate / points["instantaneous_f_msy"],
            **walked,
        }

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        years = np.arange(self.n_years)
        log_biomass = self._log_biomass(p, states, years)
        return log_biomass < jnp.log(1e4 * self.catch.max())

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        years, walks = np.arange(self.n_years), slice(1, 1 + len(self.walking))
        stays = jnp.less(years, kept)[None]
        steps = jnp.where(
            stays, jnp.diff(states[walks], prepend=0), self._walk_sd(p) * noise[walks]
        )
        others = jnp.where(stays, states, noise).at[walks].set(steps.cumsum(1))

        def year(log_biomass: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
            catch, u, given, is_kept = inputs
            following = self.log_surviving(p, log_biomass, catch) + p["process_sd"] * u
            following = jnp.where(is_kept, given, following)
            return following, following

        first = self._log_biomass(p, states, years)[0]
        inputs = (self._catch(others, years)[:-1], noise[0, 1:], states[0, 1:], stays[0, 1:])
        return others.at[0, 1:].set(jax.lax.scan(year, first, inputs)[1])

    def innovations(self, p: Values, states: States) -> States:
        walks = slice(1, 1 + len(self.walking))
        mean = self._log_survivors(p, states, np.arange(self.n_years))[:-1]
        errors = jnp.append(jnp.nan, (states[0, 1:] - mean) / p["process_sd"])
        steps = jnp.diff(states[walks], prepend=0) / self._walk_sd(p)
        return states.at[0].set(errors).at[walks].set(steps)

    def dynamics(self, p: Values, states: States, window: Window) -> "BiomassDynamics":
        series = self.series(p, states)
        rate = mean_over(window.selectivity, series["harvest_rate"])
        return BiomassDynamics(series["biomass"][window.last], rate, self, p)

    def sampling_shift(self, p: Values) -> Values:
        """The data say more about Hmsy than about r, which trades off against the shape."""
        return {"growth_rate": jnp.where(self.is_fox, 0.0, -jnp.log1p(1 / p["shape"]))}

    def confined(self, p: Values, states: States, n_years: Int[Array, ""]) -> tuple[States, Array]:
        """Keep log B softly between the two roots of the bracket, where the floor begins.

        Towards a root the log of the bracket grows steep without limit. In these coordinates its
        slope stays under `1 / _SOFTNESS`. What is left out is a fall to a thousandth of K.
        """
        years, log_k = np.arange(self.n_years), jnp.log(p["carrying_capacity"])
        applies = (years > 0) & (years < n_years - 1)
        share = jnp.where(applies, self._catch(states, years), 0.0) / p["carrying_capacity"]
        low, high = self._roots(p, jnp.maximum(share, 1e-9)) + log_k
        above, below = (
            jnp.exp((low - states[0]) / _SOFTNESS),
            jnp.exp((states[0] - high) / _SOFTNESS),
        )
        inside = states[0] + _SOFTNESS * jnp.log((1 + above) / (1 + below))
        log_slope = jnp.log((1 - above * below) / ((1 + above) * (1 + below)))
        log_biomass = jnp.where(applies, inside, states[0])
        return jnp.concatenate([log_biomass[None], states[1:]]), jnp.where(
            applies, log_slope, 0
        ).sum()

    def observing(self, seen: Bool[np.ndarray, "channel year"], n_years: int) -> Self:
        """A tied variance follows the mean CV of the years that are left, or else of all."""
        model = super().observing(seen, n_years)._with_catches_to(n_years)
        if self.known_variance is None:
            return model
        left_out = ~seen.any(1, keepdims=True) & (np.asarray(self.own_variance) > 0)
        used = np.asarray(self.averaged) & (seen | left_out)
        mean = (used * np.asarray(self.own_variance)).sum(1) / np.maximum(used.sum(1), 1)
        known: Any = self.own_variance + (np.asarray(self.tie) @ mean)[:, None]
        return eqx.tree_at(lambda m: m.known_variance, model, known)

    def forecast(
        self, p: Values, states: States, n_years: Int[Array, ""], catch: Yearly
    ) -> tuple[Float[Array, "channel year"], Series]:
        given = ~jnp.isnan(catch)
        missing = None if self.catch_missing is None else self.catch_missing & ~given
        taken = jnp.where(given, catch, self.catch)
        model = dataclasses.replace(self, catch=taken, catch_missing=missing)
        return AbstractModel.forecast(model, p, states, n_years, catch)

    def grown(self, p: Values, log_biomass: Array) -> Array:
        """Biomass plus the year's surplus production."""
        log_depletion = log_biomass - jnp.log(p["carrying_capacity"])
        room = jnp.where(self.is_fox, -log_depletion, 1 - jnp.exp(p["shape"] * log_depletion))
        return jnp.exp(log_biomass) * (1 + p["growth_rate"] * room)

    def log_surviving(self, p: Values, log_biomass: Array, catch: Array) -> Array:
        """Next year's log biomass before process error."""
        left = self.grown(p, log_biomass) - catch
        return jnp.log(jnp.maximum(left, FLOOR * p["carrying_capacity"]))

    def _with_catches_to(self, n_years: int) -> Self:
        """As many last years lack a catch as in the base fit, and no later catch fills a gap."""
        years, catch = np.arange(self.n_years), np.asarray(self.catch)
        gaps = np.zeros(len(years), bool) if self.catch_missing is None else self.catch_missing
        known = ~np.asarray(gaps) & (years < n_years - np.asarray(self.years_after_catch))
        if not known.any():
            return self
        filled = np.where(years < n_years, np.interp(years, years[known], catch[known]), catch)
        acting = years < n_years - (self.timing is None)
        missing = None if self.catch_missing is None else np.where(acting, ~known, gaps)
        return dataclasses.replace(self, catch=filled, catch_missing=missing)

    def _roots(self, p: Values, share: Yearly) -> Float[Array, "2 year"]:
        """Where the bracket is zero, as log P, for a catch that is `share` of K.

        The bracket over P is concave in log P, so Newton's method nears each root from outside.
        """
        r, shape = p["growth_rate"], p["shape"]
        lowest = jnp.log(share) - jnp.log1p(jnp.where(self.is_fox, 30 * r, r))
        highest = jnp.where(self.is_fox, 1 / r, jnp.log1p(1 / r) / shape)
        u = jnp.stack([lowest, jnp.broadcast_to(highest, lowest.shape)])
        for _ in range(2):
            crowding, taken = jnp.exp(shape * u), share[None] * jnp.exp(-u)
            value = 1 + r * jnp.where(self.is_fox, -u, 1 - crowding) - taken
            u -= value / (taken - r * jnp.where(self.is_fox, 1.0, shape * crowding))
        return u

    def _log_biomass(self, p: Values, states: States, years: np.ndarray) -> Yearly:
        first = jnp.log(p["carrying_capacity"] * p["initial_depletion"])
        return jnp.where(years == 0, first, states[0])

    def _catch(self, states: States, years: np.ndarray) -> Yearly:
        catch = self.catch[: len(years)]
        if self.catch_missing is None:
            return catch
        return catch * jnp.exp(GAP_SD * self.catch_missing[: len(years)] * states[-1])

    def _log_survivors(self, p: Values, states: States, years: np.ndarray) -> Yearly:
        log_biomass = self._log_biomass(p, states, years)
        return self.log_surviving(p, log_biomass, self._catch(states, years))

    def _walk_sd(self, p: Values) -> Float[Array, "walk year"]:
        return jnp.where(self.walking, p["q_walk_sd"][:, None], _STILL)


class BiomassDynamics(AbstractDynamics):
    """The state is biomass, and the fishing level is the harvest rate `C / B`."""

    stock_name: ClassVar[str] = "biomass"
    f_name: ClassVar[str] = "harvest_rate"

    state: Scalar
    f: Scalar
    model: Production
    p: Values

    @property
    def n_noise(self) -> int:
        return 1

    def stock(self, state: Scalar, f: Scalar) -> Scalar:
        return state

    def catch(self, state: Scalar, f: Scalar) -> Scalar:
        return f * state

    def highest_f(self, state: Scalar) -> Scalar:
        """A catch can take the biomass and the year's production, down to the floor."""
        room = self.model.grown(self.p, jnp.log(state)) - FLOOR * self.p["carrying_capacity"]
        return jnp.maximum(room, 0) / state

    def f_for(self, state: Scalar, catch: Scalar) -> Scalar:
        return catch / state

    def following(self, state: Scalar, f: Scalar, noise: Array, scale: Scalar) -> Scalar:
        mean = self.model.log_surviving(self.p, jnp.log(state), f * state)
        return jnp.exp(mean + scale * self.p["process_sd"] * noise[0])

    def reference_points(self, spr: Array) -> Points:
        points = self.model.derived(self.p)
        b0 = self.p["carrying_capacity"]
        return {"msy": points["msy"], "f_msy": points["h_msy"], "b_msy": points["b_msy"], "b0": b0}


def _instantaneous(harvest_rate: Array) -> Array:
    return -jnp.log1p(-jnp.minimum(harvest_rate, _HIGHEST_RATE))
