"""Builds the two-age model from a scenario."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.arrays import as_field
from ....kernels.models.two_age import TwoAge
from ....kernels.parameters import Entry, Free
from ...ages.closures import carried_on, closed_ages, closure_notices, without_fishing
from ...ages.cohorts import filled
from ...ages.stock import Stock, age_quantities, age_state_labels
from ...ages.stock_tables import read_stock
from ...assessment import Assessment, ObjectiveTerms, Quantity
from ...entries import Entries, Setting, correlation, rows_of, scaled, sd, starting_value
from ...library import Library
from ...observation_set import Channel, ObservationSet, observed, positive
from ...schema.priors import PriorSetting
from ...schema.two_age import TwoAgeSettings
from ...series_indices import SeriesIndices
from ...study.families import Family
from ...study.scenario import Scenario
from ...years import span
from .priors import WeakPriors, scale_prior

TwoAgeScenario = Scenario[TwoAgeSettings]

_SHARE_LIMITS = (1e-4, 1 - 1e-4)
_STARTING_RATE = 0.25  # the share of the older age that is caught in a typical year


def build_two_age(scenario: TwoAgeScenario, library: Library, length: int = 0) -> Assessment:
    notices: list[str] = []
    table = scenario.settings.two_age
    indices = scenario.settings.indices
    entries = (WeakPriors if table.priors == "weak" else Entries)(scenario)
    reader = SeriesIndices(scenario, library)
    used = reader.used(notices)
    stock = read_stock(scenario, library, notices, length, False, used)
    if len(stock.ages) != 2 or not (stock.catch > 0).any(1).all():
        message = f"this model needs catches at two ages, and the table has {span(stock.ages)}."
        raise scenario.origin.error("data.catch_at_age", f"{message} Check it, or use SAM.")
    closed = _closed_years(scenario, stock, notices)
    catch = positive("catch", np.where(closed, np.nan, stock.catch), stock.years, notices)
    values = reader.values(used, stock.years, stock.length, notices)

    prior = scale_prior(scenario, stock, notices)
    mortality = _mortality(scenario, stock, entries)
    m = np.array([starting_value(entry) for entry in mortality])
    states = _starting_states(filled(catch), m)
    selective = np.array([index.measures == "vulnerable_biomass" for index in indices.values()])
    index_weight = np.stack([_index_weight(scenario, stock, name) for name in indices], 1)
    model = TwoAge(
        observations=observed(np.vstack([catch, values])),
        first_f=as_field(
            np.array([np.log(prior.median), 1 / prior.log_sd] if prior else [0.0, 0.0])
        ),
        fished=as_field(~closed) if closed.any() else None,
        weight=as_field(stock.weight),
        catch_weight=as_field(stock.catch_weight),
        spawning_weight=as_field(stock.spawning_weight),
        mean_spawning_weight=stock.spawning_weight[:, : len(stock.years)].mean(1),
        spawning_varies=as_field(np.bool_(table.age0_spawning == "random")),
        index_weight=as_field(index_weight),
        timing=as_field(selective / 4),
        selective=as_field(selective),
        sd_multiplier=as_field(
            np.array([_sd_multiplier(scenario, stock, name) for name in indices])
        ),
    )
    seen_share = np.where(selective, 0.5 * np.exp(-m[:, None] / 4), 1.0)[..., None]
    log_x = np.log((seen_share * index_weight * np.exp(states[:2, None])).sum(0))
    parameters = {
        "natural_mortality": mortality,
        **_process(scenario, stock, entries, float(np.exp(states[0, : len(stock.years)].mean()))),
        **reader.entries(entries, values, log_x, first_row=2),
        "selectivity": _selectivity(scenario, entries, values),
    }

    labels = [Channel(None, age) for age in stock.ages]
    for name, index in indices.items():
        ages = index.ages or stock.ages
        labels.append(
            Channel(
                name, index.age if used[name].ages else None, (ages[0], ages[-1]), used[name].name
            )
        )
    quantities = age_quantities(labels, stock)
    for name, meaning in (("ssb", "at the end of the year"), ("fbar", "by numbers")):
        quantities[name] = dataclasses.replace(quantities[name], meaning=meaning)
    steps = [f"F at age {age}" for age in stock.ages]
    reported = dataclasses.replace(stock.fitted_catch, blank=stock.blank_catch & ~closed)
    return Assessment(
        scenario=scenario,
        model=model,
        entries=entries.final(parameters),
        states=states,
        observation_set=ObservationSet(stock.years, tuple(labels), model.observations, reported),
        quantities=quantities | {"age0_spawning": Quantity()},
        notices=tuple(notices),
        inputs=stock.inputs(),
        state_labels=age_state_labels(stock.ages),
        processes={0: "recruitment", 2: steps[0], 3: steps[1]},
        spawning_lag=1,
        objective_terms=ObjectiveTerms(
            n_diffuse=3 if prior else 4, has_penalty=prior is not None, scale_prior=prior
        ),
    )


def _closed_years(scenario: TwoAgeScenario, stock: Stock, notices: list[str]) -> np.ndarray:
    if scenario.settings.two_age.zero_catch == "missing":
        return np.zeros(stock.length, bool)
    fault = closed_ages(stock, stock.catch, stock.catch_weight, "two_age.zero_catch")
    if fault:
        raise scenario.origin.error("data.catch_at_age", fault)
    closed = without_fishing(stock.catch)
    notices += closure_notices(stock, "catch", closed, "two_age.zero_catch")
    return carried_on(closed, np.asarray((stock.catch >= 0).any(0)))


def _by_age(
    scenario: TwoAgeScenario,
    stock: Stock,
    entries: Entries,
    free: Free,
    weak: PriorSetting | None,
) -> list[Entry]:
    """One parameter for both ages, or one each if the setting is a list."""
    setting = Setting.of(scenario.settings.two_age, ["two_age"], free.name)
    suffixes = [f".{age}" if isinstance(setting.value, list) else "" for age in stock.ages]
    return [
        entries.make(own, dataclasses.replace(free, name=free.name + suffix), weak)
        for own, suffix in zip(entries.by_group(setting, stock.ages), suffixes, strict=True)
    ]


def _mortality(scenario: TwoAgeScenario, stock: Stock, entries: Entries) -> list[Entry]:
    free = Free("natural_mortality", 1.5, limits=(0.02, 10.0))
    weak = PriorSetting(prior="lognormal", median=1.5, log_sd=0.5)
    young, old = _by_age(scenario, stock, entries, free, weak)
    ratio = scenario.settings.two_age.natural_mortality_ratio
    return [young, scaled(young, ratio) if ratio else old]


def _starting_states(catch: Float[np.ndarray, "2 year"], m: Float[np.ndarray, " 2"]) -> np.ndarray:
    """Each cohort back from its second catch, so that the nearly exact equations hold."""
    rate = np.clip(_STARTING_RATE * np.sqrt(catch[1] / np.median(catch[1])), 0.02, 0.7)
    old = catch[1] * np.exp(m[1] / 4) / rate
    escaped = np.append(old[1:], np.median(old[-5:])) * np.exp(m.sum() / 2)
    young = escaped + catch[0] * np.exp(m[0] / 4)
    f = [np.log(young / escaped), -np.log1p(-rate)]
    return np.vstack([np.log([young, old, *f]), np.zeros(len(old))])


def _process(
    scenario: TwoAgeScenario, stock: Stock, entries: Entries, recruits: float
) -> dict[str, Any]:
    table = scenario.settings.two_age
    free = [
        Free("steepness", 0.6, support=(0.2, 1.0), limits=(0.2005, 0.9995), ordinary=(False, True)),
        Free("unfished_recruitment", 1.3 * recruits, limits=(recruits / 1e3, recruits * 1e3)),
        sd("recruitment_sd", 0.5),
        correlation("f_rho", 0.3),
        sd("survival_sd", 0.1),
        sd("catch_sd", 0.1),
    ]
    if table.age0_spawning == "random":
        free += [Free("spawning_mean", 0.1, (0.0, 1.0), _SHARE_LIMITS), sd("spawning_sd", 0.5)]
    return {
        "spawning_mean": float(table.age0_spawning == "equal"),
        "spawning_sd": 1.0,
        **{one.name: entries.make(Setting.of(table, ["two_age"], one.name), one) for one in free},
        "f_sd": _by_age(scenario, stock, entries, sd("f_sd", 0.5), None),
    }


def _selectivity(scenario: TwoAgeScenario, entries: Entries, values: np.ndarray) -> list[Entry]:
    made: list[Entry] = []
    masks = rows_of((len(values) + 2, values.shape[1]))[2:]
    for cells, (name, index) in zip(masks, scenario.settings.indices.items(), strict=True):
        free = Free(
            f"selectivity.{name}", 0.3, (0.0, 1.0), _SHARE_LIMITS, cells, ordinary=(True, True)
        )
        setting = Setting.of(index, ("indices", name), "selectivity")
        made.append(entries.make(setting, free) if index.measures == "vulnerable_biomass" else 0.5)
    return made


def _index_weight(scenario: TwoAgeScenario, stock: Stock, name: str) -> Float[np.ndarray, "2 year"]:
    index = scenario.settings.indices[name]
    low, high = index.ages or stock.ages
    if low not in stock.ages or high not in stock.ages:
        raise scenario.origin.error(["indices", name, "ages"], f"choose among {span(stock.ages)}.")
    weights = {"biomass": stock.weight, "vulnerable_biomass": stock.catch_weight}
    covered = np.array([[low <= age <= high] for age in stock.ages])
    return weights.get(index.measures, np.ones_like(stock.weight)) * covered


def _sd_multiplier(scenario: TwoAgeScenario, stock: Stock, name: str) -> Float[np.ndarray, " year"]:
    multiples = np.ones(stock.length)
    data = scenario.settings.data
    for label, multiple in scenario.settings.indices[name].variance_multipliers.items():
        year = int(label)
        if year in stock.years:
            multiples[year - stock.years.start] = multiple
        elif (data.first_year or year) <= year <= (data.last_year or year):
            message = f"{year} is outside {span(stock.years)}. Correct or remove it."
            raise scenario.origin.error(["indices", name, "variance_multipliers"], message)
    return np.sqrt(multiples)


FAMILY = Family(TwoAgeSettings, build_two_age)
