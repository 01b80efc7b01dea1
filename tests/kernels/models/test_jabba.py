"""JABBA's options of the production model, each against its equation in plain NumPy."""

import tomllib

import jax
import manual
import numpy as np
import pandas as pd
import pytest
from helpers import blank, changed, column, copied, quick, run_study, starting_point, value
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from jabba_studies import EVERY_OPTION, jabba
from scipy import optimize, stats

from shoal.ensemble import InputError, Study
from shoal.ensemble.pooling.weight_rules import check_weights
from shoal.kernels.models.production.catches import CatchError
from shoal.kernels.models.production.corners import ROUNDING, excess
from shoal.kernels.models.production.growth import Growth
from shoal.kernels.models.production.walls import roots
from shoal.scenarios.preparation.prepare import prepare

pytestmark = pytest.mark.usefixtures("float64")
YEARS = np.arange(1980, 2016)
compiled_roots = quick(roots)


def production(depletion, r, m, limit=1e-12):
    room = -np.log(depletion) if m == 1 else (1 - depletion ** (m - 1)) / (m - 1)
    return r * depletion * room * np.minimum(1, depletion / limit)


def growth(r, m, limit=None):
    return Growth({"carrying_capacity": 1.0, "r": r, "m": m}, np.False_, limit, False)


def density(residuals, sd):
    return -stats.norm.logpdf(residuals, scale=sd).sum()


def test_every_term_is_jabbas(tmp_path):
    folder = copied("saury", tmp_path)
    blank(folder / "catch.csv", [1990])
    indices = pd.read_csv(folder / "indices.csv", index_col="year")
    indices["catch_error"] = catch_sd = np.linspace(0.3, 0.0, len(YEARS))
    indices.to_csv(folder / "indices.csv")
    bounds = {"depletion": [0.3, 0.8], "process_sd": 0.05, "index_sd": 0.1}
    priors = [("depletion", 1980, 0.5), ("b_over_bmsy", 2000, 1.5), ("f_over_fmsy", 2015, 0.7)]
    options = EVERY_OPTION | {
        "catch_sd": "catch_error",
        "hockey_stick": 0.6,
        "soft_bounds": bounds | {"carrying_capacity": [10, 50]},
        "status_priors": [
            {"quantity": name, "year": year, "median": x, "log_sd": 0.2} for name, year, x in priors
        ],
    }
    shared = {name: {"sd_group": "cpue"} for name in ("Japan", "Russia")}
    problem, theta, states = starting_point(
        changed(jabba(folder, "nuts", **options), indices=shared)
    )
    x = np.asarray(states) + np.random.default_rng(1).normal(0, 0.3, states.shape)

    @quick
    def evaluated(problem, x):
        p = problem.parameters(theta)
        terms = problem.term_sums(p, x, False) | problem.term_sums(p, x, True)
        return p, terms, problem.model.series(p, x)

    p, terms, series = jax.tree.map(np.asarray, evaluated(problem, x))
    k, r, m = p["carrying_capacity"], p["r"], p["m"]
    reported = pd.read_csv(folder / "catch.csv", index_col="year").iloc[:, 0].interpolate()
    catch = reported.loc[1980:].to_numpy() * np.exp(np.where(YEARS == 1990, 0.5, catch_sd) * x[1])
    depletion, sd = np.exp(x[0]) / k, np.where(YEARS < 1984, 0.01, p["process_sd"])
    assert (depletion < 0.3).any() and (depletion > 0.8).any() and k > 50
    mean = np.maximum(depletion + production(depletion, r, m, 0.6) - catch / k, 0.001)
    status = {
        "depletion": depletion,
        "b_over_bmsy": depletion / m ** (-1 / (m - 1)),
        "f_over_fmsy": catch / (k * depletion) / (r / m),
    }
    beyond = [0.3 / depletion, depletion / 0.8, [k / 50, p["process_sd"] / 0.05]]
    beyond.append(p["index_sd"][[0, 1, 3]] / 0.1)
    expected = {
        "dynamics": density(np.log(depletion[1:] / mean[:-1]), sd[1:]),
        "first_year": density(np.log(depletion[0] / p["initial_depletion"]), 0.01),
        "standard": density(x[1], 1),
        "soft_bounds": 500 * (np.log(np.concatenate(beyond)).clip(0) ** 2).sum(),
        "status_priors": sum(density(np.log(status[n][y - 1980] / c), 0.2) for n, y, c in priors),
    }
    assert {name: terms[name] for name in expected} == pytest.approx(expected, rel=1e-10)
    for name, values in (status | {"catch": catch}).items():
        assert series[name] == pytest.approx(values, rel=1e-10)


@pytest.mark.parametrize("m", [0.3, 0.9901, 1.0, 1.001, 1.0101, 1.188, 2.0, 5.0])
def test_msy_is_the_top_of_the_curve(m):
    depletion = np.linspace(1e-4, 1.5, 300_000)
    expected = production(depletion, 0.4, m)
    assert np.allclose(growth(0.4, m).grown(np.log(depletion)) - depletion, expected, 0, 1e-12)
    b_msy, h_msy = growth(0.4, m).at_msy()
    assert b_msy == pytest.approx(depletion[expected.argmax()], abs=1e-5)
    assert b_msy * h_msy == pytest.approx(expected.max(), rel=1e-8)


def test_slopes_in_m_pass_smoothly_through_fox():
    slope = jax.grad(lambda m: growth(0.4, m).grown(np.log(0.2)) + growth(0.4, m).at_msy()[0])
    assert quick(slope)(1.0) == pytest.approx(-0.4 * 0.2 * np.log(0.2) ** 2 / 2 + np.exp(-1) / 2)


@settings(max_examples=200)
@given(st.floats(0.05, 2), st.floats(0.3, 4), st.floats(1e-6, 1), st.sampled_from([1e-12, 0.25]))
def test_the_sampler_is_kept_only_from_stocks_that_a_catch_empties(r, m, of_msy, limit):
    m = round(m, 3)
    catch = of_msy * production(np.linspace(0.01, 1, 100), r, m).max()

    def left(u):
        return np.exp(u) + production(np.exp(u), r, m, limit) - catch

    top = (grid := np.linspace(-3, 0, 100))[left(grid).argmax()]
    assume(left(top) > 0.1)
    low, high = np.asarray(compiled_roots(growth(r, m, limit), np.array([catch])))[:, 0]
    assert low < top and left(low) < 0.001
    assert r > m or low == pytest.approx(optimize.brentq(left, -200, top), abs=0.1)
    assert high > top and (left(high) < 0.001 or high > np.log(20))


def test_under_reporting_is_half_normal():
    z = np.linspace(-5, 5, 21)
    found = CatchError(np.full(21, 0.2), True).log_ratio(z)
    assert found == pytest.approx(stats.halfnorm.ppf(stats.norm.cdf(z), scale=0.2), rel=1e-7)


def test_a_rounded_corner_is_near_the_sharp_one():
    x = np.linspace(-1, 1, 201)
    gap = np.asarray(excess(x, True) - excess(x, False))
    assert gap.max() == pytest.approx(ROUNDING * np.log(2)) and gap[abs(x) >= 0.05].max() < 1e-4


def status_prior(year, quantity="depletion"):
    return {"quantity": quantity, "year": year, "median": 0.5, "log_sd": 0.2}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": 1.0}, "production.shape.*not a mixture"),
        ({"m": 0}, "production.m.*above 0"),
        ({"m": 1.2, "curve": "fox"}, "production.m.*has its own"),
        ({"under_reported": True}, "under_reported.*catch_sd"),
        ({"catch_sd": 10}, "catch_sd"),
        ({"catch_sd": "Japn"}, "catch_sd.*Did you mean `Japan`"),
        ({"catch_sd": "Japan"}, "catch_sd.*is an index"),
        ({"process_error_from": 2030}, "process_error_from.*1980"),
        ({"soft_bounds": {"depletion": [1.3, 0.02]}}, "depletion.*lowest and the highest"),
        ({"status_priors": [status_prior(2030)]}, "status_priors.*2030 is not within"),
        ({"status_priors": [status_prior(2000)] * 2}, "status_priors.*two priors"),
    ],
)
def test_a_wrong_option_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        prepare(jabba(**options))


def test_notices_of_options_that_may_mislead():
    options = {"hockey_stick": 0.45, "m": 1.188, "catch_sd": 0.1, "under_reported": True}
    study = changed(jabba(**options, status_priors=[status_prior(2015)]), data={"last_year": 2012})
    text = " ".join(prepare(study).notices)
    assert all(words in text for words in ("about 0.40", "under-reported", "in 2015 is cut"))
    assert "hockey_stick" not in " ".join(prepare(jabba(hockey_stick=0.45)).notices)


def test_a_grid_level_can_turn_on_the_default_bounds():
    grid = {"bounds": {"none": {}, "usual": {"production": {"soft_bounds": {}}}}}
    none, usual = (
        one.model.soft_bounds for one in prepare(changed(jabba(), grid=grid)).assessments
    )
    assert none is None and usual.depletion.tolist() == [0.02, 1.3]


def test_bayes_weights_need_the_same_priors_on_status():
    grid = {"status": {"none": {}, "low": {"production": {"status_priors": [status_prior(2000)]}}}}
    study = changed(jabba(None, "nuts"), grid=grid, ensemble={"weights": "bayes"})
    with pytest.raises(InputError, match="priors on status count as observations"):
        check_weights(prepare(study))
    assert not check_weights(
        prepare(changed(study, production=grid["status"]["low"]["production"]))
    )


def manuals_study():
    (text,) = manual.blocks("models.md", "toml", "JABBA's model")
    return Study(tomllib.loads(text), jabba().folder)


def test_the_manuals_study_has_jabbas_options():
    model = prepare(manuals_study()).assessments[0].model
    assert (
        model.catch_error and model.soft_bounds and model.status_priors and model.first_year_error
    )


@pytest.mark.slow
def test_the_manuals_study_converges():
    results = run_study(changed(manuals_study(), nuts={"effective_size": 400}))
    assert set(results.fits["status"]) == {"converged"}, results.fits["message"].tolist()


@pytest.mark.slow
def test_both_forms_of_the_curve_give_one_fit():
    keys = {"projection": {"f_msy_fractions": [1.0]}, "ensemble": {"draws": 100}}
    keys_of = jabba(m=1.5).to_dict()
    del keys_of["production"]["r"], keys_of["production"]["m"]
    rate = {"prior": "lognormal", "median": 0.6 / 0.5, "log_sd": 0.5}
    npfc = Study(keys_of, jabba().folder)
    npfc = run_study(changed(npfc, production={"growth_rate": rate, "shape": 0.5}, **keys))
    own = run_study(changed(jabba(m=1.5), **keys))
    assert own.fits["objective"][0] == pytest.approx(npfc.fits["objective"][0], abs=1e-6)
    for table in ("series", "reference_points"):
        found, wanted = (column(getattr(x, table), scenario="base") for x in (own, npfc))
        assert found == pytest.approx(wanted, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_a_whole_study_with_every_option(method):
    runs = {"retrospective": 2, "hindcast": 2, "self_test": 2, "simulate": "process"}
    projection = {"f_msy_fractions": [1.0], "years": 60, "process_error": False}
    keys = {"runs": runs, "projection": projection, "nuts": {"effective_size": 400}}
    keys["nuts"] |= {"max_draws": 500, "warmup": 300}
    study = changed(jabba(None, method, **EVERY_OPTION | {"hockey_stick": 0.15}), **keys)
    results = run_study(changed(study, ensemble={"draws": 400}))
    assert set(results.fits["status"]) == {"converged"}, results.fits["message"].tolist()
    draws = results.draws.sel(scenario="base")
    r, m, k = (draws[name].to_numpy() for name in ("r", "m", "carrying_capacity"))
    assert (m < 1).any() and (m > 1).any()
    assert draws["msy"].to_numpy() == pytest.approx(r / m * k * m ** (-1 / (m - 1)), rel=1e-6)
    last = {"scenario": "base", "option": "1 x target F", "quantity": "b_over_bmsy", "year": 2075}
    assert value(results.projections, **last) == pytest.approx(1, abs=0.01)
    assert len(results.mohn) and len(results.hindcast) and len(results.self_test)
