"""Runs Shoal's saury members in JAGS, through `saury.jags` and `saury.R`."""

import json
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from shoal.ensemble.engine.members import Member

_HERE = Path(__file__).parent
_NAMES = {"K": "carrying_capacity", "r": "growth_rate"}


def require() -> None:
    if not (shutil.which("Rscript") and shutil.which("jags")):
        raise SystemExit(
            "The benchmark needs JAGS: apt-get install jags r-cran-rjags r-cran-jsonlite"
        )


def sample_all(
    members: Sequence[Member], folder: Path, cores: int, iterations: int
) -> list[tuple[float, dict[str, np.ndarray]]]:
    """Each member's processor seconds, and its draws by chain. Each core runs one chain of each."""
    (jobs := folder / "jobs.json").write_text(
        json.dumps([_job(m, iterations) for m in members]), encoding="utf-8"
    )
    script = ["Rscript", _HERE / "saury.R", _HERE / "saury.jags", jobs]
    processes = [subprocess.Popen([*script, folder / f"{c}-", str(c + 1)]) for c in range(cores)]
    if any([process.wait() for process in processes]):  # noqa: C419
        raise SystemExit("R failed; its message is above.")
    results = []
    for i in range(1, len(members) + 1):
        chains = [pd.read_csv(folder / f"{core}-{i}.csv") for core in range(cores)]
        seconds = sum(chain.pop("seconds")[0] for chain in chains)
        varying = [name for name, column in chains[0].items() if column.nunique() > 1]
        results.append(
            (seconds, {_NAMES.get(n, n): np.array([c[n] for c in chains]) for n in varying})
        )
    return results


def _job(member: Member, iterations: int) -> dict:
    """It starts, as Shoal's sampler does, from a point within the posterior."""
    n, q = len(member.years), member.assessment.entries["q"]
    index, year = np.nonzero(member.seen)
    data = {
        "n_years": n,
        "n_indices": len(q),
        "catch": member.assessment.catch[:n].tolist(),
        "index": (index + 1).tolist(),
        "year": (year + 1).tolist(),
        "value": member.values[index, year].tolist(),
        "inverse_q": [1 / one if isinstance(one, float) else None for one in q],
    }
    start = {"K": 380, "r": 0.65, "shape": 0.8, "process_precision": 30, "P": [0.5] * n}
    start["inverse_q"] = [None if isinstance(one, float) else 1 / one.start for one in q]
    if not any(data["inverse_q"]):
        del data["inverse_q"]
    return {"data": data, "start": start, "iterations": iterations}
