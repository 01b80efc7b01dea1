"""The parameters of recruitment, with starting values from a first guess at the stock."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.ages.other_curves import OTHER_CURVES
from ....kernels.ages.recruitment import CURVES
from ....kernels.parameters import Entry, Free
from ...ages.stock import Stock
from ...entries import NEAR_ONE, Entries, Setting, correlation, sd
from .constraints import start_of
from .keys import Keys

Yearly = Float[np.ndarray, " year"]

CORNER = 0.02  # the reach in log SSB over which the hockey stick is rounded
CENTRES = {"median": 0.0, "mean": -0.5, "mode": 1.0}

_SOURCES = {"random_walk": "last_year", "constant": "constant", "ar1": "reverting"}


@dataclass(frozen=True)
class Recruitment:
    keys: Keys
    stock: Stock
    entries: Entries

    @property
    def kind(self) -> str:
        return self.keys["recruitment"]

    @property
    def age(self) -> int:
        return self.stock.ages[0] if self.keys["recruit_age"] is None else self.keys["recruit_age"]

    def structure(self, rho: Entry) -> dict[str, Any]:
        """Arguments of the kernel."""
        return {
            "curve": np.int32(CURVES.index(self.kind) if self.kind in CURVES else 0),
            "other_curve": self.kind if self.kind in OTHER_CURVES else None,
            "recruit_age": 0 if self.kind in _SOURCES else self.age,
            "recruits_from": _SOURCES.get(self.kind, "ssb"),
            "autocorrelated": rho != 0 and self.kind != "ar1",
        }

    def parameters(self, recruits: Yearly, ssb: Yearly, n_channels: int) -> dict[str, Any]:
        sam, rho = self.keys.scenario.settings.sam, self.keys.setting("recruitment_rho")
        if self.kind == "ar1" and "recruitment_rho" not in sam.model_fields_set:
            rho = Setting(rho.key, "estimate")
        made: dict[str, Any] = {
            "recruitment_a": 1.0,
            "recruitment_b": 1.0,
            "recruitment_sd": self._make(sd("recruitment_sd", 0.7)),
            "recruitment_rho": self.entries.make(rho, correlation("recruitment_rho", 0.2)),
            "recruitment_smoothing": 1.0,
        }
        level = float(np.exp(np.log(recruits).mean()))
        if self.kind == "constant" and sam.recruitment_break_years:
            made["recruitment_a"] = self._periods(level, n_channels)
        elif self.kind in ("constant", "ar1"):
            made["recruitment_a"] = self._make(Free("recruitment_a", level))
        elif self.kind != "random_walk":
            self.stock.require_spawners(self.keys.scenario, "sam.recruitment")
            parents = ssb[np.maximum(np.arange(len(ssb)) - self.age, 0)]
            curve = self._usual_curve if self.kind in CURVES else self._other_curve
            made |= curve(recruits, parents, ssb)
        return made

    def _make(self, free: Free, weak: Any = None) -> Entry:
        setting = self.keys.setting(free.name)
        if isinstance(setting.value, list):
            message = 'a list needs recruitment = "constant" and `recruitment_break_years`.'
            raise self.keys.error(free.name, f"{message} Give one value.")
        return self.entries.make(setting, free, weak)

    def _periods(self, level: float, n_channels: int) -> list[Entry]:
        """The first year's recruits have no density, so they take the second year's period."""
        stock, key = self.stock, "recruitment_break_years"
        self.keys.marked_years(key, stock, stock.years[1:])
        years = stock.years.start + np.clip(np.arange(stock.length), 1, len(stock.years) - 1)
        periods = np.searchsorted(sorted(self.keys[key]), years, "right")
        every = range(len(self.keys[key]) + 1)
        settings, made = self.entries.by_group(self.keys.setting("recruitment_a"), every), {}
        for period in np.unique(periods).tolist():
            cells = np.broadcast_to(periods >= period, (n_channels, stock.length))
            free = Free(f"recruitment_a.{period}", level, informed_by=cells)
            made[period] = self.entries.make(settings[period], free)
        return [made[period] for period in periods]

    def _usual_curve(self, recruits: Yearly, parents: Yearly, ssb: Yearly) -> dict[str, Entry]:
        a = Free("recruitment_a", 1.3 * float(np.median(recruits / parents)))
        if self.kind != "smooth_hockey_stick":
            return {a.name: self._make(a), "recruitment_b": self._make(_density_dependence(ssb))}
        typical = float(np.median(ssb))
        limits = (CORNER * typical, 100 * typical)
        corner = Free("recruitment_smoothing", typical / 2, limits=limits, ordinary=(True, False))
        return {free.name: self._make(free) for free in (a, _break_point(ssb, False), corner)}

    def _other_curve(self, recruits: Yearly, parents: Yearly, ssb: Yearly) -> dict[str, Entry]:
        kind, typical = self.kind, float(np.median(ssb))
        c: Entry = CORNER
        if kind != "hockey_stick":
            start, ordinary = (0.5, (True, False)) if kind == "power" else (1.0, (False, False))
            shape = Free("recruitment_shape", start, limits=(1e-3, 30.0), ordinary=ordinary)
            c = self._make(shape, NEAR_ONE)
        # Where SSB has the power c, a factor beside it moves with c.
        raised = isinstance(c, Free) and kind in ("power", "saila_lorda", "sigmoidal")
        pivot, c0 = ("recruitment_shape", float(np.log(typical))) if raised else None, start_of(c)
        scales = {
            "hockey_stick": _break_point(ssb, True),
            "shepherd": Free("recruitment_b", typical, limits=(ssb.min() / 1e3, 1e3 * ssb.max())),
            "sigmoidal": Free("recruitment_b", typical**-c0, pivot=pivot),
        }
        b = 1.0 if kind == "power" else self._make(scales.get(kind, _density_dependence(ssb)))
        # Near enough for a start: the curve passes through the mean of the recruits.
        s, b0 = float(np.median(parents)), start_of(b)
        height = {
            "hockey_stick": lambda: min(s / b0, 1.0),
            "shepherd": lambda: s / (1 + (s / b0) ** c0),
            "hassell": lambda: s / (1 + b0 * c0 * s) ** c0,
            "saila_lorda": lambda: s**c0 * np.exp(-min(b0 * s, 50)),
            "sigmoidal": lambda: s**c0 / (1 + b0 * s**c0),
            "power": lambda: s**c0,
        }[kind]()
        a = Free("recruitment_a", float(np.exp(np.log(recruits).mean()) / height), pivot=pivot)
        return {a.name: self._make(a), "recruitment_b": b, "recruitment_shape": c}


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
