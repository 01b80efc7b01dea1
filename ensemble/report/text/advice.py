"""Catch advice in words, with ICES's rounding."""

import math
from collections.abc import Callable, Iterator
from decimal import ROUND_HALF_UP, Decimal
from typing import TYPE_CHECKING

import pandas as pd

from ...results.columns import where
from .summary import percent
from .units import Unit, significant, unit_of
from .words import of_directed

if TYPE_CHECKING:
    from ...results.results import Results

_MOST_APART = 5  # scenarios that get a table each


def ices_round(value: float) -> str:
    """Two significant figures, or three if the first is 1. Blank if it is missing."""
    if not math.isfinite(value) or value == 0:
        return "0" if value == 0 else ""
    exact = Decimal(f"{value:.10g}")
    digits = 3 if exact.as_tuple().digits[0] == 1 else 2
    last = Decimal(1).scaleb(exact.adjusted() + 1 - digits)
    rounded = exact.quantize(last, ROUND_HALF_UP)
    if digits == 3 and rounded.as_tuple().digits[0] == 2:  # as 0.1996, which is 0.20
        rounded = rounded.quantize(last.scaleb(1))
    return f"{rounded:f}"


def shown_scenarios(results: "Results") -> list[str]:
    """The ensemble, or without its advice the scenarios with most weight."""
    return (
        ["ensemble"] if "ensemble" in set(results.advice["scenario"]) else heaviest_advised(results)
    )


def heaviest_advised(results: "Results") -> list[str]:
    have = set(results.advice["scenario"])
    ranked = results.weights.sort_values("weight", ascending=False, kind="stable")
    return [name for name in ranked["scenario"] if name in have][:_MOST_APART]


def sentences(results: "Results") -> Iterator[str]:
    """For the opening of the report and for the terminal."""
    unit = unit_of(results.manifest, "catch")

    def amount(value: float) -> str:
        if unit.text and not in_tonnes(unit):
            return unit.amount(value)
        return f"{weights(results)[1](value)} {unit.base}".strip()

    for name in shown_scenarios(results):
        rows = where(results.advice, scenario=name)
        row = where(rows, option="advice").iloc[0]
        stock, f = measures(rows)
        whose = "The" if name == "ensemble" else f"For {name}, the"
        text = f"{whose} MSY advice rule gives a catch{of_directed(results.manifest)}"
        text += f" of {amount(row['catch'])} in {row['year']}"
        text += f", at {f} = {ices_round(row['fbar'])} ({row['note']})."
        source = where(results.advice_assumptions, scenario=name, quantity="f_msy")["source"]
        if "proxy" in source.iloc[0]:
            text += " A proxy stands for Fmsy."
        if row["discards"] > 0:
            text += f" Of the catch, {amount(row['landings'])} would be landed."
        text += f" That leaves a median {stock} of {amount(row['ssb'])} in {row['year'] + 1}"
        risk = row["p_below_b_lim"]
        if math.isfinite(risk):
            text += f", and the probability that it is then below Blim is {percent(risk)}"
        yield f"{text}."


def proxy_sentences(results: "Results") -> Iterator[str]:
    """What must follow a status against a proxy that is far beyond any stock that was seen."""
    rows = where(results.status, scenario="ensemble", n_years=1)
    if rows.empty or "msy" in rows["basis"].iloc[0]:
        return
    limits = [
        scenario["settings"]["reference_points"]["max_extrapolation"]
        for scenario in results.manifest["scenarios"].values()
    ]
    highest = max(rows["b_over_bmsy"].dropna(), default=0)
    if 0 < highest < 1 / min(limits):
        yield (
            f"Bproxy is {1 / highest:.1f} times the largest stock ever estimated, so status "
            "against it is an extrapolation."
        )


def measures(rows: pd.DataFrame) -> tuple[str, str]:
    stock, f = (rows[name].iloc[0].split()[0] for name in ("stock_measure", "f_measure"))
    return stock.replace("ssb", "SSB"), f.replace("fbar", "F").replace("_", " ")


def in_tonnes(unit: Unit) -> bool:
    return unit.base.lower() in ("t", "mt", "ton", "tons", "tonne", "tonnes")


def weights(results: "Results") -> tuple[str, Callable[[float], str]]:
    """The end of a heading, and its cells: whole tonnes, or else at least four figures."""
    unit = unit_of(results.manifest, "catch")

    def text(value: float) -> str:
        if in_tonnes(unit) and math.isfinite(value):
            return f"{value * unit.size:,.0f}"
        return f"{value:,.0f}" if value >= 1000 else significant(value)

    return f" ({unit.base})" if in_tonnes(unit) else unit.label(""), text
