"""Batches: members are independent of each other, of the hardware and of the cache."""

import dataclasses
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import column, engine_for, run_study, shoal, value

from shoal.ensemble import InputError, run
from shoal.ensemble.cli.doctor_checks import check_machine
from shoal.ensemble.engine.members import with_values
from shoal.ensemble.hardware import cache, programs
from shoal.ensemble.hardware.devices import Hardware, core_count, narrower
from shoal.ensemble.runs.plan import fit_bases, planned_refits

RUNS = {"retrospective": 3, "bootstrap": 90}


def refits(linear, **runs):
    engine = engine_for(linear(runs=RUNS | runs))
    (one,) = fit_bases(engine)
    return engine, planned_refits(engine, one)


def outcomes(fits):
    assert sum(fit.converged for fit in fits) > 0.8 * len(fits)
    return np.array(
        [
            [f.objective, *f.estimates.series["biomass"][:2, -1]] if f.converged else [0] * 3
            for f in fits
        ]
    )


def test_a_member_depends_on_the_seed_and_itself_alone(linear):
    engine, members = refits(linear)
    expected = outcomes(engine.fit(members))
    assert np.array_equal(outcomes(engine.fit(members[::-1]))[::-1], expected)
    assert np.array_equal(outcomes(engine.fit(refits(linear, bootstrap=2)[1])), expected[:5])
    assert len(np.unique(expected[:, 0])) > 0.9 * len(members)

    def objectives(study, scenario):
        return column(run_study(study).fits, "objective", scenario=scenario, run="bootstrap")

    grid = {"case": {"other": {"linear": {"q": 2.0}}, "base": {}}}
    assert np.array_equal(
        objectives(linear(runs=RUNS, grid=grid), "base"), objectives(linear(runs=RUNS), "base")
    )
    assert objectives(linear(runs=RUNS, seed=2), "base")[0] != expected[3, 0]


@pytest.mark.slow
def test_wide_batches_on_several_devices_give_the_narrow_results(linear):
    engine, members = refits(linear, bootstrap=600)
    devices = tuple(jax.local_devices(backend="cpu"))
    wide = engine_for(linear(), Hardware(devices, lanes=32))
    assert outcomes(wide.fit(members)) == pytest.approx(outcomes(engine.fit(members)), rel=1e-5)
    assert {key[1] for key in programs._programs if key[0].__name__ == "advance"} == set(devices)
    assert len(devices) == 2 and wide.local.effort.useful > 0.8 * wide.local.effort.total


def test_a_batch_is_halved_when_memory_runs_out(linear, monkeypatch):
    engine, members = refits(linear)
    expected, compiled, widths = outcomes(engine.fit(members)), programs.compiled, set()

    def limited(function, device, *arguments):
        width, program = len(jax.tree.leaves(arguments)[0]), compiled(function, device, *arguments)
        widths.add(width)

        def too_large(*_):
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

        return too_large if width > 8 else program

    monkeypatch.setattr(programs, "compiled", limited)
    wide = engine_for(linear(), Hardware((engine.local.device,), lanes=16))
    assert outcomes(wide.fit(members)) == pytest.approx(expected, rel=1e-5)
    assert widths == {16, 8}


def test_the_width_follows_the_memory_of_the_device():
    @dataclasses.dataclass
    class Card:
        limit: float
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": self.limit}

    def width(limit, members):
        return Hardware((Card(limit),)).width(members, lambda lanes: 1e6 * lanes)

    assert [width(1e10, 10**5), width(3e8, 10**5), width(1e10, 500), width(1e5, 500)] == [
        4096,
        128,
        512,
        1,
    ]
    assert [narrower(Card(0), lanes) for lanes in (8, 1024, 8192)] == [8, 1024, 512]

    cards, enough = Hardware((Card(1e10),)), 16 * core_count()
    assert cards.for_work(enough) is cards
    assert cards.for_work(enough - 1).is_narrow and "too few" in cards.for_work(1).notice


def test_refits_without_errors_have_the_same_estimates_for_fewer_evaluations(linear, tmp_path):
    runs = RUNS | {"self_test": 5}
    whole = run(linear(runs=runs), tmp_path / "out", report=False)
    plain = run(linear(runs=runs | {"refit_errors": False}), tmp_path / "out", report=False)
    assert plain.manifest["fits_reused"] == 4  # the base and its peels
    assert list(plain.fits["status"]) == list(whole.fits["status"])
    for name in ("series", "parameters"):
        found, expected = getattr(plain, name), getattr(whole, name)
        assert found["estimate"].to_numpy() == pytest.approx(expected["estimate"], rel=1e-4)
        simulated = found["run"].isin(["bootstrap", "self_test"])
        assert found.loc[simulated, ["se", "lower", "upper"]].isna().all(axis=None)
        assert found[~simulated].equals(expected[~simulated])
    saved = (whole.fits["evaluations"] - plain.fits["evaluations"])[4:]
    assert saved.median() >= whole.fits["n_parameters"][0]
    assert plain.self_test["coverage"].isna().all() and plain.self_test["rmse"].notna().all()


def test_a_failed_member_has_a_status_and_leaves_the_others_untouched(linear):
    engine, members = refits(linear)
    expected = outcomes(engine.fit(members))
    members[5] = with_values(members[5], members[5].values * np.inf)
    members[9] = with_values(members[9], members[9].values * 0)
    fits = engine.fit(members)
    assert [fits[i].status.label for i in (5, 9)] == ["no_mode", "boundary"]
    assert "sd = 0.001" in fits[9].message and fits[9].estimates is None and fits[9].attempts > 1
    assert np.array_equal(np.delete(outcomes(fits), [5, 9], 0), np.delete(expected, [5, 9], 0))


def test_a_refit_that_fails_from_its_own_start_is_tried_from_others(linear):
    engine, (member, *_) = refits(linear)
    lost = member.but(start=member.start._replace(states=member.start.states * np.nan))
    found, expected, hopeless = engine.fit([lost, member, lost.but(retried=False)])
    assert found.objective == pytest.approx(expected.objective, abs=1e-6)
    assert (found.attempts, expected.attempts, hopeless.status.label) == (2, 1, "no_mode")


def test_a_failed_base_is_left_out_and_said_so(linear):
    (linear.folder / "flat.csv").write_text(
        "year,first,second\n" + "".join(f"{y},1,1\n" for y in range(2001, 2021))
    )
    grid = {"data": {"real": {}, "flat": {"data": {"indices": "flat.csv"}}}}
    results = run_study(linear(grid=grid, runs={"retrospective": 1}))
    assert not results.converged and list(results.weights["weight"]) == [1, 0]
    assert set(results.series["scenario"]) == {"real", "ensemble"}
    assert any("leaves out flat" in notice for notice in results.notices)
    assert value(results.checks, "verdict", scenario="flat") == "fail"


def test_asking_for_a_gpu_that_is_not_there(linear):
    if jax.default_backend() == "gpu":
        pytest.skip("this machine has a GPU")
    with pytest.raises(InputError, match="JAX finds none"):
        run(linear(), device="gpu")
    assert "No GPU was found" in run(linear()).manifest["events"][0]


def doubled(x):
    return {"twice": 2 * x}


def test_a_program_is_traced_once_and_then_read_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SHOAL_CACHE", str(tmp_path / "cache"))

    def traces_in_a_new_process():
        monkeypatch.setattr(programs, "_programs", {})
        before = programs.traces["doubled"]
        assert programs.call(doubled, jax.devices("cpu")[0], np.ones(3) / 3)["twice"][0] == 2 / 3
        return programs.traces["doubled"] - before

    assert [traces_in_a_new_process() for _ in range(2)] == [1, 0]
    (path,) = (tmp_path / "cache").glob("*.program")
    path.write_bytes(path.read_bytes()[:-9])
    assert [traces_in_a_new_process() for _ in range(2)] == [1, 0]
    monkeypatch.setenv("SHOAL_CACHE", "off")
    assert traces_in_a_new_process() == 1


def test_a_stored_program_with_linear_algebra_runs_in_a_new_process(tmp_path):
    (tmp_path / "script.py").write_text(
        "import jax, numpy\nfrom shoal.ensemble.hardware import programs\n"
        "def root(x): return jax.numpy.linalg.cholesky(x)\n"
        "print(programs.call(root, jax.devices()[0], 4 * numpy.eye(2))[0, 0], len(programs.traces))"
    )
    outputs = [subprocess.check_output([sys.executable, tmp_path / "script.py"]) for _ in range(2)]
    assert [output.split() for output in outputs] == [[b"2.0", b"1"], [b"2.0", b"0"]]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path):
    tmp_path.chmod(0o777)
    with pytest.warns(UserWarning, match="not private"):
        assert not cache.private(tmp_path)


@pytest.mark.slow
def test_the_doctor_compares_another_device_with_the_cpu():
    said = []
    assert check_machine(said.append, Hardware((jax.local_devices(backend="cpu")[1],), 16))["agree"]
    assert "128 of 128 objectives are the CPU's" in said[-1]
    assert sum("GFLOP/s in float64" in line for line in said) == 2


@pytest.mark.slow
def test_the_doctor_gives_one_line_of_json():
    done = shoal("doctor", "--json")
    (line,) = done.stdout.splitlines()
    found = json.loads(line)
    (cpu,) = found["devices"]
    assert done.returncode == 0 and found["machine_code"] and found["agree"] is True
    assert cpu["converged"] > 0.9 * cpu["refits"]
    assert cpu["refits_per_second_without_errors"] > 0 and cpu["effective_draws_per_second"] > 0
