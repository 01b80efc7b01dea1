"""The bootstrap of the stock-recruit curves, and the rows that describe it."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from .....kernels.advice.eqsim_curves import (
    CURVES,
    Curves,
    Fitted,
    Pairs,
    fit_curves,
    median_recruits,
    with_autocorrelation,
)
from .....kernels.advice.eqsim_run import CLIP_SDS
from .....kernels.dynamics import Scalar
from .....scenarios.schema.eqsim import EqSim
from ....hardware import programs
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
    count[0], n = used, int(used.sum())
    count[1:, used] = generator.multinomial(n, np.full(n, 1 / n), replicates)
    values = (np.where(listed, ssb, 1.0), np.where(listed, recruits, 1.0), listed, used, count)
    return Pairs(*(np.broadcast_to(x, count.shape) for x in values))  # pyright: ignore[reportArgumentType]


def fitted_curves(allowed: Bool[Array, " kind"], break_point: Scalar, pairs: Pairs) -> Fitted:
    return jax.vmap(lambda own: fit_curves(allowed, break_point, own))(pairs)


def given_curves(curve: Curves, pairs: Pairs) -> Curves:
    return jax.vmap(lambda own: with_autocorrelation(curve, own))(pairs)


def recruits_at(ssb: Float[Array, " point"], curves: Curves) -> Float[Array, "curve point"]:
    return jax.vmap(lambda curve: median_recruits(curve, ssb))(curves)


def bootstrap(table: EqSim, pairs: Pairs, device: Any, b_lim: float | None = None) -> Fitted:
    """With `b_lim`, of the segmented curve that breaks there."""
    if (given := table.given_curve) and b_lim is None:
        numbers: Any = (
            np.int64(CURVES.index(given.kind)),
            *np.array([given.a, given.b, given.sd, 0]),
        )
        best = programs.in_blocks(given_curves, device, (Curves(*numbers),), pairs, BLOCK)
        tied: Any = np.zeros(len(best.a), bool)
        found = Fitted(jax.tree.map(lambda x: x[:, None], best), best, tied)
    else:
        allowed = np.isin(CURVES, ["segmented"] if b_lim else table.curves)
        shared = (allowed, np.float64(b_lim or table.break_point or np.nan))
        found = programs.in_blocks(fitted_curves, device, shared, pairs, BLOCK)
    if table.rho == "estimate":
        return found
    each, best = (x._replace(rho=np.full(x.rho.shape, table.rho)) for x in found[:2])
    return Fitted(each, best, found.tied)


def curve_rows(table: EqSim, fitted: Fitted, n_pairs: int) -> Iterator[Block]:
    """Each curve's fit to the pairs themselves, and the share of the resamples that it wins."""
    tied, kind = fitted.tied[1:], fitted.best.kind[1:]
    for i, name in _listed(table):
        own = programs.take(fitted.each, (0, i))
        weight = tied.mean() if name == TIE else ((kind == own.kind) & ~tied).mean()
        row = {"curve": name, "weight": weight, "a": own.a, "b": own.b, "sd": own.sd}
        row |= {"rho": own.rho, "n": n_pairs}
        if not table.given_curve and own.sd > 0:
            row["log_likelihood"] = -n_pairs * (np.log(2 * np.pi * own.sd**2) + 1) / 2
        yield row


def recruit_rows(
    table: EqSim,
    fitted: Fitted,
    pairs: Pairs,
    first_year: int,
    generator: np.random.Generator,
    device: Any,
) -> Iterator[Block]:
    """The pairs by the recruits' year, each curve, and the spread of the long run's recruits."""
    own = programs.take(pairs, 0)
    for kind, rows in (("pair", own.used), ("left_out", own.listed & ~own.used)):
        values = {"ssb": own.ssb[rows], "recruitment": own.recruits[rows]}
        yield {"kind": kind, "year": first_year + np.flatnonzero(rows), **values}
    grid = np.linspace(0, 1.2 * own.ssb[own.listed].max(), _POINTS + 1)
    each, best = programs.take(fitted.each, 0), programs.take(fitted.best, slice(1, None))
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
    return [(i, name) for i, name in enumerate((*CURVES, TIE)) if name in (*table.curves, TIE)]
