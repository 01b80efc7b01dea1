"""What in the diagnostics should worry a reader, gravest first and in plain words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...results.columns import where
from .summary import failed_bases, n_weighted, percent, verdict_of
from .words import check_name, joint_basis, listed, lowered, quantity_name, targets, weighting_name

if TYPE_CHECKING:
    from ...results.results import Results

_MEANINGS = {
    "precision": "The size of the stock is poorly known",
    "scale": "The size of the stock rests partly on its prior",
    "jitter": "The search for the best fit depends on where it starts",
    "refits": "Many refits failed, so the diagnostics rest on fewer",
    "retrospective": "Past estimates are revised in one direction as years are added",
    "forecast_bias": "Forecasts of the stock have missed in one direction",
    "hindcast": "The model forecasts the indices no better than their last value does",
    "runs": "The model misses a pattern in the data",
    "coverage": "The data scatter more or less than the model expects",
    "self_test": "The model does not recover a stock that it simulated itself",
}
_WORTH_RUNNING = {"retrospective": "retrospective pattern", "hindcast": "forecast skill"}
_LEAST_WEIGHT = 0.05  # what touches less of the ensemble is left to the section on diagnostics
_WIDE_GAP = 0.15  # between the probabilities of two weightings


def concerns(results: "Results") -> Iterator[str]:
    failures = list(failed_bases(results, 5))
    yield from failures
    if not n_weighted(results):
        return
    doubts = [*_checks(results), *_disagreement(results), *_weightings(results), *_limits(results)]
    yield from doubts
    if not failures and not doubts:
        yield f"No check fails or warns for {_LEAST_WEIGHT:.0%} or more of the ensemble's weight."
    absent = [check for check in _WORTH_RUNNING if check not in set(results.checks["check"])]
    if absent:
        keys = listed([f"`runs.{check}`" for check in absent])
        yield f"Not tested: {listed([_WORTH_RUNNING[check] for check in absent])}. Set {keys}."


def _weight(rows: pd.DataFrame) -> float:
    return rows["weight"].to_numpy().sum()


def _who(results: "Results", rows: pd.DataFrame) -> str:
    """Such as " for a and b (40% of the weight)". Nothing if there is but one scenario."""
    if len(results.weights) == 1:
        return ""
    if len(rows) == len(results.weights):
        return " for every scenario"
    names = listed(list(rows["scenario"])) if len(rows) <= 3 else f"{len(rows)} scenarios"
    return f" for {names} ({percent(_weight(rows))} of the weight)"


def _checks(results: "Results") -> Iterator[str]:
    """By the weight that fails, and then by the weight that warns."""
    rows = results.checks.merge(results.weights[["scenario", "weight"]])
    rows["verdict"] = list(map(verdict_of, rows["verdict"], rows["detail"]))
    ranked = []
    for check, verdicts in rows.loc[rows["check"] != "convergence"].groupby("check", sort=False):
        name = lowered(check_name(check))
        failing = where(verdicts, verdict="fail")
        warning = where(verdicts, verdict="warn")
        untested = where(verdicts, verdict="not tested")
        shares = [_weight(failing), _weight(warning)]
        if sum(shares) >= _LEAST_WEIGHT:
            doubts = {"fails": failing, "warns": warning}
            clauses = [verb + _who(results, part) for verb, part in doubts.items() if len(part)]
            worst = (failing if shares[0] else warning).nlargest(1, "weight").iloc[0]
            meaning = f"{_MEANINGS[check]}: the" if check in _MEANINGS else "The"
            place = f"In {worst['scenario']}: " if len(results.weights) > 1 else ""
            text = f"{meaning} {name} check {', and '.join(clauses)}. {place}{worst['detail']}."
            ranked.append((shares, text))
        elif _weight(untested) >= _LEAST_WEIGHT:
            text = f"The {name} check has nothing to judge{_who(results, untested)}."
            ranked.append(([0, 0], f"{text} {untested['detail'].iloc[0]}."))
    for _, text in sorted(ranked, reverse=True):
        yield text


def _disagreement(results: "Results") -> Iterator[str]:
    pooled = where(results.status, scenario="ensemble", n_years=1)
    names = targets(joint_basis(pooled["basis"]) or "msy")
    ratios = {"b_over_bmsy": "the stock is below", "f_over_fmsy": "fishing is above"}
    for (ratio, event), target in zip(ratios.items(), names, strict=True):
        years = list(pooled.dropna(subset=ratio)["year"])[-1:]
        rows = where(results.status, year=years, n_years=1).merge(
            results.weights[["scenario", "weight"]]
        )
        rows = rows.loc[rows["weight"] > 0]
        beyond = rows[ratio] < 1 if ratio == "b_over_bmsy" else rows[ratio] > 1
        share = _weight(rows.loc[beyond])
        if _LEAST_WEIGHT <= share <= 1 - _LEAST_WEIGHT:
            yield (
                f"The scenarios disagree on whether {event} {target} in {years[0]}. Those that say "
                f"so have {share:.0%} of the weight, and the estimates run from "
                f"{rows[ratio].min():.2f} to {rows[ratio].max():.2f} times it."
            )


def _weightings(results: "Results") -> Iterator[str]:
    for column, event in (
        ("p_overfished", "an overfished stock"),
        ("p_overfishing", "overfishing"),
    ):
        rows = results.weightings.dropna(subset=column).sort_values(column)
        if len(rows) > 1 and np.ptp(rows[column]) >= _WIDE_GAP:
            low, high = (
                f"{percent(row[column])} (weights: {weighting_name(row['weighting'])})"
                for row in (rows.iloc[0], rows.iloc[-1])
            )
            yield f"Status depends on the weighting: the probability of {event} is {low} or {high}."


def _limits(results: "Results") -> Iterator[str]:
    bases = where(results.fits, run="base").merge(results.weights[["scenario", "weight"]])
    held = bases.loc[bases["at_limit"] != ""]
    if _weight(held) >= _LEAST_WEIGHT:
        names = dict.fromkeys(
            name for at_limit in held["at_limit"] for name in at_limit.split(", ")
        )
        words = "; ".join(lowered(quantity_name(name)) for name in list(names)[:3])
        yield (
            f"A parameter ended at its limit{_who(results, held)}, and the intervals leave out its "
            f"uncertainty: {words}{' and others' if len(names) > 3 else ''}."
        )
