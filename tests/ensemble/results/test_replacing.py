"""Files that another program holds open. Windows' refusals are mocked."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from shoal.ensemble import InputError, load, run
from shoal.ensemble.engine.store import Store
from shoal.ensemble.hardware import files
from shoal.ensemble.results.replacing import replace_files


@pytest.fixture
def hold(monkeypatch):
    """Files with these names cannot be moved, replaced or removed, nor read if `exclusive`."""
    monkeypatch.setattr(files, "_PAUSES", (0, 0))

    def hold(*patterns, times=np.inf, exclusive=False, error=None):
        def guard(owner, name):
            usual = getattr(owner, name)

            def guarded(*arguments, **options):
                nonlocal times
                paths = [path for path in arguments if isinstance(path, Path) and path.exists()]
                if times and any(path.match(one) for path in paths for one in patterns):
                    times -= 1
                    raise error or PermissionError(errno.EACCES, "Used by another process")
                return usual(*arguments, **options)

            monkeypatch.setattr(owner, name, guarded)

        for owner, name in [(os, "replace"), (os, "unlink"), *[(Path, "open")] * exclusive]:
            guard(owner, name)

    return hold


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


OLD = ["manifest.json", "fits.csv", "stale.csv", "draws.nc", "figures/kobe.png", "report.html"]
NEW = ["fits.csv", "added.csv", "draws.nc", "figures/kobe.png", "report.html"]


@pytest.fixture
def folders(tmp_path):
    for side, names in (("out", OLD), ("aside", [*NEW, "manifest.json"])):
        (tmp_path / side / "figures").mkdir(parents=True)
        for name in names:
            (tmp_path / side / name).write_text(f"{side} {name}")
    return tmp_path / "out", tmp_path / "aside"


@pytest.mark.parametrize("hide", [True, False])
@pytest.mark.parametrize("name", OLD)
def test_any_open_file_leaves_the_folder_as_it_was(folders, hold, name, hide):
    before = contents(folders[0])
    hold(f"out/{name}")
    with pytest.raises(InputError, match=f"{Path(name).name}: this file is open"):
        replace_files(*folders, NEW, ["stale.csv"], hide)
    assert contents(folders[0]) == before


def test_so_does_ctrl_c(folders, hold):
    before = contents(folders[0])
    hold("out/draws.nc", times=1, error=KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        replace_files(*folders, NEW, ["stale.csv"], True)
    assert contents(folders[0]) == before


def test_a_virus_scanner_is_waited_for(folders, hold):
    expected = contents(folders[1])
    hold("out/draws.nc", times=2)
    replace_files(*folders, NEW, ["stale.csv"], True)
    assert contents(folders[0]) == expected


def test_earlier_results_load_while_excel_has_a_table(linear, tmp_path, hold, monkeypatch):
    earlier = run(linear(), out := tmp_path / "out", report=False)
    hold("out/series.csv", times=3)
    with pytest.raises(InputError, match=r"series\.csv: this file is open.*No fit is lost"):
        run(linear(runs={"bootstrap": 2}), out, report=False)
    assert (len(load(out).fits), len(load(out).series)) == (1, len(earlier.series))
    assert run(linear(runs={"bootstrap": 2}), out, report=False).manifest["fits_made"] == 0
    hold("out/manifest.json", exclusive=True)
    with pytest.raises(InputError, match=r"manifest\.json: this file is open"):
        load(out)


def test_held_chunks_stop_no_run_and_are_not_called_damaged(tmp_path, hold):
    (store := Store(tmp_path)).add("kept", {"status": "converged"})
    hold("*.partial", times=2)
    store.close()
    (tmp_path / "left.partial").touch()
    (tmp_path / "broken.npz").touch()
    hold("left.partial", "broken.npz")
    assert Store(tmp_path).find("kept") == {"status": "converged"}
    hold("*.npz", exclusive=True)
    assert ["could not be opened" in notice for notice in Store(tmp_path).notices] == [True, True]
    assert len(list(tmp_path.glob("*.npz"))) == 2


def test_an_interrupted_chunk_is_written_at_the_close_and_none_after(tmp_path, hold):
    (store := Store(tmp_path)).add("first", {"status": "converged"})
    hold("*.partial", times=1, error=KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        store.flush()
    store.close()
    store.add("late", {"status": "converged"})
    store.flush()
    assert Store(tmp_path).find("first") and not Store(tmp_path).find("late")
