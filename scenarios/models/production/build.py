"""Builds a surplus production model from a scenario."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.models.production import Production
from ....kernels.parameters import Entry, Free
from ...assessment import Assessment, Channel, Quantity, observed
from ...entries import Entries, Setting, rows_of, sd
from ...library import Library, path_of
from ...schema.priors import PriorSetting
from ...schema.production import ProductionSettings
from ...series_indices import SeriesIndices, Table
from ...study.families import Family
from ...study.scenario import Scenario
from ...years import model_years, on_years, span
from .jabba import jabba_conventions, jabba_options

ProductionScenario = Scenario[ProductionSettings]
Yearly = Float[np.ndarray, " year"]


def build_production(scenario: ProductionScenario, library: Library, length: int = 0) -> Assessment:
    notices: list[str] = []
    settings, entries = scenario.settings, Entries(scenario)
    reader = SeriesIndices(scenario, library)
    used = reader.used(notices)
    reported = library.catch(scenario.origin, settings.data.catch)
    notices.extend(reported.notices)
    caught = np.array(reported.years)[np.isfinite(reported.values[:, 0])].tolist()
    years = model_years(scenario, caught, used, notices)
    (known,) = on_years(reported.values, reported.years, years, length)
    catch, missing = _catches(scenario, known, years, notices)
    values = reader.values(used, years, length, notices)

    indices = list(settings.indices.values())
    walkers = [name for name, index in settings.indices.items() if index.q_walk_years]
    calendar = years.start + np.arange(len(catch))
    windows = np.array([settings.indices[name].q_walk_years for name in walkers]).reshape(-1, 2)
    for name, (first, last) in zip(walkers, windows, strict=True):
        if min(last, years[-1]) <= max(first, years[0]):
            message = f"no step of the walk lies within {span(years)}. Correct its years."
            raise scenario.origin.error(["indices", name, "q_walk_years"], message)
    timing = np.array([index.timing for index in indices])
    late = years[-1] - max(y for y in caught if y in years)
    own_variance = reader.known_variance(values, years, notices)
    arrays: dict[str, Any] = {
        "years_after_catch": np.int32(late),
        "catch": catch,
        "catch_missing": missing if missing.any() else None,
        "is_fox": np.bool_(settings.production.curve == "fox"),
        "timing": timing if timing.any() else None,
        "own_variance": own_variance,
        "averaged": np.array([~np.isin(calendar, index.mean_cv_without) for index in indices]),
        "tie": np.array(
            [
                [index.variance_ratio * (index.variance_of == other) for other in used]
                for index in indices
            ]
        ),
        "known_variance": own_variance if own_variance.any() else None,
        "walks": np.array([[name == w for w in walkers] for name in used], float),
        "walking": (calendar > np.maximum(windows[:, :1], years.start))
        & (calendar <= windows[:, 1:]),
    }

    log_biomass = _starting_biomass(scenario, catch, values)
    parameters = {
        **_population(scenario, entries, np.exp(log_biomass[: len(years)]), catch[: len(years)]),
        **reader.entries(entries, values, np.broadcast_to(log_biomass, values.shape)),
        "q_walk_sd": [
            entries.make(
                Setting.of(index, ("indices", name), "q_walk_sd"),
                sd(f"q_walk_sd.{name}", 0.1, cells),
            )
            for (name, index), cells in zip(
                settings.indices.items(), rows_of(values.shape), strict=True
            )
            if name in walkers
        ],
    }
    arrays |= jabba_options(scenario, library, parameters, known, values, years, notices)
    model = Production(observed(values), **arrays).observing(np.isfinite(values), len(years))
    states, first = np.zeros((model.n_states, len(catch))), int(not model.first_year_error)
    states[0, first:] = log_biomass[first:]
    cvs = {
        f"cv of {name}": (np.where(np.isfinite(row), np.sqrt(variance), np.nan)[None], [])
        for name, row, variance in zip(used, values, own_variance, strict=True)
        if variance.any()
    }
    every = tuple(range(len(used)))
    return Assessment(
        scenario=scenario,
        model=model,
        entries=entries.final(parameters),
        states=states,
        years=years,
        channels=tuple(Channel(name, source=series.name) for name, series in used.items()),
        quantities={
            "biomass": Quantity("of one pool", every),
            "depletion": Quantity(),
            "catch": Quantity(ends_early=late),
            "harvest_rate": Quantity("of one pool", every, late),
            "b_over_bmsy": Quantity("", every),
            "f_over_fmsy": Quantity("", every, late),
            "instantaneous_f": Quantity(ends_early=late),
            "instantaneous_f_over_fmsy": Quantity(ends_early=late),
            **{f"q_walk.{name}": Quantity(key=f"walk_{i}") for i, name in enumerate(walkers)},
        },
        pooled=(
            "carrying_capacity",
            "initial_depletion",
            "msy",
            "b_msy",
            "h_msy",
            "instantaneous_f_msy",
        ),
        catch=known[: len(years)],
        processes={0: "biomass", **{1 + i: f"q.{name}" for i, name in enumerate(walkers)}},
        process_years={
            i: range(max(a, years.start) + 1, b + 1) for i, (a, b) in enumerate(windows, 1)
        },
        inputs={"catch": (known[None, : len(years)], []), **cvs},
        notices=tuple(notices),
        has_penalty=bool(model.soft_bounds or model.status_priors),
        conventions=tuple(jabba_conventions(scenario, years)),
    )


def _catches(
    scenario: ProductionScenario, known: Yearly, years: range, notices: list[str]
) -> tuple[Yearly, np.ndarray]:
    """Catches with their gaps filled, and which gaps matter: the last year's acts on nothing."""
    path = path_of(scenario.origin, scenario.settings.data.catch)
    for t in np.flatnonzero(known < 0):
        message = f"{path} has a negative catch in {years[t]}. Leave it blank if it is unknown."
        raise scenario.origin.error("data.catch", message)
    if not (known > 0).any():
        raise scenario.origin.error(
            "data.catch", f"{path} has no catch in {span(years)}. Check it."
        )
    position, seen = np.arange(len(known)), np.isfinite(known)
    timed = any(index.timing for index in scenario.settings.indices.values())
    missing = ~seen & (position < len(years) - (not timed))
    if missing.any():
        listed = ", ".join(str(years[t]) for t in np.flatnonzero(missing))
        notices.append(f"catch: {listed} is missing, and is estimated about its neighbours.")
    return np.interp(position, position[seen], known[seen]), missing


def _starting_biomass(scenario: ProductionScenario, catch: Yearly, values: Table) -> Yearly:
    """The indices' common trend, at a level that a fixed q or else the catch suggests."""
    seen = np.isfinite(values)
    logs, years = np.log(np.nan_to_num(values, nan=1.0)), np.flatnonzero(seen.any(0))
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
    table, capacity = scenario.settings.production, 1.2 * float(biomass.max())
    rate = float(np.clip(5 * catch.mean() / capacity, 0.05, 1.5))

    def lognormal(median: float, log_sd: float) -> PriorSetting:
        return PriorSetting(prior="lognormal", median=median, log_sd=log_sd)

    most, rate_name = float(catch.max()), "r" if table.uses_r_and_m else "growth_rate"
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
        one.name: entries.make(Setting.of(table, ["production"], one.name), one, weak)
        for one, weak in free
    }
    return dict(sorted((fixed | made).items()))


FAMILY = Family(ProductionSettings, build_production)
