"""Machine code is used only once it has proved itself, and JAX takes over if it fails."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import assert_same_tables, sam

from shoal.ensemble import run
from shoal.ensemble.cli import doctor_checks
from shoal.ensemble.cli.terminal import show_summary
from shoal.ensemble.hardware import cache, machine_code, programs
from shoal.ensemble.hardware.devices import target_of
from shoal.kernels.batching.target import target_for
from shoal.kernels.laplace import native_proof
from shoal.kernels.native import elementary, library
from shoal.kernels.native.products import product

AGREES = """print('{"fault": ""}')"""
DISAGREES = """print('{"fault": "it gave other numbers"}')"""
CRASHES = "import os; os.abort()"


@pytest.fixture
def new_process(monkeypatch, tmp_path):
    """Forgets the verdict, and lets a line of Python stand for the proof. Counts the proofs."""
    monkeypatch.setenv("SHOAL_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("SHOAL_NATIVE", raising=False)
    monkeypatch.chdir(tmp_path)
    tally = tmp_path / "proofs"
    tally.touch()

    def start(proof):
        monkeypatch.setattr(machine_code, "_verdict", None)
        counted = f"open('proofs', 'a').write('x'); {proof}"
        monkeypatch.setattr(machine_code, "_PROOF", ("-S", "-c", counted))

    start.count = lambda: len(tally.read_text())
    return start


def test_this_machine_passes_the_real_proof():
    assert target_of("cpu") == "native"
    assert machine_code.notices() == []


def test_the_proof_finds_an_exp_that_is_slightly_wrong(monkeypatch):
    right = elementary.exp

    def exp(x):
        return right(x) * (1 + 1e-6)

    monkeypatch.setattr(elementary, "exp", exp)
    assert native_proof.fault() == "it gave other numbers than JAX for formulas"


@pytest.mark.parametrize(
    ("proof", "words", "n_proofs"),
    [
        (AGREES, None, 1),
        (DISAGREES, "other numbers", 1),
        (CRASHES, "crashed", 1),
        ("raise OSError('no llvmlite.dll')", "OSError: no llvmlite.dll", 2),
        ("raise KeyboardInterrupt", "failed", 2),
        ("pass", "status 0", 2),
    ],
)
def test_only_a_verdict_on_the_machine_is_remembered(new_process, proof, words, n_proofs):
    for _ in range(2):
        new_process(proof)
        with ThreadPoolExecutor(3) as threads:
            targets = set(threads.map(target_of, ["cpu"] * 3))
        assert targets == {"plain" if words else "native"}
        assert [words in notice for notice in machine_code.notices()] == ([True] if words else [])
    assert new_process.count() == n_proofs


def test_a_proof_that_hangs_or_cannot_start(new_process, monkeypatch):
    monkeypatch.setattr(machine_code, "_TIME_LIMIT", 0.2)
    new_process("import time; time.sleep(600)")
    assert target_of("cpu") == "plain"
    assert "did not end in 0.2 s" in machine_code.notices()[0]
    new_process(AGREES)
    monkeypatch.setattr(sys, "executable", None)
    assert target_of("cpu") == "plain"
    assert "could not be started" in machine_code.notices()[0]


def test_what_makes_a_new_proof(new_process, monkeypatch):
    def proofs_of_a_run():
        before = new_process.count()
        new_process(AGREES)
        assert machine_code.is_used() and machine_code.is_used()
        return new_process.count() - before

    assert [proofs_of_a_run(), proofs_of_a_run()] == [1, 0]
    cache.proof_entry().write_bytes(b'{"fau')
    assert [proofs_of_a_run(), proofs_of_a_run()] == [1, 0]
    monkeypatch.setattr(cache, "_environment", lambda: ("another processor or library",))
    assert [proofs_of_a_run(), proofs_of_a_run()] == [1, 0]
    monkeypatch.setenv("SHOAL_CACHE", "off")
    assert [proofs_of_a_run(), proofs_of_a_run()] == [1, 1]


def test_the_doctor_reports_a_fault_and_replaces_the_verdict(new_process, monkeypatch):
    monkeypatch.setattr(doctor_checks, "_timed", lambda *_: {"objectives": None})
    monkeypatch.setattr(doctor_checks.timings, "machine_code_error", lambda _: 0.0)
    said = []
    new_process(CRASHES)
    found = doctor_checks.check_machine(said.append)
    assert (found["machine_code"], found["agree"]) == (False, False)
    assert "its test crashed" in said[-1]
    new_process(AGREES)
    assert doctor_checks.check_machine(said.append)["agree"]
    new_process(CRASHES)
    assert machine_code.is_used()


def test_neither_a_card_nor_a_user_who_turned_it_off_waits_for_a_proof(new_process, monkeypatch):
    new_process(CRASHES)
    assert target_of("gpu") == "shallow"
    monkeypatch.setenv("SHOAL_NATIVE", "off")
    assert target_of("cpu") == "plain"
    assert (machine_code.notices(), new_process.count()) == ([], 0)


def squared(matrix):
    return product(matrix, matrix) if target_for(1) == "native" else matrix @ matrix


def broken(*_):
    raise RuntimeError("LLVM is broken")


@pytest.mark.parametrize(
    ("size", "place", "name", "replacement"),
    [
        (13, library, "_parsed", broken),
        (14, library, "_engine", broken),
        (15, jax.ffi, "register_ffi_target", lambda *_: None),
    ],
    ids=["compiling", "loading", "the_interface"],
)
def test_a_later_failure_falls_back(new_process, monkeypatch, size, place, name, replacement):
    new_process(AGREES)
    monkeypatch.setattr(library, "_objects", {})
    monkeypatch.setattr(place, name, replacement)
    matrix = np.arange(size**2.0).reshape(size, size)
    assert (programs.call(squared, jax.devices("cpu")[0], matrix) == matrix @ matrix).all()
    assert "could not be compiled or loaded" in machine_code.notices()[0]


def test_a_stored_program_whose_code_does_not_load_falls_back(new_process, monkeypatch):
    new_process(AGREES)
    matrix = np.eye(17)
    programs.call(squared, jax.devices("cpu")[0], matrix)
    assert machine_code.notices() == []
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(library, "_objects", {})
    monkeypatch.setattr(library, "_engine", broken)
    assert (programs.call(squared, jax.devices("cpu")[0], matrix) == matrix).all()
    assert "LLVM is broken" in machine_code.notices()[0]


def test_a_models_own_error_is_not_blamed_on_the_machine_code():
    with pytest.raises(RuntimeError):
        programs.call(broken, jax.devices("cpu")[0], np.ones(1))
    assert machine_code.is_used()


@pytest.mark.parametrize("model", ["linear", pytest.param("sam", marks=pytest.mark.slow)])
def test_a_whole_study_is_the_same_without_machine_code(
    model, linear, monkeypatch, tmp_path, capsys
):
    def events_of_a_run(name):
        results = run(study, tmp_path / name, device="cpu", report=False)
        show_summary(results)
        return json.loads((tmp_path / name / "manifest.json").read_text("utf-8"))["events"]

    study = {"linear": linear, "sam": sam}[model](runs={"retrospective": 2})
    assert events_of_a_run("native") == []

    monkeypatch.setattr(library, "call", lambda *_: pytest.fail("machine code was written"))
    monkeypatch.setenv("SHOAL_NATIVE", "off")
    assert events_of_a_run("off") == []
    assert_same_tables(tmp_path / "native", tmp_path / "off", 1e-6)

    monkeypatch.delenv("SHOAL_NATIVE")
    monkeypatch.setenv("SHOAL_CACHE", "off")
    monkeypatch.setattr(machine_code, "_verdict", None)
    monkeypatch.setattr(machine_code, "_PROOF", ("-c", DISAGREES))
    (notice,) = events_of_a_run("fallen_back")
    assert "machine code is not used: it gave other numbers" in notice
    assert notice in capsys.readouterr().out
    assert_same_tables(tmp_path / "off", tmp_path / "fallen_back", 1e-9)
