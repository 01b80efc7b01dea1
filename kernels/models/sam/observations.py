"""What a SAM predicts of the catch and the indices, and the sd of each normal error e.

The catch at age of each fleet f:

    log C[f, a, y] = log(N F[f] (1 - exp(-Z)) / Z) - log multiplier[a, y] + e

An index has `log I = log q + power log X + e`. For an index of the stock,

    X = sum over the index's ages of N exp(-Z timing) g

g is 1 for numbers, the weight for biomass, and for vulnerable biomass the weight times `F / max F`.
For SSB it is the weight that spawns for each fish that starts the year. For an index of the
fishery, with W the catch in weight of one fleet at one age:

    fishable_biomass    X = sum of catch_weight N exp(-Z / 2) F, over the sum of F at all ages
    catch               X = sum of W
    fbar                X = Fbar

A total has neither q nor an sd of its own:

    total_catch         log I = log(sum of W) + e        sd = sqrt(sum of (catch_sd W)^2) / sum of W
    total_landings      the same, with the weight that is landed for each fish that is caught
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...ages.indices import TOTALS, log_index
from ...arrays import AnyArray
from ...model import Observations, Term, Values
from .stock import (
    MORTALITY,
    SPAWNERS,
    TRACE,
    AbstractStructure,
    Cut,
    StockReader,
    StockReading,
    Yearly,
)

ByChannel = Float[Array, "channel year"]
Moments = tuple[ByChannel, Float[Array, "channel #year"]]
"""The mean and sd of some log observations."""


class ChannelGroup(NamedTuple):
    """Neighbouring channels that share a formula, such as the catch at age."""

    rows: slice
    tables: tuple[str, ...]  # the biology that `moments` reads
    moments: Callable[[StockReading], Moments]

    @property
    def channels(self) -> range:
        return range(self.rows.start, self.rows.stop)

    def density(self, observations: Observations, stock: StockReading) -> ByChannel:
        """With independent errors."""
        mean, sd = self.moments(stock)
        return observations.density(self.rows, mean, sd)

    def yearly_term(self, name: str, observations: Observations, reader: StockReader) -> Term:
        """For channels that each read a whole year."""

        def density(p: Values, x: Array) -> Array:
            return self.density(observations, reader.read_by_year(p, x)).sum(0)

        return Term(name, reader.cells_by_year, density, observed=True)


def moments_of(groups: list[ChannelGroup], stock: StockReading) -> Moments:
    """Of several groups, one after the other."""
    means = []
    sds = []
    for group in groups:
        mean, sd = group.moments(stock)
        means.append(mean)
        sds.append(jnp.broadcast_to(sd, mean.shape))
    return jnp.concatenate(means), jnp.concatenate(sds)


def channels_of(groups: list[ChannelGroup]) -> list[int]:
    """The channel of each row of `moments_of`."""
    return [channel for group in groups for channel in group.channels]


def tables_of(groups: list[ChannelGroup]) -> list[str]:
    return [table for group in groups for table in group.tables]


# The sd of single observations


def sd_from_prediction(coefficient: Array, power: Array, log_mean: ByChannel) -> ByChannel:
    """`s^2 = log(1 + coefficient m^(power - 2))`, for a variance of `coefficient m^power`."""
    return jnp.sqrt(jnp.log1p(coefficient * jnp.exp((power - 2) * log_mean)))


class Spread(eqx.Module):
    """The sd s of single observations, where it is not the `sd` of their channel.

        s = sd / sqrt(w)                             w is a known relative precision
        s = sqrt(w)                                  w is a known variance
        s = sd extra_sd[group]                       an estimated multiple, for chosen cells
        s^2 = log(1 + sd m^(variance_power - 2))     the variance follows the prediction m

    In the last, `sd` is a coefficient in the units of the data. A cell has at most one of these.
    What a model does not use is None.
    """

    scale: Float[AnyArray, "channel year"] | None = None  # 1 / sqrt(w); 1 elsewhere
    known: Float[AnyArray, "channel year"] | None = None  # sqrt(w); 0 elsewhere
    extra: Bool[AnyArray, "group channel year"] | None = None
    linked: Bool[AnyArray, "channel year"] | None = None  # where it follows the prediction

    def sd(
        self, p: Values, channels: slice, sd: Float[Array, "channel 1"], log_mean: ByChannel
    ) -> Float[Array, "channel #year"]:
        if self.linked is not None:
            linked_sd = sd_from_prediction(sd, p["variance_power"][channels, None], log_mean)
            sd = jnp.where(self.linked[channels], linked_sd, sd)
        if self.extra is not None:
            log_multiples = jnp.log(p["extra_sd"])[:, None, None]
            sd = sd * jnp.exp((self.extra[:, channels] * log_multiples).sum(0))
        if self.scale is not None:
            sd = sd * self.scale[channels]
        if self.known is not None:
            sd = jnp.where(self.known[channels] > 0, self.known[channels], sd)
        return sd


# The catch


def log_reported_catch(stock: StockReading) -> Float[Array, "*fleet age year"]:
    """`log C - log multiplier`"""
    log_multiplier = jnp.log(stock.p["catch_multiplier"])
    missing_axes = range(stock.log_catch.ndim - log_multiplier.ndim)
    return stock.log_catch - jnp.expand_dims(log_multiplier, missing_axes)


def catch_group(model: AbstractStructure, spread: Spread) -> ChannelGroup:
    def moments(stock: StockReading) -> Moments:
        mean = log_reported_catch(stock).reshape(-1, model.n_years)
        sd = spread.sd(stock.p, model.catch_channels, stock.p["catch_sd"][:, None], mean)
        return mean, sd

    return ChannelGroup(model.catch_channels, MORTALITY, moments)


def catch_term(model: AbstractStructure, spread: Spread) -> Term:
    reader = StockReader(model, MORTALITY)
    catch = catch_group(model, spread)

    def density(p: Values, x: Array) -> Array:
        stock = reader.read_by_age(p, x)
        by_channel = catch.density(model.observations, stock)
        return stock.total(by_channel.reshape(stock.log_f.shape))

    return Term("catch", reader.cells_by_age, density, observed=True)


# Indices of the stock


class StockIndices(NamedTuple):
    """The channels from `first` on: those of a single age, and then those summed over ages.

    `AgeIndices` gives their X. Its weights are known, unless it has a `recipe` for them.
    """

    model: AbstractStructure
    spread: Spread
    first: int

    def groups(self) -> list[ChannelGroup]:
        """For a reading of every age."""
        ages = self.model.indices.single_ages
        single = self._group(self._single, lambda stock: self._log_single(stock.at(ages)))
        summed = self._group(self._summed, self._log_summed)
        return [group for group in (single, summed) if group.channels]

    def terms(self) -> list[Term]:
        model = self.model
        single = self._group(self._single, self._log_single)
        summed = self._group(self._summed, self._log_summed)
        terms = []
        if single.channels:
            at_ages = StockReader(model, single.tables, Cut(np.array(model.indices.single_ages)))

            def density(p: Values, x: Array) -> Array:
                return single.density(model.observations, at_ages.read_by_age(p, x))

            terms.append(Term("index_at_age", at_ages.cells_by_age, density, observed=True))
        if summed.channels:
            reads_f = model.indices.summed_timing is not None
            every_age = StockReader(model, summed.tables, fishing=reads_f)
            terms.append(summed.yearly_term("index_summed", model.observations, every_age))
        return terms

    @property
    def _single(self) -> slice:
        """Among the indices' channels."""
        return slice(0, len(self.model.indices.single_ages))

    @property
    def _summed(self) -> slice:
        return slice(self._single.stop, self.model.indices.count)

    def _group(self, part: slice, log_x: Callable[[StockReading], ByChannel]) -> ChannelGroup:
        rows = slice(self.first + part.start, self.first + part.stop)

        def moments(stock: StockReading) -> Moments:
            mean = log_index(stock.p, part, log_x(stock))
            return mean, self.spread.sd(stock.p, rows, stock.p["index_sd"][part, None], mean)

        recipe = self.model.indices.recipe
        measures = () if recipe is None else recipe.measures[part]
        tables = tuple(table for measure in measures for table in _tables_read_by(measure))
        return ChannelGroup(rows, tables, moments)

    def _log_single(self, stock: StockReading) -> ByChannel:
        """Log X, from a reading of each channel's age."""
        indices = self.model.indices
        if indices.recipe is not None:
            weight, timing = self._weight_and_timing(stock, summed=False)
            indices = dataclasses.replace(
                indices, single_log_weight=jnp.log(weight), single_timing=timing
            )
        return indices.log_single(stock.log_n, stock.f)

    def _log_summed(self, stock: StockReading) -> ByChannel:
        """Log X, from a reading of every age."""
        indices = self.model.indices
        if indices.recipe is not None:
            weight, timing = self._weight_and_timing(stock, summed=True)
            indices = dataclasses.replace(
                indices,
                summed_weight=weight * indices.recipe.covered[..., None],
                summed_timing=None if indices.summed_timing is None else timing,
            )
        if indices.summed_timing is None:
            return indices.log_summed(stock.log_n)
        return indices.log_summed(stock.log_n, stock.f, stock.pattern)

    def _weight_and_timing(self, stock: StockReading, summed: bool) -> tuple[Array, Array]:
        """`g exp(-M timing)`, and the share of F that comes first, from the stock's biology.

        They are by channel and year, and for `summed` channels by age too.
        """
        recipe = self.model.indices.recipe
        assert recipe is not None
        part = self._summed if summed else self._single

        def by_age(table: Array) -> Array:
            return table[:, None] if summed else table

        def by_channel(values: AnyArray) -> AnyArray:
            return values[None, :, None] if summed else values[:, None]

        measures = np.array(recipe.measures[part])
        is_ssb = by_channel(measures == "ssb")
        is_biomass = by_channel(measures != "numbers") & ~is_ssb
        timing = by_channel(recipe.timing[part])
        weight = jnp.exp(-timing * by_age(stock.table("natural_mortality")))
        if is_biomass.any():
            weight *= jnp.where(is_biomass, by_age(stock.table("weight")), 1.0)
        if is_ssb.any():
            weight *= jnp.where(is_ssb, by_age(stock.spawning_weight), 1.0)
            f_before_spawning = stock.f_before_spawning
            if f_before_spawning is not None:
                timing = timing + is_ssb * by_age(f_before_spawning)
        # A year without weights has no observation, but its prediction must be finite.
        return weight + TRACE, jnp.broadcast_to(timing, weight.shape)


def _tables_read_by(measure: str) -> tuple[str, ...]:
    if measure == "numbers":
        return MORTALITY
    return SPAWNERS if measure == "ssb" else (*MORTALITY, "weight")


# Indices of the fishery. A closed year has only a fishable biomass to observe.


def fbar(stock: StockReading) -> Yearly:
    """The mean of F over the ages of Fbar."""
    return (stock.model.biology.fbar_share[:, None] * stock.pattern).sum(0)


def fishable_biomass(stock: StockReading) -> Yearly:
    """`sum of catch_weight N exp(-Z / 2) F / sum of F`"""
    weight = stock.over_fleets(stock.table("catch_weight"))
    mid_year_biomass = weight * jnp.exp(stock.log_n - stock.z / 2)
    return (mid_year_biomass * stock.pattern).sum(0) / stock.pattern.sum(0)


def total_catch(
    stock: StockReading, weight: Float[AnyArray, "*fleet age year"]
) -> tuple[Yearly, Yearly]:
    """`sum of W`, and the sd of its log: `sqrt(sum of (catch_sd W)^2) / sum of W`."""
    numbers = stock.where_usual(jnp.exp(stock.log_catch))
    in_weight = numbers * jnp.broadcast_to(weight, numbers.shape)
    by_channel = in_weight.reshape(-1, numbers.shape[-1]) + TRACE
    total = by_channel.sum(0)
    variance = ((stock.p["catch_sd"][:, None] * by_channel) ** 2).sum(0)
    return total, jnp.sqrt(variance) / total


class FisheryIndices(eqx.Module):
    """Their q, power and sd follow those of the stock's indices."""

    measures: tuple[str, ...] = eqx.field(static=True)
    landed_weight: Float[AnyArray, "*fleet age year"] | None = None

    def group(self, first: int, spread: Spread) -> ChannelGroup:
        rows = slice(first, first + len(self.measures))
        part = slice(-len(self.measures), None)  # among the indices' channels
        is_total = np.isin(self.measures, TOTALS)[:, None]

        def moments(stock: StockReading) -> Moments:
            pairs = [self._x_and_sd(stock, measure) for measure in self.measures]
            x, sd_of_total = zip(*pairs, strict=True)
            mean = log_index(stock.p, part, jnp.log(jnp.stack(x)))
            sd = spread.sd(stock.p, rows, stock.p["index_sd"][part, None], mean)
            return mean, jnp.where(is_total, jnp.stack(sd_of_total), sd)

        return ChannelGroup(rows, (*MORTALITY, "catch_weight"), moments)

    def _x_and_sd(self, stock: StockReading, measure: str) -> tuple[Yearly, Yearly]:
        """The sd is used only for a total."""
        no_sd = jnp.ones(stock.log_n.shape[1])
        if measure == "fbar":
            return fbar(stock), no_sd
        if measure == "fishable_biomass":
            return fishable_biomass(stock), no_sd
        if measure == "total_landings":
            assert self.landed_weight is not None
            return total_catch(stock, stock.cut(self.landed_weight))
        return total_catch(stock, stock.table("catch_weight"))
