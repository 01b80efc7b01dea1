"""The `shoal` program, one file a command. Heavy imports wait until a command needs them."""

import gc
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ...kernels.lazy import remedy_for
from ...scenarios.errors import InputError
from . import check, compare, doctor, import_asap, import_sam, index, init, report, run
from .escapes import escaped, escaping_output
from .options import BAD_INPUT, BASE_FAILED
from .process import print_any_name, stopping_at_once

__all__ = ["BAD_INPUT", "BASE_FAILED", "app", "main"]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"shoal {version('shoal')}")
        raise typer.Exit


@app.callback()
def _shoal(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Fit an ensemble of fish stock assessments."""


app.command()(run.run)
app.command("report")(report.redraw)
app.command()(compare.compare)
app.command()(doctor.doctor)
app.command()(check.check)
app.command()(init.init)
app.command()(index.index)
app.command("import-sam")(import_sam.import_sam)
app.command("import-asap")(import_asap.import_asap)


def main() -> None:
    # Python's collector would spend a second going over the objects that the imports make.
    gc.set_threshold(200_000)
    print_any_name()
    try:
        with stopping_at_once(), escaping_output():
            app(prog_name="shoal")
    except InputError as error:
        typer.echo(escaped(f"Error: {error}"), err=True)
        sys.exit(BAD_INPUT)
    except ImportError as error:
        if not remedy_for(error):
            raise
        sys.exit(f"Error: {error}\n{remedy_for(error)}")
    finally:
        gc.freeze()
