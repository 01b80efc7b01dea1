"""The `[indices]` table as channels of observations, with their q, power and sd."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ...kernels.ages.indices import MEASURES, TOTALS, AgeIndices, WeightRecipe
from ...kernels.arrays import as_field
from ...kernels.parameters import Entry, Free
from .. import entries as kinds
from ..entries import Entries, Setting
from ..index_tables import fitted_values
from ..observation_set import Channel
from ..study.scenario import Scenario
from ..tables.limits import MAX_INDEX_CHANNELS
from ..years import on_years, span
from .plus_group import added_ages
from .stock import AtAge, Stock


@dataclass(frozen=True)
class IndexChannel:
    """One series at one age. X is the sum of `weight * N * exp(-timing * F)` over ages."""

    label: Channel
    value: Float[np.ndarray, " year"]  # NaN where missing
    weight: AtAge
    timing: AtAge
    measures: str
    when: float  # the share of the year that has passed
    parameters: dict[str, tuple[str, Setting]]  # for q, power and sd: its name and setting

    @property
    def vulnerable(self) -> bool:
        return self.measures == "vulnerable_biomass"

    @property
    def is_single(self) -> bool:
        assert self.label.ages
        return self.label.ages[0] == self.label.ages[1] and not self.vulnerable

    def log_abundance(self, log_n: AtAge, f: AtAge) -> Float[np.ndarray, " year"]:
        selectivity = f / f.max(0) if self.vulnerable else 1
        return np.log((self.weight * selectivity * np.exp(log_n - self.timing * f)).sum(0))


def index_channels(
    scenario: Scenario, stock: Stock, entries: Entries, notices: list[str]
) -> list[IndexChannel]:
    """Every channel of every index, single ages first and those of the fishery last."""
    count = sum(len(series.ages or [None]) for series in stock.indices.values())
    if count > MAX_INDEX_CHANNELS:
        message = f"{count:,} series by age is over the limit of {MAX_INDEX_CHANNELS:,}. Use fewer."
        raise scenario.origin.error("indices", message)
    channels = [c for name in stock.indices for c in _read(scenario, stock, name, entries, notices)]
    return sorted(
        channels, key=lambda channel: (channel.measures in MEASURES, not channel.is_single)
    )


def _read(
    scenario: Scenario, stock: Stock, name: str, entries: Entries, notices: list[str]
) -> list[IndexChannel]:
    index = scenario.settings.indices[name]
    series = stock.indices[name]

    def error(key: str, message: str) -> Exception:
        return scenario.origin.error(["indices", name, key], message)

    if series.ages is None and index.measures is None:
        raise error("measures", "say what it is: numbers, biomass, ssb or vulnerable_biomass.")
    if index.measures in MEASURES and (series.ages or index.ages or index.timing):
        message = "this is of the whole fishery and year. Give one value a year, and no `ages` or"
        raise error("measures", f"{message} `timing`.")
    available = series.ages or stock.ages
    last = min(available[-1], stock.ages[-1]) if index.plus_group else available[-1]
    low, high = index.ages or (available[0], last)
    if not {low, high} <= set(available) & set(stock.ages):
        whose = f"The survey has ages {span(available)}, and the" if series.ages else "The"
        message = f"{whose} catch has ages {span(stock.ages)}. Set `ages` to a range within them."
        raise error("ages", f"ages {low}-{high} do not fit. {message}")

    values = on_years(series.values, series.years, stock.years, stock.length)
    source = None if series.name == name else series.name
    labels = [Channel(name, None, (low, high), source)]
    if series.ages:
        values, labels = _by_age(scenario, stock, labels[0], values, notices)
    values = fitted_values(scenario, name, values, stock.years, notices)

    when = index.timing if index.timing is not None else series.timing or 0.0
    weight = (
        np.ones_like(stock.weight)
        if index.measures in (None, "numbers", *MEASURES)
        else stock.weight
    )
    timing = np.full_like(weight, when)
    weight = weight * np.exp(-when * stock.natural_mortality)
    if index.measures == "ssb":
        weight = (
            weight * stock.maturity * np.exp(-stock.m_before_spawning * stock.natural_mortality)
        )
        timing = timing + stock.f_before_spawning

    parameters = {key: _groups(scenario, name, key, len(labels), entries) for key in _KEYS}
    channels = []
    for i, (label, value) in enumerate(zip(labels, values, strict=True)):
        assert label.ages
        covered = np.array([label.ages[0] <= age <= label.ages[1] for age in stock.ages])[:, None]
        empty = (weight * covered).sum(0) == 0
        for t in np.flatnonzero(empty & np.isfinite(value)):
            message = (
                f"its ages have no weight or maturity in {stock.years[t]}, so it would be zero."
            )
            raise error("measures", f"{message} Check those tables, or `ages`.")
        settings = {key: parameters[key][i] for key in _KEYS}
        if index.measures in TOTALS:
            settings = {
                key: (stem, Setting(setting.key, 1.0)) for key, (stem, setting) in settings.items()
            }
        safe = np.where(empty, 1.0, weight) * covered
        channels.append(
            IndexChannel(label, value, safe, timing, index.measures or "numbers", when, settings)
        )
    return channels


def _by_age(
    scenario: Scenario, stock: Stock, whole: Channel, values: AtAge, notices: list[str]
) -> tuple[AtAge, list[Channel]]:
    """A survey's chosen ages. Where the oldest is fitted to all older fish, it holds them too."""
    name = whole.label
    index = scenario.settings.indices[name]
    series = stock.indices[name]
    assert whole.ages and series.ages
    low, high = whole.ages
    oldest = stock.ages[-1]
    said = notices if index.use else []
    plus_group = index.plus_group or high == oldest
    if series.ends_in_plus and high == series.ages[-1] and not plus_group:
        plus_group = "plus_group" not in index.model_fields_set
        covered = (
            f"ages {high}-{oldest}" if plus_group else f"age {high} alone, as `plus_group` says"
        )
        said.append(f"{name}: the file's age {high}+ is fitted to {covered}.")
    ages = [age for age in series.ages if low <= age <= high]
    chosen = values[[series.ages.index(age) for age in ages]]
    if plus_group:
        older = [age for age in series.ages if age >= high and (stock.plus_group or age <= oldest)]
        years = range(stock.years.start, stock.years.start + stock.length)
        rows = [series.ages.index(age) for age in older]
        chosen[-1] = added_ages(name, values[rows], older, years, said)
        if older[-1] < series.ages[-1]:
            said.append(f"{name}: the model has no plus group, so ages over {oldest} are not used.")
    ends = [oldest if plus_group and age == high else age for age in ages]
    return chosen, [
        Channel(name, age, (age, end), whole.source) for age, end in zip(ages, ends, strict=True)
    ]


_KEYS = ("q", "power", "sd")


def _groups(
    scenario: Scenario, name: str, key: str, count: int, entries: Entries
) -> list[tuple[str, Setting]]:
    index = scenario.settings.indices[name]
    path = ("indices", name)
    shared = getattr(index, f"{key}_group")
    groups = getattr(index, f"{key}_groups")
    if groups is not None and (shared is not None or len(groups) != count):
        raise scenario.origin.error(
            [*path, f"{key}_groups"],
            f"give one entry for each of the index's {count} ages, and no `{key}_group` beside it.",
        )
    if shared is not None:
        groups = [shared] * count
    elif groups is None:
        groups = [min(i, max(count - 2, 0)) if key == "q" else 0 for i in range(count)]
    numbered = {group for group in groups if isinstance(group, int)}
    suffixes = [
        g if isinstance(g, str) else name if len(numbered) == 1 else f"{name}.{g}" for g in groups
    ]
    settings = entries.by_group(Setting.of(index, path, key), groups)
    return [
        (f"{key}.{suffix}", setting) for suffix, setting in zip(suffixes, settings, strict=True)
    ]


def index_entries(
    channels: Sequence[IndexChannel],
    first_row: int,
    log_abundance: Sequence[Float[np.ndarray, " year"]],
    entries: Entries,
    all_rows: Sequence[np.ndarray] = (),
    make_sd: Callable[[Setting, str, float, np.ndarray], Entry] | None = None,
) -> dict[str, list[Entry]]:
    """q, power and sd of each channel. `first_row` is the first one's place among all channels.

    A model with further channels after these gives `all_rows`, the mask of each.
    """
    length = len(channels[0].value) if channels else 0
    end = first_row + len(channels)
    rows = (all_rows or kinds.rows_of((end, length)))[first_row:end]
    make_sd = make_sd or (lambda setting, *free: entries.make(setting, kinds.sd(*free)))
    made: dict[str, list[Entry]] = {"q": [], "power": [], "index_sd": []}
    for channel, row, log_x in zip(channels, rows, log_abundance, strict=True):
        seen = np.isfinite(channel.value)
        name, setting = channel.parameters["power"]
        power = entries.make(
            setting, Free(name, 1.0, limits=kinds.POWER_LIMITS, informed_by=row), kinds.NEAR_ONE
        )
        centre = float(log_x[seen].mean()) if seen.any() else 0.0
        level = float(np.log(channel.value[seen]).mean()) if seen.any() else 0.0

        slope = power if isinstance(power, float) else 1.0
        pivot = (power.name, centre) if isinstance(power, Free) else None
        name, setting = channel.parameters["q"]
        q = Free(name, float(np.exp(level - slope * centre)), informed_by=row, pivot=pivot)
        made["q"].append(entries.make(setting, q))
        made["power"].append(power)

        residual = (np.log(channel.value) - slope * log_x)[seen]
        scatter = float(np.clip(residual.std(), 0.2, 1.5)) if seen.any() else 0.5
        name, setting = channel.parameters["sd"]
        made["index_sd"].append(make_sd(setting, name, scatter, row))
    return made


def age_indices(channels: Sequence[IndexChannel], stock: Stock, recipe: bool = False) -> AgeIndices:
    """The kernel's view of the channels. With a `recipe` it can weigh them by any biology."""
    single = [
        (c, c.label.ages[0] - stock.ages.start) for c in channels if c.is_single and c.label.ages
    ]
    summed = [c for c in channels if not c.is_single]

    def by_row(rows: list[Float[np.ndarray, " year"]]) -> Float[np.ndarray, "channel year"]:
        return np.array(rows, float).reshape(len(rows), stock.length)

    def by_age(tables: list[AtAge]) -> Float[np.ndarray, "age channel year"]:
        return np.array(tables, float).reshape(len(tables), *stock.weight.shape).swapaxes(0, 1)

    vulnerable = np.array([c.vulnerable for c in summed], bool)
    uses_f = vulnerable.any() or any(c.timing.any() for c in summed)
    uses_f |= recipe and any(c.measures == "ssb" for c in summed)
    summed_weight = by_age([c.weight for c in summed])
    made_of = WeightRecipe(
        measures=tuple(c.measures for c in channels),
        timing=as_field(np.array([c.when for c in channels])),
        covered=as_field(np.asarray(summed_weight.any(2))),
    )
    return AgeIndices(
        single_ages=tuple(age for _, age in single),
        single_log_weight=as_field(by_row([np.log(c.weight[age]) for c, age in single])),
        single_timing=as_field(by_row([c.timing[age] for c, age in single])),
        summed_weight=as_field(summed_weight),
        summed_timing=as_field(by_age([c.timing for c in summed])) if uses_f else None,
        vulnerable=as_field(vulnerable) if vulnerable.any() else None,
        recipe=made_of if recipe else None,
    )
