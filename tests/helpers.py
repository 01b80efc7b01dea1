"""Studies, members and small programs that many tests use."""

import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from shoal.ensemble import Study, run
from shoal.ensemble.engine.engine import Engine
from shoal.ensemble.engine.members import base_member
from shoal.ensemble.hardware.devices import Hardware
from shoal.ensemble.results.columns import where
from shoal.ensemble.runner import fitter_for
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.study.grid import patched

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "shoal.ensemble"]


def changed(study, without=(), folder=None, **patch):
    kept = {key: value for key, value in study.to_dict().items() if key not in without}
    return Study(patched(kept, patch), folder or study.folder)


def example(name, without=(), folder=None, **patch):
    return changed(Study.from_example(name), without, folder, **patch)


def sam(folder=None, **patch):
    """One scenario of the bundled stock. All such studies share their programs."""
    return example("mackerel-sim", ("grid", "runs", "ensemble"), folder, **patch)


def vpa(folder=None, **patch):
    patch = patched({"model": "vpa", "vpa": {"ridge": 0.5}, "runs": {"bootstrap": 0}}, patch)
    return example("mackerel-sim", ("grid", "runs", "ensemble", "sam"), folder, **patch)


def comparison(without=(), folder=None, **patch):
    """The example that compares models, with all seven ages of the bundled stock."""
    ages = {"data": {"ages": [0, 6]}, "indices": {"acoustic_survey": {"ages": [1, 6]}}}
    if "sam" not in without:
        ages["sam"] = {"catch_sd_groups": [0, 1, 1, 1, 1, 1, 1]}
    return example("mackerel-sim-comparison", without, folder, **patched(ages, patch))


def asap(folder=None, **patch):
    return changed(comparison(("grid", "runs", "sam", "vpa"), folder, model="asap"), **patch)


def saury(folder=None, **patch):
    """The saury study's `q_fixed_1`, optimised unless a method is given."""
    patch = patched({"method": "laplace", "indices": {"survey": {"q": 1}}}, patch)
    return example("saury", ("grid", "ensemble"), folder, **patch)


def two_age(folder=None, **patch):
    patch = patched({"two_age": {"natural_mortality": [2.04, 1.57], "spawning_mean": 0.13}}, patch)
    return example("saury-two-age", ("grid", "runs", "ensemble"), folder, **patch)


def sampling(cases, *sampled):
    """The cases of a slow test, of which CI runs those named."""
    assert set(sampled) <= set(cases)
    return [pytest.param(case, marks=[pytest.mark.sample] * (case in sampled)) for case in cases]


def run_study(study, out=None):
    return run(study, out, device="cpu", report=out is not None)


def engine_for(study, hardware=None):
    prepared = prepare(study)
    return Engine(prepared, fitter_for(prepared, hardware or Hardware.find("cpu")))


def member_of(study):
    prepared = prepare(study)
    return base_member(first := prepared.assessments[0], prepared.capacity(first))


def starting_point(study):
    """A problem on the device, with its starting parameters and states."""
    member = member_of(study)
    theta = member.assessment.starts(len(member.estimated))[0]
    return jax.tree.map(jax.numpy.asarray, (member.problem, theta, member.assessment.states))


def quick(function):
    """Compiled without optimisation, which is faster for a few calls."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


def column(frame, name="estimate", **wanted):
    values = where(frame, **wanted)[name].to_numpy()
    assert values.size, f"no rows with {wanted}"
    return values


def value(frame, name="estimate", **wanted):
    (only,) = column(frame, name, **wanted)
    return only


def copied(name, folder):
    """An example's tables, to edit."""
    return Path(shutil.copytree(Study.from_example(name).folder, folder, dirs_exist_ok=True))


def edit_table(path, change):
    table = pd.read_csv(path, index_col="year")
    (table if (result := change(table)) is None else result).to_csv(path)


def blank(path, years, columns=slice(None), fill=np.nan):
    def change(table):
        table.loc[years, columns] = fill

    edit_table(path, change)


def shoal(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def assert_same_tables(first, second, tolerance=0.0):
    names = sorted(path.name for path in first.glob("*.csv"))
    assert names == sorted(path.name for path in second.glob("*.csv"))
    assert "series.csv" in names
    for name in names:
        tables = (pd.read_csv(folder / name) for folder in (first, second))
        pd.testing.assert_frame_equal(*tables, rtol=tolerance, atol=tolerance, obj=name)
