"""EqSim's whole sequence beside the warm command without it."""

import json
import tempfile
import time
from argparse import Namespace
from pathlib import Path
from statistics import median

from shoal.ensemble import Study, load
from shoal.ensemble.appraisal.advice.eqsim import eqsim_of
from shoal.ensemble.runs.plan import fit_bases
from shoal.ensemble.uncertainty.joint_draws import with_point

from .common import changed, command, engine_for, study_path, write_study

_REPEATS = 3


def eqsim(options: Namespace) -> dict:
    """`ratio` is the sequence's time over the command's, so it should be under 1.

    A study without a Blim takes its first scenario's lowest SSB, and 1.4 times that as Btrigger.
    """
    study = _first_scenario(Study.from_file(study_path(options.study, "cod_advice")))
    points = {"eqsim": {}} | study.to_dict().get("reference_points", {})
    engine = engine_for(changed(study, reference_points=points))
    (one,) = fit_bases(engine)
    if not one.base.converged:
        raise SystemExit(f"The fit of {one.name} failed: {one.base.message}")
    b_lim = points.setdefault("b_lim", float(one.base.series("ssb").min()))
    b_trigger = points.setdefault("b_trigger", 1.4 * b_lim)

    seconds, found = [], None
    for _ in range(1 + _REPEATS):  # the first compiles
        began = time.perf_counter()
        found = eqsim_of(one, with_point(one.base, None), b_lim, b_trigger, engine.local.device)
        seconds.append(time.perf_counter() - began)
    if found is None:
        raise SystemExit(one.notices[-1])

    others = {key: value for key, value in points.items() if key != "eqsim"}
    commands: dict[str, list[float]] = {"without": [], "with": []}
    with tempfile.TemporaryDirectory() as scratch:
        for i in range(1 + _REPEATS):
            for name, table in (("without", others), ("with", points)):
                path = write_study(changed(study, reference_points=table), Path(scratch, "s.toml"))
                out = Path(scratch, f"{name}{i}")
                commands[name].append(command(path, out, Path(scratch, "cache"))[0])
        rows = load(Path(scratch, f"with{_REPEATS}")).reference_points
    reported = dict(zip(rows["quantity"], rows["estimate"], strict=True))
    if any(abs(reported.get(name, 0) / x - 1) > 0.02 for name, x in found.points.items()):
        raise SystemExit(f"The command's points are not those timed: {json.dumps(found.points)}")
    sequence, table = median(seconds[1:]), found.stock.table
    return {
        "ratio": sequence / median(commands["without"][1:]),
        "study": study.to_dict().get("name"),
        "sequence_seconds": sequence,
        "warm_command_seconds": {name: median(own[1:]) for name, own in commands.items()},
        "replicates": table.replicates,
        "years": table.years,
        "values_of_f": [len(block["f"]) for block in found.rows["eqsim_runs"]],
        "points": found.points,
    }


def _first_scenario(study: Study) -> Study:
    """Without the refits, which would only make the command longer."""
    keys = {key: x for key, x in study.to_dict().items() if key not in ("runs", "ensemble")}
    if "grid" in keys:
        keys["grid"] = {axis: dict([*levels.items()][:1]) for axis, levels in keys["grid"].items()}
    return Study(keys, study.folder)
