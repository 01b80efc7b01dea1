"""The report: one page that needs no other file and no network."""

from html import escape
from typing import TYPE_CHECKING, Any

from ..results.columns import where
from . import summary
from .figures import FIGURES, heaviest, pictures
from .markup import MOST_ROWS, STYLE, grid, items, paragraph, picture

if TYPE_CHECKING:
    from ..results.results import Results

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def opening(results: "Results") -> str:
    """What a reader needs first. A notebook shows this too."""
    status = [*summary.status_sentences(results)] or ["There is no status for the ensemble."]
    parts = {
        "Status": status,
        "Risk": [*summary.risk_sentences(results)],
        "Weights": [*summary.weight_sentences(results)],
        "Fits": [*summary.failure_sentences(results, MOST_ROWS)],
        "Notices": results.notices,
    }
    text = "".join(f"<h3>{title}</h3>{items(own)}" for title, own in parts.items() if own)
    return text + grid(
        summary.scenario_table(results, 20),
        "A scenario's estimate is its optimum unless it is sampled. That of several pooled is the "
        "median of their draws. Rho, where there are peels, is Mohn's rho of the stock.",
    )


def report_files(results: "Results") -> dict[str, bytes]:
    drawn = pictures(results)
    shown = {name: picture(name, png, FIGURES[name].caption) for name, png in drawn.items()}
    sections = _sections(results, shown, heaviest(results))
    if not heaviest(results):
        sections = {key: sections[key] for key in ("summary", "provenance")}
    links = " ".join(f'<a href="#{key}">{title}</a>' for key, (title, _) in sections.items())
    body = "".join(
        f'<section id="{key}"><h2>{title}</h2>{content}</section>'
        for key, (title, content) in sections.items()
    )
    name = escape(results.manifest["name"])
    page = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<link rel="icon" href="data:,"><title>{name}</title><style>{STYLE}</style></head>'
        f"<body><h1>{name}</h1><nav>{links}</nav>{body}</body></html>\n"
    )
    return {"report.html": page.encode(), **{f"figures/{n}.png": png for n, png in drawn.items()}}


def _sections(
    results: "Results", shown: dict[str, str], ranked: list[str]
) -> dict[str, tuple[str, str]]:
    def figures(*names: str) -> str:
        return "".join(shown.get(name, "") for name in names)

    def ordered(frame: Any) -> Any:
        """The heaviest scenarios first."""
        rank = {name: i for i, name in enumerate(["ensemble", *ranked])}
        return frame.sort_values("scenario", key=lambda names: names.map(rank), kind="stable")

    def pooled(frame: Any) -> Any:
        return where(frame, scenario="ensemble").drop(columns="scenario")

    def otherwise(text: str) -> str:
        return paragraph(text, note=True)

    few = otherwise("Figures name the heaviest scenarios. `Results.figure` draws any others.") * (
        len(ranked) > 3
    )
    points = results.reference_points[results.reference_points["year"].isna()]
    sampled = where(results.fits, run="base").dropna(subset="r_hat")
    sampling = [
        "scenario",
        "r_hat",
        "ess_bulk",
        "ess_tail",
        "divergences",
        "draws",
        "stationary",
        "dic",
    ]
    tests: Any = results.self_test.dropna(subset="year")
    terminal = tests.groupby(["scenario", "run", "simulated_from", "quantity"], sort=False).tail(1)
    no_ages = otherwise("No scenario has ages.")
    return {
        "summary": ("Summary", opening(results)),
        "kobe": (
            "Kobe plot",
            figures("kobe")
            + grid(
                pooled(results.summary),
                "The ensemble's draws. A catch at age is here as fitted, not as reported.",
            )
            or otherwise("There is no status."),
        ),
        "data": ("Data", figures("data")),
        "trajectories": ("Trajectories", few + figures("ensemble", "status")),
        "reference-points": (
            "Reference points",
            grid(ordered(points), "Estimates and intervals.", 60),
        ),
        "fits": ("Fits to indices and catch", figures("indices", "catch")),
        "residuals": (
            "Residuals",
            figures("residuals", "process_residuals")
            + grid(ordered(results.residuals), "Tests of the residuals."),
        ),
        "selectivity": ("Selectivity", figures("selectivity") or no_ages),
        "stock-recruit": ("Stock and recruitment", figures("stock_recruit") or no_ages),
        "retrospectives": (
            "Retrospectives",
            figures("retrospective", "tuning") + grid(_rhos(ordered(results.mohn)), "Mohn's rho.")
            or otherwise("Set `runs.retrospective` for these."),
        ),
        "diagnostics": (
            "Diagnostics",
            _checks(ordered(results.checks))
            + figures("hindcast")
            + grid(
                ordered(results.hindcast),
                "Forecast skill. MASE under 1 beats the last observation.",
            )
            + figures("bootstrap", "leave_one_out", "profile", "jitter", "self_test")
            + grid(ordered(terminal), "Simulation tests, in the last year. Errors are relative."),
        ),
        "priors": (
            "Priors and posteriors",
            figures("priors") or otherwise("No parameter has a prior."),
        ),
        "traces": (
            "Traces and correlations",
            grid(sampled[sampling].round({"r_hat": 3}).astype({"r_hat": str}), "The chains.")
            + figures("traces", "correlations"),
        ),
        "projections": (
            "Projections",
            figures("projections")
            + grid(
                _matrix(pooled(results.kobe_matrix)),
                "The Kobe II strategy matrix of the ensemble.",
                160,
            )
            + grid(
                pooled(results.catch_limits),
                "The largest constant catch within each risk. Blank: none is.",
            )
            or otherwise("Add a `[projection]` table for these."),
        ),
        "variance": (
            "Weights and variance",
            figures("weights")
            + grid(results.weightings.round(3), "Status under each valid weighting.")
            + figures("variance"),
        ),
        "provenance": ("Provenance", _provenance(results.manifest)),
    }


def _matrix(rows: Any) -> Any:
    words = rows["probability"].str.replace("_", " ")
    return rows.round(2).assign(probability=words, option=rows["option"].map(summary.option_name))


def _rhos(mohn: Any) -> Any:
    return mohn.assign(rho=mohn["rho"].map("{:.2f}".format).replace("nan", ""))


def _checks(checks: Any) -> str:
    order = {"index": checks["scenario"].unique(), "columns": checks["check"].unique()}
    verdicts = checks.pivot(index="scenario", columns="check", values="verdict").reindex(**order)
    doubts = checks[checks["verdict"] != "pass"].drop(columns="value")
    return grid(verdicts.reset_index(), "Checks.") + grid(doubts, "What did not pass.")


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
