"""A machine whose CUDA fails, as JAX meets it: through a plug-in. No card is needed."""

import json
import os
import subprocess
import sys

import jax
import pytest

from shoal.ensemble import InputError
from shoal.ensemble.hardware import backends
from shoal.ensemble.hardware.devices import Hardware

PLUGIN = """
import os
from jax.extend.backend import register_backend_factory

def start():
    raise RuntimeError(f"no memory, preallocate={os.getenv('XLA_PYTHON_CLIENT_PREALLOCATE')}")

def initialize():
    register_backend_factory("card", start, priority=500, fail_quietly=False)
    raise RuntimeError("cuInit failed")
"""
PROBE = """
import json, os, jax
before = dict(os.environ), jax.config.jax_platforms
from shoal.ensemble.hardware.devices import Hardware
first, auto = Hardware.find("cpu"), Hardware.find("auto")
try:
    Hardware.find("gpu")
except Exception as error:
    same = before == (dict(os.environ), jax.config.jax_platforms)
    print(json.dumps([first.workers[0].platform, auto.notice, repr(error), same]))
"""


@pytest.mark.parametrize("platforms", ["", "card"])
def test_the_cpu_works_and_the_cause_is_told(tmp_path, platforms):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins/card.py").write_text(PLUGIN)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.getenv("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, "JAX_PLATFORMS": platforms}
    environment.pop("XLA_PYTHON_CLIENT_PREALLOCATE", None)
    command = [sys.executable, "-c", PROBE]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    platform, notice, error, same = json.loads(done.stdout)
    assert platform == "cpu" and error.startswith("InputError") and same
    for message in (notice, error):
        assert "cuInit failed" in message and "no memory, preallocate=false" in message


def test_the_users_choice_to_preallocate_stands(monkeypatch):
    monkeypatch.setenv(name := "XLA_PYTHON_CLIENT_PREALLOCATE", "true")
    monkeypatch.setattr(jax, "local_devices", lambda backend: [os.environ[name]])
    assert backends.gpus() == ("true",)


@pytest.mark.parametrize(
    ("system", "word"), [("linux", "cuda12"), ("win32", "WSL2"), ("darwin", "macOS")]
)
def test_the_cuda_extra_is_advised_only_where_it_has_wheels(monkeypatch, system, word):
    monkeypatch.setattr(backends, "gpus", tuple)
    with monkeypatch.context() as patch, pytest.raises(InputError, match=word) as refusal:
        patch.setattr(sys, "platform", system)
        Hardware.find("gpu")
    assert ("cuda12" in str(refusal.value)) == (system == "linux")
