"""Tables are what their specs declare, and the manifest has the facts that the report needs."""

import json
import shutil

import pandas as pd
import pytest
from helpers import ROOT

from shoal.ensemble import load
from shoal.ensemble.results.catalogue import SPECS, type_of
from shoal.ensemble.results.columns import table
from shoal.ensemble.results.migrations import migrated_manifest


def test_a_name_has_one_type_and_stands_once_in_a_table():
    for spec in SPECS.values():
        assert len(set(spec.names)) == len(spec.names), spec.name
        assert all(type_of(column.name) is column.type for column in spec.columns), spec.name


def test_an_unknown_column_is_an_error():
    assert list(table("kobe_matrix", [{"option": "a", "2030": 0.5}]))[-1] == "2030"
    for name, column in (("mohn", "rh0"), ("mohn", "2030"), ("kobe_matrix", "p_green")):
        with pytest.raises(KeyError, match=f"{name}.csv has no column '{column}'"):
            table(name, [{"scenario": "base", column: 0.5}])


def test_a_column_that_a_user_added_to_a_folder_is_kept(tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats/1", tmp_path / "old")
    pd.read_csv(folder / "fits.csv").assign(mine=2.5).to_csv(folder / "fits.csv", index=False)
    load(folder).save(tmp_path / "new", report=False)
    assert set(load(tmp_path / "new").fits["mine"]) == {2.5}


@pytest.mark.parametrize("version", "12")
def test_earlier_folders_get_their_measures_on_loading(version):
    (scenario,) = load(ROOT / "tests/formats" / version).manifest["scenarios"].values()
    assert scenario["measures"] == {"stock": "biomass", "f": "harvest_rate"}


@pytest.mark.xdist_group("sam")
def test_a_run_records_the_measures_that_the_migration_works_out(families):
    manifest = json.loads((families[1] / "manifest.json").read_text(encoding="utf-8"))
    recorded = manifest["scenarios"]
    assert recorded["vpa"]["measures"] == {"stock": "ssb", "f": "fbar"}
    assert recorded["production"]["measures"] == {"stock": "biomass", "f": "harvest_rate"}
    assert set(recorded["production"]["index_measures"].values()) == {"biomass"}
    assert "numbers" in recorded["vpa"]["index_measures"].values()
    fitted = {name: recorded[name]["catch_is_fitted"] for name in ("sam_ar1", "vpa", "production")}
    assert fitted == {"sam_ar1": True, "vpa": False, "production": False}
    earlier = {
        name: {key: scenario[key] for key in ("levels", "settings")}
        for name, scenario in recorded.items()
    }
    tables = (families[0].series, families[0].observations)
    assert migrated_manifest(manifest | {"scenarios": earlier}, *tables)["scenarios"] == recorded
