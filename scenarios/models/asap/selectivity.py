"""The selectivity blocks, and the years in which each fleet and index has them."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from ....kernels.models.asap.population import FORMS
from ....kernels.parameters import Entry, Free
from ...entries import TRACE
from ...kit.fleet_series import Cells
from ...kit.fleets import FleetInputs
from ...kit.sampled_series import SampledSeries
from ...schema.asap import CURVE_KEYS, FORM_KEYS, AsapIndex, Selectivity
from ...schema.fields import suggestion
from ...study.redirected import KeyPath
from .guesses import AsapScenario, Guesses

_NARROWEST = 1e-3


@dataclass(frozen=True)
class BlockUse:
    """A series that has a block in some years. `seeming` is its rough selectivity."""

    cells: Cells
    covered: Bool[np.ndarray, " age"]
    seeming: Float[np.ndarray, " age"]


class Blocks:
    """Those of `[selectivity]`, and then a default one for each series that names none."""

    def __init__(self, scenario: AsapScenario, inputs: FleetInputs) -> None:
        settings = scenario.settings
        self._settings = settings
        self._inputs = inputs
        self._reader = inputs.reader
        self._numbers = inputs.cohorts[0]
        self._tables = dict(settings.selectivity)
        idle = {index.selectivity for index in settings.indices.values() if not index.use}
        self._idle = idle & self._tables.keys()
        self._uses: dict[str, list[BlockUse]] = {}

    def assigned(self, fleet_cells: list[Cells]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As indicators: each fleet's block by year, each index's block, and each index's fleet."""
        fleets = self._inputs.fleets
        rows = self._inputs.rows
        by_year = [
            self._of_fleet(name, rows.series[i], fleet_cells[i]) for i, name in enumerate(fleets)
        ]
        index_blocks = []
        index_fleets = []
        for row, name in enumerate(self._inputs.indices, len(self._inputs.catches.series)):
            table = self._settings.indices[name]
            fleet = self._fleet_of_index(name, table)
            block = (
                None if fleet else self._of_index(name, table, rows.series[row], rows.cells(row))
            )
            index_blocks.append(block)
            index_fleets.append(fleet)
        in_block = np.ascontiguousarray(_indicators(by_year, self.names).swapaxes(1, 2))
        return in_block, _indicators(index_blocks, self.names), _indicators(index_fleets, fleets)

    def _fleet_of_index(self, name: str, table: AsapIndex) -> str | None:
        fleets = list(self._inputs.fleets)
        path = ("indices", name, "fleet")
        if table.fleet is None and table.measures == "vulnerable_biomass":
            if len(fleets) > 1:
                message = "there are several fleets. Name the one of this index."
                raise self._reader.error(path, message)
            return fleets[0]
        if table.fleet is not None and table.fleet not in fleets:
            message = f"there is no such fleet. {suggestion(table.fleet, fleets)}"
            raise self._reader.error(path, message)
        return table.fleet

    def _of_fleet(self, name: str, series: SampledSeries, cells: Cells) -> list[str]:
        """The block of each year."""
        reader = self._reader
        given = self._settings.fleets.get(name, self._settings.only_fleet).selectivity
        path = ("fleets", name, "selectivity")
        years = reader.stock.years
        if not isinstance(given, dict):
            given = {str(years[0]): given or self._default(name, Selectivity(form="by_age"))}
        if not given or not all(key.isdecimal() for key in given):
            raise reader.error(path, 'name each block by its first year, as in { 1990 = "late" }.')
        starts = {int(key): block for key, block in given.items()}
        if min(starts) > years[0]:
            raise reader.error(path, f"no block covers {years[0]}. Begin one by that year.")
        for block in starts.values():
            self._check(path, block)
        self._note_late(name, starts)
        padded = np.minimum(np.arange(reader.stock.length) + years[0], years[-1])
        blocks = np.array([starts[max(y for y in starts if y <= year)] for year in padded])
        for block in dict.fromkeys(blocks.tolist()):
            self._use(block, series, cells & (blocks == block), np.ones_like(series.covered))
        return blocks.tolist()

    def _of_index(self, name: str, table: AsapIndex, series: SampledSeries, cells: Cells) -> str:
        block = table.selectivity
        if block is None:
            default = Selectivity(form="by_age")
            if not series.composed.any():
                default = Selectivity(form="by_age", at_age=[1.0 for _ in series.covered])
            block = self._default(name, default)
        self._check(("indices", name, "selectivity"), block)
        self._use(block, series, cells, series.covered)
        return block

    @property
    def names(self) -> list[str]:
        """Without those that only the unused indices have."""
        return [name for name in self._tables if name in self._uses or name not in self._idle]

    @property
    def forms(self) -> np.ndarray:
        return np.array([FORMS.index(self._tables[name].form) for name in self.names], np.int32)

    def entries(self, guesses: Guesses, nowhere: Cells) -> dict[str, list[list[Entry]]]:
        at_age = []
        curves = []
        for name in self.names:
            table = self._tables[name]
            uses = self._uses.get(name, [])
            if not uses:
                self._reader.notices.append(f"selectivity.{name}: no fleet or index has it.")
            by_age = table.form == "by_age"
            ones = [1.0] * len(self._numbers)
            at_age.append(self._at_age(name, uses, guesses, nowhere) if by_age else ones)
            curves.append([1.0] * 4 if by_age else self._curve(name, uses, guesses, nowhere))
        return {"selectivity": at_age, "selectivity_curve": curves}

    def _note_late(self, fleet: str, starts: dict[int, str]) -> None:
        """A block that `last_year` cuts off is within the file, and is no slip."""
        reader = self._reader
        last = self._reader.stock.years[-1]
        data = reader.scenario.settings.data
        origin = reader.scenario.origin
        file = reader.fleets[fleet].catch_at_age or data.catch_at_age
        if data.last_year and file:
            last = max([last, *(reader.library.reported_catch_at_age(origin, file).years or ())])
        for year in (year for year in starts if year > last):
            reader.notices.append(
                f"fleets.{fleet}.selectivity: `{starts[year]}` from {year} has no effect, as the "
                f"data end in {last}. Correct the year, or remove it."
            )

    def _default(self, name: str, table: Selectivity) -> str:
        while name in self._tables:
            name += "_"
        self._tables[name] = table
        return name

    def _check(self, path: KeyPath, block: str) -> None:
        if block not in self._tables:
            known = suggestion(block, self._tables) if self._tables else "Add it."
            raise self._reader.error(path, f"there is no table [selectivity.{block}]. {known}")

    def _use(self, block: str, series: SampledSeries, cells: Cells, matters: np.ndarray) -> None:
        ratio = np.nan_to_num(series.amounts / self._numbers)[:, cells.any(0)]
        ratio = ratio[:, ratio.any(0)]
        seeming = (ratio / ratio.sum(0)).mean(1) if ratio.size else series.covered * 1.0
        self._uses.setdefault(block, []).append(BlockUse(cells, matters, seeming / seeming.max()))

    def _at_age(
        self, name: str, uses: list[BlockUse], guesses: Guesses, nowhere: Cells
    ) -> list[Entry]:
        ages = self._reader.stock.ages
        path = ("selectivity", name, "at_age")
        seeming = self._seeming(uses)
        given = self._tables[name].at_age
        if given is not None and len(given) != len(ages):
            message = f"this list has {len(given)} values for {len(ages)} ages. Give one for each."
            raise self._reader.error(path, message)
        shared = list(range(len(ages)))
        if given is None:
            covered = np.flatnonzero(np.any([use.covered for use in uses] or [seeming > 0], 0))
            if len(covered) > 2:
                shared[covered[-1]] = covered[-2]
            top = shared[int(np.argmax(seeming))]
            given = [1.0 if own == top else "estimate" for own in shared]
        entries = []
        for row, setting in enumerate(given):
            cells = np.any([nowhere, *(use.cells for use in uses if use.covered[row])], 0)
            start = float(np.clip(seeming[row], 0.02, 0.95))
            free = Free(
                f"selectivity.{name}.{ages[row]}", start, (0, 1), (TRACE, 1), cells, linear=True
            )
            if isinstance(setting, float) and setting > 1:
                self._reader.notices.append(
                    f"{free.name} is fixed at {setting:g}, though no estimate can be above 1."
                )
                free = dataclasses.replace(free, support=(0, np.inf))
            entries.append(guesses.make(path, setting, free))
        return [entries[row] for row in shared]

    def _curve(
        self, name: str, uses: list[BlockUse], guesses: Guesses, nowhere: Cells
    ) -> list[Entry]:
        """As in ASAP, whose ages start at 1, a midpoint may lie a year below the youngest."""
        ages = self._reader.stock.ages
        table = self._tables[name]
        seeming = self._seeming(uses)
        cells = np.any([nowhere, *(use.cells for use in uses)], 0)
        high = np.flatnonzero(seeming >= 0.5)
        starts = (ages[high[0]] - 0.5, 0.5, min(ages[high[-1]] + 0.5, ages[-1] - 0.5), 1.0)
        entries: list[Entry] = [1.0] * 4
        for i, key in enumerate(FORM_KEYS[table.form]):
            is_width = key.endswith("width")
            setting = getattr(table, key)
            limits = (_NARROWEST, len(ages)) if is_width else (ages[0] - 1 or TRACE, ages[-1])
            if is_width and setting == 0:
                raise self._reader.error(("selectivity", name, key), "give a number above 0.")
            support = (0 if is_width else -np.inf, np.inf)
            free = Free(f"selectivity.{name}.{key}", starts[i], support, limits, cells, linear=True)
            entries[CURVE_KEYS.index(key)] = guesses.make(("selectivity", name, key), setting, free)
        return entries

    def _seeming(self, uses: list[BlockUse]) -> np.ndarray:
        return uses[0].seeming if uses else np.ones(len(self._numbers))


def _indicators(chosen: Sequence[object], among: Sequence[str]) -> np.ndarray:
    """With a last axis that is 1 at each name's place `among` all, and else 0."""
    return (np.array(chosen, object)[..., None] == np.array(among, object)).astype(float)
