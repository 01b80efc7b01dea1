"""ASAP in the loop: one year's totals and samples of ages, and years without a directed catch."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..dynamics import Window, mean_over
from ..model import COUNT_OFFSET, Values
from ..models.asap import ASAP
from ..models.asap.advice import ReferenceF
from .compositions import multinomial
from .moment import Moment, Rows

_CLOSED = 1e-12  # of F, which still has its pattern at age
_TRACE = 1e-300
_YEARLY = ("in_total", "in_composition", "timing", "variance", "sample_size")


def sampled(model: ASAP, p: Values, now: Moment, noise: Rows) -> Rows:
    """The year's log totals and counts. The fleets keep their shares of F at each age."""
    dynamics, population = now.dynamics, model.population
    level = dynamics._unweighted(now.f) if isinstance(dynamics, ReferenceF) else now.f
    directed, fitted = level * dynamics.selectivity, population(p)
    landed, discarded, bycatch = _by_fleet(model, fitted, now.window, directed)
    stock = fitted._replace(
        selectivity=mean_over(now.window.selectivity, fitted.selectivity)[..., None],
        encounters=jnp.ones_like(landed)[..., None],
        f=(directed + bycatch)[:, None],
        z=(directed + dynamics.natural_mortality)[:, None],
        numbers=now.state.numbers[:, None],
    )
    if "q_step" in p:
        p = dict(p)
        p["q"] = p["q"] * jnp.exp(population.walk(p.pop("q_step"))[:, -1])
    shares = {"landed": landed[..., None], "discarded": discarded[..., None]}
    tables = {name: getattr(model.sampling, name)[..., now.position][..., None] for name in _YEARLY}
    sampling = dataclasses.replace(model.sampling, **tables)
    totals, ages = sampling.predicted(p, dataclasses.replace(population, **shares), stock)

    n, size = len(totals), sampling.sample_size[:, 0]
    values = totals[:, 0] + sampling.moments(p, totals, ages)[1][:n, 0] * noise[:n]
    if not sampling.composed:
        return values
    fish = jnp.maximum(jnp.round(size), 1)
    counts = jax.vmap(multinomial)(fish, ages[..., 0], noise[n:].reshape(len(fish), -1))
    return jnp.append(values, jnp.log(counts * (size / fish)[:, None] + COUNT_OFFSET))


def with_amounts(model: ASAP, values: Rows, position: Int[Array, ""]) -> Rows:
    """Followed by the log amounts at age that each total and its sample give.

    An age that the sample missed has half a fish of it.
    """
    sampling, n = model.sampling, len(model.sampling.weight)
    if not sampling.composed:
        return values
    counts = jnp.exp(values[n:]).reshape(len(sampling.composed), -1) - COUNT_OFFSET
    size = sampling.sample_size[:, position, None]
    counts = jnp.maximum(counts, size / jnp.maximum(jnp.round(size), 1) / 2)
    each = (counts * units(model)[..., position]).sum(1, keepdims=True)
    totals = values[np.array(sampling.composed)][:, None]
    return jnp.append(values, totals + jnp.log(counts / each))


def units(model: ASAP) -> Float[Array, "composed age year"]:
    """What one unit of an age's amount adds to its series' total. Also runs on the host."""
    sampling, part = model.sampling, model.sampling.in_composition
    return sampling.in_total[np.array(sampling.composed, int)] * (part > 0) / (part + (part <= 0))


def closed_in(model: ASAP, years: Bool[Array, " year"]) -> ASAP:
    """Without the directed fleets' F in these years."""
    population, directed = model.population, model.fishery.directed
    shut = (
        years[None, None] if directed is None else years[None, None] & (directed > 0)[:, None, None]
    )
    landed, discarded = jax.tree.map(
        lambda share: jnp.where(shut, _CLOSED * share, share),
        (population.landed, population.discarded),
    )
    population = dataclasses.replace(population, landed=landed, discarded=discarded)
    return dataclasses.replace(model, population=population)


def bycatch_rows(model: ASAP) -> Bool[np.ndarray, " channel"]:
    """The channels of the fleets that no TAC binds. On the host."""
    sampling, directed = model.sampling, model.fishery.directed
    series = np.zeros(len(sampling.weight), bool)
    if directed is not None:
        fleets = np.array([*range(len(directed)), *sampling.discarding])
        series[: len(fleets)] = np.asarray(directed)[fleets] == 0
    return np.append(series, series[list(sampling.composed)].repeat(len(model.population.ages)))


def _by_fleet(model: ASAP, fitted: Any, window: Window, directed: Array) -> tuple[Array, ...]:
    """Each fleet's F of landings and of dead discards, and the bycatch that the dynamics have."""
    population, own = model.population, model.fishery.directed_f(model.population, fitted)
    landed, discarded = (mean_over(window.selectivity, part) for part in own)
    scale = (directed / ((landed + discarded).sum(0) + _TRACE))[None]
    shares = (population.landed, 0 if population.discarded is None else population.discarded)
    bycatch, thrown = (
        mean_over(window.biology, fitted.encounters * share - part)
        for share, part in zip(shares, own, strict=True)
    )
    if model.fishery.directed is None:
        return scale * landed, scale * discarded, jnp.zeros_like(directed)
    others = (model.fishery.directed == 0)[:, None]
    return (
        jnp.where(others, bycatch, scale * landed),
        jnp.where(others, thrown, scale * discarded),
        (bycatch + thrown).sum(0),
    )
