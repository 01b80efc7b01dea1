"""Indices of the fishery. With W the catch in weight of one fleet at one age:

    fishable_biomass    X = sum of catch_weight N exp(-Z / 2) F, over the sum of F at all ages
    catch               X = sum of W
    fbar                X = Fbar

Each has `log I = log q + power log X + e`. A total has neither q nor an sd of its own:

    total_catch         log I = log(sum of W) + e        sd = sqrt(sum of (catch_sd W)^2) / sum of W
    total_landings      the same, with the weight that is landed for each fish that is caught
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...ages.indices import AgeIndices
from .channels import Channels, Moments
from .reading import ByFleet, Reading
from .spread import Spread

MEASURES = ("fishable_biomass", "catch", "fbar", "total_catch", "total_landings")
TOTALS = MEASURES[-2:]

Yearly = Float[Array, " year"]


class FisheryIndices(eqx.Module):
    """Their q, power and sd follow those of the stock's indices."""

    measures: tuple[str, ...] = eqx.field(static=True)
    landed_weight: ByFleet | None = None

    def channels(self, first: int, spread: Spread) -> Channels:
        count = len(self.measures)
        rows, own = slice(first, first + count), slice(-count, None)

        def moments(stock: Reading) -> Moments:
            values, sds = zip(*(self._value(stock, kind) for kind in self.measures), strict=True)
            mean = AgeIndices.scaled(stock.p, own, jnp.log(jnp.stack(values)))
            sd = spread.sd(stock.p, rows, stock.p["index_sd"][own, None], mean)
            return mean, jnp.where(np.isin(self.measures, TOTALS)[:, None], jnp.stack(sds), sd)

        return Channels(rows, ("natural_mortality", "catch_weight"), moments)

    def _value(self, stock: Reading, kind: str) -> tuple[Yearly, Yearly]:
        """X, and the sd of a total. A closed year has only a fishable biomass to observe."""
        no_sd = jnp.ones(stock.log_n.shape[1])
        if kind == "fbar":
            return (stock.model.biology.fbar_share[:, None] * stock.pattern).sum(0), no_sd
        weight = stock.table("catch_weight")
        if kind == "fishable_biomass":
            mid_year = stock.over_fleets(weight) * jnp.exp(stock.log_n - stock.z / 2)
            return (mid_year * stock.pattern).sum(0) / stock.pattern.sum(0), no_sd
        if kind == "total_landings":
            weight = stock.cut(self.landed_weight)
        caught = stock.where_usual(jnp.exp(stock.log_catch))
        each = (caught * jnp.broadcast_to(weight, caught.shape)).reshape(-1, len(no_sd)) + 1e-30
        variance = ((stock.p["catch_sd"][:, None] * each) ** 2).sum(0)
        return each.sum(0), jnp.sqrt(variance) / each.sum(0)
