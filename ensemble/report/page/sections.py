"""The report: one page that needs no other file and no network."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..figures.catalogue import FIGURES, heaviest
from ..figures.pictures import pictures
from ..selection import Selection, with_ensemble
from ..tables.catalogue import TABLES
from ..text.words import SHORTFALL_COUNTS, bycatch_fleets, listed
from . import explorer
from . import result_tables as shown
from .markup import document, folded, grid, items, paragraph, picture
from .opening import opening

if TYPE_CHECKING:
    from ...results.results import Results

MOST_SCENARIOS = 6

SECTIONS = {
    "summary": "Summary",
    "explorer": "Explorer",
    "kobe": "Stock status",
    "projections": "Projections and advice",
    "evaluation": "Management procedures",
    "trajectories": "Trajectories",
    "reference-points": "Reference points",
    "scenarios": "Scenarios",
    "data": "Data",
    "parameters": "Parameters",
    "fits": "Fits to indices and catch",
    "residuals": "Residuals",
    "selectivity": "Selectivity",
    "stock-recruit": "Stock and recruitment",
    "retrospectives": "Retrospectives",
    "diagnostics": "Diagnostics",
    "priors": "Priors and posteriors",
    "traces": "Traces and correlations",
    "variance": "Weights and variance",
    "provenance": "Provenance",
}


@dataclass
class _Contents:
    """By section: the HTML above its figures, and that below."""

    above: dict[str, str] = field(default_factory=dict)
    below: dict[str, str] = field(default_factory=dict)

    def fill(self, results: "Results") -> None:
        ranked = heaviest(results)
        if ranked:
            self.above, self.below = _tables(results, ranked)
            self.above["explorer"] = explorer.explorer(results)
        self.above["summary"] = opening(results)
        self.above["provenance"] = _provenance(results.manifest)
        if len(ranked) > MOST_SCENARIOS:
            self.above["summary"] += paragraph(
                f"The explorer has all {len(results.weights)} scenarios. Other figures and tables "
                f"show at most the {MOST_SCENARIOS} with most weight. `shoal report DIR --xlsx` "
                "writes the tables of all, and `Results.figure` draws any.",
                note=True,
            )


def report_files(results: "Results") -> dict[str, bytes]:
    contents = _Contents()
    drawn = pictures(results, meanwhile=lambda: contents.fill(results))
    figures = {f"figures/{name}.png": png for name, png in drawn.items()}
    return {"report.html": _document(results, contents, drawn), **figures}


def page(results: "Results", drawn: dict[str, bytes]) -> bytes:
    """With pictures that are drawn already."""
    contents = _Contents()
    contents.fill(results)
    return _document(results, contents, drawn)


def _document(results: "Results", contents: _Contents, drawn: dict[str, bytes]) -> bytes:
    parts = defaultdict(str, contents.above)
    for name, png in drawn.items():
        parts[FIGURES[name].section] += picture(name, png, FIGURES[name].caption)
    for key, tables in contents.below.items():
        parts[key] += tables
    sections = {key: (title, parts.pop(key, "")) for key, title in SECTIONS.items()}
    assert not parts, f"the page has no section {list(parts)}"
    scripts = explorer.scripts() if "explorer" in contents.above else ()
    return document(results.manifest["name"], sections, scripts)


def _tables(results: "Results", ranked: list[str]) -> tuple[dict[str, str], dict[str, str]]:
    """By section: the tables above its figures, and those below."""
    few = Selection(results, with_ensemble(results, ranked[:MOST_SCENARIOS]))
    others = [name for name in results.weights["scenario"] if name not in set(ranked)]
    every = Selection(results, [*ranked, *others])

    def table(
        name: str, show: Callable[..., str] = grid, chosen: Selection = few, **options: int
    ) -> str:
        return show(TABLES[name].make(chosen), TABLES[name].caption, **options)

    management, risk = (TABLES[name] for name in ("management", "risk_by_scenario"))
    # A table by year is a page long, so only the ensemble's and the heaviest scenario's are here.
    leading = Selection(results, few.scenarios[:2])
    above = {
        "projections": _projection_notes(results) + shown.catch_advice(few),
        "scenarios": table("assumptions", most=80),
        "parameters": table("parameters", folded),
        "reference-points": folded(shown.reference_points(few), "Estimates and intervals."),
        "diagnostics": shown.checks(every),
        "priors": table("priors", most=80),
        "traces": shown.chains(few),
    }
    below = {
        "kobe": grid(
            shown.management(management.make(few)),
            f"{management.caption} Each is the median, with the 10% and 90% points.",
            80,
        ),
        "projections": shown.kobe_matrix(few)
        + shown.catch_limits(few)
        + grid(shown.last_risk(risk.make(few)), f"{risk.caption} The last year.", 80),
        "trajectories": table("stock_history") + table("stock_by_year", folded, leading, opened=0),
        "reference-points": table("eqsim_curves", folded)
        + table("reference_points_by_year", folded, leading, opened=0),
        "fits": table("indices", most=80),
        "residuals": shown.residuals(few),
        "retrospectives": shown.mohn(few),
        "diagnostics": shown.hindcast(few) + shown.simulation_tests(few),
        "variance": shown.weightings(few),
    }
    return above, below


def _projection_notes(results: "Results") -> str:
    notes = []
    bycatch = bycatch_fleets(results.manifest)
    if bycatch and (len(results.projections) or len(results.advice)):
        notes.append(
            "Projected catches and the recent catch are those of the directed fleets. They leave "
            f"out the bycatch of {listed(bycatch)}, whose F stays as it is."
        )
    if len(results.risk):
        notes.append(f"{SHORTFALL_COUNTS} That holds however low the F to which it was cut.")
    return "".join(paragraph(note, note=True) for note in notes)


def _provenance(manifest: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in manifest["versions"].items())
    files = (f"{path}: SHA-256 {digest[:16]}" for path, digest in manifest["input_hashes"].items())
    return items(
        [
            f"Seed {manifest['seed']}, on {manifest['device']}.",
            versions,
            *manifest["events"],
            *files,
        ]
    )
