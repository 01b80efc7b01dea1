"""The results in a few plain sentences and one table, for the terminal and the report."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...results.columns import groups, where
from ...rows import UNTESTED
from .units import unit_of
from .words import (
    PROXY_AT_NO_F,
    basis_name,
    check_name,
    listed,
    lowered,
    of_directed,
    quantity_name,
    targets,
    weighting_name,
)

if TYPE_CHECKING:
    from ...results.results import Results


def number(value: float, style: str = ".4g") -> str:
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if style == ".4g" and 1000 <= abs(value) < 1e15 else format(value, style)


def percent(p: float) -> str:
    """Draws cannot show that something is certain."""
    return "under 1%" if p < 0.005 else "over 99%" if p > 0.995 else f"{p:.0%}"


def n_weighted(results: "Results") -> int:
    return sum(weight > 0 for weight in results.weights["weight"])


def judged_by_biomass(results: "Results") -> bool:
    """Whether some scenario has an SSB, but targets of total biomass."""
    with_ssb = set(where(results.series, quantity="ssb")["scenario"])
    return any(
        name in with_ssb and scenario["measures"].get("stock") == "biomass"
        for name, scenario in results.manifest["scenarios"].items()
    )


def scenario_table(results: "Results", most: int) -> pd.DataFrame:
    """As text: the scenarios with most weight, and the ensemble."""
    series = where(results.series, run="base")
    has_ssb = set(where(series, quantity="ssb")["scenario"])
    all_spawn = has_ssb >= set(series["scenario"]) - {"ensemble"}
    quantity = "ssb" if all_spawn and not judged_by_biomass(results) else "biomass"
    stock = where(series, quantity=quantity).groupby("scenario").tail(1).set_index("scenario")
    status = where(results.status, n_years=1).groupby("scenario").last()  # F may end earlier
    mohn = where(results.mohn, quantity=quantity)
    rho = dict(zip(mohn["scenario"], mohn["rho"], strict=True))
    bases = where(results.fits, run="base").merge(results.weights[["scenario", "weight"]])
    shown = bases.nlargest(most, "weight").sort_index().to_dict("records")
    if len(bases) > most:
        shown.append({"scenario": f"and {len(bases) - most} more"})
    if "ensemble" in set(series["scenario"]):
        shown.append({"scenario": "ensemble"})
    interval = f"{100 * results.manifest['ensemble']['interval']:g}% interval"

    def cells(base: dict[str, Any]) -> dict[str, str]:
        name = base["scenario"]
        row = {"Scenario": name, "Fit": base.get("status", "").replace("_", " ")}
        row |= {
            "AIC": number(base.get("aic", np.nan), ".2f"),
            "Weight": number(base.get("weight", np.nan), ".3f"),
        }
        row |= {"Rho": number(rho.get(name, np.nan), ".2f")}
        if name in stock.index:
            last = stock.loc[name]
            limits = f"{number(last['lower'])} - {number(last['upper'])}".strip(" -")
            label = unit_of(results.manifest, quantity).label(quantity_name(quantity))
            row |= {"Year": str(last["year"]), label: number(last["estimate"]), interval: limits}
        if name in status.index:
            last = status.loc[name]
            row |= {"B/target": f"{last['b_over_bmsy']:.2f}"}
            is_infinite = np.isinf(last["f_over_fmsy"])
            row |= {"Last F/target": "above" if is_infinite else f"{last['f_over_fmsy']:.2f}"}
            row |= {"Target": basis_name(last["basis"])}
        return row

    table = pd.DataFrame([cells(base) for base in shown]).fillna("")
    return table.loc[:, (table != "").any()]


def status_sentences(results: "Results") -> Iterator[str]:
    rows = where(results.status, scenario="ensemble", n_years=1)
    if rows.empty:
        return
    stock = rows.iloc[-1]
    b, f = targets(stock["basis"])

    def chance(p: float, event: str) -> str:
        return (
            f", and the probability that it was {event} is {percent(p)}." if np.isfinite(p) else "."
        )

    yield f"In {stock['year']} the stock was {stock['b_over_bmsy']:.2f} times {b}" + chance(
        stock["p_overfished"], "below that"
    )
    for fishing in rows.dropna(subset="f_over_fmsy").tail(1).to_dict("records"):
        if np.isinf(fishing["f_over_fmsy"]):
            yield f"In {fishing['year']} fishing was above {f}, which is zero."
        else:
            text = f"In {fishing['year']} fishing was {fishing['f_over_fmsy']:.2f} times {f}"
            yield text + chance(fishing["p_overfishing"], "above that")
    yield from _basis_sentences(stock["basis"].split(" and "))


def _basis_sentences(bases: list[str]) -> Iterator[str]:
    proxies = " and ".join(basis for basis in bases if basis not in ("msy", PROXY_AT_NO_F))
    if proxies:
        yield f"Where there is no sound MSY, the target is the {proxies} with mean recruitment."
    if PROXY_AT_NO_F in bases:
        yield (
            "Where the bycatch alone leaves fewer spawners per recruit than the proxy asks for, "
            "the target is no directed fishing, and the stock that it gives with mean recruitment."
        )


def risk_sentences(results: "Results") -> Iterator[str]:
    risk = where(results.risk, scenario="ensemble").dropna(subset="p_red")
    recent_catch = results.manifest["recent_catch"]
    for option, rows in groups(risk, "option"):
        last = rows.iloc[-1]
        b, f = targets(last["basis"])
        name = option_name(option)
        if name.endswith("the recent catch"):
            name += of_directed(results.manifest)
        if recent_catch and not isinstance(option, str):
            name += f" ({unit_of(results.manifest, 'catch').amount(option * recent_catch)})"
        text = (
            f"Under {name}, the probability in {last['year']} of a stock below {b} is "
            f"{percent(last['p_overfished'])}, and of fishing above {f}, "
            f"{percent(last['p_overfishing'])}."
        )
        worst = rows.loc[rows["p_shortfall"].idxmax()]
        if worst["p_shortfall"] >= 0.005:
            text += (
                f" The chance that the catch cannot all be taken is highest in {worst['year']}, at "
                f"{percent(worst['p_shortfall'])}. That counts as fishing above {f}."
            )
        yield text


def option_name(option: str | float) -> str:
    try:
        return f"{100 * float(option):g}% of the recent catch"
    except ValueError:
        return str(option).replace("control rule", "the control rule")


def weight_sentences(results: "Results") -> Iterator[str]:
    used = results.weights.query("weight > 0")
    if len(results.weights) < 2 or used.empty:
        return
    weights = used["weight"].to_numpy()
    method = weighting_name(results.manifest["weighting"])
    text = (
        f"The ensemble pools {len(used)} of {len(results.weights)} scenarios (weights: "
        f"{method}), which count as {1 / np.sum(weights**2):.1f} effective models."
    )
    if np.ptp(weights) > 1e-9:
        heaviest = used.iloc[weights.argmax()]
        text += f" The heaviest is {heaviest['scenario']}, with {heaviest['weight']:.0%}."
    yield text


def verdict_of(verdict: str, detail: str) -> str:
    return "not tested" if detail.startswith(UNTESTED) else verdict


def fits_sentence(results: "Results") -> str:
    fits = results.fits
    failed = fits.loc[fits["status"] != "converged"]
    causes = [
        f"{n} {run} ({status})".replace("_", " ")
        for (run, status), n in failed.value_counts(["run", "status"]).items()
    ]
    failures = f" Failed: {', '.join(causes)}; see fits.csv." if causes else ""
    return f"{len(fits) - len(failed)} of {len(fits)} fits converged.{failures}"


def failed_bases(results: "Results", most: int) -> Iterator[str]:
    bases = where(results.fits, run="base")
    failed = bases.loc[bases["status"] != "converged"]
    for base in failed.head(most).to_dict("records"):
        yield f"{base['scenario']} failed, so it has no results and no refits. {base['message']}"
    if len(failed) > most:
        yield f"{len(failed) - most} more scenarios failed; see fits.csv."


def failure_sentences(results: "Results", most: int) -> Iterator[str]:
    yield fits_sentence(results)
    yield from failed_bases(results, most)
    doubts = where(results.checks, verdict="fail")
    for check, rows in groups(doubts.loc[doubts["check"] != "convergence"], "check"):
        names = listed(list(rows["scenario"]))
        yield f"The {lowered(check_name(check))} check fails for {names}; see checks.csv."
