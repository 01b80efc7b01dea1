"""Runs that are stopped, changed, crowded or short of space lose nothing."""

import errno
import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import COMMAND, assert_same_tables, copied, edit_table, shoal

from shoal.ensemble import InputError, Study, load, run
from shoal.ensemble.results import csv_files
from shoal.ensemble.results.claim import claimed

pytestmark = pytest.mark.xdist_group("saury")
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def counts(study, out):
    manifest = run(study, out, report=False).manifest
    return manifest["fits_reused"], manifest["fits_made"]


def test_only_new_members_are_fitted(linear, tmp_path):
    def study(bootstrap, *levels, **patch):
        grid = {"q": {str(q): {"linear": {"q": q}} for q in levels}}
        return linear(runs={"bootstrap": bootstrap}, grid=grid, **patch)

    out = tmp_path / "out"
    assert counts(study(5, 2.0), out) == (0, 6)
    assert counts(study(5, 2.0), out) == (6, 0)
    assert counts(study(9, 2.0), out) == (6, 4)
    assert counts(study(9, 3.0, 2.0), out) == (10, 10)
    counts(study(9, 3.0, 2.0), tmp_path / "whole")
    assert_same_tables(out, tmp_path / "whole")

    assert counts(study(9, 2.0, seed=5), out) == (0, 10)
    assert counts(study(9, 2.0, linear={"index_sd": 0.3}), out) == (0, 10)
    edit_table(linear.folder / "indices.csv", lambda table: table * 1.001)
    assert counts(study(9, 2.0), out) == (0, 10)


def test_tables_of_an_earlier_study_do_not_linger(linear, tmp_path):
    run(linear(runs={"hindcast": 2}), out := tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    assert (out / "hindcast.csv").exists() and (out / "figures/hindcast.png").exists()
    run(linear(), out, report=False)
    assert not any(
        (out / name).exists() for name in ("hindcast.csv", "figures/hindcast.png", "report.html")
    )
    assert (out / "notes.txt").read_text() == "mine"


def test_a_damaged_chunk_is_set_aside_and_fitted_again(linear, tmp_path):
    study, out = linear(runs={"bootstrap": 5}), tmp_path / "out"
    expected = run(study, out, report=False).fits
    largest = max((out / "chunks").iterdir(), key=lambda path: path.stat().st_size)
    assert np.load(largest, allow_pickle=False).files == ["text", "numbers"]
    content = bytearray(largest.read_bytes())
    content[-500] ^= 1
    largest.write_bytes(content)
    results = run(study, out, report=False)
    assert results.fits.equals(expected) and results.manifest["fits_made"] == 5
    assert f"{largest} is damaged" in results.manifest["events"][0]


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(("owner", "name", "kept"), [(np, "savez", 3), (csv_files, "write", 6)])
def test_a_full_disk_spoils_nothing(linear, tmp_path, monkeypatch, owner, name, kept):
    run(linear(runs={"bootstrap": 2}), out := tmp_path / "out", report=False)
    with (
        monkeypatch.context() as patch,
        pytest.raises(InputError, match=r"No space left.*same command"),
    ):
        patch.setattr(owner, name, full_disk)
        run(linear(runs={"bootstrap": 5}), out, report=False)
    assert len(load(out).fits) == 3
    assert counts(linear(runs={"bootstrap": 5}), out) == (kept, 6 - kept)


def test_a_folder_in_use_or_of_others_is_refused(linear, tmp_path):
    with claimed(tmp_path / "busy"), pytest.raises(InputError, match="another run is writing"):
        run(linear(), tmp_path / "busy")
    (theirs := tmp_path / "theirs").mkdir()
    (theirs / "fits.csv").write_text("theirs")
    with pytest.raises(InputError, match=r"did not write, such as fits\.csv"):
        run(linear(), theirs)
    assert [path.read_text() for path in theirs.iterdir()] == ["theirs"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """A study that takes some seconds, and the folder of a run that nothing disturbed."""
    path = copied("saury", tmp_path_factory.mktemp("saury")) / "study.toml"
    text = path.read_text().replace('"nuts"', '"laplace"').replace('"bayes"', '"equal"')
    path.write_text(text.replace("q_free = {}", "") + "[runs]\nbootstrap = 300\n")
    run(path, path.parent / "unbroken", report=False)
    return path, path.parent / "unbroken"


def stopped(study, out, number):
    """Stops the command once it has written some refits."""
    with subprocess.Popen(
        [*COMMAND, "run", study, "--out", out], stderr=subprocess.PIPE, text=True
    ) as process:
        while len(list(out.glob("chunks/*.npz"))) < 3 and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(number)
        return process.communicate()[1], process.returncode


def check_resumed(study, out, unbroken):
    assert not (out / "manifest.json").exists()
    assert shoal("run", study, "--out", out, "--no-report").returncode == 0
    manifest = load(out).manifest
    assert manifest["fits_reused"] > 10 and manifest["fits_made"] > 0
    assert_same_tables(out, unbroken)


@posix
@pytest.mark.parametrize(
    "name", ["SIGKILL", pytest.param("SIGTERM", marks=pytest.mark.slow), "SIGINT"]
)
def test_a_stopped_run_completes_with_the_same_tables(unbroken, tmp_path, name):
    message, status = stopped(unbroken[0], tmp_path, number := signal.Signals[name])
    if name != "SIGKILL":
        assert (
            status == 128 + number
            and "run the same command" in message
            and "Traceback" not in message
        )
    check_resumed(unbroken[0], tmp_path, unbroken[1])


def workers_of(process):
    import psutil

    def title(child):
        try:
            return " ".join(child.cmdline())
        except psutil.Error:
            return ""

    return [
        c
        for c in psutil.Process(process.pid).children(recursive=True)
        if title(c).startswith("ray::Worker.fit")
    ]


def on_ray(study, out, harm, *flags):
    """Runs on two local workers, and harms one once some refits are in."""
    command = [
        *COMMAND,
        "run",
        study,
        "--out",
        out,
        "--no-report",
        "--ray",
        "local",
        "--worker-cores",
        "1",
    ]
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            if len(list(out.glob("chunks/*.npz"))) >= 2 and len(busy := workers_of(process)) >= 2:
                harm(busy[0])
                break
            time.sleep(0.02)
        text = process.communicate()[0]
    assert process.returncode == 0
    return text


@posix
def test_ray_replaces_a_worker_that_dies(unbroken, tmp_path):
    assert "A Ray worker died" in on_ray(unbroken[0], tmp_path, lambda worker: worker.kill())
    assert_same_tables(tmp_path, unbroken[1])


@posix
@pytest.mark.slow
def test_ray_replaces_a_worker_that_hangs(unbroken, tmp_path):
    text = on_ray(unbroken[0], tmp_path, lambda worker: worker.suspend(), "--worker-timeout", "40")
    assert "gave no answer in 40 s" in text
    assert_same_tables(tmp_path, unbroken[1], 1e-8)
    try:
        assert_same_tables(tmp_path, unbroken[1])
    except AssertionError:
        pytest.xfail("with full optimisation, XLA rounds the production model's lanes unequally")


@posix
@pytest.mark.slow
def test_the_mackerel_grid_survives_a_kill_and_a_lost_worker(shared, tmp_path):
    study = shared / "studies/mackerel_grid.toml"
    run(Study.from_file(study), tmp_path / "unbroken", report=False)
    stopped(study, tmp_path / "killed", signal.SIGKILL)
    check_resumed(study, tmp_path / "killed", tmp_path / "unbroken")
    assert "A Ray worker died" in on_ray(study, tmp_path / "ray", lambda worker: worker.kill())
    assert_same_tables(tmp_path / "ray", tmp_path / "unbroken")


@posix
@pytest.mark.slow
def test_a_closed_loop_on_ray_gives_the_same_tables(tmp_path):
    study = copied("saury-evaluation", tmp_path / "stock") / "study.toml"
    study.write_text(re.sub(r"replicates = \d+", "replicates = 100", study.read_text()))
    for out, flags in (("here", []), ("ray", ["--ray", "local", "--worker-cores", "1"])):
        done = shoal("run", study, "--out", tmp_path / out, "--no-report", *flags)
        assert done.returncode == 0, done.stderr
    assert "Ray" in json.loads((tmp_path / "ray/manifest.json").read_text())["device"]
    assert (tmp_path / "ray/evaluation.csv").exists()
    assert_same_tables(tmp_path / "ray", tmp_path / "here", 1e-6)
