"""ICES's sequence of long runs, for a scenario and for the ensemble."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Bool

from .....scenarios.preparation.windows import FEWEST_PAIRS, paired_years
from ....engine.fit import Fit, Joint
from ....hardware import activity, programs
from ....hardware.devices import Device
from ....rows import Block
from ....runs.scenario_fits import ScenarioFits
from ....uncertainty.mixture import Levels, dealt
from .grids import on_own_grid
from .history import History, NoHistory, history_of
from .points import points_of
from .recruits import bootstrap, curve_rows, recruit_rows, resampled
from .runs import ADVICE_ERROR, BLOCK, STEPS, EqSimStock, Run, simulate

_MANY_TIES = 0.05
_SHARED_KEYS = ("replicates", "kept_years", "highest_f", "f_steps")


@dataclass(frozen=True)
class EqSimResult:
    """`points` lacks those that do not exist or are off the grid. `rows` are by table."""

    points: dict[str, float]
    rows: dict[str, list[Block]]
    stock: EqSimStock
    meaning: tuple[str, ...]  # of SSB and Fbar
    device: Device

    def add_to(self, tables: dict[str, list[Block]]) -> None:
        tables |= {name: [*tables.get(name, ()), *rows] for name, rows in self.rows.items()}


def eqsim_of(
    fits: ScenarioFits, joint: Joint, b_lim: float | None, b_trigger: float | None, device: Device
) -> EqSimResult | None:
    """None, with a notice, for a scenario that EqSim cannot be run on."""
    fit = fits.base
    assessment = fits.assessment
    notices = fits.notices
    settings = assessment.scenario.settings
    table = settings.reference_points.eqsim
    assert table
    n_draws = len(joint.theta) - 1
    draws = np.zeros(1, int)
    if table.assessment_uncertainty and n_draws:
        draws = np.append(0, 1 + np.arange(table.replicates) % n_draws)
    past = history_of(fit, programs.take(joint, draws), device, notices)
    if isinstance(past, NoHistory):
        no_ages = f"EqSim needs F at age, so the model `{settings.model}` has no such points."
        notices.append(
            f"{fits.name} has no EqSim points, {past.reason}" if past.reason else no_ages
        )
        return None
    if table.assessment_uncertainty and not n_draws:
        notices.append(f"{fits.name} has no draws, so EqSim starts from its estimate alone.")
    lag = past.layout.recruit_age
    listed, used = _paired(fit, past, lag, notices)
    if used.sum() < FEWEST_PAIRS or not past.caught.size:
        lacking = "fishing in `selectivity_years`" if not past.caught.size else "enough recruits"
        notices.append(f"{fits.name} has no EqSim points, for lack of {lacking}.")
        return None

    generator = fit.member.generator("eqsim")
    recruits = past.recruitment[:, lag:]
    seed = int(generator.integers(2**63))
    pairs = resampled(past.ssb[:, : len(used)], recruits, listed, used, table.replicates, generator)
    fitted = for_f_lim = bootstrap(table, pairs, device)
    if b_lim and table.f_lim_curve == "segmented_at_b_lim":
        for_f_lim = bootstrap(table, pairs, device, b_lim)
    ties = fitted.tied[1:].mean()
    if ties > _MANY_TIES:
        notices.append(
            f"{fits.name}: in {ties:.0%} of EqSim's resamples, recruits rise in proportion to SSB. "
            "Those take a segmented curve that breaks at the highest SSB."
        )
    curves = programs.take((fitted.best, for_f_lim.best), slice(1, None))
    by_draw = (recruits[:, used].mean(1), past.biology, past.fishing)
    if len(draws) > 1:  # then the estimate, which comes first, is no replicate's
        by_draw = programs.take(by_draw, slice(1, None))
    stock = EqSimStock(table, past.layout, *curves, *by_draw, b_lim, b_trigger, seed)

    points, rows = _summarised(sequence([stock], [1.0], device), fits.name, notices)
    rows["eqsim_curves"] = list(curve_rows(table, fitted, int(used.sum())))
    first = assessment.years.start + lag
    rows["eqsim_recruits"] = list(recruit_rows(table, fitted, pairs, first, generator, device))
    times = points.get("b_msy_eqsim", 0) / np.nanmax(past.ssb[0, : len(assessment.years)])
    if times > settings.reference_points.max_extrapolation:
        notices.append(
            f"{fits.name}: EqSim's SSB at Fmsy is {times:.2g} times the largest that was "
            "estimated. The data say nothing of recruits or growth in such a stock."
        )
    measures = (past.measures.stock, past.measures.f)
    meaning = tuple(assessment.quantities[name].meaning for name in measures)
    return EqSimResult(points, rows, stock, meaning, device)


def pooled_eqsim(
    scenarios: Mapping[str, EqSimResult | None],
    weights: Mapping[str, float],
    levels: Mapping[str, Levels],
    notices: list[str],
) -> EqSimResult | None:
    """The sequence again, with replicates from each scenario in proportion to its weight."""
    names = sorted(name for name in scenarios if weights.get(name))
    parts = list(filter(None, (scenarios[name] for name in names)))
    kinds = {
        (part.meaning, *(getattr(part.stock.table, k) for k in _SHARED_KEYS)) for part in parts
    }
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
    points = first.points
    rows = {name: first.rows[name] for name in ("reference_points", "eqsim_runs")}
    if len(parts) > 1:
        stocks = [part.stock for part in parts]
        shares = [weights[name] for name in names]
        runs = sequence(stocks, shares, first.device, [levels[name] for name in names])
        points, rows = _summarised(runs, "The ensemble", notices)
    return EqSimResult(points, rows, first.stock, first.meaning, first.device)


def sequence(
    stocks: Sequence[EqSimStock],
    weights: Sequence[float],
    device: Device,
    levels: Sequence[Levels] = (),
) -> dict[str, Run]:
    """Without a Blim there is only the step that gives Fmsy. The steps run side by side."""
    table = stocks[0].table

    def mixture(count: int) -> list[tuple[EqSimStock, int]]:
        return list(zip(stocks, dealt(weights, levels, count), strict=True))

    def run(step: str) -> Run:
        trial, full = (
            partial(simulate, mixture(count), step, device=device)
            for count in (min(BLOCK, table.replicates), table.replicates)
        )
        if table.highest_f:
            return full(np.linspace(0, table.highest_f, table.f_steps + 1))
        return on_own_grid(step, table.f_steps, max(stock.f_limit for stock in stocks), trial, full)

    steps = STEPS if all(stock.b_lim for stock in stocks) else [ADVICE_ERROR]
    with ThreadPoolExecutor(len(steps)) as pool:
        futures = [pool.submit(run, step) for step in steps]
        activity.wait_for(futures)
    return {step: future.result() for step, future in zip(steps, futures, strict=True)}


def _summarised(
    runs: Mapping[str, Run], name: str, notices: list[str]
) -> tuple[dict[str, float], dict[str, list[Block]]]:
    points = points_of(runs, name, notices)
    return points, {
        "reference_points": [{"quantity": key, "estimate": x} for key, x in points.items()],
        "eqsim_runs": [{"step": step, "f": run.f, **run.columns} for step, run in runs.items()],
    }


def _paired(
    fit: Fit, past: History, lag: int, notices: list[str]
) -> tuple[Bool[np.ndarray, " pair"], Bool[np.ndarray, " pair"]]:
    """Which of the recruits from `lag` years on are in the series, and which are fitted too."""
    assessment = fit.member.assessment
    recruits = past.recruitment[:, lag:]
    table = assessment.scenario.settings.reference_points.eqsim
    assert table
    years = assessment.years.start + lag + np.arange(recruits.shape[1])
    asked = np.isin(years, paired_years(assessment))
    values = past.ssb[:, : len(years)] * recruits
    assumed = fit.member.problem.model.stand_ins("recruitment")[lag:]
    listed = asked & (np.isfinite(values) & (values > 0)).all(0) & ~assumed
    kept = ~np.isin(years, table.without_years)
    lost = years[asked & kept & ~listed].tolist()
    if lost:
        notices.append(
            f"{fit.name}: EqSim leaves out the recruits of {', '.join(map(str, lost))}, which are "
            "assumed, or are zero or have no SSB."
        )
    return listed, listed & kept
