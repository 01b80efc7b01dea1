"""`run`, as a program or a notebook calls it."""

import os

from ..scenarios.study.study import Study
from .results.results import Results
from .runner import no_progress, run_study


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    device: str = "auto",
    ray: str | None = None,
    worker_cores: int | None = None,
    worker_timeout: float = 3600.0,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Fit every member of a study, and write the results to the folder `out` if it is given.

    Fits that `out` already holds for the same data and settings are not made again. Bad input
    raises `InputError` before any fit. A fit that fails raises nothing: it has a status in
    `Results.fits`. The other arguments are the options of `shoal run`; with `progress`, a bar is
    drawn on standard error. Ctrl-C raises `KeyboardInterrupt` at once, and keeps the finished fits.
    """
    bar = no_progress
    if progress:
        from .cli.progress import progress_bar as bar
    workers = {"ray": ray, "worker_cores": worker_cores, "worker_timeout": worker_timeout}
    return run_study(study, out, device=device, report=report, progress=bar, **workers)
