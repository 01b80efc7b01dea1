"""Posteriors against JAGS: JABBA's two examples, and the albacore of Meyer and Millar (1999)."""

import json

import numpy as np
import pytest
from helpers import run_study

from shoal.ensemble import Study

pytestmark = pytest.mark.slow


def lognormal(median, log_sd):
    return {"prior": "lognormal", "median": median, "log_sd": log_sd}


# By case and answer: the keys of `[production]` to remove and to add.
VARIANTS = {
    ("albacore", "near_one"): ((), {"first_year_error": True}),
    ("bigeye_jabba", "common"): ((), {}),
    ("bigeye_jabba", "jabba"): (
        ("growth_rate", "curve"),
        {"r": lognormal(0.2, 0.5), "m": 1.001, "catch_sd": 0.1}
        | {"first_year_error": True, "soft_bounds": {}},
    ),
    ("swordfish_jabba", "common"): ((), {}),
    ("swordfish_jabba", "jabba"): (
        ("growth_rate", "shape"),
        {"r": lognormal(0.42, 0.37), "m": 1.188, "process_error_from": "first_index"}
        | {"first_year_error": True, "soft_bounds": {"depletion": [0.02, 1.1]}},
    ),
}


def assert_posterior(results, scenario, expected, year, r_over_rate=None):
    assert results.converged, results.fits["message"].tolist()
    draws = results.draws.sel(scenario=scenario, year=year)
    for name, wanted in expected.items():
        own = draws["r"] / r_over_rate if name == "growth_rate" and r_over_rate else draws[name]
        lower, median, upper = np.quantile(own, [0.025, 0.5, 0.975])
        assert median == pytest.approx(wanted["median"], rel=wanted["median_rtol"]), name
        bounds = [wanted["lower"], wanted["upper"]]
        assert [lower, upper] == pytest.approx(bounds, rel=wanted["bounds_rtol"]), name


@pytest.mark.parametrize(("case", "answer"), VARIANTS)
def test_the_posterior_is_that_of_jags(shared, case, answer):
    folder, (removed, added) = shared / "cases/advice" / case, VARIANTS[case, answer]
    expected = json.loads((folder / "expected.json").read_text())
    keys = Study.from_file(folder / "study.toml").to_dict()
    keys.pop("grid", None)
    keys["production"] = {k: v for k, v in keys["production"].items() if k not in removed} | added
    results = run_study(Study(keys, folder))
    r_over_rate = None if "r" not in added else 0.188 if "shape" in removed else 1.0
    scenario = results.weights["scenario"].iloc[0]
    assert_posterior(results, scenario, expected[answer], expected["status_year"], r_over_rate)


def test_albacore_runs_as_its_study_states_it(shared):
    folder = shared / "cases/advice/albacore"
    expected = json.loads((folder / "expected.json").read_text())
    results = run_study(Study.from_file(folder / "study.toml"))
    for scenario in ("fixed", "near_one"):
        assert_posterior(results, scenario, expected[scenario], expected["status_year"])
