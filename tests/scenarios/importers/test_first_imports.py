"""A study that the first release's importer wrote keeps its likelihood, however it was edited."""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from shoal.ensemble import Study
from shoal.kernels.parameters import to_theta
from shoal.scenarios.preparation.prepare import prepare

FOLDER = Path(__file__).with_name("first_import")
TEXT = (FOLDER / "study.toml").read_text("utf-8")
BARE = re.sub("#.*", "", TEXT)
RELEASED = 404.78798261677247  # what `joint` gives with the code of df87fde


def joint(assessment):
    theta = to_theta(assessment.free, {free.name: 0.5 for free in assessment.free}, 40)
    states = np.repeat([6, 5.5, 5, 4.5, 4, -1, -1, -1, -1], 9).reshape(9, 9)
    return float(assessment.problem(40).joint(theta, states))


def saved(tmp_path, text):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    shutil.copy(FOLDER / "cn.dat", tmp_path / "catch.dat")
    (tmp_path / "study.toml").write_text(text, "utf-8")
    return Study.from_file(tmp_path / "study.toml")


def rules(study):
    settings = [one.scenario.settings for one in prepare(study).assessments]
    return [(one.sam.zero_catch, one.data.zeros_in_biology) for one in settings]


def without(key, text):
    return re.sub(f"^{key} =.*", "", text, flags=re.M)


EDITS = {
    "none": TEXT,
    "no comments": BARE,
    "no heading, and a key less": without("f_correlation", TEXT[TEXT.index("name =") :]),
    "another file, and a key less": without("recruitment", TEXT.replace("cn.dat", "catch.dat")),
    "a key in a grid": without("recruitment", BARE)
    + '[grid.recruits]\nwalk = { sam.recruitment = "random_walk" }',
}


@pytest.mark.parametrize("edit", EDITS)
def test_it_has_the_likelihood_of_its_release(tmp_path, float64, edit):
    study = saved(tmp_path, EDITS[edit])
    prepared = prepare(study)
    assert joint(prepared.assessments[0]) == pytest.approx(RELEASED, rel=1e-10)
    assert sum("an early `shoal import-sam`" in notice for notice in prepared.notices) == 1
    assert rules(Study(study.to_dict(), study.folder)) == [("missing", "kept")]


def test_its_settings_alone_are_enough_and_are_not_changed():
    settings = tomllib.loads(TEXT)
    assert rules(Study(settings, FOLDER)) == [("missing", "kept")]
    assert settings == tomllib.loads(TEXT)


def test_keys_that_the_user_sets_stand(tmp_path):
    grid = '[grid.zeros]\nas_imported = {}\nclosed = { sam.zero_catch = "closed" }'
    assert rules(saved(tmp_path, TEXT + grid)) == [("missing", "kept"), ("closed", "kept")]
    text = TEXT.replace("[sam]", 'zeros_in_biology = "missing"\n[sam]\nzero_catch = "closed"')
    study = saved(tmp_path, text)
    assert rules(study) == [("closed", "missing")]
    assert not any("import-sam" in notice for notice in prepare(study).notices)


@pytest.mark.parametrize(
    "text", [without("f_sd_groups", BARE), BARE.replace("cn.dat", "catch.dat")]
)
def test_a_study_written_by_hand_keeps_the_guards(tmp_path, text):
    notices = " ".join(prepare(saved(tmp_path, text)).notices)
    assert "counts as no fishing" in notices and "taken as not measured" in notices
