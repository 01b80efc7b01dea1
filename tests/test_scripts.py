"""The README's two commands, with pip and the platform mocked."""

import importlib.util
import re
import runpy
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import ROOT


@pytest.fixture
def script(monkeypatch, tmp_path):
    spec = importlib.util.spec_from_file_location("environment", ROOT / "scripts/environment.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    calls = []

    def call(command, **_):
        calls.append([str(word) for word in command])
        if "venv" in command:
            python = "Scripts/python.exe" if module.sys.platform == "win32" else "bin/python"
            (path := Path(command[-1], python)).parent.mkdir(parents=True)
            path.touch()
        if "pip" in command and module.sys.version_info >= (3, 15):
            return 1
        return 3 if "shoal.ensemble" in command else 0

    def script(name, system="win32", machine="AMD64", build="win-amd64", version=(3, 13)):
        calls.clear()
        module.sys = SimpleNamespace(**vars(sys) | {"platform": system, "version_info": version})
        module.platform = SimpleNamespace(machine=lambda: machine)
        module.sysconfig = SimpleNamespace(get_platform=lambda: build)
        with pytest.raises(SystemExit) as end:
            runpy.run_path(str(ROOT / "scripts" / name))
        return end.value.code, list(calls)

    module.subprocess = SimpleNamespace(call=call)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(module.os, "execv", lambda _, command: sys.exit(call(command)))
    monkeypatch.setitem(sys.modules, "environment", module)
    monkeypatch.setattr(sys, "argv", ["script"])
    monkeypatch.setenv("SHOAL_VENV", str(tmp_path / "venv"))
    monkeypatch.delenv("PYTHON", raising=False)
    monkeypatch.chdir(tmp_path)
    return script


@pytest.mark.parametrize(("system", "folder"), [("win32", "Scripts"), ("linux", "bin")])
def test_each_installs_what_it_needs_once(script, system, folder):
    status, (*_, install, command) = script("run", system)
    assert (status, install[-1], command[-3:]) == (3, ".", ["run", "--example", "saury"])
    assert Path(command[0]).parent.name == folder
    status, (install, command) = script("test", system)
    assert (status, install[-1], command[1:3]) == (0, ".[dev]", ["-m", "pytest"])
    assert [len(script(name, system)[1]) for name in ("run", "test")] == [1, 1]


@pytest.mark.parametrize(
    ("platform", "words"),
    [(("darwin", "x86_64", "macosx"), "Intel Macs"), (("win32", "ARM64", "win-arm64"), "ARM")],
)
def test_a_platform_without_wheels_is_told_so(script, platform, words):
    message, calls = script("run", *platform)
    assert words in message and calls == []


def test_an_install_that_fails_on_a_new_python_names_one_that_works(script):
    message, (*_, install) = script("run", version=(3, 15))
    assert "h5py" in message and "Python 3.14" in message
    assert install[install.index("--only-binary") + 1] == "h5py"


def test_ci_calls_the_readmes_test_command():
    [command] = re.findall(r"^(.*scripts/test) +#", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert command in (ROOT / ".ci/run").read_text().splitlines()
