"""ASAP as the truth and as the estimator, alone and against a model of another kind."""

import dataclasses

import asap_files
import jax
import numpy as np
import pandas as pd
import pytest
from closed_loops import (
    asap,
    assert_unseen_values_change_nothing,
    errors_of,
    fitted,
    inputs,
    looped,
)
from helpers import changed, comparison, copied, engine_for, member_of, quick
from scipy import stats

from shoal.ensemble import Study
from shoal.ensemble.evaluation.extending import age_samples, extended, with_later_parameters
from shoal.ensemble.runs.plan import fit_bases
from shoal.kernels.dynamics import Window
from shoal.kernels.evaluation.compositions import multinomial
from shoal.kernels.evaluation.observing import observe_stock
from shoal.kernels.future_years import TrueYear
from shoal.kernels.laplace.status import Status
from shoal.kernels.model import COUNT_OFFSET
from shoal.kernels.models.asap.closed_loop import split_by_fleet
from shoal.scenarios.importers.asap import import_dat_file
from shoal.scenarios.preparation.monitored import Monitored
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.schema.evaluation import Robustness

slow = pytest.mark.slow
FULL = {"estimator": "full", "rule": {"kind": "ices", "f": 0.3, "trigger": 300000}}
TABLE = {"years": 6, "replicates": 8, "first_tac": 300000, "implementation_sd": 0.1}
LAGS = {"catch": 2, "recruit_survey": 0, "acoustic_survey": 1, "egg_survey": 3}


def test_a_sample_is_made_of_the_quantiles_of_binomials(float64):
    shares, noise = np.array([0.5, 0.3, 0.19, 0.01]), np.random.default_rng(0).normal(size=(50, 4))
    for fish, z, ours in zip(
        sizes := np.geomspace(1, 5000, 50).round(),
        noise,
        np.asarray(quick(jax.vmap(multinomial, (0, None, 0)))(sizes, shares, noise)),
        strict=True,
    ):
        for age in range(4):
            chance = shares[age] / shares[age:].sum()
            count = stats.binom.ppf(stats.norm.cdf(z[age]), fish, chance) if fish else 0
            assert ours[age] == count
            fish -= count


def with_every_option(folder, **patch):
    (folder / "input.dat").write_text(asap_files.text(asap_files.fields()))
    import_dat_file(folder / "input.dat", folder / "study.toml")
    return changed(Study.from_file(folder / "study.toml"), **patch)


@slow
def test_fleets_discards_and_indices_are_observed_as_the_model_expects(tmp_path, float64):
    member = member_of(with_every_option(tmp_path))
    one, n = member.assessment, len(member.problem.model.sampling.weight)
    random = np.random.default_rng(0)
    theta = member.moved(
        one.starts(len(member.estimated))[0], random.normal(0, 0.2, len(member.estimated))
    )
    noise, last = random.normal(size=(2000, len(one.channels))), len(one.years) - 1
    samples = age_samples(one)

    @quick
    def both(problem, theta, noise):
        model, p = problem.model, problem.parameters(theta)
        own = 1.0 * (np.arange(model.n_years) == last)
        window = Window(own, own, own, np.False_, last)
        dynamics = model.dynamics(p, one.states, window)
        now = TrueYear(dynamics, window, dynamics.state, dynamics.f, last)
        drawn = jax.vmap(lambda z: observe_stock(model, p, one.states, now, z, samples))(noise)
        return drawn[:, : noise.shape[1]], *(x[:, last] for x in model.expected(p, one.states))

    drawn, mean, sd = map(np.asarray, both(member.problem, theta, noise))
    assert drawn[:, :n] == pytest.approx((mean + sd * noise)[:, :n], abs=1e-6)
    counts, expected = np.exp(drawn[:, n:]) - COUNT_OFFSET, np.exp(mean[n:]) - COUNT_OFFSET
    assert (np.abs(counts.mean(0) - expected) < 4.5 * np.sqrt(expected / 2000) + 1e-9).all()


def test_the_true_discards_are_those_of_the_yields_whatever_the_windows(tmp_path, float64):
    """The first fleet releases another share in each year, and the second is a bycatch."""
    member = member_of(with_every_option(tmp_path))
    assessment = member.assessment
    years = np.arange(assessment.model.n_years)
    last = len(assessment.years) - 1
    window = Window(1.0 * (years == 1), 1.0 * (years == last), years * 0.0, np.False_, last)

    @quick
    def split(problem, theta):
        model = problem.model
        fitted = model.population(problem.parameters(theta))
        return split_by_fleet(model.population, model.fishery, fitted, window, np.ones(5))

    by_fleet = split(member.problem, assessment.starts(len(member.estimated))[0])
    given = asap_files.fields()
    released = given["released"][0, 1]
    dead = released * given["release_mortality"][0]
    assert (released != given["released"][0, last]).any()
    share = by_fleet.discarded[0] / (by_fleet.landed[0] + by_fleet.discarded[0])
    assert np.asarray(share) == pytest.approx(dead / (dead + 1 - released), abs=1e-5)


def test_a_refit_has_steps_in_the_years_to_come_and_the_usual_precision(tmp_path):
    folder = copied("mackerel-sim-comparison", tmp_path)
    table = pd.read_csv(folder / "indices.csv", index_col="year")
    table.loc[2022, "egg_survey"] = np.nan
    table.to_csv(folder / "indices.csv")
    prepared = prepare(asap(folder, indices={"egg_survey": {"cv": 0.2}}))
    (base,) = prepared.assessments
    one = with_later_parameters(base, extended(base, prepared.library, 3))
    new = [free for free in one.free if free.name not in [own.name for own in base.free]]
    stems = ("f_step.fishery", "recruitment_deviation")
    assert [free.name for free in new] == [f"{s}.{y}" for s in stems for y in (2025, 2026, 2027)]
    assert [np.flatnonzero(free.informed_by.any(0))[0] for free in new] == [40, 41, 42] * 2
    (row,) = one.index_rows["egg_survey"]
    assert one.model.sampling.variance[row, 40:] == pytest.approx([np.log1p(0.2**2)] * 3)
    assert (one.model.sampling.sample_size[:, 40:] == 100).all()


@pytest.fixture(scope="module")
def simulator():
    procedures = {"one": FULL, "lagged": FULL | {"data_lag": LAGS}}
    return fitted(asap(evaluation=TABLE, procedures=procedures, ensemble={"draws": 200}))


@slow
def test_a_fit_in_the_loop_is_the_fit_of_the_same_tables(simulator, tmp_path):
    found, lane, step = looped(simulator, *inputs(simulator)), 3, 5
    assert (found.decision.status[:, :-1] == Status.CONVERGED).all()
    folder, one = copied("mackerel-sim-comparison", tmp_path), simulator.stocks["base"].assessment
    years = pd.Index(range(one.years.stop, one.years.stop + step), name="year")
    new = np.exp(found.collected.values[lane][:, one.n_caught :][:, :step])
    (ages,) = one.compositions
    counts = (new[list(ages.rows)].T - COUNT_OFFSET).round(9)
    assert (counts.sum(1) == 100).all() and (counts % 1 == 0).all()
    for name in ("weight_at_age", "catch_at_age", "indices", "maturity_at_age"):
        table = pd.read_csv(folder / f"{name}.csv", index_col="year")
        rows = np.tile(table[-5:].mean(), (step, 1))
        if name == "weight_at_age":
            catch = counts * (new[ages.total_row] / (counts * rows).sum(1))[:, None]
        elif name != "maturity_at_age":
            rows = new[[one.index_rows[x][0] for x in table]].T if name == "indices" else catch
        pd.concat([table, pd.DataFrame(rows, years, table.columns)]).to_csv(folder / f"{name}.csv")
    (alone,) = fit_bases(engine_for(asap(folder)))
    assert found.objective[lane, step] == pytest.approx(alone.base.objective, abs=1e-4)
    for name, ours in (("ssb", found.decision.assessed_stock), ("fbar", found.decision.assessed_f)):
        assert ours[lane, step] == pytest.approx(alone.base.series(name)[-1], rel=1e-3)


@slow
def test_a_value_that_may_not_yet_be_seen_leaves_the_tac_unchanged(simulator):
    assert_unseen_values_change_nothing(simulator, "lagged", LAGS)


@slow
def test_a_closure_and_the_reopening(simulator):
    world, own, replicates = inputs(simulator)
    closed = dataclasses.replace(own, first_tacs=0 * own.first_tacs)
    found = looped(simulator, world, closed, replicates)
    assert (found.harvest.catch[:, 0] == 0).all() and (found.tac[:, 1:] > 0).all()
    assert (found.decision.status[:, :-1] == Status.CONVERGED).all()
    assert (found.decision.assessed_f[:, 1] < 1e-6).all()
    assert abs(np.median(errors_of(found))) < 0.15 and errors_of(found).std() < 0.3


@slow
def test_an_unreported_catch_and_a_creep_leave_the_samples_of_ages_alone(simulator):
    stock = simulator.stocks["base"]
    offsets = stock.world(Robustness(unreported_catch=0.5, catchability_creep=0.1)).offsets[2]
    assert offsets == pytest.approx([-np.log(1.5), *[2 * np.log(1.1)] * 3, *[0] * 7])
    assert Monitored(stock.assessment, stock.table).of_fishery.sum() == 8


@slow
@pytest.mark.parametrize(("truth", "estimator"), [("sam", "asap"), ("asap", "sam")])
def test_a_model_of_another_kind_takes_the_catch_in_its_own_form(truth, estimator):
    study = comparison(
        ("runs", "ensemble", "asap", "grid", "vpa"),
        grid={"model": {name: {"model": name} for name in ("sam", "asap")}},
        ensemble={"weights": {truth: 1, estimator: 0}, "draws": 200},
        evaluation=TABLE,
        procedures={"one": FULL | {"estimator": {"kind": "full", "scenario": estimator}}},
    )
    simulator = fitted(study)
    world, own, replicates = inputs(simulator, truth=truth)
    found, one = looped(simulator, world, own, replicates), simulator.stocks[estimator].assessment
    assert (found.decision.status[:, :-1] == Status.CONVERGED).all()
    assert abs(np.median(errors_of(found))) < 0.3 and errors_of(found).std() < 0.4

    errors = replicates.observation.copy()
    errors[..., : 7 if truth == "sam" else 1] = 0  # those of the catch, but not of its sample
    exact = looped(simulator, world, own, replicates._replace(observation=errors))
    catch = np.exp(exact.collected.values[:, one.is_catch, one.n_caught :])
    total = catch[:, 0] if estimator == "asap" else one.model.biology.catch_weight[:, -1] @ catch
    assert total == pytest.approx(exact.harvest.catch, rel=1e-6)
