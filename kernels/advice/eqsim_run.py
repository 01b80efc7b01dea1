"""EqSim's long run: every F of a grid on the same random numbers. Each z is standard normal.

    e[t] = rho e[t-1] + sqrt(1 - rho^2) sd z        R[t] = curve(SSB[t-k]) exp(clip(e[t], 3 sd))
    u[t] = f_phi u[t-1] + f_cv z                    Fbar[t] = F rule exp(u[t])
    rule = min(1, SSB[t] exp(ssb_cv z) / Btrigger)

Both e and u start from their stationary distributions, and neither is bias-corrected. Each year
takes the biology of one past year and the selectivity of another. Survival has no error.

Where fishing precedes spawning, the rule sees the SSB that last year's Fbar would leave. Recruits
of age 0 are spawned by a stock in which last year's recruits stand in for them.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..arrays import AnyArray
from ..population.catch import baranov, caught_share
from ..population.survival import plus_group_equilibrium, survivors
from .eqsim_curves import Curves, median_recruits

CLIP_SDS = 3

T = TypeVar("T")
Biological = Float[Array, "replicate biology_year age"]
Fished = Float[Array, "replicate selectivity_year age"]
Grid = Float[Array, "f replicate"]


class PastBiology(NamedTuple):
    natural_mortality: Biological
    spawning_weight: Biological  # weight x maturity x survival from M until spawning
    f_before_spawning: Biological | None
    catch_weight: Biological
    landed_weight: Biological


class PastFishing(NamedTuple):
    selectivity: Fished  # F over Fbar
    landed_share: Float[AnyArray, "replicate selectivity_year age"]  # of the numbers caught


class Chance(NamedTuple):
    """Standard normals, and the past years whose tables each year takes."""

    recruits: Float[Array, "replicate year"]
    advice: Float[Array, "replicate year"]
    ssb: Float[Array, "replicate year"]
    biology: Int[Array, "replicate year"]
    fishing: Int[Array, "replicate year"]


class LongRunManagement(NamedTuple):
    f_cv: Float[Array, " replicate"]
    f_phi: Float[Array, " replicate"]
    ssb_cv: Float[Array, " replicate"]
    b_trigger: Float[Array, " replicate"]  # 0 for no rule


class Replicates(NamedTuple):
    curves: Curves
    first_recruits: Float[Array, " replicate"]
    biology: PastBiology
    fishing: PastFishing
    management: LongRunManagement
    chance: Chance


@jax.tree_util.register_static
@dataclass(frozen=True)
class RunLayout:
    recruit_age: int
    plus_group: bool
    mid_year: bool
    kept_years: int = 1


class Outcomes(NamedTuple):
    """Of the kept years, in single precision."""

    ssb: Float[Array, "year f replicate"]
    landings: Float[Array, "year f replicate"]
    catch: Float[Array, "year f replicate"]
    recruitment: Float[Array, "year f replicate"]


class _Stock(NamedTuple):
    """At the start of a year, with last year's recruits still in the first age."""

    numbers: list[Grid]
    parents: list[Grid]  # SSB in the years before, the latest first
    fbar: Grid
    residual: Float[Array, " replicate"]
    error: Float[Array, " replicate"]


def long_run(layout: RunLayout, f: Float[Array, " f"], replicates: Replicates) -> Outcomes:
    """Each age is an array of its own, with replicates last, so that a year is one vector loop.

    That layout is why it does not take `step`. A test holds the two to the same numbers.
    """
    curves = Curves(*(x[None] for x in replicates.curves))
    sd = jnp.asarray(replicates.curves.sd)
    rho = jnp.asarray(replicates.curves.rho)
    target = f[:, None]
    management = replicates.management
    trigger = management.b_trigger[None]
    chance = Chance(*(x.T for x in replicates.chance))

    def year(stock: _Stock, drawn: Chance) -> tuple[_Stock, Outcomes]:
        biology = _by_age(replicates.biology, drawn.biology)
        fishing = _by_age(replicates.fishing, drawn.fishing)
        spawners = (
            stock.parents[-1]
            if stock.parents
            else _ssb(stock.numbers, stock.fbar, biology, fishing)
        )
        deviation = jnp.exp(jnp.clip(stock.residual, -CLIP_SDS * sd, CLIP_SDS * sd))
        numbers = [median_recruits(curves, spawners) * deviation[None], *stock.numbers[1:]]

        seen = _ssb(numbers, stock.fbar, biology, fishing)
        seen *= jnp.exp(management.ssb_cv * drawn.ssb)[None]
        rule = jnp.where(seen < trigger, seen / trigger, 1.0)
        fbar = target * rule * jnp.exp(stock.error)[None]
        ssb = _ssb(numbers, fbar, biology, fishing)

        alive = []
        catch = 0.0
        landings = 0.0
        for n, fish, fleet in zip(numbers, biology, fishing, strict=True):
            f_at_age = fbar * fleet.selectivity
            z = f_at_age + fish.natural_mortality
            alive.append(survivors(n, z))
            if layout.mid_year:
                caught = n * caught_share(f_at_age, fish.natural_mortality, mid_year=True)
            else:  # the deaths are known, which saves a second exponential
                caught = baranov(n - alive[-1], f_at_age, z)
            catch += caught * fish.catch_weight
            landings += caught * (fleet.landed_share * fish.landed_weight)
        older = [*alive[:-2], alive[-2] + layout.plus_group * alive[-1]]
        following = _Stock(
            [numbers[0], *older],
            [ssb, *stock.parents][:-1],
            fbar,
            rho * stock.residual + jnp.sqrt(1 - rho**2) * sd * drawn.recruits,
            management.f_phi * stock.error + management.f_cv * drawn.advice,
        )
        outcomes = (ssb, landings, catch, numbers[0])
        return following, Outcomes(*(jnp.asarray(x, jnp.float32) for x in outcomes))

    numbers, ssb = _equilibrium(layout, target, replicates)
    first = _Stock(
        numbers,
        [ssb] * layout.recruit_age,
        jnp.broadcast_to(target, ssb.shape),
        sd * chance.recruits[0],
        management.f_cv / jnp.sqrt(1 - management.f_phi**2) * chance.advice[0],
    )
    # A year draws the next one's errors.
    chance = chance._replace(
        recruits=jnp.roll(chance.recruits, -1, 0), advice=jnp.roll(chance.advice, -1, 0)
    )
    early = Chance(*(x[: -layout.kept_years] for x in chance))
    settled, _ = jax.lax.scan(lambda stock, drawn: (year(stock, drawn)[0], None), first, early)
    return jax.lax.scan(year, settled, Chance(*(x[-layout.kept_years :] for x in chance)))[1]


def _by_age(tables: T, year: Int[Array, " replicate"] | None) -> list[T]:
    """For each age, each replicate's values in its `year`, or its means, as rows."""

    def chosen(table: Array) -> Array:
        if year is None:
            return table.mean(1).T
        return table[jnp.arange(len(table)), year].T

    rows = jax.lax.optimization_barrier(jax.tree.map(chosen, tables))
    n_ages = len(jax.tree.leaves(rows)[0])
    return [jax.tree.map(lambda x, age=age: x[age][None], rows) for age in range(n_ages)]


def _ssb(
    numbers: list[Grid], fbar: Grid, biology: list[PastBiology], fishing: list[PastFishing]
) -> Grid:
    ssb = jnp.zeros_like(numbers[0])
    for n, fish, fleet in zip(numbers, biology, fishing, strict=True):
        if fish.f_before_spawning is not None:
            n = survivors(n, fbar * fleet.selectivity * fish.f_before_spawning)
        ssb += n * fish.spawning_weight
    return ssb


def _equilibrium(layout: RunLayout, f: Array, replicates: Replicates) -> tuple[list[Grid], Grid]:
    """Numbers and SSB under constant recruits and the mean tables."""
    biology = _by_age(replicates.biology, None)
    fishing = _by_age(replicates.fishing, None)
    z = [
        f * fleet.selectivity + fish.natural_mortality
        for fish, fleet in zip(biology, fishing, strict=True)
    ]
    numbers = [jnp.broadcast_to(replicates.first_recruits[None], z[0].shape)]
    for mortality in z[:-1]:
        numbers.append(survivors(numbers[-1], mortality))
    if layout.plus_group:
        numbers[-1] = plus_group_equilibrium(numbers[-1], z[-1])
    return numbers, _ssb(numbers, f, biology, fishing)
