"""A newcomer's slips get a notice, or the remedy that fits."""

from types import SimpleNamespace

import pytest
from closed_loops import pool_study
from helpers import asap
from logbooks import logbook, made

from shoal.ensemble import InputError, Study
from shoal.ensemble.report.figures import evaluation as procedure_figures
from shoal.scenarios.preparation.prepare import prepare

RULE = {"kind": "hockey_stick", "f": 1, "trigger": 1}


def evaluated(folder, procedure, **table):
    one = {"estimator": "perfect", "rule": RULE} | procedure
    return prepare(pool_study(folder, procedures={"one": one}, evaluation=table))


@pytest.mark.parametrize(
    ("procedure", "table", "keys"),
    [
        ({}, {"first_tac": 450000}, ["evaluation.first_tac"]),
        ({"highest_tac": 0.02}, {"first_tac": 0}, ["procedures.one.highest_tac"]),
        ({}, {"highest_f": 0.6}, ["procedures.one.rule.f"]),
        ({"rule": RULE | {"relative": True}, "highest_tac": 50}, {"highest_f": 0.6}, []),
    ],
)
def test_an_evaluation_in_other_units(tmp_path, procedure, table, keys):
    places = [notice.split(":")[0] for notice in evaluated(tmp_path, procedure, **table).notices]
    assert [place for place in places if place.startswith(("evaluation", "procedures"))] == keys


@pytest.mark.parametrize(
    ("given", "words"), [({"F": 0.2}, r"rule\.parameters\.F: .*takes `f`"), ({}, "needs `f`")]
)
def test_parameters_that_do_not_fit_the_function(tmp_path, monkeypatch, given, words):
    monkeypatch.setattr("shoal.scenarios.study.rules.registered", {"mine": lambda seen, f: f})
    with pytest.raises(InputError, match=words):
        evaluated(tmp_path, {"rule": {"kind": "custom", "name": "mine", "parameters": given}})


def test_a_block_after_the_data():
    years = prepare(asap()).assessments[0].years

    def noticed(start, **data):
        fleets = {"fishery": {"selectivity": {str(years[0]): "a", str(start): "a"}}}
        study = asap(fleets=fleets, selectivity={"a": {"form": "logistic"}}, data=data)
        return any(f"from {start} has no effect" in one for one in prepare(study).notices)

    assert noticed(years[-1] + 1) and noticed(years[-1] + 1, last_year=years[-4])
    assert not noticed(years[-1]) and not noticed(years[-3], last_year=years[-4])


def test_catch_and_effort_swapped(tmp_path):
    rows = logbook()
    with pytest.raises(InputError, match=f"{(rows['catch'] == 0).sum()} for zero.*swapped"):
        made(tmp_path, rows, {"catch": "hours", "effort": "catch"})


@pytest.mark.parametrize(("column", "key"), [("year", "year"), ("hours", "effort")])
def test_a_missing_column_names_its_key(tmp_path, column, key):
    with pytest.raises(InputError, match=f"headed `{column}`.*`rows.{key}`"):
        made(tmp_path, logbook().rename(columns={column: "other"}))


@pytest.mark.parametrize(
    ("name", "text", "command"),
    [("r.toml", "[rows]\n[models.m]", "index"), ("a.DAT", "# Years\n20\n", "import-asap")],
)
def test_a_file_for_another_command(tmp_path, name, text, command):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"`shoal {command}`"):
        Study.from_file(tmp_path / name)


@pytest.mark.parametrize(("output", "label"), [("f", "F / Fmsy"), ("catch", "Catch / MSY")])
def test_the_axis_of_a_relative_rule(monkeypatch, output, label):
    rule = {"kind": "hockey_stick", output: 1, "trigger": 1, "limit": 0, "minimum": 0}
    rule |= {"below_limit": "line", "relative": True}
    told = {"procedures": {"one": {"rule": rule}}, "measures": [["biomass", "f"]]}
    monkeypatch.setattr(procedure_figures, "described", lambda view: told)
    figure = procedure_figures.rules(SimpleNamespace(label=lambda *names: ""))
    assert figure.axes[0].get_ylabel() == label
