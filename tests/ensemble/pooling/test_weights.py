"""Weights, the refusal of those that have no meaning, and the mixture."""

import numpy as np
import pytest
from helpers import column, example, run_study, sam, saury, value, vpa
from scipy import optimize

from shoal.ensemble import InputError
from shoal.ensemble.pooling.weight_methods import monte_carlo_errors, stacked
from shoal.ensemble.pooling.weight_rules import check_weights
from shoal.scenarios.preparation.prepare import prepare

GRID = {
    "q": {"free": {}, "fixed": {"linear": {"q": 3.0}}},
    "sd": {"free": {}, "fixed": {"linear": {"index_sd": 0.35}}},
}


def weights_of(results):
    return results.weights["weight"].to_numpy()


def scaled(values):
    return np.asarray(values) / np.sum(values)


@pytest.mark.parametrize("method", ["akaike", "aicc"])
def test_akaike_weights(linear, method):
    results = run_study(linear(grid=GRID, ensemble={"weights": method}))
    k = np.array([3, 2, 2, 1])
    criterion = (
        2 * results.fits["objective"] + 2 * k + (method == "aicc") * 2 * k * (k + 1) / (35 - k)
    )
    assert weights_of(results) == pytest.approx(scaled(np.exp(-criterion / 2)))
    assert value(results.weightings, "effective_models", used=True) == pytest.approx(
        1 / (weights_of(results) ** 2).sum()
    )
    assert value(results.weightings, "effective_models", weighting="equal") == pytest.approx(4)


def test_two_levels_of_weights(linear):
    ensemble = {
        "group_by": "q",
        "weights": {"free": 1, "fixed": 3},
        "within": {"free": "akaike", "fixed": "equal"},
    }
    results = run_study(linear(grid=GRID, ensemble=ensemble))
    inner = scaled(np.exp(-results.fits["aic"][:2] / 2))
    assert weights_of(results) == pytest.approx([*inner / 4, 3 / 8, 3 / 8])


def test_hindcast_weights_follow_the_forecast_errors(linear):
    results = run_study(linear(grid=GRID, ensemble={"weights": "hindcast"}))
    ahead = results.forecasts[results.forecasts["horizon"] == 1]
    errors = (
        np.log(ahead["predicted"] / ahead["observed"])
        .abs()
        .groupby(ahead["scenario"], sort=False)
        .mean()
    )
    assert weights_of(results) == pytest.approx(scaled(errors**-2))


def test_screening_says_who_was_left_out_and_why(linear):
    grid = {"case": {"sound": {}, "tight": {"linear": {"index_sd": 0.05, "process_sd": 0.1}}}}
    results = run_study(linear(grid=grid, ensemble={"screen": ["coverage"]}))
    assert list(weights_of(results)) == [1, 0]
    assert "fails the check of coverage" in value(results.weights, "reason", scenario="tight")
    assert any("leaves out tight" in notice for notice in results.notices)


def test_the_ensemble_carries_both_kinds_of_uncertainty(linear):
    grid = {"q": {"low": {"linear": {"q": 1.0}}, "high": {"linear": {"q": 4.0}}}}
    results = run_study(
        linear(grid=grid, ensemble={"weights": {"low": 1, "high": 3}, "draws": 20_000})
    )
    logs = np.log(
        results.draws["biomass"].sel(year=2020).stack(row=["chain", "draw"]).to_numpy(), dtype=float
    )
    within, between = logs[:2].var(1) @ [0.25, 0.75], 3 / 16 * np.diff(logs[:2].mean(1))[0] ** 2
    assert logs[2].var() == pytest.approx(within + between, rel=0.03)
    assert list(results.variance["variance"]) == pytest.approx([within, between])
    assert (results.draws["ensemble_source"] == "low").mean() == 0.25
    upper = value(results.series, "upper", scenario="ensemble", quantity="biomass", year=2020)
    assert (logs[:2] < np.log(upper)).mean(1) @ [0.25, 0.75] == pytest.approx(0.975, abs=0.002)


@pytest.mark.parametrize("seed", range(4))
def test_stacking_maximises_the_predictive_density(seed):
    logs = np.random.default_rng(seed).normal(-500, 1.5, (3, 8))

    def loss(weights):
        return -np.log(weights @ np.exp(logs + 500)).sum()

    best = optimize.minimize(
        loss,
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert stacked(logs) == pytest.approx(best.x, abs=1e-3)


def test_the_monte_carlo_error_of_weights():
    weights, errors = np.array([0.6, 0.3, 0.1]), np.array([0.02, 0.05, 0.1])
    noisy = weights * np.exp(np.random.default_rng(0).normal(size=(50_000, 3)) * errors)
    assert monte_carlo_errors(weights, errors) == pytest.approx(
        (noisy / noisy.sum(1)[:, None]).std(0), rel=0.03
    )


DROPPED = {"case": {"all": {}, "fewer": {"indices": {"egg_survey": {"use": False}}}}}
CUT = {"case": {"all": {}, "short": {"data": {"last_year": 2020}}}}


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            lambda: sam(grid=DROPPED, ensemble={"weights": "akaike"}),
            "`all` and `fewer` differ in egg_survey. Use",
        ),
        (lambda: sam(grid=CUT, ensemble={"weights": "aicc"}), "differ in .*the catch"),
        (
            lambda: sam(grid=DROPPED, method="nuts", ensemble={"weights": "bayes"}),
            "same observations",
        ),
        (lambda: vpa(ensemble={"weights": "akaike"}), "penalty, so it has no AIC"),
        (lambda: saury(ensemble={"weights": "akaike"}), "priors or a penalty"),
        (lambda: sam(ensemble={"weights": "bayes"}), "is not sampled"),
        (lambda: sam(grid=DROPPED, ensemble={"weights": {"all": 1}}), "`fewer` is missing"),
        (lambda: sam(grid=DROPPED, ensemble={"weights": {"al": 1}}), "Did you mean `all`"),
        (lambda: sam(ensemble={"weights": "hindcast"}, runs={"hindcast": 0}), "makes none"),
        (lambda: sam(ensemble={"screen": ["jitter"]}), "Set `runs.jitter`"),
        (lambda: sam(ensemble={"group_by": "modle"}), "Did you mean `model`"),
        (
            lambda: example("mackerel-sim-families", ensemble={"weights": "akaike"}),
            "between groups",
        ),
    ],
)
def test_weights_without_a_meaning_are_refused(study, message):
    with pytest.raises(InputError, match=message):
        check_weights(prepare(study()))


def test_monte_carlo_members_cross_with_a_grid_and_keep_their_values(linear):
    def study(members):
        inputs = {"linear.q": {"prior": "lognormal", "median": 2.0, "log_sd": 0.1}}
        return linear(
            grid={"sd": GRID["sd"]},
            monte_carlo={"members": members, "inputs": inputs},
            ensemble={"draws": 104},
        )

    def drawn(members):
        return np.log([one.entries["q"] for one in prepare(study(members)).assessments[:members]])

    many = drawn(300)
    assert (many.mean(), many.std()) == (
        pytest.approx(np.log(2), abs=0.02),
        pytest.approx(0.1, rel=0.1),
    )
    assert np.array_equal(drawn(5), many[:5])
    results = run_study(study(5))
    assert len(column(results.weights, "weight", status="converged")) == 10
    assert value(results.variance, "share", source="axis monte_carlo") > 0
