"""Variances and correlations whose best value is a limit."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from helpers import blank, changed, column, copied, engine_for, run_study, sam, value
from scipy import optimize, stats

from shoal.ensemble import Study, load
from shoal.ensemble.engine.members import Start, base_member, with_values
from shoal.ensemble.engine.records import from_record, to_record
from shoal.ensemble.engine.sampling.frames import first_frame
from shoal.ensemble.runs.plan import fit_bases, planned_refits


@pytest.fixture
def noiseless(linear):
    """Simulated without index noise, so that the closed form's best index sd is its limit."""
    generator, covariance = np.random.default_rng(0), linear.moments(0.4, 0)[2]
    for _ in range(20):  # about half of such stocks have their optimum there
        logs = generator.multivariate_normal(np.full(40, 0.7), covariance)

        def objective(x, logs=logs):
            full = linear.moments(np.exp(x[1]), x[2] ** 0.5)[2]
            return -stats.multivariate_normal(np.full(40, x[0]), full).logpdf(logs)

        bounds = [(None, None), (-3, 1), (1e-6, 1)]
        best = optimize.minimize(objective, [0.7, -1, 0.01], bounds=bounds)
        if best.x[2] == 1e-6:
            table = pd.DataFrame(
                np.exp(logs).reshape(-1, 2), range(2001, 2021), ["first", "second"]
            )
            table.to_csv(linear.folder / "exact.csv", index_label="year")
            return linear(data={"indices": "exact.csv"}), best.fun
    raise AssertionError("no stock has its optimum at the limit")


def test_an_sd_at_its_limit_gives_the_fit_with_that_sd_fixed(noiseless, tmp_path):
    study, objective = noiseless
    grid = {"sd": {"free": {}, "fixed": {"linear": {"index_sd": 0.001}}}}
    study = changed(study, grid=grid, runs={"retrospective": 2, "jitter": 2, "bootstrap": 4})
    results = run_study(study)
    free, fixed = ({"scenario": name, "run": "base"} for name in ("free", "fixed"))
    assert (
        set(results.fits["status"]) == {"converged"}
        and list(results.weights["weight"]) == [0.5] * 2
    )
    assert [value(results.fits, "at_limit", **one) for one in (free, fixed)] == ["index_sd", ""]
    assert value(results.fits, "objective", **free) == pytest.approx(objective, abs=1e-4)
    assert value(results.fits, "aic", **free) == pytest.approx(
        value(results.fits, "aic", **fixed) + 2
    )
    for name in ("estimate", "se"):
        assert column(results.series, name, **free) == pytest.approx(
            column(results.series, name, **fixed), rel=2e-3
        )
    assert value(results.parameters, parameter="index_sd", **free) == pytest.approx(0.001)
    assert np.isnan(value(results.parameters, "se", parameter="index_sd", **free))
    assert results.draws["index_sd"].sel(scenario="free").to_numpy() == pytest.approx(0.001)
    assert sum("index_sd = 0.001" in notice for notice in results.notices) == 1
    results.save(tmp_path / "out", report=False)
    assert list(load(tmp_path / "out").fits["at_limit"]) == list(results.fits["at_limit"])


@pytest.mark.parametrize("stalled_at", [0.001, 0.00101, 0.0012, 0.002])
def test_a_search_on_the_flat_part_ends_at_the_limit(noiseless, stalled_at):
    engine = engine_for(noiseless[0])
    (one,) = fit_bases(engine)
    theta = one.base.theta.copy()
    theta[2] = np.log(stalled_at)
    start = Start(theta, one.base.states, one.base.hessian + np.diag(100.0 * one.base.held))
    (fit,) = engine.fit([one.base.member.but(start=start, retried=False)])
    assert fit.at_limit == {"index_sd": pytest.approx(0.001)}
    stored = from_record(fit.member, to_record(fit))
    assert stored.at_limit == fit.at_limit and np.array_equal(stored.covariance, fit.covariance)


def test_a_sampler_can_start_from_a_mode_at_a_limit(noiseless):
    (one,) = fit_bases(engine_for(noiseless[0]))
    assert one.base.at_limit and (np.diag(first_frame(one.base).dense) > 0).all()


def test_a_refit_leaves_the_limit_of_its_parent(noiseless):
    engine = engine_for(noiseless[0])
    (one,) = fit_bases(engine)
    member, noise = one.base.member, np.random.default_rng(1).normal(0, 0.3, (8, 2, 20))
    fresh = [with_values(member, member.values + own) for own in noise]
    inherited = [own.but(start=one.base.start, retried=False) for own in fresh]
    expected, found = engine.fit(fresh), engine.fit(inherited)
    assert sum(not fit.at_limit for fit in expected) > 4
    assert [f.objective for f in found] == pytest.approx([f.objective for f in expected], abs=1e-4)


@pytest.mark.parametrize(("imposed", "status"), [(True, "converged"), (False, "boundary")])
def test_a_steep_limit_stands_only_if_the_user_imposed_it(linear, imposed, status):
    engine = engine_for(linear())
    (usual,) = engine.prepared.assessments
    changes = {"start": 0.05, "limits": (0.001, 0.1), "imposed": (False, imposed)}
    entries = usual.entries | {
        "index_sd": dataclasses.replace(usual.entries["index_sd"], **changes)
    }
    bounded = dataclasses.replace(usual, entries=entries)
    (fit,) = engine.fit([base_member(bounded, engine.prepared.capacity(usual))])
    assert fit.status.label == status and list(fit.at_limit) == ["index_sd"] * imposed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "quantity", "expected", "held"),
    [("", "ssb", 19473, "survival_sd"), ("known-cv", "biomass", 6841, "sd.survey")],
)
def test_stocks_whose_best_variance_is_zero(shared, folder, quantity, expected, held):
    results = run_study(shared / "cases/faults/variance-at-zero" / folder / "study.toml")
    assert value(results.fits, "at_limit") == held
    last = {"scenario": "ensemble", "quantity": quantity, "year": 2019}
    assert value(results.series, **last) == pytest.approx(expected, rel=0.01)
    assert value(results.series, "se", **last) > 0


@pytest.mark.slow
def test_every_bootstrap_refit_of_cod_gives_estimates(shared):
    study = Study.from_file(shared / "studies/north_sea_cod.toml")
    engine = engine_for(changed(study, runs={"bootstrap": 200}))
    (one,) = fit_bases(engine)
    fits = engine.fit(planned_refits(engine, one))
    assert len(fits) == 200 and [fit.message for fit in fits if not fit.estimates] == []
    assert any(fit.at_limit for fit in fits)
    assert all(np.isfinite(fit.estimates.series["ssb"]).all() for fit in fits)


@pytest.mark.xdist_group("sam")
def test_first_numbers_that_fit_best_at_zero_are_named(tmp_path):
    blank(copied("mackerel-sim", tmp_path) / "catch_at_age.csv", 1985, "6")
    (one,) = fit_bases(engine_for(sam(tmp_path)))
    assert (
        one.base.status.label == "no_mode"
        and "numbers at age 6 in 1985 is zero" in one.base.message
    )
