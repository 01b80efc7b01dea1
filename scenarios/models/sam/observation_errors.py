"""The errors of a SAM's observations: the sd of each, and their correlation between ages."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ....kernels.ages.correlation import Chains
from ....kernels.models.sam.covariances import KnownCorrelations
from ....kernels.models.sam.observations import Spread
from ....kernels.parameters import Entry, Free
from ...ages.stock import Stock
from ...entries import NEAR_ONE, RHO_LIMIT, Entries, Setting, sd
from ...known_cvs import OWN_COLUMN, own_log_variances
from ...library import Library, path_of
from ...schema.priors import PriorSetting
from ...years import on_years, span, years_of
from .constraints import NamedEntries, start_of
from .keys import Cells, SeriesChannels

Weights = Float[np.ndarray, "row year"]

_NEAR_TWO = PriorSetting(prior="lognormal", median=2.0, log_sd=0.25)
_STANDARD = PriorSetting(prior="normal", mean=0.0, sd=1.0)
_HEADINGS: dict[str, str] = dict.fromkeys(("year", "age", "other_age", "correlation"), "")
_NEEDS_AGES = "this needs a survey with two or more ages. Remove the key."


class SpreadEntries:
    """Gathers what each series says of the sds of its cells.

    A weight wins over an extra sd, and that over a `variance_power`. `linked` marks the cells whose
    variance follows the prediction.
    """

    def __init__(
        self,
        stock: Stock,
        values: Float[np.ndarray, "channel year"],
        entries: Entries,
        library: Library,
        notices: list[str],
    ) -> None:
        self._stock = stock
        self._values = values
        self._entries = entries
        self._library = library
        self._notices = notices
        self._precision = np.full(values.shape, np.nan)
        self._variance = np.full(values.shape, np.nan)
        self._is_taken = np.zeros(values.shape, bool)  # by a weight or an extra sd
        self._extra_cells: dict[str, Cells] = {}
        self._extra_sds: dict[str, Entry] = {}
        self._powers: list[Entry] = [2.0] * len(values)
        # For each sd that is a coefficient: its power, and the mean of its log observations.
        self._links: dict[str, tuple[Entry, float]] = {}
        self.linked = np.zeros(values.shape, bool)

    def read(self, series: SeriesChannels, sd_names: list[str]) -> None:
        """All series must be read before any `sd` is made."""
        precision = self._weights(series, "precision")
        variance = self._weights(series, "known_variance")
        for t in np.flatnonzero((np.isfinite(precision) & np.isfinite(variance)).any(0)):
            message = f"a cell of {self._stock.years[t]} has a precision too. Keep one of the two."
            raise series.keys.error("known_variance", message)
        self._precision[series.rows] = precision
        self._variance[series.rows] = variance
        self._is_taken[series.rows] = np.isfinite(precision) | np.isfinite(variance)
        self._read_extra_sds(series)
        self._read_powers(series, sd_names)

    def sd(self, setting: Setting, name: str, start: float, cells: Cells) -> Entry:
        """An sd, or the coefficient of a variance that follows the prediction."""
        informed_by = cells & np.isnan(self._variance)
        if name not in self._links:
            return self._entries.make(setting, sd(name, start, informed_by))
        power, level = self._links[name]
        pivot = (power.name, level) if isinstance(power, Free) else None
        start = start**2 * math.exp((2 - start_of(power)) * level)
        return self._entries.make(setting, Free(name, start, informed_by=informed_by, pivot=pivot))

    def parameters(self) -> NamedEntries:
        parameters: NamedEntries = {}
        if self._extra_sds:
            parameters["extra_sd"] = list(self._extra_sds.values())
        if self.linked.any():
            parameters["variance_power"] = self._powers
        return parameters

    def kernel(self) -> Spread:
        has_precision = np.isfinite(self._precision)
        scale = np.where(has_precision, self._precision, 1) ** -0.5
        known_sd = np.sqrt(np.nan_to_num(self._variance))
        return Spread(
            scale=scale if has_precision.any() else None,
            known=known_sd if np.isfinite(self._variance).any() else None,
            extra=np.stack(list(self._extra_cells.values())) if self._extra_cells else None,
            linked=self.linked if self.linked.any() else None,
        )

    def _weights(self, series: SeriesChannels, key: str) -> Weights:
        """NaN where there is none."""
        keys = series.keys
        stock = self._stock
        shape = (len(series.rows), stock.length)
        if keys[key] is None:
            return np.full(shape, np.nan)
        seen = np.isfinite(self._values[series.rows])
        is_index = not keys.prefix
        if keys[key] == OWN_COLUMN and is_index and keys.name:
            index = stock.indices[keys.name]
            seen_years = np.asarray(seen.any(0))
            variances = own_log_variances(
                keys.scenario, keys.name, key, index, stock.years, seen_years, self._notices
            )
            return np.full(shape, 1 / variances if key == "precision" else variances, float)
        if keys[key] == keys.scenario.settings.data.indices:
            message = 'this file holds the indices themselves. For its column of CVs, write "cv".'
            raise keys.error(key, message)

        weights = self._weights_in_file(series, key)
        path = path_of(keys.scenario.origin, keys[key])
        for row, t in np.argwhere((weights <= 0) & seen):
            at_age = f" at age {series.ages[row]}" if series.ages else ""
            message = f"{path} has {weights[row, t]:g}{at_age} in {stock.years[t]}. Give a number"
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

    def _weights_in_file(self, series: SeriesChannels, key: str) -> Weights:
        keys = series.keys
        stock = self._stock
        table = self._library.age_table(keys.origin_of(key), key, keys[key])
        path = path_of(keys.scenario.origin, keys[key])
        self._notices.extend(table.notices)
        years = table.years or stock.years
        values = np.broadcast_to(table.values, (len(years), table.values.shape[1]))
        values = on_years(values, years, stock.years, stock.length)
        weights = np.full((len(series.rows), stock.length), np.nan)
        if table.ages is None or (series.ages is None and len(table.ages) == 1):
            weights[:] = values
            return weights
        if series.ages is None:
            raise keys.error(key, f"{path} is by age, and the index is not. Give one value a year.")
        for age in set(table.ages) & set(series.ages):
            weights[series.ages.index(age)] = values[table.ages.index(age)]
        unused = sorted(set(table.ages) - set(series.ages))
        if unused:
            self._notices.append(f"{path}: age {span(unused)} is not fitted, and is not used.")
        return weights

    def _read_extra_sds(self, series: SeriesChannels) -> None:
        keys = series.keys
        stock = self._stock
        series_ages = series.ages or []
        years = stock.years.start + np.arange(stock.length)
        for number, extra in enumerate(keys["extra_sd"], 1):
            ages = extra.ages or []
            has_years = all(year in stock.years or keys.is_cut(year) for year in extra.years)
            if not has_years or not set(ages) <= set(series_ages):
                allowed = f"ages within {span(series_ages)}" if series_ages else "no ages"
                message = f"give entry {number} years within {span(stock.years)}, and {allowed}."
                raise keys.error("extra_sd", message)
            rows = [series.rows[series_ages.index(age)] for age in ages] or series.rows
            cells = np.zeros_like(self._is_taken)
            cells[rows] = np.isin(years, extra.years)
            cells &= ~self._is_taken
            self._is_taken |= cells
            name = f"extra_sd.{extra.group}" if extra.group else f"{keys.stem('extra_sd')}.{number}"
            free = Free(name, 1.0, limits=(1e-3, 1e3), informed_by=cells, ordinary=(True, False))
            setting = Setting(keys.setting("extra_sd").key, extra.multiple)
            self._extra_sds[name] = self._entries.make(setting, free, NEAR_ONE)
            self._extra_cells[name] = cells | self._extra_cells.get(name, False)

    def _read_powers(self, series: SeriesChannels, sd_names: list[str]) -> None:
        keys = series.keys
        key = "variance_power"
        if keys[key] is None:
            if keys[f"{key}_groups"] is not None:
                message = f'this has no effect alone. Add {keys.prefix}{key} = "estimate".'
                raise keys.error(f"{key}_groups", message)
            return
        by_age = keys.by_age(f"{key}_groups", series.ages or [0])
        linked_ages = [age for age, group in enumerate(by_age) if group != -1]
        groups = [by_age[age] for age in linked_ages]
        settings = self._entries.by_group(keys.setting(key), groups)
        for age, name, setting in zip(linked_ages, keys.names(key, groups), settings, strict=True):
            row = series.rows[age]
            cells = np.zeros_like(self._is_taken)
            cells[row] = ~self._is_taken[row]
            self.linked |= cells
            free = Free(name, 2.0, (1.0, math.inf), (1.0001, 6.0), cells, ordinary=(True, False))
            self._powers[row] = self._entries.make(setting, free, _NEAR_TWO)
            if np.isfinite(self._values[cells]).any():
                sharing_sd = np.array(series.rows)[np.array(sd_names) == sd_names[age]]
                level = float(np.nanmean(np.log(self._values[sharing_sd])))
                self._links.setdefault(sd_names[age], (self._powers[row], level))


class AgeCorrelations(NamedTuple):
    """The channels of the series whose correlation is estimated, and its parameters."""

    chains: Chains
    unstructured: Chains
    parameters: NamedEntries


def age_correlations(
    all_series: list[SeriesChannels], seen: Cells, entries: Entries
) -> AgeCorrelations:
    chains = []
    unstructured = []
    rho = []
    cholesky = []
    for series in all_series:
        kind = series.keys["correlation"]
        if kind != "independent" and len(series.rows) < 2:
            raise series.keys.error("correlation", _NEEDS_AGES)
        seen_rows = [row for row in series.rows if seen[row].any()]
        if kind == "ar1":
            chains.append(tuple(series.rows))
            rho += _chain_steps(series, seen, entries)
        elif kind == "unstructured" and len(seen_rows) > 1:
            unstructured.append(tuple(seen_rows))
            cholesky += _cholesky_entries(series, seen_rows, seen, entries)
    parameters: NamedEntries = {}
    if rho:
        parameters["age_rho"] = rho
    if cholesky:
        parameters["age_cholesky"] = cholesky
    return AgeCorrelations(tuple(chains), tuple(unstructured), parameters)


def _chain_steps(series: SeriesChannels, seen: Cells, entries: Entries) -> list[Entry]:
    keys = series.keys
    n_steps = len(series.rows) - 1
    groups = [0] * n_steps if keys["rho_groups"] is None else keys["rho_groups"]
    assert series.ages
    if len(groups) != n_steps:
        raise keys.error(
            "rho_groups",
            f"this list has {len(groups)} entries. Give one for each of the "
            f"{n_steps} steps between ages {series.ages[0]}-{series.ages[-1]}.",
        )
    settings = entries.by_group(keys.setting("rho"), groups)
    names = keys.names("rho", groups)
    steps = []
    for step, (name, setting) in enumerate(zip(names, settings, strict=True), 1):
        informed_by = np.zeros_like(seen)
        informed_by[series.rows[step:]] = seen[series.rows[:step]].any(0)
        # An estimate is positive, but one that ends at its lower limit may be fixed at zero.
        support = (-1.0 if setting.value == 0 else 0.0, 1.0)
        limits = (1 - RHO_LIMIT, RHO_LIMIT)
        free = Free(name, 0.5, support, limits, informed_by, ordinary=(True, True))
        steps.append(entries.make(setting, free))
    return steps


def _cholesky_entries(
    series: SeriesChannels, rows: list[int], seen: Cells, entries: Entries
) -> list[Entry]:
    setting = Setting(series.keys.setting("correlation").key, "estimate")
    pairs = [(older, younger) for i, older in enumerate(rows) for younger in rows[:i]]
    cholesky = []
    for number, (older, younger) in enumerate(pairs, 1):
        informed_by = np.zeros_like(seen)
        informed_by[older] = seen[younger]
        name = f"{series.keys.stem('cholesky')}.{number}"
        support = (-math.inf, math.inf)
        free = Free(name, 0.0, support, (-10.0, 10.0), informed_by, imposed=(True, True))
        cholesky.append(entries.make(setting, free, _STANDARD))
    return cholesky


def read_known_correlations(
    series: SeriesChannels, years: range, seen: Cells, library: Library, notices: list[str]
) -> KnownCorrelations:
    keys = series.keys
    key = "known_correlations"
    ages = series.ages
    if ages is None or len(ages) < 2:
        raise keys.error(key, _NEEDS_AGES)
    table = library.columns(keys.origin_of(key), key, keys[key], _HEADINGS)
    notices.extend(table.grid.notices)
    correlations: dict[tuple[float, ...], float] = {}  # by year, younger age and older age
    lines = zip(*(table.values[name].tolist() for name in _HEADINGS), strict=True)
    for row, (year, age, other_age, value) in zip(table.rows, lines, strict=True):
        pair = (year, *sorted((age, other_age)))
        correlations.setdefault(pair, 1 if age == other_age else value)
        if correlations[pair] != value:
            message = "a pair of ages has one correlation a year, and an age has 1 with itself."
            raise keys.error(key, str(table.grid.error(row, f"{message} Correct this row.")))

    root = np.tile(np.eye(len(ages))[..., None], seen.shape[1])
    is_given = np.isin(years.start + np.arange(seen.shape[1]), table.values["year"])
    for t in np.flatnonzero(is_given[: len(years)]):
        matrix = np.eye(len(ages))
        for i, j in itertools.combinations(np.flatnonzero(seen[series.rows, t]), 2):
            pair = (years[t], ages[i], ages[j])
            if pair not in correlations:
                message = f"{table.grid.name} lacks ages {ages[i]} and {ages[j]} in {years[t]}."
                raise keys.error(key, f"{message} Give every pair of a year, or none.")
            matrix[i, j] = correlations[pair]
            matrix[j, i] = correlations[pair]
        if np.linalg.eigvalsh(matrix)[0] < 1e-10:
            message = f"the correlations of {years[t]} in {table.grid.name} are not possible"
            raise keys.error(key, f"{message} together. Make their matrix positive definite.")
        root[..., t] = np.linalg.cholesky(matrix)
    return KnownCorrelations(tuple(series.rows), root, is_given)
