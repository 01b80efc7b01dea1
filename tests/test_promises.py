"""What a program written against a release imports, and the plug-ins of each release's manual.

The files in tests/models are as they were released, and are never edited.
"""

import importlib
import sys
import tomllib

import numpy as np
import pytest
from helpers import ROOT, column, example, run_study, saury
from plugins import FIRST, written

from shoal.ensemble import Study, check_model
from shoal.scenarios import models, register_model, register_rule
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.study.grid import patched

SECOND = ROOT / "tests/models/second_release"
PROMISED = {
    "ensemble": "InputError Results Study check_model load make_indices run",
    "kernels": "SAM VPA AbstractAgeModel AbstractDynamics AbstractFixedEffects AbstractModel "
    "Observations Parts Production Term TwoAge Window normal",
    "kernels.model": "AbstractModel Observations Term normal",
    "kernels.parameters": "Free",
    "scenarios": "AgeInputs BiomassInputs age_family biomass_family register_model register_rule",
    "scenarios.assessment": "Assessment Channel Quantity observed",
    "scenarios.entries": "Entries Setting sd",
    "scenarios.models": "Family",
    "scenarios.schema.fields": "Table",
    "scenarios.schema.priors": "Parameter",
    "scenarios.schema.production": "ProductionData",
    "scenarios.schema.series": "SeriesIndex",
    "scenarios.schema.study": "Settings",
    "scenarios.series_indices": "SeriesIndices",
    "scenarios.years": "model_years on_years",
}
MODELS = {  # each with a parameter of its own
    "first": "process_sd",
    "delay_difference": "process_sd",
    "delay_advice": "process_sd",
    "separable": "f_sd",
    "penalised": "deviation.2024",
}


@pytest.mark.parametrize("path", PROMISED)
def test_a_promised_path_has_its_names(path):
    module = importlib.import_module(f"shoal.{path}")
    assert [name for name in PROMISED[path].split() if not hasattr(module, name)] == []


@pytest.fixture
def released(plugins, monkeypatch):
    """Makes the study of a released plug-in, which is installed as its manual says."""
    for file in SECOND.glob("*.py.txt"):
        written(plugins / file.stem, file.read_text(encoding="utf-8"))

    def study(name, **patch):
        if name == "first":
            name = "delay_difference"
            folder = written(plugins / f"first/{name}.py", FIRST).parent
            monkeypatch.setattr(models, "__path__", [*models.__path__, str(folder)])
            monkeypatch.delitem(sys.modules, f"{models.__name__}.{name}", raising=False)
        else:
            register_model(plugins / f"{name}.py")
        if name in ("separable", "penalised"):
            return example("mackerel-sim", ("grid", "runs", "ensemble", "sam"), model=name, **patch)
        text = (SECOND / "delay.toml").read_text(encoding="utf-8")
        keys = tomllib.loads(text.replace("delay_difference", name))
        return Study(patched(keys, patch), saury().folder)

    return study


@pytest.mark.parametrize("name", MODELS)
def test_a_released_model_is_built(released, name):
    (assessment,) = prepare(released(name)).assessments
    assert MODELS[name] in [free.name for free in assessment.free]
    assert "biomass" in assessment.quantities


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_released_model_passes_its_checks_and_runs(released, name):
    study = released(name, runs={"retrospective": 1, "bootstrap": 2}, ensemble={"draws": 200})
    assert "gradient" in set(check_model(study)["check"])
    results = run_study(study)
    assert results.converged and set(results.fits["run"]) == {"base", "retrospective", "bootstrap"}
    assert (column(results.series, scenario="base", run="base", quantity="biomass") > 0).all()


@pytest.mark.slow
def test_the_released_rule_manages_the_released_model(released, plugins, monkeypatch):
    monkeypatch.setattr("shoal.scenarios.study.rules.registered", {})
    rule = {"kind": "custom", "name": "halfway", "parameters": {"f": 0.0}}
    keys = {"runs": {"retrospective": 0, "bootstrap": 0}, "ensemble": {"draws": 200}}
    keys["evaluation"] = {"years": 3, "replicates": 8, "first_tac": 8}
    keys["procedures"] = {"mine": {"estimator": "full", "rule": rule}}
    monkeypatch.syspath_prepend(plugins)
    register_rule(importlib.import_module("rules").halfway)
    paths = run_study(released("delay_advice", **keys)).evaluation_paths
    tacs = column(paths, "tac", procedure="mine").reshape(8, -1)
    assert tacs == pytest.approx(np.tile([8, 4, 2, 1], (8, 1)))
