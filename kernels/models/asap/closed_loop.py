"""ASAP in a closed loop: one true year's totals and ages, and years without a directed catch."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ...advice.ages import AgeDynamics
from ...advice.removals import FleetMeans, Landings
from ...dynamics import Window, mean_over
from ...future_years import Rows, TrueYear
from ...model import Values
from .advice import AsapFishery, ReferenceF
from .population import Cohorts, Population
from .sampling import Sampling

ByAge = Float[Array, " age"]

_CLOSED = 1e-12  # of F, which still has its pattern at age


class FleetF(NamedTuple):
    landed: Float[Array, "fleet age"]
    discarded: Float[Array, "fleet age"]  # of the fish that die of it
    bycatch: ByAge  # the sum of both over the fleets that no TAC binds


def observe_year(
    population: Population,
    sampling: Sampling,
    fishery: AsapFishery,
    p: Values,
    year: TrueYear,
    noise: Rows,
) -> Rows:
    """The log totals and counts. A q that walks stays where it ended."""
    dynamics = year.dynamics
    assert isinstance(dynamics, AgeDynamics)
    level = dynamics._unweighted(year.f) if isinstance(dynamics, ReferenceF) else year.f
    directed_f = level * dynamics.selectivity
    fitted = population(p)
    by_fleet = split_by_fleet(population, fishery, fitted, year.window, directed_f)

    # A stock of this one year. Each fleet meets every fish once, so its shares are its F.
    stock = fitted._replace(
        selectivity=mean_over(year.window.selectivity, fitted.selectivity)[..., None],
        encounters=jnp.ones_like(by_fleet.landed)[..., None],
        f=(directed_f + by_fleet.bycatch)[:, None],
        z=(directed_f + dynamics.natural_mortality)[:, None],
        numbers=year.state.numbers[:, None],
    )
    fleets = dataclasses.replace(
        population, landed=by_fleet.landed[..., None], discarded=by_fleet.discarded[..., None]
    )
    if "q_step" in p:
        p = dict(p)
        p["q"] = p["q"] * jnp.exp(population.walk(p.pop("q_step"))[:, -1])
    sampling = dataclasses.replace(
        sampling,
        in_total=sampling.in_total[..., year.position, None],
        in_composition=sampling.in_composition[..., year.position, None],
        timing=sampling.timing[..., year.position, None],
        variance=sampling.variance[..., year.position, None],
        sample_size=sampling.sample_size[..., year.position, None],
    )
    mean, sd = sampling.moments(p, *sampling.predicted(p, fleets, stock))
    return mean[:, 0] + sd[:, 0] * noise


def split_by_fleet(
    population: Population, fishery: AsapFishery, fitted: Cohorts, window: Window, directed_f: ByAge
) -> FleetF:
    """The directed fleets share `directed_f`, and land or discard, as in the dynamics' yields."""
    landings = Landings(population.landed_share, fishery.landed_weight)
    fleets = FleetMeans.of(fishery.removals(population, fitted), window, landings)
    f = fleets.f * (directed_f / fleets.f.sum(0))[None]
    landed = f * fleets.share
    discarded = f - landed
    if fishery.directed is None:
        return FleetF(landed, discarded, jnp.zeros_like(directed_f))
    met = fitted.encounters * (1 - fishery.directed)[:, None, None]
    bycatch = mean_over(window.biology, met * population.killed)
    bycatch_landed = mean_over(window.biology, met * population.landed)
    return FleetF(landed + bycatch_landed, discarded + (bycatch - bycatch_landed), bycatch.sum(0))


def close_fishery(
    population: Population, fishery: AsapFishery, years: Bool[Array, " year"]
) -> Population:
    """Without the directed fleets' F in these years."""
    closed = years[None, None]
    if fishery.directed is not None:
        closed = closed & (fishery.directed > 0)[:, None, None]
    landed, discarded = jax.tree.map(
        lambda share: jnp.where(closed, _CLOSED * share, share),
        (population.landed, population.discarded),
    )
    return dataclasses.replace(population, landed=landed, discarded=discarded)
