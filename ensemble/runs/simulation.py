"""Stocks simulated from a fitted scenario, for it or for others to fit."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ...kernels.problem import Problem, Quantities
from ...scenarios.errors import InputError
from ...scenarios.preparation.prepare import build_assessment
from ...scenarios.preparation.samples import handed_over
from ...scenarios.preparation.simulated import SimulatedLibrary
from ..engine.engine import Engine
from ..engine.estimates import named_parameters, named_series
from ..engine.fit import Fit
from ..engine.members import Member, peel, with_values
from ..hardware import programs
from .refits import SIMULATED_AT_ONCE, child, rebuilt
from .scenario_fits import ScenarioFits, Truth


def simulated(
    problem: Problem, kept: Int[Array, ""], drawn: tuple[Array, ...]
) -> tuple[Float[Array, "draw channel year"], Float[Array, "draw state year"], Quantities]:
    def one(theta: Array, states: Array, process: Array, noise: Array) -> Any:
        p = problem.parameters(theta)
        states = problem.model.simulate(p, states, process, kept)
        return problem.model.observe(p, states, noise), states, problem.quantities(theta, states)

    return jax.vmap(one)(*drawn)


def simulate(base: Fit, run: str, count: int, kept: int, device: Any) -> list[tuple[Member, Truth]]:
    """Members with new observations, and new states after the first `kept` years.

    The truth of a sampled scenario is a posterior draw, another for each stock.
    """
    if not count:
        return []
    members, inputs = [child(base, run, i) for i in range(1, count + 1)], []
    for member in members:
        theta, states = base.theta, base.states
        if base.posterior:
            row = member.generator("truth").integers(len(base.posterior.theta))
            theta, states = programs.take(base.posterior, row)
        noise = member.noise("process", len(states)), member.noise("observations", len(member.seen))
        inputs.append((theta, states, *noise))
    shared, drawn = (base.member.problem, np.int32(kept)), programs.stack(inputs, count)
    outcome: Any = programs.in_blocks(simulated, device, shared, drawn, SIMULATED_AT_ONCE)

    kind = "process" if kept < len(base.member.years) and len(base.states) else "observations"
    stocks = []
    for i, member in enumerate(members):
        values, states, (series, natural, derived) = programs.take(outcome, i)
        named = named_series(member, series), named_parameters(member, natural, derived)
        member = with_values(member, values).but(start=base.start._replace(states=states))
        true = Fit(base.member, base.status, theta=inputs[i][0], states=states)
        stocks.append((member, Truth(member.assessment, kind, *named, true)))
    return stocks


def _test_stocks(base: Fit, run: str, device: Any) -> list[tuple[Member, Truth]]:
    runs = base.member.assessment.scenario.settings.runs
    kept = 1 if runs.simulate == "process" else len(base.member.years)
    return simulate(base, run, getattr(runs, run), kept, device)


def self_tests(one: ScenarioFits, device: Any) -> list[Member]:
    stocks = dict(_test_stocks(one.base, "self_test", device))
    one.truths |= stocks
    return list(stocks)


def null_studies(base: Fit, device: Any) -> Iterator[Member]:
    """A base fit and its peels, on data that the model is true of.

    The peeled years get new process errors, since estimated states are smoother than true ones.
    """
    runs = base.member.assessment.scenario.settings.runs
    n_peels, count = max(runs.retrospective, runs.hindcast), runs.retrospective_bootstrap
    kept = len(base.member.years) - n_peels
    for member, _ in simulate(base, "retrospective_bootstrap", count, kept, device):
        yield from (peel(member, cut).but(label=f"peel {cut}") for cut in range(n_peels + 1))


def cross_tests(engine: Engine, scenarios: Sequence[ScenarioFits]) -> list[Member]:
    members = []
    for source in scenarios:
        stocks = _test_stocks(source.base, "cross_test", engine.local.device)
        for one in scenarios if stocks else ():
            try:
                own = {_refit(engine, one, stock): truth for stock, truth in stocks}
            except InputError as error:
                cause = str(error).removeprefix(engine.prepared.origin.label)
                one.notices.append(f"{one.name} cannot fit what {source.name} simulates{cause}")
                continue
            one.truths |= own
            members += own
    return members


def _refit(engine: Engine, one: ScenarioFits, stock: Member) -> Member:
    if stock.name == one.name:
        return stock.but(label=stock.name)
    if (logs := handed_over(stock.assessment, one.assessment, stock.values)) is not None:
        return with_values(child(one.base, "cross_test", stock.replicate, stock.name), logs)
    library = SimulatedLibrary(engine.prepared.library, stock.assessment, np.exp(stock.values))
    assessment = build_assessment(one.assessment.scenario, library, one.assessment.model.n_years)
    return rebuilt(one.base, child(one.base, "cross_test", stock.replicate, stock.name), assessment)
