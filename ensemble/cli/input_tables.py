"""What `shoal check` prints: each table as the models will see it, and the fits to come."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from rich.console import Console

from .terminal import MOST_ROWS, console, plain_table, show_notices

if TYPE_CHECKING:
    from ...scenarios.assessment import Assessment
    from ...scenarios.preparation.prepare import Prepared

_EDGE_YEARS = 3
_MOST_TABLES = 40
_CELL_WIDTH = 11


@dataclass(frozen=True)
class InputView:
    """A table from its first year with a value to its last. `ages` is empty if it has none."""

    name: str
    years: range
    ages: tuple[str, ...]
    values: Float[np.ndarray, "age year"]

    @property
    def identity(self) -> tuple[object, ...]:
        return self.name, self.years, self.ages, self.values.tobytes()


def show_check(prepared: "Prepared", notices: list[str]) -> None:
    out = console()
    assessments = prepared.assessments
    out.print(prepared.study.name, style="bold")
    shown: set[tuple[object, ...]] = set()
    for position, assessment in enumerate(assessments):
        if len(shown) >= _MOST_TABLES:
            out.print(
                f"\nThe tables of {len(assessments) - position} more scenarios are not shown."
            )
            break
        new = [view for view in views(assessment) if view.identity not in shown]
        if new:
            out.print(f"\nAs read for {assessment.name}{', where it differs' if shown else ''}:")
            shown.update(view.identity for view in new)
            for view in new:
                _show_view(out, view)
    table = plain_table("Scenario", "Model", "Years", "Parameters", "Fits", text=3)
    for assessment in assessments[:MOST_ROWS]:
        count = assessment.estimable(
            np.asarray(assessment.model.observations.seen), len(assessment.free)
        ).sum()
        model = assessment.scenario.settings.model
        table.add_row(
            assessment.name,
            model,
            _span(assessment.years),
            str(count),
            str(assessment.scenario.n_fits),
        )
    if len(assessments) > MOST_ROWS:
        table.add_row(f"and {len(assessments) - MOST_ROWS} more")
    out.print(table)
    show_notices(out, notices)
    out.print(f"The study is valid. Scenarios: {len(assessments)}. Fits: {prepared.study.n_fits}.")
    if prepared.evaluation:
        counts = f"Procedures: {len(prepared.procedures)}. Refits in their loops: at most"
        out.print(f"{counts} {prepared.evaluation.most_refits(prepared.procedures.values())}.")


def views(assessment: "Assessment") -> Iterator[InputView]:
    """The observations and the known tables of a scenario, taken from the model's own arrays."""
    from ...kernels.model import COUNT_OFFSET

    observations = assessment.model.observations
    observed = np.where(observations.seen, np.exp(np.asarray(observations.value)), np.nan)
    observed -= COUNT_OFFSET * assessment.is_count[:, None]
    rows: dict[tuple[str | None, str | None, bool], list[int]] = {}
    for row, channel in enumerate(assessment.channels):
        rows.setdefault((channel.series, channel.fleet, channel.is_composition), []).append(row)
    tables = []
    for (series, _, is_sample), of_table in rows.items():
        of_table.sort(key=lambda row: assessment.channels[row].age or 0)
        channels = [assessment.channels[row] for row in of_table]
        spans = [c.ages or ([] if c.age is None else [c.age]) for c in channels]
        ages = [_span(span) for span in spans if span]
        name = channels[0].label if series is None or channels[0].is_table else f"index {series}"
        values = observed[of_table]
        if channels[0].is_count:
            values = values.round(9) + 0.0  # without what the logarithm and its offset leave
        if is_sample:
            name = f"{name}, shares x sample size"
        elif channels[0].is_count:
            name = f"{series}, recaptures summed by age at release and by year of `peel_by`"
            values, ages = _summed_by_age(values, ages)
        tables.append((name, values, ages))
    tables += [(name, *table) for name, table in assessment.inputs.items()]
    for name, values, ages in tables:
        values = np.asarray(values, float)[:, : len(assessment.years)]
        filled = np.flatnonzero(np.isfinite(values).any(0))
        if filled.size:
            kept = slice(filled[0], filled[-1] + 1)
            yield InputView(name, assessment.years[kept], tuple(map(str, ages)), values[:, kept])


def _summed_by_age(
    counts: Float[np.ndarray, "channel year"], ages: list[str]
) -> tuple[Float[np.ndarray, "age year"], list[str]]:
    """An age has as many channels as it has rows in any one year."""
    distinct = list(dict.fromkeys(ages))
    sums = []
    for age in distinct:
        rows = counts[np.array(ages) == age]
        sums.append(np.where(np.isnan(rows).all(0), np.nan, np.nansum(rows, 0)))
    return np.array(sums), distinct


def _show_view(out: Console, view: InputView) -> None:
    known = view.values[np.isfinite(view.values)]
    ages = [age for label in view.ages for age in label.split("-")]
    facts = [_span(view.years)]
    if ages:
        noun = "ages" if len(set(ages)) > 1 else "age"
        facts.append(f"{noun} {_span(ages)}")
    facts += [f"{known.size} values from {_cell(known.min())} to {_cell(known.max())}"]
    gaps = view.values.size - known.size
    if gaps:
        facts.append(f"{gaps} missing")
    out.print(f"\n{view.name}: {', '.join(facts)}", style="bold", soft_wrap=True)

    years = _ends(len(view.years), _EDGE_YEARS)
    if len(view.values) == 1:
        lines = [
            ["year", *("..." if t is None else str(view.years[t]) for t in years)],
            ["value", *("..." if t is None else _cell(view.values[0, t]) for t in years)],
        ]
    else:
        columns = _ends(len(view.values), max((out.width - _CELL_WIDTH) // _CELL_WIDTH // 2, 2))
        labels = [f"age {age}" for age in view.ages] or [""] * len(view.values)
        lines = [["year", *("..." if a is None else labels[a] for a in columns)]]
        constant = (view.values == view.values[:, :1]).all()
        for t in [0] if constant else years:
            label = "all" if constant else "..." if t is None else str(view.years[t])
            cells = ("" if a is None or t is None else _cell(view.values[a, t]) for a in columns)
            lines.append([label, *cells])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = (cell.rjust(width + 2) for cell, width in zip(line, widths, strict=True))
        out.print("".join(padded).rstrip(), soft_wrap=True)


def _ends(count: int, each: int) -> list[int | None]:
    """The first and last few positions, with None for those left out."""
    if count <= 2 * each + 1:
        return list(range(count))
    return [*range(each), None, *range(count - each, count)]


def _span(labels: Sequence[int] | Sequence[str]) -> str:
    return str(labels[0]) if labels[0] == labels[-1] else f"{labels[0]}-{labels[-1]}"


def _cell(value: float) -> str:
    """No thousands separators, since a misread one is among the slips to be seen."""
    if np.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e10 else f"{value:.6g}"
