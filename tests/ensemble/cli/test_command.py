"""The command as a user meets it, the package as it installs, and what importing it does."""

import subprocess
import sys

import pytest
from helpers import ROOT, blank, copied, edit_table, shoal
from installs import Environment

from shoal import ensemble as public
from shoal import kernels


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def replace(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (
            lambda f: replace(f / "study.toml", "survival_sd", "survial_sd"),
            ["sam.survial_sd", "Did you mean `survival_sd`"],
        ),
        (lambda f: (f / "indices.csv").unlink(), ["data.indices", "indices.csv"]),
        (
            lambda f: replace(f / "catch_at_age.csv", "\n1990,", "\n1990,about "),
            ["catch_at_age.csv", "about"],
        ),
        (
            lambda f: edit_table(f / "weight_at_age.csv", lambda t: t.iloc[:, :-1]),
            ["weight_at_age.csv", "ages 0-6"],
        ),
        (lambda f: replace(f / "indices.csv", "2024,", "2042,"), ["recruit_survey", "2042"]),
        (lambda f: replace(f / "study.toml", '"sam"', '"vpa"'), ["Remove the table [sam]"]),
        (lambda f: replace(f / "study.toml", "= 0.4 ", '= "estimate" '), ["this is an input"]),
    ],
)
def test_bad_input_gives_one_message_and_status_2(tmp_path, harm, words):
    harm(copied("mackerel-sim", tmp_path))
    done = shoal("run", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert all(word in done.stderr for word in ["study.toml", *words])
    assert not (tmp_path / "out").exists()


@pytest.mark.xdist_group("sam")
def test_a_failed_base_fit_gives_status_3_and_a_report(tmp_path):
    assert shoal("init", "mackerel-sim", tmp_path).returncode == 0
    assert shoal("init", "mackerel-sim", tmp_path).returncode == 2
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().partition("# Scenarios")[0])
    blank(tmp_path / "indices.csv", list(range(1985, 2022)), "egg_survey")
    blank(tmp_path / "indices.csv", [2022, 2023, 2024], "egg_survey", 1.0)
    replace(study, '{ measures = "ssb" }', '{ measures = "ssb", power = "estimate" }')
    done = shoal("run", study, "--out", tmp_path / "out")
    assert done.returncode == 3, done.stderr
    assert (
        "base failed" in done.stdout
        and "There is no ensemble" in (tmp_path / "out/report.html").read_text()
    )


def test_help_and_check_start_no_back_end():
    code = """
import sys
from shoal.ensemble.cli import app
app(["--help"], standalone_mode=False)
assert "jax" not in sys.modules and "pandas" not in sys.modules
for name in ("saury", "saury-two-age", "mackerel-sim-families"):
    app(["check", "--example", name], standalone_mode=False)
from jax._src import xla_bridge
assert not xla_bridge.backends_are_initialized()
"""
    assert python(code).count("The study is valid") == 3


def test_importing_changes_no_global_setting():
    code = """
import importlib, os, pkgutil, warnings
import jax, matplotlib, numpy, numpyro, pandas, scipy.stats, xarray
def settings():
    return dict(jax.config.values), dict(os.environ), repr(matplotlib.rcParams), numpy.geterr()
before = settings()
for name in ("ensemble", "kernels", "scenarios"):
    package = importlib.import_module(f"shoal.{name}")
    for module in pkgutil.walk_packages(package.__path__, f"shoal.{name}."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
print(settings() == before)
"""
    assert python(code) == "True\n"


def test_the_public_names():
    assert public.__all__ == [
        "IndexResults",
        "InputError",
        "Results",
        "Study",
        "check_model",
        "load",
        "make_indices",
        "run",
    ]
    assert kernels.__all__ == [
        "ASAP",
        "SAM",
        "VPA",
        "AbstractAgeModel",
        "AbstractDynamics",
        "AbstractFixedEffects",
        "AbstractFleetModel",
        "AbstractModel",
        "Observations",
        "Parts",
        "Production",
        "Term",
        "TwoAge",
        "Window",
        "normal",
    ]
    assert all(getattr(module, name) for module in (public, kernels) for name in module.__all__)


@pytest.mark.slow
@pytest.mark.skipif(
    not (ROOT / ".git").exists() or sys.platform == "win32", reason="needs git and POSIX"
)
def test_an_install_from_git_runs_outside_the_checkout(tmp_path):
    environment = Environment(tmp_path / "venv")
    environment.install(f"git+{ROOT.as_uri()}")
    environment.run("shoal", "run", "--example", "mackerel-sim", cwd=tmp_path)
    assert len(public.load(tmp_path / "results/mackerel-sim").fits) == 156
