"""The fields of an input file as the keys and tables of a study."""

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from ...errors import InputError
from ...schema.asap import FORM_KEYS
from ..writing import Keys
from .dat_file import DatFile

_UNITS = {1: "biomass", 2: "numbers"}
_NO_CV = 100.0  # what ASAP takes for one that is not above 0

Parameter = float | dict[str, float]
"""A fixed value, or the guess of an estimated one with its penalty."""


class AsapTranslation:
    """`sections` of the study, and the `files` that they name in `folder`, with these indices."""

    def __init__(self, dat: DatFile, folder: str, indices: Sequence[int]) -> None:
        self._dat = dat
        self._folder = folder
        self._indices = indices
        self.files: dict[str, str] = {}
        self.sections: dict[tuple[str, ...], Keys] = {}
        self._data()
        self._stock()
        for f in range(dat.n_fleets):
            self._fleet(f)
        for i in indices:
            self._index(i)
        for b, (form, rows) in enumerate(zip(dat.block_forms, dat.block_rows, strict=True), 1):
            self._selectivity(f"block_{b}", form, rows)
        last = "ASAP uses the last year"
        self.sections["reference_points",] = {
            "biology_years": (1, last),
            "selectivity_years": (1, last),
        }

    def _data(self) -> None:
        dat = self._dat
        landed, _, spawners, january = dat.pointers[-4:]
        ssb_weight = 1.0 if dat.maturity_is_fecundity else self._weights(spawners)
        keys: Keys = {
            "natural_mortality": (self._at_age("natural_mortality", dat.natural_mortality), ""),
            "maturity_at_age": (self._at_age("maturity", dat.maturity), ""),
            "weight_at_age": (self._weights(january), "weights on 1 January"),
            "ssb_weight_at_age": (ssb_weight, "SSB weights, and the fecundity option"),
            "catch_weight_at_age": (self._weights(landed), "weights of all landings"),
            "f_before_spawning": (dat.spawning_time, "share of the year before spawning"),
            "m_before_spawning": (dat.spawning_time, "the same"),
            "fbar_ages": (dat.fbar_ages.tolist(), "ages of the reported F"),
            "zeros_in_biology": ("kept", "ASAP uses every 0 as it stands"),
        }
        rows = [
            (int(year), dat.index_names[i], value)
            for i in self._indices
            for year, value in dat.index_data[i, :, :2].tolist()
            if value > 0
        ]
        if rows:
            keys["indices"] = (self._file("indices", ("year", "index", "value"), rows), "")
        self.sections["data",] = keys

    def _stock(self) -> None:
        dat = self._dat
        self.sections["asap",] = {
            "steepness": (self._parameter("steepness"), "guess, phase, lambda and CV"),
            "r0" if dat.scale_is_r0 else "ssb0": (self._parameter("scale"), "stock-recruit scale"),
            "highest_f": (dat.highest_f, "maximum F"),
            "fbar_weighting": (("none", "numbers", "biomass")[dat.fbar_weighting - 1], ""),
            "likelihood_constants": (dat.constants, ""),
        }
        landings = dat.weights[dat.pointers[:-4:2] - 1]
        if (landings != dat.weights[dat.pointers[-4] - 1]).any():
            comment = "ASAP's reference points use the weights of all landings"
            self.sections["asap",]["yield_weights"] = ("data", comment)
        self.sections["asap", "recruitment"] = {
            "estimate": (bool(dat.estimated["recruitment"]), "phase of the deviations"),
            "cv": (self._yearly("recruitment_cv", "cv", _cvs(dat.cv["recruitment"])), ""),
            "weight": (float(dat.weight["recruitment"]), "lambda"),
        }
        guess = dat.guess["first_n"].tolist()
        penalty = self._penalty("first_n")
        if guess[0] <= 0 and (dat.starts_at_equilibrium or not penalty):
            guess[0] = guess[1]  # ASAP never reads it
        self.sections["asap", "first_numbers"] = {
            "guess": (guess, ""),
            "estimate": (bool(dat.estimated["first_n"]), "phase"),
            "centre": ("equilibrium" if dat.starts_at_equilibrium else "guess", "of the penalty"),
            **{key: (value, "") for key, value in penalty.items()},
        }

    def _fleet(self, f: int) -> None:
        dat = self._dat
        name = dat.fleet_names[f]
        changes = np.flatnonzero(np.diff(dat.blocks[f], prepend=0))
        blocks = {str(dat.years[t]): f"block_{dat.blocks[f, t]}" for t in changes}
        self.sections["fleets", name] = self._catch_keys(f, "landings", dat.pointers[2 * f]) | {
            "ages": (dat.fleet_ages[f].tolist(), "first and last age"),
            "selectivity": (blocks, "blocks, by their first year"),
            "first_f": (self._parameter("first_f", f), "F in the first year"),
            "f_steps": (self._steps("f_steps", f), "deviations of F"),
            "directed": (
                bool(dat.directed[f] or not dat.directed.any()),
                "in reference points and projections",
            ),
        }
        discards_are_fitted = dat.weight["discards"][f] or dat.sample_size["discards"][f].any()
        if discards_are_fitted or dat.released[f].any():
            keys = self._catch_keys(f, "discards", dat.pointers[2 * f + 1])
            self.sections["fleets", name, "discards"] = keys | {
                "released": (self._at_age(f"released_{f + 1}", dat.released[f]), ""),
                "mortality": (float(dat.release_mortality[f]), "release mortality"),
            }

    def _catch_keys(self, f: int, kind: str, matrix: int) -> Keys:
        """Of a fleet's landings or its discards."""
        dat = self._dat
        stem = f"{kind}_{f + 1}"
        field = f"the {kind} of fleet {f + 1}"
        table = dat.caught[kind][f]
        total = table[:, -1]
        sizes = np.maximum(dat.sample_size[kind][f], 0)
        weight = float(dat.weight[kind][f])
        negative_years = np.array(dat.years)[total < 0]
        if weight != 0 and len(negative_years):
            raise InputError(
                f"{dat.path}, {field}: the total of {negative_years[0]} is negative, and has no "
                "logarithm. Correct it."
            )
        fitted = (sizes > 0) & (total > 0)
        amounts = self._amounts(field, table[:, :-1], dat.fleet_ages[f], dat.years, fitted)
        dies = dat.released[f] > 0 if kind == "discards" else np.ones_like(dat.released[f], bool)
        read = dies & self._covered(dat.fleet_ages[f])
        totals = zip(dat.years, np.maximum(total, 0).tolist(), strict=True)
        return {
            "catch_at_age": (self._by_year(f"{stem}_at_age", amounts, dat.years), kind),
            "catch": (self._file(stem, ("year", "catch"), totals), "their total weight"),
            "catch_weight_at_age": (self._weights(matrix, stem, read), ""),
            "cv": (self._yearly(f"{stem}_cv", "cv", _cvs(dat.cv[kind][f])), ""),
            "sample_size": (self._yearly(f"{stem}_sample_size", "sample_size", sizes), ""),
            "likelihood_weight": (weight, "lambda of the total"),
        }

    def _index(self, i: int) -> None:
        dat = self._dat
        name = dat.index_names[i]
        stem = f"index_{i + 1}"
        rows = dat.index_data[i, dat.index_data[i, :, 1] > 0]
        years = rows[:, 0].astype(int).tolist()
        month = float(dat.months[i])
        covered = self._covered(dat.index_ages[i])
        keys: Keys = {} if dat.used[i] else {"use": (False, "")}
        keys |= {
            "measures": (_UNITS[dat.index_units[i]], "unit"),
            "ages": (dat.index_ages[i].tolist(), "first and last age"),
            "timing": ("mean" if month == -1 else (month - 1) / 12, f"month {month:g}"),
            "cv": (self._yearly(f"{stem}_cv", "cv", _cvs(rows[:, 2]), years), ""),
            "likelihood_weight": (float(dat.weight["indices"][i]), "lambda"),
            "q": (self._parameter("first_q", i), "q in the first year"),
        }
        if dat.estimated["q_steps"]:
            keys["q_steps"] = (self._steps("q_steps", i), "deviations of q")
        if dat.fits_composition[i]:
            low, high = dat.index_ages[i]
            sizes = np.maximum(rows[:, -1], 0)
            at_age = rows[:, 3:-1]
            has_sample = at_age[:, low - 1 : high].sum(1, keepdims=True) > 0
            amounts = np.where(has_sample, at_age, 0.0)
            amounts = self._amounts(f"index {i + 1}", amounts, dat.index_ages[i], years, sizes > 0)
            keys |= {
                "composition": (self._by_year(f"{stem}_at_age", amounts, years), ""),
                "composition_measures": (_UNITS[dat.composition_units[i]], "unit"),
                "sample_size": (
                    self._yearly(f"{stem}_sample_size", "sample_size", sizes, years),
                    "",
                ),
            }
        if "biomass" in [value for value, _ in keys.values()]:
            read = np.outer(np.isin(dat.years, years), covered)
            keys["weight_at_age"] = (self._weights(dat.index_weights[i], stem, read), "")
        is_linked = dat.links[i] > 0
        if is_linked:
            keys["fleet"] = (dat.fleet_names[dat.links[i] - 1], "")
        else:
            keys["selectivity"] = (stem, "")
        self.sections["indices", name] = keys
        _, phases, weights, _ = _of_form(dat.index_rows[i], dat.index_forms[i]).T
        penalised = dat.used[i] and ((phases > 0) & (weights != 0)).any()
        if not is_linked or penalised:  # ASAP counts even the penalties of what it does not use
            pattern = dat.index_rows[i].copy()
            pattern[:-6, 0][~covered & (pattern[:-6, 0] < 0)] = 0  # ASAP never reads these
            self._selectivity(stem, dat.index_forms[i], pattern)

    def _selectivity(self, name: str, number: int, rows: np.ndarray) -> None:
        form = list(FORM_KEYS)[number - 1]
        values = [
            _setting(guess, phase > 0, weight, cv)
            for guess, phase, weight, cv in _of_form(rows, number)
        ]
        keys: Keys = {"form": (form, "")}
        is_by_age = number == 1
        for key, value in zip(FORM_KEYS[form], [values] if is_by_age else values, strict=True):
            keys[key] = (value, "")
        self.sections["selectivity", name] = keys

    def _amounts(
        self,
        field: str,
        amounts: Float[np.ndarray, "year age"],
        ages: Int[np.ndarray, " 2"],
        years: Sequence[int],
        fitted: Bool[np.ndarray, " year"],
    ) -> Float[np.ndarray, "year age"]:
        """With ASAP's proportions, and none negative. It divides negative ones by their sum too."""
        inside = amounts[:, ages[0] - 1 : ages[1]]
        has_negative = fitted & (inside < 0).any(1)
        mixed_years = np.array(years)[has_negative & (inside > 0).any(1)]
        if len(mixed_years):
            raise InputError(
                f"{self._dat.path}, {field}: some amounts at age in {mixed_years[0]} are negative, "
                "and ASAP fits them as negative shares. Correct them, or set that sample size to 0."
            )
        amounts = np.where(has_negative[:, None], -amounts, amounts)
        return np.maximum(amounts, 0) + 0.0  # adding 0 turns -0.0 into 0.0

    def _parameter(self, key: str, row: int | tuple[()] = ()) -> Parameter:
        dat = self._dat
        return _setting(
            dat.guess[key][row], dat.estimated[key], dat.weight[key][row], dat.cv[key][row]
        )

    def _penalty(self, key: str, row: int | tuple[()] = ()) -> dict[str, float]:
        return _penalty(
            self._dat.weight[key][row] * self._dat.estimated[key], self._dat.cv[key][row]
        )

    def _steps(self, key: str, row: int) -> dict[str, bool | float]:
        return {"estimate": bool(self._dat.estimated[key]), **self._penalty(key, row)}

    def _covered(self, ages: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(self._dat.n_ages), range(ages[0] - 1, ages[1]))

    def _weights(
        self,
        matrix: int,
        series: str = "",
        read: Bool[np.ndarray, "year age"] | np.bool_ = np.True_,
    ) -> str | list[float] | float:
        """A negative weight marks a gap, which does no harm where a series does not `read` it."""
        table = self._dat.weights[matrix - 1]
        gaps = (table < 0) & ~read
        if gaps.any():
            return self._at_age(f"{series}_weights", np.where(gaps, 0.0, table))
        return self._at_age(f"weights_{matrix}", table)

    def _at_age(self, stem: str, table: Float[np.ndarray, "year age"]) -> str | list[float] | float:
        if (table != table[0]).any():
            return self._by_year(stem, table, self._dat.years)
        return table[0].tolist() if (table != table[0, 0]).any() else float(table[0, 0])

    def _by_year(self, stem: str, table: np.ndarray, years: Sequence[int]) -> str:
        rows = ((year, *row) for year, row in zip(years, table.tolist(), strict=True))
        return self._file(stem, ("year", *range(1, self._dat.n_ages + 1)), rows)

    def _yearly(
        self, stem: str, key: str, values: Float[np.ndarray, " year"], years: Sequence[int] = ()
    ) -> str | float:
        if (values == values[0]).all():
            return float(values[0])
        rows = zip(years or self._dat.years, values.tolist(), strict=True)
        return self._file(stem, ("year", key), rows)

    def _file(self, stem: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([header, *rows])
        self.files[f"{stem}.csv"] = text.getvalue()
        return f"{self._folder}/{stem}.csv"


def _of_form(rows: np.ndarray, form: int) -> np.ndarray:
    return (rows[:-6], rows[-6:-4], rows[-4:])[form - 1]


def _cvs(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, _NO_CV)


def _penalty(weight: float | np.ndarray, cv: float | np.ndarray) -> dict[str, float]:
    if not weight:
        return {}
    return {"cv": float(_cvs(np.asarray(cv))), "weight": float(weight)}


def _setting(
    guess: float | np.ndarray, estimated: bool, weight: float | np.ndarray, cv: float | np.ndarray
) -> Parameter:
    if not estimated:
        return float(guess)
    return {"guess": float(guess), **_penalty(weight, cv)}
