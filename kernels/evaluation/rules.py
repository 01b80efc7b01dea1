"""Harvest rules, which turn what is perceived into a catch, and the limits on its change."""

import abc
import enum
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..arrays import AnyArray
from ..dynamics import Scalar
from ..roots import crossing_if

_SAME_CATCH = 1e-3  # relative


class Perceived(NamedTuple):
    """All that a rule may read. What its estimator does not give is NaN."""

    year: Int[Array, ""]  # of the TAC, counted from 1
    last_tac: Scalar
    stock: Scalar  # as it would be reported for that year, if the advice were taken
    f: Scalar  # in the last year with a known catch
    catch_at: Callable[[Scalar], Scalar]  # the catch of that year at a given F
    f_msy: Scalar
    b_msy: Scalar
    msy: Scalar
    indices: dict[str, Float[Array, " recent"]]  # the latest last; NaN where there is no value


class AbstractRule(eqx.Module):
    @abc.abstractmethod
    def advice(self, seen: Perceived) -> Scalar:
        """The catch before any constraint. NaN if the rule can give none."""


def solved_advice(
    rule: AbstractRule, seen: Perceived, stock_at: Callable[[Scalar], Scalar], highest_f: Scalar
) -> tuple[Scalar, Perceived]:
    """The rule's catch, and what it read.

    Where fishing comes before spawning, the stock depends on F. Then this is the catch that the
    rule gives for the stock which that catch leaves. A rule with a step may have no such catch, and
    gets the one that leaves the stock on the step.
    """

    def surplus(f: Scalar) -> Scalar:
        return rule.advice(seen._replace(stock=stock_at(f))) - seen.catch_at(f)

    depends_on_f = stock_at(highest_f) < stock_at(jnp.zeros(()))
    f, is_solved = crossing_if(depends_on_f, surplus, highest_f)
    seen = seen._replace(stock=stock_at(f))
    advice = rule.advice(seen)
    taken = seen.catch_at(f)
    is_on_step = is_solved & (jnp.abs(advice - taken) > _SAME_CATCH * taken)
    return jnp.where(is_on_step, taken, advice), seen


class Output(enum.IntEnum):
    CATCH = 0
    F = 1
    HARVEST_RATE = 2


class StockRule(AbstractRule):
    """`minimum` at or below `limit`, `target` at or above `trigger`, and a line between.

    Below `b_lim` the output is kept between `floor` and `ceiling`, which gives ICES's variants.
    """

    output: Int[AnyArray, ""]
    target: Float[AnyArray, ""]
    trigger: Float[AnyArray, ""]
    limit: Float[AnyArray, ""]
    minimum: Float[AnyArray, ""]
    b_lim: Float[AnyArray, ""]
    floor: Float[AnyArray, ""]
    ceiling: Float[AnyArray, ""]
    relative: Bool[AnyArray, ""]

    def advice(self, seen: Perceived) -> Scalar:
        f_unit = jnp.where(self.relative, seen.f_msy, 1.0)
        stock_unit = jnp.where(self.relative, seen.b_msy, 1.0)
        catch_unit = jnp.where(self.relative, seen.msy, 1.0)
        stock = seen.stock / stock_unit
        ramp = jnp.clip((stock - self.limit) / (self.trigger - self.limit), 0, 1)
        rise = self.target - self.minimum
        level = self.minimum + jnp.where(rise == 0, 0.0, rise * ramp)
        level = jnp.where(stock < self.b_lim, jnp.clip(level, self.floor, self.ceiling), level)
        catches = (level * catch_unit, seen.catch_at(level * f_unit), level * stock * catch_unit)
        return jax.lax.select_n(self.output, *catches)


class Signal(enum.IntEnum):
    INDEX_SLOPE = 0
    INDEX_TARGET = 1
    INDEX_RATE = 2
    TWO_OVER_THREE = 3


class IndexRule(AbstractRule):
    """`gain` is a slope's gain, a target's responsiveness, or the ratio of catch to index.

    It reads the values of the last `years`, counted back from the latest.
    """

    index: str = eqx.field(static=True)
    signal: Int[AnyArray, ""]
    years: Int[AnyArray, ""]
    gain: Float[AnyArray, ""]
    gain_down: Float[AnyArray, ""]
    target: Float[AnyArray, ""]

    def advice(self, seen: Perceived) -> Scalar:
        values = seen.indices[self.index]
        ago = np.arange(len(values))[::-1]

        def mean(of: ArrayLike, first: int = 0, stop: ArrayLike = self.years) -> Scalar:
            used = (ago >= first) & jnp.less(ago, stop) & jnp.isfinite(values)
            return jnp.where(used, of, 0.0).sum() / used.sum()

        year = mean(ago) - ago
        slope = mean(year * jnp.log(values)) / mean(year**2)
        recent = mean(values)
        catches = (
            seen.last_tac * (1 + jnp.where(slope < 0, self.gain_down, self.gain) * slope),
            seen.last_tac * (recent / self.target) ** self.gain,
            recent * self.gain,
            seen.last_tac * mean(values, 0, 2) / mean(values, 2),
        )
        return jax.lax.select_n(self.signal, *catches)


class CustomRule(AbstractRule):
    function: Callable[..., ArrayLike] = eqx.field(static=True)
    parameters: dict[str, Float[AnyArray, ""]]

    def advice(self, seen: Perceived) -> Scalar:
        return jnp.asarray(self.function(seen, **self.parameters), float).reshape(())


class TacLimits(NamedTuple):
    """They act in this order. A change is a share of the last TAC, not of the last catch."""

    down: Float[AnyArray, ""]
    up: Float[AnyArray, ""]
    lapses_below: Float[AnyArray, ""]
    relative: Bool[AnyArray, ""]  # whether `lapses_below` is a multiple of Bmsy
    reopening: Float[AnyArray, ""]
    smallest_change: Float[AnyArray, ""]
    lowest: Float[AnyArray, ""]
    highest: Float[AnyArray, ""]

    def applied(self, advice: Scalar, seen: Perceived) -> Scalar:
        last = seen.last_tac
        lapsed = seen.stock < self.lapses_below * jnp.where(self.relative, seen.b_msy, 1.0)
        capped = jnp.clip(advice, last * (1 + self.down), last * (1 + self.up))
        tac = jnp.where(lapsed, advice, capped)
        tac = jnp.where(last > 0, tac, jnp.minimum(advice, self.reopening))
        tac = jnp.where(jnp.abs(tac - last) < self.smallest_change * last, last, tac)
        return jnp.clip(tac, self.lowest, self.highest)
