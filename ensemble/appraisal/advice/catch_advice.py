"""A scenario's draws taken through the intermediate year, and the tables of advice from them."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.advice.projection import Rule
from ....scenarios.schema.advice import Projection
from ....scenarios.schema.catch_advice import Advice
from ...engine.fit import Fit, Joint
from ...rows import Block
from ...uncertainty.mixture import allot, shares_of
from ...uncertainty.weighted import DrawWeights
from .catch_options import EQSIM, GIVEN, LIMITS, Value, options_of, pooled_values, values_of
from .catch_scenarios import CatchScenarios, fleet_rows
from .outlook import Mixture, Outcome, Outlook, joined
from .projections import first_year, outlook_of
from .reference_points import MSY, Basis, Found

Tables = dict[str, list[Block]]


@dataclass(frozen=True)
class Prospect:
    """All that advice needs of one scenario."""

    table: Advice
    year: int  # the intermediate one
    interim: Outcome
    assumed: str  # what was fixed in that year
    outlook: Outlook  # at the start of the next
    values: dict[str, Value]
    measures: tuple[str, str]  # of the stock and of fishing

    def rows(self, rows: Any) -> "Prospect":
        interim = {name: draws[rows] for name, draws in self.interim.items()}
        return dataclasses.replace(self, interim=interim, outlook=self.outlook.rows(rows))


def prospect_of(
    fit: Fit,
    joint: Joint,
    found: Found,
    basis: Basis,
    limits: Mapping[str, float],
    eqsim: Mapping[str, float],
    device: Any,
) -> Prospect:
    assessment = fit.member.assessment
    settings, (f_name,) = assessment.scenario.settings, found.f
    assert settings.advice

    def central(rows: np.ndarray) -> float:
        return float(np.nanmedian(rows[1:]) if fit.member.sampled else rows[0])

    future, last = settings.projection or Projection(), assessment.n_caught - 1
    rule, value, assumed = Rule.F, future.interim_f, "F given"
    if future.interim_catch is not None:
        rule, value, assumed = Rule.CATCH, future.interim_catch, "catch given"
    elif value is None:
        value, assumed = central(found.f[f_name][:, last]), f"F of {assessment.years[last]}"
    now = outlook_of(fit, joint, found, basis, 2, device)
    interim, (outlook,) = Mixture([now]).under(rule, value)
    for name, recruits in (("recruitment", now.recruits), ("next_recruitment", outlook.recruits)):
        interim |= {} if recruits is None else {name: recruits}

    points = settings.reference_points
    derived = {"b_pa": "Blim x exp(1.645 x se of log SSB)", "b_trigger": "Bpa"}
    stated = {
        name: Value(level, GIVEN if getattr(points, name) else derived[name])
        for name, level in limits.items()
    }
    label = "equilibrium MSY" if basis.label == MSY else basis.label
    own = Value(central(basis.targets(found.points).f), label)
    stock, f = (f"{n} {assessment.quantities[n].meaning}".strip() for n in (*found.stock, f_name))
    values = values_of(settings.advice, eqsim, own, stated)
    year = first_year(assessment)
    return Prospect(settings.advice, year, interim, assumed, outlook, values, (stock, f))


def is_usable(prospect: Prospect, name: str, notices: list[str], by_eqsim: bool) -> bool:
    """A median of draws that are not all numbers would meet no target.

    Where EqSim was asked for and gave no Fmsy, the equilibrium one would lack its cap on risk.
    """
    if by_eqsim and prospect.values["f_msy"].source not in (GIVEN, EQSIM):
        notices.append(
            f"{name} has no catch scenarios, since EqSim gave it no Fmsy. See its other notices, "
            "or give `advice.f_msy`."
        )
        return False
    f_msy, mixture = prospect.values["f_msy"].value, Mixture([prospect.outlook])
    if not all(np.isfinite(draws).all() for draws in mixture.at(f_msy).values()):
        notices.append(
            f"{name} has no catch scenarios, since its Fmsy or some of its projected draws are not "
            "finite. Look at its intervals, and give `advice.f_msy` if it has no Fmsy."
        )
        return False
    if np.median(prospect.interim["shortfall"]) > 0:
        notices.append(
            f"{name}: in most draws the stock cannot give `projection.interim_catch`, so the "
            "advice assumes what can be taken. Check its units."
        )
    return True


def scenario_tables(prospect: Prospect, interval: float) -> Tables:
    uncertain = len(prospect.outlook) > 1
    return _tables([prospect], None, prospect.values, interval if uncertain else None)


def ensemble_tables(
    prospects: Mapping[str, Prospect | None],
    weights: Mapping[str, float],
    eqsim: Mapping[str, float],
    interval: float,
    notices: list[str],
) -> Tables:
    """One decision for the mixture of the scenarios' draws, which no mean of their tables gives."""
    names = list(shares_of(weights))
    each = [one for name in names if (one := prospects[name])]
    if objection := _objection(each, len(names)):
        notices.append(f"The ensemble has no catch scenarios, since its scenarios {objection}.")
        return {}
    named = dict(zip(names, each, strict=True))
    sizes = {name: len(prospect.outlook) for name, prospect in named.items()}
    allotment = allot(weights, sizes)
    parts = [named[name].rows(rows) for name, rows in allotment.rows.items()]
    values = pooled_values([one.values for one in each], [weights[n] for n in names], eqsim)
    return _tables(parts, allotment.weights, values, interval if min(sizes.values()) > 1 else None)


def _objection(each: Sequence[Prospect], n_scenarios: int) -> str:
    if len(each) < n_scenarios:
        return "do not all have them"
    if len({one.year for one in each}) > 1:
        return "give advice for different years"
    for own in zip(*(one.measures for one in each), strict=True):
        if len(set(own)) > 1:
            return f"differ in what they measure: {' and '.join(sorted(set(own)))}"
    return ""


def _tables(
    parts: Sequence[Prospect],
    weights: DrawWeights,
    values: Mapping[str, Value],
    interval: float | None,
) -> Tables:
    mixture = Mixture([one.outlook for one in parts], weights)
    first = parts[0]
    limits = {name: mixture.each([one.values[name].value for one in parts]) for name in LIMITS}
    scenarios = CatchScenarios(mixture, limits, values, interval)
    interim = {n: mixture.median(x) for n, x in joined([one.interim for one in parts]).items()}
    options = {}
    for one in parts:
        options |= options_of(one.table, values, interim["f"])
    measures = dict(zip(("stock_measure", "f_measure"), first.measures, strict=True))
    tables: Tables = {"advice": [], "advice_by_fleet": []}
    for name, option in options.items():
        found, note = scenarios.outcome(name, option)
        keys, row = {"option": name, "year": first.year + 1}, scenarios.row(found) if found else {}
        if found and name in LIMITS and np.ptp(limits[name]) > 0:
            note = "each draw against its own scenario's limit, whose weighted mean is the target"
        aim = {"target_of": option.of, "target": option.target, "reachable": bool(found)}
        tables["advice"].append(keys | row | aim | {"note": note} | measures)
        tables["advice_by_fleet"] += [keys | own for own in fleet_rows(found or {}, row, mixture)]
    stock = tables["advice"][0]["ssb_before"]
    return tables | {"advice_assumptions": list(_assumptions(parts, interim, stock, values))}


def _assumptions(
    parts: Sequence[Prospect],
    interim: Mapping[str, float],
    advised_stock: float,
    values: Mapping[str, Value],
) -> Iterator[Block]:
    year, assumed = parts[0].year, "; ".join(sorted({one.assumed for one in parts}))
    found = [
        ("fbar", year, interim["f"], assumed),
        ("catch", year, interim["catch"], assumed),
        ("landings", year, interim["landings"], assumed),
        ("discards", year, max(interim["catch"] - interim["landings"], 0), assumed),
        ("ssb", year, interim["stock"], "median"),
        ("ssb", year + 1, advised_stock, "median"),
    ]
    for when, name in enumerate(("recruitment", "next_recruitment"), year):
        found += [("recruitment", when, interim[name], "median")] if name in interim else []
    found += [(name, None, *one) for name, one in values.items()]
    for row in found:
        yield dict(zip(("quantity", "year", "value", "source"), row, strict=True))
