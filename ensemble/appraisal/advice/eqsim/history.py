"""What EqSim reads of an assessment: SSB and recruits, and the tables of single past years."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .....kernels.advice.ages import AgeDynamics
from .....kernels.advice.eqsim_run import Outline, PastBiology, PastFishing
from .....kernels.advice.removals import Fleets, Landings, Removals
from .....kernels.ages.biology import caught_share
from .....kernels.dynamics import Window
from .....kernels.problem import Problem
from .....scenarios.preparation.windows import reference_window
from ....engine.fit import Fit, Joint
from ....hardware import programs
from .runs import BLOCK

_LEAST_MORTALITY = 1e-9


class History(NamedTuple):
    """For each draw. The tables have a row for each window."""

    outline: Outline
    ssb: Float[np.ndarray, "draw year"]
    recruitment: Float[np.ndarray, "draw year"]
    biology: PastBiology
    fishing: PastFishing
    caught: Float[np.ndarray, "draw window age"]  # numbers


def histories(
    problem: Problem, landings: Landings | None, windows: Window, joint: Joint
) -> History | None:
    def one(theta: Array, states: Array) -> History | None:
        model, p = problem.model, problem.parameters(theta)
        dynamics = jax.vmap(lambda window: model.dynamics(p, states, window))(windows)
        if not isinstance(dynamics, AgeDynamics):
            return None
        share, weight = jnp.ones_like(dynamics.selectivity), dynamics.catch_weight
        if landings is not None:
            share, landed = jax.vmap(partial(_landed, model.removals(p, states), landings))(windows)
            # A year that landed no fish of an age has no weight for those that another lands.
            weight = jnp.where(landed > 0, landed, weight)
        m = jnp.maximum(dynamics.natural_mortality, _LEAST_MORTALITY)
        spawning = (dynamics.spawning_weight, dynamics.f_before_spawning)
        f, series = dynamics.f[:, None] * dynamics.selectivity, model.series(p, states)
        arrays: Any = (
            series["ssb"],
            series["recruitment"],
            PastBiology(m, *spawning, dynamics.catch_weight, weight),
            PastFishing(dynamics.selectivity, share),
            dynamics.state.numbers * caught_share(f, m, dynamics.mid_year),
        )
        recruit_age = dynamics.state.parents.shape[1]
        return History(Outline(recruit_age, dynamics.plus_group, dynamics.mid_year), *arrays)

    return jax.vmap(one)(*joint)


def history_of(fit: Fit, joint: Joint, device: Any, notices: list[str]) -> History | None:
    """None for a model without ages. A year without fishing gives no selectivity."""
    assessment = fit.member.assessment
    table, window = (
        assessment.scenario.settings.reference_points.eqsim,
        reference_window(assessment),
    )
    assert table
    biology = [window] if table.biology == "mean" else _single_years(window, window.biology)
    windows = [*biology, *_single_years(window, window.selectivity)]
    shared = (fit.member.problem, assessment.landings, programs.stack(windows, len(windows)))
    found = programs.in_blocks(
        histories, device, shared, joint, BLOCK if joint.theta[1:].size else 1
    )
    if found is None:
        return None
    # A model without a stock-recruit curve keeps no parents, but EqSim's curves need the lag.
    outline = dataclasses.replace(found.outline, recruit_age=assessment.spawning_lag)
    fished = found.caught[0].sum(1) > 0
    own = np.arange(len(windows)) >= len(biology)
    if closed := [assessment.years[windows[i].last] for i in np.flatnonzero(own & ~fished)]:
        notices.append(
            f"{fit.name}: EqSim takes no selectivity from {', '.join(map(str, closed))}, when "
            "there was no fishing."
        )
    past = jax.tree.map(lambda x: x[:, ~own], found.biology)
    if not past.f_before_spawning.any():
        past = past._replace(f_before_spawning=None)
    fishing, caught = jax.tree.map(lambda x: x[:, own & fished], (found.fishing, found.caught))
    if table.selectivity == "mean" and caught.size:
        years = [windows[i].last for i in np.flatnonzero(own & fished)]
        fishing = mean_fishing(fishing, _reported(fit, years, caught))
    return found._replace(outline=outline, biology=past, fishing=fishing, caught=caught)


def _reported(
    fit: Fit, years: list[Any], fitted: Float[np.ndarray, "draw year age"]
) -> Float[np.ndarray, "draw year age"]:
    """The catch at age as the one fleet reported it, where it did, and else as it was fitted."""
    reported = np.exp(fit.member.values[fit.member.assessment.is_catch][:, years]).T
    if reported.shape != fitted.shape[1:] or fit.member.assessment.compositions:
        return fitted
    return np.where(np.isnan(reported), fitted, reported)


def mean_fishing(fishing: PastFishing, caught: Float[np.ndarray, "draw year age"]) -> PastFishing:
    """The landed share is that of all the fish of an age that were caught in these years."""
    share: Any = np.average(fishing.landed_share, 1, caught + 1e-300, keepdims=True)
    return PastFishing(fishing.selectivity.mean(1, keepdims=True), share)


def _landed(removals: Removals, landings: Landings, window: Window) -> tuple[Array, Array]:
    fleets = Fleets.of(removals, window, landings)
    return fleets.landed_share, fleets.landed_weight


def _single_years(window: Window, shares: Array) -> list[Window]:
    alone: Any = np.eye(len(shares))
    positions: Any = np.flatnonzero(shares).astype(np.int32)
    return [window._replace(biology=alone[t], selectivity=alone[t], last=t) for t in positions]
