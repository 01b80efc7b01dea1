"""The caches never give back what other code made."""

import ctypes
import importlib
import os
import subprocess
import sys
import threading
import tomllib
from types import SimpleNamespace

import equinox
import jax
import numpy as np
import pytest
from helpers import ROOT, engine_for, run_study, value
from plugins import DELAY, delay_study, written

from shoal.ensemble.engine.members import base_member
from shoal.ensemble.engine.store import Store
from shoal.ensemble.hardware import cache, programs, windows_access
from shoal.ensemble.hardware.user_code import fingerprint
from shoal.kernels import sources
from shoal.scenarios import register_model

USES = {
    "a_constant": ("from scaling import K\ndef f(x): return K * x", "K = {}"),
    "a_module": ("import scaling\ndef f(x): return getattr(scaling, 'K') * x", "K = {}"),
    "a_function": ("from scaling import g\ndef f(x): return g(x)", "def g(x, k={}): return k * x"),
    "a_late_import": ("def f(x):\n    from scaling import K\n    return K * x", "K = {}"),
    "an_array": (
        "from scaling import K\ndef f(x): return K[5000] * x",
        "import numpy\nK = numpy.ones(9999)\nK[5000] = {}",
    ),
    "a_wrapped_closure": (
        "from scaling import g\ndef f(x): return g(x)",
        "import jax\ng = jax.jit(jax.vmap((lambda k: lambda x: k * x)({})))",
    ),
    "a_class": (
        "from scaling import C\ndef f(x): return C().k * x",
        "class C:\n    @property\n    def k(self): return {}",
    ),
}


@pytest.fixture
def own_cache(plugins, monkeypatch):
    monkeypatch.setenv("SHOAL_CACHE", str(plugins / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(programs, "_programs", {})
    sys.path.append(str(plugins))
    return plugins


def imported_afresh():
    for name in ("scaling", "caller"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    return importlib.import_module("caller").f


def result_and_traces(function):
    before = programs.traces["f"]
    (result,) = programs.call(function, jax.devices("cpu")[0], np.ones(1))
    return result, programs.traces["f"] - before


@pytest.mark.parametrize("use", USES)
def test_an_edit_of_a_helper_is_seen_even_if_it_is_made_during_a_run(own_cache, use):
    caller, helper = USES[use]
    written(own_cache / "caller.py", caller)
    written(own_cache / "scaling.py", helper.format(2))
    assert [result_and_traces(imported_afresh()) for _ in range(2)] == [(2, 1), (2, 0)]
    running = imported_afresh()
    importlib.import_module("scaling")
    written(own_cache / "scaling.py", helper.format(3))
    assert result_and_traces(running)[0] == 2
    assert [result_and_traces(imported_afresh()) for _ in range(2)] == [(3, 1), (3, 0)]


def test_a_constant_behind_a_static_field_is_watched(monkeypatch):
    cell = {"__name__": "__main__", "eqx": equinox, "K": 1}
    exec("class Model(eqx.Module):\n f: object = eqx.field(static=True)\ndef f(): return K", cell)
    model = cell["Model"](cell["f"])
    monkeypatch.setattr(jax, "clear_caches", lambda: None)
    programs.forget_edited([model])
    monkeypatch.setattr(programs, "_programs", {"traced": "with K = 1"})
    programs.forget_edited([model])
    assert programs._programs
    cell["K"] = 2
    programs.forget_edited([model])
    assert not programs._programs


def test_code_that_cannot_be_described_is_not_stored(own_cache):
    lock = threading.Lock()

    def f(x):
        with lock:
            return x

    assert fingerprint(f).digest is None and result_and_traces(f) == (1, 1)
    assert not list((own_cache / "cache").glob("*.program"))


@pytest.fixture
def source_file(tmp_path, monkeypatch):
    """Stands for a module of Shoal's that has not been imported yet."""
    monkeypatch.setattr(sources, "_noted", dict(sources._noted))
    file = written(tmp_path / "package/late.py", "K = 2")
    sources.note(str(file.with_name("__init__.py")))
    return file


def test_all_of_shoal_is_in_the_key_and_a_pull_during_a_run_stores_nothing(own_cache, source_file):
    noted = {os.path.basename(folder) for folder in sources._noted}
    assert noted >= {"ensemble", "kernels", "scenarios"} and sources.digest()

    def f(x):
        written(source_file, "K = 30")
        return x

    assert result_and_traces(f) == (1, 1) and sources.digest() is None
    assert not list((own_cache / "cache").glob("*.program"))


@pytest.mark.parametrize(("edited", "kept"), [("report/words.py", True), ("reported.py", False)])
def test_only_an_edit_of_code_that_can_be_traced_makes_new_programs(
    own_cache, monkeypatch, edited, kept
):
    entries = []
    for version in ("1", "2"):
        monkeypatch.setattr(sources, "_noted", {})
        package = own_cache / version / "ensemble"
        written(package / edited, f"K = {version}")
        sources.note(str(package / "__init__.py"))
        entries.append((cache.entry("f", "", jax.devices("cpu")[0]), sources.digest()))
    (program, fits), (later_program, later_fits) = entries
    assert program and (program == later_program) == kept
    assert fits != later_fits


def test_the_import_rule_covers_every_folder_that_is_left_out_of_a_programs_key():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    contracts = {one["name"]: one for one in settings["tool"]["importlinter"]["contracts"]}
    guarded = contracts["Code outside the programs' key is never traced"]["source_modules"]
    assert guarded == [f"shoal.{folder.replace('/', '.')}" for folder in sources.UNTRACED]


def test_fits_are_not_kept_once_newer_source_may_be_running(linear, source_file, monkeypatch):
    engine = engine_for(linear())
    folder = source_file.parents[1] / "store"
    folder.mkdir()
    engine = type(engine)(engine.prepared, engine.local, store=(store := Store(folder)))
    member = base_member(first := engine.prepared.assessments[0], engine.prepared.capacity(first))
    engine.fit([member])
    assert len(list(folder.iterdir())) == 1 and not store.notices
    written(source_file, "K = 30")
    monkeypatch.setitem(sys.modules, "imported_after_the_edit", sys)
    assert engine.fit([member.but(replicate=1)])[0].converged
    assert len(list(folder.iterdir())) == 1 and "source files changed" in store.notices[0]


SCALED = [
    ("import jax\n", "import jax\nimport scaling\n"),
    ('+ p["recruitment"]', '+ scaling.K * p["recruitment"]'),
]


def test_the_key_of_a_plugins_fits_follows_its_helpers_and_the_data_that_it_reads(plugins):
    reads = ("inputs.catch), np", f"inputs.catch * np.loadtxt({str(plugins / 'k.txt')!r})), np")

    def key(constant, datum):
        written(plugins / "scaling.py", f"K = {constant}")
        written(plugins / "k.txt", str(datum))
        register_model(written(plugins / "delay_difference.py", DELAY, *SCALED, reads))
        engine = engine_for(delay_study())
        return engine._key(base_member(engine.prepared.assessments[0], 8))

    assert key(1, 1) == key(1, 1) and len({key(1, 1), key(2, 1), key(1, 2)}) == 3


@pytest.mark.slow
def test_a_constant_changed_in_a_notebook_changes_the_fit(own_cache):
    written(own_cache / "scaling.py", "K = 1")
    register_model(written(own_cache / "delay_difference.py", DELAY, *SCALED))
    study = delay_study(runs={"retrospective": 0, "bootstrap": 0})

    def fitted():
        results = run_study(study, own_cache / "out")
        found = value(results.parameters, scenario="base", parameter="recruitment")
        return found, results.manifest["fits_reused"]

    first, _ = fitted()
    assert fitted() == (first, 1)
    sys.modules["scaling"].K = 2
    assert fitted() == (pytest.approx(first / 2, rel=1e-3), 0)


@pytest.mark.slow
def test_a_plugins_programs_and_fits_serve_a_new_process(own_cache):
    script = """
import sys
from plugins import delay_study
from shoal.ensemble import run
from shoal.ensemble.hardware import programs
from shoal.scenarios import register_model
register_model(sys.argv[1])
made = run(delay_study(), sys.argv[2], report=False).manifest["fits_made"]
print(made, bool(programs.traces))
"""
    file, tests = (
        written(own_cache / "delay_difference.py"),
        os.path.dirname(written.__code__.co_filename),
    )
    command = [sys.executable, "-c", script, file, own_cache / "out"]
    outputs = [subprocess.check_output(command, cwd=tests).split() for _ in range(2)]
    assert outputs == [[b"14", b"True"], [b"0", b"False"]]


def test_a_program_that_jax_has_cached_is_stored_whole(tmp_path):
    script = """
import os, sys, jax, numpy
from shoal.ensemble.hardware import programs
def f(x): return jax.numpy.sin(x).sum() + jax.numpy.cumsum(x)
for folder in sys.argv[1:]:
    os.environ["SHOAL_CACHE"] = folder
    programs._programs.clear()
    print(programs.call(f, jax.devices("cpu")[0], numpy.zeros(3))[0], programs.traces["f"])
    print(sum(name.startswith("jit_flat-") for name in os.listdir("jax")))
"""
    variables = {
        "JAX_COMPILATION_CACHE_DIR": "jax",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def output(*folders):
        command = [sys.executable, written(tmp_path / "script.py", script), *folders]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | variables).split()

    assert output("off", "own") == [b"0.0", b"1", b"1", b"0.0", b"2", b"1"]
    assert output("own") == [b"0.0", b"0", b"1"]


def test_a_stored_call_of_lapack_runs_after_a_program_was_loaded_for_a_card(tmp_path):
    """The second CPU device stands for the card: what is lowered there is lowered for CUDA."""
    script = """
import sys, jax, numpy
from types import SimpleNamespace
from unittest import mock
from shoal.ensemble.hardware import programs
jax.config.update("jax_num_cpu_devices", 2)
cpu, card = jax.devices("cpu")
def f(x): return jax.numpy.linalg.cholesky(x)
def for_cuda(function, jit=jax.jit):
    lower = lambda *like: jit(function).trace(*like).lower(lowering_platforms=("cuda",))
    return SimpleNamespace(lower=lower)
with mock.patch.object(jax, "jit", for_cuda if sys.argv[1] == "load" else jax.jit):
    programs.compiled(f, card, 4 * numpy.eye(3))
print(programs.call(f, cpu, 4 * numpy.eye(3))[0, 0], programs.traces["f"])
"""
    file = written(tmp_path / "script.py", script)
    variables = os.environ | {"SHOAL_CACHE": str(tmp_path / "cache"), "SHOAL_NATIVE": "off"}
    for step, traces in (("store", b"2"), ("load", b"0")):
        said = subprocess.check_output([sys.executable, file, step], env=variables)
        assert said.split() == [b"2.0", traces]


USER = "S-1-5-21-1-2-3-1001"
PROFILE = f"O:{USER}D:(A;OICIID;FA;;;SY)(A;OICIID;FA;;;BA)(A;OICIID;FA;;;{USER})"


kept = {}  # as Windows keeps the texts that it gives out


def mock_windows(descriptor, error=0):
    """The four calls of advapi32, which answer through the pointers that they are given."""

    def answering(position, text):
        kept.setdefault(text, ctypes.create_unicode_buffer(text))

        def call(*arguments):
            arguments[position].contents.value = ctypes.addressof(kept[text])
            return 1

        return call

    return SimpleNamespace(
        GetNamedSecurityInfoW=lambda *_: error,
        ConvertSecurityDescriptorToStringSecurityDescriptorW=answering(3, descriptor),
        GetTokenInformation=lambda *_: 1,
        ConvertSidToStringSidW=answering(1, USER),
        LocalFree=lambda _: None,
    )


@pytest.mark.parametrize(
    ("descriptor", "alone"),
    [
        (PROFILE, True),
        ("O:BAD:P(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)(A;OICI;FA;;;OW)", True),
        (f"{PROFILE}(A;OICI;0x1200a9;;;BU)(A;;GRGX;;;WD)(D;;FA;;;AN)", True),
        (f"{PROFILE}(A;ID;0x1301bf;;;AU)", False),
        (f"{PROFILE}(A;OICIIO;SDGXGWGR;;;AU)", False),
        (f"{PROFILE}(A;CI;DC;;;BU)", False),
        (PROFILE.replace(f"O:{USER}", "O:S-1-5-21-1-2-3-1002"), False),
        (f"O:{USER}D:NO_ACCESS_CONTROL", False),
        (f"O:{USER}", False),
    ],
)
def test_privacy_on_a_mock_of_windows(tmp_path, monkeypatch, descriptor, alone):
    monkeypatch.setattr(cache, "_WINDOWS", True)
    monkeypatch.setattr(ctypes, "WinDLL", lambda _: mock_windows(descriptor), raising=False)
    assert windows_access.is_private(tmp_path) == alone
    if alone:
        assert cache.private(tmp_path)
    else:
        with pytest.warns(UserWarning, match=r"not private.*your own profile"):
            assert not cache.private(tmp_path)


def test_a_folder_whose_permissions_windows_hides_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_WINDOWS", True)
    monkeypatch.setattr(ctypes, "WinDLL", lambda _: mock_windows(PROFILE, 5), raising=False)
    with pytest.warns(UserWarning, match="permissions could not be read"):
        assert not cache.private(tmp_path)
