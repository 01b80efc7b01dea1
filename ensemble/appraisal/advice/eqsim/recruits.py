"""The bootstrap of the stock-recruit curves, and the rows that describe it."""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from .....kernels.advice.eqsim_curves import (
    EQSIM_CURVES,
    CurveFits,
    Curves,
    Pairs,
    fit_curves,
    median_recruits,
    with_autocorrelation,
)
from .....kernels.advice.eqsim_run import CLIP_SDS
from .....kernels.dynamics import Scalar
from .....kernels.population.recruitment import CURVES
from .....scenarios.schema.eqsim import EqSim
from ....hardware import programs
from ....hardware.devices import Device
from ....rows import Block
from .runs import BLOCK, LEVELS

TIE = "tie"

_POINTS = 60


def resampled(
    ssb: Float[np.ndarray, "draw pair"],
    recruits: Float[np.ndarray, "draw pair"],
    listed: Bool[np.ndarray, " pair"],
    used: Bool[np.ndarray, " pair"],
    replicates: int,
    generator: np.random.Generator,
) -> Pairs:
    """The pairs themselves, and then each resample. One draw serves for all."""
    count = np.zeros((1 + replicates, len(used)))
    count[0] = used
    n = int(used.sum())
    count[1:, used] = generator.multinomial(n, np.full(n, 1 / n), replicates)
    values = (np.where(listed, ssb, 1.0), np.where(listed, recruits, 1.0), listed, used, count)
    return Pairs(*(np.broadcast_to(x, count.shape) for x in values))


def fitted_curves(allowed: Bool[Array, " kind"], break_point: Scalar, pairs: Pairs) -> CurveFits:
    return jax.vmap(lambda resample: fit_curves(allowed, break_point, resample))(pairs)


def given_curves(curve: Curves, pairs: Pairs) -> Curves:
    return jax.vmap(lambda resample: with_autocorrelation(curve, resample))(pairs)


def recruits_at(ssb: Float[Array, " point"], curves: Curves) -> Float[Array, "curve point"]:
    return jax.vmap(lambda curve: median_recruits(curve, ssb))(curves)


def bootstrap(table: EqSim, pairs: Pairs, device: Device, b_lim: float | None = None) -> CurveFits:
    """With `b_lim`, of the segmented curve that breaks there."""
    given = table.given_curve
    if given and b_lim is None:
        kind = np.array(CURVES.index(given.kind), np.int64)
        curve = Curves(kind, *(np.array(value, float) for value in (given.a, given.b, given.sd, 0)))
        best = programs.in_blocks(given_curves, device, (curve,), pairs, BLOCK)
        tied = np.zeros(len(best.a), bool)
        fits = CurveFits(jax.tree.map(lambda x: x[:, None], best), best, tied)
    else:
        allowed = np.isin(EQSIM_CURVES, ["segmented"] if b_lim else table.curves)
        shared = (allowed, np.float64(b_lim or table.break_point or np.nan))
        fits = programs.in_blocks(fitted_curves, device, shared, pairs, BLOCK)
    if table.rho == "estimate":
        return fits
    each, best = (x._replace(rho=np.full(x.rho.shape, table.rho)) for x in fits[:2])
    return CurveFits(each, best, fits.tied)


def curve_rows(table: EqSim, fitted: CurveFits, n_pairs: int) -> Iterator[Block]:
    """Each curve's fit to the pairs themselves, and the share of the resamples that it wins."""
    tied = fitted.tied[1:]
    kind = fitted.best.kind[1:]
    for i, name in _listed(table):
        curve = programs.take(fitted.each, (0, i))
        weight = tied.mean() if name == TIE else ((kind == curve.kind) & ~tied).mean()
        row = {"curve": name, "weight": weight, "a": curve.a, "b": curve.b, "sd": curve.sd}
        row |= {"rho": curve.rho, "n": n_pairs}
        if not table.given_curve and curve.sd > 0:
            row["log_likelihood"] = -n_pairs * (np.log(2 * np.pi * curve.sd**2) + 1) / 2
        yield row


def recruit_rows(
    table: EqSim,
    fitted: CurveFits,
    pairs: Pairs,
    first_year: int,
    generator: np.random.Generator,
    device: Device,
) -> Iterator[Block]:
    """The pairs by the recruits' year, each curve, and the spread of the long run's recruits."""
    original = programs.take(pairs, 0)
    for kind, rows in (("pair", original.used), ("left_out", original.listed & ~original.used)):
        values = {"ssb": original.ssb[rows], "recruitment": original.recruits[rows]}
        yield {"kind": kind, "year": first_year + np.flatnonzero(rows), **values}
    grid = np.linspace(0, 1.2 * original.ssb[original.listed].max(), _POINTS + 1)
    each = programs.take(fitted.each, 0)
    best = programs.take(fitted.best, slice(1, None))
    both = jax.tree.map(lambda *parts: np.concatenate(parts), each, best)
    medians = programs.in_blocks(recruits_at, device, (grid,), both, BLOCK)
    for i, name in _listed(table):
        if name != TIE:
            yield {"kind": name, "ssb": grid, "recruitment": medians[i]}
    noise = generator.standard_normal((20, len(best.sd), 1)).clip(-CLIP_SDS, CLIP_SDS)
    drawn = medians[len(each.a) :] * np.exp(np.asarray(best.sd)[:, None] * noise)
    median, lower, upper = np.quantile(drawn, list(LEVELS.values()), (0, 1))
    yield {"kind": "simulated", "ssb": grid, "recruitment": median, "lower": lower, "upper": upper}


def _listed(table: EqSim) -> list[tuple[int, str]]:
    """Positions in `Fitted.each`, with their names."""
    if table.given_curve:
        return [(0, table.given_curve.kind)]
    return [
        (i, name) for i, name in enumerate((*EQSIM_CURVES, TIE)) if name in (*table.curves, TIE)
    ]
