"""Weights, maturity and mortality, placed on the years and ages of a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool

from ..library import Library, path_of
from ..schema.fields import File
from ..study.scenario import Scenario
from ..tables import AgeTable
from ..tables.grid import listing
from ..years import interpolated, on_years, span
from .data_checks import OUTLYING, Cells, false_nines, false_zeros, outlying, place
from .plus_group import age_shares, averaged_ages
from .stock import AtAge, Measured, OptionalKeys

# Tables that may lack the ages below the catch's, and what stands for those.
_OF_CATCH = {
    "catch_weight_at_age": np.nan,
    "landings_weight_at_age": np.nan,
    "discard_weight_at_age": np.nan,
    "landed_fraction": 1,
}
_FEW_FISH = 0.05  # of a plus group


@dataclass(frozen=True)
class BiologyTables:
    """Reads the keys of `[data]` that give a value by age and year."""

    scenario: Scenario
    library: Library
    notices: list[str]
    years: range
    ages: range
    plus_group: bool
    last_catch: int
    reported: AgeTable  # the catch at all the ages of its file
    measured: list[Measured] = field(default_factory=list)  # the tables read so far of processes

    def read(
        self,
        key: str,
        gaps_from: AtAge | None = None,
        may_be_weightless: Bool[np.ndarray, " age"] | None = None,
    ) -> AtAge:
        """A table that the model does not have is zero."""
        years = self.years
        n_ages = len(self.ages)
        if self.setting(key) is None:
            return np.zeros((n_ages, len(years)))
        values, ages = self.as_given(key)
        far = outlying(values)
        if ("weight" in key or "mortality" in key) and far.any():
            self.notices.append(
                f"{key}: the value {place(ages, years, far)} is over {OUTLYING} times that age's "
                "usual one, and is used as it stands. Check its units, or that it is not a code."
            )
        fitted = self.scenario.settings.is_process(key)
        if OptionalKeys.of(self.scenario).zeros_in_biology == "missing":
            young = np.zeros(len(ages), bool)
            young[: n_ages - 1] = False if may_be_weightless is None else may_be_weightless[:-1]
            fill = gaps_from is None and not fitted
            values = self._without_false_zeros(key, values, ages, young, fill)
        values = self.folded(key, values, ages)
        if fitted:
            return self._measured(key, values, gaps_from)
        for t in range(self.last_catch + 1 - years.start, len(years)):
            if np.isnan(values[:, t]).all():
                values[:, t] = values[:, t - 1]
                stand_in = f"no {years[t]}, so {years[t] - 1} stands in for it"
                if np.isfinite(values[:, t]).any():
                    self.notices.append(f"{self._name(key)} has {stand_in}.")
        gaps = np.isnan(values)
        if not gaps.any():
            return values
        if gaps_from is not None:
            self.notices.append(
                f"{key}: {self._name(key)} has no value {place(self.ages, years, gaps)}, where "
                "the stock's weight stands in."
            )
            return np.where(gaps, gaps_from, values)
        self._refuse_gaps(key, gaps)
        return np.nan_to_num(interpolated(values), nan=1.0)

    def setting(self, key: str) -> float | str | list[float] | File | None:
        """None if the study does not give this table, or the model has no such key."""
        return dict(self.scenario.settings.data).get(key)

    def _refuse_gaps(self, key: str, gaps: Cells) -> None:
        t, age = np.argwhere(gaps.T)[0]
        lacking = np.array(self.years)[gaps.any(0)].tolist()
        if gaps[:, gaps.any(0)].all():
            what = f"no values for {listing(lacking)}"
        else:
            what = f"no value for age {self.ages[age]} in {self.years[t]}"
            if gaps.sum() > 1:
                what += f" or for {gaps.sum() - 1} more cells (of {listing(lacking)})"
        message = (
            f"{self._name(key)} has {what}, and the model covers {span(self.years)}. Fill in the "
            "table, or set `first_year` and `last_year`."
        )
        self.library.refuse_gap(self.scenario.origin.error(f"data.{key}", message))

    def as_given(self, key: str) -> tuple[AtAge, list[int]]:
        """With its blanks and zeros, and with the ages of a plus group still apart."""
        values, ages = self._on_years(key)
        is_share = key.endswith(("_before_spawning", "_fraction"))
        most = 1 if is_share else 10 if "mortality" in key else np.inf
        self._refuse(key, values, ages, (values < 0) | (values > most) | false_nines(values))
        return values, ages

    def _measured(self, key: str, values: AtAge, gaps_from: AtAge | None) -> AtAge:
        """Keeps a table with its blanks, and gives starting values without any."""
        if key == "maturity_at_age":
            self._refuse(key, values, self.ages, values > 1)
        elif (values == 0).any():
            zero = values == 0
            where = place(self.ages, self.years, zero)
            self.notices.append(f"{key}: the 0 {where} has no logarithm, and counts as a blank.")
            values = np.where(zero, np.nan, values)
        if np.isnan(values).all():
            self._refuse(key, values, self.ages, np.isnan(values))
        filled = interpolated(values)
        if gaps_from is not None and np.isnan(filled).any():
            self.notices.append(
                f"{self._name(key)} has no values at age "
                f"{listing(np.array(self.ages)[np.isnan(filled).any(1)].tolist())}, where the "
                "stock's mean weight stands in for the mean of the process."
            )
            filled = np.where(np.isnan(filled), gaps_from, filled)
        filled = interpolated(filled.T).T
        last = max(year for year in self._table(key).years or self.years if year in self.years)
        self.measured.append(Measured(key, values, filled, range(last + 1 - self.years.start)))
        return filled

    def _name(self, key: str) -> str:
        value = self.setting(key)
        if isinstance(value, str | File):
            return str(path_of(self.scenario.origin, value))
        return "the list"

    def _refuse(self, key: str, values: AtAge, ages: Sequence[int], wrong: Cells) -> None:
        for t, age in np.argwhere(wrong.T):
            fault = "no value" if np.isnan(values[age, t]) else f"the impossible {values[age, t]:g}"
            if isinstance(self.setting(key), float) and values[age, t] > 1:
                remedy = "Shares are at most 1, and M at most 10 a year."
                raise self.scenario.origin.error(f"data.{key}", f"this is {fault}. {remedy}")
            kept = ' To use the 0, set zeros_in_biology = "kept".' if values[age, t] == 0 else ""
            raise self.scenario.origin.error(
                f"data.{key}",
                f"{self._name(key)} has {fault} for age {ages[age]} in {self.years[t]}, and the "
                f"model covers {span(self.years)}. Correct it, or set `first_year` and "
                f"`last_year`.{kept}",
            )

    @property
    def _folded_ages(self) -> list[int]:
        """The ages of the catch's file that make up the model's oldest."""
        older = [age for age in self.reported.ages or () if age >= self.ages[-1]]
        return older if self.plus_group else older[:1]

    def _on_years(self, key: str) -> tuple[AtAge, list[int]]:
        """The model's ages, and then those of the table that are folded into its plus group."""
        table = self._table(key)
        ages = list(self.ages)
        values = np.broadcast_to(
            table.values, (len(table.years or self.years), table.values.shape[1])
        )
        values = on_years(values, table.years or self.years, self.years)
        if table.ages is None:
            return values.repeat(len(ages), 0), ages
        ages += [age for age in self._folded_ages[1:] if age in table.ages]
        unused = [age for age in table.ages if age not in ages]
        if unused:
            self.notices.append(f"{self._name(key)}: only ages {span(ages)} are used.")
            oldest = values[table.ages.index(ages[-1])]
            older = values[np.array(table.ages) > ages[-1]]
            if self.plus_group and (np.abs(older - oldest) > 0).any():
                self.notices.append(
                    f"{key}: the values go on to age {unused[-1]}, but the catch has no older ages "
                    f"to average them by, so that of age {ages[-1]} stands for all older fish. "
                    f"Check that it is the mean of ages {ages[-1]}+, and not of that age alone."
                )
        return values[[table.ages.index(age) for age in ages]], ages

    def _without_false_zeros(
        self, key: str, values: AtAge, ages: list[int], young: np.ndarray, fill: bool
    ) -> AtAge:
        false = false_zeros(key, values, young, len(self.ages))
        if not false.any():
            return values
        blanked = np.where(false, np.nan, values)
        how = "counts as a blank"
        if fill:
            blanked = np.where(false, interpolated(blanked), values)
            modelled = np.arange(len(ages))[:, None] < len(self.ages)
            self._refuse(key, values, ages, false & np.isnan(blanked) & modelled)
            if not (false & np.isnan(blanked)).any():
                how = "is replaced from the years around it"
        self.notices.append(
            f"{key}: the 0 {place(ages, self.years, false)} is taken as not measured, and {how}. "
            'To use it, set data.zeros_in_biology = "kept".'
        )
        return blanked

    def folded(self, key: str, values: AtAge, ages: list[int]) -> AtAge:
        """The plus group has the mean of its ages, weighted by their catch in numbers."""
        oldest = len(self.ages) - 1
        folded = self._folded_ages
        older = values[oldest:]
        group = f"the plus group {folded[0]}+"
        if len(older) == 1:
            if len(folded) > 1 and np.ptp(np.nan_to_num(values), axis=0).any():
                self.notices.append(f"{key}: the value at age {folded[0]} is used for {group}.")
            return values
        assert self.reported.years and self.reported.ages
        counts = on_years(self.reported.values, self.reported.years, self.years)
        shares = age_shares(counts[self.reported.ages.index(folded[0]) :], np.isnan(older[-1]))
        # The table's oldest age holds the older fish that only the catch tells apart.
        shares = np.add.reduceat(shares, [folded.index(age) for age in ages[oldest:]])
        given = ~np.isnan(older).all(0)
        unweighed = np.isnan(older).all(1) & ("weight" in key) & given.any()
        if shares[unweighed].sum(0).mean() > _FEW_FISH:
            raise self.scenario.origin.error(
                f"data.{key}",
                f"{self._name(key)} has only zeros or blanks at age "
                f"{listing(np.array(ages[oldest:])[unweighed].tolist())}, which is caught, so "
                f"{group} would be too light. Give those weights, or remove those ages from the "
                "table if its last age is already the mean of all older fish.",
            )
        gaps = np.isnan(older) & given & (shares > 0)
        if gaps.any():
            self.notices.append(
                f"{key}: there is no value {place(ages[oldest:], self.years, gaps)}, so in the "
                f"mean of {group} that age's other years stand in, or else the other ages."
            )
        mean = averaged_ages(np.where(given, interpolated(older), np.nan), shares)
        self.notices.append(
            f"{key}: {group} has the mean of ages {span(ages[oldest:])}, weighted by each year's "
            "catch in numbers, or where it has none by that of the years around it."
        )
        return np.vstack([values[:oldest], mean])

    def _table(self, key: str) -> AgeTable:
        """A number, a list or a file, with a column for each of the model's ages or one for all."""
        origin = self.scenario.origin
        ages = self.ages
        value = self.setting(key)
        assert value is not None
        if value == "estimate":
            message = "this is an input. Give numbers, and vary them with a grid or `runs.profile`."
            estimating = self.scenario.settings.key_to_estimate(key)
            if estimating:
                message += f' To estimate it, also set {estimating} = "estimate".'
            raise origin.error(f"data.{key}", message)
        if not isinstance(value, str | File | list):
            return AgeTable(None, None, np.full((1, 1), float(value)))
        if isinstance(value, list):
            table = AgeTable(None, self._ages_of_list(key, len(value)), np.array([value], float))
        else:
            table = self.library.age_table(origin, key, value)
            self.notices.extend(table.notices)
        if table.ages is None or table.ages == tuple(ages):
            return table
        chosen = OptionalKeys.of(self.scenario).ages
        uncaught = table.ages[0] - ages.start
        if key in _OF_CATCH and chosen and uncaught > 0:
            values = np.pad(table.values, ((0, 0), (uncaught, 0)), constant_values=_OF_CATCH[key])
            table = AgeTable(table.years, (*range(ages.start, table.ages[0]), *table.ages), values)
            assert table.ages
        if not set(ages) <= set(table.ages) or not (table.is_lowestoft or chosen):
            raise origin.error(
                f"data.{key}",
                f"{self._name(key)} has ages {', '.join(map(str, table.ages))}, but the catch has "
                f"ages {span(ages)}. Give both tables the same ages, or choose some with "
                "`data.ages`.",
            )
        return table

    def _ages_of_list(self, key: str, count: int) -> tuple[int, ...]:
        """The model's ages, or else those of the catch's file if they include them."""
        caught = self.reported.ages or ()
        choices = [tuple(self.ages)]
        if set(self.ages) < set(caught):
            choices.append(caught)
        for ages in choices:
            if len(ages) == count:
                return ages
        others = "".join(f", or for each of ages {span(ages)}" for ages in choices[1:])
        raise self.scenario.origin.error(
            f"data.{key}",
            f"this list has {count} values, but the catch has {len(self.ages)} ages, "
            f"{span(self.ages)}. Give one value for each age{others}.",
        )
