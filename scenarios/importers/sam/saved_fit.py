"""The model in a fit that R saved, for the layouts of stockassessment 0.5 and later."""

import math
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from ...errors import InputError
from ...tables import AgeTable
from ...tables.grid import listing, quote
from ...tables.limits import FIRST_YEAR, LAST_YEAR, MAX_AGE, MAX_YEARS
from .config import Config, ConfigEntry
from .constraints import ScriptConstraints, Slot
from .original import BIOLOGY, LANDINGS, TAG_COLUMNS, Answer, Original, OriginalFleet
from .rscript import RValue, read_saved

_CATCH = 0
_SURVEY = 2
_INDEX = 3
_TAGS = 5
_SUM = 7
_LACKING = {1: "a fleet with effort", 6: "an index of a spawning component"}
_YEARS_BEYOND = 10
_TAG_EXTRAS = ("RecaptureY", "Yearclass", "Nscan", "R", "Type")

_STATES = ["logN", "logF", "missing", "logSW", "logCW", "logitMO", "logNM", "logP", "logitFseason"]
_PROCESSES = {
    "stockWeightModel": "logSW",
    "catchWeightModel": "logCW",
    "matureModel": "logitMO",
    "mortalityModel": "logNM",
}
_EARLIER = {"rec_loga": ("rec_pars", 0), "rec_logb": ("rec_pars", 1)}


def read_fit(
    path: Path, name: str | None, notes: list[str], encoding: str | None = None
) -> Original:
    fit = _choose_fit(path, read_saved(path, name, notes, encoding), name, notes)
    try:
        data = _Data(path, fit, notes)
        fleets = [data.fleet(row) for row, kind in enumerate(data.kinds) if kind != _TAGS]
        config = saved_config(path, fit, notes)
        first_age = config.number("minAge", 0)
        biology = {key: data.biology(key, first_age) for key in BIOLOGY}
        biology = {key: tables for key, tables in biology.items() if tables}
        constraints = saved_constraints(path, fit)
        return Original(path, config, fleets, biology, data.tags(), constraints, data.answer())
    except (IndexError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{path}: the parts of this fit do not agree in size ({error}). Save it as sam.fit "
            "returned it."
        ) from None


def _choose_fit(path: Path, saved: RValue, name: str | None, notes: list[str]) -> RValue:
    fits = list(saved["fits"].text)
    if not fits:
        objects = listing(list(saved["objects"].text)) or "nothing"
        raise InputError(
            f"{path}: no fit of stockassessment is here; it holds: {objects}. Save what sam.fit "
            "returned, with its `data` and `conf`."
        )
    if not saved["fit"]:
        cause = f"there is no fit {quote(name)}" if name else "it holds several fits"
        raise InputError(f"{path}: {cause}. Give --object one of: {listing(fits)}.")
    (chosen,) = saved["chosen"].text
    others = [other for other in fits if other != chosen]
    if others and not name:
        notes.append(f"This is the fit `{chosen}`. For {listing(others)}, give --object.")
    return saved["fit"]


class _Data:
    """A fit's `data`. Each observation is a row of `aux`: its year, fleet and age."""

    def __init__(self, path: Path, fit: RValue, notes: list[str]) -> None:
        self._path = path
        self._fit = fit
        self._notes = notes
        self._data = fit["data"].members
        self._take_what_was_fitted()
        for name in ("aux", "logobs", "stockMeanWeight", "propMat", "natMor"):
            if not self[name]:
                raise self._error(f"data${name} is absent. Fit it with version 0.5 or later.")
        self.kinds = self["fleetTypes"].numbers.tolist()
        aux = self["aux"].array
        years = range(int(aux[:, 0].min()), int(aux[:, 0].max()) + 1)
        self._aux = aux
        self._years = years
        is_sound = FIRST_YEAR <= years[0] <= years[-1] <= LAST_YEAR and len(years) <= MAX_YEARS
        if not is_sound or not (np.abs(aux[:, 2]) <= MAX_AGE).all():
            raise self._error("data$aux has impossible years or ages. Correct the data, and refit.")
        for row, kind in enumerate(self.kinds):
            if kind not in (_CATCH, _SURVEY, _INDEX, _TAGS, _SUM):
                what = _LACKING.get(kind, "a kind of data")
                raise self._lacks(f"fleet {row + 1} has the type {kind:g}, {what}")
        if _TAGS in self.kinds[:-1]:
            raise self._lacks("tags come before the last fleet")

    def __getitem__(self, name: str) -> RValue:
        return self._data.get(name, RValue())

    def fleet(self, row: int) -> OriginalFleet:
        kind = self.kinds[row]
        of_fleet = self._aux[:, 1] == row + 1
        names = self._fit["data"].attribute("fleetNames").text
        name = names[row] if row < len(names) else f"fleet_{row + 1}"
        if not np.isfinite(self["logobs"].numbers[of_fleet]).any():
            raise self._error(f"fleet {row + 1}, {quote(name)}, has no values. Refit without it.")
        year = self._aux[of_fleet, 0].astype(int)
        age = self._aux[of_fleet, 2].astype(int)
        if len({*zip(year, age, strict=True)}) < len(year):
            raise self._lacks(f"{quote(name)} has two values for one year and age")

        def table(values: Float[np.ndarray, " observation"]) -> Float[np.ndarray, "year age"]:
            placed = np.full((np.ptp(year) + 1, np.ptp(age) + 1), np.nan)
            placed[year - year.min(), age - age.min()] = values[of_fleet]
            return placed

        years = tuple(range(year.min(), year.max() + 1))
        ages = None if kind == _INDEX else tuple(range(age.min(), age.max() + 1))
        with np.errstate(over="ignore"):
            values = table(np.exp(self["logobs"].numbers))
        # Some versions drop the catch of unfished ages, and leave the weights as long as before.
        weights = table(self["weight"].numbers[: len(of_fleet)]) if self["weight"] else None
        if weights is not None and ((values > 0) & ((weights <= 0) | np.isinf(weights))).any():
            raise self._error(f"{quote(name)} has a weight that is not a positive number. Refit.")
        start = float((self["sampleTimesStart"] or self["sampleTimes"]).numbers[row])
        given = self._correlations(row, years, values.shape[1]) if ages else {}
        if kind in (_SURVEY, _INDEX):
            return OriginalFleet(
                "survey", name, years, ages, values, weights, start, correlations=given
            )
        if self["sampleTimesEnd"] and (start, self["sampleTimesEnd"].numbers[row]) != (0, 1):
            raise self._lacks(f"{quote(name)} fishes in only part of the year")
        number = self.kinds[: row + 1].count(kind)
        if kind == _CATCH:
            return OriginalFleet(
                "catch", f"fleet_{number}", years, ages, values, weights, 0, (), given
            )
        parts = tuple(np.flatnonzero(self["sumKey"].array[row] == 1).tolist())
        if {self.kinds[part] for part in parts} != {_CATCH}:
            raise self._error(f"data$sumKey must make {quote(name)} a sum of catch fleets. Refit.")
        return OriginalFleet("sum", f"sum_{number}", years, ages, values, weights, 0, parts, given)

    def biology(self, key: str, first_age: int) -> list[AgeTable]:
        """The package reads these by position from the model's first year and age, not by label.

        Those of the catch have the catch's years and ages, and seldom enter the likelihood.
        """
        kind = BIOLOGY[key]
        table = self[kind.member]
        if not table:
            return []
        values = np.atleast_3d(table.array)
        starts = [str(self._years.start), str(first_age)]
        labels = [(table.labels(axis) or starts[axis:])[0] for axis in (0, 1)]
        by_label = key in ("catch_weight_at_age", *LANDINGS) and all(map(str.isdecimal, labels))
        if labels != starts and len(np.unique(values)) > 1 and key not in LANDINGS:
            self._notes.append(
                f"data${kind.member} is labelled from {labels[0]} and age {labels[1]}, but the "
                f"package read it from {starts[0]} and age {starts[1]}. The study follows the "
                f"{'labels' if by_label else 'package'}: check {key}."
            )
        year, age = map(int, labels if by_label else starts)
        years = tuple(range(year, min(year + len(values), self._years.stop)))
        ages = tuple(range(age, age + values.shape[1]))
        field = self._fit["pl"][kind.field].array
        if field.size and len(field) != len(years) + _YEARS_BEYOND:
            self._notes.append(
                f"{kind.field} runs {len(field) - len(years)} years past its table (spinoutyear), "
                f"and Shoal's process {_YEARS_BEYOND}, so the objectives differ a little."
            )
        return [
            AgeTable(years, ages, of_fleet[: len(years)]) for of_fleet in np.moveaxis(values, 2, 0)
        ]

    def tags(self) -> dict[str, Float[np.ndarray, " row"]]:
        if _TAGS not in self.kinds:
            return {}
        is_tag = self._aux[:, 1] == len(self.kinds)
        # Later versions keep these columns apart, and no longer as whole numbers.
        extras = (
            self["auxData"].array[is_tag] if self["auxData"] else np.trunc(self._aux[is_tag, 3:])
        )
        if np.isfinite(extras[:, len(_TAG_EXTRAS) :]).any():
            raise self._lacks(f"the tags have columns beyond {', '.join(TAG_COLUMNS)}")
        tags = {name: extras[:, column] for column, name in enumerate(_TAG_EXTRAS)}
        tags |= {"ReleaseY": self._aux[is_tag, 0], "r": self["logobs"].numbers[is_tag].round(8)}
        if not all(np.isfinite(column).all() for column in tags.values()):
            raise self._error("some tags have a missing value. Refit without those rows.")
        return tags

    def answer(self) -> Answer | None:
        opt = self._fit["opt"]
        reported = self._fit["sdrep"]["value"]
        objective = opt["objective"].numbers[0] if opt["objective"] else np.nan
        if not np.isfinite(objective):
            self._notes.append("The fit has no objective, so there is nothing to compare with.")
            return None
        if opt["convergence"].numbers.any():
            self._notes.append("The package did not report this fit as converged.")
        with np.errstate(over="ignore"):
            ssb = np.exp(reported.numbers[[name == "logssb" for name in reported.names]])
        ssb = ssb[: len(self._years)] if (np.isfinite(ssb) & (ssb > 0)).all() else ssb[:0]
        return Answer("".join(self._fit["version"].text), float(objective), self._years.start, ssb)

    def _correlations(
        self, row: int, years: tuple[int, ...], n_ages: int
    ) -> dict[int, Float[np.ndarray, "age age"]]:
        """The matrices that a script gave as `cor`, `cov` or `cov-weight`."""
        places = self["idxCor"].array
        if row >= len(places):
            return {}
        return {
            year: self["corList"].items[int(place)].array.reshape(n_ages, n_ages)
            for year, place in zip(self._years, places[row], strict=False)
            if year in years and place >= 0
        }

    def _take_what_was_fitted(self) -> None:
        """A script may change `data` after the fit, as for a forecast. TMB keeps its own copy."""
        used = self._fit["tmb"]["data"]
        if not (used["logobs"] and used["fleetTypes"]):
            return
        changed = [
            name
            for name, value in self._data.items()
            if len(used[name].numbers) > 0
            and len(value.numbers) > 0
            and not np.array_equal(used[name].numbers, value.numbers, equal_nan=True)
        ]
        self._data |= {name: used[name] for name in changed}
        if changed:
            self._notes.append(
                f"The fit's data differ from those that were fitted in {listing(changed)}. "
                "The study has those that were fitted."
            )

    def _error(self, message: str) -> InputError:
        return InputError(f"{self._path}: {message}")

    def _lacks(self, what: str) -> InputError:
        return self._error(f"{what}, which Shoal lacks. Refit without, if that model will do.")


def saved_config(path: Path, fit: RValue, notes: list[str]) -> Config:
    """A script may change `conf` after the fit. TMB's copy and the parameters show what it was."""
    blocks = {name: _block(value) for name, value in fit["conf"].members.items()}
    used = fit["tmb"]["data"].members if fit["tmb"]["data"]["keyLogFsta"] else {}
    fitted = {name: _block(used[name]) for name in blocks if name in used}
    for name, field in _PROCESSES.items():
        if name in blocks and fit["pl"]["logN"] and not fit["pl"][field]:
            fitted[name] = ConfigEntry(0, {1: ["0"]})
    for name, block in fitted.items():
        if block.words != blocks[name].words:
            blocks[name] = block
            notes.append(f"conf${name} is not what was fitted. The study has what was fitted.")
    return Config(path, blocks)


def _block(value: RValue) -> ConfigEntry:
    levels = value.attribute("levels").text
    first = 1 if value.attribute("class") else 0  # TMB counts a factor's levels from 0

    def word(number: float) -> str:
        if math.isnan(number):
            return "NA"
        return levels[int(number) - first] if levels else repr(number).removesuffix(".0")

    if value.text:
        return ConfigEntry(0, {1: list(value.text)})
    if value.items and not value.attribute("class"):
        return ConfigEntry(0, {1: [w for item in value.items for w in _block(item).words]})
    rows = np.atleast_2d(value.array)
    rows = rows.reshape(len(rows), -1).tolist() if rows.size else []
    return ConfigEntry(0, {number: list(map(word, row)) for number, row in enumerate(rows, 1)})


def saved_constraints(path: Path, fit: RValue) -> ScriptConstraints:
    held: dict[Slot, float] = {}
    tied: dict[Slot, Slot] = {}
    bounds: dict[Slot, tuple[float, float]] = {}
    estimates: dict[Slot, float] = {}
    tmb = fit["tmb"]
    random = {tmb["par"].names[int(i) - 1] for i in tmb["random"].numbers if tmb["par"].names}
    for name, values in fit["pl"].members.items():
        if not len(values.numbers):
            continue
        if name in _STATES:
            _refuse_held_states(path, fit, name)
            continue
        if name in random:
            message = f"{name} is a random effect, which Shoal lacks. Refit with it estimated."
            raise InputError(f"{path}: {message}")
        levels = _levels(fit, name)
        low = _bound(fit, "low", name, levels.max() + 1)
        high = _bound(fit, "hig", name, levels.max() + 1)
        slots = [_EARLIER.get(name, (name, index)) for index in range(len(levels))]
        for slot, level, value in zip(slots, levels.tolist(), values.numbers.tolist(), strict=True):
            if level < 0:
                held[slot] = value
                continue
            estimates[slot] = value
            first = slots[levels.tolist().index(level)]
            if first != slot:
                tied[slot] = first
            elif np.isfinite([low[level], high[level]]).any():
                bounds[slot] = (float(low[level]), float(high[level]))
    return ScriptConstraints(path, held, tied, bounds, estimates if fit["pl"] else None)


def _tmb_map(fit: RValue, name: str) -> Int[np.ndarray, " entry"] | None:
    """TMB's `map`: the free parameter of each entry, counted from 0, or -1 for a held one."""
    tmb = fit["tmb"]
    size = len(fit["pl"][name])
    codes = tmb["map"][name].numbers
    if len(codes) == size:
        return np.nan_to_num(codes).astype(int) - 1
    codes = tmb["parameters"][name].attribute("map").numbers
    if len(codes) == size:
        return codes.astype(int)
    return None


def _levels(fit: RValue, name: str) -> Int[np.ndarray, " entry"]:
    """Without a map, an entry is the optimised parameter that has its very value, or is held."""
    levels = _tmb_map(fit, name)
    if levels is not None:
        return levels
    values = fit["pl"][name].numbers
    optimised = fit["opt"]["par"]
    free = optimised.numbers[[other == name for other in optimised.names]]
    if len(free) == len(values) or not optimised.names:
        return np.arange(len(values))
    same = np.isclose(values[:, None], free, rtol=1e-12, atol=0)
    return np.array([row.argmax() if row.any() else -1 for row in same])


def _bound(fit: RValue, side: str, name: str, count: int) -> Float[np.ndarray, " free"]:
    """Early versions keep a vector beside the optimised parameters, and later ones a named list."""
    given = fit[side]
    names = fit["opt"]["par"].names
    bounds = given[name].numbers
    if len(given.numbers) == len(names) and not given.names:
        bounds = given.numbers[[other == name for other in names]]
    elif len(given.numbers):
        bounds = given.numbers[[other == name for other in given.names]]
    unbounded = -np.inf if side == "low" else np.inf
    return np.resize(
        np.where(np.isnan(bounds), unbounded, bounds) if len(bounds) else unbounded, count
    )


def _refuse_held_states(path: Path, fit: RValue, name: str) -> None:
    levels = _tmb_map(fit, name)
    is_mapped = levels is not None and len(set(levels.tolist()) - {-1}) < len(levels)
    if (is_mapped and name in _STATES[:-2]) or name in fit["opt"]["par"].names:
        raise InputError(
            f"{path}: the states {name} are held, tied or not random, which Shoal lacks. Refit "
            "without that, if that model will do."
        )
