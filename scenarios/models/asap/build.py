"""Puts ASAP together from its series, selectivity blocks and parameters."""

import dataclasses
from typing import Any

import numpy as np

from ....kernels.advice.removals import Landings
from ....kernels.models.asap import ASAP
from ....kernels.models.asap.advice import Fishery
from ....kernels.models.asap.population import Population
from ....kernels.models.asap.sampling import Sampling
from ...ages.cohorts import back_calculate, filled
from ...ages.stock import AtAge, age_quantities
from ...assessment import Assessment, Quantity, StateLabel
from ...library import Library
from ...schema.fields import suggestion
from ...tables.grid import listing
from .channels import Channels
from .entries import Parameters
from .fleets import Fleets
from .normalising import conventions, log_mass
from .reader import AsapScenario, Reader, read
from .selectivity import Blocks
from .series import Observed, index

MOST_PARAMETERS = 3000


def build_asap(scenario: AsapScenario, library: Library, length: int = 0) -> Assessment:
    settings, notices = scenario.settings, []
    reader = read(scenario, library, notices, length)
    if (runs := settings.runs).simulate == "process" and (runs.self_test or runs.cross_test):
        notices.append(
            "runs.simulate: ASAP's recruits and F are parameters and not processes, so the stocks "
            "simulated from it keep their estimates, and have only new observations."
        )
    stock, key = reader.stock, "ssb_weight_at_age"
    ssb_weight = reader.at_age(
        ("data", key), settings.data.ssb_weight_at_age, "weight_at_age", stock.weight
    )
    spawning = (
        ssb_weight * stock.maturity * np.exp(-stock.m_before_spawning * stock.natural_mortality)
    )
    stock = dataclasses.replace(stock, spawning_weight=spawning)
    if not (spawning[1:, 0].any() and spawning.any(0).all()):
        message = (
            "in some year no fish spawns, so there would be no recruits. Check the weights too."
        )
        raise reader.error(("data", "maturity_at_age"), message)
    if not stock.natural_mortality[-1].all():
        raise reader.error(("data", "natural_mortality"), "the plus group needs an M above 0.")

    fleets = Fleets(reader)
    notices += fleets.advice_notices()
    recruit_age = _recruit_age(reader)
    names = [name for name, table in settings.indices.items() if table.use]
    indices = [index(reader, name, settings.indices[name], ssb_weight) for name in names]
    has_constants = settings.asap.likelihood_constants
    channels = Channels([*fleets.series, *indices], fleets.possible, stock.ages, has_constants)
    numbers, f = _rough_cohorts(reader, fleets)
    blocks, parameters = Blocks(reader, numbers), Parameters(reader, channels, numbers, f)
    cells = [channels.cells(*rows) for rows in fleets.rows]
    in_block, has_block, has_fleet = _selectivities(reader, blocks, channels, cells, names)
    parameters.entries |= blocks.entries(parameters.guesses, channels.cells())
    parameters.add_fleets(cells)
    parameters.add_indices(names)
    m = stock.natural_mortality[:, -1]
    penalties = parameters.add_stock(float(np.exp(m - m.cumsum()) @ spawning[:, -1]))

    averaged = np.array([one.timing is None for one in indices], bool)
    timing = [0 * stock.weight if one.timing is None else one.timing for one in indices]
    arrays: dict[str, Any] = {
        "in_total": np.array([one.in_total for one in channels.series]),
        "in_composition": channels.stacked("in_composition"),
        "has_block": has_block,
        "has_fleet": has_fleet if has_fleet.any() else None,
        "timing": np.reshape(timing, (-1, *stock.weight.shape)),
        "averaged": averaged if averaged.any() else None,
        "variance": np.array([one.variance for one in channels.series]),
        "weight": np.array([one.table.likelihood_weight for one in channels.series]),
        "sample_size": channels.stacked("sample_size"),
        "counted": channels.counted,
    }
    sampling = Sampling(fleets.discarding, channels.composed, **arrays)
    arrays = {
        "ages": np.array(stock.ages, float),
        "form": blocks.forms,
        "in_block": in_block,
        "landed": fleets.landed,
        "discarded": fleets.discarded if fleets.discarding else None,
        "scale_is_r0": np.bool_(settings.asap.ssb0 is None),
        "last": np.int32(len(stock.years) - 1),
        "constant_recruits": settings.asap.steepness == 1,
        "recruit_age": recruit_age,
    }
    biology = dataclasses.replace(stock.biology, catch_weight=fleets.mean_weight)
    of_fleets: dict[str, Any] = {
        "directed": fleets.directed,
        "ssb_weight": ssb_weight,
        "landed_weight": fleets.landed_weight,
        "discard_weight": fleets.discard_weight,
        "covered": fleets.covered,
        "yield_weight": fleets.yield_weight,
    }
    fishery = Fishery(settings.asap.fbar_weighting, **of_fleets)
    constant: Any = parameters.yearly_constant + channels.constant
    parts = (Population(biology, **arrays), sampling, penalties, fishery, constant, has_constants)
    model = ASAP(channels.observations, *parts)

    labels, is_total = tuple(channels.labels), [not c.is_composition for c in channels.labels]
    is_catch = np.array([label.series is None for label in labels])
    caught = np.array([one.total for one in fleets.series])[:, : len(stock.years)]
    kinds = [(kind, age) for kind in ("numbers", "fishing_mortality") for age in stock.ages]
    shares: Any = (fleets.landed_share, fleets.landed_weight)
    assessment = Assessment(
        scenario=scenario,
        model=model,
        entries=parameters.entries,
        states=np.zeros((0, stock.length)),
        years=stock.years,
        channels=labels,
        quantities=_quantities(reader, labels, fishery, parameters.entries),
        catch=np.where(np.isnan(caught).all(0), np.nan, np.nansum(caught, 0)),
        notices=(*notices, *_unknown_f(reader, channels, cells)),
        inputs=stock.inputs() | _known_cvs(indices, len(stock.years)),
        state_labels=tuple(StateLabel(row, *kind) for row, kind in enumerate(kinds)),
        catch_weight=np.outer(np.array(is_total)[is_catch], np.ones(stock.length)),
        spawning_lag=recruit_age,
        has_penalty=True,
        landings=Landings(*shares) if fleets.discarding else None,
        fleets=tuple(reader.fleets) if len(reader.fleets) > 1 else (),
        compositions=channels.compositions,
        reweighted=settings.asap.reweighting == "francis",
        keeps_short_indices=True,
        bycatch_fleets=fleets.bycatch,
        directed_totals=fleets.directed_totals,
        conventions=tuple(conventions(scenario, model, channels, parameters, stock.years)),
        log_mass=log_mass(model, channels, parameters) if scenario.sampled else None,
    )
    if len(assessment.free) > MOST_PARAMETERS:
        message = f"{len(assessment.free):,} parameters are over the limit of {MOST_PARAMETERS:,}."
        raise reader.error(("model",), f"{message} Use fewer fleets, blocks or years.")
    return assessment


def _recruit_age(reader: Reader) -> int:
    table = reader.scenario.settings.asap
    if table.recruit_age is not None:
        return table.recruit_age
    youngest = reader.stock.ages[0]
    if youngest != 1 and table.steepness != 1:
        reader.notices.append(
            f"Recruits are of age {youngest}, so the stock-recruit curve pairs them with SSB at a "
            f"lag of {youngest}. For that of ASAP 3, whatever the age, set `asap.recruit_age = 1`."
        )
    return youngest


def _rough_cohorts(reader: Reader, fleets: Fleets) -> tuple[AtAge, AtAge]:
    """Numbers and F, back-calculated. Without any ages, the catch's are taken to be the stock's."""
    stock, n_years = reader.stock, len(reader.stock.years)
    m, amounts = stock.natural_mortality[:, :n_years], [one.amounts for one in fleets.series]
    catch = np.nansum(amounts, 0)[:, :n_years]
    if not catch.any():
        shape = np.exp(2 * (m - m.cumsum(0)))
        total = np.nansum([one.total for one in fleets.series], 0)[:n_years]
        catch = shape * total / np.maximum((shape * stock.catch_weight[:, :n_years]).sum(0), 1e-30)
    if not catch.any():
        raise reader.error(("fleets",), "nothing was caught in any year. Check the catches.")
    padding = ((0, 0), (0, stock.length - n_years))
    numbers, f = back_calculate(filled(catch), m, True)
    return np.pad(numbers, padding, "edge"), np.pad(f, padding, "edge")


def _selectivities(
    reader: Reader, blocks: Blocks, channels: Channels, cells: list[np.ndarray], names: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The block of each fleet and year, and the block or the fleet of each index, as indicators."""
    fleets, series = list(reader.fleets), channels.series
    by_year = [blocks.of_fleet(name, series[i], cells[i]) for i, name in enumerate(fleets)]
    own, linked = [], []
    for row, name in enumerate(names, len(series) - len(names)):
        table, path = reader.scenario.settings.indices[name], ("indices", name, "fleet")
        fleet = table.fleet
        if fleet is None and table.measures == "vulnerable_biomass":
            if len(fleets) > 1:
                raise reader.error(path, "there are several fleets. Name the one of this index.")
            fleet = fleets[0]
        if fleet is not None and fleet not in fleets:
            raise reader.error(path, f"there is no such fleet. {suggestion(fleet, fleets)}")
        own.append(
            None if fleet else blocks.of_index(name, table, series[row], channels.cells(row))
        )
        linked.append(fleet)

    def marked(chosen: Any, among: list[str]) -> np.ndarray:
        return (np.array(chosen, object)[..., None] == np.array(among, object)).astype(float)

    in_block = np.ascontiguousarray(marked(by_year, blocks.names).swapaxes(1, 2))
    return in_block, marked(own, blocks.names), marked(linked, fleets)


def _known_cvs(indices: list[Observed], n_years: int) -> dict[str, tuple[np.ndarray, list[int]]]:
    """Of the indices that have them, for the user to check."""
    tables = {}
    for one in indices:
        if one.variance.any():
            cvs = np.where(np.isfinite(one.total), np.sqrt(np.expm1(one.variance)), np.nan)
            tables[f"cv of {one.path[-1]}"] = (cvs[None, :n_years], [])
    return tables


def _quantities(
    reader: Reader, labels: tuple, fishery: Fishery, entries: dict[str, Any]
) -> dict[str, Quantity]:
    """As in ASAP, every Mohn's rho is taken in the last year of the peel."""
    found = age_quantities(labels, reader.stock)
    weighted = "" if fishery.weighting == "none" else f", weighted by {fishery.weighting}"
    meaning, every = found["fbar"].meaning + weighted, found["ssb"].informed_by
    found["recruitment"] = Quantity(found["recruitment"].meaning, every)
    found["fbar"] = Quantity(meaning, found["fbar"].informed_by)
    found["exploitable_biomass"] = Quantity()
    used = [(name, one) for name, one in reader.scenario.settings.indices.items() if one.use]
    for i, (name, table) in enumerate(used):
        if table.q_steps and table.q_steps.estimate and "q_step" in entries:
            found[f"q_walk.{name}"] = Quantity(key=f"walk_{i}")
    if fishery.has_reference_f:
        found["reference_f"] = Quantity(f"of the directed fleets {meaning}")
    return found


def _unknown_f(reader: Reader, channels: Channels, cells: list[np.ndarray]) -> list[str]:
    years, notices = np.array(reader.stock.years), []
    for row, (name, own) in enumerate(zip(reader.fleets, cells, strict=True)):
        unfitted = channels.unfitted(row, own)[: len(years)]
        if (blank := ~(own & channels.seen).any(0)[: len(years)] & ~unfitted).any():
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
