"""The less usual stock-recruit curves: median recruits R from spawning biomass S.

    hockey_stick    a min(S / b, 1)
    power           a S^c
    shepherd        a S / (1 + (S / b)^c)
    hassell         a S / (1 + b c S)^c
    saila_lorda     a S^c exp(-b S)
    sigmoidal       a S^c / (1 + b S^c)

A sharp corner would make the Laplace approximation jump whenever a year's SSB crosses it. So the
hockey stick is rounded where `log(S / b)` is within c of zero, and is exact everywhere else.
"""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Biomass = Float[Array, "*shape"]
Scalar = Float[Array, ""]

OTHER_CURVES = ("hockey_stick", "power", "shepherd", "hassell", "saila_lorda", "sigmoidal")

_REACH, _HALVINGS = 60.0, 40  # of the search for an equilibrium's log S


class OtherCurve(eqx.Module):
    collapses: ClassVar[bool] = True  # its equilibrium may drop to zero at once as F rises

    kind: str = eqx.field(static=True)
    a: Scalar
    b: Scalar
    c: Scalar

    def log_recruits(self, ssb: Biomass) -> Biomass:
        return self._of_log(jnp.log(ssb))

    def equilibrium(self, spr: Biomass) -> Biomass:
        """The recruits of the stable equilibrium at this SSB per recruit; zero if there is none."""

        def growth(log_s: Biomass, spr: Biomass) -> Biomass:
            return jnp.log(spr) + self._of_log(log_s) - log_s

        def halve(_: int, bracket: tuple[Biomass, Biomass]) -> tuple[Biomass, Biomass]:
            middle = (bracket[0] + bracket[1]) / 2
            grows = growth(middle, fixed) > 0
            return jnp.where(grows, middle, bracket[0]), jnp.where(grows, bracket[1], middle)

        # Growth is concave in log S, so beyond its peak it has one root at most.
        fixed, low = jax.lax.stop_gradient(spr), jnp.broadcast_to(self._peak, jnp.shape(spr))
        high = jnp.full_like(low, _REACH)
        exists = (growth(low, fixed) > 0) & (growth(high, fixed) < 0)
        root = jax.lax.fori_loop(0, _HALVINGS, halve, (low, high))[1]
        # One Newton step gives the root its derivative in `spr`.
        _, slope = jax.jvp(lambda x: growth(x, fixed), (root,), (jnp.ones_like(root),))
        root -= growth(root, spr) / jnp.where(exists, slope, -1.0)
        return jnp.where(exists, jnp.exp(jnp.where(exists, root, 0.0)) / spr, 0.0)

    def steepness(self, ssb0: Scalar) -> Scalar:
        """`R(0.2 SSB0) / R0`; for the hockey stick `1 - b / SSB0` (Punt et al. 2014)."""
        if self.kind == "hockey_stick":
            return 1 - self.b / ssb0
        return jnp.exp(self.log_recruits(0.2 * ssb0) - self.log_recruits(ssb0))

    def _of_log(self, log_s: Biomass) -> Biomass:
        log_b, c = jnp.log(self.b), self.c
        shapes = {
            "hockey_stick": lambda: _rounded_minimum(log_s - log_b, c),
            "power": lambda: c * log_s,
            "shepherd": lambda: log_s - jnp.log1p(jnp.exp(c * (log_s - log_b))),
            "hassell": lambda: log_s - c * jnp.log1p(c * jnp.exp(log_b + log_s)),
            "saila_lorda": lambda: c * log_s - jnp.exp(log_b + log_s),
            "sigmoidal": lambda: c * log_s - jnp.log1p(jnp.exp(log_b + c * log_s)),
        }
        return jnp.log(self.a) + shapes[self.kind]()

    @property
    def _peak(self) -> Scalar:
        """The log S at which recruits per spawner are highest."""
        if self.kind not in ("saila_lorda", "sigmoidal"):
            return jnp.full((), -_REACH)
        peak = jnp.log(jnp.maximum(self.c - 1, 1e-300) / self.b)
        return jnp.maximum(peak / self.c if self.kind == "sigmoidal" else peak, -_REACH)


def _rounded_minimum(x: Biomass, width: Scalar) -> Biomass:
    """`min(x, 0)`, with three continuous derivatives."""
    inside = jnp.abs(x) < width
    square = jnp.where(inside, x / width, 0.0) ** 2
    rounded = width * (5 + square * (15 + square * (square - 5))) / 16
    return (x - jnp.where(inside, rounded, jnp.abs(x))) / 2
