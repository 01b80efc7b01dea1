"""The catch-scenario table: what each option gives in the year after the intermediate one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ....kernels.advice.step import Rule
from ...rows import Block
from ...uncertainty import weighted
from .catch_options import LIMITS, Option, SourcedValue
from .outlook import Draws, MixedOutlook, Outcome

_MET = 1e-4  # the relative distance from a target that counts as none
_RULES = {"fbar": Rule.F, "catch": Rule.CATCH, "landings": Rule.LANDINGS}


@dataclass(frozen=True)
class CatchScenarios:
    """Each draw is measured against the `limits` of its own scenario."""

    mixture: MixedOutlook  # at the start of the advice year
    limits: Mapping[str, Draws]
    values: Mapping[str, SourcedValue]
    interval: float | None  # None if the draws do not hold all the uncertainty

    def outcome(self, name: str, option: Option) -> tuple[Outcome | None, str]:
        """None where the target cannot be reached. The text says why, or how the rule acted."""
        if option.of == "rule":
            return self._advised(option.target)
        if option.of == "ssb":
            return self._leaving(self.limits[name] if name in LIMITS else option.target)
        outcome, _ = self.mixture.under(_RULES[option.of], option.target)
        reached = self.mixture.median(outcome["f" if option.of == "fbar" else option.of])
        if reached < option.target * (1 - _MET):
            return None, "not reached at the highest F"
        return outcome, ""

    def row(self, outcome: Outcome) -> Block:
        """Medians. Discards are the difference of two, so that the parts add up."""
        middle = {name: self.mixture.median(draws) for name, draws in outcome.items()}
        row: Block = {name: middle[name] for name in ("catch", "landings", "removals")}
        row |= {"fbar": middle["f"], "fbar_landings": middle["fbar_landings"]}
        row["discards"] = max(middle["catch"] - middle["landings"], 0)
        row["fbar_discards"] = max(middle["f"] - middle["fbar_landings"], 0)
        row |= {"ssb": middle["next_stock"], "ssb_before": middle["stock"]}
        row["ssb_change"] = _change(middle["next_stock"], middle["stock"])
        for column, name in (("tac_change", "tac"), ("advice_change", "previous_advice")):
            if name in self.values:
                row[column] = _change(middle["catch"], self.values[name].value)
        if self.interval is None:
            return row
        weights = self.mixture.weights
        for name in ("b_lim", "b_trigger"):
            row[f"p_below_{name}"] = weighted.mean(
                outcome["next_stock"] < self.limits[name], weights
            )
        levels = [0.5 - self.interval / 2, 0.5 + self.interval / 2]
        for column, name in (("catch", "catch"), ("fbar", "f"), ("ssb", "next_stock")):
            ends = weighted.quantiles(outcome[name], levels, weights)
            row |= {f"{column}_lower": ends[0], f"{column}_upper": ends[1]}
        return row | {"p_shortfall": weighted.mean(outcome["shortfall"] > 0, weights)}

    def _leaving(self, stock: Draws | float) -> tuple[Outcome | None, str]:
        f = self.mixture.solved(
            lambda _, outcome: self.mixture.median(outcome["next_stock"] / stock) - 1
        )
        outcome = self.mixture.at(f)
        miss = self.mixture.median(outcome["next_stock"] / stock) - 1
        if miss < -_MET:
            return None, "not reached even without fishing"
        return (None, "not reached at the highest F") if miss > _MET else (outcome, "")

    def _advised(self, f_msy: float) -> tuple[Outcome, str]:
        """Where fishing comes before spawning, the SSB that the rule reads depends on its F."""

        def share(outcome: Outcome) -> float:
            return min(1.0, self.mixture.median(outcome["stock"] / self.limits["b_trigger"]))

        outcome = self.mixture.at(f_msy)
        note = "Fmsy"
        if share(outcome) < 1:
            f = self.mixture.solved(lambda f, outcome: f_msy * share(outcome) - f)
            outcome = self.mixture.at(f)
            note = "Fmsy x SSB / Btrigger"
        if self.mixture.median(outcome["next_stock"] / self.limits["b_lim"]) >= 1:
            return outcome, note
        rebuilt, _ = self._leaving(self.limits["b_lim"])
        if rebuilt is None:
            return self.mixture.at(0.0), "no catch, since none lets SSB reach Blim"
        return rebuilt, "the catch that lets SSB reach Blim"


def fleet_rows(outcome: Outcome, row: Block, mixture: MixedOutlook) -> Iterator[Block]:
    """Medians do not add up, so the table's totals are shared out in proportion to them."""
    fleets = [name.removeprefix("catch of ") for name in outcome if name.startswith("catch of ")]

    def shared_out(total: float, name: str) -> np.ndarray:
        by_fleet = [
            outcome.get(f"{name} of {fleet}", outcome[f"catch of {fleet}"]) for fleet in fleets
        ]
        medians = np.array([mixture.median(draws) for draws in by_fleet])
        return total * medians / (medians.sum() or 1)

    if fleets:
        parts = {name: shared_out(row[name], name) for name in ("landings", "discards", "fbar")}
        yield {"fleet": fleets, "catch": parts["landings"] + parts["discards"], **parts}


def _change(new: float, old: float) -> float:
    return 100 * (new / old - 1) if old > 0 else np.nan
