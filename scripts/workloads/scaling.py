"""How time and memory grow with the number of fits and of years, and how full wide batches stay."""

import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from shoal.ensemble import Study
from shoal.ensemble.engine.members import base_member
from shoal.ensemble.hardware import programs
from shoal.ensemble.hardware.devices import CPU_LANES, Hardware
from shoal.ensemble.runs.plan import fit_bases, planned_refits
from shoal.kernels.laplace.optimiser import advance, start

from .common import changed, command, engine_for, study_path, write_study

_WIDE = 512


def scaling(options: Namespace) -> dict:
    study = Study.from_file(study_path(options.study, "mackerel_grid"))
    runs, each = study.to_dict()["runs"], study.n_fits // len(study.scenarios)
    larger = changed(study, runs=runs | {"bootstrap": runs["bootstrap"] + 9 * each})
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        paths = [
            write_study(one, scratch / f"{i}.toml") for i, one in enumerate((study, study, larger))
        ]
        _, small, large = (command(path, path.with_suffix(""), scratch / "cache") for path in paths)
        years_ratio = _years_ratio(scratch)
    return {
        "fits": [study.n_fits, larger.n_fits],
        "seconds": [small[0], large[0]],
        "megabytes": [small[1], large[1]],
        "time_ratio": large[0] / small[0],
        "memory_ratio": large[1] / small[1],
        "years_ratio": years_ratio,
        "useful_share": _useful_share(larger),
    }


def _useful_share(study: Study) -> float:
    """Of the evaluations that one device makes with 512 lanes, those that serve a member."""
    narrow = engine_for(study)
    members = [member for one in fit_bases(narrow) for member in planned_refits(narrow, one)]
    hardware = narrow.local.hardware
    wide = engine_for(study, Hardware(hardware.workers[:1], _WIDE)).local
    wide.optimise(members)
    return wide.effort.useful / wide.effort.total


def _years_ratio(scratch: Path) -> float:
    """The two stocks take turns, and the median of the turns' ratios is given."""
    short, long = (_evaluation_timer(repeats, scratch) for repeats in (1, 10))
    return float(np.median([long() / short() for _ in range(9)]))


def _evaluation_timer(repeats: int, scratch: Path) -> Callable[[], float]:
    """Times one evaluation within a fit of the bundled stock, with its tables laid end to end."""
    example = Study.from_example("mackerel-sim")
    for path in example.folder.glob("*.csv"):
        table = pd.concat([pd.read_csv(path)] * repeats)
        table.assign(year=range(2025 - len(table), 2025)).to_csv(scratch / path.name, index=False)
    engine = engine_for(Study(example.to_dict() | {"grid": {}, "runs": {}}, scratch))
    (assessment,) = engine.prepared.assessments
    member = base_member(assessment, capacity := engine.prepared.capacity(assessment))
    lane = start(assessment.starts(capacity)[0], assessment.states)
    inputs = (*programs.stack([(member.problem, lane)], CPU_LANES), np.int32(0))
    program = programs.compiled(advance, engine.local.device, *inputs)

    def seconds() -> float:
        began = time.perf_counter()
        ticks = int(program(*inputs).ticks)
        return (time.perf_counter() - began) / ticks

    return seconds
