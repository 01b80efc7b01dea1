"""The catch-scenario table and its assumptions, as the report shows them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...results.columns import where
from ..selection import Selection
from ..text.advice import ices_round, measures, weights
from ..text.units import unit_of
from ..text.words import capital

if TYPE_CHECKING:
    from ...results.results import Results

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
_NUMBERS = (
    "scenario option year catch landings discards fbar ssb ssb_change tac_change advice_change "
    "p_below_b_lim note"
)


def numbers(chosen: Selection) -> pd.DataFrame:
    """For `Results.table` and the workbook."""
    rows = chosen.rows("advice").loc[:, _NUMBERS.split()]
    return chosen.headed("advice", rows.dropna(axis=1, how="all"))


def advice_table(results: "Results", scenario: str = "ensemble") -> pd.DataFrame:
    """As text. Empty if there is no advice."""
    rows = where(results.advice, scenario=scenario)
    if rows.empty:
        return pd.DataFrame()
    year = rows["year"].iloc[0]
    stock, f = measures(rows)
    unit, weight = weights(results)
    is_split = bool((rows["discards"] > 0).any())
    differs = bool(((rows["removals"] - rows["catch"]).abs() > 1e-6 * rows["catch"]).any())

    def percent(value: float) -> str:
        return ices_round(round(value, 3))

    def risk(p: float) -> str:
        """Draws cannot show that something is certain."""
        return "under 0.1" if p < 0.001 else "over 99" if p > 0.99 else percent(100 * p)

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
        ("p_below_b_lim", f"% risk of {stock} < Blim", risk, True),
    ]
    table = {"Basis": [_basis(row, stock, f, weight) for row in rows.itertuples()]}
    table |= {label: list(map(text, rows[name])) for name, label, text, used in columns if used}
    frame = pd.DataFrame(table | {"Note": [capital(note) for note in rows["note"]]})
    return frame.loc[:, (frame != "").any()]


def assumptions_table(results: "Results", scenario: str = "ensemble") -> pd.DataFrame:
    rows = where(results.advice_assumptions, scenario=scenario)
    if rows.empty:
        return pd.DataFrame()
    stock, f = measures(where(results.advice, scenario=scenario))
    unit, weight = weights(results)
    if not any(where(rows, quantity="discards")["value"].dropna()):
        rows = rows[~rows["quantity"].isin(["landings", "discards"])]

    def cells(row: Any) -> dict[str, str]:
        name = capital((_NAMES | {"ssb": stock, "fbar": f}).get(row.quantity, str(row.quantity)))
        if row.quantity == "recruitment":
            value = unit_of(results.manifest, "recruitment").amount(row.value)
        elif row.quantity.startswith("f"):
            value = ices_round(row.value)
        else:
            name = name + unit
            value = weight(row.value)
        year = "" if pd.isna(row.year) else str(row.year)
        return {"Variable": name, "Year": year, "Value": value, "Basis": capital(row.source)}

    return pd.DataFrame(map(cells, rows.itertuples()))


def fleets_table(results: "Results", scenario: str = "ensemble") -> pd.DataFrame:
    rows = where(results.advice_by_fleet, scenario=scenario, option="advice")
    unit, weight = weights(results)
    names = ("catch", "landings", "discards") if any(rows["discards"].dropna()) else ("catch",)
    table = {capital(name) + unit: list(map(weight, rows[name])) for name in names}
    return pd.DataFrame(
        {"Fleet": list(rows["fleet"]), **table, "F": list(map(ices_round, rows["fbar"]))}
    )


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
