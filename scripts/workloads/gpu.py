"""What one evaluation asks of an A100. The programs are compiled for it, and not run."""

from argparse import Namespace

import numpy as np

from shoal.ensemble import Study
from shoal.ensemble.engine.members import base_member
from shoal.ensemble.engine.optimising.attempts import attempts
from shoal.ensemble.hardware import programs
from shoal.kernels.laplace.optimiser import advance
from shoal.scenarios.preparation.prepare import prepare

from . import a100
from .common import study_path

_WIDTH = 512


def launches(options: Namespace) -> dict:
    if not a100.available():
        return {"skipped": a100.NEEDS}
    prepared = prepare(Study.from_file(study_path(options.study, "mackerel_sam")))
    member = base_member(first := prepared.assessments[0], prepared.capacity(first))
    batch = programs.stack([(member.problem, next(attempts(member)))], _WIDTH)
    program = a100.compiled(advance, *batch, np.int32(0))
    sizes = program.memory_analysis()
    return {
        "study": prepared.study.name,
        "launches": sum(a100.loops(program)[1:]),
        "bytes": sizes.temp_size_in_bytes
        + sizes.argument_size_in_bytes
        + sizes.output_size_in_bytes,
        "members": _WIDTH,
    }
