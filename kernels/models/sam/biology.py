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
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ...ages.fields import Cells, Extent, Fields, linked_cells
from ...ages.shares import Beta, logit_of
from ...arrays import AnyArray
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
        if name == "catch_weight" and self.borrowed:
            name = "weight"
        if name not in self.names:
            return None
        by_field = np.arange(self.n_states).reshape(-1, self.n_ages)
        rows = by_field[np.isin(self.names, name)]
        return rows[0] if len(rows) == 1 else rows

    def table(
        self,
        p: Values,
        name: str,
        known: Array,
        field: Array | None,
        cut: Callable[[AnyArray], AnyArray],
    ) -> Array:
        """The table at some ages and years, to which `cut` cuts any array by age and year."""
        if self.rows(name) is not None:
            assert field is not None, f"the term must name `{name}` among its tables"
            return jax.nn.sigmoid(field) if name == "maturity" else jnp.exp(field)
        if name == "natural_mortality" and self.scaled:
            return known * cut(p["natural_mortality"][:, None])
        return known

    def terms(self, cells: Int[np.ndarray, "state year"], observations: Observations) -> list[Term]:
        n_logs = self._n_logs
        first_channel = len(observations.value) - self.n_states
        log_channels = slice(first_channel, first_channel + n_logs)
        maturity_channels = slice(log_channels.stop, None)

        def within_years(p: Values, x: Array) -> Array:
            closing = p if "field_tail" in p else self.precomputed(p)
            departure = x - self._mean(p).swapaxes(0, 1)
            return self._fields(p).within_years(
                departure, closing["field_tail"], closing["field_log_determinant"]
            )

        def between_years(p: Values, x: Array) -> Array:
            mean = self._mean(p)
            mean_of_next_age = jnp.concatenate([mean[:, 1:], mean[:, -1:]], 1)
            return self._fields(p).between_years(x - jnp.stack([mean, mean, mean_of_next_age]))

        def log_tables(p: Values, x: Array) -> Array:
            mean = x[0] - self._log_multiples(p)[:n_logs]
            return observations.density(log_channels, mean, p["table_sd"][:, None])

        def maturity_table(p: Values, x: Array) -> Array:
            seen = observations.seen[maturity_channels]
            log_share = jnp.where(seen, observations.value[maturity_channels], -1.0)
            return jnp.where(seen, Beta.of(x[0], p["maturity_precision"]).density(log_share), 0.0)

        by_field = cells.reshape(self._shape)
        terms = [
            Term("biology_within_years", by_field.swapaxes(0, 1), within_years, undirected=True),
            Term("biology_between_years", linked_cells(by_field), between_years, undirected=True),
            Term("biology_tables", cells[None, :n_logs], log_tables, observed=True),
            Term("maturity_table", cells[None, n_logs:], maturity_table, observed=True),
        ]
        return [term for term in terms if term.touches.size]

    def precomputed(self, p: Values) -> Values:
        tail, log_determinant = self._fields(p).closing(self.n_ages, self.n_years)
        return {"field_tail": tail, "field_log_determinant": log_determinant}

    def expected(self, p: Values, states: States) -> tuple[ByChannel, ByChannel]:
        mean = (states - self._log_multiples(p))[: self._n_logs]
        sd = jnp.broadcast_to(p["table_sd"][:, None], mean.shape)
        maturity_mean, maturity_sd = self._maturity(p, states).log_moments()
        return jnp.concatenate([mean, maturity_mean]), jnp.concatenate([sd, maturity_sd])

    def observe(self, p: Values, states: States, noise: ByChannel, normal: ByChannel) -> ByChannel:
        """The model's new observations, from those that it would have with `normal` errors."""
        if "maturity" not in self.names:
            return normal
        rows = slice(-self.n_ages, None)
        maturity, noise = jax.lax.stop_gradient((self._maturity(p, states), noise[rows]))
        return normal.at[rows].set(maturity.draw(noise))

    def near_normal(
        self, p: Values, states: States, noise: ByChannel, observed: ByChannel, new: ByChannel
    ) -> tuple[ByChannel, ByChannel]:
        """The model's pair, with maturity as logits."""
        if "maturity" not in self.names:
            return observed, new
        rows = slice(-self.n_ages, None)
        mean, sd = self._maturity(p, states).logit_moments()
        logits = logit_of(jnp.minimum(observed[rows], -1e-300))
        return observed.at[rows].set(logits), new.at[rows].set(mean + sd * noise[rows])

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike) -> States:
        mean = self._mean(p)
        departure = states.reshape(self._shape) - mean
        new = self._fields(p).simulate(departure, noise.reshape(self._shape), kept) + mean
        return jnp.where(np.arange(self.n_years)[None] < kept, states, new.reshape(states.shape))

    def innovations(self, p: Values, states: States) -> States:
        departure = states.reshape(self._shape) - self._mean(p)
        return self._fields(p).innovations(departure).reshape(states.shape)

    def observing(
        self, seen: Bool[np.ndarray, "channel year"], n_years: int
    ) -> tuple[Self, Bool[np.ndarray, "channel year"]]:
        """For a fit to the first `n_years`, with the observations that its tables then have."""
        extent = self.extent.peeled(n_years)
        stop = np.repeat(extent.stop, self.n_ages)[:, None]
        seen = np.array(seen)
        seen[len(seen) - self.n_states :] &= np.arange(self.n_years) < stop
        return dataclasses.replace(self, extent=extent), seen

    @property
    def _shape(self) -> tuple[int, int, int]:
        """Of its states by field, age and year."""
        return len(self.names), self.n_ages, self.n_years

    @property
    def _n_logs(self) -> int:
        """The number of states that are not of maturity."""
        return self.n_states - self.n_ages if "maturity" in self.names else self.n_states

    def _fields(self, p: Values) -> Fields:
        return Fields(self.extent, p["field_sd"], p["field_links"])

    def _mean(self, p: Values) -> Cells:
        """Of P: the log of `field_mean` times any multiple, or for maturity its logit."""
        natural = p["field_mean"]
        is_share = np.isin(self.names, "maturity")[:, None]
        mean = jnp.log(natural) - jnp.log1p(-natural * is_share)
        return (mean + self._log_multiples(p).reshape(mean.shape))[..., None]

    def _log_multiples(self, p: Values) -> Float[Array, "state 1"]:
        """The log of `natural_mortality` for the states of M, and zero for the others."""
        if not self.scaled:
            return jnp.zeros((self.n_states, 1))
        is_mortality = np.isin(self.names, "natural_mortality")[:, None]
        return (jnp.log(p["natural_mortality"])[None] * is_mortality).reshape(-1, 1)

    def _maturity(self, p: Values, states: States) -> Beta:
        return Beta.of(states[self._n_logs :], p["maturity_precision"])
