"""Runs Shoal's members in TMB, through a template and an R script such as `sam.cpp` and `sam.R`."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from shoal.ensemble.engine.members import Member, Start

_HERE = Path(__file__).parent
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def compile_template(folder: Path, name: str = "sam") -> None:
    """Build with -O2, the faster of TMB's two AD frameworks, and no bounds checks."""
    if shutil.which("Rscript") is None:
        raise SystemExit("The benchmark needs R: apt-get install r-cran-tmb r-cran-jsonlite")
    folder.mkdir(parents=True, exist_ok=True)
    source = (_HERE / f"{name}.cpp").read_text(encoding="utf-8")
    copy, library = folder / f"{name}.cpp", folder / f"{name}.so"
    if library.exists() and copy.read_text(encoding="utf-8") == source:
        return
    library.unlink(missing_ok=True)
    copy.write_text(source, encoding="utf-8")
    call = f'TMB::compile("{name}.cpp", "-O2", framework = "TMBad", safebounds = FALSE)'
    done = subprocess.run(
        ["Rscript", "-e", call], cwd=folder, capture_output=True, encoding="utf-8"
    )
    if done.returncode:
        raise SystemExit(f"TMB could not compile the template:\n{done.stderr}")


def fit_all(
    members: Sequence[Member], bases: Mapping[str, Member], folder: Path, cores: int
) -> list[dict]:
    """Fit each member from its base's estimates: plainly, and with the base's curvature too."""
    jobs = []
    for member in members:
        job = _job(member, member.start)
        job["base"] = _job(bases[member.name], member.start) | {"map": job["map"]}
        jobs.append(job)
    return run_jobs(jobs, folder, cores, "sam")


def run_jobs(fits: Sequence[dict], folder: Path, cores: int, name: str) -> list[dict]:
    """With one R process on each core."""
    processes = []
    for core in range(min(cores, len(fits))):
        jobs, out = folder / f"jobs{core}.json", folder / f"out{core}.json"
        jobs.write_text(json.dumps(fits[core::cores]), encoding="utf-8")
        command = ["Rscript", _HERE / f"{name}.R", folder / name, jobs, out]
        processes.append((subprocess.Popen(command, env=os.environ | _ONE_THREAD), out))
    results: list[Any] = [None] * len(fits)
    for core, (process, out) in enumerate(processes):
        if process.wait():
            raise SystemExit("R failed; its message is above.")
        results[core::cores] = json.loads(out.read_text(encoding="utf-8"))
    return results


def fit_alone(member: Member, folder: Path) -> tuple[float, dict]:
    """The seconds of a whole R command that makes one fit from Shoal's own start, and the fit."""
    start = Start(member.assessment.starts(len(member.estimated))[0], member.assessment.states)
    jobs, out = folder / "alone.json", folder / "out.json"
    jobs.write_text(json.dumps([_job(member, start)]), encoding="utf-8")
    began = time.perf_counter()
    command = ["Rscript", _HERE / "sam.R", folder / "sam", jobs, out]
    subprocess.run(command, env=os.environ | _ONE_THREAD, check=True)
    return time.perf_counter() - began, json.loads(out.read_text(encoding="utf-8"))[0]


def array(values: Any) -> dict:
    values = np.asarray(values, float)
    return {"shape": values.shape, "values": values.ravel("F").tolist()}


def _job(member: Member, parent: Start) -> dict:
    model: Any = member.problem.model
    indices, n = model.indices, len(member.years)
    plain = model.recruits_from == "last_year" and model.plus_group and min(model.f_groups) >= 0
    extras = member.assessment.penalised or model.autocorrelated or indices.vulnerable is not None
    if not plain or extras or model.chains:
        raise SystemExit(f"{member.assessment.name} uses an option that the TMB template lacks.")

    one_age = np.eye(model.n_ages)[:, list(indices.single_ages), None]
    summed_timing = 0 * indices.summed_weight
    if indices.summed_timing is not None:
        summed_timing = indices.summed_timing
    weight = np.hstack([one_age * np.exp(indices.single_log_weight), indices.summed_weight])
    timing = np.hstack([one_age * indices.single_timing, summed_timing])

    mapping = member.problem.parameters
    with jax.enable_x64(True):
        p = {name: np.asarray(value) for name, value in mapping(parent.theta).items()}
        source = np.where(member.estimated[mapping.source], mapping.source, -1)
        slots = {name: np.asarray(value) for name, value in mapping.unpack(source).items()}
    centre = np.where(slots["q"] >= 0, mapping.centre[slots["q"]], 0.0)
    lowest = -1 / max(max(model.f_groups), 1) if model.equal_correlation else -1.0
    scaled = {
        "log_recruitment_sd": ("recruitment_sd", np.log(p["recruitment_sd"])),
        "log_survival_sd": ("survival_sd", np.log(p["survival_sd"])),
        "log_f_sd": ("f_sd", np.log(p["f_sd"])),
        "logit_f_rho": ("f_rho", np.log((p["f_rho"] - lowest) / (1 - p["f_rho"]))),
        "log_catch_sd": ("catch_sd", np.log(p["catch_sd"])),
        "log_catch_multiplier": ("catch_multiplier", np.log(p["catch_multiplier"])),
        "level": ("q", np.log(p["q"]) + p["power"] * centre),
        "log_power": ("power", np.log(p["power"])),
        "log_index_sd": ("index_sd", np.log(p["index_sd"])),
    }
    channel, year = np.nonzero(member.seen)
    data = {
        "M": model.biology.natural_mortality[:, :n],
        "f_group": model.f_groups,
        "f_break": model.f_break[:n],
        "channel": channel,
        "year": year,
        "value": model.observations.value[channel, year],
        "weight": weight[..., :n].swapaxes(1, 2),
        "timing": timing[..., :n].swapaxes(1, 2),
        "centre": centre,
        "equal_correlation": [model.equal_correlation],
        "lowest_rho": [lowest],
        "spawning_weight": model.biology.spawning_weight[:, :n],
    }
    parameters = {name: np.atleast_1d(value) for name, (_, value) in scaled.items()}
    parameters |= {"log_n": parent.states[: model.n_ages, :n]}
    parameters |= {"log_f": parent.states[model.n_ages :, :n]}
    return {
        "data": {name: array(value) for name, value in data.items()},
        "parameters": {name: array(value) for name, value in parameters.items()},
        "map": {name: np.ravel(slots[own]).tolist() for name, (own, _) in scaled.items()},
    }
