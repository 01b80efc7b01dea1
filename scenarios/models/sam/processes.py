"""The parameters of recruitment, of survival, of the walk of F, and of the first year."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from jaxtyping import Float

from ....kernels.models.sam.stock import RecruitsFrom
from ....kernels.parameters import Entry, Free
from ....kernels.population.recruitment import CURVES, OTHER_CURVES
from ...ages.stock import Stock
from ...entries import NEAR_ONE, Entries, Setting, correlation, sd
from ...schema.priors import PriorSetting
from .constraints import NamedEntries, start_of
from .fishery import SamFishery
from .keys import Keys

Yearly = Float[np.ndarray, " year"]

CORNER = 0.02  # the reach in log SSB over which the hockey stick is rounded
CENTRES = {"median": 0.0, "mean": -0.5, "mode": 1.0}

_WITHOUT_CURVE: dict[str, RecruitsFrom] = {
    "random_walk": "last_year",
    "constant": "constant",
    "ar1": "reverting",
}


class RecruitmentArguments(TypedDict):
    """Of `SAM`."""

    curve: np.int32
    other_curve: str | None
    recruit_age: int
    recruits_from: RecruitsFrom
    autocorrelated: bool


@dataclass(frozen=True)
class RecruitmentEntries:
    keys: Keys
    stock: Stock
    entries: Entries

    @property
    def kind(self) -> str:
        return self.keys["recruitment"]

    @property
    def age(self) -> int:
        return self.stock.ages[0] if self.keys["recruit_age"] is None else self.keys["recruit_age"]

    def arguments(self, has_rho: bool) -> RecruitmentArguments:
        return RecruitmentArguments(
            curve=np.int32(CURVES.index(self.kind) if self.kind in CURVES else 0),
            other_curve=self.kind if self.kind in OTHER_CURVES else None,
            recruit_age=0 if self.kind in _WITHOUT_CURVE else self.age,
            recruits_from=_WITHOUT_CURVE.get(self.kind, "ssb"),
            autocorrelated=has_rho and self.kind != "ar1",
        )

    def parameters(self, recruits: Yearly, ssb: Yearly, n_channels: int) -> NamedEntries:
        """Their starts suit this first guess at the stock."""
        sam = self.keys.scenario.settings.sam
        rho = self.keys.setting("recruitment_rho")
        if self.kind == "ar1" and "recruitment_rho" not in sam.model_fields_set:
            rho = Setting(rho.key, "estimate")
        parameters: NamedEntries = {
            "recruitment_a": 1.0,
            "recruitment_b": 1.0,
            "recruitment_sd": self._make(sd("recruitment_sd", 0.7)),
            "recruitment_rho": self.entries.make(rho, correlation("recruitment_rho", 0.2)),
            "recruitment_smoothing": 1.0,
        }
        level = float(np.exp(np.log(recruits).mean()))
        if self.kind == "constant" and sam.recruitment_break_years:
            parameters["recruitment_a"] = self._levels_by_year(level, n_channels)
        elif self.kind in ("constant", "ar1"):
            parameters["recruitment_a"] = self._make(Free("recruitment_a", level))
        elif self.kind != "random_walk":
            self.stock.require_spawners(self.keys.scenario, "sam.recruitment")
            parents = ssb[np.maximum(np.arange(len(ssb)) - self.age, 0)]
            curve = self._usual_curve if self.kind in CURVES else self._other_curve
            parameters |= curve(recruits, parents, ssb)
        return parameters

    def _make(self, free: Free, weak: PriorSetting | None = None) -> Entry:
        setting = self.keys.setting(free.name)
        if isinstance(setting.value, list):
            message = 'a list needs recruitment = "constant" and `recruitment_break_years`.'
            raise self.keys.error(free.name, f"{message} Give one value.")
        return self.entries.make(setting, free, weak)

    def _levels_by_year(self, level: float, n_channels: int) -> list[Entry]:
        """The first year's recruits have no density, so they take the second year's period."""
        stock = self.stock
        self.keys.marked_years("recruitment_break_years", stock, stock.years[1:])
        breaks = sorted(self.keys["recruitment_break_years"])
        years = stock.years.start + np.clip(np.arange(stock.length), 1, len(stock.years) - 1)
        periods = np.searchsorted(breaks, years, "right")
        settings = self.entries.by_group(self.keys.setting("recruitment_a"), range(len(breaks) + 1))
        levels = {}
        for period in np.unique(periods).tolist():
            cells = np.broadcast_to(periods >= period, (n_channels, stock.length))
            free = Free(f"recruitment_a.{period}", level, informed_by=cells)
            levels[period] = self.entries.make(settings[period], free)
        return [levels[period] for period in periods]

    def _usual_curve(self, recruits: Yearly, parents: Yearly, ssb: Yearly) -> NamedEntries:
        slope = Free("recruitment_a", 1.3 * float(np.median(recruits / parents)))
        if self.kind == "smooth_hockey_stick":
            others = [_break_point(ssb, is_sharp=False), _smoothing(ssb)]
        else:
            others = [_density_dependence(ssb)]
        return {free.name: self._make(free) for free in (slope, *others)}

    def _other_curve(self, recruits: Yearly, parents: Yearly, ssb: Yearly) -> NamedEntries:
        kind = self.kind
        typical_ssb = float(np.median(ssb))
        c = CORNER if kind == "hockey_stick" else self._make(_shape(kind), NEAR_ONE)
        # Where SSB has the power c, a factor beside it moves with c.
        pivot = None
        if isinstance(c, Free) and kind in ("power", "saila_lorda", "sigmoidal"):
            pivot = ("recruitment_shape", float(np.log(typical_ssb)))
        if kind == "power":
            b = 1.0
        elif kind == "hockey_stick":
            b = self._make(_break_point(ssb, is_sharp=True))
        elif kind == "shepherd":
            limits = (ssb.min() / 1e3, 1e3 * ssb.max())
            b = self._make(Free("recruitment_b", typical_ssb, limits=limits))
        elif kind == "sigmoidal":
            b = self._make(Free("recruitment_b", typical_ssb ** -start_of(c), pivot=pivot))
        else:
            b = self._make(_density_dependence(ssb))
        # Near enough for a start: the curve passes through the mean of the recruits.
        height = _height_over_a(kind, float(np.median(parents)), start_of(b), start_of(c))
        start = float(np.exp(np.log(recruits).mean()) / height)
        a = self._make(Free("recruitment_a", start, pivot=pivot))
        return {"recruitment_a": a, "recruitment_b": b, "recruitment_shape": c}


def _height_over_a(kind: str, ssb: float, b: float, c: float) -> float:
    """`R(ssb) / a` of one of `OTHER_CURVES`, for a start."""
    match kind:
        case "hockey_stick":
            return min(ssb / b, 1.0)
        case "shepherd":
            return ssb / (1 + (ssb / b) ** c)
        case "hassell":
            return ssb / (1 + b * c * ssb) ** c
        case "saila_lorda":
            return ssb**c * np.exp(-min(b * ssb, 50))
        case "sigmoidal":
            return ssb**c / (1 + b * ssb**c)
        case _:
            assert kind == "power"
            return ssb**c


def _shape(kind: str) -> Free:
    """A power of zero is a sound model: a constant."""
    is_power = kind == "power"
    start = 0.5 if is_power else 1.0
    return Free("recruitment_shape", start, limits=(1e-3, 30.0), ordinary=(is_power, False))


def _smoothing(ssb: Yearly) -> Free:
    typical = float(np.median(ssb))
    limits = (CORNER * typical, 100 * typical)
    return Free("recruitment_smoothing", typical / 2, limits=limits, ordinary=(True, False))


def _density_dependence(ssb: Yearly) -> Free:
    limits = (1e-4 / ssb.max(), 1e3 / ssb.min())
    return Free("recruitment_b", 0.3 / float(np.median(ssb)), limits=limits)


def _break_point(ssb: Yearly, is_sharp: bool) -> Free:
    """Each gap between SSBs can hold an optimum. Below them all, a sharp stick is a constant."""
    first, *others = np.quantile(ssb, [0.5, 0.25, 0.75, 1.0]).tolist()
    return Free(
        "recruitment_b",
        first,
        limits=(ssb.min() / 5, 5 * ssb.max()),
        other_starts=tuple(others),
        ordinary=(is_sharp, False),
    )


def survival_sds(keys: Keys, stock: Stock, entries: Entries) -> list[Entry]:
    groups = keys.by_age("survival_sd_groups", stock.ages[1:])
    settings = entries.by_group(keys.setting("survival_sd"), groups)
    sds = []
    for setting, name in zip(settings, keys.names("survival_sd", groups), strict=True):
        if name == "survival_sd.recruitment":
            name = "recruitment_sd"
        sds.append(entries.make(setting, sd(name, 0.2)))
    return sds


def walk_entries(fishery: SamFishery, entries: Entries) -> NamedEntries:
    sds = []
    rhos = []
    for fleet, f_groups in zip(fishery.fleets, fishery.groups.tolist(), strict=True):
        keys = fleet.keys
        sd_groups = _sd_group_of_each_state(keys, fishery.stock.ages, f_groups)
        rhos.append(_walk_rho(keys, len(sd_groups), entries))
        settings = entries.by_group(keys.setting("f_sd"), sd_groups)
        for setting, name in zip(settings, keys.names("f_sd", sd_groups), strict=True):
            sds.append(entries.make(setting, sd(name, 0.3)))
    return {"f_sd": sds, "f_rho": rhos if len(rhos) > 1 else rhos[0]}


def _sd_group_of_each_state(keys: Keys, ages: range, f_groups: list[int]) -> list[int | str]:
    by_age = keys.by_age("f_sd_groups", ages)
    for age, f_group, sd_group in zip(ages, f_groups, by_age, strict=True):
        if f_group >= 0 and sd_group != by_age[f_groups.index(f_group)]:
            message = f"age {age} shares its F with a younger age, so give both the same group."
            raise keys.error("f_sd_groups", message)
    return [by_age[f_groups.index(state)] for state in sorted(set(f_groups) - {-1})]


def _walk_rho(keys: Keys, n_states: int, entries: Entries) -> Entry:
    if keys["f_correlation"] == "independent" or n_states == 1:
        return 0.0
    lowest = -1 / (n_states - 1) if keys["f_correlation"] == "equal" else -1.0
    return entries.make(keys.setting("f_rho"), correlation(keys.stem("f_rho"), 0.7, lowest))


def first_year_entries(
    fishery: SamFishery, entries: Entries, states: Float[np.ndarray, "state year"]
) -> NamedEntries:
    setting = Setting(("sam", "initial_state"), "estimate")
    ages = fishery.stock.ages
    names = [f"initial_numbers.{age}" for age in ages]
    for fleet, groups in zip(fishery.fleets, fishery.groups.tolist(), strict=True):
        n_groups = len(set(groups) - {-1})
        names += [f"{fleet.keys.stem('initial_f')}.{group}" for group in range(n_groups)]
    starts = np.exp(states[:, 0]).tolist()
    means = [
        entries.make(setting, Free(name, start)) for name, start in zip(names, starts, strict=True)
    ]
    return {"initial_numbers": means[: len(ages)], "initial_f": means[len(ages) :]}
