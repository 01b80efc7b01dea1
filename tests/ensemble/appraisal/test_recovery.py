"""Recovery of the truth from simulated stocks. Run with -rP to see the figures."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import (
    column,
    copied,
    engine_for,
    example,
    run_study,
    sam,
    starting_point,
    two_age,
    value,
    vpa,
)
from scipy import stats

from shoal.ensemble import Study
from shoal.ensemble.appraisal.diagnostics.fitted import fitted
from shoal.ensemble.runs.plan import fit_bases
from shoal.ensemble.runs.simulation import simulate
from shoal.ensemble.uncertainty.joint_draws import with_point


@pytest.mark.xdist_group("sam")
def test_residuals_of_self_simulated_sam_data_are_standard_normal_and_uncorrelated():
    engine = engine_for(sam())
    (one,) = fit_bases(engine)
    stocks = simulate(one.base, "self_test", 30, 1, engine.local.device)
    fits = [fit for fit in engine.fit([m.but(run="base") for m, _ in stocks]) if fit.converged]
    found = [fitted(fit, with_point(fit, None), engine.local) for fit in fits]
    assert len(fits) >= 27
    for z in (
        np.array([getattr(own, name) for own in found]) for name in ("one_step", "innovations")
    ):
        every = z[np.isfinite(z)]
        by_year, by_row = np.nanmean(z[..., 1:] * z[..., :-1]), np.nanmean(z[:, 1:] * z[:, :-1])
        print(every.size, every.mean(), every.std(), by_year, by_row)
        assert abs(every.mean()) < 0.04 and every.std() == pytest.approx(1, abs=0.03)
        assert stats.kstest(every, "norm").statistic < 0.025
        assert abs(by_year) < 0.04 and abs(by_row) < 0.04


def two_age_with_its_states(**keys):
    return two_age(runs={"self_test": 200}, ensemble=keys["ensemble"])


def known_two_age(**keys):
    """Stocks come from fixed, plausible parameters, and are fitted with all of them free."""
    table = {
        "steepness": 0.5,
        "unfished_recruitment": 6e4,
        "recruitment_sd": 0.3,
        "f_sd": [0.2, 0.2],
        "f_rho": 0.5,
    }
    indices = {f"cpue_{c}": {"selectivity": 0.35, "power": 0.9} for c in "abcde"}
    indices |= {"survey_0": {"q": 0.5, "sd": 0.25}, "survey_1": {"q": 0.9, "sd": 0.1}}
    true = {
        "two_age": table,
        "indices": indices,
        "runs": {"cross_test": 200, "simulate": "process"},
    }
    return two_age(grid={"case": {"base": {}, "true": true}}, ensemble=keys["ensemble"])


@pytest.mark.slow
@pytest.mark.parametrize("model", [sam, vpa, two_age_with_its_states, known_two_age])
def test_terminal_biomass_of_200_simulated_stocks(model):
    keys = {"runs": {"self_test": 200, "simulate": "process"}, "ensemble": {"interval": 0.9}}
    results = run_study(model(**keys))
    row = results.self_test.query("quantity == 'biomass' and scenario == 'base'").iloc[-1]
    statuses = results.fits.query("scenario == 'base' and run != 'base'")["status"]
    print(row[["n", "median_bias", "coverage"]].to_dict(), statuses.value_counts().to_dict())
    assert row["n"] >= 190 and abs(row["median_bias"]) < 0.1
    if model is vpa:  # its refits have no bootstrap of their own, and so no intervals
        assert np.isnan(row["coverage"])
        return
    low, high = (0.85, 0.95) if model is known_two_age else (0.8, 0.97)
    assert low <= row["coverage"]
    if model is two_age_with_its_states and high < row["coverage"] <= 0.99:
        pytest.xfail("where every stock has the same states, its priors make intervals too wide")
    assert row["coverage"] <= high


def write_stocks(folder, count, true_m, reported):
    """New futures of the bundled stock's first thirty years, with a level of a grid for each."""
    pd.DataFrame({"year": range(1985, 2025), "value": true_m}).to_csv(folder / "m.csv", index=False)
    (one,) = fit_bases(engine_for(sam()))
    problem, _, _ = starting_point(sam(folder, data={"natural_mortality": "m.csv"}))
    model, p, levels = problem.model, problem.parameters(one.base.theta), {}

    @jax.jit
    def observed(process, noise):
        return model.observe(
            p, model.simulate(p, jax.numpy.asarray(one.base.states), process, 30), noise
        )

    names = [channel.series or channel.age for channel in one.assessment.channels]
    for i in range(count):
        generator = np.random.default_rng(i)
        logs = observed(generator.normal(size=(13, 40)), generator.normal(size=(10, 40)))
        values = np.where(one.base.member.seen, np.exp(logs), np.nan)
        table = pd.DataFrame(values.T, pd.Index(range(1985, 2025), name="year"), names)
        table.iloc[:, :7].mul(reported, axis=0).to_csv(folder / f"catch{i}.csv")
        table.iloc[:, 7:].to_csv(folder / f"indices{i}.csv")
        levels[str(i)] = {"data": {"catch_at_age": f"catch{i}.csv", "indices": f"indices{i}.csv"}}
    return levels


RISE = np.clip(np.arange(40) - 31, 0, None) / 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("planted", "count", "true_m", "reported"),
    [
        ("nothing", 40, 0.4, 1),
        ("catch", 10, 0.4, 1 / (1 + 3 * RISE)),
        ("m", 10, 0.4 + 0.8 * RISE, 1),
    ],
)
def test_planted_faults_are_flagged_and_clean_data_seldom(
    float64, tmp_path, planted, count, true_m, reported
):
    levels = write_stocks(copied("mackerel-sim", tmp_path), count, true_m, reported)
    runs = {"retrospective": 5, "hindcast": 5, "retrospective_bootstrap": 19}
    checks = run_study(
        sam(tmp_path, grid={"stock": levels}, runs=runs, ensemble={"draws": 104})
    ).checks
    print(pd.crosstab(checks["check"], checks["verdict"]))
    for check in ("retrospective", "forecast_bias"):
        flagged = column(checks, "verdict", check=check) == "fail"
        print(planted, check, flagged.sum(), "of", len(flagged))
        if planted == "nothing":
            assert stats.binomtest(int(flagged.sum()), len(flagged), 0.05).pvalue > 0.01
        else:
            assert flagged.mean() >= 0.5


@pytest.mark.slow
def test_simulation_based_calibration_of_the_production_model(tmp_path):
    """With truths drawn from the priors, their ranks in the posteriors are uniform."""
    priors = {"carrying_capacity": (400, 0.25), "growth_rate": (0.6, 0.25), "shape": (1, 0.3)}
    priors |= {
        "initial_depletion": (0.7, 0.2),
        "process_sd": (0.1, 0.3),
        "q": (0.5, 0.3),
        "sd": (0.2, 0.3),
    }
    generator, years, catch = (
        np.random.default_rng(0),
        pd.Index(range(2001, 2021), name="year"),
        np.linspace(5, 30, 20),
    )
    pd.DataFrame({"catch": catch}, years).to_csv(tmp_path / "catch.csv")
    truths, levels = [], {}
    for i in range(100):
        truth = {
            name: median * np.exp(generator.normal(0, sd)) for name, (median, sd) in priors.items()
        }
        k, r, shape, first, process_sd, q, sd = truth.values()
        depletion = [first]
        for taken in catch[:-1]:
            left = depletion[-1] * (1 + r * (1 - depletion[-1] ** shape)) - taken / k
            depletion.append(max(left, 0.001) * np.exp(generator.normal(0, process_sd)))
        index = q * k * np.array(depletion) * np.exp(generator.normal(0, sd, 20))
        pd.DataFrame({"cpue": index}, years).to_csv(tmp_path / f"{i}.csv")
        truths.append([*truth.values(), k * depletion[-1]])
        levels[str(i)] = {"data": {"indices": f"{i}.csv"}}
    settings = {
        name: {"prior": "lognormal", "median": a, "log_sd": b} for name, (a, b) in priors.items()
    }
    keys = {
        "model": "production",
        "method": "nuts",
        "data": {"catch": "catch.csv"},
        "grid": {"stock": levels},
    }
    keys |= {
        "indices": {"cpue": {name: settings.pop(name) for name in ("q", "sd")}},
        "production": settings,
    }
    results = run_study(
        Study(keys | {"nuts": {"effective_size": 400}, "ensemble": {"draws": 800}}, tmp_path)
    )
    assert results.converged, set(results.fits["message"][results.fits["status"] != "converged"])
    draws = results.draws.sel(scenario=list(levels), year=2020)
    for name, true in zip(
        [*settings, "q.cpue", "sd.cpue", "biomass"], np.transpose(truths), strict=True
    ):
        p = stats.kstest((draws[name].to_numpy() < true).mean((0, 1)), "uniform").pvalue
        print(name, p)
        assert p > 0.01 / 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scenarios", "least"),
    [
        ("saury-two-age", 16, 16),
        ("mackerel-sim-models", 12, 12),
        ("mackerel-sim-settings", 6, 6),
        ("saury-2021-setup", 4, 4),
    ],
)
def test_the_larger_examples(name, scenarios, least):
    results = run_study(example(name))
    print(name, results.fits.value_counts(["run", "status"]).to_dict())
    assert (
        len(results.weights) == scenarios
        and len(column(results.weights, "weight", status="converged")) >= least
    )
    assert value(results.weightings, "effective_models", used=True) > 1


def uniform(low, high):
    return {"prior": "uniform", "low": low, "high": high}


@pytest.mark.slow
def test_saury_samples_under_flat_priors_like_those_of_china_and_japan():
    table = {"carrying_capacity": uniform(60, 2000), "growth_rate": uniform(0.01, 3)}
    table |= {
        "shape": uniform(0.01, 2),
        "initial_depletion": uniform(0.01, 1),
        "process_sd": uniform(0.01, 1),
    }
    indices = {
        name: {"q": uniform(0, 1), "sd": uniform(0.01, 1)}
        for name in ("Japan", "Chinese_Taipei", "Russia", "survey")
    }
    results = run_study(example("saury", ["grid"], production=table, indices=indices))
    print(results.fits.iloc[0].to_dict(), results.parameters.query("parameter == 'msy'"))
    assert (
        results.converged and 40 < value(results.parameters, scenario="base", parameter="msy") < 80
    )


@pytest.mark.slow
def test_a_tenth_of_the_two_age_models_exact_sds_changes_nothing():
    tighter = {"two_age": {"catch_sd": 1e-4, "survival_sd": 1e-4}}
    results = run_study(two_age(grid={"sds": {"usual": {}, "tenth": tighter}}))
    assert results.converged and np.ptp(results.fits["objective"]) < 1e-3
    for name in ("estimate", "se"):
        usual, tenth = (
            column(results.series, name, scenario=s, quantity="biomass") for s in ("usual", "tenth")
        )
        assert tenth == pytest.approx(usual, rel=0.01)


@pytest.mark.slow
def test_the_report_of_200_scenarios_is_small(tmp_path):
    inputs = {"data.natural_mortality": {"prior": "lognormal", "median": 0.4, "cv": 0.15}}
    study = sam(
        monte_carlo={"members": 200, "inputs": inputs},
        runs={"retrospective": 2},
        ensemble={"draws": 200},
    )
    assert run_study(study, tmp_path).converged
    print("bytes", size := (tmp_path / "report.html").stat().st_size)
    assert size < 10e6
