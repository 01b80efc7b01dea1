"""The parameters of the stock, the fleets and the indices, with the penalties on their steps."""

import math
from typing import Any

import numpy as np

from ....kernels.model import LOG_ROOT_TWO_PI
from ....kernels.models.asap.penalties import CAP_WEIGHT, SAMPLED_CAP_WEIGHT, Penalties, Pull
from ....kernels.parameters import Entry, Free
from ...ages.stock import AtAge
from ...entries import NEAR_ONE
from ...kit.bounds import LONGEST_STEP
from ...schema.asap import Guess, Steps
from ...schema.priors import PriorSetting
from .centring import STEEPNESS_LIMITS, centred
from .channels import Channels
from .guesses import Guesses, strength
from .reader import Reader

_F_LIMITS = (math.exp(-15), math.exp(2))
_Q_LIMITS = (math.exp(-30), math.exp(5))
_SCALE_LIMITS = (math.exp(-1), math.exp(200))
_SD_LIMITS = (0.1, 5.0)  # free recruits or a free F could otherwise fit one index exactly
_FIRST_NUMBERS_SD = 1.5  # of their prior: the oldest may be in next to no sample
_SD_PRIOR = PriorSetting(prior="lognormal", median=0.3, log_sd=1.0)
_WHOLE_SD_PRIOR = PriorSetting(prior="lognormal", median=0.3, log_sd=1.0, low=_SD_LIMITS[0])


class Parameters:
    """`numbers` and `f` are rough estimates, from which parameters without a guess start."""

    def __init__(self, reader: Reader, channels: Channels, numbers: AtAge, f: AtAge) -> None:
        self._reader, self._channels, self._numbers, self._f = reader, channels, numbers, f
        self._table, self._stock = reader.scenario.settings.asap, reader.stock
        self._years = np.arange(reader.stock.length)
        self.guesses = Guesses(reader.scenario)
        self.entries: dict[str, Any] = {}
        self.yearly_constant = np.zeros(reader.stock.length)
        self._steps: dict[str, Any] = {}

    def add_fleets(self, cells: list[np.ndarray]) -> None:
        """F steps in the years in which a fleet has data; with a penalty, in all that have any.

        As in ASAP, so does it where a total is given but not fitted.
        """
        catches = np.array([np.nansum(one.total) for one in self._channels.series[: len(cells)]])
        shares = np.clip(catches / (catches.sum() or 1), 0.01, 1)
        first, steps = [], []
        for row, (name, fleet) in enumerate(self._reader.fleets.items()):
            own, share = cells[row], shares[row]
            start = float(share * np.clip(np.median(self._f.max(0)), 0.05, 1))
            free = Free(f"first_f.{name}", start, limits=_F_LIMITS)
            first.append(self.guesses.make(("fleets", name, "first_f"), fleet.first_f, free))
            penalised, stepped = strength(fleet.f_steps)[0] > 0, self._years > 0
            indirect = self._channels.unfitted(row, own) | penalised
            informed = [
                self._from(int(t)) if indirect[t] else own & (self._years == t) for t in self._years
            ]
            steps.append(self._walk(f"f_step.{name}", fleet.f_steps, stepped, informed))
        self.entries["first_f"] = first
        self._add_steps("f_step", steps)

    def add_indices(self, names: list[str]) -> None:
        settings, channels = self._reader.scenario.settings.indices, self._channels
        made: dict[str, list[Entry]] = {"q": [], "power": [], "index_sd": []}
        steps = []
        for row, name in enumerate(names, len(channels.series) - len(names)):
            table, series, path = settings[name], channels.series[row], ("indices", name)
            own = channels.cells(row) & (np.arange(len(channels.seen)) == row)[:, None]
            seen = np.isfinite(series.total)
            free = Free(f"power.{name}", 1.0, limits=(0.01, 20.0), informed_by=own)
            made["power"].append(
                power := self.guesses.make((*path, "power"), table.power, free, NEAR_ONE)
            )

            centre = float(np.log((series.in_total * self._numbers).sum(0)[seen]).mean())
            slope: Any = power.start if isinstance(power, Free) else power
            start = float(np.exp(np.log(series.total[seen]).mean() - slope * centre))
            limits = (min(_Q_LIMITS[0], start * 1e-9), max(_Q_LIMITS[1], start * 1e9))
            if isinstance(table.q, Guess) and _Q_LIMITS[0] <= table.q.guess <= _Q_LIMITS[1]:
                limits = _Q_LIMITS
            limits = (1e-300, 1e300) if isinstance(power, Free) else limits
            pivot = (power.name, centre) if isinstance(power, Free) else None
            free = Free(f"q.{name}", start, limits=limits, informed_by=own, pivot=pivot)
            made["q"].append(self.guesses.make((*path, "q"), table.q, free))

            sd = table.sd if table.sd is not None else "estimate" if table.cv is None else 0.0
            limits = _SD_LIMITS if table.cv is None else (1e-3, _SD_LIMITS[1])
            free = Free(f"sd.{name}", 0.4, limits=limits, informed_by=own)
            known = sd == 0 and table.cv is not None
            weak = _WHOLE_SD_PRIOR if table.cv is None else _SD_PRIOR
            made["index_sd"].append(
                0.0 if known else self.guesses.make((*path, "sd"), sd, free, weak)
            )
            informed = [own & (self._years == t) for t in self._years]
            walk, stepped = table.q_steps or Steps(estimate=False), seen & (seen.cumsum() > 1)
            steps.append(self._walk(f"q_step.{name}", walk, stepped, informed))
        self.entries |= made
        if any(isinstance(entry, Free) for row, _ in steps for entry in row):
            self._add_steps("q_step", steps)

    def add_stock(self, spawners_per_recruit: float) -> Penalties:
        """To be called last, since the penalties are of all parameters."""
        table, guesses, years = self._table, self.guesses, self._stock.years
        recruits = float(np.exp(np.log(self._numbers[0, : len(years)]).mean()))
        key = "r0" if table.ssb0 is None else "ssb0"
        start = recruits * (1 if key == "r0" else spawners_per_recruit)
        free = Free(key, start, limits=(min(_SCALE_LIMITS[0], start / 1e6), _SCALE_LIMITS[1]))
        setting = "estimate" if getattr(table, key) is None else getattr(table, key)
        self.entries["scale"] = guesses.make(("asap", key), setting, free)
        free = Free("steepness", 0.9, STEEPNESS_LIMITS, STEEPNESS_LIMITS, linear=True)
        self.entries["steepness"] = guesses.make(("asap", "steepness"), table.steepness, free)

        varies, within = table.recruitment.estimate, self._years < len(years)
        self.entries["recruitment_deviation"] = [
            guesses.step(f"recruitment_deviation.{years[t]}", self._from(t))
            if varies and within[t]
            else 0.0
            for t in self._years[1:]
        ]
        weight = table.recruitment.weight * varies
        path = ("asap", "recruitment", "cv")
        variance = self._reader.variance(path, table.recruitment.cv, within & (weight > 0))
        usual = guesses.has_constants * LOG_ROOT_TWO_PI
        self.yearly_constant += weight * (np.log(variance) / 2 + usual)
        first, equilibrium = self._first_numbers()
        self.yearly_constant[0] += guesses.constant
        arrays: Any = (weight / variance, np.float64(weight * guesses.has_constants), first)
        rest: Any = (equilibrium, np.float64(table.highest_f))
        pulls, priors = guesses.pulls(self.entries), None
        if (sampled := self._reader.scenario.sampled) and varies:
            informed = {year: self._from(t) for t, year in enumerate(years)}
            per_recruit = (1.0 if key == "r0" else spawners_per_recruit, spawners_per_recruit)
            self.entries, priors = centred(self.entries, informed, *per_recruit)
        cap_weight = SAMPLED_CAP_WEIGHT if sampled else CAP_WEIGHT
        own: Any = {"cap_weight": cap_weight, "curve_priors": priors}
        return Penalties(pulls, self._steps, *arrays, *rest, **own)

    def _first_numbers(self) -> tuple[Pull, Any]:
        table, ages, path = self._table.first_numbers, self._stock.ages, ("asap", "first_numbers")
        guess = np.array(table.guess or self._numbers[:, 0])
        if len(guess) != len(ages):
            message = f"this list has {len(guess)} values for {len(ages)} ages. Give one for each."
            raise self._reader.error((*path, "guess"), message)
        reach = math.exp(LONGEST_STEP)
        self.entries["first_numbers"] = [
            self.guesses.make(
                path,
                "estimate" if table.estimate else n,
                Free(f"first_numbers.{age}", n, limits=(n / reach, n * reach)),
                PriorSetting(prior="lognormal", median=n, log_sd=_FIRST_NUMBERS_SD),
            )
            for age, n in zip(ages[1:], guess[1:].tolist(), strict=True)
        ]
        weight, variance = strength(table) if table.estimate else (0.0, 1.0)
        self.guesses.count(weight, variance)
        at_equilibrium = bool(weight) and table.centre == "equilibrium"
        self.guesses.constant += 0 if at_equilibrium else weight * np.log(guess).sum()
        pull: Any = (np.full(len(ages), weight / variance), np.log(guess))
        return Pull(*pull), np.float64(weight) if at_equilibrium else None

    def _walk(
        self, stem: str, table: Steps, stepped: np.ndarray, informed: list[np.ndarray]
    ) -> tuple[list[Entry], np.ndarray]:
        """The step into each year, and the precision of its penalty."""
        years = self._stock.years
        stepped = stepped & table.estimate & (self._years < len(years))
        weight, variance = strength(table) if table.estimate else (0.0, 1.0)
        self.guesses.count(weight, variance)
        entries = [
            self.guesses.step(f"{stem}.{years[t]}", informed[t]) if stepped[t] else 0.0
            for t in self._years
        ]
        return entries, stepped * weight / variance

    def _add_steps(self, name: str, rows: list[tuple[list[Entry], np.ndarray]]) -> None:
        self.entries[name] = [entries for entries, _ in rows]
        self._steps[name] = np.array([precision for _, precision in rows])

    def _from(self, t: int) -> np.ndarray:
        return np.broadcast_to(self._years >= t, self._channels.seen.shape)
