"""ASAP's stock. With level L, selectivity s, share released r and release mortality m:

    log L[f, y] = log first_f[f] + the sum of f_step[f] up to y
    F[y, a] = the sum over fleets of L s (1 - r) + L s r m,            Z = F + M
    N[y + 1, a + 1] = N[y, a] exp(-Z[y, a]),                           with a plus group
    N[y, 1] = alpha S / (beta + S) exp(e[y]),   S = SSB[y - k],        the e add up to zero

alpha and beta follow from steepness, R0 and the last year's unfished SSB per recruit. k is the
recruits' age, which in ASAP itself is always 1. The first k years' S is the first year's SSB
without its recruits.

The data pin down the recruits far better than the curve, so in steepness, R0 and e the posterior is
a thin, bent sheet that NUTS cannot follow. The same model can therefore be given by the recruits
themselves and beta. Since the e add up to zero, these determine alpha, and so all the rest.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...ages.biology import AtAge, Biology
from ...model import Values
from ...population.recruitment import beverton_holt_by_plateau, plateau_from_steepness
from ...population.survival import numbers_per_recruit, survivors

FORMS = ("by_age", "logistic", "double_logistic")

once = jax.lax.optimization_barrier  # XLA would work out a slope again in each of its users

ByYear = Float[Array, " year"]
ByFleet = Float[Array, "fleet age year"]


class Cohorts(NamedTuple):
    blocks: Float[Array, "block age"]  # selectivity
    selectivity: ByFleet
    level: Float[Array, "fleet year"]
    encounters: ByFleet  # F before any release
    f: AtAge
    z: AtAge
    numbers: AtAge
    expected_recruits: ByYear
    deviations: ByYear


class Population(eqx.Module):
    """Parameters: `selectivity[block, age]`, `selectivity_curve[block, 4]`, `first_f[fleet]`,
    `f_step[fleet, year]`, `first_numbers[age - 1]`, `recruitment_deviation[year - 1]`, `steepness`
    and `scale`, which is R0 or the unfished SSB. `recruits[year]` and `beta` may replace the last
    three.
    """

    biology: Biology
    ages: Float[Array, " age"]
    form: Int[Array, " block"]  # position in FORMS
    in_block: Float[Array, "fleet block year"]  # 1 where the fleet has that block
    landed: ByFleet  # the share of encounters
    discarded: ByFleet | None  # the share that is released and dies
    scale_is_r0: Bool[Array, ""]
    last: Int[Array, ""]  # the position of the last fitted year
    constant_recruits: bool = eqx.field(static=True)  # steepness is fixed at 1, which is quicker
    recruit_age: int = eqx.field(static=True)

    @property
    def killed(self) -> ByFleet:
        """The share of encounters that die."""
        return self.landed if self.discarded is None else self.landed + self.discarded

    @property
    def landed_share(self) -> ByFleet:
        """Of the fish that die."""
        dies = self.killed > 0
        return jnp.where(dies, self.landed / jnp.where(dies, self.killed, 1), 1)

    @property
    def fitted(self) -> Bool[Array, " year"]:
        return self.last >= np.arange(self.in_block.shape[-1])

    def __call__(self, p: Values, log_multiple: Float[Array, "1 year"] | float = 0.0) -> Cohorts:
        """`log_multiple` scales every fleet's F."""
        blocks = self.selectivity(p)
        selectivity = jnp.einsum("ba,fby->fay", blocks, self.in_block)
        level = jnp.exp(jnp.log(p["first_f"])[:, None] + self.walk(p["f_step"]) + log_multiple)
        encounters = once(level[:, None] * selectivity)
        f = once((encounters * self.killed).sum(0))
        z = f + self.biology.natural_mortality

        build = self._from_recruits if "recruits" in p else self._from_curve
        numbers, expected, deviations = build(p, f, z)
        numbers = once(numbers)
        return Cohorts(blocks, selectivity, level, encounters, f, z, numbers, expected, deviations)

    def by_curve(self, p: Values, stock: Cohorts | None = None) -> Values:
        """The parameters with steepness, scale and deviations, whichever way they were given."""
        if "recruits" not in p:
            return p
        stock = stock or self(p)
        per_recruit = self.unfished_spawners()
        alpha = stock.expected_recruits[0] / self._saturation(p, stock.numbers, stock.f)[0]
        r0 = alpha - p["beta"] / per_recruit
        return {name: x for name, x in p.items() if name not in ("recruits", "beta")} | {
            "steepness": 1 / (1 + 4 * p["beta"] / (alpha * per_recruit)),
            "scale": r0 * jnp.where(self.scale_is_r0, 1.0, per_recruit),
            "recruitment_deviation": stock.deviations[1:],
        }

    def walk(self, steps: Float[Array, "row year"]) -> Float[Array, "row year"]:
        return jnp.where(self.fitted[None], steps, 0) @ np.tri(steps.shape[1]).T

    def selectivity(self, p: Values) -> Float[Array, "block age"]:
        """A curve is scaled to a largest value of 1. Logarithms keep a steep one from underflow."""
        midpoint, width, falling_midpoint, falling_width = p["selectivity_curve"].T[..., None]
        form = self.form[:, None]
        ages = self.ages[None]
        falling = jax.nn.log_sigmoid((falling_midpoint - ages) / falling_width)
        curve = jax.nn.log_sigmoid((ages - midpoint) / width) + (form == 2) * falling
        return jnp.where(form == 0, p["selectivity"], jnp.exp(curve - curve.max(1, keepdims=True)))

    def unfished_spawners(self) -> Float[Array, ""]:
        """Per recruit, in the last year."""
        m = self.biology.natural_mortality[:, self.last]
        return numbers_per_recruit(m, plus_group=True) @ self.biology.spawning_weight[:, self.last]

    def curve(self, p: Values) -> tuple[Array, Array, Array]:
        """alpha, beta and R0."""
        p = self.by_curve(p)
        per_recruit = self.unfished_spawners()
        r0 = p["scale"] / jnp.where(self.scale_is_r0, 1.0, per_recruit)
        alpha, beta = plateau_from_steepness(p["steepness"], r0, per_recruit)
        return alpha, beta, r0

    def _from_curve(self, p: Values, f: AtAge, z: AtAge) -> tuple[AtAge, ByYear, ByYear]:
        later = jnp.where(self.fitted[1:], p["recruitment_deviation"], 0)
        deviations = jnp.append(-later.sum(), later)
        if not self.constant_recruits:
            return *self._numbers(p, f, z, jnp.exp(deviations)), deviations
        expected = jnp.broadcast_to(self.curve(p)[2], deviations.shape)
        numbers = _numbers_from_recruits(
            jnp.log(p["first_numbers"]), jnp.log(expected) + deviations, z
        )
        return numbers, expected, deviations

    def _from_recruits(self, p: Values, f: AtAge, z: AtAge) -> tuple[AtAge, ByYear, ByYear]:
        numbers = once(
            _numbers_from_recruits(jnp.log(p["first_numbers"]), jnp.log(p["recruits"]), z)
        )
        saturation = self._saturation(p, numbers, f)
        above = jnp.where(self.fitted, jnp.log(p["recruits"] / saturation), 0)
        log_alpha = above.sum() / (self.last + 1)
        return numbers, jnp.exp(log_alpha) * saturation, (above - log_alpha) * self.fitted

    def parents(self, numbers: AtAge, f: AtAge) -> ByYear:
        """The SSB from which each year's recruits come."""
        spawners = numbers * self._spawning(f)
        before = jnp.full(self.recruit_age, spawners[1:, 0].sum())
        return jnp.append(before, spawners.sum(0))[: spawners.shape[1]]

    def _saturation(self, p: Values, numbers: AtAge, f: AtAge) -> ByYear:
        """Each year's expected recruits over alpha."""
        return beverton_holt_by_plateau(1.0, p["beta"], self.parents(numbers, f))

    def _spawning(self, f: AtAge) -> AtAge:
        spawning = self.biology.spawning_weight
        before = self.biology.f_before_spawning
        return spawning if before is None else survivors(spawning, f * before)

    def _numbers(self, p: Values, f: AtAge, z: AtAge, multiples: ByYear) -> tuple[AtAge, ByYear]:
        alpha, beta, _ = self.curve(p)
        spawning = self._spawning(f)
        is_oldest = np.arange(len(f) - 1) == len(f) - 2

        def year(carry: tuple[Array, tuple], tables: tuple[Array, ...]) -> tuple[tuple, tuple]:
            older, parents = carry  # SSB in the years before, the latest first
            survival, weight, multiple = tables
            if parents:
                ssb = parents[-1]
            else:
                ssb = _ssb_with_recruits(older @ weight[1:], alpha * multiple * weight[0], beta)
            expected = beverton_holt_by_plateau(alpha, beta, ssb)
            numbers = jnp.append(expected * multiple, older)
            alive = numbers * survival
            following = alive[:-1] + is_oldest * alive[-1]
            parents = ((numbers * weight).sum(), *parents)[:-1]
            return (following, parents), (numbers, expected)

        first_ssb = (p["first_numbers"] * spawning[1:, 0]).sum()
        first = (p["first_numbers"], (first_ssb,) * self.recruit_age)
        numbers, expected = jax.lax.scan(year, first, (jnp.exp(-z).T, spawning.T, multiples))[1]
        return numbers.T, expected


def _ssb_with_recruits(older: Array, most: Array, beta: Array) -> Array:
    """The S for which `S = older + most S / (beta + S)`, since recruits of age 0 may be mature.

    `older` is the SSB of the other ages, and `most` what the recruits would add to an endless one.
    """
    linear = beta + older - most
    return older + 2 * most * older / (linear + jnp.sqrt(linear**2 + 4 * most * older))


def _numbers_from_recruits(
    log_first: Float[Array, " age-1"], log_recruits: ByYear, z: AtAge
) -> AtAge:
    """Numbers at age from known recruits, without a loop over the years.

    Read with one more column to a row, a table by age and year has each cohort in one column.
    """
    ages = len(z)
    width = sum(z.shape) - 1
    padded = jnp.pad(jnp.pad(z, ((0, 0), (ages - 1, 0))).ravel(), (0, ages))
    logs = jnp.concatenate([log_first[::-1], log_recruits, jnp.zeros(1)])
    logs = logs[None] - np.tri(ages, k=-1) @ padded.reshape(ages, width + 1)
    numbers = jnp.exp(logs.ravel()[: ages * width].reshape(ages, width)[:, ages - 1 :])
    lost = np.tri(z.shape[1], k=-1) @ z[-1]
    scale = jnp.exp(lost - jax.lax.stop_gradient(lost[-1]) / 2)  # centred, against overflow
    plus_group = np.tri(z.shape[1]) @ (numbers[-1] * scale) / scale
    return jnp.concatenate([numbers[:-1], plus_group[None]])
