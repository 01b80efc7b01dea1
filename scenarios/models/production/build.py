"""Builds a surplus production model from a scenario."""

import math

import numpy as np
from jaxtyping import Bool, Float

from ....kernels.arrays import as_field
from ....kernels.models.production import Production
from ....kernels.parameters import Entry, Free
from ...assessment import Assessment, ObjectiveTerms, Quantity
from ...entries import Entries, Setting, rows_of, sd
from ...kit.biomass import BiomassInputs
from ...library import Library
from ...schema.priors import PriorSetting
from ...schema.production import ProductionSettings
from ...study.families import Family
from ...study.scenario import Scenario
from ...years import span
from .jabba import jabba_conventions, with_jabba_options

ProductionScenario = Scenario[ProductionSettings]
Yearly = Float[np.ndarray, " year"]

_POOLED = ("carrying_capacity", "initial_depletion", "msy", "b_msy", "h_msy", "instantaneous_f_msy")


def build_production(scenario: ProductionScenario, library: Library, length: int = 0) -> Assessment:
    inputs = BiomassInputs(scenario, library, length, catch="partly_known")
    years = inputs.years
    walks = _walks(scenario, years)
    log_biomass = _starting_biomass(scenario, inputs.catch, inputs.index_values)
    biomass = np.exp(log_biomass[: len(years)])
    parameters = {
        **_population(scenario, inputs.entries, biomass, inputs.catch[: len(years)]),
        **inputs.index_entries(log_biomass),
        "q_walk_sd": _walk_sds(scenario, inputs),
    }
    model = _model(scenario, inputs, walks)
    model = with_jabba_options(model, scenario, library, inputs, parameters)
    model = model.observing(np.isfinite(inputs.index_values), len(years))
    states = np.zeros((model.n_states, model.n_years))
    first = 0 if model.first_year_error else 1
    states[0, first:] = log_biomass[first:]
    return Assessment(
        scenario=scenario,
        model=model,
        entries=inputs.entries.final(parameters),
        states=states,
        observation_set=inputs.observation_set,
        quantities=_quantities(inputs, list(walks)),
        notices=tuple(inputs.notices),
        inputs=inputs.known_tables,
        processes=dict(enumerate(["biomass", *(f"q.{name}" for name in walks)])),
        process_years=dict(enumerate(walks.values(), 1)),
        pooled=_POOLED,
        objective_terms=ObjectiveTerms(
            has_penalty=bool(model.soft_bounds or model.status_priors),
            conventions=tuple(jabba_conventions(scenario, years)),
        ),
    )


def _model(
    scenario: ProductionScenario, inputs: BiomassInputs, walks: dict[str, range]
) -> Production:
    indices = scenario.settings.indices
    calendar = inputs.years.start + np.arange(len(inputs.catch))
    timing = np.array([index.timing for index in indices.values()])
    missing = _missing_catches(inputs, bool(timing.any()))
    tie = [
        [index.variance_ratio if index.variance_of == other else 0.0 for other in indices]
        for index in indices.values()
    ]
    walking = [np.isin(calendar, years) for years in walks.values()]
    return Production(
        observations=inputs.observations,
        years_after_catch=np.int32(_years_after_catch(inputs)),
        catch=as_field(inputs.catch),
        catch_missing=as_field(missing) if missing.any() else None,
        is_fox=as_field(np.bool_(scenario.settings.production.curve == "fox")),
        timing=as_field(timing) if timing.any() else None,
        own_variance=as_field(inputs.known_variance),
        averaged=as_field(
            np.array([~np.isin(calendar, index.mean_cv_without) for index in indices.values()])
        ),
        tie=as_field(np.array(tie)),
        known_variance=as_field(inputs.known_variance) if inputs.known_variance.any() else None,
        walks=as_field(np.array([[name == walker for walker in walks] for name in indices], float)),
        walking=as_field(np.array(walking, bool).reshape(len(walks), len(calendar))),
    )


def _years_after_catch(inputs: BiomassInputs) -> int:
    return len(inputs.years) - inputs.observation_set.catch.n_years


def _missing_catches(inputs: BiomassInputs, has_timing: bool) -> Bool[np.ndarray, " year"]:
    """The gaps that matter. The last year's catch acts only on an index that has a timing."""
    n_needed = len(inputs.years) if has_timing else len(inputs.years) - 1
    missing = np.isnan(inputs.reported_catch) & (np.arange(len(inputs.catch)) < n_needed)
    if missing.any():
        listed = ", ".join(str(inputs.years[t]) for t in np.flatnonzero(missing))
        inputs.notices.append(f"catch: {listed} is missing, and is estimated about its neighbours.")
    return missing


def _walks(scenario: ProductionScenario, years: range) -> dict[str, range]:
    """For each index whose q walks, the years into which it takes a step."""
    walks = {}
    for name, index in scenario.settings.indices.items():
        if not index.q_walk_years:
            continue
        first = max(index.q_walk_years[0], years[0])
        last = index.q_walk_years[1]
        if min(last, years[-1]) <= first:
            message = f"no step of the walk lies within {span(years)}. Correct its years."
            raise scenario.origin.error(["indices", name, "q_walk_years"], message)
        walks[name] = range(first + 1, last + 1)
    return walks


def _walk_sds(scenario: ProductionScenario, inputs: BiomassInputs) -> list[Entry]:
    masks = rows_of(inputs.index_values.shape)
    sds = []
    for (name, index), cells in zip(scenario.settings.indices.items(), masks, strict=True):
        if index.q_walk_years:
            setting = Setting.of(index, ("indices", name), "q_walk_sd")
            sds.append(inputs.entries.make(setting, sd(f"q_walk_sd.{name}", 0.1, cells)))
    return sds


def _quantities(inputs: BiomassInputs, walkers: list[str]) -> dict[str, Quantity]:
    every_index = tuple(range(len(inputs.index_values)))
    late = _years_after_catch(inputs)
    return {
        "biomass": Quantity("of one pool", every_index),
        "depletion": Quantity(),
        "catch": Quantity(ends_early=late),
        "harvest_rate": Quantity("of one pool", every_index, late),
        "b_over_bmsy": Quantity("", every_index),
        "f_over_fmsy": Quantity("", every_index, late),
        "instantaneous_f": Quantity(ends_early=late),
        "instantaneous_f_over_fmsy": Quantity(ends_early=late),
        **{f"q_walk.{name}": Quantity(key=f"walk_{i}") for i, name in enumerate(walkers)},
    }


def _starting_biomass(
    scenario: ProductionScenario, catch: Yearly, values: Float[np.ndarray, "index year"]
) -> Yearly:
    """The indices' common trend, at a level that a fixed q or else the catch suggests."""
    seen = np.isfinite(values)
    logs = np.log(np.nan_to_num(values, nan=1.0))
    years = np.flatnonzero(seen.any(0))
    trend = np.zeros(len(catch))
    for _ in range(20):
        levels = ((logs - trend) * seen).sum(1) / np.maximum(seen.sum(1), 1)
        means = ((logs - levels[:, None]) * seen).sum(0)[years] / seen.sum(0)[years]
        trend = np.interp(np.arange(len(catch)), years, means)
    trend = np.convolve(np.pad(trend, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    absolute = [
        (logs[i] - math.log(index.q) - trend)[seen[i]].mean()
        for i, index in enumerate(scenario.settings.indices.values())
        if isinstance(index.q, float) and index.q > 0 and index.power == 1 and seen[i].any()
    ]
    level = np.mean(absolute) if absolute else np.log(5 * catch.mean()) - trend.mean()
    return np.log(np.maximum(np.exp(trend + level), 1.5 * catch))


def _population(
    scenario: ProductionScenario, entries: Entries, biomass: Yearly, catch: Yearly
) -> dict[str, Entry]:
    table = scenario.settings.production
    capacity = 1.2 * float(biomass.max())
    rate = float(np.clip(5 * catch.mean() / capacity, 0.05, 1.5))

    def lognormal(median: float, log_sd: float) -> PriorSetting:
        return PriorSetting(prior="lognormal", median=median, log_sd=log_sd)

    most = float(catch.max())
    rate_name = "r" if table.uses_r_and_m else "growth_rate"
    free = [
        (
            Free("carrying_capacity", capacity, limits=(most / 10, 1e4 * most)),
            lognormal(8 * most, 1.5),
        ),
        (Free(rate_name, rate, limits=(1e-3, 10.0)), lognormal(0.4, 1.0)),
        (Free("initial_depletion", biomass[0] / capacity, limits=(1e-3, 5.0)), lognormal(0.7, 0.7)),
        (sd("process_sd", 0.15), lognormal(0.1, 0.7)),
    ]
    fixed = {"m": 1.0 if table.curve == "fox" else 2.0} if table.uses_r_and_m else {"shape": 1.0}
    if table.m is not None:
        free.append((Free("m", 2.0, limits=(0.05, 20.0)), lognormal(2.0, 0.5)))
    elif table.curve == "pella_tomlinson" and not table.uses_r_and_m:
        free.append((Free("shape", 1.0, limits=(0.02, 20.0)), lognormal(1.0, 0.7)))
    if table.uses_r_and_m and table.r is None:
        table = table.model_copy(update={"r": "estimate"})
    made = {
        parameter.name: entries.make(
            Setting.of(table, ["production"], parameter.name), parameter, weak
        )
        for parameter, weak in free
    }
    return dict(sorted((fixed | made).items()))


FAMILY = Family(ProductionSettings, build_production)
