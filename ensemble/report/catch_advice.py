"""The catch-scenario table, its assumptions and its headline, with ICES's rounding."""

import math
from collections.abc import Callable, Iterator
from decimal import ROUND_HALF_UP, Decimal
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..results.columns import where
from .units import Unit, significant, unit_of
from .words import capital

if TYPE_CHECKING:
    from ..results.results import Results

CAPTION = (
    "Catch scenarios. Values are medians. F and percentages have two significant figures, or "
    "three where the first is 1."
)
ASSUMPTIONS_CAPTION = "What the catch scenarios assume."
FLEETS_CAPTION = "The advised catch by fleet, if the fleets keep their shares of F."

_NAMES = {
    "advice": "MSY advice rule",
    "f_msy": "Fmsy",
    "f_msy_lower": "Fmsy lower",
    "f_msy_upper": "Fmsy upper",
    "f_zero": "0",
    "f_pa": "Fpa",
    "f_lim": "Flim",
    "b_lim": "Blim",
    "b_pa": "Bpa",
    "b_trigger": "MSY Btrigger",
    "same_tac": "Same TAC",
    "tac": "TAC",
    "previous_advice": "Previous advice",
    "recruitment": "Recruits",
}
_MOST_APART = 5  # scenarios that get a table each, where there is none for the ensemble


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
    have = set(results.advice["scenario"])
    weights: Any = results.weights.sort_values("weight", ascending=False, kind="stable")
    own = [name for name in weights["scenario"] if name in have][:_MOST_APART]
    return ["ensemble"] if "ensemble" in have else own


def advice_table(results: "Results", scenario: str = "ensemble") -> pd.DataFrame:
    """As text. Empty if there is no advice."""
    rows = where(results.advice, scenario=scenario)
    if rows.empty:
        return pd.DataFrame()
    year, (stock, f), (unit, weight) = rows["year"].iloc[0], _measures(rows), _weights(results)
    is_split = bool((rows["discards"] > 0).any())
    differs = bool(((rows["removals"] - rows["catch"]).abs() > 1e-6 * rows["catch"]).any())

    def percent(value: float) -> str:
        return ices_round(round(value, 3))

    columns = [
        ("catch", f"Catch {year}{unit}", weight, True),
        ("landings", f"Landings{unit}", weight, is_split),
        ("discards", f"Discards{unit}", weight, is_split),
        ("removals", f"Removals{unit}", weight, differs),
        ("fbar", f"{capital(f)} {year}", ices_round, True),
        ("fbar_landings", f"{f} landings", ices_round, is_split),
        ("fbar_discards", f"{f} discards", ices_round, is_split),
        ("ssb", f"{capital(stock)} {year + 1}{unit}", weight, True),
        ("ssb_change", f"% {stock} change", percent, True),
        ("tac_change", "% TAC change", percent, True),
        ("advice_change", "% advice change", percent, True),
        ("p_below_b_lim", f"% risk of {stock} < Blim", lambda p: percent(100 * p), True),
    ]
    table = {"Basis": [_basis(row, stock, f, weight) for row in rows.itertuples()]}
    table |= {label: list(map(text, rows[name])) for name, label, text, used in columns if used}
    frame = pd.DataFrame(table | {"Note": [capital(note) for note in rows["note"]]})
    return frame.loc[:, (frame != "").any()]


def assumptions_table(results: "Results", scenario: str = "ensemble") -> pd.DataFrame:
    rows = where(results.advice_assumptions, scenario=scenario)
    if rows.empty:
        return pd.DataFrame()
    (stock, f), (unit, weight) = (
        _measures(where(results.advice, scenario=scenario)),
        _weights(results),
    )
    if not where(rows, quantity="discards")["value"].any():
        rows = rows[~rows["quantity"].isin(["landings", "discards"])]

    def cells(row: Any) -> dict[str, str]:
        name = capital((_NAMES | {"ssb": stock, "fbar": f}).get(row.quantity, row.quantity))
        if row.quantity == "recruitment":
            value = unit_of(results.manifest, "recruitment").amount(row.value)
        elif row.quantity.startswith("f"):
            value = ices_round(row.value)
        else:
            name, value = name + unit, weight(row.value)
        year = "" if pd.isna(row.year) else str(row.year)
        return {"Variable": name, "Year": year, "Value": value, "Basis": capital(row.source)}

    return pd.DataFrame(map(cells, rows.itertuples()))


def fleets_table(results: "Results", scenario: str = "ensemble") -> pd.DataFrame:
    rows = where(results.advice_by_fleet, scenario=scenario, option="advice")
    unit, weight = _weights(results)
    names = ("catch", "landings", "discards") if rows["discards"].any() else ("catch",)
    table = {capital(name) + unit: list(map(weight, rows[name])) for name in names}
    return pd.DataFrame(
        {"Fleet": list(rows["fleet"]), **table, "F": list(map(ices_round, rows["fbar"]))}
    )


def sentences(results: "Results") -> Iterator[str]:
    """For the opening of the report and for the terminal."""
    unit = unit_of(results.manifest, "catch")

    def amount(value: float) -> str:
        return (
            f"{_weights(results)[1](value)} {unit.base}" if _in_tonnes(unit) else unit.amount(value)
        )

    for name in shown_scenarios(results):
        rows = where(results.advice, scenario=name)
        row, (stock, f) = where(rows, option="advice").iloc[0], _measures(rows)
        whose = "The" if name == "ensemble" else f"For {name}, the"
        text = f"{whose} MSY advice rule gives a catch of {amount(row['catch'])} in {row['year']}"
        text += f", at {f} = {ices_round(row['fbar'])} ({row['note']})."
        if row["discards"] > 0:
            text += f" Of that, {amount(row['landings'])} would be landed."
        text += f" It leaves a median {stock} of {amount(row['ssb'])} in {row['year'] + 1}"
        if math.isfinite(risk := row["p_below_b_lim"]):
            chance = "under 1%" if risk < 0.005 else "over 99%" if risk > 0.995 else f"{risk:.0%}"
            text += f", and the probability that it is then below Blim is {chance}"
        yield f"{text}."


def proxy_sentences(results: "Results") -> Iterator[str]:
    """What must follow a status against a proxy that is far beyond any stock that was seen."""
    rows = where(results.status, scenario="ensemble", n_years=1)
    if rows.empty or "msy" in rows["basis"].iloc[0]:
        return
    limits = [
        one["settings"]["reference_points"]["max_extrapolation"]
        for one in results.manifest["scenarios"].values()
    ]
    if 0 < (highest := rows["b_over_bmsy"].max()) < 1 / min(limits):
        yield (
            f"Bproxy is {1 / highest:.1f} times the largest stock ever estimated, so status "
            "against it is an extrapolation."
        )


def _measures(rows: Any) -> tuple[str, str]:
    stock, f = (rows[name].iloc[0].split()[0] for name in ("stock_measure", "f_measure"))
    return stock.replace("ssb", "SSB"), f.replace("fbar", "F").replace("_", " ")


def _in_tonnes(unit: Unit) -> bool:
    return unit.base.lower() in ("t", "mt", "ton", "tons", "tonne", "tonnes")


def _weights(results: "Results") -> tuple[str, Callable[[float], str]]:
    """The end of a heading, and its cells: whole tonnes, or else at least four figures."""
    unit = unit_of(results.manifest, "catch")

    def text(value: float) -> str:
        if _in_tonnes(unit) and math.isfinite(value):
            return f"{value * unit.size:,.0f}"
        return f"{value:,.0f}" if value >= 1000 else significant(value)

    return f" ({unit.base})" if _in_tonnes(unit) else unit.label(""), text


def _basis(row: Any, stock: str, f: str, weight: Callable[[float], str]) -> str:
    name = _NAMES.get(row.option, "")
    if row.option in ("advice", "same_tac"):
        return name
    if row.option.startswith("tac "):
        return row.option.replace("tac", "TAC")
    if row.option == "f_interim":
        name = f"that of {row.year - 1}"
    if row.target_of == "fbar":
        return f"{capital(f)} = {name or format(row.target, 'g')}"
    what = f"{stock} {row.year + 1}" if row.target_of == "ssb" else row.target_of
    return f"{capital(what)} = {name or weight(row.target)}"
