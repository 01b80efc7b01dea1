"""The explorer: the scenarios' series, status, weights and checks, for assets/explorer.js."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...results.columns import where
from ..selection import ENSEMBLE, Selection
from ..tables.estimates import probability_names
from ..tables.settings import flat
from ..text.summary import verdict_of
from ..text.units import significant, unit_of
from ..text.words import check_name, heading, setting_name, setting_text, weighting_name
from .markup import asset, paragraph

if TYPE_CHECKING:
    from ...results.results import Results

_MAIN = ("ssb", "biomass", "b_over_bmsy", "f_over_fmsy", "fbar", "harvest_rate", "recruitment")
_MOST_POINTS = 120_000  # about 2.5 MB; past it, series other than the main ones are left out
_EVENTS = ("p_overfished", "p_overfishing", "p_green")
_HEALTH = {"none fails or warns": "#009E73", "some warn": "#E69F00", "some fail": "#D55E00"}
_GUIDE = (
    "Each coloured line or point is a scenario. The black line and its band are the study's whole "
    "ensemble, whatever is chosen here. The dashed line is the weighted mean of the estimates "
    "shown. A larger Kobe point has more weight."
)


def scripts() -> list[str]:
    library = asset("chart.umd.min.js").partition("//# sourceMappingURL")[0]
    return [library, asset("charts.js"), asset("explorer.js")]


def explorer(results: "Results") -> str:
    def chart(name: str, label: str) -> str:
        canvas = f'<canvas id="explorer-{name}" role="img" aria-label="{label}"></canvas>'
        return f'<div class="chart">{canvas}</div>'

    text = json.dumps(explorer_data(results), separators=(",", ":"), allow_nan=False)
    text = text.replace("<", "\\u003c")  # so that no name can end the element
    return (
        f"{paragraph(_GUIDE, note=True)}<noscript>The explorer needs JavaScript.</noscript>"
        '<p class="note screen">Point at a line, a point or a check to read it. Click a scenario '
        "for its interval and its Kobe track.</p>"
        '<div id="explorer-filters"></div><div id="explorer-choices"></div>'
        f'<p id="explorer-status" aria-live="polite"></p>{chart("series", "Series by year")}'
        '<p id="explorer-value" class="note"></p>'
        f'<div class="pair">{chart("kobe", "Kobe plot")}{chart("weights", "Weights")}</div>'
        '<div id="explorer-table"></div>'
        f'<script type="application/json" id="explorer-data">{text}</script>'
    )


def explorer_data(results: "Results") -> dict[str, Any]:
    """Lists by scenario are in the order of `Results.weights`. What is missing is None."""
    names = list(results.weights["scenario"])
    chosen = Selection(results, [*names, ENSEMBLE])
    status = where(results.status, n_years=1).dropna(subset="f_over_fmsy")
    last_years = status.sort_values("year").drop_duplicates("scenario", keep="last")["year"]
    year = min(last_years.tolist(), default=None)
    chances = where(status, year=year).set_index("scenario").reindex(names)[list(_EVENTS)]
    checks: dict[str, dict[str, tuple[str, str]]] = {name: {} for name in names}
    for name, check, verdict, _, detail in results.checks.itertuples(index=False):
        checks[name][check] = (verdict_of(verdict, detail), detail)
    kinds = list(results.checks["check"].unique())
    axes = list(_axes(results.manifest, names, checks))
    rows = zip(names, results.weights["reason"], chances.to_numpy(), strict=True)
    return {
        "year": year,
        "interval": f"{100 * results.manifest['ensemble']['interval']:g}% interval",
        "events": [probability_names(chosen.basis)[event] for event in _EVENTS],
        "checks": [check_name(kind) for kind in kinds],
        "axes": [axis for axis, _ in axes],
        "scenarios": [
            {
                "name": name,
                "reason": reason and f"Left out: {reason}",
                "levels": [places[i] for _, places in axes],
                "chances": _rounded(probabilities, 6),
                "checks": [checks[name].get(kind, ("", "")) for kind in kinds],
            }
            for i, (name, reason, probabilities) in enumerate(rows)
        ],
        "weightings": list(_weightings(results, names)),
        "quantities": list(_quantities(chosen, names)),
    }


def _axes(
    manifest: Mapping[str, Any], names: list[str], checks: Mapping[str, Mapping[str, Any]]
) -> Iterator[tuple[dict[str, Any], list[int]]]:
    """Each way to sort the scenarios, with each scenario's place among its levels."""

    def axis(
        name: str, values: list[str], order: list[str] | None = None
    ) -> tuple[dict[str, Any], list[int]]:
        levels = [level for level in dict.fromkeys(order or values) if level in values]
        return {"name": name, "levels": levels}, [levels.index(value) for value in values]

    scenarios = [manifest["scenarios"][name] for name in names]
    study = manifest["study"]
    grid = [name for name in scenarios[0]["levels"] if name in study.get("grid", {})]
    for name in grid:
        yield axis(heading(name), [entry["levels"][name] for entry in scenarios])
    # A Monte Carlo member is a level of its own, so the values that were drawn sort them better.
    inputs = [
        key[0].split(".") if len(key) == 1 else key
        for key in flat(study.get("monte_carlo", {}).get("inputs", {}))
    ]
    settings = [flat(entry["settings"]) for entry in scenarios] if inputs else []
    for key in inputs:
        yield axis(setting_name(key), *_quarters([entry.get(tuple(key)) for entry in settings]))
    if not grid and not inputs:
        yield axis("Scenario", names)
    models = [setting_text(entry["settings"]["model"]) for entry in scenarios]
    if len(set(models)) > 1 and "model" not in grid:
        yield axis("Model", models)
    verdicts = [{verdict for verdict, _ in checks[name].values()} for name in names]
    health = [list(_HEALTH)[2 if "fail" in entry else int("warn" in entry)] for entry in verdicts]
    if len(set(health)) > 1:
        by_health, places = axis("Checks", health, list(_HEALTH))
        yield by_health | {"colours": [_HEALTH[level] for level in by_health["levels"]]}, places


def _quarters(values: list[Any]) -> tuple[list[str], list[str]]:
    """Each value's quarter of the drawn values, and the quarters in order."""
    numbers = pd.Series([v if isinstance(v, int | float) else np.nan for v in values], dtype=float)
    quarter = np.ceil(4 * numbers.rank(pct=True, method="max"))
    spans = {
        i: " to ".join(dict.fromkeys(significant(end, 3) for end in (drawn.min(), drawn.max())))
        for i, drawn in numbers.groupby(quarter)
    }
    return [spans.get(i, "not drawn") for i in quarter], [*spans.values(), "not drawn"]


def _weightings(results: "Results", names: list[str]) -> Iterator[dict[str, Any]]:
    """The study's own first. Folders of format 1 have no others by scenario."""
    label = results.manifest["weighting"]
    every = results.manifest["weightings"]
    used = results.weights["weight"].tolist()
    yield {"name": f"{weighting_name(label)} (the study's)", "weights": used}
    for name, weights in every.items():
        if name != label:
            yield {"name": weighting_name(name), "weights": [weights.get(n, 0) for n in names]}


def _quantities(chosen: Selection, names: list[str]) -> Iterator[dict[str, Any]]:
    """A row is the first year, then the estimates, lower limits and upper limits by year."""
    series = chosen.series
    years = series["year"].to_numpy(int)
    values = series[["estimate", "lower", "upper"]].to_numpy()
    groups: dict[str, dict[str, Any]] = {}
    for places in series.groupby(["quantity", "scenario"]).indices.values():
        quantity = series["quantity"].iat[places[0]]
        name = series["scenario"].iat[places[0]]
        groups.setdefault(quantity, {})[name] = places

    def row(places: np.ndarray | None) -> list[Any] | None:
        if places is None:
            return None
        first = years[places].min()
        by_year = np.full((years[places].max() - first + 1, 3), np.nan)
        by_year[years[places] - first] = values[places]
        return [int(first), *map(_rounded, by_year.T, (6, 4, 4))]

    points = 0
    for quantity in dict.fromkeys(
        [*(q for q in _MAIN if q in groups), *series["quantity"].unique()]
    ):
        by_scenario = groups[quantity]
        unit = unit_of(chosen.results.manifest, quantity)
        if quantity.endswith("_bias_corrected"):
            continue
        points += sum(map(len, by_scenario.values()))
        if quantity in _MAIN or points <= _MOST_POINTS:
            yield {
                "key": quantity,
                "label": chosen.label(quantity),
                "size": unit.size,
                "base": unit.base,
                "rows": [row(by_scenario.get(name)) for name in names],
                "ensemble": row(by_scenario.get(ENSEMBLE)),
            }


def _rounded(values: np.ndarray, digits: int) -> list[float | None]:
    """To so many digits, or to a whole number if that is finer."""
    whole = 10.0 ** (digits - 1)
    style = f"%.{digits}g"
    return [
        None if not math.isfinite(v) else round(v) if abs(v) >= whole else float(style % v)
        for v in values.tolist()
    ]
