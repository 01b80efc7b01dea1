"""What the workloads share: their studies, and `shoal run` as a timed command."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import tomlkit

from shoal.ensemble import Study
from shoal.ensemble.engine.engine import Engine
from shoal.ensemble.hardware.devices import Hardware
from shoal.ensemble.runner import fitter_for
from shoal.scenarios.examples import example_path
from shoal.scenarios.preparation.prepare import prepare

ROOT = Path(__file__).resolve().parents[2]


def study_path(given: Path | None, name: str, bundled: str = "mackerel-sim") -> Path:
    real = ROOT.parent / "shared" / "studies" / f"{name}.toml"
    return given or (real if real.exists() else example_path(bundled))


def changed(study: Study, **keys: Any) -> Study:
    return Study(study.to_dict() | keys, study.folder.resolve())


def engine_for(study: Study, hardware: Hardware | None = None) -> Engine:
    prepared = prepare(study)
    return Engine(prepared, fitter_for(prepared, hardware or Hardware.find()))


def write_study(study: Study, path: Path) -> Path:
    def with_full_paths(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: with_full_paths(item) for key, item in value.items()}
        if isinstance(value, list):
            return [with_full_paths(item) for item in value]
        is_file = isinstance(value, str) and (study.folder / value).is_file()
        return str((study.folder / value).resolve()) if is_file else value

    path.write_text(tomlkit.dumps(with_full_paths(study.to_dict())), encoding="utf-8")
    return path


def command(study: Path, out: Path, cache: Path, *flags: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of `shoal run` in a new process."""
    words = [sys.executable, "-m", "shoal.ensemble", "run", study, "--out", out, *flags]
    began, quiet = time.perf_counter(), subprocess.DEVNULL
    settings = {"SHOAL_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": ""}  # as once installed
    process = subprocess.Popen(words, env=os.environ | settings, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"`shoal run {study}` ended with status {process.returncode}.")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
