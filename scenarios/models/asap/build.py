"""Puts ASAP together from its series, selectivity blocks and parameters."""

import dataclasses

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

from ....kernels.arrays import as_field
from ....kernels.models.asap import ASAP
from ....kernels.models.asap.advice import AsapFishery
from ....kernels.models.asap.population import Population
from ....kernels.models.asap.sampling import Sampling
from ....kernels.population.survival import log_survivorship
from ...ages.stock import AtAge, age_quantities, age_state_labels
from ...assessment import Assessment, FittingPlan, ObjectiveTerms, Quantity
from ...kit.fleet_series import Cells, SeriesRows
from ...kit.fleets import FleetInputs
from ...library import Library
from ...tables.grid import listing
from .entries import AsapParameters
from .guesses import AsapScenario
from .normalising import conventions, log_mass
from .selectivity import Blocks

MOST_PARAMETERS = 3000


def build_asap(scenario: AsapScenario, library: Library, length: int = 0) -> Assessment:
    inputs = FleetInputs(scenario, library, length)
    table = scenario.settings.asap
    inputs.notices += _simulation_notices(scenario)
    inputs.notices += _advice_notices(scenario, inputs)
    recruit_age = _recruit_age(scenario, inputs)
    stock = inputs.stock
    catches = inputs.catches
    rows = inputs.rows

    blocks = Blocks(scenario, inputs)
    parameters = AsapParameters(scenario, inputs)
    fleet_cells = [rows.cells(*of_fleet) for of_fleet in catches.rows]
    in_block, has_block, has_fleet = blocks.assigned(fleet_cells)
    parameters.entries |= blocks.entries(parameters.guesses, rows.cells())
    parameters.add_fleets(fleet_cells)
    parameters.add_indices(inputs.indices)
    m = stock.natural_mortality[:, -1]
    spawners_per_recruit = float(np.exp(log_survivorship(m)) @ inputs.spawning_weight[:, -1])
    penalties = parameters.add_stock(spawners_per_recruit)

    population = Population(
        biology=dataclasses.replace(stock.biology, catch_weight=catches.mean_weight),
        ages=as_field(np.array(stock.ages, float)),
        form=as_field(blocks.forms),
        in_block=as_field(in_block),
        landed=as_field(catches.landed),
        discarded=as_field(catches.discarded) if catches.discarding else None,
        scale_is_r0=as_field(np.bool_(table.ssb0 is None)),
        last=as_field(np.int32(len(stock.years) - 1)),
        constant_recruits=table.steepness == 1,
        recruit_age=recruit_age,
    )
    fishery = AsapFishery(
        table.fbar_weighting,
        directed=as_field(catches.directed),
        ssb_weight=as_field(inputs.ssb_weight),
        landed_weight=as_field(catches.landed_weight),
        discard_weight=as_field(catches.discard_weight),
        covered=as_field(np.array([series.covered for series in catches.landings], float)),
        yield_weight=as_field(_yield_weight(scenario, inputs)),
    )
    sampling = Sampling(
        discarding=catches.discarding,
        has_block=has_block,
        has_fleet=has_fleet if has_fleet.any() else None,
        **rows.sampling_tables(),
    )
    model = ASAP(
        observations=inputs.observations,
        population=population,
        sampling=sampling,
        penalties=penalties,
        fishery=fishery,
        yearly_constant=as_field(
            parameters.yearly_constant + _idle_constant(rows, table.likelihood_constants)
        ),
        has_constants=table.likelihood_constants,
    )
    assessment = Assessment(
        scenario=scenario,
        model=model,
        entries=parameters.entries,
        states=np.zeros((0, stock.length)),
        observation_set=inputs.observation_set,
        quantities=_quantities(scenario, inputs, fishery, "q_step" in parameters.entries),
        notices=(*inputs.notices, *_unknown_f(inputs, fleet_cells)),
        inputs=inputs.known_tables,
        state_labels=age_state_labels(stock.ages),
        spawning_lag=recruit_age,
        objective_terms=ObjectiveTerms(
            has_penalty=True,
            conventions=tuple(conventions(scenario, model, rows, parameters, stock.years)),
            log_mass=log_mass(model, rows, parameters) if scenario.sampled else None,
        ),
        plan=FittingPlan(reweighted=table.reweighting == "francis", keeps_short_indices=True),
    )
    if len(assessment.free) > MOST_PARAMETERS:
        message = f"{len(assessment.free):,} parameters are over the limit of {MOST_PARAMETERS:,}."
        raise scenario.origin.error("model", f"{message} Use fewer fleets, blocks or years.")
    return assessment


def _idle_constant(rows: SeriesRows, has_constants: bool) -> Float[np.ndarray, " year"]:
    """What ASAP adds for the totals and samples that say nothing."""
    constant = np.zeros(rows.seen.shape[1])
    for series, void in zip(rows.series, rows.void, strict=True):
        constant[void] += series.table.likelihood_weight * np.log(series.variance[void]) / 2
        if has_constants:
            constant -= np.where(series.composed, 0, gammaln(np.floor(series.sample_size) + 1))
    return constant


def _recruit_age(scenario: AsapScenario, inputs: FleetInputs) -> int:
    table = scenario.settings.asap
    if table.recruit_age is not None:
        return table.recruit_age
    youngest = inputs.ages[0]
    if youngest != 1 and table.steepness != 1:
        inputs.notices.append(
            f"Recruits are of age {youngest}, so the stock-recruit curve pairs them with SSB at a "
            f"lag of {youngest}. For that of ASAP 3, whatever the age, set `asap.recruit_age = 1`."
        )
    return youngest


def _yield_weight(scenario: AsapScenario, inputs: FleetInputs) -> AtAge | None:
    """Of all future landings. None where each fleet has its own."""
    if scenario.settings.asap.yield_weights == "fleets":
        return None
    if scenario.settings.data.catch_weight_at_age is None:
        message = "this needs `data.catch_weight_at_age`. Add that, or remove this key."
        raise scenario.origin.error("asap.yield_weights", message)
    return inputs.stock.catch_weight


def _quantities(
    scenario: AsapScenario, inputs: FleetInputs, fishery: AsapFishery, has_q_steps: bool
) -> dict[str, Quantity]:
    """As in ASAP, every Mohn's rho is taken in the last year of the peel."""
    quantities = age_quantities(inputs.observation_set.channels, inputs.stock)
    meaning = quantities["fbar"].meaning
    if fishery.weighting != "none":
        meaning += f", weighted by {fishery.weighting}"
    every_channel = quantities["ssb"].informed_by
    quantities["recruitment"] = Quantity(quantities["recruitment"].meaning, every_channel)
    quantities["fbar"] = Quantity(meaning, quantities["fbar"].informed_by)
    quantities["exploitable_biomass"] = Quantity()
    for i, name in enumerate(inputs.indices):
        steps = scenario.settings.indices[name].q_steps
        if steps and steps.estimate and has_q_steps:
            quantities[f"q_walk.{name}"] = Quantity(key=f"walk_{i}")
    if fishery.has_reference_f:
        quantities["reference_f"] = Quantity(f"of the directed fleets {meaning}")
    return quantities


def _simulation_notices(scenario: AsapScenario) -> list[str]:
    runs = scenario.settings.runs
    if runs.simulate != "process" or not (runs.self_test or runs.cross_test):
        return []
    return [
        "runs.simulate: ASAP's recruits and F are parameters and not processes, so the stocks "
        "simulated from it keep their estimates, and have only new observations."
    ]


def _advice_notices(scenario: AsapScenario, inputs: FleetInputs) -> list[str]:
    """Where reference points and projections differ from the fit's catch, or from ASAP's."""
    notices = []
    for i, (name, fleet) in enumerate(inputs.reader.fleets.items()):
        if fleet.directed:
            weight = inputs.catches.landed_weight[i]
            has_common = scenario.settings.data.catch_weight_at_age is not None
            if has_common and not np.array_equal(weight, inputs.stock.catch_weight):
                notices.append(_weight_notice(scenario, name))
            if not all(inputs.catches.landings[i].covered):
                notices.append(
                    f"{name}: its reported catch counts only its `ages`, but MSY and a projected "
                    "catch or TAC count all that it kills. So the recent catch, if projected, "
                    "takes less than the recent F. To keep that F, project it with `projection.f`."
                )
            continue
        notice = (
            f"{name}: as a bycatch it keeps its F. Its catch is in the series, but not in MSY, "
            "projections or advice."
        )
        if inputs.catches.discarded[i].any():
            notice += (
                " That F includes its dead discards. ASAP 3 leaves them out of its reference "
                "points, which therefore differ from these."
            )
        notices.append(notice)
    return notices


def _weight_notice(scenario: AsapScenario, fleet: str) -> str:
    if scenario.settings.asap.yield_weights == "data":
        return (
            f"{fleet}: in reference points and projections its landings have the weights of "
            "`data.catch_weight_at_age`, as in ASAP 3, and not those with which its catch is "
            "fitted. So the recent catch, or a TAC, kills another number of fish than the same "
            "catch did in the past, and a closed loop's refits do not see the TAC as the catch. To "
            "use its own, remove `asap.yield_weights`."
        )
    return (
        f"{fleet}: in reference points and projections its landings have its own weights. To "
        'use `data.catch_weight_at_age`, as ASAP 3 does, set `asap.yield_weights = "data"`.'
    )


def _unknown_f(inputs: FleetInputs, fleet_cells: list[Cells]) -> list[str]:
    years = np.array(inputs.years)
    notices = []
    for row, (name, cells) in enumerate(zip(inputs.fleets, fleet_cells, strict=True)):
        unfitted = inputs.rows.unfitted(row, cells)[: len(years)]
        blank = ~(cells & inputs.rows.seen)[:, : len(years)].any(0) & ~unfitted
        if blank.any():
            notices.append(
                f"{name}: it has no data for {listing(years[blank].tolist())}, so its F is carried "
                "on from the years around. Write a catch of 0 if it did not fish."
            )
        if unfitted.any():
            notices.append(
                f"{name}: its catch in {listing(years[unfitted].tolist())} is not fitted, so only "
                "other series tell its F. Check its `likelihood_weight` and its weights at age."
            )
    return notices
