"""The line of `.ci/run` that checks the direction of imports fails when one is wrong."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT


@pytest.mark.skipif(sys.platform == "win32", reason="runs a line of a shell script")
@pytest.mark.parametrize(
    ("planted", "broken"),
    [
        ({}, None),
        ({"kernels/roots.py": "from ..scenarios import errors"}, "Packages"),
        ({"ensemble/engine/store.py": "def late():\n    from .. import runner"}, "ensemble"),
        ({"scenarios/study/grid.py": "from . import study"}, "No circles"),
        ({"kernels/evaluation/loop.py": "from ..models import vpa"}, "names a model"),
    ],
    ids=["nothing", "between_packages", "within_a_package", "a_circle", "a_model"],
)
def test_a_planted_import_fails_ci(tmp_path, planted, broken):
    script = (ROOT / ".ci/run").read_text(encoding="utf-8").splitlines()
    (strict,), (command,) = ([s for s in script if word in s] for word in ("set -", "lint-imports"))
    for name in ("ensemble", "kernels", "scenarios"):
        unused = shutil.ignore_patterns("__pycache__", "*.csv")
        shutil.copytree(ROOT / name, tmp_path / "shoal" / name, ignore=unused)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for name, line in planted.items():
        with (tmp_path / "shoal" / name).open("a", encoding="utf-8") as file:
            file.write(f"{line}\n")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        ["bash", "-c", f"{strict}\n{command}\necho went on"],
        cwd=tmp_path,
        env=os.environ | {"bin": str(Path(sys.executable).parent), "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert (done.returncode == 0) == ("went on" in done.stdout) == (broken is None), done.stdout
    assert broken is None or f"{broken} BROKEN" in done.stdout
