"""What EqSim reads of an assessment: SSB and recruits, and the tables of single past years."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .....kernels.advice.eqsim_run import PastBiology, PastFishing, RunLayout
from .....kernels.advice.removals import FleetMeans, Landings, Removals
from .....kernels.dynamics import AgeSchedule, Window
from .....kernels.population.catch import caught_share
from .....kernels.problem import Problem
from .....scenarios.preparation.windows import reference_window
from ....engine.fit import Fit, Joint
from ....hardware import programs
from ....hardware.devices import Device
from .runs import BLOCK


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class NoHistory:
    """Dynamics that EqSim cannot simulate. Without a `reason`, they have no F at age."""

    reason: str = ""


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Measures:
    """The model's series that EqSim's SSB and Fbar stand for."""

    stock: str
    f: str


class History(NamedTuple):
    """For each draw. The tables have a row for each window."""

    layout: RunLayout
    measures: Measures
    ssb: Float[np.ndarray, "draw year"]
    recruitment: Float[np.ndarray, "draw year"]
    biology: PastBiology
    fishing: PastFishing
    caught: Float[np.ndarray, "draw window age"]  # numbers


def histories(
    problem: Problem, landings: Landings | None, windows: Window, joint: Joint
) -> History | NoHistory:
    """The layout's age of recruits is left to `history_of`."""
    model = problem.model

    def of_draw(theta: Array, states: Array) -> History | NoHistory:
        p = problem.parameters(theta)

        def in_window(window: Window) -> tuple[Measures, AgeSchedule, Array] | NoHistory:
            dynamics = model.dynamics(p, states, window)
            if dynamics is None:
                return NoHistory()
            schedule = dynamics.age_schedule()
            numbers = dynamics.numbers_in(dynamics.state)
            if schedule is None or numbers is None or dynamics.why_not_eqsim():
                return NoHistory(dynamics.why_not_eqsim())
            f = dynamics.f * schedule.selectivity
            caught = numbers * caught_share(f, schedule.natural_mortality, schedule.mid_year)
            return Measures(dynamics.stock_name, dynamics.f_name), schedule, caught

        by_window = jax.vmap(in_window)(windows)
        if isinstance(by_window, NoHistory):
            return by_window
        measures, schedule, caught = by_window
        landed_share = jnp.ones_like(schedule.selectivity)
        landed_weight = schedule.catch_weight
        if landings is not None:
            removals = model.removals(p, states)
            landed_share, weight = jax.vmap(partial(_landed, removals, landings))(windows)
            # A year that landed no fish of an age has no weight for those that another lands.
            landed_weight = jnp.where(weight > 0, weight, landed_weight)
        series = model.series(p, states)
        return History(
            layout=RunLayout(0, schedule.plus_group, schedule.mid_year),
            measures=measures,
            ssb=cast(np.ndarray, series[measures.stock]),
            recruitment=cast(np.ndarray, series["recruitment"]),
            biology=PastBiology(
                natural_mortality=schedule.natural_mortality,
                spawning_weight=schedule.spawning_weight,
                f_before_spawning=schedule.f_before_spawning,
                catch_weight=schedule.catch_weight,
                landed_weight=landed_weight,
            ),
            fishing=PastFishing(schedule.selectivity, landed_share),
            caught=cast(np.ndarray, caught),
        )

    return jax.vmap(of_draw)(*joint)


def history_of(fit: Fit, joint: Joint, device: Device, notices: list[str]) -> History | NoHistory:
    """A year without fishing gives no selectivity."""
    assessment = fit.member.assessment
    table = assessment.scenario.settings.reference_points.eqsim
    assert table
    if assessment.spawning_lag is None:
        return NoHistory()
    window = reference_window(assessment)
    biology = [window] if table.biology == "mean" else _single_years(window, window.biology)
    windows = [*biology, *_single_years(window, window.selectivity)]
    shared = (fit.member.problem, assessment.landings, programs.stack(windows, len(windows)))
    block = BLOCK if joint.theta[1:].size else 1
    history = programs.in_blocks(histories, device, shared, joint, block)
    if isinstance(history, NoHistory):
        return history

    is_fished = history.caught[0].sum(1) > 0
    of_selectivity = np.arange(len(windows)) >= len(biology)
    positions = np.array([window.last for window in windows])
    closed = [assessment.years[t] for t in positions[of_selectivity & ~is_fished]]
    if closed:
        notices.append(
            f"{fit.name}: EqSim takes no selectivity from {', '.join(map(str, closed))}, when "
            "there was no fishing."
        )
    past = jax.tree.map(lambda values: values[:, ~of_selectivity], history.biology)
    if not past.f_before_spawning.any():
        past = past._replace(f_before_spawning=None)
    used = of_selectivity & is_fished
    fishing = jax.tree.map(lambda values: values[:, used], history.fishing)
    caught = history.caught[:, used]
    if table.selectivity == "mean" and caught.size:
        fishing = mean_fishing(fishing, _reported(fit, positions[used].tolist(), caught))
    layout = dataclasses.replace(history.layout, recruit_age=assessment.spawning_lag)
    return history._replace(layout=layout, biology=past, fishing=fishing, caught=caught)


def _reported(
    fit: Fit, years: list[int], fitted: Float[np.ndarray, "draw year age"]
) -> Float[np.ndarray, "draw year age"]:
    """The catch at age as the one fleet reported it, where it did, and else as it was fitted."""
    reported = np.exp(fit.member.values[fit.member.assessment.is_catch][:, years]).T
    if reported.shape != fitted.shape[1:] or fit.member.assessment.compositions:
        return fitted
    return np.where(np.isnan(reported), fitted, reported)


def mean_fishing(fishing: PastFishing, caught: Float[np.ndarray, "draw year age"]) -> PastFishing:
    """The landed share is that of all the fish of an age that were caught in these years."""
    share = np.average(np.asarray(fishing.landed_share), 1, caught + 1e-300, keepdims=True)
    return PastFishing(fishing.selectivity.mean(1, keepdims=True), share)


def _landed(removals: Removals, landings: Landings, window: Window) -> tuple[Array, Array]:
    fleets = FleetMeans.of(removals, window, landings)
    return fleets.landed_share, fleets.landed_weight


def _single_years(window: Window, shares: Array) -> list[Window]:
    alone: Any = np.eye(len(shares))
    positions: Any = np.flatnonzero(shares).astype(np.int32)
    return [window._replace(biology=alone[t], selectivity=alone[t], last=t) for t in positions]
