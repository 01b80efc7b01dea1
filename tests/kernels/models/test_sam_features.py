"""SAM's features on two simulated stocks, against their equations in NumPy."""

import jax
import numpy as np
import pytest
from helpers import column, engine_for, member_of, quick, run_study
from sam_stocks import YEARS, OneFleet, TwoFleets
from scipy import stats

from shoal.ensemble import check_model
from shoal.ensemble.runs.plan import fit_bases
from shoal.kernels.parameters import to_theta

pytestmark = pytest.mark.usefixtures("float64")


@pytest.fixture(scope="module", params=[OneFleet, TwoFleets])
def stock(request, tmp_path_factory):
    return request.param(tmp_path_factory.mktemp("stock"))


def at(stock, parameters, **patch):
    member = member_of(stock.study(**patch))
    theta = to_theta(member.assessment.free, parameters, len(member.estimated))
    return member.assessment, *jax.tree.map(jax.numpy.asarray, (member.problem, theta))


def test_the_joint_density(stock):
    p = {name: 1.07 * x for name, x in stock.TRUE.items()}
    if "recruitment_b" in p:  # in the widest gap between SSBs, clear of the rounded corner
        ssb = np.sort(stock.stock(stock.states).ssb)
        widest = np.diff(np.log(ssb)).argmax()
        p["recruitment_b"] = np.sqrt(ssb[widest] * ssb[widest + 1])
    assessment, problem, theta = at(stock, p)
    assert {free.name for free in assessment.free} == set(p)
    found = quick(lambda problem: problem.joint(theta, stock.states))(problem)
    assert found == pytest.approx(stock.density(p, stock.states), rel=1e-10)


@pytest.mark.slow
def test_simulated_observations_have_their_distribution(stock):
    assessment, problem, theta = at(stock, stock.TRUE)
    p, model, n = problem.parameters(theta), problem.model, 4000
    noise = np.random.default_rng(0).normal(size=(n, *model.observations.value.shape))
    drawn = np.asarray(quick(jax.vmap(lambda z: model.observe(p, stock.states, z)))(noise))
    for name, (mean, covariance) in stock.observations(stock.TRUE, stock.states).items():
        rows = [i for i, c in enumerate(assessment.channels) if (c.fleet or c.label) == name]
        for t in (1, 12, 36):
            seen = np.isfinite(stock.logs[name][:, t])
            if seen.any():
                root = np.linalg.cholesky(covariance[t][np.ix_(seen, seen)])
                z = np.linalg.solve(root, (drawn[:, rows, t] - mean[:, t])[:, seen].T)
                assert z @ z.T / n == pytest.approx(np.eye(seen.sum()), abs=5 * (2 / n) ** 0.5)
    if model.tags is not None:
        channel, year, *_ = np.array(model.tags.places).T
        place = (slice(None), model.tags.first + channel, year)
        exact = stock.recaptures(stock.TRUE, stock.states).ppf(stats.norm.cdf(noise[place]))
        assert (np.round(np.exp(drawn[place]) - 0.5) == exact).all()


@pytest.mark.slow
def test_the_gradient_and_a_peel(stock):
    """With the options that leave the density above as it is, or that only add a term to it."""
    options = {"missing_cells": "latent", "recruitment_centre": "mode"}
    table = check_model(stock.study(sam=options))
    assert {"laplace", "gradient", "peel"} <= set(table["check"])


@pytest.mark.slow
def test_the_parameters_are_recovered(stock):
    (one,) = fit_bases(engine_for(stock.study()))
    assert one.base.converged, one.base.message
    for name, true in stock.TRUE.items():
        estimate, se = one.base.estimates.parameters[name][:2]
        assert abs(estimate - true) < 3.5 * se, name


@pytest.mark.slow
def test_every_kind_of_run(stock, tmp_path):
    runs = {"retrospective": 2, "hindcast": 2, "bootstrap": 2, "self_test": 2}
    projection = {"years": 2, "f": [0.0, 0.3]}
    results = run_study(stock.study(runs=runs, projection=projection), tmp_path)
    assert set(results.fits["status"]) == {"converged"}
    recruits = column(results.series, quantity="recruitment", run="base", scenario="base")
    assert np.abs(np.log(recruits) - stock.states[0]).mean() < 0.15
    observations = results.observations
    z = observations["one_step"].dropna()
    assert len(z) > 300 and z.std() == pytest.approx(1, abs=0.12)
    if isinstance(stock, OneFleet):
        counts = column(observations, "observed", index="tags")
        assert sorted(counts) == sorted(stock.tags.recaptured)
        fbar = column(results.series, quantity="fbar", run="base", scenario="base")
        assert ((fbar == 0) == ~stock.OPEN).all() and len(fbar) == len(YEARS)


@pytest.mark.slow
def test_sampling(stock):
    (one,) = fit_bases(engine_for(stock.study(method="nuts", nuts={"effective_size": 400})))
    assert one.base.converged, one.base.message
    for name, true in stock.TRUE.items():
        estimate, sd = one.base.estimates.parameters[name][:2]
        assert abs(estimate - true) < 4 * sd, name
