"""`shoal index`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import BASE_FAILED


def index(
    recipe: Annotated[Path, typer.Argument(metavar="RECIPE.toml", help="The rows and the models.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for indices.csv.")],
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
) -> None:
    """Make abundance indices from survey tows or logbooks."""
    from ..indices import REPORT, make_indices
    from .terminal import console, plain_table, show_notices

    made = make_indices(
        recipe, out, report=report, progress=lambda name: typer.echo(f"Fitting {name}", err=True)
    )
    screen = console()
    table = plain_table("index", "unit", "years", "median CV", "AIC", "BIC", text=2)
    for name, unit in zip(made.methods["index"], made.methods["unit"].fillna(""), strict=True):
        rows = made.indices.loc[made.indices["index"] == name]
        cvs = rows["cv"].dropna()
        parts = made.models[made.models["model"] == name]
        cells = [
            str(len(rows)) if len(rows) else "failed",
            f"{cvs.median():.3f}" if len(cvs) else "",
        ]
        for score in ("aic", "bic"):
            texts = [f"{value:,.1f}" for value in parts[score]]
            cells.append(" + ".join(texts).replace("nan", "failed"))
        table.add_row(name, unit, *cells)
    screen.print(made.name, table)
    show_notices(screen, made.notices)
    written = f"Wrote {out / 'indices.csv'}"
    if report:
        written += f" and {out / REPORT}"
    typer.echo(written)
    if made.failed:
        raise typer.Exit(BASE_FAILED)
