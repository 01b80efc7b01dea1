"""`shoal run`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import BASE_FAILED, Example, Plugins, StudyFile, chosen_study


def run(
    study: StudyFile = None,
    example: Example = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: results/NAME, if no other study has it."),
    ] = None,
    device: Annotated[
        str, typer.Option(metavar="auto|cpu|gpu", help="auto uses any GPUs, for enough fits.")
    ] = "auto",
    ray: Annotated[
        str | None, typer.Option(metavar="local|ADDRESS", help="Fit on a Ray cluster.")
    ] = None,
    worker_cores: Annotated[
        int | None, typer.Option(metavar="N", help="The cores of each Ray worker without a GPU.")
    ] = None,
    worker_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="When a silent Ray worker is replaced.")
    ] = 3600.0,
    report: Annotated[bool, typer.Option(help="Whether to draw the report and figures.")] = True,
    plugin: Plugins = None,
) -> None:
    """Fit every scenario, peel and replicate of a study, and pool them. Run it again to resume.

    Exit status: 0 if every base fit converged, 2 for bad input, 3 if a base fit failed.
    """
    chosen = chosen_study(study, example, plugin)
    assert chosen.file

    import jax

    from .. import runner
    from ..results.default_folder import DefaultFolder
    from .progress import progress_bar
    from .terminal import show_summary

    if device == "cpu":  # so that no card is opened at all
        jax.config.update("jax_platforms", "cpu")
    workers = {"ray": ray, "worker_cores": worker_cores, "worker_timeout": worker_timeout}
    default = DefaultFolder(chosen.file, lambda notice: typer.echo(notice, err=True))
    try:
        results = runner.run_study(
            chosen, out or default, device=device, report=report, progress=progress_bar, **workers
        )
    except KeyboardInterrupt:
        typer.echo("\nStopped. Finished fits are kept: run the same command to go on.", err=True)
        raise
    show_summary(results)
    out = out or default.path
    typer.echo(f"Results are in {out}" + (f". Open {out / 'report.html'}" if report else ""))
    if not results.converged:
        raise typer.Exit(BASE_FAILED)
