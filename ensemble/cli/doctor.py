"""`shoal doctor`."""

import typer


def doctor() -> None:
    """Show the devices and the cache, and check each accelerator against the CPU.

    Exit status: 1 if a device gives other results than the CPU.
    """
    from .doctor_checks import check_machine

    raise typer.Exit(0 if check_machine(typer.echo) else 1)
