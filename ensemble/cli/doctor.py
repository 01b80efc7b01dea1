"""`shoal doctor`."""

import json
from typing import Annotated

import typer


def doctor(
    as_json: Annotated[
        bool, typer.Option("--json", help="Time sampling too, and print all as one line of JSON.")
    ] = False,
) -> None:
    """Show the devices and the cache, and check each accelerator against the CPU.

    Exit status: 1 if Shoal's machine code fails, or if it or a device gives other results than JAX
    on the CPU.
    """
    from .doctor_checks import check_machine

    findings = check_machine(lambda line: typer.echo(line, err=as_json), whole=as_json)
    if as_json:
        typer.echo(json.dumps(findings))
    raise typer.Exit(1 if findings["agree"] is False else 0)
