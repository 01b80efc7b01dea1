"""The parameters of the stock, the fleets and the indices, with the penalties on their steps."""

import math
from typing import Any

import numpy as np
from jaxtyping import Array

from ....kernels.arrays import as_field
from ....kernels.model import LOG_ROOT_TWO_PI
from ....kernels.models.asap.penalties import (
    CAP_WEIGHT,
    SAMPLED_CAP_WEIGHT,
    CurvePriors,
    Penalties,
    Pull,
)
from ....kernels.parameters import Entry, Free
from ....kernels.priors import stack_priors
from ...entries import LONGEST_STEP, NEAR_ONE, POWER_LIMITS, starting_value
from ...kit.fleet_series import Cells
from ...kit.fleets import FleetInputs
from ...schema.asap import Guess, Steps
from ...schema.priors import PriorSetting
from .guesses import AsapScenario, Guesses, strength

STEEPNESS_LIMITS = (0.20001, 1)
_REPLACED = ("steepness", "scale", "recruitment_deviation")  # in a sampled fit
_F_LIMITS = (math.exp(-15), math.exp(2))
_Q_LIMITS = (math.exp(-30), math.exp(5))
_SCALE_LIMITS = (math.exp(-1), math.exp(200))
_SD_LIMITS = (0.1, 5.0)  # free recruits or a free F could otherwise fit one index exactly
_FIRST_NUMBERS_SD = 1.5  # of their prior: the oldest may be in next to no sample
_SD_PRIOR = PriorSetting(prior="lognormal", median=0.3, log_sd=1.0)
_WHOLE_SD_PRIOR = PriorSetting(prior="lognormal", median=0.3, log_sd=1.0, low=_SD_LIMITS[0])


class AsapParameters:
    """Those without a guess start from the rough cohorts of the `inputs`."""

    def __init__(self, scenario: AsapScenario, inputs: FleetInputs) -> None:
        self._scenario = scenario
        self._reader = inputs.reader
        self._rows = inputs.rows
        self._numbers, self._f = inputs.cohorts
        self._table = scenario.settings.asap
        self._stock = inputs.stock
        self._years = np.arange(inputs.stock.length)
        self.guesses = Guesses(scenario)
        self.entries: dict[str, Any] = {}
        self.yearly_constant = np.zeros(inputs.stock.length)
        self._steps: dict[str, Array] = {}

    def add_fleets(self, fleet_cells: list[Cells]) -> None:
        """F steps in the years in which a fleet has data; with a penalty, in all that have any.

        As in ASAP, so does it where a total is given but not fitted.
        """
        landings = self._rows.series[: len(fleet_cells)]
        catches = np.array([np.nansum(series.total) for series in landings])
        shares = np.clip(catches / (catches.sum() or 1), 0.01, 1)
        settings = self._scenario.settings
        first = []
        steps = []
        for row, name in enumerate(self._reader.fleets):
            fleet = settings.fleets.get(name, settings.only_fleet)
            cells = fleet_cells[row]
            start = float(shares[row] * np.clip(np.median(self._f.max(0)), 0.05, 1))
            free = Free(f"first_f.{name}", start, limits=_F_LIMITS)
            first.append(self.guesses.make(("fleets", name, "first_f"), fleet.first_f, free))
            is_penalised = strength(fleet.f_steps)[0] > 0
            indirect = self._rows.unfitted(row, cells) | is_penalised
            informed = [
                self._from(int(t)) if indirect[t] else cells & (self._years == t)
                for t in self._years
            ]
            steps.append(self._walk(f"f_step.{name}", fleet.f_steps, self._years > 0, informed))
        self.entries["first_f"] = first
        self._add_steps("f_step", steps)

    def add_indices(self, names: tuple[str, ...]) -> None:
        made: dict[str, list[Entry]] = {"q": [], "power": [], "index_sd": []}
        steps = []
        for row, name in enumerate(names, len(self._rows.series) - len(names)):
            table = self._scenario.settings.indices[name]
            series = self._rows.series[row]
            path = ("indices", name)
            cells = self._rows.total_cells(row)
            seen = np.isfinite(series.total)
            free = Free(f"power.{name}", 1.0, limits=POWER_LIMITS, informed_by=cells)
            power = self.guesses.make((*path, "power"), table.power, free, NEAR_ONE)
            made["power"].append(power)

            centre = float(np.log((series.in_total * self._numbers).sum(0)[seen]).mean())
            level = np.log(series.total[seen]).mean()
            start = float(np.exp(level - starting_value(power) * centre))
            limits = (min(_Q_LIMITS[0], start * 1e-9), max(_Q_LIMITS[1], start * 1e9))
            if isinstance(table.q, Guess) and _Q_LIMITS[0] <= table.q.guess <= _Q_LIMITS[1]:
                limits = _Q_LIMITS
            limits = (1e-300, 1e300) if isinstance(power, Free) else limits
            pivot = (power.name, centre) if isinstance(power, Free) else None
            free = Free(f"q.{name}", start, limits=limits, informed_by=cells, pivot=pivot)
            made["q"].append(self.guesses.make((*path, "q"), table.q, free))

            sd = table.sd if table.sd is not None else "estimate" if table.cv is None else 0.0
            limits = _SD_LIMITS if table.cv is None else (1e-3, _SD_LIMITS[1])
            free = Free(f"sd.{name}", 0.4, limits=limits, informed_by=cells)
            known = sd == 0 and table.cv is not None
            weak = _WHOLE_SD_PRIOR if table.cv is None else _SD_PRIOR
            made["index_sd"].append(
                0.0 if known else self.guesses.make((*path, "sd"), sd, free, weak)
            )
            informed = [cells & (self._years == t) for t in self._years]
            walk = table.q_steps or Steps(estimate=False)
            stepped = seen & (seen.cumsum() > 1)
            steps.append(self._walk(f"q_step.{name}", walk, stepped, informed))
        self.entries |= made
        if any(isinstance(entry, Free) for row, _ in steps for entry in row):
            self._add_steps("q_step", steps)

    def add_stock(self, spawners_per_recruit: float) -> Penalties:
        """To be called last, since the penalties are of all parameters."""
        table = self._table
        guesses = self.guesses
        years = self._stock.years
        recruits = float(np.exp(np.log(self._numbers[0, : len(years)]).mean()))
        key = "r0" if table.ssb0 is None else "ssb0"
        start = recruits * (1 if key == "r0" else spawners_per_recruit)
        free = Free(key, start, limits=(min(_SCALE_LIMITS[0], start / 1e6), _SCALE_LIMITS[1]))
        given = table.r0 if table.ssb0 is None else table.ssb0
        setting = "estimate" if given is None else given
        self.entries["scale"] = guesses.make(("asap", key), setting, free)
        free = Free("steepness", 0.9, STEEPNESS_LIMITS, STEEPNESS_LIMITS, linear=True)
        self.entries["steepness"] = guesses.make(("asap", "steepness"), table.steepness, free)

        varies = table.recruitment.estimate
        within = self._years < len(years)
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
        pulls = guesses.pulls(self.entries)
        priors = None
        if self._scenario.sampled and varies:
            informed = {year: self._from(t) for t, year in enumerate(years)}
            scale_per_recruit = 1.0 if key == "r0" else spawners_per_recruit
            self.entries, priors = _centred(
                self.entries, informed, scale_per_recruit, spawners_per_recruit
            )
        return Penalties(
            pulls,
            self._steps,
            as_field(weight / variance),
            as_field(np.float64(weight * guesses.has_constants)),
            first,
            as_field(equilibrium),
            as_field(np.float64(table.highest_f)),
            cap_weight=SAMPLED_CAP_WEIGHT if self._scenario.sampled else CAP_WEIGHT,
            curve_priors=priors,
        )

    def _first_numbers(self) -> tuple[Pull, np.float64 | None]:
        table = self._table.first_numbers
        ages = self._stock.ages
        path = ("asap", "first_numbers")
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
        pull = Pull(as_field(np.full(len(ages), weight / variance)), as_field(np.log(guess)))
        return pull, np.float64(weight) if at_equilibrium else None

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
        self._steps[name] = as_field(np.array([precision for _, precision in rows]))

    def _from(self, t: int) -> np.ndarray:
        return np.broadcast_to(self._years >= t, self._rows.seen.shape)


def _centred(
    entries: dict[str, Any],
    informed_by: dict[int, np.ndarray],
    scale_per_recruit: float,
    spawners_per_recruit: float,
) -> tuple[dict[str, Any], CurvePriors | None]:
    """For NUTS, the recruits and beta in place of steepness, the scale and the deviations.

    The posterior is the same. `informed_by` is of each year's recruits.
    A curve that is partly fixed or truncated keeps its parameters: its limits would be walls.
    """
    steepness, scale, deviations = (entries[name] for name in _REPLACED)
    if not (isinstance(steepness, Free) and isinstance(scale, Free)):
        return entries, None
    if steepness.support != STEEPNESS_LIMITS or scale.support != (0, math.inf):
        return entries, None
    start = scale.start / scale_per_recruit
    h = steepness.start
    recruits = [
        Free(f"recruits.{year}", start, informed_by=cells) for year, cells in informed_by.items()
    ]
    beta = min((1 - h) / (5 * h - 1), 0.03) * start * spawners_per_recruit
    changed = {name: entry for name, entry in entries.items() if name not in _REPLACED} | {
        "recruits": [*recruits, *[start] * (len(deviations) + 1 - len(recruits))],
        "beta": Free("recruitment_beta", beta),
    }
    uniform = np.float64(-math.log(2 * LONGEST_STEP))
    return changed, CurvePriors(stack_priors([steepness.prior, scale.prior], 2), as_field(uniform))
