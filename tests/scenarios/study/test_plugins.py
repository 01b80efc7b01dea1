"""How a plug-in is found, and what is said when it cannot be."""

import ast
import json
import subprocess
import sys

import pytest
from helpers import saury, shoal
from plugins import DELAY, FIRST, STUDY, delay_study, edited, written

from shoal.ensemble import InputError, Study
from shoal.ensemble.cli.options import chosen_study
from shoal.scenarios import models, register_model
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.study.families import family

LAST = "FAMILY = biomass_family(build)"


def test_the_manuals_model_is_short_and_imports_no_submodule():
    imported = {n.module for n in ast.walk(ast.parse(DELAY)) if isinstance(n, ast.ImportFrom)}
    assert imported == {"shoal.kernels", "shoal.scenarios"} and "import shoal" not in DELAY
    assert len(DELAY.splitlines()) < 70
    formatted = subprocess.check_output(
        [sys.executable, "-m", "ruff", "format", "--line-length=100", "-"], input=DELAY.encode()
    )
    assert formatted.decode().splitlines() == DELAY.splitlines()


def test_check_takes_a_plugin_and_a_study_alone_runs_none(tmp_path):
    mark = tmp_path / "ran"
    file = written(tmp_path / "delay_difference.py", f"{DELAY}open({str(mark)!r}, 'w').close()")
    text = STUDY
    for name in ("catch.csv", "indices.csv"):
        text = text.replace(f'"{name}"', json.dumps(str(saury().folder / name)))
    written(tmp_path / "study.toml", text)
    alone = shoal("check", "study.toml", cwd=tmp_path)
    assert alone.returncode == 2 and "no model 'delay_difference'" in alone.stderr
    assert "--plugin" in alone.stderr and not mark.exists()
    done = shoal("check", "study.toml", "--plugin", file, cwd=tmp_path)
    assert "The study is valid" in done.stdout and mark.exists(), done.stderr


@pytest.mark.parametrize("model", ["delay_difference.py", "os", "..study.file"])
def test_a_models_name_is_never_a_path_or_an_import(model):
    with pytest.raises(InputError, match="there is no model"):
        Study({"model": model})
    with pytest.raises(InputError, match=r"there is no model.*--plugin"):
        Study({"grid": {"kind": {"mine": {"model": model}}}, model: {}})


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("mine", "x = 1\ndef (", r"mine\.py: could not be loaded. SyntaxError.* line 2"),
        ("mine", "\nimport absent_library", "No module named 'absent_library' at line 2"),
        ("mine", "raise SystemExit", "could not be loaded. SystemExit at line 1"),
        ("mine", DELAY.replace(LAST, ""), "defines no `FAMILY`"),
        ("mine", "FAMILY = 3", "`FAMILY` is of type int"),
        ("sam", DELAY, "`sam` is the name of a built-in model"),
        ("data", DELAY, "`data` has another meaning"),
        ("my model", DELAY, "cannot be a model's name"),
    ],
    ids=lambda value: value[:12],
)
def test_a_broken_plugin_gives_one_message(plugins, name, code, words):
    with pytest.raises(InputError, match=words) as raised:
        register_model(written(plugins / f"{name}.py", code))
    assert "\n" not in str(raised.value)


def test_missing_files_and_names_that_clash(plugins):
    with pytest.raises(InputError, match=r"absent\.py: No such file"):
        register_model(plugins / "absent.py")
    files = [written(plugins / folder / "mine.py") for folder in "ab"]
    with pytest.raises(InputError, match="is also the model `mine`"):
        chosen_study(None, "saury", files)
    with pytest.raises(InputError, match="give a name"):
        register_model(family("mine"))


def test_two_plugins_never_share_a_helper_by_accident(plugins):
    for folder in "ab":
        written(plugins / folder / "growth_table.py", f"NAME = {folder!r}")
        written(plugins / folder / f"model_{folder}.py", f"import growth_table\n{DELAY}")
    register_model(plugins / "a/model_a.py")
    with pytest.raises(InputError, match="another module of that name hides"):
        register_model(plugins / "b/model_b.py")


def installed(folder, package, entry):
    written(folder / f"{package}-1.dist-info/METADATA", f"Name: {package}\nVersion: 1\n")
    written(folder / f"{package}-1.dist-info/entry_points.txt", f"[shoal.models]\n{entry}\n")
    sys.path.append(str(folder))


def test_installed_models_are_imported_only_when_named(plugins):
    written(plugins / "a/sound_package.py")
    written(plugins / "b/broken_package.py", "1 / 0")
    installed(plugins / "a", "sound", "lagged = sound_package:FAMILY")
    installed(plugins / "b", "broken", "other = broken_package")
    assert saury().scenarios and "sound_package" not in sys.modules
    assert prepare(delay_study("lagged")).assessments[0].entries["survival"] == 0.5
    with pytest.raises(InputError, match=r"The package broken .*ZeroDivisionError"):
        delay_study("other")
    with pytest.raises(InputError, match="the package sound already has a model `lagged`"):
        register_model(written(plugins / "lagged.py"))
    installed(plugins / "c", "rival", "lagged = sound_package:FAMILY")
    with pytest.raises(InputError, match="rival also has a model `lagged`"):
        delay_study("lagged")
    installed(plugins / "d", "bold", "production = sound_package")
    with pytest.raises(InputError, match="`production` is the name of a built-in"):
        saury()


def test_the_first_releases_model_builds_the_same_problem_in_its_old_place(plugins, monkeypatch):
    new = prepare(edited(plugins)).assessments[0]
    old_place = written(plugins / "old/first.py", FIRST.replace("delay_difference", "first"))
    monkeypatch.setattr(models, "__path__", [*models.__path__, str(old_place.parent)])
    old = prepare(delay_study("first")).assessments[0]
    assert [one.name for one in old.free] == [one.name for one in new.free]
    assert (old.model.observations.value == new.model.observations.value).all()
    assert (old.model.catch[:-1] == new.model.catch[:-1]).all() and old.years == new.years
    with pytest.raises(InputError, match="in the table `first`, but the model's name is `second`"):
        register_model(old_place, "second")
