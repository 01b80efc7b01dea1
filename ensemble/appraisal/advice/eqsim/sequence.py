"""ICES's sequence of long runs, for a scenario and for the ensemble."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .....scenarios.preparation.windows import FEWEST_PAIRS, paired_years
from ....engine.fit import Fit, Joint
from ....hardware import activity, programs
from ....rows import Block
from ....runs.scenario_fits import ScenarioFits
from ....uncertainty.mixture import Levels, dealt
from .grids import on_own_grid
from .history import History, history_of
from .points import points_of
from .recruits import bootstrap, curve_rows, recruit_rows, resampled
from .runs import ADVICE_ERROR, BLOCK, STEPS, Run, Stock, simulate

_MANY_TIES = 0.05
_SHARED_KEYS = ("replicates", "kept_years", "highest_f", "f_steps")


@dataclass(frozen=True)
class LongRuns:
    """`points` lacks those that do not exist or are off the grid. `rows` are by table."""

    points: dict[str, float]
    rows: dict[str, list[Block]]
    stock: Stock
    meaning: tuple[str, ...]  # of SSB and Fbar
    device: Any

    def add_to(self, tables: dict[str, list[Block]]) -> None:
        tables |= {name: [*tables.get(name, ()), *rows] for name, rows in self.rows.items()}


def eqsim_of(
    one: ScenarioFits, joint: Joint, b_lim: float | None, b_trigger: float | None, device: Any
) -> LongRuns | None:
    """None, with a notice, for a scenario that EqSim cannot be run on."""
    fit, assessment, notices = one.base, one.assessment, one.notices
    settings = assessment.scenario.settings
    table, lag = settings.reference_points.eqsim, assessment.spawning_lag
    assert table
    if getattr(getattr(settings, "asap", None), "fbar_weighting", "none") != "none":
        notices.append(
            f"{one.name} has no EqSim points, whose Fbar gives all ages one weight. Remove "
            "`asap.fbar_weighting` to get them."
        )
        return None
    draws = np.zeros(1, int)
    if table.assessment_uncertainty and (n_draws := len(joint.theta) - 1):
        draws = np.append(0, 1 + np.arange(table.replicates) % n_draws)
    elif table.assessment_uncertainty:
        notices.append(f"{one.name} has no draws, so EqSim starts from its estimate alone.")
    past = None if lag is None else history_of(fit, programs.take(joint, draws), device, notices)
    if past is None or lag is None:
        notices.append(f"EqSim needs F at age, so the model `{settings.model}` has no such points.")
        return None
    listed, used = _paired(fit, past, lag, notices)
    if used.sum() < FEWEST_PAIRS or not past.caught.size:
        lacking = "fishing in `selectivity_years`" if not past.caught.size else "enough recruits"
        notices.append(f"{one.name} has no EqSim points, for lack of {lacking}.")
        return None

    generator, recruits = fit.member.generator("eqsim"), past.recruitment[:, lag:]
    seed = int(generator.integers(2**63))
    pairs = resampled(past.ssb[:, : len(used)], recruits, listed, used, table.replicates, generator)
    fitted = for_f_lim = bootstrap(table, pairs, device)
    if b_lim and table.f_lim_curve == "segmented_at_b_lim":
        for_f_lim = bootstrap(table, pairs, device, b_lim)
    if (ties := fitted.tied[1:].mean()) > _MANY_TIES:
        notices.append(
            f"{one.name}: in {ties:.0%} of EqSim's resamples, recruits rise in proportion to SSB. "
            "Those take a segmented curve that breaks at the highest SSB."
        )
    curves = programs.take((fitted.best, for_f_lim.best), slice(1, None))
    own = (recruits[:, used].mean(1), past.biology, past.fishing)
    own = programs.take(own, slice(len(draws) > 1, None))
    stock = Stock(table, past.outline, *curves, *own, b_lim, b_trigger, seed)

    points, rows = _summarised(sequence([stock], [1.0], device), one.name, notices)
    rows["eqsim_curves"] = list(curve_rows(table, fitted, int(used.sum())))
    first = assessment.years.start + lag
    rows["eqsim_recruits"] = list(recruit_rows(table, fitted, pairs, first, generator, device))
    times = points.get("b_msy_eqsim", 0) / np.nanmax(past.ssb[0, : len(assessment.years)])
    if times > settings.reference_points.max_extrapolation:
        notices.append(
            f"{one.name}: EqSim's SSB at Fmsy is {times:.2g} times the largest that was estimated. "
            "The data say nothing of recruits or growth in such a stock."
        )
    f_name = "reference_f" if assessment.bycatch_fleets else "fbar"
    meaning = tuple(assessment.quantities[name].meaning for name in ("ssb", f_name))
    return LongRuns(points, rows, stock, meaning, device)


def pooled_eqsim(
    scenarios: Mapping[str, LongRuns | None],
    weights: Mapping[str, float],
    levels: Mapping[str, Levels],
    notices: list[str],
) -> LongRuns | None:
    """The sequence again, with replicates from each scenario in proportion to its weight."""
    names = sorted(name for name in scenarios if weights.get(name))
    parts = [own for name in names if (own := scenarios[name])]
    kinds = {(own.meaning, *(getattr(own.stock.table, k) for k in _SHARED_KEYS)) for own in parts}
    if len(parts) < len(names):
        notices.append("The ensemble has no EqSim points, since not all its scenarios have them.")
        return None
    if len(kinds) > 1:
        notices.append(
            "The ensemble has no EqSim points: its scenarios differ in the meaning of SSB or Fbar, "
            f"or in one of {', '.join(f'`{key}`' for key in _SHARED_KEYS)}."
        )
        return None
    first = parts[0]
    points, rows = first.points, {k: first.rows[k] for k in ("reference_points", "eqsim_runs")}
    if len(parts) > 1:
        stocks = [own.stock for own in parts]
        shares = [weights[name] for name in names]
        runs = sequence(stocks, shares, first.device, [levels[name] for name in names])
        points, rows = _summarised(runs, "The ensemble", notices)
    return LongRuns(points, rows, first.stock, first.meaning, first.device)


def sequence(
    stocks: Sequence[Stock], weights: Sequence[float], device: Any, levels: Sequence[Levels] = ()
) -> dict[str, Run]:
    """Without a Blim there is only the step that gives Fmsy. The steps run side by side."""
    table = stocks[0].table

    def mixture(count: int) -> list[tuple[Stock, int]]:
        return list(zip(stocks, dealt(weights, levels, count), strict=True))

    def run(step: str) -> Run:
        trial, full = (
            partial(simulate, mixture(count), step, device=device)
            for count in (min(BLOCK, table.replicates), table.replicates)
        )
        if table.highest_f:
            return full(np.linspace(0, table.highest_f, table.f_steps + 1))
        return on_own_grid(step, table.f_steps, max(one.f_limit for one in stocks), trial, full)

    steps = STEPS if all(stock.b_lim for stock in stocks) else [ADVICE_ERROR]
    with ThreadPoolExecutor(len(steps)) as pool:
        activity.wait_for(futures := [pool.submit(run, step) for step in steps])
    return {step: future.result() for step, future in zip(steps, futures, strict=True)}


def _summarised(
    runs: Mapping[str, Run], name: str, notices: list[str]
) -> tuple[dict[str, float], dict[str, list[Block]]]:
    points = points_of(runs, name, notices)
    return points, {
        "reference_points": [{"quantity": key, "estimate": x} for key, x in points.items()],
        "eqsim_runs": [{"step": step, "f": run.f, **run.columns} for step, run in runs.items()],
    }


def _paired(fit: Fit, past: History, lag: int, notices: list[str]) -> tuple[Any, Any]:
    """Which of the recruits from `lag` years on are in the series, and which are fitted too."""
    assessment, recruits = fit.member.assessment, past.recruitment[:, lag:]
    table = assessment.scenario.settings.reference_points.eqsim
    assert table
    years = assessment.years.start + lag + np.arange(recruits.shape[1])
    asked, values = np.isin(years, paired_years(assessment)), past.ssb[:, : len(years)] * recruits
    assumed = fit.member.problem.model.stand_ins("recruitment")[lag:]
    listed = asked & (np.isfinite(values) & (values > 0)).all(0) & ~assumed
    kept = ~np.isin(years, table.without_years)
    if lost := years[asked & kept & ~listed].tolist():
        notices.append(
            f"{fit.name}: EqSim leaves out the recruits of {', '.join(map(str, lost))}, which are "
            "assumed, or are zero or have no SSB."
        )
    return listed, listed & kept
