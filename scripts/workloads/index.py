"""A delta GLM on a simulated national logbook, beside R's `glm` and `lm`.

Shoal's time is that of the whole command, with reading, cross-validation, steps and the report. R's
is that of the two fits alone, on fewer rows, scaled up: its dense QR is linear in rows. Fleets of
thousands of vessels, with ten rows each, show whether the cost follows the rows there too.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from simulate_logbook import SEED, logbook, stock

SIZES, R_ROWS, VESSELS = (250_000, 1_000_000), 40_000, 200
FLEETS = (2_000, 4_000, 20_000)  # vessels
ROWS_A_VESSEL = 10
BASELINE = Path(__file__).resolve().parents[1] / "baselines/index.R"
RECIPE = """
[rows]
file = "logbook.csv"
catch = "catch_t"
effort = "hauls"
factors = ["month", "area", "vessel"]

[models.delta]
family = "delta_lognormal"
terms = ["year", "month", "area", "vessel", "sst", "sst^2"]
at = { sst = 13 }
"""


def delta_glm(_: argparse.Namespace) -> dict[str, Any]:
    if not shutil.which("Rscript"):
        raise SystemExit("The benchmark needs R: apt-get install r-base-core")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = {rows: _shoal(folder / str(rows), rows, VESSELS) for rows in (R_ROWS, *SIZES)}
        fleets = {
            vessels: _shoal(folder / f"fleet-{vessels}", ROWS_A_VESSEL * vessels, vessels)
            for vessels in FLEETS
        }
        words = ["Rscript", BASELINE, folder / str(R_ROWS) / "logbook.csv"]
        r_seconds, *r_aics = map(float, subprocess.check_output(words, encoding="utf-8").split())
        aics = pd.read_csv(folder / str(R_ROWS) / "out/models.csv")["aic"]
    difference = float(np.abs(aics / r_aics - 1).max())
    if not difference < 1e-6:
        raise SystemExit(f"Shoal's AICs, {aics.tolist()}, are not R's, {r_aics}.")
    seconds, megabytes = runs[SIZES[-1]]
    scaled = r_seconds * SIZES[-1] / R_ROWS
    added = np.diff([run[0] for run in runs.values()]) / np.diff(list(runs))
    return {
        "rows": SIZES[-1],
        "vessels": VESSELS,
        "seconds": round(seconds, 1),
        "peak_megabytes": round(megabytes),
        "r_rows": R_ROWS,
        "r_seconds": round(r_seconds, 1),
        "r_seconds_scaled": round(scaled),
        "ratio": round(scaled / seconds, 1),
        "aic_relative_difference": difference,
        "seconds_by_rows": {str(rows): round(run[0], 1) for rows, run in runs.items()},
        "microseconds_an_added_row": (1e6 * added).round(1).tolist(),  # equal if the cost is linear
        "seconds_by_vessels": {str(vessels): round(run[0], 1) for vessels, run in fleets.items()},
    }


def _shoal(folder: Path, rows: int, vessels: int) -> tuple[float, float]:
    """The seconds and the peak megabytes of `shoal index` in a new process."""
    random = np.random.default_rng(SEED)
    folder.mkdir()
    table = logbook(random, stock(random)["biomass"].to_numpy(), rows, vessels)
    table.to_csv(folder / "logbook.csv", index=False)
    (folder / "recipe.toml").write_text(RECIPE, encoding="utf-8")
    words = [sys.executable, "-m", "shoal.ensemble", "index", folder / "recipe.toml"]
    began, quiet = time.perf_counter(), subprocess.DEVNULL
    process = subprocess.Popen([*words, "--out", folder / "out"], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"`shoal index` ended with status {process.returncode}.")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
