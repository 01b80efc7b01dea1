"""Stocks simulated from a fitted scenario, for it or for others to fit."""

from collections.abc import Iterator, Sequence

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
from ..hardware.devices import Device
from .refits import SIMULATED_AT_ONCE, child, rebuilt
from .scenario_fits import ScenarioFits, SimulatedTruth


def simulated(
    problem: Problem, kept: Int[Array, ""], drawn: tuple[Array, ...]
) -> tuple[Float[Array, "draw channel year"], Float[Array, "draw state year"], Quantities]:
    def of_stock(
        theta: Array, states: Array, process: Array, noise: Array
    ) -> tuple[Array, Array, Quantities]:
        p = problem.parameters(theta)
        states = problem.model.simulate(p, states, process, kept)
        return problem.model.observe(p, states, noise), states, problem.quantities(theta, states)

    return jax.vmap(of_stock)(*drawn)


def simulate(
    base: Fit, run: str, count: int, kept: int, device: Device
) -> list[tuple[Member, SimulatedTruth]]:
    """Members with new observations, and new states after the first `kept` years.

    The truth of a sampled scenario is a posterior draw, another for each stock.
    """
    if not count:
        return []
    members = [child(base, run, i) for i in range(1, count + 1)]
    inputs = []
    for member in members:
        theta = base.theta
        states = base.states
        if base.posterior:
            row = member.generator("truth").integers(len(base.posterior.theta))
            theta, states = programs.take(base.posterior, row)
        noise = member.noise("process", len(states)), member.noise("observations", len(member.seen))
        inputs.append((theta, states, *noise))
    shared = (base.member.problem, np.int32(kept))
    drawn = programs.stack(inputs, count)
    outcome = programs.in_blocks(simulated, device, shared, drawn, SIMULATED_AT_ONCE)

    kind = "process" if kept < len(base.member.years) and len(base.states) else "observations"
    stocks = []
    for i, member in enumerate(members):
        values, states, (series, natural, derived) = programs.take(outcome, i)
        named = named_series(member, series), named_parameters(member, natural, derived)
        states = np.asarray(states)
        member = with_values(member, np.asarray(values)).but(
            start=base.start._replace(states=states)
        )
        true = Fit(base.member, base.status, theta=inputs[i][0], states=states)
        stocks.append((member, SimulatedTruth(member.assessment, kind, *named, true)))
    return stocks


def _test_stocks(base: Fit, run: str, device: Device) -> list[tuple[Member, SimulatedTruth]]:
    runs = base.member.assessment.scenario.settings.runs
    kept = 1 if runs.simulate == "process" else len(base.member.years)
    return simulate(base, run, getattr(runs, run), kept, device)


def self_tests(scenario: ScenarioFits, device: Device) -> list[Member]:
    stocks = dict(_test_stocks(scenario.base, "self_test", device))
    scenario.truths |= stocks
    return list(stocks)


def null_studies(base: Fit, device: Device) -> Iterator[Member]:
    """A base fit and its peels, on data that the model is true of.

    The peeled years get new process errors, since estimated states are smoother than true ones.
    """
    runs = base.member.assessment.scenario.settings.runs
    n_peels = max(runs.retrospective, runs.hindcast)
    count = runs.retrospective_bootstrap
    kept = len(base.member.years) - n_peels
    for member, _ in simulate(base, "retrospective_bootstrap", count, kept, device):
        yield from (peel(member, cut).but(label=f"peel {cut}") for cut in range(n_peels + 1))


def cross_tests(engine: Engine, scenarios: Sequence[ScenarioFits]) -> list[Member]:
    members = []
    for source in scenarios:
        stocks = _test_stocks(source.base, "cross_test", engine.local.device)
        if not stocks:
            continue
        for scenario in scenarios:
            try:
                truths = {_refit(engine, scenario, stock): truth for stock, truth in stocks}
            except InputError as error:
                cause = str(error).removeprefix(engine.prepared.origin.label)
                scenario.notices.append(
                    f"{scenario.name} cannot fit what {source.name} simulates{cause}"
                )
                continue
            scenario.truths |= truths
            members += truths
    return members


def _refit(engine: Engine, scenario: ScenarioFits, stock: Member) -> Member:
    if stock.name == scenario.name:
        return stock.but(label=stock.name)
    logs = handed_over(stock.assessment, scenario.assessment, stock.values)
    if logs is not None:
        return with_values(child(scenario.base, "cross_test", stock.replicate, stock.name), logs)
    library = SimulatedLibrary(engine.prepared.library, stock.assessment, np.exp(stock.values))
    assessment = build_assessment(
        scenario.assessment.scenario, library, scenario.assessment.model.n_years
    )
    return rebuilt(
        scenario.base, child(scenario.base, "cross_test", stock.replicate, stock.name), assessment
    )
