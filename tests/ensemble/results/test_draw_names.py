"""A parameter and a series of one name, as a plug-in may have, stay apart in the draws."""

import numpy as np

from shoal.ensemble.results import draw_statistics
from shoal.ensemble.results.draw_statistics import parameter_statistics
from shoal.ensemble.results.draws import as_dataset
from shoal.ensemble.uncertainty.distributions import Distribution
from shoal.ensemble.uncertainty.mixture import pool, sample, sources


def test_a_parameter_with_the_name_of_another_models_series():
    series, parameter = np.arange(24.0).reshape(8, 3), -np.arange(8.0)
    scenarios = {
        "sam": {("series", "recruitment"): Distribution(series, first_year=2000)},
        "mine": {("parameter", "recruitment"): Distribution(parameter)},
    }
    draws = as_dataset(scenarios, None, 8)
    assert (draws["recruitment"].sel(scenario="sam").to_numpy().reshape(8, 3) == series).all()
    assert draws["recruitment"].sel(scenario="mine").isnull().all()
    assert (
        draws["parameter.recruitment"].sel(scenario="mine").to_numpy().ravel() == parameter
    ).all()


def test_thinned_draws_stay_joint_and_keep_the_statistics_of_all():
    rng, weights = np.random.default_rng(0), {"a": 0.25, "b": 0.75}
    sizes = {name: rng.lognormal(size=8000) for name in weights}
    scenarios = {
        name: {
            ("parameter", "k"): Distribution(size),
            ("series", "biomass"): Distribution(size[:, None] * [1.0, 2.0], first_year=2000),
            ("series", "catch"): Distribution(np.ones((1, 2)), first_year=2000),
        }
        for name, size in sizes.items()
    }
    source = sources(weights, {name: {} for name in weights}, 8000)
    scenarios["ensemble"] = sample(pool(scenarios, weights), scenarios, source)
    thinned = draw_statistics.thinned(whole := as_dataset(scenarios, source, 8000))
    assert (whole.sizes["draw"], thinned.sizes["draw"]) == (1000, 250)
    assert thinned.drop_vars("draw").equals(whole.isel(draw=slice(None, None, 4)).drop_vars("draw"))
    for draws in (whole, thinned):
        found = parameter_statistics(draws, "k")
        assert np.isclose(found["mean"][1], sizes["b"].mean(), rtol=1e-12)
        assert found["q90"][0] == np.quantile(sizes["a"], 0.9)
    assert parameter_statistics(whole, "biomass") == parameter_statistics(whole, "absent") == {}
