"""Builds a SAM from a scenario."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.ages.recruitment import CURVES
from ....kernels.models.sam import SAM
from ....kernels.parameters import Entry, Free
from ...ages.cohorts import starting_cohorts
from ...ages.correlated_ages import correlated_ages, shared_names
from ...ages.index_channels import age_indices, index_channels, index_entries
from ...ages.stock import Stock, age_quantities
from ...ages.stock_tables import read_stock
from ...assessment import Assessment, Channel, StateLabel, observed, positive
from ...entries import NEAR_ONE, Entries, Setting, correlation, rows_of, sd
from ...library import Library
from ...schema.sam import SamSettings
from ...study.families import Family
from ...study.scenario import Scenario
from ...tables.limits import MAX_HESSIAN_ENTRIES
from ...years import span

SamScenario = Scenario[SamSettings]


def build_sam(scenario: SamScenario, library: Library, length: int = 0) -> Assessment:
    notices: list[str] = []
    sam, entries = scenario.settings.sam, Entries(scenario)
    stock = read_stock(scenario, library, notices, length, sam.plus_group)
    f_groups = _f_groups(scenario, stock)
    _check_size(scenario, stock, len(f_groups) + max(f_groups) + 1)
    fished = (np.array(f_groups) >= 0)[:, None]
    if (stock.catch > 0)[~fished[:, 0]].any():
        notices.append("catch: the catch at ages whose F group is -1 is not used.")
    catch = positive("catch", np.where(fished, stock.catch, np.nan), notices)
    for group in range(max(f_groups) + 1):
        if np.isnan(catch[np.array(f_groups) == group]).all():
            age = stock.ages[f_groups.index(group)]
            message = f"age {age} has no catch in any year. Give it the group -1, or another age's."
            raise scenario.origin.error("sam.f_groups", message)

    channels = index_channels(scenario, stock, entries, notices)
    values = np.vstack([catch, *(channel.value for channel in channels)])
    log_n, log_f = starting_cohorts(stock, f_groups, sam.plus_group)
    f = np.exp(log_f[list(f_groups)]) * fished
    ssb = (np.exp(log_n - stock.f_before_spawning * f) * stock.spawning_weight).sum(0)
    ssb = ssb[: len(stock.years)]

    n_ages, abundance = len(stock.ages), [c.log_abundance(log_n, f) for c in channels]
    parameters = {
        **_recruitment(scenario, stock, entries, np.exp(log_n[0, : len(ssb)]), ssb),
        **_process(scenario, stock, entries, f_groups),
        **_catch(scenario, stock, entries, rows_of(values.shape)[:n_ages]),
        **index_entries(channels, n_ages, abundance, entries),
    }
    labels = (*(Channel(None, age) for age in stock.ages), *(c.label for c in channels))
    chains, age_rho = correlated_ages(scenario, labels, np.isfinite(values), entries)
    if chains:
        parameters["age_rho"] = age_rho
    sources: Any = {"random_walk": "last_year", "constant": "constant"}
    arrays: dict[str, Any] = {
        "f_break": _marked_years(scenario, stock, "f_break_years", stock.years[1:]),
        "equal_correlation": np.bool_(sam.f_correlation == "equal"),
        "curve": np.int32(CURVES.index(sam.recruitment) if sam.recruitment in CURVES else 0),
    }
    model = SAM(
        observations=observed(values),
        biology=stock.biology,
        indices=age_indices(channels, stock),
        f_groups=f_groups,
        plus_group=sam.plus_group,
        recruit_age=_recruit_age(scenario, stock) if sam.recruitment in CURVES else 0,
        recruits_from=sources.get(sam.recruitment, "ssb"),
        autocorrelated=sam.recruitment_rho != 0,
        chains=chains,
        **arrays,
    )
    ahead = scenario.settings.projection or scenario.settings.runs.hindcast
    if ahead and set(sam.catch_multiplier_years) & set(stock.years[-6:]):
        notices.append(
            "Recent catches have a multiplier, but projections and hindcasts take reported catches "
            "as the true removals. For options at the estimated level, use `projection.catches`."
        )
    by_age = list(zip(stock.ages, f_groups, strict=True))
    return Assessment(
        scenario=scenario,
        model=model,
        entries=entries.final(parameters),
        states=np.vstack([log_n, log_f]),
        years=stock.years,
        channels=labels,
        quantities=age_quantities(labels, stock),
        catch=stock.total_catch,
        state_labels=(
            *(StateLabel(row, "numbers", age) for row, age in enumerate(stock.ages)),
            *(StateLabel(n_ages + g, "fishing_mortality", age) for age, g in by_age if g >= 0),
        ),
        processes={
            0: "recruitment",
            **{row: f"survival to age {age}" for row, age in enumerate(stock.ages) if row},
            **{n_ages + g: f"F at age {age}" for age, g in reversed(by_age) if g >= 0},
        },
        catch_weight=stock.catch_weight,
        blank_catch=stock.blank_catch & fished,
        spawning_lag=_recruit_age(scenario, stock),
        n_diffuse=model.n_states + len(log_f) * int(arrays["f_break"].sum()),
        inputs=stock.inputs(),
        notices=tuple(notices),
    )


def _setting(scenario: SamScenario, key: str) -> Setting:
    return Setting.of(scenario.settings.sam, ["sam"], key)


def _by_age(scenario: SamScenario, key: str, ages: Sequence[int]) -> list[Any]:
    groups = getattr(scenario.settings.sam, key)
    if groups is not None and len(groups) != len(ages):
        message = f"this list has {len(groups)} entries. Give one for each of ages {span(ages)}."
        raise scenario.origin.error(f"sam.{key}", message)
    return groups or [0] * len(ages)


def _f_groups(scenario: SamScenario, stock: Stock) -> tuple[int, ...]:
    n = len(stock.ages)
    if scenario.settings.sam.f_groups is None:
        return tuple(min(age, n - 2) for age in range(n))
    groups = _by_age(scenario, "f_groups", stock.ages)
    distinct = sorted(set(groups) - {-1})
    if not distinct:
        raise scenario.origin.error("sam.f_groups", "no age is fished. Give one a group of 0.")
    return tuple(distinct.index(group) if group >= 0 else -1 for group in groups)


def _marked_years(scenario: SamScenario, stock: Stock, key: str, allowed: range) -> np.ndarray:
    """A mask of the years that a key lists. Those that the study's own cut removes are let be."""
    data, years = scenario.settings.data, getattr(scenario.settings.sam, key)
    for year in years:
        cut = (data.first_year or year - 1) >= year or (data.last_year or year) < year
        if (year not in allowed and not cut) or years.count(year) > 1:
            message = f"{year} is repeated or outside {span(allowed)}. Correct or remove it."
            raise scenario.origin.error(f"sam.{key}", message)
    return np.isin(stock.years.start + np.arange(stock.length), [y for y in years if y in allowed])


def _recruit_age(scenario: SamScenario, stock: Stock) -> int:
    age = scenario.settings.sam.recruit_age
    return stock.ages[0] if age is None else age


def _recruitment(
    scenario: SamScenario,
    stock: Stock,
    entries: Entries,
    recruits: Float[np.ndarray, " year"],
    ssb: Float[np.ndarray, " year"],
) -> dict[str, Entry]:
    sam = scenario.settings.sam
    free = [sd("recruitment_sd", 0.7), correlation("recruitment_rho", 0.2)]
    if sam.recruitment == "constant":
        free.append(Free("recruitment_a", float(np.exp(np.log(recruits).mean()))))
    elif sam.recruitment in CURVES:
        stock.require_spawners(scenario, "sam.recruitment")
        parents = ssb[np.maximum(np.arange(len(ssb)) - _recruit_age(scenario, stock), 0)]
        slope, typical = float(np.median(recruits / parents)), float(np.median(ssb))
        if sam.recruitment == "smooth_hockey_stick":
            # Each gap between the observed SSBs can hold an optimum of the break point.
            first, *others = np.quantile(ssb, [0.5, 0.25, 0.75, 1.0]).tolist()
            limits = (ssb.min() / 5, 5 * ssb.max())
            b = Free("recruitment_b", first, limits=limits, other_starts=tuple(others))
        else:
            b = Free("recruitment_b", 0.3 / typical, limits=(1e-4 / ssb.max(), 1e3 / ssb.min()))
        free += [Free("recruitment_a", 1.3 * slope), b]
    unused: dict[str, Entry] = {"recruitment_a": 1.0, "recruitment_b": 1.0}
    made = {one.name: entries.make(_setting(scenario, one.name), one) for one in free}
    return {**unused, **made, "recruitment_smoothing": sam.recruitment_smoothing or 1.0}


def _sds(
    scenario: SamScenario,
    entries: Entries,
    key: str,
    groups: Sequence[int | str],
    start: float,
    rows: Any,
) -> list[Entry]:
    settings = entries.by_group(_setting(scenario, key), groups)
    names = shared_names(key, "sd", groups)
    if key == "survival_sd":
        names = ["recruitment_sd" if name == "sd.recruitment" else name for name in names]
    members = zip(settings, names, rows or [None] * len(groups), strict=True)
    return [entries.make(setting, sd(name, start, row)) for setting, name, row in members]


def _process(
    scenario: SamScenario, stock: Stock, entries: Entries, f_groups: Sequence[int]
) -> dict[str, Any]:
    sam, n_groups = scenario.settings.sam, max(f_groups) + 1
    by_age = _by_age(scenario, "f_sd_groups", stock.ages)
    by_group = [by_age[f_groups.index(group)] for group in range(n_groups)]
    for age, group, own in zip(stock.ages, f_groups, by_age, strict=True):
        if group >= 0 and own != by_group[group]:
            message = f"age {age} shares its F with a younger age, so give both the same group."
            raise scenario.origin.error("sam.f_sd_groups", message)
    rho: Entry = 0.0
    if sam.f_correlation != "independent" and n_groups > 1:
        lowest = -1 / (n_groups - 1) if sam.f_correlation == "equal" else -1.0
        rho = entries.make(_setting(scenario, "f_rho"), correlation("f_rho", 0.7, lowest))
    survival_groups = _by_age(scenario, "survival_sd_groups", stock.ages[1:])
    return {
        "survival_sd": _sds(scenario, entries, "survival_sd", survival_groups, 0.2, None),
        "f_sd": _sds(scenario, entries, "f_sd", by_group, 0.3, None),
        "f_rho": rho,
    }


def _catch(
    scenario: SamScenario, stock: Stock, entries: Entries, rows: Sequence[np.ndarray]
) -> dict[str, list[Any]]:
    multipliers = _multipliers(scenario, stock, entries, rows)
    groups = _by_age(scenario, "catch_sd_groups", stock.ages)
    sds = _sds(scenario, entries, "catch_sd", groups, 0.4, rows)
    return {"catch_sd": sds, "catch_multiplier": multipliers}


def _multipliers(
    scenario: SamScenario, stock: Stock, entries: Entries, rows: Sequence[np.ndarray]
) -> list[Any]:
    """The multiple of each year, or of each age and year if any year's differs by age."""
    sam, n_ages = scenario.settings.sam, len(stock.ages)
    years, given = sam.catch_multiplier_years, sam.catch_multiplier_groups
    marked = _marked_years(scenario, stock, "catch_multiplier_years", stock.years)
    groups = [
        g if isinstance(g, list) else [g] * n_ages for g in (years if given is None else given)
    ]
    if len(groups) != len(years) or any(len(row) != n_ages for row in groups):
        raise scenario.origin.error(
            "sam.catch_multiplier_groups",
            f"give one entry for each of the {len(years)} `catch_multiplier_years`: a number, or "
            f"a list with one for each of ages {span(stock.ages)}.",
        )
    distinct = list(dict.fromkeys(group for row in groups for group in row if group >= 0))
    settings = entries.by_group(_setting(scenario, "catch_multiplier"), distinct)
    table: list[list[Entry]] = [[1.0] * stock.length for _ in stock.ages]
    for t in np.flatnonzero(marked):
        for age, group in enumerate(groups[years.index(stock.years[t])]):
            if group >= 0:
                cell = rows[age] & (np.arange(stock.length) == t)
                free = Free(f"catch_multiplier.{group}", 1.0, limits=(1e-3, 1e3), informed_by=cell)
                table[age][t] = entries.make(settings[distinct.index(group)], free, NEAR_ONE)
    return table if any(len(set(row)) > 1 for row in groups) else table[0]


def _check_size(scenario: SamScenario, stock: Stock, n_states: int) -> None:
    """A block of the Hessian holds as many years as recruitment looks back."""
    sam = scenario.settings.sam
    lag = _recruit_age(scenario, stock) if sam.recruitment in CURVES else 1
    size = n_states**2 * stock.length * max(lag + (sam.recruitment_rho != 0), 1)
    if size > MAX_HESSIAN_ENTRIES:
        raise scenario.origin.error(
            "data",
            f"{n_states} states over {stock.length} years need a Hessian of {size:,} entries, "
            f"over the limit of {MAX_HESSIAN_ENTRIES:,}. Use fewer `ages` or a later "
            "`first_year`, or let old ages share F in `sam.f_groups`.",
        )


FAMILY = Family(SamSettings, build_sam)
