"""Every scenario's draws count by its weight, whatever the names, order and number."""

import itertools

import numpy as np
import pytest
from helpers import run_study, value
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from shoal.ensemble.evaluation.operating_models import assigned
from shoal.ensemble.uncertainty import weighted
from shoal.ensemble.uncertainty.distributions import Distribution
from shoal.ensemble.uncertainty.mixture import POOLED_DRAWS, dealt, pool, sample, sources

WEIGHTS = st.lists(st.floats(1e-4, 1), min_size=1, max_size=30)
KEY = ("parameter", "k")


def grid(*sizes):
    """The levels of each scenario of a grid, by its name."""
    cells = itertools.product(*([f"{i:03}" for i in range(size)] for size in sizes))
    return {"/".join(cell): dict(zip("abc", cell, strict=False)) for cell in cells}


@settings(max_examples=30)
@given(WEIGHTS, st.sampled_from([1, 100, 2000, 30_000]), st.randoms())
def test_each_scenario_has_exactly_its_weight_in_any_order(shares, n_draws, random):
    pairs = [(str(i), share) for i, share in enumerate(shares)]
    scenarios = {name: {KEY: Distribution(np.full(n_draws, float(name)))} for name, _ in pairs}
    pooled = pool(scenarios, dict(pairs))[KEY]
    found = [weighted.mean(pooled.draws == i, pooled.weights) for i in range(len(shares))]
    assert found == pytest.approx(np.array(shares) / sum(shares), rel=1e-9)
    assert len(pooled.draws) <= max(POOLED_DRAWS, n_draws) + len(shares)
    random.shuffle(pairs)
    again = pool({name: scenarios[name] for name, _ in pairs}, dict(pairs))[KEY]
    assert np.array_equal(again.draws, pooled.draws)


@settings(max_examples=20)
@given(WEIGHTS)
def test_draws_stay_paired_and_only_what_means_the_same_is_pooled(shares):
    weights = {str(i): share for i, share in enumerate(shares)}
    scenarios = {}
    for name in weights:
        draws = 1000.0 * int(name) + np.arange(200)
        scenarios[name] = {
            ("a",): Distribution(draws),
            ("b",): Distribution(-draws),
            ("c",): Distribution(draws, meaning=name),
        }
    pooled = pool(scenarios, weights)
    source = sources(weights, {name: {"case": name} for name in weights}, 200)
    sampled = sample(pooled, scenarios, source)
    for mixture in (pooled, sampled):
        assert np.array_equal(mixture["a",].draws, -mixture["b",].draws)
        assert (("c",) in mixture) == (len(shares) == 1)
    assert np.array_equal(sampled["a",].draws, 1000.0 * source.astype(int) + np.arange(200))
    counts = np.bincount(source.astype(int), minlength=len(shares))
    assert np.abs(counts - 200 * np.array(shares) / sum(shares)).max() < 1


@pytest.mark.parametrize("n_scenarios", [3, 800])
def test_the_interval_is_that_of_a_mixture_of_normals(n_scenarios):
    random = np.random.default_rng(0)
    means = random.normal(0, 1, n_scenarios) + 2 * (np.arange(n_scenarios) % 2)
    shares = random.dirichlet(np.ones(n_scenarios))
    names = [f"{i:03}" for i in range(n_scenarios)]
    scenarios = {
        name: {KEY: Distribution(random.normal(mean, 1, 8000))}
        for name, mean in zip(names, means, strict=True)
    }
    median, sd, *ends = pool(scenarios, dict(zip(names, shares, strict=True)))[KEY].interval(0.9)
    below = [shares @ stats.norm.cdf(point, means) for point in (median, *ends)]
    assert below == pytest.approx([0.5, 0.05, 0.95], abs=0.012)  # 3 se of 16,000 draws
    assert sd == pytest.approx(np.sqrt(1 + shares @ (means - shares @ means) ** 2), rel=0.02)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=40), st.floats(0, 1))
def test_equal_weights_give_the_usual_quantile(draws, level):
    found = weighted.quantiles(np.array(draws), [level], np.ones(len(draws)))
    assert found[0] == pytest.approx(np.quantile(draws, level), abs=1e-6)


def test_a_search_can_bring_a_weighted_median_to_any_target():
    random = np.random.default_rng(0)
    start, slope, weights = random.lognormal(size=(3, 50))
    for target in np.linspace(2, 6, 40):

        def miss(f, target=target):
            return weighted.median(start + slope * f, weights) - target

        assert miss(optimize.brentq(miss, 0, 100)) == pytest.approx(0, abs=1e-9)


def test_undefined_draws_void_a_quantile_unless_they_have_next_to_no_weight():
    draws = np.array([1.0, np.nan, 3.0])
    assert weighted.median(draws, np.array([1, 1e-8, 1])) == pytest.approx(2)
    assert np.isnan(weighted.median(draws, np.array([1, 0.01, 1])))


@pytest.mark.parametrize("sizes", [(80, 2), (400, 2), (200, 2, 2), (100, 3, 4), (2, 400), (53, 3)])
def test_the_sample_gives_every_level_its_share(sizes):
    levels = grid(*sizes)
    source = sources(dict.fromkeys(levels, 1.0), levels, 400)
    for axis, size in zip("abc", sizes, strict=False):
        shares = np.bincount([int(levels[name][axis]) for name in source], minlength=size) / 400
        assert np.abs(shares - 1 / size).max() <= 0.0151  # chance alone has an sd of 0.025


def test_a_scenario_with_no_weight_to_speak_of_is_not_dealt_a_draw_to_balance_a_level():
    levels = list(grid(2, 3).values())
    assert dealt([1e-12, 1, 1, 1, 1, 1], levels, 7)[0] == 0


@pytest.mark.parametrize("n_scenarios", [68, 110, 178, 288, 466])
def test_the_replicates_of_a_closed_loop_favour_no_level(n_scenarios):
    """Twice a Fibonacci number of scenarios is in step with the golden ratio."""
    levels = grid(n_scenarios // 2, 2)
    replicates = assigned(dict.fromkeys(levels, 1.0), 100)
    first_level = sum(len(replicates[name]) for name in levels if name.endswith("/000"))
    assert abs(first_level - 50) <= 15  # 3 sd of independent picks


def test_a_study_with_more_scenarios_than_draws_pools_both_levels_whatever_their_names(linear):
    medians = []
    for low, high in (("a", "b"), ("b", "a")):
        axes = {
            "copy": {f"{i:03}": {} for i in range(60)},
            "q": {low: {"linear": {"q": 2.0}}, high: {"linear": {"q": 2.4}}},
        }
        results = run_study(linear(grid=axes, ensemble={"draws": 100}))
        biomass = results.draws["biomass"].sel(year=2020).drop_sel(scenario="ensemble")
        wanted = {"scenario": "ensemble", "quantity": "biomass", "year": 2020}
        medians.append(value(results.series, **wanted))
        assert medians[-1] == pytest.approx(np.median(biomass), rel=1e-6)
        assert np.char.endswith(results.draws["ensemble_source"].values, "/a").mean() == 0.5
    assert medians[0] == pytest.approx(medians[1], rel=0.01)
