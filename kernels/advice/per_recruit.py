"""Reference points of a stock whose equilibrium is recruits times a per-recruit curve."""

import abc
import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..dynamics import AbstractDynamics, ByAge, PerRecruit, Points, Recruits, Scalar, State
from ..roots import crossing

# What a search for an F looks for: a share of the unfished SSB per recruit, a share of the first
# slope of the yield per recruit, or the top of the yield.
_SPR, _SLOPE, _MSY = range(3)


class AbstractPerRecruit(AbstractDynamics):
    """A stock with ages, whose state is a named tuple with `numbers`.

    Where MSY does not exist, the proxy is F%SPR with the window's mean recruitment.
    """

    exhaustible: ClassVar[bool] = False  # whether fishing at the limit can be the true optimum

    recruits: eqx.AbstractVar[Recruits]
    catch_weight: eqx.AbstractVar[ByAge]

    @property
    @abc.abstractmethod
    def f_limit(self) -> Scalar:
        """The highest fishing level at equilibrium that is searched."""

    @abc.abstractmethod
    def equilibrium_per_recruit(self, f: Scalar) -> PerRecruit: ...

    def numbers_in(self, state: State) -> ByAge:
        return state.numbers

    def with_numbers(self, state: State, numbers: ByAge) -> State:
        return state._replace(numbers=numbers)

    def recruit_process(self) -> Recruits:
        return self.recruits

    def with_recruit_process(self, recruits: Recruits) -> Self:
        return dataclasses.replace(self, recruits=recruits)

    def weight_of_caught_fish(self) -> ByAge:
        return self.catch_weight

    def with_catch_weight(self, weight: ByAge) -> Self:
        return dataclasses.replace(self, catch_weight=weight)

    def reference_points(self, spr: Float[Array, " level"]) -> Points:
        n_levels = len(spr)
        unfished, f, is_met = self._searched(spr)
        f_if_met = jnp.where(is_met, f, jnp.nan)
        at_proxy = self.equilibrium_per_recruit(f[0])
        at_present = self.equilibrium_per_recruit(self.f)
        points = {
            "spr0": unfished.spawners,
            "percent_spr": 100 * at_present.spawners / unfished.spawners,
            "f_spr": f_if_met[:n_levels],
            "f01": f_if_met[n_levels],
            "f_max": f_if_met[n_levels + 1],
            "f_proxy": f[0],
            "b_proxy": at_proxy.stock * self.recruits.mean,
            "yield_proxy": at_proxy.catch * self.recruits.mean,
            "b0_proxy": unfished.stock * self.recruits.mean,
        }
        curve = self.recruits.curve
        if curve is None:
            return points | dict.fromkeys(("msy", "f_msy", "b_msy", "b0"), jnp.zeros(()) + jnp.nan)

        r0 = curve.equilibrium(unfished.spawners)
        of_unfished = {
            "r0": r0,
            "b0": r0 * unfished.stock,
            "steepness": curve.steepness(r0 * unfished.spawners),
        }
        at_msy = self.equilibrium_per_recruit(f[-1])
        recruits = curve.equilibrium(at_msy.spawners)
        of_msy = {
            "msy": recruits * at_msy.catch,
            "f_msy": f[-1],
            "b_msy": recruits * at_msy.stock,
            "percent_spr_msy": 100 * at_msy.spawners / unfished.spawners,
        }
        has_msy = (is_met[-1] | self.exhaustible) & (recruits > 0)
        return points | blank_unless(r0 > 0, of_unfished) | blank_unless(has_msy, of_msy)

    def _searched(
        self, spr: Float[Array, " level"]
    ) -> tuple[PerRecruit, Float[Array, " goal"], Bool[Array, " goal"]]:
        """The unfished stock; every F%SPR, F0.1, Fmax and Fmsy, by one search; and which exist."""
        curve = self.recruits.curve

        def with_slope(f: Scalar) -> tuple[PerRecruit, PerRecruit]:
            return jax.jvp(self.equilibrium_per_recruit, (f,), (jnp.ones(()),))

        unfished, first_slope = with_slope(jnp.zeros(()))

        def surplus(goal: Array, share: Scalar, f: Scalar) -> Scalar:
            at_f, slope = with_slope(f)
            spawners_over = at_f.spawners - share * unfished.spawners
            slope_over = slope.catch - share * first_slope.catch
            yield_slope = jnp.zeros(())
            if curve is not None:
                recruits, fall = jax.jvp(curve.equilibrium, (at_f.spawners,), (slope.spawners,))
                yield_slope = recruits * slope.catch + fall * at_f.catch
                if curve.collapses:  # the best F may be the last before the drop
                    yield_slope = jnp.where(recruits > 0, yield_slope, -jnp.inf)
            return jax.lax.select_n(goal, spawners_over, slope_over, yield_slope)

        goals = jnp.array([_SPR] * len(spr) + [_SLOPE, _SLOPE, _MSY])
        shares = jnp.append(spr, np.array([0.1, 0, 0]))
        limits = jnp.broadcast_to(self.f_limit, shares.shape)
        f, is_met = crossing(lambda rates: jax.vmap(surplus)(goals, shares, rates), limits)
        return unfished, f, is_met


def blank_unless(exist: Bool[Array, ""], points: Points) -> Points:
    return {name: jnp.where(exist, value, jnp.nan) for name, value in points.items()}
