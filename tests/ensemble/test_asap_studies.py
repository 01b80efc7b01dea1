"""ASAP on the tables of the bundled stock, with every kind of run."""

import jax
import numpy as np
import pytest
from helpers import asap, column, engine_for, example, run_study, value
from scipy import optimize

from shoal.ensemble import Study, load
from shoal.ensemble.engine.members import base_member
from shoal.ensemble.hardware import programs
from shoal.ensemble.results.columns import where
from shoal.ensemble.runs.refits import bootstraps
from shoal.kernels.laplace import newton
from shoal.scenarios.importers.asap import import_dat_file

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    runs = {"retrospective": 3, "hindcast": 3, "jitter": 8, "bootstrap": 200, "self_test": 40}
    runs |= {"leave_one_out": True, "cross_test": 4}
    runs["profile"] = {"natural_mortality": [0.3, 0.5], "steepness": [0.6]}
    grid = {"m": {"usual": {"runs": runs}, "high": {"data": {"natural_mortality": 0.5}}}}
    projection = {"years": 3, "f": [0.3], "f_msy_fractions": [1.0]}
    run_study(asap(grid=grid, projection=projection), out := tmp_path_factory.mktemp("asap"))
    return out


@pytest.fixture(scope="module")
def results(folder):
    return load(folder)


def test_every_kind_of_run_converges(results):
    assert set(results.fits["status"]) == {"converged"}
    assert set(results.fits["run"]) == {
        *("base", "retrospective", "hindcast", "jitter", "bootstrap"),
        *("self_test", "cross_test", "leave_one_out", "profile"),
    }
    base = value(results.fits, "objective", scenario="usual", run="base")
    assert column(results.fits, "objective", run="jitter") == pytest.approx(base, abs=1e-4)
    assert np.isfinite(results.hindcast["mase"]).all() and len(results.hindcast) == 9


def test_the_bootstrap_scatters_as_the_standard_errors_say(results):
    last = {"scenario": "usual", "quantity": "ssb", "year": results.series["year"].max()}
    se = value(results.series, "se", run="base", **last) / value(results.series, run="base", **last)
    assert np.log(column(results.series, run="bootstrap", **last)).std() == pytest.approx(
        se, rel=0.25
    )


def test_the_parts_of_a_profile_add_up_to_its_change(results):
    assert value(results.profile, "change", parameter="steepness", component="total") > 0
    assert column(results.profile, "change", component="other") == pytest.approx(0, abs=1e-6)
    assert "data: ages of catch" in set(results.profile["component"])


def test_reweighting_leaves_mean_ages_with_unit_variance(results):
    assert column(results.sample_sizes, "francis_multiplier") == pytest.approx(1, abs=0.011)
    ages = where(results.compositions, scenario="usual")
    means = (ages["age"] * (ages["observed"] - ages["expected"])).groupby(ages["year"]).sum()
    rows = where(results.mean_ages, scenario="usual")
    np.testing.assert_allclose(means, rows["observed"] - rows["expected"], atol=1e-9)
    assert rows["standardised"].std() == pytest.approx(1, abs=0.011)
    assert results.observations["age"].isna().all()


def test_advice_and_the_report_are_made(results, folder):
    assert column(results.projections, quantity="fbar", scenario="usual").min() > 0
    assert column(results.reference_points, quantity="f_spr_40", scenario="ensemble").min() > 0
    assert (where(results.states, quantity="numbers")["se"] > 0).all()
    for name in ("compositions", "composition_residuals", "mean_ages"):
        assert (folder / "figures" / f"{name}.png").exists()


def test_both_drivers_of_the_search_end_where_scipy_cannot_improve(float64):
    engine = engine_for(asap())
    (assessment,), device = engine.prepared.assessments, engine.local.device
    (base,) = engine.local.optimise([base_member(assessment, engine.prepared.capacity(assessment))])
    members = bootstraps(base, 2, device)
    alone = engine.local.optimise(members)
    batch = programs.stack([(one.problem, newton.start(*one.start)) for one in members], 2)
    together = programs.call(newton.advance_together, device, *batch, np.int32(0)).lanes
    np.testing.assert_allclose(
        together.search.objective, [one.objective for one in alone], atol=1e-7
    )

    problem, fit = members[0].problem, alone[0]
    both = jax.jit(jax.value_and_grad(lambda theta: newton.objective_of(problem, theta)))
    bounds = optimize.Bounds(problem.lower, problem.upper)
    found = optimize.minimize(both, fit.theta, jac=True, bounds=bounds, method="L-BFGS-B")
    assert found.fun > both(fit.theta)[0] - 1e-7
    rows = np.flatnonzero(fit.varied)
    steps = 1e-5 * np.eye(len(fit.theta))[rows]
    slopes = np.array([both(fit.theta + h)[1] - both(fit.theta - h)[1] for h in steps]) / 2e-5
    errors = np.sqrt(np.diag(np.linalg.inv(slopes[:, rows])))
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance))[rows], errors, rtol=2e-3)


def test_draws_have_the_intervals_of_the_delta_method():
    assert_draws_match_errors(free := run_study(asap()))
    for name in ("steepness", "r0"):
        estimate = float(value(free.parameters, scenario="base", run="base", parameter=name))
        assert_draws_match_errors(run_study(asap(asap={name: estimate})))


def test_so_do_those_of_a_stock_whose_steepness_is_hardly_known(shared, tmp_path):
    import_dat_file(shared / "cases/asap/simple/input.dat", tmp_path / "simple.toml")
    results = run_study(Study.from_file(tmp_path / "simple.toml"))
    assert value(results.parameters, "se", scenario="base", parameter="steepness") > 0.15
    assert_draws_match_errors(results)
    catch = where(results.series, scenario="ensemble", quantity="catch")  # its CV is 0.01
    assert (catch["upper"] / catch["lower"]).max() < 1.1


def assert_draws_match_errors(results):
    """The first years' SSB is a sum of numbers with very wide errors, and so is not lognormal."""
    for name, first in (("recruitment", 0), ("ssb", 6)):
        own = where(results.series, scenario="base", run="base", quantity=name)[first:]
        logs = np.log(results.draws[name].sel(scenario="base", year=list(own["year"])))
        spread = (own["se"] / own["estimate"]).to_numpy()
        shift = logs.median(("chain", "draw")).to_numpy() - np.log(own["estimate"].to_numpy())
        np.testing.assert_allclose(shift / spread, 0, atol=0.5, err_msg=name)
        np.testing.assert_allclose(logs.std(("chain", "draw")), spread, rtol=0.15, err_msg=name)


def test_each_model_is_fitted_to_stocks_simulated_from_each():
    results = run_study(
        example("mackerel-sim-comparison", runs={"cross_test": 4, "retrospective": 0})
    )
    rows = where(results.self_test, quantity="ssb", scenario=["sam", "vpa", "asap"])
    bias = rows.groupby(["scenario", "simulated_from"])["median_bias"].median()
    failed = results.fits.query("status != 'converged'")[["scenario", "label", "status", "message"]]
    assert len(bias) == 9, "\n".join([bias.to_string(), failed.to_string(), *results.notices])
    assert np.abs(bias).max() < 0.3


def test_sampling_agrees_with_the_optimum():
    grid = {"method": {"mode": {}, "sampled": {"method": "nuts"}}}
    results = run_study(asap(grid=grid, data={"first_year": 2005}))
    assert set(results.fits["status"]) == {"converged"}
    assert 0.2 < value(results.parameters, scenario="sampled", parameter="steepness") < 1
    mode, sampled = (
        where(results.series, scenario=name, quantity="ssb") for name in grid["method"]
    )
    gaps = (sampled["estimate"].to_numpy() - mode["estimate"].to_numpy()) / mode["se"].to_numpy()
    assert np.abs(gaps).max() < 1
    np.testing.assert_allclose(sampled["se"], mode["se"], rtol=0.5)
