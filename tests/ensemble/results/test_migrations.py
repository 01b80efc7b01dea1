"""Result folders of every format open whole."""

import json
import shutil

import pandas as pd
import pytest
from helpers import ROOT

from shoal.ensemble import InputError, load
from shoal.ensemble.results.claim import FORMAT_VERSION
from shoal.ensemble.results.columns import COLUMNS
from shoal.ensemble.results.results import write_results

FORMATS = ROOT / "tests/formats"


def version_of(folder):
    return json.loads((folder / "manifest.json").read_text())["format_version"]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_folder_opens_whole_and_is_saved_in_the_present_format(version, tmp_path):
    folder = FORMATS / str(version)
    results = load(folder)
    assert version_of(folder) == version
    results.save(tmp_path, report=False)
    again = load(tmp_path)
    assert version_of(tmp_path) == FORMAT_VERSION and again.draws.equals(results.draws)
    for path in folder.glob("*.csv"):
        stored, table = pd.read_csv(path), getattr(results, path.stem)
        numbers = list(stored.dropna(axis=1, how="all").select_dtypes("number"))
        assert {*stored, *COLUMNS[path.stem]} == set(table)
        pd.testing.assert_frame_equal(table[numbers].astype(float), stored[numbers].astype(float))
        pd.testing.assert_frame_equal(getattr(again, path.stem), table)


def test_only_the_first_format_may_lack_at_limit(tmp_path):
    assert set(load(FORMATS / "1").fits["at_limit"]) == {""}
    assert "process_sd" in set(load(FORMATS / "2").fits["at_limit"])
    folder = shutil.copytree(FORMATS / "2", tmp_path / "damaged")
    shutil.copy(FORMATS / "1/fits.csv", folder)
    with pytest.raises(InputError, match="no column at_limit"):
        load(folder)


def test_writing_the_report_alone_leaves_a_folder_in_its_format(tmp_path):
    folder = shutil.copytree(FORMATS / "1", tmp_path / "old")
    write_results(load(folder), folder, report=False, data=False)
    assert version_of(folder) == 1 and load(folder).converged


def test_the_draws_of_a_folder_are_never_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr("shoal.ensemble.results.draw_statistics._MOST_KEPT", 8)
    results = load(FORMATS / "1")
    results.manifest["ensemble"]["draws"] = None
    for folder in (tmp_path / "first", tmp_path / "second"):
        results.save(folder, report=False)
        assert load(folder).draws.equals(results.draws) and results.draws.sizes["draw"] > 1
    load(tmp_path / "second").save(tmp_path / "third", report=False)
    assert load(tmp_path / "third").draws.equals(results.draws)
