"""Files that another program holds open. Windows' refusals are mocked."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from shoal.ensemble import InputError, load, run
from shoal.ensemble.engine.store import Store
from shoal.scenarios import output_folder
from shoal.scenarios.output_folder import OutputFolder


@pytest.fixture
def hold(monkeypatch):
    """Files with these names cannot be moved, replaced or removed, nor read if `exclusive`."""
    monkeypatch.setattr(output_folder, "_PAUSES", (0, 0))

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
NEW = ["fits.csv", "added.csv", "draws.nc", "figures/kobe.png", "report.html", "manifest.json"]
FILES = {name: f"new {name}".encode() for name in NEW}


@pytest.fixture
def output(tmp_path):
    (tmp_path / "out/figures").mkdir(parents=True)
    for name in OLD:
        (tmp_path / "out" / name).write_text(f"old {name}")
    return OutputFolder(tmp_path / "out", "the results")


@pytest.mark.parametrize("hide", [True, False])
@pytest.mark.parametrize("name", OLD)
def test_any_open_file_leaves_the_folder_as_it_was(output, hold, name, hide):
    before = contents(output.path)
    hold(f"out/{name}")
    with pytest.raises(InputError, match=f"{Path(name).name}: this file is open"):
        output.replace({"tables/new.csv": b"", **FILES}, ["stale.csv"], hide)
    assert contents(output.path) == before and not (output.path / "tables").exists()


def test_so_does_ctrl_c(output, hold):
    before = contents(output.path)
    hold("out/draws.nc", times=1, error=KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        output.replace(FILES, ["stale.csv"], True)
    assert contents(output.path) == before


def test_a_virus_scanner_is_waited_for(output, hold):
    hold("out/draws.nc", times=2)
    output.replace(FILES, ["stale.csv"], True)
    assert contents(output.path) == FILES


def test_files_are_made_with_the_permissions_of_their_folder(output):
    """On Windows a file keeps those of the folder that it was made in."""
    modes = []

    def write(path):
        assert output.path in path.parents
        modes.append(path.parent.stat().st_mode)
        path.touch()

    output.replace({"fits.csv": write})
    assert modes == [output.path.stat().st_mode]


def test_adding_replaces_nothing_and_removing_stays_inside(output, tmp_path):
    before = contents(output.path)
    with pytest.raises(InputError, match=r"fits\.csv: this already exists"):
        output.add({"added.csv": b"", "fits.csv": b""})
    (tmp_path / "mine.csv").touch()
    output.replace({}, stale=["../mine.csv"])
    assert contents(output.path) == before and (tmp_path / "mine.csv").exists()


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
