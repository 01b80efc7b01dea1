"""What must hold with an assessment in the loop, for which there is no outside reference."""

import json

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from closed_loops import (
    REFERENCE,
    asap,
    assert_unseen_values_change_nothing,
    errors_of,
    fitted,
    inputs,
    known_pool,
    looped,
    paths,
    pool_study,
)
from helpers import copied, example, quick, sam, saury, starting_point, two_age, value, vpa

from shoal.ensemble import run
from shoal.ensemble.appraisal.advice import projections
from shoal.ensemble.appraisal.advice.batches import for_one_scenario
from shoal.ensemble.hardware import programs
from shoal.kernels.advice.ages import AgeDynamics, AgeState
from shoal.kernels.advice.projection import Options
from shoal.kernels.advice.step import Rule
from shoal.kernels.dynamics import Recruits, Window
from shoal.kernels.evaluation.observing import observe_stock
from shoal.kernels.future_years import TrueYear
from shoal.kernels.laplace.status import Status
from shoal.kernels.population.recruitment import Curve
from shoal.scenarios.preparation.future import future_of

ICES = {"kind": "ices", "f": 0.3, "trigger": 300000}
TABLE = {"years": 8, "replicates": 40, "first_tac": 100000, "implementation_sd": 0.1}
LAGS = {"catch": 2, "recruit_survey": 0, "acoustic_survey": 1, "egg_survey": 3}


def mackerel(make=sam, **evaluation):
    full = {"estimator": "full", "rule": ICES}
    procedures = {"one": full, "lagged": full | {"data_lag": LAGS}, "slow": full | {"interval": 3}}
    return make(evaluation=TABLE | evaluation, procedures=procedures, ensemble={"draws": 200})


@pytest.fixture(scope="module")
def simulator():
    return fitted(mackerel())


@pytest.mark.parametrize("make", [sam, vpa, two_age, saury])
def test_a_stock_is_observed_as_its_model_expects(float64, make):
    @quick
    def both(problem, theta, states):
        model, p, last = problem.model, problem.parameters(theta), problem.n_years - 3
        own = 1.0 * (np.arange(model.n_years) == last)
        window = Window(own, own, own, np.False_, last)
        dynamics, expected = model.dynamics(p, states, window), model.expected(p, states)
        mean, sd = (jax.numpy.broadcast_to(x, expected[0].shape)[:, last] for x in expected)
        if make is vpa:
            mean, sd = (
                jax.numpy.append(*x)
                for x in ((mean, jax.numpy.log(model.catch[:, last])), (sd, np.zeros(7)))
            )
        now = TrueYear(dynamics, window, dynamics.state, dynamics.f, last)
        noise = np.linspace(-1, 1, len(sd))
        return observe_stock(model, p, states, now, noise), mean + sd * noise

    ours, expected = both(*starting_point(make()))
    assert np.asarray(ours) == pytest.approx(np.asarray(expected), abs=1e-6)


@pytest.mark.parametrize("make", [sam, pytest.param(asap, marks=pytest.mark.slow)])
def test_without_lag_error_or_constraint_the_loop_is_the_projection(make):
    rule = {"kind": "hockey_stick", "f": 0.8, "trigger": 2, "limit": 0.25, "relative": True}
    table = {"years": 8, "first_tac": 1, "management_lag": 0, "data_lag": 0}
    procedures = {"one": {"estimator": "perfect", "rule": rule}}
    simulator = fitted(make(evaluation=table, procedures=procedures, ensemble={"draws": 200}))
    world, own, replicates = inputs(simulator, count=32)
    ours = looped(simulator, world, own, replicates).harvest
    by_year = (np.full((1, 8), Rule.CONTROL_RULE, np.int32), np.full((1, 8), 0.8))
    options = Options(*by_year, *np.array([2, 0.25]), np.zeros(8, bool), np.float64(1))
    stock = simulator.stocks["base"]
    base, recruits = stock.fits.base.member, stock.fits.base.series("recruitment")
    future = future_of(base.assessment, 8, not stock.basis.reason, recruits, True)
    drawn = (programs.take(stock.joint, stock.draws(32)), replicates.target, replicates.seed)
    given = ((base.problem, future, options), drawn, 32)
    theirs, _ = for_one_scenario(projections.projected, simulator.engine.local.device, *given)
    for name in ("stock", "f", "catch"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name)[:, 0], rel=1e-6)
    assert (
        np.log(ours.stock[:, -1]).std() > 0.1
        and np.ptp(ours.f / replicates.target.f[:, None]) > 0.1
    )


class Cohort(eqx.Module):
    """Only the dynamics of a stock with five ages."""

    case: str = eqx.field(static=True)

    def series(self, p, states):
        return {"ssb": states[0], "fbar": states[0]}

    def dynamics(self, p, states, window):
        case, array = json.loads(self.case), jax.numpy.asarray
        (r0, h), zero = case["beverton_holt"].values(), array(0.0)
        b = (5 * h - 1) / ((1 - h) * case["ssb0"])
        curve = Curve(array(0), r0 / case["ssb0"] * 4 * h / (1 - h), b, zero + 1)
        return AgeDynamics(
            state=AgeState(array([500.0] * 5), array([900.0]), zero),
            f=zero,
            recruits=Recruits.of(curve, zero, zero, states[0], window),
            selectivity=array(case["selectivity"]),
            natural_mortality=array([case["natural_mortality"]] * 5),
            catch_weight=array(case["weight"]),
            spawning_weight=array(case["weight"]) * array(case["maturity"]),
            f_before_spawning=array([0.0] * 5),
            survival_sd=array([0.0] * 4),
            plus_group=True,
            mid_year=False,
        )


@pytest.mark.slow
def test_equilibria_at_age(shared, tmp_path):
    case = json.loads((shared / "cases/mse/checks/expected.json").read_text())["age_equilibria"]
    for answer in case["rules"]:
        rule = {"kind": "ices", "f": answer["f_target"], "trigger": answer["trigger"]}
        simulator = known_pool(tmp_path, {"rule": rule, "data_lag": 1}, [50], years=199)
        world, *rest = inputs(simulator)
        world = eqx.tree_at(lambda one: one.problem.model, world, Cohort(json.dumps(case)))
        found = looped(simulator, world, *rest).harvest
        ours = [values[0, -1] for values in (found.f, found.stock, found.catch)]
        assert ours == pytest.approx([answer["f"], answer["ssb"], answer["catch"]])


@pytest.mark.slow
def test_a_shortcut_without_error_is_perfect_and_the_full_loop_tends_to_it(tmp_path):
    rule, gaps = {"kind": "ices", "f": 0.4, "trigger": 50}, []
    kinds = {"perfect": "perfect", "shortcut": {"kind": "shortcut", "sd": 0}, "full": "full"}
    procedures = {name: {"estimator": kind, "rule": rule} for name, kind in kinds.items()}
    for error in (0.1, 0.01, 0.001):
        simulator = fitted(pool_study(tmp_path, error, procedures=procedures))
        found = {name: paths(simulator, name)["tac"] for name in kinds}
        assert (found["shortcut"] == found["perfect"]).all()
        gaps.append(np.abs(np.log(found["full"] / found["perfect"])).mean())
    assert gaps[0] > 5 * gaps[1] > 25 * gaps[2] > 0 and gaps[2] < 0.002


@pytest.mark.slow
def test_a_fit_in_the_loop_is_the_fit_of_the_same_tables(simulator, tmp_path):
    found, lane, step = looped(simulator, *inputs(simulator)), 3, 6
    folder, one = copied("mackerel-sim", tmp_path), simulator.stocks["base"].assessment
    years = range(one.years.stop, one.years.stop + step)
    new = np.exp(found.collected.values[lane][:, one.n_caught :][:, :step])
    for name in ("catch_at_age", "indices", "weight_at_age", "maturity_at_age"):
        table = pd.read_csv(folder / f"{name}.csv", index_col="year")
        rows = new[:7].T if name == "catch_at_age" else np.tile(table[-5:].mean(), (step, 1))
        if name == "indices":
            rows = new[[one.index_rows[index][0] for index in table]].T
        more = pd.DataFrame(rows, pd.Index(years, name="year"), table.columns)
        pd.concat([table, more]).to_csv(folder / f"{name}.csv")
    alone = run(sam(folder, ensemble={"draws": 100}), device="cpu")
    assert found.objective[lane, step] == pytest.approx(value(alone.fits, "objective"), abs=1e-5)
    for name, ours in (("ssb", found.decision.assessed_stock), ("fbar", found.decision.assessed_f)):
        theirs = value(alone.series, scenario="base", quantity=name, year=years[-1])
        assert ours[lane, step] == pytest.approx(theirs, rel=1e-3)


@pytest.mark.slow
def test_a_value_that_may_not_yet_be_seen_leaves_the_tac_unchanged(simulator):
    world, own, replicates, before = assert_unseen_values_change_nothing(simulator, "lagged", LAGS)
    assert np.ptp(before[:, 2]) > 0
    # Nor may a real value that is still on its way, or the draw's own reference points.
    first, values = own.monitoring.first, own.monitoring.real.values.copy()
    values[simulator.stocks["base"].assessment.index_rows["egg_survey"], first - 1] += 1
    changed = eqx.tree_at(lambda one: one.monitoring.real.values, own, values)
    after = looped(simulator, world, changed, replicates).tac
    assert np.flatnonzero((after != before).any(0))[0] == 3
    doubled = replicates._replace(target=jax.tree.map(lambda x: 2 * x, replicates.target))
    assert (looped(simulator, world, own, doubled).tac == before).all()


@pytest.mark.slow
def test_results_are_the_same_alone_among_others_and_in_any_chunks(simulator):
    alone, procedures = paths(simulator), simulator.engine.prepared.procedures
    slow, among = simulator.run([procedures["slow"], procedures["one"]], REFERENCE)
    assert (alone["tac"] == among["tac"]).all() and (
        alone["status"][:, 1:] == Status.CONVERGED
    ).all()
    assert (slow["stock"][:, :3] == alone["stock"][:, :3]).all()
    assert (slow["tac"][:, 1:4] == slow["tac"][:, 1:2]).all() and (
        slow["tac"] != alone["tac"]
    ).any()
    *given, replicates = inputs(simulator, count=40)
    rows = np.array([39, 2, 17, 33, 8, 21, 5, 30])
    mixed = looped(simulator, *given, jax.tree.map(lambda leaf: leaf[rows], replicates))
    assert mixed.tac == pytest.approx(alone["tac"][rows], rel=1e-9)


@pytest.mark.slow
def test_if_every_fit_fails_the_first_tac_stands(simulator):
    world, own, replicates = inputs(simulator)
    values = own.monitoring.real.values * np.nan
    broken = eqx.tree_at(lambda one: one.monitoring.real.values, own, values)
    found = looped(simulator, world, broken, replicates)
    assert (found.tac == 100000).all() and found.tac.shape == (8, 9)
    assert (found.decision.status[:, :-1] == Status.NO_MODE).all()
    assert (found.harvest.catch > 0).all() and np.isfinite(found.harvest.stock).all()


@pytest.mark.slow
def test_a_fit_that_fails_from_last_years_estimates_is_tried_from_the_base(simulator, float64):
    def twice(own):
        data = own.monitoring.visible(own.monitoring.real, 0)
        pair = (own.estimator.problem(data, 0), own.estimator.base)
        problems, last = jax.tree.map(lambda leaf: jax.numpy.stack([leaf] * 8), pair)
        return own.estimator.refitted(problems, last._replace(states=last.states.at[1].set(np.nan)))

    estimate, status = programs.call(twice, simulator.engine.local.device, inputs(simulator)[1])
    assert (status == Status.CONVERGED).all()
    assert estimate.objective == pytest.approx(simulator.stocks["base"].fits.base.objective)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["sam", "vpa", "production"])
def test_a_closure_and_another_model_as_the_estimator(estimator):
    """The first year has no catch. The truth is a SAM, and each model should roughly track it."""
    levels = example("mackerel-sim-families").to_dict()["grid"]["variant"]
    name = next(name for name in levels if name.startswith(estimator))
    # This production model takes the stock for five times its size, so its Fmsy would empty it.
    rule = {"kind": "constant", "f": 0.2 if estimator == "production" else 0.8, "relative": True}
    study = example(
        "mackerel-sim-families",
        ("runs", "ensemble"),
        ensemble={"weights": {one: float(one == "sam_ar1") for one in levels}, "draws": 100},
        evaluation=TABLE | {"first_tac": 0},
        procedures={"one": {"estimator": {"kind": "full", "scenario": name}, "rule": rule}},
    )
    simulator = fitted(study)
    found = looped(simulator, *inputs(simulator, truth="sam_ar1"))
    assert (found.harvest.catch[:, 0] == 0).all() and (found.tac[:, 1:] > 0).all()
    assert (found.decision.status[:, :-1] == Status.CONVERGED).mean() > 0.9
    assert (found.decision.assessed_f[:, 1] < 1e-6).all()
    error = errors_of(found)
    assert np.nanstd(error) < 0.5 and (estimator == "production" or abs(np.nanmedian(error)) < 0.3)
    world, own, replicates = inputs(simulator, truth="sam_ar1")
    for change in (-3, 3):
        errors = replicates.implementation.copy()
        errors[:, 2] += change
        after = looped(simulator, world, own, replicates._replace(implementation=errors))
        taken = ~(after.harvest.capped | found.harvest.capped)[:, 2]
        ratio = after.harvest.catch[taken, 2] / found.harvest.catch[taken, 2]
        assert taken.sum() > 4 and ratio == pytest.approx(np.exp(0.1 * change))
        assert np.flatnonzero((after.tac != found.tac).any(0))[0] == 4
        more = after.decision.assessed_f[taken, 3] > found.decision.assessed_f[taken, 3]
        assert (more == (change > 0)).all()
