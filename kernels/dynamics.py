"""What a model gives for advice: its stock from the last assessed year on.

`advice/step.py` carries such a stock through a year, for every kind of advice.
"""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, Int

from .population.recruitment import Curve, OtherCurve
from .roots import crossing

Scalar = Float[Array, ""]
ByAge = Float[Array, " age"]

State: TypeAlias = Any
"""A stock at the start of a year: any tree of arrays, which only its own dynamics read."""

Points = dict[str, Array]
"""Reference points by name; NaN for one that does not exist."""


class Window(NamedTuple):
    """The share that each year has in an average."""

    biology: Float[Array, " year"]
    selectivity: Float[Array, " year"]
    recruitment: Float[Array, " year"]
    use_curve: Bool[Array, ""]  # False: mean recruitment, even if a curve was fitted
    last: Int[Array, ""]  # the position of the last assessed year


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
        values = jnp.where(jnp.isnan(log_recruits), self.history, log_recruits)
        used = window.recruitment > 0
        pool = Pool(jnp.sort(jnp.where(used, values, jnp.inf)), used.sum())
        return dataclasses.replace(self, pool=pool)

    def persisting(self, z: Float[Array, " year"], window: Window, rho: Scalar) -> Array:
        """Noise made an AR(1) from the last assessed year on. NaN takes the window's rho."""
        assert self.history is not None
        used = window.recruitment > 0
        apart = jnp.where(used, self.history - mean_over(window.recruitment, self.history), 0.0)
        window_rho = (apart[1:] * apart[:-1]).sum() / jnp.maximum((apart**2).sum(), 1e-30)
        rho = jnp.where(jnp.isnan(rho), window_rho, rho)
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


class PerRecruit(NamedTuple):
    """An equilibrium with one recruit a year."""

    spawners: Scalar
    stock: Scalar
    catch: Scalar


class AgeSchedule(eqx.Module):
    """A stock whose F at age is the fishing level times `selectivity`."""

    selectivity: ByAge
    natural_mortality: ByAge
    catch_weight: ByAge
    spawning_weight: ByAge  # weight x maturity x survival from M until spawning
    f_before_spawning: ByAge
    plus_group: bool = eqx.field(static=True)
    mid_year: bool = eqx.field(static=True)  # whether the catch is Pope's, and not Baranov's


class AbstractDynamics(eqx.Module):
    """One joint draw of a stock, under the biology and selectivity of a window of years.

    `state` is the stock in the last assessed year, and `f` the window's mean fishing level.
    Status compares `stock` and `f` with their reference points. They are the model's series
    `stock_name` and `f_name`.

    The abstract methods give reference points, projections and catch advice. Those after `f_for`
    serve Shoal's own stocks with ages, and are not public. Nothing but these methods looks into
    the dynamics or their state, so a model is free to name its fields.
    """

    stock_name: ClassVar[str]
    f_name: ClassVar[str]

    state: eqx.AbstractVar[State]
    f: eqx.AbstractVar[Scalar]

    @property
    @abc.abstractmethod
    def n_noise(self) -> int:
        """The number of process errors in a year."""

    @abc.abstractmethod
    def stock(self, state: State, f: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def catch(self, state: State, f: Scalar) -> Scalar:
        """In weight. It rises with f."""

    @abc.abstractmethod
    def highest_f(self, state: State) -> Scalar:
        """The level at which fishing stops, if a catch cannot be taken."""

    @abc.abstractmethod
    def following(
        self, state: State, f: Scalar, noise: Float[Array, " noise"], scale: Scalar
    ) -> State:
        """Next year's state. `noise` is standard normal, and a `scale` of 0 turns it off."""

    @abc.abstractmethod
    def reference_points(self, spr: Float[Array, " level"]) -> Points:
        """At least `msy`, `f_msy`, `b_msy` and `b0`. The first level of %SPR is the proxy's."""

    def f_for(self, state: State, catch: Scalar) -> Scalar:
        """The fishing level that takes this catch, or as much of it as can be taken."""
        return crossing(lambda f: catch - self.catch(state, f), self.highest_f(state))[0]

    def numbers_in(self, state: State) -> ByAge | None:
        """Numbers at age, of which the first are the recruits. None for a stock without ages."""
        return None

    def with_numbers(self, state: State, numbers: ByAge) -> State:
        """The state with these numbers at age. Needed with `numbers_in`."""
        raise lacking(self, "with_numbers")

    def recruit_process(self) -> Recruits | None:
        """How future recruits are drawn, from the first of a year's process errors."""
        return None

    def with_recruit_process(self, recruits: Recruits) -> Self:
        """The same stock with these recruits. Needed with `recruit_process`."""
        raise lacking(self, "with_recruit_process")

    def equilibrium_per_recruit(self, f: Scalar) -> PerRecruit:
        """At this constant fishing level. Needed with `recruit_process`."""
        raise lacking(self, "equilibrium_per_recruit")

    def weight_of_caught_fish(self) -> ByAge | None:
        """What a fish of each age adds to `catch`. None for a catch that is not counted by age."""
        return None

    def with_catch_weight(self, weight: ByAge) -> Self:
        """The same stock, where each fish that is caught adds this weight to `catch`.

        Needed with `weight_of_caught_fish`. It splits a catch into fleets, landings and discards.
        """
        raise lacking(self, "with_catch_weight")

    def with_selectivity(self, selectivity: ByAge) -> Self:
        """The same stock with this F at age over Fbar. Needed if the model's F walks on."""
        raise lacking(self, "with_selectivity")

    def age_schedule(self) -> AgeSchedule | None:
        """The tables from which EqSim simulates the stock. Without them it has no such points."""
        return None

    def why_not_eqsim(self) -> str:
        """Empty if EqSim can use the `age_schedule`. Else what follows "has no EqSim points,"."""
        return ""


def lacking(dynamics: AbstractDynamics, method: str) -> NotImplementedError:
    return NotImplementedError(f"This study needs `{type(dynamics).__name__}.{method}`. Define it.")


def mean_over(share: Float[Array, " year"], values: Float[Array, "*rows year"]) -> Array:
    """Years with no share play no part, even if their values are not finite."""
    share = jnp.broadcast_to(share, values.shape)
    return jnp.where(share > 0, share * values, 0.0).sum(-1)
