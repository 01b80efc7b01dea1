"""The published JSON Schema and key reference are current, and judge studies as Shoal does."""

import importlib
import inspect
import json
import runpy
import tomllib

import pytest
from helpers import ROOT
from jsonschema import Draft202012Validator

from shoal.ensemble import Study
from shoal.scenarios.errors import InputError
from shoal.scenarios.examples import example_names, example_path
from shoal.scenarios.schema.study import Outline
from shoal.scenarios.study.families import family, model_names
from shoal.scenarios.study.grid import patched

DATA = """
[data]
catch_at_age = "catch.csv"
weight_at_age = { file = "data.xlsx", sheet = "Weight" }
maturity_at_age = [0, 1]
natural_mortality = 0.2
"""
SAM = tomllib.loads(f'model = "sam"\n{DATA}')
TWO_MODELS = """
grid.model.ages = {}
grid.model.total = { model = "production", data.catch = "total.csv" }
"""


@pytest.fixture(scope="module")
def documents():
    return runpy.run_path(str(ROOT / "scripts/write_reference.py"))["documents"]()


@pytest.fixture(scope="module")
def validator(documents):
    return Draft202012Validator(json.loads(documents["study.schema.json"]))


def shoal_accepts(settings):
    try:
        Study(settings)
    except InputError:
        return False
    return True


@pytest.mark.parametrize(
    "name", ["study.schema.json", "keys.md", "columns.md", "figures.md", "python.md"]
)
def test_the_published_files_are_current(documents, name):
    is_current = (ROOT / "docs" / name).read_text(encoding="utf-8") == documents[name]
    assert is_current, "Run `python scripts/write_reference.py`."


@pytest.mark.parametrize("package", ["shoal.ensemble", "shoal.scenarios", "shoal.kernels"])
def test_every_public_name_is_in_the_reference_with_its_arguments(documents, package):
    module = importlib.import_module(package)
    part = documents["python.md"].split(f"\n## `{package}`\n")[1].split("\n## ")[0]
    entries = {entry.split("`")[0]: entry for entry in part.split("\n### `")[1:]}
    assert sorted(entries) == sorted(module.__all__)
    for name, entry in entries.items():
        value = getattr(module, name)
        if inspect.isfunction(value):
            assert value.__doc__, f"Give {name} a docstring."
            call = entry.split("```")[1]
            assert all(argument in call for argument in inspect.signature(value).parameters)


def test_the_reference_has_methods_and_their_defaults(documents):
    page = documents["python.md"]
    assert "`Study.from_file(path)`" in page
    assert "`figure(name, scenarios=None)`" in page
    assert "`option(name, choices)`" in page  # of a base class that is not public


def test_the_schema_is_a_json_schema(validator):
    Draft202012Validator.check_schema(validator.schema)


def test_every_key_is_on_the_page_with_a_meaning(documents):
    page = documents["keys.md"]
    for model in (Outline, *(family(name).settings for name in model_names())):
        schema = model.model_json_schema()
        for table in (schema, *schema["$defs"].values()):
            for key in table.get("properties", ()):
                assert any(form in page for form in (f"| `{key}` |", f"{key}]`", f"{key}.NAME]"))
    assert [row for row in page.splitlines() if row.endswith("|  |")] == []


@pytest.mark.parametrize("name", example_names())
def test_bundled_studies_are_valid(validator, name):
    validator.validate(tomllib.loads(example_path(name).read_text(encoding="utf-8")))


def test_shared_studies_are_valid_if_shoal_runs_them(validator, shared):
    studies = {path.stem: tomllib.loads(path.read_text()) for path in shared.glob("studies/*.toml")}
    valid = {name for name, study in studies.items() if validator.is_valid(study)}
    assert valid == {name for name, study in studies.items() if shoal_accepts(study)}
    assert valid >= {"mackerel_grid", "mackerel_sam", "mackerel_sam_variants", "north_sea_cod"}


@pytest.mark.parametrize(
    ("change", "valid"),
    [
        ("", True),
        ('sam.f_sd = { prior = "lognormal", mean = 0.3, cv = 1 }', True),
        ("sam.survival_variance = 0.01", True),
        ("grid.m.high.data.natural_mortality = 0.4", True),
        ('grid.w.other.data.weight_at_age.sheet = "Other"', True),
        (TWO_MODELS, True),
        ('modle = "sam"', False),
        ('model = "xsa"', False),
        ('sam.recruitment = "cushing"', False),
        ("sam.f_grups = [0, 1]", False),
        ('sam.f_sd = "free"', False),
        ('sam.f_sd = { prior = "cauchy" }', False),
        ("data.natural_mortality = -0.2", False),
        ("data.fbar_ages = [1, 2, 3]", False),
        ('data.indices.sheet = "Without a file"', False),
        ("indices.eggs.timing = 6", False),
        ('runs.bootstrap = "ten"', False),
        ("production.shape = 1", False),
        ("ensemble.interval = 95", False),
        ("grid.m.high.data.natural_mortalty = 0.4", False),
        ('grid.m.high.ensemble.weights = "equal"', False),
        (f"{TWO_MODELS}sam.f_grups = [0, 1]", False),
    ],
)
def test_the_schema_and_shoal_agree(validator, change, valid):
    study = patched(SAM, tomllib.loads(change))
    assert (validator.is_valid(study), shoal_accepts(study)) == (valid, valid)


def test_a_required_key_may_be_left_only_to_a_grid(validator):
    study = tomllib.loads(f'model = "sam"\n{DATA.replace("natural_mortality", "# M")}')
    assert not validator.is_valid(study)
    validator.validate(study | {"grid": {"m": {"low": {"data": {"natural_mortality": 0.1}}}}})
    assert not validator.is_valid({"data": SAM["data"]})
