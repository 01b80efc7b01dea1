"""Stopping while a program compiles, saying that it does, and printing any name."""

import _thread
import ast
import io
import os
import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, engine_for

from shoal.ensemble.cli.process import print_any_name
from shoal.ensemble.cli.progress import progress_bar
from shoal.ensemble.engine.store import Store
from shoal.ensemble.hardware import activity, backends, programs
from shoal.kernels import lazy

STUDY = """
model = "linear"
data.indices = "indices.csv"
indices = { first = {}, second = {} }
runs.bootstrap = 2
"""
# Once the base fit is on disk, a compilation neither ends nor heeds a signal.
SLOW_COMPILER = """
import signal, sys, time
from pathlib import Path
from shoal.ensemble import cli
from shoal.ensemble.hardware import activity, programs
from shoal.scenarios import models

def load_or_compile(*arguments, usual=programs._load_or_compile):
    if list(Path("out/chunks").glob("*.npz")):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        with activity.compiling("sample"):
            time.sleep(3600)
    return usual(*arguments)

models.__path__.append(sys.argv.pop())
programs._load_or_compile = load_or_compile
cli.main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_sigterm_ends_a_compilation_and_keeps_the_fits(linear, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    command = [sys.executable, "-c", SLOW_COMPILER, "run", "study.toml", "--out", "out"]
    with subprocess.Popen(
        [*command, ROOT / "tests/models"], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any(
                line.startswith("Compiling (the sampler): 1 of 3") for line in process.stderr
            )
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 128 + signal.SIGTERM
        finally:
            process.kill()
        assert process.stderr.read().strip().startswith("Stopped. Finished fits are kept")
    assert len(Store(tmp_path / "out/chunks")._stored) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_a_signal_that_lands_in_the_collector_is_not_lost():
    code = """
import signal, time
from shoal.ensemble.cli.process import stopping_at_once
class Garbage:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
with stopping_at_once():
    Garbage()
    for _ in range(500):
        time.sleep(0.02)
    print("went on")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


@pytest.mark.parametrize("place", ["fits", "compilation"])
def test_ctrl_c_as_on_windows_does_not_wait(linear, place):
    """`interrupt_main` wakes no wait, just as Ctrl-C does not there."""
    release, ended, seen = threading.Event(), threading.Event(), []

    def stuck():
        time.sleep(0.05)
        seen.extend(activity.being_compiled())
        _thread.interrupt_main()
        release.wait(30)
        ended.set()
        raise RuntimeError("never wanted")

    def slow_program(_):
        stuck()

    fitter, stop = engine_for(linear()).local, threading.Event()
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            if place == "fits":
                fitter.in_parallel([stuck], stop)
            programs.call(slow_program, backends.cpu(), np.zeros(1))
        assert not ended.is_set()
        assert stop.is_set() if place == "fits" else seen == ["slow_program"]
    finally:
        release.set()
        signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_shown_after_the_first_fits(monkeypatch, terminal):
    monkeypatch.setattr(sys, "stderr", out := io.StringIO())
    monkeypatch.setattr(out, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar(3) as finished:
        finished(None)
        with activity.compiling("summarise"):
            deadline = time.monotonic() + 30
            while "Compiling (standard errors)" not in out.getvalue():
                assert time.monotonic() < deadline
                time.sleep(0.02)
    assert ("1/3" if terminal else "1 of 3") in out.getvalue() and "Finished" in out.getvalue()
    assert ("\x1b" in out.getvalue()) == terminal


@pytest.mark.parametrize(("chosen", "expected"), [("", "é鯖".encode()), ("cp1252", b"\xe9\\u9bd6")])
def test_redirected_output_takes_a_name_outside_the_code_page(monkeypatch, chosen, expected):
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    print_any_name()
    for stream in (sys.stdout, sys.stderr):
        stream.write("é鯖")
        assert stream.buffer.getvalue() == expected


def test_the_command_prints_a_path_outside_the_code_page(tmp_path):
    command = [sys.executable, "-m", "shoal.ensemble", "init", "saury", tmp_path / "サンマ"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, stdout=subprocess.PIPE
    )
    assert done.returncode == 0 and b"\\u30b5" in done.stdout


def uses_the_code_page(call):
    name = getattr(call.func, "attr", getattr(call.func, "id", ""))
    keys = {keyword.arg for keyword in call.keywords}
    modes = [one.value for one in call.args if isinstance(one, ast.Constant)]
    if name == "open":
        text = not any("b" in str(mode) for mode in modes)
    elif name in ("run", "Popen", "check_output"):
        text = "text" in keys
    else:
        text = isinstance(call.func, ast.Attribute) and name in ("read_text", "write_text")
    return text and not ({"encoding"} & keys or "utf-8" in modes)


def test_no_text_is_read_or_written_without_an_encoding():
    folders = ("ensemble", "kernels", "scenarios", "scripts")
    assert [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and uses_the_code_page(node)
    ] == []


@pytest.mark.parametrize(("system", "is_named"), [("win32", True), ("linux", False)])
def test_a_dll_that_windows_lacks_gets_its_remedy(monkeypatch, system, is_named):
    def fail(*_):
        raise ImportError("DLL load failed while importing _jax: no such module")

    monkeypatch.setattr(lazy, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(lazy, "import_module", fail)
    find, _ = lazy.on_first_use("shoal.ensemble", {"run": ".interface"})
    with pytest.raises(ImportError) as raised:
        find("run")
    assert ("Visual C++" in str(getattr(raised.value, "__notes__", ""))) == is_named


def test_an_attribute_error_within_an_import_is_not_hidden(monkeypatch, tmp_path):
    package = tmp_path / "lazy_package"
    package.mkdir()
    (package / "__init__.py").write_text(
        "from shoal.kernels.lazy import on_first_use\n"
        "__getattr__, __dir__ = on_first_use(__name__, {'run': '.home'})\n",
        encoding="utf-8",
    )
    (package / "home.py").write_text("import math\nrun = math.removed\n", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        with pytest.raises(ImportError, match="has no attribute 'removed'") as raised:
            from lazy_package import run  # noqa: F401
        assert isinstance(raised.value.__cause__, AttributeError)
        assert not hasattr(sys.modules["lazy_package"], "other")
    finally:
        sys.modules.pop("lazy_package", None)
