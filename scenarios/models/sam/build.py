"""Builds a SAM from a scenario."""

import dataclasses
from typing import Any

import numpy as np

from ....kernels.advice.removals import stacked
from ....kernels.ages.biology import Biology
from ....kernels.laplace.layout import Layout
from ....kernels.models.sam import SAM
from ...ages.cohorts import fleet_cohorts
from ...ages.stock import age_quantities
from ...assessment import Assessment, StateLabel
from ...library import Library
from ...schema.sam import SamSettings
from ...study.families import Family
from ...tables.limits import MAX_HESSIAN_ENTRIES
from .biology import EstimatedBiology
from .constraints import ConstrainedEntries
from .fishery import Fishery
from .fleet_tables import read_fleets
from .keys import Keys, SamScenario
from .mortality import estimated_mortality
from .observations import Observed
from .processes import first_year, survival_sds, walks
from .recruitment import CENTRES, Recruitment


def build_sam(scenario: SamScenario, library: Library, length: int = 0) -> Assessment:
    notices: list[str] = []
    sam, keys, entries = (
        scenario.settings.sam,
        Keys.of_fleet(scenario),
        ConstrainedEntries(scenario, notices),
    )
    stock, fleets, sums = read_fleets(scenario, library, notices, length)
    stock, multiples = estimated_mortality(scenario, stock, entries, notices)
    fishery = Fishery(stock, fleets, sums, notices)
    groups, estimated = fishery.groups, EstimatedBiology(scenario, fishery, multiples, entries)
    recruitment = Recruitment(keys, stock, entries)
    _check_size(scenario, recruitment, len(stock.ages) + groups.max() + 1)
    observed = Observed(scenario, fishery, entries, library, estimated)

    log_n, log_f = fleet_cohorts(stock, fishery.likely_catch, groups, fishery.closed)
    states, n_years = np.vstack([log_n, log_f]), len(stock.years)
    f = (np.exp(log_f[groups]) * (groups >= 0)[..., None]).sum(0)
    ssb = (np.exp(log_n - stock.f_before_spawning * f) * stock.spawning_weight).sum(0)
    parameters = {
        **recruitment.parameters(np.exp(log_n[0, :n_years]), ssb[:n_years], len(observed.labels)),
        "survival_sd": survival_sds(keys, stock, entries),
        **walks(fishery, entries),
        **observed.parameters(log_n, f),
        **(first_year(fishery, entries, states) if sam.initial_state == "estimated" else {}),
        **estimated.parameters(len(observed.labels)),
    }
    biology, breaks = estimated.known(_biology(fishery)), fishery.breaks()
    process, before = estimated.kernel(), biology.f_before_spawning
    equal = [fleet.keys["f_correlation"] == "equal" for fleet in fishery.fleets]
    model = SAM(
        biology=biology,
        process=process,
        f_groups=tuple(groups[0].tolist()),
        fleet_groups=tuple(map(tuple, groups.tolist())) if len(groups) > 1 else (),
        f_break=fishery.per_fleet(breaks),
        equal_correlation=fishery.per_fleet(np.array(equal)),
        closures=fishery.closures(),
        plus_group=sam.plus_group,
        centres=(CENTRES[sam.recruitment_centre], CENTRES[sam.survival_centre]),
        initial_density=sam.initial_state == "estimated",
        **recruitment.structure(parameters["recruitment_rho"]),
        **observed.structure(process is not None or getattr(before, "ndim", 0) == 3),
    )
    if model.fields is not None:
        layout = Layout(model)
        _refuse_size(scenario, model.n_states, stock.length, layout.n_blocks * layout.size**2)
    if sam.recruitment_break_years and sam.recruitment != "constant":
        notices.append("sam.recruitment_break_years has no effect unless recruitment is constant.")
    if scenario.settings.runs.hindcast and set(sam.catch_multiplier_years) & set(stock.years[-6:]):
        notices.append(
            "Recent catches have a multiplier, but hindcasts take reported catches as the true "
            "removals."
        )
    n_broken = sum(len(set(g) - {-1}) * own.sum() for g, own in zip(groups, breaks, strict=True))
    every = np.vstack([states, estimated.states])
    assessment = Assessment(
        scenario=scenario,
        model=model,
        entries=entries.final(parameters),
        states=np.pad(every, ((0, model.n_states - len(every)), (0, 0))),
        years=stock.years,
        channels=observed.labels,
        quantities=age_quantities(observed.labels, stock),
        catch=fishery.total_catch,
        catch_weight=fishery.weight,
        blank_catch=fishery.blanks,
        landings=stacked([fleet.landings for fleet in fleets]),
        fleets=tuple(fleet.keys.name for fleet in fleets if fleet.keys.name),
        listed_until=_listed_until(scenario, fishery),
        spawning_lag=recruitment.age,
        n_diffuse=len(states) * (not model.initial_density) + int(n_broken),
        inputs=stock.inputs() | _fleet_inputs(fishery),
        notices=tuple(notices),
        **_labels(fishery),
    )
    return estimated.labelled(assessment, len(states))


def _biology(fishery: Fishery) -> Biology:
    """With a fleet axis for the catch weights, and for `f_before_spawning` if fleets differ."""
    if len(fishery.fleets) == 1:
        return fishery.stock.biology
    before = np.stack([fleet.f_before_spawning for fleet in fishery.fleets])
    before = before if np.ptp(before, axis=0).any() else before[0]
    return dataclasses.replace(
        fishery.stock.biology,
        catch_weight=np.stack([fleet.weight for fleet in fishery.fleets]),
        f_before_spawning=before if before.any() else None,
    )


def _listed_until(scenario: SamScenario, fishery: Fishery) -> dict[tuple[str, str | None], int]:
    stock, last = fishery.stock, scenario.settings.data.last_year
    listed = {("index", name): one.listed for name, one in stock.indices.items()}
    fleets = {("fleet", one.keys.name): one.listed for one in fishery.fleets + fishery.sums}
    return {key: min(own[-1], last or own[-1]) for key, own in (listed | fleets).items() if own}


def _fleet_inputs(fishery: Fishery) -> dict[str, Any]:
    stock = fishery.stock
    return {
        f"{name} of {fleet.keys.name}": (table[:, : len(stock.years)], list(stock.ages))
        for fleet in fishery.fleets
        for name, table in (
            ("catch_weight", fleet.weight),
            ("f_before_spawning", fleet.f_before_spawning),
        )
        if table is not getattr(stock, name)
    }


def _labels(fishery: Fishery) -> dict[str, Any]:
    """What the states and their process errors are called."""
    stock, ages = fishery.stock, fishery.stock.ages
    states = [StateLabel(row, "numbers", age) for row, age in enumerate(ages)]
    processes = {row: f"survival to age {age}" for row, age in enumerate(ages)} | {0: "recruitment"}
    for fleet, groups, closed in zip(fishery.fleets, fishery.groups, fishery.closed, strict=True):
        whose = "" if fleet.keys.name is None else f" of {fleet.keys.name}"
        zero_in = tuple(np.flatnonzero(closed[: len(stock.years)]).tolist())
        for age, group in zip(ages, groups.tolist(), strict=True):
            if group >= 0:
                row = len(ages) + group
                states.append(StateLabel(row, f"fishing_mortality{whose}", age, zero_in=zero_in))
                processes.setdefault(row, f"F{whose} at age {age}")
    return {"state_labels": tuple(states), "processes": processes}


def _check_size(scenario: SamScenario, recruitment: Recruitment, n_states: int) -> None:
    """A block of the Hessian holds as many years as recruitment looks back."""
    length, rho = recruitment.stock.length, scenario.settings.sam.recruitment_rho
    structure = recruitment.structure(0.0 if rho == 0 else 0.5)
    lag = structure["recruit_age"] if structure["recruits_from"] == "ssb" else 1
    size = n_states**2 * length * max(lag + structure["autocorrelated"], 1)
    _refuse_size(scenario, n_states, length, size)


def _refuse_size(scenario: SamScenario, n_states: int, length: int, size: int) -> None:
    if size > MAX_HESSIAN_ENTRIES:
        raise scenario.origin.error(
            "data",
            f"{n_states} states over {length} years need a Hessian of {size:,} entries, "
            f"over the limit of {MAX_HESSIAN_ENTRIES:,}. Use fewer `ages` or a later "
            "`first_year`, or let old ages share F in `sam.f_groups`.",
        )


FAMILY = Family(SamSettings, build_sam)
