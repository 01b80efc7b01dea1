"""Known CVs in a file of their own, in each model that reads them."""

import numpy as np
import pandas as pd
import pytest
from helpers import asap, copied, saury

from shoal.scenarios.errors import InputError
from shoal.scenarios.preparation.prepare import build_assessment, prepare
from shoal.scenarios.preparation.simulated import SimulatedLibrary


@pytest.fixture(params=["production", "asap"])
def case(request, tmp_path):
    """The index's name, its CVs by year, and a function that prepares a study with a `cv`."""
    make, example, name = {
        "production": (saury, "saury", "survey"),
        "asap": (asap, "mackerel-sim-comparison", "egg_survey"),
    }[request.param]
    copied(example, tmp_path)
    years = pd.read_csv(tmp_path / "indices.csv", index_col="year")[name].dropna().index
    cvs = pd.Series(np.linspace(0.1, 0.4, len(years)).round(3), years)
    return name, cvs, lambda cv: prepare(make(tmp_path, indices={name: {"cv": cv}}))


LAYOUTS = {
    "as the indices": lambda name, cvs: pd.DataFrame({"other": 0.9, name: cvs}),
    "one index": lambda name, cvs: pd.DataFrame({"cv": cvs}),
    "long": lambda name, cvs: pd.concat(
        [pd.DataFrame({"index": n, "cv": values}) for n, values in (("a", cvs * 2), (name, cvs))]
    ),
    "beside values": lambda name, cvs: pd.DataFrame({"index": name, "value": 7.0, "cv": cvs}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_year_gets_its_cv(case, tmp_path, layout):
    name, cvs, prepared = case
    LAYOUTS[layout](name, cvs).to_csv(tmp_path / "se.csv", sep=";", decimal=",")
    study = prepared({"file": "se.csv", "decimal": ","})
    (assessment,) = study.assessments
    read = pd.Series(assessment.inputs[f"cv of {name}"][0][0][: len(assessment.years)])
    read = read.set_axis(assessment.years).dropna()
    assert read.to_dict() == pytest.approx(cvs.to_dict())
    assert "se.csv" in study.library.hashes


def test_faults_in_a_file_of_cvs(case, tmp_path):
    name, cvs, prepared = case
    faults = {
        f"no CV for {cvs.index[-2]}, {cvs.index[-1]}": pd.DataFrame({name: cvs[:-2]}),
        "Percentages": pd.DataFrame({name: 100 * cvs}),
        "headed": pd.DataFrame({"first": cvs, "second": cvs}),
    }
    for words, table in faults.items():
        table.to_csv(tmp_path / "se.csv")
        with pytest.raises(InputError, match=f"indices.{name}.cv: .*{words}"):
            prepared("se.csv")
    with pytest.raises(InputError, match="holds the values of the index"):
        prepared("indices.csv")
    with pytest.raises(InputError, match=r"absent\.csv: no such file"):
        prepared("absent.csv")


def test_simulated_indices_leave_the_cvs_alone(tmp_path):
    copied("saury", tmp_path)
    pd.DataFrame({"year": range(1950, 2030), "survey": 0.25}).to_csv(
        tmp_path / "se.csv", index=False
    )
    prepared = prepare(saury(tmp_path, indices={"survey": {"cv": "se.csv"}}))
    (real,) = prepared.assessments
    values = np.where(real.model.observations.seen, 5.0, np.nan)
    again = build_assessment(real.scenario, SimulatedLibrary(prepared.library, real, values), 0)
    assert np.nanmax(again.inputs["cv of survey"][0]) == 0.25
