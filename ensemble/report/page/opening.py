"""What a manager asks first: status, trend, advice, and what in the diagnostics is a worry."""

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...results.columns import groups, where
from ..selection import ENSEMBLE, Selection
from ..text import advice as advice_words
from ..text import summary
from ..text.concerns import concerns
from ..text.units import unit_of
from ..text.words import YIELDS, lowered, of_directed, quantity_name, targets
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
    text = "".join(
        f"<h3>{title}</h3>{items(sentences)}" for title, sentences in parts.items() if sentences
    )
    return text + grid(
        summary.scenario_table(results, 20),
        "A scenario's estimate is its optimum unless it is sampled. That of several pooled is the "
        "median of their draws. Rho, where there are peels, is Mohn's rho of the stock.",
    )


def _first_of(pooled: Selection, quantities: tuple[str, ...]) -> pd.DataFrame:
    """The rows of the first of these series that the ensemble has."""
    known = set(pooled.series["quantity"])
    if summary.judged_by_biomass(pooled.results):
        known.discard("ssb")
    rows = where(pooled.series, quantity=[name for name in quantities if name in known][:1])
    fished = where(pooled.series, quantity="f_over_fmsy").dropna(subset="estimate")["year"]
    if quantities[0] in _STOCK or fished.empty:
        return rows
    return rows.loc[rows["year"] <= fished.max()]  # later fishing rests on no catch


def _amounts(pooled: Selection) -> Iterator[str]:
    manifest = pooled.results.manifest

    def amount(row: Mapping[Hashable, Any]) -> str:
        unit = unit_of(manifest, row["quantity"])
        span = unit.span(row["lower"], row["upper"]) if row["lower"] < row["upper"] else ""
        level = f"{100 * manifest['ensemble']['interval']:g}%"
        return unit.amount(row["estimate"]) + (f" ({level} interval {span})" if span else "")

    stock = _first_of(pooled, _STOCK[:2])
    if len(stock):
        last = stock.tail(1).to_dict("records")[0]
        yield f"{quantity_name(last['quantity'])} in {last['year']} was {amount(last)}."
    points = pooled.rows("reference_points")
    wanted = ("msy", "b_msy") if pooled.basis == "msy" else ("yield_proxy", "b_proxy")
    for name in wanted if " and " not in pooled.basis else ():
        for row in where(points.loc[points["year"].isna()], quantity=name).to_dict("records"):
            whose = of_directed(manifest) if name in YIELDS else ""
            yield f"{quantity_name(name)}{whose} is {amount(row)}."


def trend_sentences(pooled: Selection) -> Iterator[str]:
    for quantities in (_STOCK, _FISHING):
        rows = _first_of(pooled, quantities).dropna(subset="estimate")
        if len(rows) > 1:
            yield _trend(pooled, rows)
    catches = _first_of(pooled, ("catch",)).dropna(subset="estimate")
    if len(catches) > 1:
        yield _last_catch(pooled, catches)


def _trend(pooled: Selection, rows: pd.DataFrame) -> str:
    then = rows.iloc[max(len(rows) - 1 - TREND_YEARS, 0)]
    now = rows.iloc[-1]
    before = then["estimate"]
    after = now["estimate"]
    name = now["quantity"]
    unit = unit_of(pooled.results.manifest, name)
    digits = 4 if after >= 100 or unit.base else 3
    way = "rose" if after > before else "fell"
    share = f" by {abs(after / before - 1):.0%}" if before > 0 else ""
    verb = "hardly changed" if after == before or share == " by 0%" else way + share
    text = (
        f"{quantity_name(name, pooled.basis)} {verb}, from {unit.amount(before, digits)} in "
        f"{then['year']} to {unit.amount(after, digits)} in {now['year']}."
    )
    probability = _chance(pooled.results, name, then["year"], now["year"], way)
    if np.isfinite(probability):
        text += f" The probability that it {way} is {summary.percent(probability)}."
    estimates = rows["estimate"].to_numpy()
    for word, extreme in (("lowest", estimates.min()), ("highest", estimates.max())):
        if after == extreme and np.ptp(estimates) > 0:
            text += f" It is the {word} since the series began in {rows['year'].iloc[0]}."
    return text


def _last_catch(pooled: Selection, catches: pd.DataFrame) -> str:
    unit = unit_of(pooled.results.manifest, "catch")
    last = catches.iloc[-1]
    earlier = catches.iloc[:-1].tail(TREND_YEARS)
    years = "-".join(map(str, dict.fromkeys(earlier["year"].iloc[[0, -1]])))
    weights = pooled.results.weights
    scenarios = pooled.results.manifest["scenarios"]
    used = weights.loc[weights["weight"] > 0, "scenario"]
    is_fitted = any(scenarios[name]["catch_is_fitted"] for name in used)
    return (
        f"The {'fitted catch' if is_fitted else 'catch'} was {unit.amount(last['estimate'])} in "
        f"{last['year']}, against a mean of {unit.amount(earlier['estimate'].mean())} in {years}."
    )


def _chance(results: "Results", name: str, first: int, last: int, way: str) -> float:
    """From the joint draws, since the two years' errors are far from independent."""
    if name not in results.draws:
        return np.nan
    draws = results.draws[name].sel(scenario=ENSEMBLE, year=[first, last]).to_numpy()
    change = np.diff(draws.reshape(-1, 2))
    bases = where(results.series, run="base", quantity=name, year=last).merge(results.weights)
    if not np.isfinite(change).all() or bases.loc[bases["weight"] > 0, "se"].hasnans:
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
    asked = any(
        "projection" in scenario["settings"] for scenario in results.manifest["scenarios"].values()
    )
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
    catch = f"a constant catch{of_directed(pooled.results.manifest)}"
    for event, rows in groups(pooled.rows("catch_limits"), "event"):
        what = f"{events.get(event) or lowered(quantity_name(event))} in {rows['year'].iloc[0]}"
        ends = rows.dropna(subset="catch").sort_values("risk")
        if ends.empty:
            yield f"No catch keeps the probability of {what} within {rows['risk'].max():.0%}."
            continue
        limits = dict.fromkeys(
            f"within {100 * row.risk:g}% for {catch} of up to {unit.amount(row.catch)}"
            for row in ends.iloc[[0, -1]].itertuples()
        )
        yield f"The probability of {what} stays {', and '.join(limits)}."
