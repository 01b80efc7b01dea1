"""What a manager asks first: status, trend, advice, and what in the diagnostics is a worry."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ...results.columns import where
from ..selection import ENSEMBLE, Selection
from ..text import advice as advice_words
from ..text import summary
from ..text.concerns import concerns
from ..text.units import unit_of
from ..text.words import lowered, quantity_name, targets
from .markup import grid, items

if TYPE_CHECKING:
    from ...results.results import Results

TREND_YEARS = 5

_STOCK = ("ssb", "biomass", "b_over_bmsy")
_FISHING = ("fbar", "harvest_rate", "f_over_fmsy")


def opening(results: "Results") -> str:
    """A notebook shows this too."""
    pooled = Selection(results, [ENSEMBLE])
    status = [*summary.status_sentences(results)] or ["There is no status for the ensemble."]
    parts = {
        "Status": [*status, *advice_words.proxy_sentences(results), *_amounts(pooled)],
        "Trend": [*trend_sentences(pooled)],
        "Advice": [*advice_sentences(pooled)],
        "Reasons for caution": [*concerns(results)],
        "The ensemble": [*summary.weight_sentences(results), summary.fits_sentence(results)],
        "Notices": results.notices,
    }
    text = "".join(f"<h3>{title}</h3>{items(own)}" for title, own in parts.items() if own)
    return text + grid(
        summary.scenario_table(results, 20),
        "A scenario's estimate is its optimum unless it is sampled. That of several pooled is the "
        "median of their draws. Rho, where there are peels, is Mohn's rho of the stock.",
    )


def _first_of(pooled: Selection, quantities: tuple[str, ...]) -> Any:
    """The rows of the first of these series that the ensemble has."""
    known = set(pooled.series["quantity"]) - (
        {"ssb"} if summary.judged_by_biomass(pooled.results) else set()
    )
    rows = where(pooled.series, quantity=[name for name in quantities if name in known][:1])
    fished = where(pooled.series, quantity="f_over_fmsy").dropna(subset="estimate")["year"]
    if quantities[0] in _STOCK or fished.empty:
        return rows
    return rows[rows["year"] <= fished.max()]  # later fishing rests on no catch


def _amounts(pooled: Selection) -> Iterator[str]:
    manifest = pooled.results.manifest

    def amount(row: Any) -> str:
        unit = unit_of(manifest, row["quantity"])
        span = unit.span(row["lower"], row["upper"]) if row["lower"] < row["upper"] else ""
        level = f"{100 * manifest['ensemble']['interval']:g}%"
        return unit.amount(row["estimate"]) + (f" ({level} interval {span})" if span else "")

    if len(stock := _first_of(pooled, _STOCK[:2])):
        last = stock.iloc[-1]
        yield f"{quantity_name(last['quantity'])} in {last['year']} was {amount(last)}."
    points = pooled.rows("reference_points")
    wanted = ("msy", "b_msy") if pooled.basis == "msy" else ("yield_proxy", "b_proxy")
    for name in wanted if " and " not in pooled.basis else ():
        for _, row in where(points[points["year"].isna()], quantity=name).iterrows():
            yield f"{quantity_name(name)} is {amount(row)}."


def trend_sentences(pooled: Selection) -> Iterator[str]:
    for quantities in (_STOCK, _FISHING):
        rows = _first_of(pooled, quantities).dropna(subset="estimate")
        if len(rows) < 2:
            continue
        then, now = rows.iloc[max(len(rows) - 1 - TREND_YEARS, 0)], rows.iloc[-1]
        name, unit = now["quantity"], unit_of(pooled.results.manifest, now["quantity"])
        before, after = then["estimate"], now["estimate"]
        digits, way = 4 if after >= 100 or unit.base else 3, "rose" if after > before else "fell"
        share = f" by {abs(after / before - 1):.0%}" if before > 0 else ""
        verb = "hardly changed" if after == before or share == " by 0%" else way + share
        text = (
            f"{quantity_name(name, pooled.basis)} {verb}, from {unit.amount(before, digits)} in "
            f"{then['year']} to {unit.amount(after, digits)} in {now['year']}."
        )
        if np.isfinite(p := _chance(pooled.results, name, then["year"], now["year"], way)):
            text += f" The probability that it {way} is {summary.percent(p)}."
        for word, end in (("lowest", rows["estimate"].min()), ("highest", rows["estimate"].max())):
            if after == end and rows["estimate"].nunique() > 1:
                text += f" It is the {word} since the series began in {rows['year'].iloc[0]}."
        yield text
    if len(catch := _first_of(pooled, ("catch",)).dropna(subset="estimate")) > 1:
        unit, last = unit_of(pooled.results.manifest, "catch"), catch.iloc[-1]
        earlier = catch.iloc[:-1].tail(TREND_YEARS)
        years = "-".join(map(str, dict.fromkeys(earlier["year"].iloc[[0, -1]])))
        fitted = "fitted " * bool(last["upper"] - last["lower"] > 1e-6 * last["estimate"])
        yield (
            f"The {fitted}catch was {unit.amount(last['estimate'])} in {last['year']}, against a "
            f"mean of {unit.amount(earlier['estimate'].mean())} in {years}."
        )


def _chance(results: "Results", name: str, first: int, last: int, way: str) -> float:
    """From the joint draws, since the two years' errors are far from independent."""
    if name not in results.draws:
        return np.nan
    draws = results.draws[name].sel(scenario=ENSEMBLE, year=[first, last]).to_numpy()
    change = np.diff(draws.reshape(-1, 2))
    bases = where(results.series, run="base", quantity=name, year=last).merge(results.weights)
    if not np.isfinite(change).all() or bases["se"][bases["weight"] > 0].isna().any():
        return np.nan
    return float(np.mean(change > 0 if way == "rose" else change < 0))


def advice_sentences(pooled: Selection) -> Iterator[str]:
    results = pooled.results
    said = [
        *advice_words.sentences(results),
        *_limit_sentences(pooled),
        *summary.risk_sentences(results),
    ]
    yield from said
    asked = any("projection" in one["settings"] for one in results.manifest["scenarios"].values())
    if not said and len(pooled.series):
        yield (
            "The ensemble has no probabilities for its projections. See the notices."
            if asked
            else "The study asks for no catch advice. Add a `[projection]` table for it."
        )


def _limit_sentences(pooled: Selection) -> Iterator[str]:
    unit = unit_of(pooled.results.manifest, "catch")
    b, f = targets(pooled.basis or "msy")
    events = {"overfished": f"a stock below {b}", "overfishing": f"fishing above {f}"}
    events |= {"not_green": "a status outside the green quadrant"}
    for event, rows in pooled.rows("catch_limits").groupby("event", sort=False):
        what = f"{events.get(event) or lowered(quantity_name(event))} in {rows['year'].iloc[0]}"
        ends = rows.dropna(subset="catch").sort_values("risk")
        if ends.empty:
            yield f"No catch keeps the probability of {what} within {rows['risk'].max():.0%}."
            continue
        limits = dict.fromkeys(
            f"within {100 * row.risk:g}% for a constant catch of up to {unit.amount(row.catch)}"
            for row in ends.iloc[[0, -1]].itertuples()
        )
        yield f"The probability of {what} stays {', and '.join(limits)}."
