"""The data of a procedure: the real past, each new value as it is drawn, and what it may see."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..arrays import AnyArray
from ..dynamics import Scalar
from ..future_years import NewData, Rows
from .compositions import FittedCompositions

RECENT = 20  # the years of each index that a rule is given
AWAITED = 2  # the most years before the first step whose values may still be on their way


class Collected(NamedTuple):
    """All that has been measured, whether or not the procedure has it yet."""

    values: Float[AnyArray, "row year"]
    catch: Float[AnyArray, " year"]  # as reported


class Monitoring(eqx.Module):
    """Its rows and years are those of the model that reads the data."""

    real: Collected
    source: Int[AnyArray, " row"]  # the truth's row for each
    simulated: Bool[AnyArray, "row year"]
    seen: Bool[AnyArray, "step row year"]  # at the decision in each step
    lag: Int[AnyArray, " row"]
    latest: Int[AnyArray, "step index"]  # the position of the last value that is due by then
    of_fishery: Bool[AnyArray, " row"]  # the rows that have no value in a year without a catch
    catch_lag: Int[AnyArray, ""]
    first: Int[AnyArray, ""]  # the position of the first step
    compositions: FittedCompositions | None
    indices: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)  # each one's rows
    n_awaited: int = eqx.field(static=True)  # the years before the first step with simulated values

    def recorded(
        self, collected: Collected, step: Array, values: Rows, catch: Scalar, rows: AnyArray | bool
    ) -> Collected:
        """With the step's catch, and its values in these `rows`."""
        now = jnp.arange(len(collected.catch)) == self.first + step
        fresh = self.simulated & now[None] & jnp.broadcast_to(rows, self.lag.shape)[:, None]
        values = values[self.source]
        if self.compositions is not None:
            values = self.compositions.convert(values, step + self.first)
        values = jnp.where(fresh, values[:, None], collected.values)
        return Collected(values, jnp.where(now, catch, collected.catch))

    def visible(self, collected: Collected, step: Array) -> NewData:
        """The only way from what was collected to a procedure."""
        years = np.arange(len(collected.catch))
        last = self.first + step - self.catch_lag
        new = jnp.minimum(self.first, last + 1) <= years
        catch = jnp.where(new, collected.catch[jnp.minimum(years, last)], 0.0)
        seen = self.seen[step] & ~(self.of_fishery[:, None] & (new & (catch <= 0))[None])
        return NewData(jnp.where(seen, collected.values, 0.0), seen, new, catch)

    def recent(self, data: NewData, step: Array) -> dict[str, Float[Array, " recent"]]:
        """Each index up to its latest value. One by age is summed, in the years that have all."""
        recent = {}
        for i, (name, index_rows) in enumerate(self.indices):
            rows = np.array(index_rows)
            total = jnp.where(data.seen[rows], jnp.exp(data.values[rows]), jnp.nan).sum(0)
            padded = jnp.concatenate([jnp.full(RECENT, jnp.nan), total])
            stop = self.latest[step, i] + 1
            recent[name] = jax.lax.dynamic_slice_in_dim(padded, stop, RECENT)
        return recent
