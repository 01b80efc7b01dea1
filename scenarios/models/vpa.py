"""Builds a ridge VPA from a scenario."""

import dataclasses
import math

import numpy as np

from ...kernels.ages.errors import SEED
from ...kernels.arrays import as_field
from ...kernels.models.vpa import VPA
from ...kernels.parameters import Free
from ...kernels.population.recruitment import CURVES
from ..ages.cohorts import back_calculate, typical_catch
from ..ages.index_channels import age_indices, index_channels, index_entries
from ..ages.stock import AtAge, Stock, age_quantities, age_state_labels
from ..ages.stock_tables import read_stock
from ..assessment import Assessment, Convention, FittingPlan, ObjectiveTerms, Tuning
from ..entries import Entries
from ..library import Library, path_of
from ..observation_set import ObservationSet, ReportedCatch, observed
from ..schema.vpa import PENALTIES, VpaSettings
from ..study.families import Family
from ..study.scenario import Scenario

_F_LIMITS = (1e-6, 5.0)
_TOKEN_SHARE = 0.005
_OTHER_STARTS = (0.2, 3.0)  # multiples of the usual starting F


def build_vpa(scenario: Scenario[VpaSettings], library: Library, length: int = 0) -> Assessment:
    notices: list[str] = []
    vpa = scenario.settings.vpa
    entries = Entries(scenario)
    stock = read_stock(scenario, library, notices, length, vpa.plus_group)
    catch = _catch(scenario, stock, notices)
    n_caught = catch.shape[1]
    late = len(stock.years) - catch.shape[1]
    if not any(index.use for index in scenario.settings.indices.values()):
        raise scenario.origin.error("indices", "a VPA is tuned to indices. Name one.")

    fished = np.asarray(catch.any(0))
    n_fished = int(np.flatnonzero(fished)[-1]) + 1
    m = stock.natural_mortality
    typical = typical_catch(catch, m, vpa.plus_group)
    start = back_calculate(typical[:, :n_fished], m[:, :n_fished], vpa.plus_group)
    numbers, f = map(stock.padded, start)
    channels = index_channels(scenario, stock, entries, notices)
    labels = tuple(channel.label for channel in channels)
    abundance = [channel.log_abundance(np.log(numbers), f) for channel in channels]
    terminal_f = [
        Free(f"terminal_f.{age}", float(rate), limits=_F_LIMITS)
        for age, rate in zip(stock.ages[:-1], f[:, -1].clip(0.02, 1.0), strict=False)
    ]
    tuned = vpa.ridge == "retrospective"
    parameters = entries.final(index_entries(channels, 0, abundance, entries))
    parameters[SEED] = Free(SEED, 0.0, (-math.inf, math.inf), informed_by=np.zeros((1, 1), bool))
    if vpa.catch_sd:
        parameters["catch_sd"] = vpa.catch_sd
    doubted = np.flatnonzero(~catch[-2:, :n_fished].all(0))
    if doubted.size:
        parameters["oldest_ratio"] = [
            Free(f"oldest_ratio.{stock.years[t]}", 1.0) if t in doubted else 1.0
            for t in range(stock.length)
        ]

    recruit_age = stock.ages[0] if vpa.recruit_age is None else vpa.recruit_age
    if vpa.recruitment != "none":
        stock.require_spawners(scenario, "vpa.recruitment")
    values = observed(np.array([channel.value for channel in channels]))
    reported = ReportedCatch(stock.total_catch, landings=stock.landings)
    model = VPA(
        observations=values,
        indices=age_indices(channels, stock),
        biology=stock.biology,
        catch=as_field(stock.padded(catch)),
        typical_catch=as_field(stock.padded(typical)),
        years_after_catch=late,
        plus_group=vpa.plus_group,
        recruit_age=recruit_age,
        has_curve=vpa.recruitment != "none",
        tunes_oldest=bool(doubted.size),
        terminal=as_field(np.int32(n_caught - 1)),
        closed_years=None if fished.all() else as_field(np.int32(0)),
        curve=as_field(np.int32(CURVES.index(vpa.recruitment) if vpa.recruitment in CURVES else 0)),
        smoothing=as_field(np.float64(vpa.recruitment_smoothing or 1.0)),
    )
    model = model.observing(np.asarray(model.observations.seen), len(stock.years))

    # After the last catch there is no F, and recruits are known only if an index sees them.
    assumed = model.stand_ins("recruitment")[: len(stock.years)]
    unseen = late and assumed[-1]
    if assumed.any():
        notices.append(
            f"No index sees the recruits of {_listed(stock, assumed)}. Where the VPA needs them, "
            "the geometric mean of the last ten years with fishing stands in."
        )
    every = tuple(range(len(labels)))
    quantities = age_quantities(labels, stock)
    for name, quantity in quantities.items():
        short = name in ("fbar", "catch", "harvest_rate") or (name == "recruitment" and unseen)
        informed_by = None if quantity.informed_by is None else every
        changes = {"informed_by": informed_by, "ends_early": late if short else 0}
        quantities[name] = dataclasses.replace(quantity, **changes)
    plan = FittingPlan(
        other_starts=tuple(
            {free.name: multiple * free.start for free in terminal_f} for multiple in _OTHER_STARTS
        ),
        bootstrapped=True,
        bootstrap_seed=SEED,
        tuning=Tuning("ridge", PENALTIES, "ssb", vpa.ridge_peels) if tuned else None,
    )
    return Assessment(
        scenario=scenario,
        model=model,
        entries={"terminal_f": terminal_f, "ridge": 0.5 if tuned else vpa.ridge, **parameters},
        states=np.zeros((0, stock.length)),
        observation_set=ObservationSet(stock.years, labels, values, reported),
        quantities=quantities,
        notices=tuple(notices),
        inputs={"catch": (catch, list(stock.ages)), **stock.inputs()},
        state_labels=age_state_labels(stock.ages),
        spawning_lag=recruit_age,
        objective_terms=ObjectiveTerms(
            has_penalty=vpa.ridge != 0, conventions=_conventions(stock, doubted)
        ),
        plan=plan,
    )


def _catch(scenario: Scenario[VpaSettings], stock: Stock, notices: list[str]) -> AtAge:
    """The catch up to its last year, which must have no gap."""
    catch = stock.catch[:, : np.flatnonzero(np.isfinite(stock.catch).any(0))[-1] + 1]
    path = path_of(scenario.origin, scenario.settings.data.catch_at_age)
    for t, age in np.argwhere(~(catch >= 0).T):
        raise scenario.origin.error(
            "data.catch_at_age",
            f"{path} has no catch at age {stock.ages[age]} in {stock.years[t]}, and a VPA needs "
            "every one, those added to its plus group too. Give it, as 0 if none was caught, or "
            "use SAM.",
        )
    for age in np.flatnonzero(~catch[-2:].any(1)):
        message = f"{path} has no catch at age {stock.ages[age - 2]} in any year. Set `data.ages`."
        raise scenario.origin.error("data.catch_at_age", message)
    fished = np.asarray(catch.any(0))
    terminal = np.flatnonzero(fished)[-1]
    if not fished.all():
        notices.append(
            f"catch: it is zero at every age in {_listed(stock, ~fished)}, so F is zero there. "
            f"`terminal_f` is that of {stock.years[terminal]}, the last year with fishing."
        )
    total = (catch * stock.catch_weight[:, : len(fished)]).sum(0)
    token = fished & (total < _TOKEN_SHARE * np.median(total[fished]))
    if token.any():
        notices.append(
            f"catch: in {_listed(stock, token)} it is under {_TOKEN_SHARE:.1%} of the usual, yet a "
            "VPA takes the stock's ages from it. If the fishery was closed, write 0 at every age."
        )
    doubted = catch[-2:, : terminal + 1].min(0) == 0
    if doubted.any():
        notices.append(
            f"catch: one of the two oldest ages has a catch of zero in {_listed(stock, doubted)}. "
            "Their ratio is tuned to the indices there, about what the earlier catches suggest."
        )
    if not catch[:, terminal].all():
        notices.append(
            "catch: where the last year's catch is zero, `terminal_f` is the F that the catch of "
            "the year before would have needed. The F that is reported by age is zero."
        )
    return catch


def _conventions(stock: Stock, doubted: np.ndarray) -> tuple[Convention, ...]:
    years = [stock.years[t] for t in doubted]
    reason = "A catch of zero in one of the two oldest ages adds a penalty on their ratio"
    return (Convention("data.ages", years, reason, years),) if years else ()


def _listed(stock: Stock, marked: np.ndarray) -> str:
    return ", ".join(str(stock.years[t]) for t in np.flatnonzero(marked))


FAMILY = Family(VpaSettings, build_vpa)
