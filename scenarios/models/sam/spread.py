"""The sd of each observation: weights, extra sds, and variances that follow the prediction."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.models.sam.observations import Spread
from ....kernels.parameters import Entry, Free
from ...ages.stock import Stock
from ...entries import NEAR_ONE, Entries, Setting, sd
from ...known_cvs import OWN_COLUMN, own_log_variances
from ...library import Library, path_of
from ...schema.priors import PriorSetting
from ...years import on_years, span, years_of
from .constraints import start_of
from .keys import Cells, Source

_NEAR_TWO = PriorSetting(prior="lognormal", median=2.0, log_sd=0.25)


class Errors:
    """Gathers what each source says of its cells. A weight wins over an extra sd, and that over a
    `variance_power`."""

    def __init__(
        self,
        stock: Stock,
        values: Float[np.ndarray, "channel year"],
        entries: Entries,
        library: Library,
        notices: list[str],
    ) -> None:
        self._stock, self._values, self._entries = stock, values, entries
        self._library, self._notices = library, notices
        self._precision, self._variance = np.full((2, *values.shape), np.nan)
        self._taken = np.zeros(values.shape, bool)
        self._extra: dict[str, tuple[Cells, Entry]] = {}
        self._powers: list[Entry] = [2.0] * len(values)
        self._links: dict[str, tuple[Entry, float]] = {}
        self.linked = np.zeros(values.shape, bool)

    def read(self, source: Source, sd_names: list[str]) -> None:
        """All sources must be read before any `sd` is made."""
        precision, variance = (
            self._weights(source, key) for key in ("precision", "known_variance")
        )
        for t in np.flatnonzero((np.isfinite(precision) & np.isfinite(variance)).any(0)):
            message = f"a cell of {self._stock.years[t]} has a precision too. Keep one of the two."
            raise source.keys.error("known_variance", message)
        self._precision[source.rows], self._variance[source.rows] = precision, variance
        self._taken[source.rows] = np.isfinite(precision) | np.isfinite(variance)
        self._read_extra(source)
        self._read_powers(source, sd_names)

    def sd(self, setting: Setting, name: str, start: float, cells: Cells) -> Entry:
        """An sd, or the coefficient of a variance that follows the prediction."""
        informed_by = cells & np.isnan(self._variance)
        if name not in self._links:
            return self._entries.make(setting, sd(name, start, informed_by))
        power, level = self._links[name]
        pivot = (power.name, level) if isinstance(power, Free) else None
        start = start**2 * math.exp((2 - start_of(power)) * level)
        return self._entries.make(setting, Free(name, start, informed_by=informed_by, pivot=pivot))

    def parameters(self) -> dict[str, list[Entry]]:
        extra = {"extra_sd": [entry for _, entry in self._extra.values()]} if self._extra else {}
        return extra | ({"variance_power": self._powers} if self.linked.any() else {})

    def spread(self) -> Spread:
        weighted, known = np.isfinite(self._precision), np.isfinite(self._variance)
        parts: Any = (
            np.where(weighted, self._precision, 1) ** -0.5 if weighted.any() else None,
            np.sqrt(np.nan_to_num(self._variance)) if known.any() else None,
            np.stack([cells for cells, _ in self._extra.values()]) if self._extra else None,
            self.linked if self.linked.any() else None,
        )
        return Spread(*parts)

    def _weights(self, source: Source, key: str) -> Float[np.ndarray, "row year"]:
        """NaN where there is none."""
        keys, stock = source.keys, self._stock
        weights = np.full((len(source.rows), stock.length), np.nan)
        if keys[key] is None:
            return weights
        seen, is_index = np.isfinite(self._values[source.rows]), not keys.prefix
        if keys[key] == OWN_COLUMN and is_index and keys.name:
            own = (keys.name, key, stock.indices[keys.name], stock.years, np.asarray(seen.any(0)))
            variances = own_log_variances(keys.scenario, *own, self._notices)
            weights[:] = 1 / variances if key == "precision" else variances
            return weights
        if keys[key] == keys.scenario.settings.data.indices:
            message = 'this file holds the indices themselves. For its column of CVs, write "cv".'
            raise keys.error(key, message)
        table = self._library.age_table(keys.origin_of(key), key, keys[key])
        path = path_of(keys.scenario.origin, keys[key])
        self._notices.extend(table.notices)
        years = table.years or stock.years
        values = np.broadcast_to(table.values, (len(years), table.values.shape[1]))
        values = on_years(values, years, stock.years, stock.length)
        if table.ages is None or (source.ages is None and len(table.ages) == 1):
            weights[:] = values
        elif source.ages is None:
            raise keys.error(key, f"{path} is by age, and the index is not. Give one value a year.")
        else:
            for age in set(table.ages) & set(source.ages):
                weights[source.ages.index(age)] = values[table.ages.index(age)]
            if unused := sorted(set(table.ages) - set(source.ages)):
                self._notices.append(f"{path}: age {span(unused)} is not fitted, and is not used.")
        for row, t in np.argwhere((weights <= 0) & seen):
            at = f" at age {source.ages[row]}" if source.ages else ""
            message = f"{path} has {weights[row, t]:g}{at} in {stock.years[t]}. Give a number"
            raise keys.error(key, f"{message} above 0. To leave an observation out, blank it.")
        if seen.any() and not (weights > 0)[seen].any():
            raise keys.error(key, f"{path} has no value for any observation. Check its labels.")
        lacking = seen & np.isnan(weights)
        if lacking.any():
            self._notices.append(
                f"{path}: {lacking.sum()} observations have no value, and keep their sd. They are "
                f"of {years_of(lacking, stock.years)}."
            )
        return np.where(weights > 0, weights, np.nan)

    def _read_extra(self, source: Source) -> None:
        keys, stock = source.keys, self._stock
        for number, one in enumerate(keys["extra_sd"], 1):
            wrong = [y for y in one.years if y not in stock.years and not keys.is_cut(y)]
            if wrong or not set(one.ages or ()) <= set(source.ages or ()):
                ages = f"ages within {span(source.ages)}" if source.ages else "no ages"
                message = f"give entry {number} years within {span(stock.years)}, and {ages}."
                raise keys.error("extra_sd", message)
            rows = [source.rows[(source.ages or []).index(age)] for age in one.ages or ()]
            cells = np.zeros_like(self._taken)
            cells[rows or source.rows] = np.isin(
                stock.years.start + np.arange(stock.length), one.years
            )
            cells &= ~self._taken
            self._taken |= cells
            name = f"extra_sd.{one.group}" if one.group else f"{keys.stem('extra_sd')}.{number}"
            free = Free(name, 1.0, limits=(1e-3, 1e3), informed_by=cells, ordinary=(True, False))
            setting = Setting(keys.setting("extra_sd").key, one.multiple)
            entry = self._entries.make(setting, free, NEAR_ONE)
            self._extra[name] = (cells | self._extra.get(name, (cells,))[0], entry)

    def _read_powers(self, source: Source, sd_names: list[str]) -> None:
        keys, key = source.keys, "variance_power"
        if keys[key] is None:
            if keys[f"{key}_groups"] is not None:
                message = f'this has no effect alone. Add {keys.prefix}{key} = "estimate".'
                raise keys.error(f"{key}_groups", message)
            return
        by_age = keys.by_age(f"{key}_groups", source.ages or [0])
        linked = [i for i, group in enumerate(by_age) if group != -1]
        groups = [by_age[i] for i in linked]
        settings = self._entries.by_group(keys.setting(key), groups)
        for i, name, setting in zip(linked, keys.names(key, groups), settings, strict=True):
            row, cells = source.rows[i], np.zeros_like(self._taken)
            cells[row] = ~self._taken[row]
            self.linked |= cells
            free = Free(name, 2.0, (1.0, math.inf), (1.0001, 6.0), cells, ordinary=(True, False))
            self._powers[row] = self._entries.make(setting, free, _NEAR_TWO)
            alike = [r for r, own in zip(source.rows, sd_names, strict=True) if own == sd_names[i]]
            if np.isfinite(self._values[cells]).any():
                level = float(np.nanmean(np.log(self._values[alike])))
                self._links.setdefault(sd_names[i], (self._powers[row], level))
