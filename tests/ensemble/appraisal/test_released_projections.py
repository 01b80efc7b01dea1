"""The table beside this file has the last projected year as release df87fde gave it."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import changed, run_study, sam, saury

RELEASED = pd.read_csv(Path(__file__).with_name("released_projections.csv"))
KEYS = {
    "projection": {"years": 3, "catch_fractions": [1.0], "f": [0.2], "control_rule": {"f": 0.8}},
    "ensemble": {"draws": 400},
}
STUDIES = {
    "sam": sam,
    "production": saury,
}


@pytest.mark.slow
@pytest.mark.parametrize("model", RELEASED["model"].unique())
def test_projections_are_those_of_the_release(model):
    ours = run_study(changed(STUDIES[model](), ["projection"], **KEYS)).projections.query(
        "scenario == 'base'"
    )
    ours = ours.astype({"option": str}).set_index(["option", "quantity", "year"])
    theirs = RELEASED[RELEASED["model"] == model].drop(columns="model").set_index(ours.index.names)
    found = ours.loc[theirs.index, theirs.columns].to_numpy()
    assert found == pytest.approx(theirs.to_numpy(), rel=1e-3)
