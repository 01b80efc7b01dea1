"""What the command line prints: tables, notices and a summary."""

import sys
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .escapes import escaped, unescaped

if TYPE_CHECKING:
    from ..results.results import Results

MOST_ROWS = 20


class PlainConsole(Console):
    """Names are the user's own, so nothing in them is markup or controls the terminal."""

    def __init__(self, *, stderr: bool = False) -> None:
        stream = unescaped(sys.stderr if stderr else sys.stdout)
        super().__init__(file=stream, markup=False, highlight=False, emoji=False)

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(escaped(text), **options)


def console() -> Console:
    plain = PlainConsole()
    if not plain.is_terminal:
        plain.width = 160
    return plain


def plain_table(*columns: str, text: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for i, name in enumerate(columns):
        table.add_column(name, justify="left" if i < text else "right", overflow="fold")
    return table


def show_notices(out: Console, notices: list[str]) -> None:
    for notice in notices:
        out.print(f"Notice: {notice}", soft_wrap=True)


def _procedures(results: "Results") -> Table:
    from ..report.text.units import significant

    shares = ["risk_1", "risk_3", "p_green", "aav", "failed_fits"]
    table = plain_table("procedure, all years", "catch", *shares)
    rows = results.evaluation
    for name, of_procedure in rows[rows["period"] == "all"].groupby("procedure", sort=False):
        estimates = dict(zip(of_procedure["statistic"], of_procedure["estimate"], strict=True))
        cells = [f"{estimates[key]:.1%}".replace("nan%", "") for key in shares]
        table.add_row(str(name), significant(estimates["catch"], 3), *cells)
    return table


def show_summary(results: "Results") -> None:
    from ..report.text.advice import proxy_sentences, sentences
    from ..report.text.summary import failure_sentences, scenario_table, status_sentences

    out = console()
    rows = scenario_table(results, MOST_ROWS)
    table = plain_table(*rows.columns, text=2)
    for row in rows.itertuples(index=False):
        table.add_row(*row, style="bold" if row[0] == "ensemble" else None)
    out.print(results.manifest["name"], table)
    status = (*status_sentences(results), *proxy_sentences(results))
    for sentence in (*status, *sentences(results), *failure_sentences(results, MOST_ROWS)):
        out.print(sentence, soft_wrap=True)
    if len(results.evaluation):
        out.print(_procedures(results))
    reused = results.manifest["fits_reused"]
    if reused:
        out.print(
            f"{reused} fits were already in the folder; {results.manifest['fits_made']} are new."
        )
    notices = [*results.manifest["events"], *results.notices]
    more = [f"{len(notices) - MOST_ROWS} more are in the report."] * (len(notices) > MOST_ROWS)
    show_notices(out, notices[:MOST_ROWS] + more)
