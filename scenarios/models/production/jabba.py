"""The options that make the production model JABBA's. One that is not used adds nothing."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.arrays import as_field
from ....kernels.models.production import Production
from ....kernels.models.production.catches import CatchError
from ....kernels.models.production.penalties import STATUSES, BoundPenalties, StatusPriors
from ....kernels.parameters import Entry, Free, Scaled
from ...assessment import Convention
from ...kit.biomass import BiomassInputs
from ...library import Library, path_of
from ...schema.fields import suggestion
from ...schema.production import MOST_CATCH_SD, ProductionSettings
from ...study.scenario import Scenario
from ...years import on_years, span

ProductionScenario = Scenario[ProductionSettings]
Yearly = Float[np.ndarray, " year"]


def with_jabba_options(
    model: Production,
    scenario: ProductionScenario,
    library: Library,
    inputs: BiomassInputs,
    parameters: dict[str, Any],
) -> Production:
    table = scenario.settings.production
    years = inputs.years
    catch = inputs.reported_catch
    notices = inputs.notices
    model = replace(model, first_year_error=table.first_year_error)
    if table.catch_sd:
        sd = _catch_sd(scenario, library, catch, years)
        model = replace(model, catch_error=CatchError(as_field(sd), table.under_reported))
    if table.under_reported and (scenario.settings.projection or scenario.settings.advice):
        notices.append(
            "Catches are under-reported, and projected ones are all that is removed. A reported "
            "catch of the same size would remove more."
        )
    if table.hockey_stick:
        model = replace(model, hockey_stick=np.float64(table.hockey_stick))
        notices += _hockey_stick_notices(scenario, parameters)
    if table.process_error_from is not None:
        first = _first_with_error(scenario, inputs.index_values, years)
        model = replace(model, quiet=np.arange(len(catch)) < first)
    if table.soft_bounds:
        model = replace(model, soft_bounds=_soft_bounds(scenario, parameters["index_sd"]))
    if table.status_priors:
        model = replace(model, status_priors=_status_priors(scenario, catch, years, notices))
    has_corners = bool(table.hockey_stick or table.soft_bounds)
    return replace(model, rounded=has_corners and not scenario.sampled)


def _soft_bounds(scenario: ProductionScenario, index_sds: list[Entry]) -> BoundPenalties:
    """An estimated sd counts once, with the first index that has it as its own."""
    bounds = scenario.settings.production.soft_bounds
    assert bounds
    names: set[str] = set()
    counted = []
    for index, entry in zip(scenario.settings.indices.values(), index_sds, strict=True):
        free = entry.free if isinstance(entry, Scaled) else entry
        if isinstance(free, Free) and index.variance_of is None and free.name not in names:
            names.add(free.name)
            counted.append(True)
        else:
            counted.append(False)
    return BoundPenalties(
        as_field(np.array(bounds.depletion, float)),
        None
        if bounds.carrying_capacity is None
        else as_field(np.array(bounds.carrying_capacity, float)),
        as_field(np.array(bounds.process_sd, float)),
        as_field(np.array(bounds.index_sd, float)),
        as_field(np.array(counted)),
    )


def jabba_conventions(scenario: ProductionScenario, years: range) -> Iterator[Convention]:
    table = scenario.settings.production
    reason = "Soft bounds and priors on status count as observations"
    bounds = table.soft_bounds
    if bounds:
        yield Convention("production.soft_bounds", bounds.model_dump(), reason)
        yield Convention("production.soft_bounds.depletion", bounds.depletion, reason, years)
    priors = [prior for prior in table.status_priors if prior.year in years]
    if priors:
        setting = {(prior.quantity, prior.year, prior.median, prior.log_sd) for prior in priors}
        prior_years = sorted({prior.year for prior in priors})
        yield Convention("production.status_priors", setting, reason, prior_years, foresees=True)


def _catch_sd(
    scenario: ProductionScenario, library: Library, catch: Yearly, years: range
) -> Yearly:
    settings = scenario.settings
    origin = scenario.origin
    name = settings.production.catch_sd
    location = settings.data.indices
    if not isinstance(name, str):
        return np.full(len(catch), name)
    assert location is not None
    found = library.indices(origin, location)
    path = path_of(origin, location)
    key = "production.catch_sd"
    if name not in found:
        remedy = "The sds must be a column of that file, or else give one number."
        problem = f"{path} has no series `{name}`. {suggestion(name, found)}"
        raise origin.error(key, f"{problem} {remedy}")
    series = found[name]
    if series.ages or name in (index.series or own for own, index in settings.indices.items()):
        raise origin.error(key, f"in {path}, `{name}` is an index. Name the series of the sds.")
    (sd,) = on_years(series.values, series.years, years, len(catch))
    usable = (sd >= 0) & (sd <= MOST_CATCH_SD)
    for t in np.flatnonzero((catch > 0) & ~usable)[:1]:
        message = f"in {path}, `{name}` needs a number from 0 to {MOST_CATCH_SD:g} in {years[t]}."
        remedy = "Write 0.1 for about 10%, and 0 for an exact catch."
        library.refuse_gap(origin.error(key, f"{message} {remedy}"))
    return np.where(usable, sd, 0.0)


def _first_with_error(
    scenario: ProductionScenario, values: Float[np.ndarray, "index year"], years: range
) -> int:
    """Its position among the years."""
    first = scenario.settings.production.process_error_from
    if not isinstance(first, int):
        return int(np.isfinite(values).any(0).argmax())
    if first > years[-1]:
        message = f"no year of {span(years)} would have process error. Give an earlier one."
        raise scenario.origin.error("production.process_error_from", message)
    return first - years.start


def _status_priors(
    scenario: ProductionScenario, catch: Yearly, years: range, notices: list[str]
) -> StatusPriors:
    settings = scenario.settings
    key = "production.status_priors"
    shape = (len(STATUSES), len(catch))
    is_given = np.zeros(shape, bool)
    log_median = np.zeros(shape)
    log_sd = np.ones(shape)
    first = settings.data.first_year or -math.inf
    last = settings.data.last_year or math.inf
    for prior in settings.production.status_priors:
        if not first <= prior.year <= last:
            notices.append(f"The prior on {prior.quantity} in {prior.year} is cut with that year.")
            continue
        if prior.year not in years:
            message = f"{prior.year} is not within {span(years)}. Correct it."
            raise scenario.origin.error(key, message)
        cell = (STATUSES.index(prior.quantity), prior.year - years.start)
        if prior.quantity == "f_over_fmsy" and not catch[cell[1]] > 0:
            message = f"{prior.year} has no catch, so it has no F. Choose another year."
            raise scenario.origin.error(key, message)
        is_given[cell] = True
        log_median[cell] = math.log(prior.median)
        log_sd[cell] = prior.log_sd
    return StatusPriors(as_field(is_given), as_field(log_median), as_field(log_sd))


def _hockey_stick_notices(scenario: ProductionScenario, parameters: dict[str, Any]) -> list[str]:
    """An estimated shape is judged by the median of its prior, or else by its start."""
    table = scenario.settings.production
    entry = parameters["m" if "m" in parameters else "shape"]
    if isinstance(entry, Free):
        entry = float(entry.prior.quantile(np.array([0.5]))[0]) if entry.prior else entry.start
    shape = 0.0 if table.curve == "fox" else entry - table.uses_r_and_m
    at_msy = math.exp(-math.log1p(shape) / shape if shape else -1)
    notice = (
        f"production.hockey_stick is above Bmsy / K, which is about {at_msy:.2f}. Reference points "
        "ignore the hockey stick, so the stock cannot yield their MSY."
    )
    return [notice] if (table.hockey_stick or 0) > at_msy else []
