"""The manual's plug-in with Shoal installed from a wheel, and on Ray's workers."""

import subprocess
import sys

import pytest
from helpers import assert_same_tables, column, copied, run_study, shoal
from installs import Environment
from plugins import STUDY, with_helpers, written

from shoal.ensemble import Study, load
from shoal.scenarios import register_model

pytestmark = pytest.mark.slow

PACKAGE = """
[project]
name = "my-package"
version = "1"

[project.entry-points."shoal.models"]
delay_difference = "my_package.delay:FAMILY"
"""


def test_from_a_wheel_by_file_and_by_package(tmp_path):
    environment, work = Environment(tmp_path / "environment"), copied("saury", tmp_path / "work")
    environment.install(environment.wheel())
    where = environment.run("python", "-c", "import shoal.kernels as k; print(k.__file__)")
    assert where.startswith(str(environment.folder))
    study, file = written(work / "delay.toml", STUDY), written(work / "delay_difference.py")
    environment.run("shoal", "run", study, "--plugin", file, "--out", work / "file")

    file.unlink()
    environment.run("shoal", "report", work / "file")
    written(tmp_path / "package/pyproject.toml", PACKAGE)
    written(tmp_path / "package/my_package/__init__.py", "")
    written(tmp_path / "package/my_package/delay.py")
    environment.install(tmp_path / "package")
    environment.run("shoal", "run", study, "--out", work / "package")

    assert_same_tables(work / "file", work / "package")
    results = load(work / "package")
    runs = results.fits.query("status == 'converged'")["run"].value_counts()
    assert (runs["base"], runs["retrospective"]) == (1, 3) and runs["bootstrap"] >= 8
    assert results.figure("retrospective").axes


AS_IN_A_NOTEBOOK = """
import sys
from shoal.ensemble import run
from shoal.scenarios import register_model

register_model(FAMILY, "delay_difference")
run(sys.argv[1], sys.argv[2], device="cpu", ray="local", report=False)
"""
# Ray gives its workers the folder of a script and the current one, but not this one.
APART = "import sys\nsys.path.append({!r})\n"


@pytest.mark.parametrize("kind", ["file", "notebook"])
def test_ray_workers_get_the_plugin_and_its_helpers(plugins, kind):
    work, code = copied("saury", plugins / "work"), plugins / "code"
    file = with_helpers(code)
    study = written(work / "delay.toml", STUDY)
    if kind == "file":
        done = shoal("run", study, "--plugin", file, "--ray", "local", "--out", "ray", cwd=work)
    else:
        cells = APART.format(str(code)) + file.read_text(encoding="utf-8") + AS_IN_A_NOTEBOOK
        command = [sys.executable, "-c", cells, study, "ray"]
        done = subprocess.run(command, cwd=work, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    register_model(file)
    here, there = run_study(Study.from_file(study)), load(work / "ray")
    assert "Ray workers" in there.manifest["device"]
    assert column(there.parameters) == pytest.approx(column(here.parameters), rel=1e-4)
