"""A year's surplus production at depletion `P = B / K`, in either of two forms:

    growth_rate P (1 - P^shape)       NPFC's, with `-growth_rate P log P` for Fox's curve
    r / (m - 1) P (1 - P^(m - 1))     JABBA's, which passes through Fox's curve at m = 1

A hockey stick multiplies either by `min(1, P / limit)`. Reference points ignore that.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...dynamics import Scalar
from ...model import Values
from .corners import excess

Yearly = Float[Array, " year"]

FLOOR = 0.001  # the least depletion that a catch leaves

_SMALL = 1e-2  # under it, a series takes the place of a quotient that would cancel


class Growth(eqx.Module):
    """`p` has `carrying_capacity`, and `growth_rate` and `shape` or else `r` and `m`."""

    p: Values
    is_fox: Bool[Array, ""]
    hockey_stick: Scalar | None  # the limit
    rounded: bool = eqx.field(static=True)

    def grown(self, log_biomass: Array) -> Array:
        """Biomass plus the year's surplus production."""
        log_depletion = log_biomass - jnp.log(self.p["carrying_capacity"])
        room = self.room(log_depletion)
        return jnp.exp(log_biomass) * (1 + self.rate * room)

    def log_surviving(self, log_biomass: Array, catch: Array) -> Array:
        """Next year's log biomass before process error."""
        left = self.grown(log_biomass) - catch
        return jnp.log(jnp.maximum(left, FLOOR * self.p["carrying_capacity"]))

    def at_msy(self) -> tuple[Scalar, Scalar]:
        """Biomass and the harvest rate."""
        k = self.p["carrying_capacity"]
        r = self.rate
        if "m" in self.p:
            return k * jnp.exp(-log1p_over(self.p["m"] - 1)), r / self.p["m"]
        shape = self.p["shape"]
        b_msy = k * jnp.exp(-jnp.where(self.is_fox, 1.0, jnp.log1p(shape) / shape))
        return b_msy, r * jnp.where(self.is_fox, 1.0, shape / (shape + 1))

    def sampling_shift(self) -> Values:
        """The data say more about Hmsy than about the rate, which trades off against the shape."""
        if "m" in self.p:
            return {"r": -jnp.log(self.p["m"])}
        return {"growth_rate": jnp.where(self.is_fox, 0.0, -jnp.log1p(1 / self.p["shape"]))}

    @property
    def rate(self) -> Scalar:
        return self.p["r" if "m" in self.p else "growth_rate"]

    def room(self, log_depletion: Array) -> Array:
        """Surplus production over biomass and the rate."""
        if "m" in self.p:
            room = -log_depletion * expm1_over((self.p["m"] - 1) * log_depletion)
        else:
            fox = -log_depletion
            room = jnp.where(self.is_fox, fox, 1 - jnp.exp(self.p["shape"] * log_depletion))
        if self.hockey_stick is None:
            return room
        return room * jnp.exp(-excess(jnp.log(self.hockey_stick) - log_depletion, self.rounded))


def expm1_over(x: Array) -> Array:
    """`(exp(x) - 1) / x`."""
    small = jnp.abs(x) < _SMALL
    safe = jnp.where(small, 1.0, x)
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    return jnp.where(small, series, (jnp.exp(safe) - 1) / safe)


def log1p_over(x: Array) -> Array:
    """`log(1 + x) / x`."""
    small = jnp.abs(x) < _SMALL
    safe = jnp.where(small, 1.0, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6))))
    return jnp.where(small, series, jnp.log1p(safe) / safe)
