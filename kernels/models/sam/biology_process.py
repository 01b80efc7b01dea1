"""Biology that is estimated: M as a parameter, and tables as noisy measurements of a process.

    M[a, y] = natural_mortality[a] x the table                            if `scaled`
    P[a, y] = mean[a] + a random field over ages and years                see `ages.fields`

P is the log of weight or of M, whose table has `log value = P + e`. For maturity it is the logit,
and the table has beta errors; see `ages.shares`. The model uses `exp(P)`, or the share, in place of
the table. A field of M that is `scaled` holds M itself, so the table and `field_mean` are of M over
its multiple. Where no other term reads a field, the engine factors it apart from N and F.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...ages.fields import Cells, Extent, Fields, linked_cells
from ...ages.shares import Beta, logit_of
from ...model import Observations, States, Term, Values

ByChannel = Float[Array, "channel year"]

TABLES = ("natural_mortality", "weight", "maturity", "catch_weight")


class BiologyProcess(eqx.Module):
    """Its states follow those of F, and its channels are the last: each age of each field.

    Parameters: `natural_mortality[age]` if `scaled`; `field_mean[field, age]`, `field_sd[field]`,
    `field_links[field, 3]`, `table_sd[channel]` but for maturity, and `maturity_precision`.
    """

    names: tuple[str, ...] = eqx.field(static=True)  # each field's table; maturity is the last
    n_ages: int = eqx.field(static=True)
    n_years: int = eqx.field(static=True)
    scaled: bool = eqx.field(static=True)
    borrowed: bool = eqx.field(static=True)  # whether the catch has the stock's weights
    extent: Extent

    @property
    def n_states(self) -> int:
        return len(self.names) * self.n_ages

    def rows(self, name: str) -> Int[np.ndarray, "*fleet age"] | None:
        """Which of its states hold this table, if any do."""
        name = "weight" if name == "catch_weight" and self.borrowed else name
        if name not in self.names:
            return None
        own = np.arange(self.n_states).reshape(-1, self.n_ages)[np.isin(self.names, name)]
        return own[0] if len(own) == 1 else own

    def table(
        self,
        p: Values,
        name: str,
        known: Array,
        latent: Array | None,
        pick: Callable[[Array], Array],
    ) -> Array:
        """The table at some ages and years, to which `pick` cuts any array by age and year."""
        if self.rows(name) is not None:
            assert latent is not None, f"the term must name `{name}` among its tables"
            return jax.nn.sigmoid(latent) if name == "maturity" else jnp.exp(latent)
        if name == "natural_mortality" and self.scaled:
            return known * pick(p["natural_mortality"][:, None])
        return known

    def terms(self, cells: Int[np.ndarray, "state year"], observations: Observations) -> list[Term]:
        first, n_logs = len(observations.value) - self.n_states, self._n_logs

        def within(p: Values, x: Array) -> Array:
            own = p if "field_tail" in p else self.precomputed(p)
            d = x - self._mean(p).swapaxes(0, 1)
            return self._fields(p).within_years(d, own["field_tail"], own["field_log_determinant"])

        def between(p: Values, x: Array) -> Array:
            mean = self._mean(p)
            older = jnp.concatenate([mean[:, 1:], mean[:, -1:]], 1)
            return self._fields(p).between_years(x - jnp.stack([mean, mean, older]))

        def tables(p: Values, x: Array) -> Array:
            mean = x[0] - self._log_multiples(p)[:n_logs]
            return observations.density(slice(first, first + n_logs), mean, p["table_sd"][:, None])

        def maturity(p: Values, x: Array) -> Array:
            seen = observations.seen[first + n_logs :]
            logs = jnp.where(seen, observations.value[first + n_logs :], -1.0)
            return jnp.where(seen, Beta.of(x[0], p["maturity_precision"]).density(logs), 0.0)

        by_field = self._by_field(cells)
        terms = [
            Term("biology_within_years", by_field.swapaxes(0, 1), within, undirected=True),
            Term("biology_between_years", linked_cells(by_field), between, undirected=True),
            Term("biology_tables", cells[None, :n_logs], tables, True),
            Term("maturity_table", cells[None, n_logs:], maturity, True),
        ]
        return [term for term in terms if term.touches.size]

    def precomputed(self, p: Values) -> Values:
        tail, log_determinant = self._fields(p).closing(self.n_ages, self.n_years)
        return {"field_tail": tail, "field_log_determinant": log_determinant}

    def expected(self, p: Values, states: States) -> tuple[ByChannel, ByChannel]:
        logs = (states - self._log_multiples(p))[: self._n_logs]
        mean, sd = self._maturity(p, states).log_moments()
        sds = jnp.broadcast_to(p["table_sd"][:, None], logs.shape)
        return jnp.concatenate([logs, mean]), jnp.concatenate([sds, sd])

    def observe(self, p: Values, states: States, noise: ByChannel, normal: ByChannel) -> ByChannel:
        """The model's new observations, from those that it would have with `normal` errors."""
        if "maturity" not in self.names:
            return normal
        beta, own = jax.lax.stop_gradient((self._maturity(p, states), noise[-self.n_ages :]))
        return normal.at[-self.n_ages :].set(beta.draw(own))

    def near_normal(
        self, p: Values, states: States, noise: ByChannel, observed: ByChannel, new: ByChannel
    ) -> tuple[ByChannel, ByChannel]:
        """The model's pair, with maturity as logits."""
        if "maturity" not in self.names:
            return observed, new
        own, (mean, sd) = slice(-self.n_ages, None), self._maturity(p, states).logit_moments()
        logits = logit_of(jnp.minimum(observed[own], -1e-300))
        return observed.at[own].set(logits), new.at[own].set(mean + sd * noise[own])

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike) -> States:
        d = self._by_field(states) - self._mean(p)
        new = self._fields(p).simulate(d, self._by_field(noise), kept) + self._mean(p)
        return jnp.where(np.arange(self.n_years)[None] < kept, states, new.reshape(states.shape))

    def innovations(self, p: Values, states: States) -> States:
        d = self._by_field(states) - self._mean(p)
        return self._fields(p).innovations(d).reshape(states.shape)

    def observing(
        self, seen: Bool[np.ndarray, "channel year"], n_years: int
    ) -> tuple[Self, Bool[np.ndarray, "channel year"]]:
        """For a fit to the first `n_years`, with the observations that its tables then have."""
        extent, seen = self.extent.peeled(n_years), np.array(seen)
        stop = np.repeat(extent.stop, self.n_ages)[:, None]
        seen[len(seen) - self.n_states :] &= np.arange(self.n_years) < stop
        return dataclasses.replace(self, extent=extent), seen

    @property
    def _n_logs(self) -> int:
        """The number of states that are not of maturity."""
        return self.n_states - self.n_ages * ("maturity" in self.names)

    def _by_field(self, rows: Any) -> Any:
        return rows.reshape(len(self.names), self.n_ages, self.n_years)

    def _fields(self, p: Values) -> Fields:
        return Fields(self.extent, p["field_sd"], p["field_links"])

    def _mean(self, p: Values) -> Cells:
        mean, is_share = p["field_mean"], np.isin(self.names, "maturity")[:, None]
        mean = jnp.log(mean) - jnp.log1p(-mean * is_share)
        return (mean + self._log_multiples(p).reshape(mean.shape))[..., None]

    def _log_multiples(self, p: Values) -> Float[Array, "state 1"]:
        if not self.scaled:
            return jnp.zeros((self.n_states, 1))
        is_mortality = np.isin(self.names, "natural_mortality")[:, None]
        return (jnp.log(p["natural_mortality"])[None] * is_mortality).reshape(-1, 1)

    def _maturity(self, p: Values, states: States) -> Beta:
        return Beta.of(states[self._n_logs :], p["maturity_precision"])
