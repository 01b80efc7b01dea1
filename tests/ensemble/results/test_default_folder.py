"""A default folder never loses another study's results."""

import hashlib
import json
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from helpers import ROOT, copied

from shoal.ensemble import Study, load, runner
from shoal.ensemble.cli.run import run as run_command
from shoal.ensemble.results.claim import claimed
from shoal.ensemble.results.default_folder import DefaultFolder, owner_name

USUAL = Path("results/study")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")


def study(folder, catch=None, keys=""):
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, "catch.csv").write_text(catch or folder)
    Path(folder, "study.toml").write_text(f'{keys}\n[data]\ncatch = "catch.csv"\n')
    return Path(folder, "study.toml")


def start(file):
    """A run that is stopped once it has its folder."""
    folder = DefaultFolder(file, print).choose()
    with claimed(folder, owner_name(file, folder)):
        return folder


def released(file):
    """The folder that a release wrote for this study."""
    digest = hashlib.sha256((file.parent / "catch.csv").read_bytes()).hexdigest()
    manifest = {"program": "shoal", "format_version": 2, "input_hashes": {"catch.csv": digest}}
    USUAL.mkdir(parents=True)
    manifest["study"] = tomllib.loads(file.read_text())
    (USUAL / "manifest.json").write_text(json.dumps(manifest))


def folders():
    return sorted(path.name for path in Path("results").iterdir())


def test_each_study_keeps_its_folder_even_if_stopped_or_edited(capsys):
    files = [study(name) for name in ("cod", "herring", "old/herring")]
    expected = [USUAL, Path("results/herring-study"), Path("results/herring-study-2")]
    assert [start(file) for file in files] == expected
    assert str(expected[1]) in capsys.readouterr().out
    study("herring", "a new year", 'name = "Herring"')
    assert [start(file.absolute()) for file in files[::-1]] == expected[::-1]
    shutil.rmtree(USUAL)
    assert start(files[1]) == expected[1]


@pytest.mark.parametrize("archive", ["herring-study-2024", "herring-study-2", "herring-study-old"])
def test_a_folder_that_was_renamed_to_be_kept_is_left_alone(archive):
    start(study("cod"))
    folder = start(herring := study("herring"))
    folder.rename(folder.with_name(archive))
    assert start(herring) == folder


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")
def test_links_to_one_file_beside_different_tables_are_two_studies():
    template, files = study("template").resolve(), [study("cod"), study("herring")]
    for file in files:
        file.unlink()
        file.symlink_to(template)
    assert [start(file).name for file in files * 2] == ["study", "herring-study"] * 2


def test_a_project_can_be_moved_whole(tmp_path, monkeypatch):
    cod, herring = study("cod"), study("herring")
    expected = [start(cod), start(herring)]
    monkeypatch.chdir(shutil.copytree(".", tmp_path / "moved"))
    assert [start(cod), start(herring)] == expected


def test_an_example_and_a_file_of_its_name_are_two_studies():
    example = Study.from_example("saury").file
    mine = study("mine").rename("mine/saury.toml")
    assert [start(mine).name, start(example).name] == ["saury", "example-saury"]
    assert start(example).name == "example-saury"


def test_results_saved_from_python_are_not_the_earlier_owners():
    assert start(cod := study("cod")) == USUAL
    load(ROOT / "tests/formats/2").save(USUAL, report=False)
    assert start(cod) == Path("results/cod-study")


def test_a_releases_folder_stays_with_its_study():
    cod, herring = study("cod"), study("herring")
    released(cod)
    assert [start(herring), start(cod)] == [Path("results/herring-study"), USUAL]
    assert folders() == ["herring-study", "study"]


@pytest.mark.parametrize(("catch", "keys"), [("cod", "seed = 2"), ("new", ""), ("new", "seed = 2")])
def test_an_edited_study_resumes_in_a_releases_folder_and_a_copy_is_kept(catch, keys):
    released(study("cod"))
    earlier = (USUAL / "manifest.json").read_text()
    cod = study("cod", catch, keys)
    assert [start(cod), start(cod)] == [USUAL, USUAL]
    assert folders() == ["study", "study-earlier"]
    assert Path("results/study-earlier/manifest.json").read_text() == earlier


def test_an_unlike_study_leaves_a_releases_folder_whose_study_is_gone():
    released(study("cod", keys='name = "Cod"'))
    shutil.rmtree("cod")
    assert start(study("herring", keys='name = "Herring"')) == Path("results/herring-study")


def test_the_command_records_the_owner_before_any_fit(monkeypatch):
    def stopped(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "fitter_for", stopped)
    for name, out in (("cod", USUAL), ("herring", None), ("cod", None)):
        with pytest.raises(KeyboardInterrupt):
            run_command(copied("saury", name) / "study.toml", out=out)
    assert folders() == ["herring-study", "study"]
