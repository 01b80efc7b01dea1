"""How a procedure perceives the stock, and how it carries that to the year of its TAC."""

import enum
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..advice.step import FutureYear, Order, Rule, TargetPoints, either
from ..advice.step import step as take_step
from ..arrays import AnyArray
from ..dynamics import AbstractDynamics, Scalar, State
from .truth import Past, TrueStock, ago


class InterimF(enum.IntEnum):
    TAC = 0
    LAST_F = 1
    NONE = 2


class Lags(NamedTuple):
    stock: Int[AnyArray, ""]  # the shortest of any series: the last assessed year is this long ago
    catch: Int[AnyArray, ""]
    management: Int[AnyArray, ""]


class PerceivedStock(NamedTuple):
    """The perceived stock in the last assessed year. It is `factor` times that of the dynamics."""

    first: AbstractDynamics  # the dynamics of that year
    later: AbstractDynamics
    state: State
    f: Scalar  # in the last year with a known catch
    stock: Scalar
    factor: Scalar
    target: TargetPoints

    def carried(
        self, lags: Lags, forecast: AnyArray, tacs: Float[Array, " year"], now: Array
    ) -> tuple[AbstractDynamics, State]:
        """The dynamics and state of the TAC's year. `tacs[now]` is in force in the decision's."""

        def year(ahead: Array, state: State) -> State:
            dynamics = either(ahead == 0, self.first, self.later)
            tac = tacs[jnp.maximum(now - lags.stock + ahead, 0)]
            known = (forecast == InterimF.LAST_F.value) | (lags.stock - ahead >= lags.catch)
            rule = jnp.where(known, Rule.F.value, Rule.CATCH.value)
            order = Order(rule, jnp.where(known, self.f, tac / self.factor), (Rule.CATCH, Rule.F))
            no_noise = jnp.zeros(dynamics.n_noise)
            return take_step(FutureYear(dynamics), state, order, no_noise, jnp.zeros(()))[1]

        count = jnp.where(forecast == InterimF.NONE.value, 0, lags.stock + lags.management)
        state = jax.lax.fori_loop(0, count, year, self.state)
        return either(count == 0, self.first, self.later), state


class Shortcut(eqx.Module):
    """`truth x bias x exp(e)`, where e is a stationary AR(1). Without error it is perfect.

    The whole stock is scaled, with its future recruits, and F the other way.
    """

    bias: Float[AnyArray, ""]
    sd: Float[AnyArray, ""]
    autocorrelation: Float[AnyArray, ""]
    knows_targets: Bool[AnyArray, ""]

    def errors(self, noise: Float[Array, " step"]) -> Float[Array, " step"]:
        def year(error: Scalar, z: Scalar) -> tuple[Scalar, Scalar]:
            error = error * self.autocorrelation + jnp.sqrt(1 - self.autocorrelation**2) * z
            return error, error

        return jnp.append(noise[0], jax.lax.scan(year, noise[0], noise[1:])[1]) * self.sd

    def view(
        self, truth: TrueStock, past: Past, error: Scalar, step: Array, lags: Lags
    ) -> PerceivedStock:
        factor = jnp.exp(error) * self.bias
        target = jax.tree.map(
            lambda point: jnp.where(self.knows_targets, point, jnp.nan), truth.replicate.target
        )
        return PerceivedStock(
            first=truth.dynamics_of_any_year(step - lags.stock),
            later=truth.later,
            state=ago(past.states, lags.stock),
            f=past.f[lags.catch] / factor,
            stock=past.stock[lags.stock] * factor,
            factor=factor,
            target=target,
        )
