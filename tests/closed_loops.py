"""Small stocks whose truth is known exactly, and ways into their evaluations."""

import dataclasses

import numpy as np
import pandas as pd
from helpers import comparison, engine_for

from shoal.ensemble import Study
from shoal.ensemble.engine.fit import Fit, Joint
from shoal.ensemble.engine.members import base_member
from shoal.ensemble.evaluation.operating_models import FittedScenario
from shoal.ensemble.evaluation.procedures import management
from shoal.ensemble.evaluation.simulation import Simulator, Truths
from shoal.ensemble.hardware import programs
from shoal.ensemble.runs.plan import fit_bases
from shoal.ensemble.runs.scenario_fits import ScenarioFits
from shoal.kernels.evaluation.loop import closed_loop
from shoal.kernels.laplace.status import Status
from shoal.scenarios.schema.evaluation import Robustness
from shoal.scenarios.study.grid import patched

REFERENCE = Truths({"base": 1.0}, Robustness())


def pool_study(folder, error=0.1, **patch):
    """A Schaefer stock with r = 0.8 and K = 100. Its catch ends in 2020, and its index in 2021."""
    noise, biomass = np.random.default_rng(0).standard_normal((2, 22)), [90.0]
    rates = np.interp(range(21), [0, 12, 20], [0.1, 0.6, 0.3])
    for rate, z in zip(rates, noise[0], strict=False):
        b = biomass[-1]
        biomass.append((b + 0.8 * b * (1 - b / 100) - rate * b) * np.exp(error * z))
    years = pd.Index(range(2000, 2022), name="year")
    pd.DataFrame({"catch": rates * biomass[:-1]}, years[:-1]).to_csv(folder / "catch.csv")
    pd.DataFrame({"survey": biomass * np.exp(error * noise[1])}, years).to_csv(folder / "index.csv")
    settings = {
        "model": "production",
        "data": {"catch": "catch.csv", "indices": "index.csv"},
        "production": {"shape": 1.0, "initial_depletion": 0.9, "process_sd": error},
        "indices": {"survey": {"q": 1.0, "sd": error}},
        "ensemble": {"draws": 200},
        "evaluation": {"years": 10, "replicates": 16, "first_tac": 15},
    }
    return Study(patched(settings, patch), folder)


def known_pool(folder, procedure, biomass, r=0.8, k=100.0, shape=1.0, **evaluation):
    """Without process error. `biomass` is that of the last years, up to the first simulated."""
    study = pool_study(
        folder,
        production={"growth_rate": float(r), "carrying_capacity": float(k), "shape": shape},
        projection={"process_error": False},
        evaluation={"replicates": 2} | evaluation,
        procedures={"one": {"estimator": "perfect"} | procedure},
    )
    engine = engine_for(study)
    (one,) = engine.prepared.assessments
    states = np.log(np.pad(np.array(biomass, float), (22 - len(biomass), 0), "edge"))[None]
    fit = Fit(base_member(one, 8), Status.CONVERGED, theta=np.zeros(8), states=states)
    stock = FittedScenario(ScenarioFits(fit), engine, engine.prepared.evaluation)
    stock.joint = Joint(fit.theta[None], states[None])
    return Simulator(engine, stock.table, {"base": stock})


def fitted(study):
    engine = engine_for(study)
    table = engine.prepared.evaluation
    stocks = {one.name: FittedScenario(one, engine, table) for one in fit_bases(engine)}
    return Simulator(engine, table, stocks)


def paths(simulator, name="one", truths=REFERENCE):
    return simulator.run([simulator.engine.prepared.procedures[name]], truths)[0]


def inputs(simulator, name="one", count=8, truth="base"):
    """The arguments of `closed_loop`."""
    stock, procedure = simulator.stocks[truth], simulator.engine.prepared.procedures[name]
    own = management(procedure, stock, simulator.refitted(procedure))
    replicates = stock.replicates(np.arange(count), stock.draws(count), own.monitoring is not None)
    return stock.world(Robustness()), own, replicates


def looped(simulator, *arguments):
    return programs.call(closed_loop, simulator.engine.local.device, *arguments)


def assert_unseen_values_change_nothing(simulator, name, lags, truth="base"):
    """A value of step 2 first moves the TAC of step 2 + its lag + the management lag."""
    world, own, replicates = inputs(simulator, name, truth=truth)
    before, one = looped(simulator, world, own, replicates).tac, simulator.stocks[truth].assessment

    def first_change(replicates, world=world):
        return np.flatnonzero((looped(simulator, world, own, replicates).tac != before).any(0))[0]

    for series, lag in lags.items():
        offsets = world.offsets.copy()
        rows = one.index_rows.get(series, np.flatnonzero(one.is_catch))
        offsets[2, [row for row in rows if not one.is_count[row]]] += 0.5
        if len(rows):
            assert first_change(replicates, dataclasses.replace(world, offsets=offsets)) == 3 + lag
    errors = replicates.implementation.copy()
    errors[:, 2] += 3
    shortest = min(lags["catch"], 1 + min(lags.values()))  # an index shows it a year later
    assert first_change(replicates._replace(implementation=errors)) >= 3 + shortest
    return world, own, replicates, before


def errors_of(found):
    """The log of the assessed stock over the true one, at each decision."""
    return np.log(found.decision.assessed_stock / found.decision.true_stock)[:, :-1]


def asap(folder=None, **patch):
    without = ("grid", "runs", "ensemble", "sam", "vpa", "asap")
    return comparison(without, folder, model="asap", **patch)
