"""Stock-recruit curves: median recruits R from spawning biomass S, and their equilibria."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..arrays import AnyArray

Biomass = Float[Array, "*shape"]
Scalar = Float[Array, ""]

CURVES = ("beverton_holt", "ricker", "smooth_hockey_stick", "segmented")
"""The `kind` of a curve is its position here. `Curve` has the first three; the last is EqSim's."""

BEVERTON_HOLT, RICKER, SMOOTH_HOCKEY_STICK, SEGMENTED = range(len(CURVES))

OTHER_CURVES = ("hockey_stick", "power", "shepherd", "hassell", "saila_lorda", "sigmoidal")

_REACH = 60.0  # of the search for an equilibrium's log S
_HALVINGS = 40


def beverton_holt(a: AnyArray, b: AnyArray, ssb: Biomass) -> Biomass:
    """`R = a S / (1 + b S)`"""
    return ssb * a / (1 + ssb * b)


def beverton_holt_from_steepness(h: Scalar, r0: Scalar, spr0: Scalar) -> tuple[Scalar, Scalar]:
    """a and b, for steepness h and unfished recruits R0 with an SSB per recruit of SPR0.

    a = 4 h / ((1 - h) SPR0)        b = (a SPR0 - 1) / (R0 SPR0)
    """
    gain = 4 * h / (1 - h)
    return gain / spr0, (gain - 1) / (r0 * spr0)


def beverton_holt_by_plateau(alpha: Scalar | float, beta: Scalar, ssb: Biomass) -> Biomass:
    """`R = alpha S / (beta + S)`. Unlike the form in a and b, it holds at a steepness of 1."""
    return alpha * ssb / (beta + ssb)


def plateau_from_steepness(h: Scalar, r0: Scalar, spr0: Scalar) -> tuple[Scalar, Scalar]:
    """`alpha = 4 h R0 / (5 h - 1)` and `beta = R0 SPR0 (1 - h) / (5 h - 1)`"""
    return 4 * h * r0 / (5 * h - 1), r0 * spr0 * (1 - h) / (5 * h - 1)


def ricker(a: AnyArray, b: AnyArray, ssb: Biomass) -> Biomass:
    """`R = a S exp(-b S)`"""
    return ssb * a * jnp.exp(-b * ssb)


def log_ricker(a: Scalar, b: Scalar, ssb: Biomass) -> Biomass:
    """`log R`, which stays finite where R underflows."""
    return jnp.log(a * ssb) - b * ssb


def segmented(a: AnyArray, b: AnyArray, ssb: Biomass) -> Biomass:
    """`R = a min(S, b)`"""
    return jnp.minimum(ssb, b) * a


def smooth_hockey_stick(a: Scalar, b: Scalar, g: Scalar, ssb: Biomass) -> Biomass:
    """`R = a/2 [S + sqrt(b^2 + g^2/4) - sqrt((S - b)^2 + g^2/4)]` (Mesnil and Rochet 2010)

    Its slope at the origin is about a, its break point is b, and g rounds its corner.
    """
    # The difference of the two roots, as a quotient: it does not cancel when S is small.
    roots = _rounded_distance(b, g) + _rounded_distance(ssb - b, g)
    return a / 2 * ssb * (1 + (2 * b - ssb) / roots)


class Curve(eqx.Module):
    """Beverton and Holt's, Ricker's or the smooth hockey stick. One program serves all three."""

    collapses: ClassVar[bool] = False  # its equilibrium falls to zero gradually as F rises

    kind: Int[Array, ""]  # position in CURVES
    a: Scalar
    b: Scalar
    smoothing: Scalar

    @classmethod
    def named(cls, name: str, a: Scalar, b: Scalar) -> "Curve":
        """Beverton and Holt's or Ricker's, which have no smoothing."""
        return cls(jnp.int32(CURVES.index(name)), a, b, jnp.ones(()))

    def log_recruits(self, ssb: Biomass) -> Biomass:
        return jax.lax.select_n(
            self.kind,
            jnp.log(beverton_holt(self.a, self.b, ssb)),
            log_ricker(self.a, self.b, ssb),
            jnp.log(smooth_hockey_stick(self.a, self.b, self.smoothing, ssb)),
        )

    def equilibrium(self, spr: Biomass) -> Biomass:
        """The recruits that replace themselves at this SSB per recruit; zero if none do.

        Their SSB is `(a SPR - 1) / b` for Beverton and Holt, and `log(a SPR) / b` for Ricker.
        """
        gain = self.a * spr
        b = self.b
        corner = _rounded_distance(b, self.smoothing)
        c = jnp.minimum(2 / gain, 1 + b / corner)
        hockey_stick = 2 * (b + corner * (1 - c)) / (c * jnp.maximum(2 - c, 1e-300))
        hockey_stick = jnp.where(c < 1 + b / corner, hockey_stick, 0.0)
        ssb = jax.lax.select_n(self.kind, (gain - 1) / b, jnp.log(gain) / b, hockey_stick)
        return jnp.where(ssb > 0, ssb / spr, 0.0)

    def steepness(self, ssb0: Scalar) -> Scalar:
        """`R(0.2 SSB0) / R0`; for the hockey stick `1 - b / SSB0` (Punt et al. 2014)."""
        usual = jnp.exp(self.log_recruits(0.2 * ssb0) - self.log_recruits(ssb0))
        return jnp.where(self.kind == SMOOTH_HOCKEY_STICK, 1 - self.b / ssb0, usual)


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
    least = jnp.where(used, ssb, jnp.inf).min()
    most = jnp.where(used, ssb, 0).max()
    hockey_stick = kind == SMOOTH_HOCKEY_STICK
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


class OtherCurve(eqx.Module):
    """One of the less usual curves, whose equilibria have no closed form.

        hockey_stick    a min(S / b, 1)
        power           a S^c
        shepherd        a S / (1 + (S / b)^c)
        hassell         a S / (1 + b c S)^c
        saila_lorda     a S^c exp(-b S)
        sigmoidal       a S^c / (1 + b S^c)

    A sharp corner would make the Laplace approximation jump whenever a year's SSB crosses it. So
    the hockey stick is rounded where `log(S / b)` is within c of zero, and is exact elsewhere.
    """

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
        fixed = jax.lax.stop_gradient(spr)
        low = jnp.broadcast_to(self._peak, jnp.shape(spr))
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
        log_b = jnp.log(self.b)
        c = self.c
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


def _rounded_distance(x: Biomass, g: Scalar) -> Biomass:
    """`sqrt(x^2 + g^2/4)`"""
    return jnp.sqrt(x**2 + g**2 / 4)
