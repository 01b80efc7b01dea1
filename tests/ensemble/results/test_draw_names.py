"""A parameter and a series of one name, as a plug-in may have, stay apart in the draws."""

import numpy as np

from shoal.ensemble.results.draws import as_dataset
from shoal.ensemble.uncertainty.distributions import Distribution


def test_a_parameter_with_the_name_of_another_models_series():
    series, parameter = np.arange(24.0).reshape(8, 3), -np.arange(8.0)
    scenarios = {
        "sam": {("series", "recruitment"): Distribution(series, first_year=2000)},
        "mine": {("parameter", "recruitment"): Distribution(parameter)},
    }
    draws = as_dataset(scenarios, {}, 8)
    assert (draws["recruitment"].sel(scenario="sam").to_numpy().reshape(8, 3) == series).all()
    assert draws["recruitment"].sel(scenario="mine").isnull().all()
    assert (
        draws["parameter.recruitment"].sel(scenario="mine").to_numpy().ravel() == parameter
    ).all()
