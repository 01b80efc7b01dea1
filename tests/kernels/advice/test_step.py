"""`step` against a plain loop and against EqSim's run, and its batches against each alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import changed, member_of, quick, saury
from numpy.testing import assert_allclose

from shoal.ensemble.appraisal.advice.outlook import DrawnYear, stepped
from shoal.ensemble.appraisal.advice.projections import catch_options, projected
from shoal.ensemble.engine.fit import Joint
from shoal.ensemble.hardware import programs
from shoal.kernels import AbstractDynamics
from shoal.kernels.advice import eqsim_run
from shoal.kernels.advice.ages import AgeDynamics, AgeState
from shoal.kernels.advice.eqsim_curves import Curves
from shoal.kernels.advice.removals import FleetMeans
from shoal.kernels.advice.step import FutureYear, Order, Ramp, Rule, TargetPoints, step
from shoal.kernels.dynamics import Recruits
from shoal.kernels.population.recruitment import BEVERTON_HOLT, Curve
from shoal.scenarios.preparation.future import future_of

pytestmark = pytest.mark.usefixtures("float64")
N_AGES, A, B = 4, 3.0, 0.02


def stock_of(seed, lag=1, plus_group=True, mid_year=False):
    random = np.random.default_rng(seed)
    zero = np.float64(0)
    curve = Curve(np.int32(BEVERTON_HOLT), np.float64(A), np.float64(B), np.float64(1))
    return AgeDynamics(
        AgeState(random.uniform(20, 100, N_AGES), np.full(lag, 60.0), zero),
        np.float64(0.3),
        Recruits(curve, np.float64(0.4), zero, np.True_, np.float64(1), zero),
        *random.uniform(0.2, 0.9, (5, N_AGES)),
        survival_sd=np.zeros(N_AGES - 1),
        plus_group=plus_group,
        mid_year=mid_year,
    )


def scenario_of(seed, rule, value):
    """The arguments of `stepped` for three draws. One fleet lands 70% of its catch."""
    draws = []
    for draw in range(3):
        stock = stock_of((seed, draw))
        ones, weight = np.ones(N_AGES), stock.catch_weight[None]
        fleets = FleetMeans(stock.selectivity[None], weight, 0.7 * ones[None], weight, ones, ones)
        year = FutureYear(stock, fleets)
        noise = np.random.default_rng((seed, draw)).normal(size=N_AGES)
        target = TargetPoints(*np.array([0.4, 200, 20]))
        draws.append(DrawnYear(year, year, None, stock.state, noise, np.float64(value), target))
    ramp = Ramp(np.float64(1), np.float64(0.1))
    return np.int32(rule), ramp, np.float64(seed % 2), (programs.stack(draws, 3),)


ORDERS = [
    (Rule.F, 0.5),
    (Rule.CATCH, 10.0),
    (Rule.LANDINGS, 10.0),
    (Rule.TARGET_MULTIPLE, 0.5),
    (Rule.CONTROL_RULE, 0.8),
    (Rule.CATCH, 1e4),
]


def test_a_batch_of_different_scenarios_fills_each_order_as_it_would_alone():
    scenarios = [scenario_of(seed, *order) for seed, order in enumerate(ORDERS)]
    program = quick(stepped)
    batch = jax.tree.map(np.asarray, program(*programs.stack(scenarios, len(scenarios))))
    for i, scenario in enumerate(scenarios):
        alone = program(*programs.stack([scenario], 1))
        jax.tree.map(lambda a, b, i=i: assert_allclose(a[i], b[0], rtol=1e-12), batch, alone)

    outcome = batch.outcome
    assert_allclose(outcome.f[0], 0.5)
    assert_allclose(outcome.catch[1], 10, rtol=1e-7)
    assert_allclose(outcome.catch[2], 10 / 0.7, rtol=1e-7)
    assert_allclose(outcome.f[3], 0.2)
    assert_allclose(outcome.f[4], 0.32 * (outcome.stock[4] / 200 - 0.1) / 0.9, rtol=1e-7)
    assert_allclose(outcome.shortfall[:5], 0)
    assert_allclose(outcome.shortfall[5], 1e4 - outcome.catch[5])

    for i, (_, _, process_error, (drawn,)) in enumerate(scenarios):
        stock = drawn.year.dynamics
        f = outcome.f[i][:, None] * stock.selectivity
        z = f + stock.natural_mortality
        alive = stock.state.numbers * np.exp(-z)
        caught = (stock.state.numbers - alive) * f / z
        ssb = stock.state.numbers * stock.spawning_weight * np.exp(-f * stock.f_before_spawning)
        recruits = A / (1 / ssb.sum(1) + B) * np.exp(process_error * 0.4 * drawn.noise[:, 0])
        numbers = np.column_stack([recruits, alive[:, :-2], alive[:, -2:].sum(1)])
        assert_allclose(outcome.catch[i], (caught * stock.catch_weight).sum(1))
        assert_allclose(batch.state.numbers[i], numbers)
        assert_allclose(batch.recruits[i], recruits)


def test_a_batch_of_different_scenarios_is_projected_as_each_would_be_alone():
    def scenario(seed, study):
        member = member_of(study)
        assessment = member.assessment
        theta = assessment.starts(len(member.estimated))[0]
        joint = programs.stack([Joint(theta + d, assessment.states) for d in (0, 0.1)], 2)
        target = TargetPoints(*np.outer([0.3, 200, 60], [1, 1 + seed]))
        seeds = np.random.default_rng(seed).integers(2**32, size=(2, 2), dtype="u4")
        future = future_of(assessment, 3, True, np.ones(0), True)
        return member.problem, future, catch_options(assessment)[1], (joint, target, seeds)

    first = changed(saury(), ["projection"], projection={"years": 3, "f": [0.2], "catches": [9]})
    keys = {"f": [], "catches": [], "f_msy_fractions": [0.5], "control_rule": {"f": 0.8}}
    second = changed(first, projection=keys | {"interim_catch": 5, "selectivity_years": 2})
    scenarios = [scenario(0, first), scenario(1, second)]
    program = quick(projected)
    batch = program(*programs.stack(scenarios, 2))
    assert np.isfinite(batch[0].stock).all() and (batch[0].f[0] != batch[0].f[1]).all()
    for i, arguments in enumerate(scenarios):
        alone = program(*programs.stack([arguments], 1))
        jax.tree.map(lambda a, b, i=i: assert_allclose(a[i], b[0], rtol=1e-10), batch, alone)


@pytest.mark.parametrize(("lag", "plus_group", "mid_year"), [(2, True, False), (0, False, True)])
def test_eqsims_long_run_is_a_run_of_steps(lag, plus_group, mid_year):
    """With one past year to draw from, and errors of recruits that are too small to be clipped."""
    stock, f, n_years = stock_of(0, lag, plus_group, mid_year), 0.35, 12
    noise = np.random.default_rng(1).uniform(-2, 2, n_years)
    tables = jax.tree.map(lambda table: table[None, None], stock.age_schedule())
    biology = eqsim_run.PastBiology(
        tables.natural_mortality,
        tables.spawning_weight,
        tables.f_before_spawning,
        tables.catch_weight,
        tables.catch_weight,
    )
    none, first_year = np.zeros((1, n_years)), np.zeros((1, n_years), int)
    replicates = eqsim_run.Replicates(
        Curves(np.array([BEVERTON_HOLT]), *np.array([[A], [B], [0.4], [0]])),
        np.array([80.0]),
        biology,
        eqsim_run.PastFishing(tables.selectivity, np.ones((1, 1, N_AGES))),
        eqsim_run.LongRunManagement(*np.zeros((4, 1))),
        eqsim_run.Chance(noise[None], none, none, first_year, first_year),
    )
    layout = eqsim_run.RunLayout(lag, plus_group, mid_year, n_years)
    eqsim = quick(eqsim_run.long_run)(layout, np.array([f]), replicates)

    z = f * stock.selectivity + stock.natural_mortality
    numbers = 80 * np.exp(z - z.cumsum())
    numbers[-1] /= 1 - plus_group * np.exp(-z[-1])
    ssb = numbers @ (
        stock.spawning_weight * np.exp(-f * stock.selectivity * stock.f_before_spawning)
    )
    numbers[0] = A * ssb / (1 + B * ssb) * np.exp(0.4 * noise[0])

    def year(state, z):
        outcome, following = step(FutureYear(stock), state, Order.of_f(f), jnp.full(N_AGES, z), 1.0)
        return following, (outcome.stock, outcome.catch, state.numbers[0])

    first = AgeState(numbers, np.full(lag, ssb), np.float64(0))
    steps = quick(lambda: jax.lax.scan(year, first, np.roll(noise, -1))[1])()
    in_eqsim = np.array([eqsim.ssb, eqsim.catch, eqsim.recruitment])[..., 0, 0]
    assert_allclose(in_eqsim, np.array(steps), rtol=1e-6)  # EqSim keeps single precision


class Pool(NamedTuple):
    numbers: jax.Array


class Plain(AbstractDynamics):
    """A plug-in whose fields have the names of those of the built-in dynamics."""

    stock_name, f_name, n_noise = "biomass", "harvest_rate", 1
    recruits: jax.Array
    per_recruit: jax.Array
    state: Pool
    f: jax.Array

    def stock(self, state, f):
        return state.numbers

    def catch(self, state, f):
        return f * state.numbers

    def highest_f(self, state):
        return jnp.array(0.9)

    def following(self, state, f, noise, scale):
        return Pool((1 - f) * state.numbers + self.recruits * self.per_recruit)

    def reference_points(self, spr):
        return {}


def test_dynamics_with_only_the_abstract_methods_are_stepped_whatever_their_fields_are_called():
    stock = Plain(np.float64(4), np.float64(2), Pool(np.float64(100)), np.float64(0))
    rule, ramp, process_error, (drawn,) = scenario_of(0, Rule.LANDINGS, 10.0)
    year = FutureYear(programs.stack([stock], 3))
    drawn = drawn._replace(year=year, later=year, state=year.dynamics.state)
    result = quick(stepped)(*programs.stack([(rule, ramp, process_error, (drawn,))], 1))
    assert_allclose(result.stock, 98)
    assert result.recruits is None and stock.age_schedule() is None
    with pytest.raises(NotImplementedError, match=r"needs `Plain\.with_catch_weight`"):
        stock.with_catch_weight(np.ones(1))


@pytest.mark.parametrize(("f", "target", "short"), [(1.2, 0.5, 30), (1.2, 2, 0), (0.8, 0.5, 0)])
def test_an_f_over_the_target_that_the_stock_cuts_has_a_shortfall(f, target, short):
    stock = Plain(np.float64(4), np.float64(2), Pool(np.float64(100)), np.float64(0))
    points = TargetPoints(*np.array([target, 50.0, 10.0]))
    order = Order(jnp.int32(Rule.F), np.float64(f), (Rule.F,), points)
    outcome, _ = step(FutureYear(stock), stock.state, order, np.zeros(1), 0.0)
    assert outcome.f == min(f, 0.9) and outcome.shortfall == pytest.approx(short)
