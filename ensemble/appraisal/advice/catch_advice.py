"""A scenario's draws taken through the intermediate year, and the tables of advice from them."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from ....kernels.advice.step import Rule
from ....scenarios.schema.advice import Projection
from ....scenarios.schema.catch_advice import Advice
from ...engine.fit import Fit, Joint
from ...hardware.devices import Device
from ...rows import Block
from ...uncertainty.mixture import allot, shares_of
from ...uncertainty.weighted import DrawWeights
from .catch_options import EQSIM, GIVEN, LIMITS, SourcedValue, options_of, pooled_values, values_of
from .catch_scenarios import CatchScenarios, fleet_rows
from .outlook import MixedOutlook, Outcome, Outlook, joined
from .projections import first_year, outlook_of
from .reference_points import MSY, Basis, DrawnPoints

Tables = dict[str, list[Block]]


@dataclass(frozen=True)
class Prospect:
    """All that advice needs of one scenario."""

    table: Advice
    year: int  # the intermediate one
    interim: Outcome
    assumed: str  # what was fixed in that year
    outlook: Outlook  # at the start of the next
    values: dict[str, SourcedValue]
    measures: tuple[str, str]  # of the stock and of fishing

    def rows(self, rows: Int[np.ndarray, " draw"]) -> "Prospect":
        interim = {name: draws[rows] for name, draws in self.interim.items()}
        return dataclasses.replace(self, interim=interim, outlook=self.outlook.rows(rows))


def prospect_of(
    fit: Fit,
    joint: Joint,
    reference: DrawnPoints,
    basis: Basis,
    limits: Mapping[str, float],
    eqsim: Mapping[str, float],
    device: Device,
) -> Prospect:
    assessment = fit.member.assessment
    settings = assessment.scenario.settings
    (f_name,) = reference.f
    assert settings.advice

    def central(rows: np.ndarray) -> float:
        return float(np.nanmedian(rows[1:]) if fit.member.sampled else rows[0])

    future = settings.projection or Projection()
    last = assessment.n_caught - 1
    if future.interim_catch is not None:
        rule = Rule.CATCH
        value = future.interim_catch
        assumed = "catch given"
    elif future.interim_f is not None:
        rule = Rule.F
        value = future.interim_f
        assumed = "F given"
    else:
        rule = Rule.F
        value = central(reference.f[f_name][:, last])
        assumed = f"F of {assessment.years[last]}"
    now = outlook_of(fit, joint, reference, basis, 2, device)
    interim, (outlook,) = MixedOutlook([now]).under(rule, value)
    if now.recruits is not None and outlook.recruits is not None:
        interim |= {"recruitment": now.recruits, "next_recruitment": outlook.recruits}

    points = settings.reference_points
    derived = {"b_pa": "Blim x exp(1.645 x se of log SSB)", "b_trigger": "Bpa"}
    stated = {
        name: SourcedValue(level, GIVEN if getattr(points, name) else derived[name])
        for name, level in limits.items()
    }
    label = "equilibrium MSY" if basis.label == MSY else basis.label
    f_msy = SourcedValue(central(basis.targets(reference.points).f), label)
    stock, f = (
        f"{n} {assessment.quantities[n].meaning}".strip() for n in (*reference.stock, f_name)
    )
    values = values_of(settings.advice, eqsim, f_msy, stated)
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
    f_msy = prospect.values["f_msy"].value
    mixture = MixedOutlook([prospect.outlook])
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
    each = list(filter(None, (prospects[name] for name in names)))
    objection = _objection(each, len(names))
    if objection:
        notices.append(f"The ensemble has no catch scenarios, since its scenarios {objection}.")
        return {}
    named = dict(zip(names, each, strict=True))
    sizes = {name: len(prospect.outlook) for name, prospect in named.items()}
    allotment = allot(weights, sizes)
    parts = [named[name].rows(rows) for name, rows in allotment.rows.items()]
    values = pooled_values(
        [prospect.values for prospect in each], [weights[n] for n in names], eqsim
    )
    return _tables(parts, allotment.weights, values, interval if min(sizes.values()) > 1 else None)


def _objection(each: Sequence[Prospect], n_scenarios: int) -> str:
    if len(each) < n_scenarios:
        return "do not all have them"
    if len({prospect.year for prospect in each}) > 1:
        return "give advice for different years"
    for measures in zip(*(prospect.measures for prospect in each), strict=True):
        if len(set(measures)) > 1:
            return f"differ in what they measure: {' and '.join(sorted(set(measures)))}"
    return ""


def _tables(
    parts: Sequence[Prospect],
    weights: DrawWeights,
    values: Mapping[str, SourcedValue],
    interval: float | None,
) -> Tables:
    mixture = MixedOutlook([prospect.outlook for prospect in parts], weights)
    first = parts[0]
    limits = {
        name: mixture.each([prospect.values[name].value for prospect in parts]) for name in LIMITS
    }
    scenarios = CatchScenarios(mixture, limits, values, interval)
    interim = {
        n: mixture.median(x) for n, x in joined([prospect.interim for prospect in parts]).items()
    }
    options = {}
    for prospect in parts:
        options |= options_of(prospect.table, values, interim["f"])
    measures = dict(zip(("stock_measure", "f_measure"), first.measures, strict=True))
    tables: Tables = {"advice": [], "advice_by_fleet": []}
    for name, option in options.items():
        outcome, note = scenarios.outcome(name, option)
        keys = {"option": name, "year": first.year + 1}
        row = scenarios.row(outcome) if outcome else {}
        if outcome and name in LIMITS and np.ptp(limits[name]) > 0:
            note = "each draw against its own scenario's limit, whose weighted mean is the target"
        aim = {"target_of": option.of, "target": option.target, "reachable": bool(outcome)}
        tables["advice"].append(keys | row | aim | {"note": note} | measures)
        tables["advice_by_fleet"] += [
            keys | of_fleet for of_fleet in fleet_rows(outcome or {}, row, mixture)
        ]
    stock = tables["advice"][0]["ssb_before"]
    return tables | {"advice_assumptions": list(_assumptions(parts, interim, stock, values))}


def _assumptions(
    parts: Sequence[Prospect],
    interim: Mapping[str, float],
    advised_stock: float,
    values: Mapping[str, SourcedValue],
) -> Iterator[Block]:
    year = parts[0].year
    assumed = "; ".join(sorted({prospect.assumed for prospect in parts}))
    rows = [
        ("fbar", year, interim["f"], assumed),
        ("catch", year, interim["catch"], assumed),
        ("landings", year, interim["landings"], assumed),
        ("discards", year, max(interim["catch"] - interim["landings"], 0), assumed),
        ("ssb", year, interim["stock"], "median"),
        ("ssb", year + 1, advised_stock, "median"),
    ]
    for when, name in enumerate(("recruitment", "next_recruitment"), year):
        if name in interim:
            rows.append(("recruitment", when, interim[name], "median"))
    rows += [(name, None, *value) for name, value in values.items()]
    for row in rows:
        yield dict(zip(("quantity", "year", "value", "source"), row, strict=True))
