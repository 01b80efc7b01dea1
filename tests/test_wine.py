"""Windows' own Python and wheels, under Wine, give Linux's numbers.

`scripts/wine.py` makes their environment. It needs the package indexes, so it is a step apart.
"""

import json
import os
import runpy
import shutil
import subprocess
import tomllib
from importlib.metadata import version
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tomlkit
from helpers import ROOT, assert_same_tables, shoal

wine = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts/wine.py")))

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("wine"),
    pytest.mark.skipif(not wine.READY.exists(), reason="run `scripts/wine.py` first"),
]


@pytest.fixture(scope="module")
def on_windows(tmp_path_factory):
    """Runs Windows' Python on a copy of this checkout, with a cache of its own."""
    site = tmp_path_factory.mktemp("windows")
    for name in ("ensemble", "kernels", "scenarios"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, site / "shoal" / name, ignore=ignore)
    metadata = site / f"shoal-{version('shoal')}.dist-info" / "METADATA"
    metadata.parent.mkdir()
    metadata.write_text(f"Metadata-Version: 2.1\nName: shoal\nVersion: {version('shoal')}\n")
    folders = {
        "PYTHONPATH": [site, ROOT / "tests/network_guard"],
        "SHOAL_CACHE": [site / "cache"],
        "SHOAL_TEST_NETWORK_RECORD": [os.environ["SHOAL_TEST_NETWORK_RECORD"]],
    }
    paths = {name: ";".join(map(wine.windows_path, own)) for name, own in folders.items()}

    def run(*arguments, cwd=site, without=None):
        variables = os.environ | wine.variables() | paths
        if without:
            variables["WINEDLLOVERRIDES"] += f";{without}=d"
        command = ["wine", wine.PYTHON, *arguments]
        options = {"cwd": cwd, "env": variables, "stdin": subprocess.DEVNULL}
        return subprocess.run(command, capture_output=True, encoding="utf-8", **options)

    return run


def run_on_both(on_windows, folder, *arguments):
    """The result folders of Windows and of Linux."""
    done = on_windows("-m", "shoal.ensemble", "run", *arguments, "--out", "windows", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert (folder / "windows/report.html").stat().st_size > 100_000
    manifest = json.loads((folder / "windows/manifest.json").read_text(encoding="utf-8"))
    assert not [event for event in manifest["events"] if "machine code" in event]

    done = shoal("run", *arguments, "--out", "linux", "--no-report", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "windows", folder / "linux"


def test_the_readmes_example(on_windows, tmp_path):
    """Rounding sends the chains apart, so the posteriors agree to Monte Carlo error.

    With 400 effective draws, that of the difference of two medians is 0.09 sd, or 3.5% of the width
    of an 80% interval. The bound is four times as much.
    """
    folders = run_on_both(on_windows, tmp_path, "--example", "saury")
    windows, linux = (pd.read_csv(folder / "series.csv") for folder in folders)
    labels = ["scenario", "quantity", "year"]
    assert windows[labels].equals(linux[labels])
    varying = linux["upper"] > linux["lower"]
    distance = (windows["estimate"] - linux["estimate"]).abs() / (linux["upper"] - linux["lower"])
    assert varying.sum() > 300
    assert np.max(distance[varying].to_numpy()) < 0.14


def test_sam_in_a_folder_with_a_japanese_name(on_windows, tmp_path):
    folder = tmp_path / "マサバ 資源"
    assert shoal("init", "mackerel-sim", folder).returncode == 0
    study = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
    del study["grid"]
    study["runs"] = {"retrospective": 2}
    (folder / "study.toml").write_text(tomlkit.dumps(study), encoding="utf-8")
    assert_same_tables(*run_on_both(on_windows, folder, "study.toml"), 1e-5)


@pytest.mark.parametrize(
    "arguments", [("-m", "shoal.ensemble", "doctor"), ("-c", "from shoal.ensemble import run")]
)
def test_a_missing_cpp_runtime_is_named(on_windows, arguments):
    done = on_windows(*arguments, without="msvcp140")
    assert done.returncode == 1
    assert "Visual C++ Redistributable" in done.stderr
