"""Stock-recruit curves: median recruits from spawning biomass S, and their equilibria."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

Biomass = Float[Array, "*shape"]
Scalar = Float[Array, ""]

CURVES = ("beverton_holt", "ricker", "smooth_hockey_stick")


class Curve(eqx.Module):
    """Beverton-Holt `a S / (1 + b S)`, Ricker `a S exp(-b S)`, or the smooth hockey stick

        a/2 [S + sqrt(b^2 + g^2/4) - sqrt((S - b)^2 + g^2/4)]        (Mesnil and Rochet 2010)

    whose slope at the origin is about a, whose break point is b, and whose corner g rounds.
    """

    collapses: ClassVar[bool] = False  # its equilibrium falls to zero gradually as F rises

    kind: Int[Array, ""]  # position in CURVES
    a: Scalar
    b: Scalar
    smoothing: Scalar

    def log_recruits(self, ssb: Biomass) -> Biomass:
        a, b = self.a, self.b
        roots = self._corner + jnp.sqrt((ssb - b) ** 2 + self.smoothing**2 / 4)
        return jax.lax.select_n(
            self.kind,
            jnp.log(a * ssb / (1 + b * ssb)),
            jnp.log(a * ssb) - b * ssb,
            # The difference of the two roots, as a quotient: it does not cancel when S is small.
            jnp.log(a / 2 * ssb * (1 + (2 * b - ssb) / roots)),
        )

    def equilibrium(self, spr: Biomass) -> Biomass:
        """The recruits that replace themselves at this SSB per recruit; zero if none do."""
        gain, b = self.a * spr, self.b
        c = jnp.minimum(2 / gain, 1 + b / self._corner)
        hockey_stick = 2 * (b + self._corner * (1 - c)) / (c * jnp.maximum(2 - c, 1e-300))
        hockey_stick = jnp.where(c < 1 + b / self._corner, hockey_stick, 0.0)
        ssb = jax.lax.select_n(self.kind, (gain - 1) / b, jnp.log(gain) / b, hockey_stick)
        return jnp.where(ssb > 0, ssb / spr, 0.0)

    def steepness(self, ssb0: Scalar) -> Scalar:
        """`R(0.2 SSB0) / R0`; for the hockey stick `1 - b / SSB0` (Punt et al. 2014)."""
        usual = jnp.exp(self.log_recruits(0.2 * ssb0) - self.log_recruits(ssb0))
        return jnp.where(self.kind == CURVES.index("smooth_hockey_stick"), 1 - self.b / ssb0, usual)

    @property
    def _corner(self) -> Scalar:
        return jnp.sqrt(self.b**2 + self.smoothing**2 / 4)


def fit_curve(
    kind: Int[Array, ""],
    smoothing: Scalar,
    ssb: Float[Array, " year"],
    log_recruits: Float[Array, " year"],
    used: Bool[Array, " year"],
) -> tuple[Curve, Scalar]:
    """Least squares on the log scale, and the sd of its residuals.

    a has a closed form. b is searched on ever finer grids, since it can have several optima. The
    break point stays within the observed SSB, beyond which the data say nothing of it.
    """
    least, most = jnp.where(used, ssb, jnp.inf).min(), jnp.where(used, ssb, 0).max()
    hockey_stick = kind == CURVES.index("smooth_hockey_stick")
    low = jnp.log(jnp.where(hockey_stick, least, 1e-4 / most))
    high = jnp.log(jnp.where(hockey_stick, most, 1e3 / least))

    def profile(log_b: Scalar) -> tuple[Scalar, Scalar]:
        shape = Curve(kind, jnp.ones(()), jnp.exp(log_b), smoothing).log_recruits(ssb)
        log_a = jnp.where(used, log_recruits - shape, 0).sum() / used.sum()
        return jnp.where(used, (log_recruits - shape - log_a) ** 2, 0).sum() / used.sum(), log_a

    def refine(_: int, around: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        centre, reach = around
        grid = jnp.clip(centre + reach * np.linspace(-1, 1, 33), low, high)
        return grid[jnp.argmin(jax.vmap(profile)(grid)[0])], reach / 16

    log_b, _ = jax.lax.fori_loop(0, 4, refine, ((low + high) / 2, (high - low) / 2))
    variance, log_a = profile(log_b)
    return Curve(kind, jnp.exp(log_a), jnp.exp(log_b), smoothing), jnp.sqrt(variance)
