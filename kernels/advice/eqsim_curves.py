"""EqSim's stock-recruit curves, fitted by maximum likelihood to resampled SSB and recruits.

    log R = log curve(S) + e,   e ~ N(0, sd^2)

Given b, both a and sd have closed forms. So has b for the segmented curve and Ricker's, and for
Beverton and Holt's it is searched on ever finer grids.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..arrays import AnyArray
from ..dynamics import Scalar
from ..population.recruitment import CURVES, RICKER, SEGMENTED, beverton_holt, ricker, segmented

EQSIM_CURVES = ("segmented", "ricker", "beverton_holt")
"""In the order of the result tables. Of two that fit equally well, the earlier is taken."""

Paired = Float[Array, " pair"]

_TIE = 1e-10  # in the variance of log recruits


class Curves(NamedTuple):
    kind: Int[AnyArray, "*curve"]  # position in CURVES
    a: Float[AnyArray, "*curve"]
    b: Float[AnyArray, "*curve"]
    sd: Float[AnyArray, "*curve"]
    rho: Float[AnyArray, "*curve"]  # of consecutive residuals


class Pairs(NamedTuple):
    """In the order of the years. All values are positive, even those that are not `listed`."""

    ssb: Float[AnyArray, " pair"]
    recruits: Float[AnyArray, " pair"]
    listed: Bool[AnyArray, " pair"]  # in the series whose residuals give rho
    used: Bool[AnyArray, " pair"]  # in the fit too
    copies: Float[AnyArray, " pair"]  # how often each is in this resample


class CurveFits(NamedTuple):
    each: Curves  # one of each of EQSIM_CURVES, and then what a tie gives
    best: Curves
    tied: Bool[AnyArray, "*resample"]  # no curve fitted better than a line through the origin


def median_recruits(curves: Curves, ssb: Array) -> Array:
    """The curves are broadcast against `ssb`."""
    kind = curves.kind
    a = curves.a
    b = curves.b
    smooth = jnp.where(kind == RICKER, ricker(a, b, ssb), beverton_holt(a, b, ssb))
    return jnp.where(kind == SEGMENTED, segmented(a, b, ssb), smooth)


def fit_curves(allowed: Bool[Array, " kind"], break_point: Scalar, pairs: Pairs) -> CurveFits:
    """Each curve's fit, and the best of those `allowed`. A `break_point` of NaN is estimated.

    A line through the origin is a limit of all three curves, and its stock grows without limit. If
    it is the best, the segmented curve that breaks at the highest SSB takes its place.
    """
    share = jnp.asarray(pairs.copies / pairs.copies.sum())
    ssb = jnp.asarray(pairs.ssb)
    log_ratio = jnp.log(pairs.recruits / ssb)
    least = jnp.where(pairs.used, ssb, jnp.inf).min()
    most = jnp.where(pairs.used, ssb, 0).max()

    def profile(log_shape: Paired) -> tuple[Scalar, Scalar]:
        """The variance and log a, for a curve `a S shape`."""
        log_a = (share * (log_ratio - log_shape)).sum()
        return (share * (log_ratio - log_shape - log_a) ** 2).sum(), log_a

    def profile_segmented(b: Scalar) -> tuple[Scalar, Scalar]:
        return profile(jnp.minimum(jnp.log(b) - jnp.log(ssb), 0.0))

    def profile_beverton_holt(b: Scalar) -> tuple[Scalar, Scalar]:
        return profile(-jnp.log(1 + b * ssb))

    def refine(_: int, around: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        centre, reach = around
        grid = jnp.clip(centre + reach * np.linspace(-1, 1, 17), low, high)
        return grid[jnp.argmin(jax.vmap(profile_beverton_holt)(jnp.exp(grid))[0])], reach / 8

    line, log_slope = profile(jnp.zeros_like(ssb))
    breaks = jnp.where(jnp.isnan(break_point), _break_points(pairs, least, most), break_point)
    corner = breaks[jnp.argmin(jax.vmap(profile_segmented)(breaks)[0])]
    spread = ssb - (share * ssb).sum()
    scatter = jnp.maximum((share * spread**2).sum(), (1e-6 * most) ** 2)
    decline = jnp.maximum(-(share * spread * (log_ratio - log_slope)).sum() / scatter, 0.0)
    low = jnp.log(1e-4 / most)
    high = jnp.log(1e3 / least)
    crowding = jnp.exp(jax.lax.fori_loop(0, 5, refine, ((low + high) / 2, (high - low) / 2))[0])
    crowding = jnp.where(profile_beverton_holt(crowding)[0] < line, crowding, 0.0)

    fits = (profile_segmented(corner), profile(-decline * ssb), profile_beverton_holt(crowding))
    variance, log_a = (jnp.stack(values) for values in zip(*fits, strict=True))
    b = jnp.stack([corner, decline, crowding])
    winner = jnp.argmin(jnp.where(allowed, variance, jnp.inf))
    has_fixed_break = (winner == EQSIM_CURVES.index("segmented")) & ~jnp.isnan(break_point)
    tied = (jnp.abs(variance[winner] - line) < _TIE) & ~has_fixed_break
    curves = Curves(
        kind=jnp.array([CURVES.index(name) for name in (*EQSIM_CURVES, "segmented")]),
        a=jnp.exp(jnp.append(log_a, log_slope)),
        b=jnp.append(b, most),
        sd=jnp.sqrt(jnp.append(variance, line)),
        rho=jnp.zeros(len(EQSIM_CURVES) + 1),
    )
    curves = jax.vmap(lambda curve: with_autocorrelation(curve, pairs))(curves)
    chosen = jnp.where(tied, len(EQSIM_CURVES), winner)
    return CurveFits(curves, Curves(*(x[chosen] for x in curves)), tied)


def with_autocorrelation(curve: Curves, pairs: Pairs) -> Curves:
    """With the rho of the original series' residuals; zero if they do not vary."""
    residuals = jnp.log(pairs.recruits / median_recruits(curve, jnp.asarray(pairs.ssb)))
    both = pairs.listed[1:] & pairs.listed[:-1]

    def centred(values: Array) -> Array:
        return jnp.where(both, values - jnp.where(both, values, 0).sum() / both.sum(), 0.0)

    earlier = centred(residuals[:-1])
    later = centred(residuals[1:])
    scale = jnp.sqrt((earlier**2).sum() * (later**2).sum())
    rho = jnp.where(scale > 1e-12, (earlier * later).sum() / scale, 0.0)
    return curve._replace(rho=rho.clip(-1, 1))


def _break_points(pairs: Pairs, least: Scalar, most: Scalar) -> Paired:
    """The best break between each SSB and the next larger one of the resample.

    The pairs below it give a, and those above give the plateau `a b`. Where it fits as well
    anywhere under the resample's lowest SSB, it is put at the lowest of all.
    """
    ssb = jnp.asarray(pairs.ssb)
    count = jnp.asarray(pairs.copies)
    below = count[None] * (ssb[None] <= ssb[:, None])
    above = count[None] - below

    def mean(weights: Array, values: Paired) -> Paired:
        return (weights * values[None]).sum(1) / jnp.maximum(weights.sum(1), 1e-9)

    log_b = mean(above, jnp.log(pairs.recruits)) - mean(below, jnp.log(pairs.recruits / ssb))
    following = jnp.where(above > 0, ssb[None], most).min(1)
    b = jnp.clip(jnp.exp(log_b), jnp.clip(ssb, least, most), following)
    return jnp.where(b <= jnp.where(count > 0, ssb, jnp.inf).min(), least, b)
