"""No number moves unawares: one small simulated study of each model gives the stored tables.

These are Shoal's own results, so they show a change and not an error. When a change is meant, run
this file with `-m ""` and SHOAL_TEST_PIN=1 to store them again, and read the difference.
"""

import os
from pathlib import Path

import pandas as pd
import pytest
from generated_studies import ADVICE_F, EVERYTHING, OPTIONS, Writing, generated
from helpers import changed, run_study

from shoal.ensemble.results.catalogue import SPECS

PINNED = Path(__file__).parent / "pinned"
QUICK = ("production",)
FIRST_YEAR = 2022  # that is stored of a table by year
OF_THE_SEARCH = ["max_gradient", "evaluations"]
OWN_KEYS = {
    "sam": {
        "reference_points": {
            "eqsim": {"replicates": 100, "f_steps": 10, "years": 40, "kept_years": 10}
        }
    },
    "vpa": {"runs": {"bootstrap": 24}},
    "production": {"ensemble": {"weights": {"usual": 2, "other": 1}}},
}


def pinned_study(model, folder):
    stock = generated(model, EVERYTHING)
    rule = {"kind": "ices", "f": ADVICE_F, "trigger": stock.trigger / 2}
    study = changed(
        stock.study(folder, Writing()),
        ("projection", "procedures", *(() if model == "production" else ("grid", "ensemble"))),
        runs={"retrospective": 2, "hindcast": 2},
        ensemble={"draws": 104},
        projection={"years": 3, "catch_fractions": [1.0], "f": [0.2], "control_rule": {"f": 0.8}},
        evaluation={"years": 3, "replicates": 8, "implementation_sd": 0.05},
        procedures={"full": {"estimator": {"kind": "full"}, "rule": rule}},
    )
    own = OWN_KEYS.get(model, {})
    if model == "production":
        own = own | {"procedures": {"full": {"estimator": {"scenario": "usual"}}}}
    return changed(study, **own)


def stored(table):
    if "year" in table:
        table = table[~(table["year"] < FIRST_YEAR).fillna(False)]
    return table.drop(columns=OF_THE_SEARCH, errors="ignore")


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(
            model,
            marks=[pytest.mark.xdist_group(f"{model}-{EVERYTHING}")]
            + ([] if model in QUICK else [pytest.mark.slow]),
        )
        for model in OPTIONS
    ],
)
def test_a_study_with_advice_and_a_closed_loop_gives_the_stored_tables(model, tmp_path):
    results = run_study(pinned_study(model, tmp_path / "study"))
    folder = PINNED / model if os.environ.get("SHOAL_TEST_PIN") else tmp_path / "found"
    folder.mkdir(parents=True, exist_ok=True)
    for name in SPECS:
        table = getattr(results, name)
        if len(table) and name != "priors":
            stored(table).to_csv(folder / f"{name}.csv", index=False, float_format="%.11g")
    names = sorted(path.name for path in (PINNED / model).glob("*.csv"))
    assert {"advice.csv", "evaluation_paths.csv", "hindcast.csv"} <= set(names)
    assert names == sorted(path.name for path in folder.glob("*.csv"))
    moved = []
    for name in names:
        expected, found = pd.read_csv(PINNED / model / name), pd.read_csv(folder / name)
        try:
            pd.testing.assert_frame_equal(
                found[expected.columns], expected, rtol=1e-8, atol=1e-8, obj=name
            )
        except AssertionError as difference:
            moved.append(str(difference).splitlines()[0] + " " + str(difference).splitlines()[-1])
    assert not moved, "\n".join(moved)
