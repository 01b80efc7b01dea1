"""Builds a SAM from a scenario."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from ....kernels.advice.removals import stacked
from ....kernels.ages.biology import Biology
from ....kernels.laplace.layout import Layout
from ....kernels.models.sam import SAM
from ...ages.cohorts import fleet_cohorts
from ...ages.stock import AtAge, age_quantities
from ...assessment import Assessment, ObjectiveTerms, StateLabel
from ...library import Library
from ...observation_set import ObservationSet, ReportedCatch
from ...schema.sam import SamSettings
from ...study.families import Family
from ...tables.limits import MAX_HESSIAN_ENTRIES
from .biology import EstimatedBiology, estimate_mortality
from .constraints import ConstrainedEntries, NamedEntries
from .fishery import SamFishery
from .fleet_tables import read_fleets
from .keys import Keys, SamScenario
from .observations import SamObservations
from .processes import CENTRES, RecruitmentEntries, first_year_entries, survival_sds, walk_entries


def build_sam(scenario: SamScenario, library: Library, length: int = 0) -> Assessment:
    notices: list[str] = []
    sam = scenario.settings.sam
    keys = Keys.of_fleet(scenario)
    entries = ConstrainedEntries(scenario, notices)
    stock, fleets, sums = read_fleets(scenario, library, notices, length)
    stock, multiples_of_m = estimate_mortality(scenario, stock, entries, notices)
    fishery = SamFishery(stock, fleets, sums, notices)
    groups = fishery.groups
    estimated_biology = EstimatedBiology(scenario, fishery, multiples_of_m, entries)
    recruitment = RecruitmentEntries(keys, stock, entries)
    _check_size(scenario, recruitment, len(stock.ages) + groups.max() + 1)
    observations = SamObservations(scenario, fishery, entries, library, estimated_biology)
    n_years = len(stock.years)
    n_channels = len(observations.labels)

    # A first guess at the stock gives the starts of the states and the parameters.
    log_n, log_f = fleet_cohorts(stock, fishery.likely_catch, groups, fishery.closed)
    states = np.vstack([log_n, log_f])
    f = (np.exp(log_f[groups]) * (groups >= 0)[..., None]).sum(0)
    ssb = (np.exp(log_n - stock.f_before_spawning * f) * stock.spawning_weight).sum(0)
    parameters: NamedEntries = {
        **recruitment.parameters(np.exp(log_n[0, :n_years]), ssb[:n_years], n_channels),
        "survival_sd": survival_sds(keys, stock, entries),
        **walk_entries(fishery, entries),
        **observations.parameters(log_n, f),
    }
    if sam.initial_state == "estimated":
        parameters |= first_year_entries(fishery, entries, states)
    parameters |= estimated_biology.parameters(n_channels)

    biology = estimated_biology.known_tables(_biology(fishery))
    breaks = fishery.breaks()
    process = estimated_biology.kernel()
    spawning_differs_by_fleet = (
        biology.f_before_spawning is not None and biology.f_before_spawning.ndim == 3
    )
    is_equal = np.array([fleet.keys["f_correlation"] == "equal" for fleet in fleets])
    model = SAM(
        biology=biology,
        process=process,
        f_groups=tuple(groups[0].tolist()),
        fleet_groups=tuple(map(tuple, groups.tolist())) if len(groups) > 1 else (),
        f_break=fishery.per_fleet(breaks),
        equal_correlation=fishery.per_fleet(is_equal),
        closures=fishery.closures(),
        plus_group=sam.plus_group,
        centres=(CENTRES[sam.recruitment_centre], CENTRES[sam.survival_centre]),
        initial_density=sam.initial_state == "estimated",
        **recruitment.arguments(has_rho=parameters["recruitment_rho"] != 0),
        **observations.arguments(process is not None or spawning_differs_by_fleet),
    )
    if model.fields is not None:
        layout = Layout(model)
        _refuse_size(scenario, model.n_states, stock.length, layout.n_blocks * layout.size**2)
    notices += _notices_of_keys(scenario, stock.years)

    starts = np.vstack([states, estimated_biology.states])
    catch = ReportedCatch(
        total=fishery.total_catch,
        weight=fishery.weight,
        blank=fishery.blanks,
        landings=stacked([fleet.landings for fleet in fleets]),
        fleets=tuple(fleet.keys.name for fleet in fleets if fleet.keys.name),
    )
    observation_set = ObservationSet(
        years=stock.years,
        channels=observations.labels,
        values=model.observations,
        catch=catch,
        listed_until=_listed_until(scenario, fishery),
    )
    n_diffuse = (0 if model.initial_density else len(states)) + _n_free_steps(fishery, breaks)
    assessment = Assessment(
        scenario=scenario,
        model=model,
        entries=entries.final(parameters),
        states=np.pad(starts, ((0, model.n_states - len(starts)), (0, 0))),
        observation_set=observation_set,
        quantities=age_quantities(observations.labels, stock),
        spawning_lag=recruitment.age,
        objective_terms=ObjectiveTerms(n_diffuse),
        inputs=stock.inputs() | _fleet_inputs(fishery),
        notices=tuple(notices),
        state_labels=_state_labels(fishery),
        processes=_process_names(fishery),
    )
    return estimated_biology.add_labels(assessment, len(states))


def _biology(fishery: SamFishery) -> Biology:
    """With a fleet axis for the catch weights, and for `f_before_spawning` if fleets differ."""
    if len(fishery.fleets) == 1:
        return fishery.stock.biology
    f_before_spawning = np.stack([fleet.f_before_spawning for fleet in fishery.fleets])
    if not np.ptp(f_before_spawning, axis=0).any():
        f_before_spawning = f_before_spawning[0]
    return dataclasses.replace(
        fishery.stock.biology,
        catch_weight=np.stack([fleet.weight for fleet in fishery.fleets]),
        f_before_spawning=f_before_spawning if f_before_spawning.any() else None,
    )


def _notices_of_keys(scenario: SamScenario, years: range) -> list[str]:
    sam = scenario.settings.sam
    notices = []
    if sam.recruitment_break_years and sam.recruitment != "constant":
        notices.append("sam.recruitment_break_years has no effect unless recruitment is constant.")
    if scenario.settings.runs.hindcast and set(sam.catch_multiplier_years) & set(years[-6:]):
        notices.append(
            "Recent catches have a multiplier, but hindcasts take reported catches as the true "
            "removals."
        )
    return notices


def _n_free_steps(fishery: SamFishery, breaks: Bool[np.ndarray, "fleet year"]) -> int:
    """The states of F that follow a break, and so have no density."""
    count = 0
    for groups, is_break in zip(fishery.groups, breaks, strict=True):
        count += len(set(groups) - {-1}) * int(is_break.sum())
    return count


def _listed_until(scenario: SamScenario, fishery: SamFishery) -> dict[tuple[str, str | None], int]:
    """The last year that each series' table lists, even as a blank."""
    last_year = scenario.settings.data.last_year
    indices = {("index", name): index.listed for name, index in fishery.stock.indices.items()}
    fleets = {("fleet", fleet.keys.name): fleet.listed for fleet in fishery.fleets + fishery.sums}
    return {
        series: min(years[-1], last_year or years[-1])
        for series, years in (indices | fleets).items()
        if years
    }


def _fleet_inputs(fishery: SamFishery) -> dict[str, tuple[AtAge, list[int]]]:
    """The tables in which a fleet differs from the stock, with their ages."""
    stock = fishery.stock
    inputs = {}
    for fleet in fishery.fleets:
        tables = {"catch_weight": fleet.weight, "f_before_spawning": fleet.f_before_spawning}
        for name, table in tables.items():
            if table is not getattr(stock, name):
                values = table[:, : len(stock.years)]
                inputs[f"{name} of {fleet.keys.name}"] = (values, list(stock.ages))
    return inputs


def _state_labels(fishery: SamFishery) -> tuple[StateLabel, ...]:
    stock = fishery.stock
    labels = [StateLabel(row, "numbers", age) for row, age in enumerate(stock.ages)]
    for fleet, groups, closed in zip(fishery.fleets, fishery.groups, fishery.closed, strict=True):
        quantity = f"fishing_mortality{fleet.whose}"
        zero_in = tuple(np.flatnonzero(closed[: len(stock.years)]).tolist())
        for age, group in zip(stock.ages, groups.tolist(), strict=True):
            if group >= 0:
                labels.append(StateLabel(len(stock.ages) + group, quantity, age, zero_in=zero_in))
    return tuple(labels)


def _process_names(fishery: SamFishery) -> dict[int, str]:
    """What each state's process error is called. A shared F takes its youngest age's name."""
    ages = fishery.stock.ages
    names = {row: f"survival to age {age}" for row, age in enumerate(ages)}
    names[0] = "recruitment"
    for fleet, groups in zip(fishery.fleets, fishery.groups.tolist(), strict=True):
        for age, group in zip(ages, groups, strict=True):
            if group >= 0:
                names.setdefault(len(ages) + group, f"F{fleet.whose} at age {age}")
    return names


def _check_size(scenario: SamScenario, recruitment: RecruitmentEntries, n_states: int) -> None:
    """A block of the Hessian holds as many years as recruitment looks back."""
    length = recruitment.stock.length
    arguments = recruitment.arguments(has_rho=scenario.settings.sam.recruitment_rho != 0)
    lag = arguments["recruit_age"] if arguments["recruits_from"] == "ssb" else 1
    if arguments["autocorrelated"]:
        lag += 1
    _refuse_size(scenario, n_states, length, n_states**2 * length * max(lag, 1))


def _refuse_size(scenario: SamScenario, n_states: int, length: int, size: int) -> None:
    if size > MAX_HESSIAN_ENTRIES:
        raise scenario.origin.error(
            "data",
            f"{n_states} states over {length} years need a Hessian of {size:,} entries, "
            f"over the limit of {MAX_HESSIAN_ENTRIES:,}. Use fewer `ages` or a later "
            "`first_year`, or let old ages share F in `sam.f_groups`.",
        )


FAMILY = Family(SamSettings, build_sam)
