"""Reference points of a stock whose equilibrium is recruits times a per-recruit curve."""

import abc
import dataclasses
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, Int

from ..ages.other_curves import OtherCurve
from ..ages.recruitment import Curve
from ..dynamics import AbstractDynamics, Points, Scalar, Window, mean_over
from ..roots import crossing


class PerRecruit(NamedTuple):
    spawners: Scalar
    stock: Scalar
    catch: Scalar


class Pool(NamedTuple):
    """Its first `length` values are a window's log recruits, from the lowest up."""

    values: Float[Array, " year"]
    length: Int[Array, ""]

    def at(self, z: Scalar) -> Scalar:
        return self.values[jnp.minimum((ndtr(z) * self.length).astype(int), self.length - 1)]


class Recruits(eqx.Module):
    """Lognormal about the median of a curve, with AR(1) residuals; or those of a window.

    These are lognormal about the window's mean, or drawn from a `pool` of its years.
    """

    curve: Curve | OtherCurve | None
    sd: Scalar
    rho: Scalar
    use_curve: Bool[Array, ""]
    mean: Scalar
    spread: Scalar
    history: Float[Array, " year"] | None = None  # of log recruits
    pool: Pool | None = None

    @classmethod
    def of(
        cls,
        curve: Curve | OtherCurve | None,
        sd: Scalar,
        rho: Scalar,
        log_recruits: Float[Array, " year"],
        window: Window,
    ) -> "Recruits":
        share = window.recruitment
        variance = mean_over(share, (log_recruits - mean_over(share, log_recruits)) ** 2)
        spread = jnp.sqrt(variance / jnp.maximum(1 - (share**2).sum(), 1e-9))
        mean = mean_over(share, jnp.exp(log_recruits))
        return cls(curve, sd, rho, window.use_curve, mean, spread, log_recruits)

    def resampling(self, log_recruits: Float[Array, " year"], window: Window) -> "Recruits":
        """From these values, or where they are NaN from its own."""
        assert self.history is not None
        values, used = (
            jnp.where(jnp.isnan(log_recruits), self.history, log_recruits),
            window.recruitment > 0,
        )
        pool = Pool(jnp.sort(jnp.where(used, values, jnp.inf)), used.sum())
        return dataclasses.replace(self, pool=pool)

    def persisting(self, z: Float[Array, " year"], window: Window, rho: Scalar) -> Array:
        """Noise made an AR(1) from the last assessed year on. NaN takes the window's rho."""
        assert self.history is not None
        used = window.recruitment > 0
        apart = jnp.where(used, self.history - mean_over(window.recruitment, self.history), 0.0)
        own = (apart[1:] * apart[:-1]).sum() / jnp.maximum((apart**2).sum(), 1e-30)
        rho = jnp.where(jnp.isnan(rho), own, rho)
        last = self.history[window.last] - jnp.log(self.mean) + self.spread**2 / 2
        last = jnp.where(self.spread > 1e-9, last / self.spread, 0.0)

        def year(before: Scalar, new: Scalar) -> tuple[Scalar, Scalar]:
            now = rho * before + jnp.sqrt(1 - rho**2) * new
            return now, now

        return jax.lax.scan(year, last, z)[1]

    def draw(
        self, ssb: Scalar, residual: Scalar, z: Scalar, scale: Scalar
    ) -> tuple[Scalar, Scalar]:
        """Recruits and their residual, given last year's."""
        about_mean = self.mean * jnp.exp(scale * self.spread * (z - self.spread / 2))
        if self.pool is not None:
            about_mean = jnp.where(scale > 0, jnp.exp(self.pool.at(z)), self.mean)
        if self.curve is None:
            return about_mean, residual
        residual = self.rho * residual + scale * self.sd * z
        from_curve = jnp.exp(self.curve.log_recruits(ssb) + residual)
        return jnp.where(self.use_curve, from_curve, about_mean), residual


class AbstractPerRecruit(AbstractDynamics):
    """Where MSY does not exist, the proxy is F%SPR with the window's mean recruitment."""

    exhaustible: ClassVar[bool] = False  # whether fishing at the limit can be the true optimum

    recruits: eqx.AbstractVar[Recruits]
    catch_weight: eqx.AbstractVar[Float[Array, " age"]]

    @property
    @abc.abstractmethod
    def f_limit(self) -> Scalar:
        """The highest fishing level at equilibrium that is searched."""

    @abc.abstractmethod
    def per_recruit(self, f: Scalar) -> PerRecruit: ...

    def weighing(self, weight: Float[Array, " age"]) -> Self:
        """The same stock, where each fish that is caught adds this weight to `catch`."""
        return dataclasses.replace(self, catch_weight=weight)

    def reference_points(self, spr: Float[Array, " level"]) -> Points:
        curve, n = self.recruits.curve, len(spr)
        zero, one = jnp.zeros(()), jnp.ones(())
        unfished, first_slope = jax.jvp(self.per_recruit, (zero,), (one,))

        def surplus(goal: Array, share: Scalar, f: Scalar) -> Scalar:
            at, slope = jax.jvp(self.per_recruit, (f,), (one,))
            gain = zero
            if curve is not None:
                recruits, fall = jax.jvp(curve.equilibrium, (at.spawners,), (slope.spawners,))
                gain = recruits * slope.catch + fall * at.catch
                if curve.collapses:  # the best F may be the last before the drop
                    gain = jnp.where(recruits > 0, gain, -jnp.inf)
            flatter = slope.catch - share * first_slope.catch
            return jax.lax.select_n(goal, at.spawners - share * unfished.spawners, flatter, gain)

        # One search finds every F%SPR, then F0.1, Fmax and Fmsy.
        goals, shares = jnp.array([0] * n + [1, 1, 2]), jnp.append(spr, np.array([0.1, 0, 0]))
        limits = jnp.broadcast_to(self.f_limit, shares.shape)
        f, found = crossing(lambda rates: jax.vmap(surplus)(goals, shares, rates), limits)
        proxy, best, now = (self.per_recruit(rate) for rate in (f[0], f[-1], self.f))
        points = {
            "spr0": unfished.spawners,
            "percent_spr": 100 * now.spawners / unfished.spawners,
            "f_spr": jnp.where(found, f, jnp.nan)[:n],
            "f01": jnp.where(found, f, jnp.nan)[n],
            "f_max": jnp.where(found, f, jnp.nan)[n + 1],
            "f_proxy": f[0],
            "b_proxy": proxy.stock * self.recruits.mean,
            "yield_proxy": proxy.catch * self.recruits.mean,
            "b0_proxy": unfished.stock * self.recruits.mean,
        }
        if curve is None:
            return points | dict.fromkeys(("msy", "f_msy", "b_msy", "b0"), zero + jnp.nan)
        r0, recruits = curve.equilibrium(unfished.spawners), curve.equilibrium(best.spawners)
        steepness = curve.steepness(r0 * unfished.spawners)
        for name, x in (("r0", r0), ("b0", r0 * unfished.stock), ("steepness", steepness)):
            points[name] = jnp.where(r0 > 0, x, jnp.nan)
        from_curve = {
            "msy": recruits * best.catch,
            "f_msy": f[-1],
            "b_msy": recruits * best.stock,
            "percent_spr_msy": 100 * best.spawners / unfished.spawners,
        }
        exists = (found[-1] | self.exhaustible) & (recruits > 0)
        return points | {name: jnp.where(exists, x, jnp.nan) for name, x in from_curve.items()}
