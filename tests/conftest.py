import os
import sys
import tempfile
from pathlib import Path

import hypothesis
import jax
import pytest
from helpers import SHARED, example, run_study

from shoal.scenarios import models
from shoal.scenarios.study.families import family

hypothesis.settings.register_profile("shoal", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("shoal")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_num_cpu_devices", 2)
os.environ.setdefault("MPLBACKEND", "agg")


def pytest_configure(config):
    """Workers and subprocesses share one cache of programs, which is not the user's own.

    The quick tests spend most of their time compiling, so they ask for less optimisation.
    """
    if config.option.markexpr == "not slow":
        os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
    if "SHOAL_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["SHOAL_CACHE"] = folder.name


@pytest.fixture(scope="session")
def shared():
    """The validation data, which users do not have."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("the validation data are not beside the checkout; see docs/validation.md")
    return SHARED


@pytest.fixture
def float64():
    """For tests that call kernels directly. `run` and the command set this themselves."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def plugins(monkeypatch, tmp_path):
    """A folder for plug-ins. What the test registers or imports from it is then forgotten."""
    monkeypatch.setattr("shoal.scenarios.study.families._registered", {})
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def linear(monkeypatch, tmp_path):
    """Makes studies of the linear Gaussian model in tests/models, whose answers are known."""
    monkeypatch.setattr(
        models, "__path__", [*models.__path__, str(Path(__file__).parent / "models")]
    )
    return family("linear").build.__globals__["studies"](tmp_path)


@pytest.fixture(scope="session")
def families(tmp_path_factory):
    """SAM, VPA and a production model pooled, with every kind of run, and its result folder."""
    runs = {"retrospective": 3, "hindcast": 3, "cross_test": 3, "jitter": 3, "self_test": 3}
    runs |= {"leave_one_out": True, "bootstrap": 24}
    profile = {
        "runs": {"profile": {"natural_mortality": [0.3, 0.4, 0.5], "q.egg_survey": [2e-4, 4e-4]}}
    }
    keys = {"runs": runs, "grid": {"variant": {"sam_ar1": profile}}, "ensemble": {"draws": 400}}
    out = tmp_path_factory.mktemp("families")
    return run_study(example("mackerel-sim-families", **keys), out), out
