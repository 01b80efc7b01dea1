"""The landings, discards and indices of a scenario, each as totals and compositions."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from ..ages.stock import AtAge
from ..index_tables import fitted_values
from ..known_cvs import OWN_COLUMN, file_log_variances, has_column_for, own_log_variances
from ..observation_set import ByYear, Channel
from ..schema.fields import File
from ..schema.fleets import Removed, Sampled, SampledIndex
from ..study.redirected import KeyPath
from ..tables import Series
from ..tables.grid import listing
from ..years import on_years, span, years_of
from .fleet_tables import FleetReader

FLEET_SAMPLE = 100.0
INDEX_SAMPLE = 50.0


@dataclass(frozen=True)
class SampledSeries:
    """One series. `in_total` and `in_composition` are what one fish adds to each."""

    path: KeyPath
    channel: Channel
    table: Sampled
    covered: Bool[np.ndarray, " age"]
    total: ByYear  # NaN where there is none
    variance: ByYear
    shares: AtAge  # zero in a year without any
    sample_size: ByYear
    weight: AtAge  # of a fish
    in_total: AtAge
    in_composition: AtAge
    timing: AtAge | None = None  # the share of F before an index; None for the year's mean

    @property
    def composed(self) -> Bool[np.ndarray, " year"]:
        return (self.sample_size > 0) & self.shares.any(0)

    @property
    def amounts(self) -> AtAge:
        """In numbers; NaN in a year without a total or ages."""
        numbers = self.shares / np.where(self.in_composition > 0, self.in_composition, np.inf)
        size = (numbers * self.in_total).sum(0)
        return numbers * self.total / np.where(size > 0, size, np.nan)

    @property
    def cvs(self) -> ByYear:
        """Those that are known, with NaN where there is no total."""
        return np.where(np.isfinite(self.total), np.sqrt(np.expm1(self.variance)), np.nan)


def catch_series(reader: FleetReader, fleet: str, table: Removed, path: KeyPath) -> SampledSeries:
    """A fleet's landings, or its discards."""
    stock = reader.stock
    is_discards = path[-1] == "discards" and len(path) == 3
    covered = reader.covered(("fleets", fleet, "ages"), reader.fleets[fleet].ages)
    key = "catch_weight_at_age"
    weight = reader.at_age((*path, key), table.catch_weight_at_age, key, stock.catch_weight)
    if table.catch_at_age is not None:
        amounts = reader.amounts((*path, "catch_at_age"), table.catch_at_age)
    else:
        amounts = np.full_like(stock.catch, np.nan) if is_discards else stock.catch
    name = f"{fleet} discards" if is_discards else fleet
    amounts = _whole_years(reader, name, amounts, covered)
    if table.catch is not None:
        total = reader.total((*path, "catch"), table.catch)
    else:
        total = (amounts * weight).sum(0)
    if np.isnan(total).all() and table.likelihood_weight:
        message = f"there is no catch in {span(stock.years)}. Give `catch_at_age` or `catch`."
        raise reader.error(path, message)
    variance = reader.variance((*path, "cv"), table.cv, np.isfinite(total))
    listed = np.isfinite(total) | np.isfinite(amounts).all(0)
    sizes = _sizes(reader, path, table, FLEET_SAMPLE, listed)
    shares = _shares(amounts) * (total != 0)
    ones = covered[:, None] * np.ones_like(weight)
    channel = Channel(None, fleet=name if table.catch_at_age is not None or is_discards else None)
    return SampledSeries(
        path=path,
        channel=channel,
        table=table,
        covered=covered,
        total=total,
        variance=variance,
        shares=shares,
        sample_size=sizes,
        weight=weight,
        in_total=ones * weight,
        in_composition=ones,
    )


def index_series(
    reader: FleetReader, name: str, table: SampledIndex, ssb_weight: AtAge
) -> SampledSeries:
    stock = reader.stock
    path = ("indices", name)
    series = stock.indices[name]
    _check_index_keys(reader, path, table, series)

    usual = ssb_weight if table.measures == "ssb" else stock.weight
    weight = reader.at_age((*path, "weight_at_age"), table.weight_at_age, "weight_at_age", usual)
    in_total = np.ones_like(weight) if table.measures in (None, "numbers") else weight
    in_composition = weight if table.composition_measures == "biomass" else np.ones_like(weight)
    when = table.timing if table.timing is not None else series.timing or 0.0
    timing = None
    alive = np.ones_like(weight)
    if when != "mean":
        timing = np.full_like(weight, when)
        alive = np.exp(-when * stock.natural_mortality)
    if table.measures == "ssb":
        in_total = in_total * stock.maturity
        if timing is not None:
            timing = timing + stock.f_before_spawning
            alive = alive * np.exp(-stock.m_before_spawning * stock.natural_mortality)

    values = on_years(series.values, series.years, stock.years, stock.length)
    amounts = np.full_like(weight, np.nan)
    limits = table.ages
    if series.ages:
        in_common = [max(series.ages[0], stock.ages[0]), min(series.ages[-1], stock.ages[-1])]
        limits = limits or in_common
        in_composition = in_total
        if (values < 0).any():
            reader.notices.append(
                f"{name}: {(values < 0).sum()} negative values count as missing. They are of "
                f"{years_of(values < 0, stock.years)}."
            )
        amounts = reader.on_ages(path, np.where(values < 0, np.nan, values), series.ages)
        if series.ends_in_plus and limits[1] == series.ages[-1] < stock.ages[-1]:
            message = f"its age {limits[1]}+ is no single age of the model. End `ages` below it."
            raise reader.error((*path, "ages"), message)
    elif table.composition is not None:
        amounts = reader.amounts((*path, "composition"), table.composition, "composition")
    covered = reader.covered((*path, "ages"), limits)
    amounts = _whole_years(reader, name, amounts, covered)
    total = amounts.sum(0) if series.ages else values[0]
    total = fitted_values(reader.scenario, name, total, stock.years, reader.notices)
    seen = np.isfinite(total)
    in_total = covered[:, None] * in_total * alive
    for t in np.flatnonzero(seen & ~in_total.any(0)):
        message = f"its ages have no weight or maturity in {stock.years[t]}, so it would be zero."
        raise reader.error((*path, "measures"), f"{message} Check those tables, or `ages`.")

    has_ages = bool(series.ages) or table.composition is not None
    if not has_ages and table.sample_size:
        raise reader.error((*path, "sample_size"), "it has no ages. Give a `composition`.")
    sizes = _sizes(reader, path, table, INDEX_SAMPLE, seen & has_ages)
    youngest, oldest = np.array(stock.ages)[covered][[0, -1]].tolist()
    source = None if series.name == name else series.name
    return SampledSeries(
        path=path,
        channel=Channel(name, None, (youngest, oldest), source),
        table=table,
        covered=covered,
        total=total,
        variance=_index_variance(reader, name, table.cv, seen),
        shares=_shares(amounts) * seen,
        sample_size=sizes,
        weight=weight,
        in_total=in_total,
        in_composition=covered[:, None] * in_composition * alive,
        timing=timing,
    )


def _check_index_keys(
    reader: FleetReader, path: KeyPath, table: SampledIndex, series: Series
) -> None:
    if series.ages is None and table.measures is None:
        message = "say what it is: numbers, biomass, ssb or vulnerable_biomass."
        raise reader.error((*path, "measures"), message)
    if series.ages and table.composition is not None:
        raise reader.error((*path, "composition"), "this index is by age itself. Remove the key.")
    if series.ages and table.composition_measures != "numbers":
        message = "an index by age has the unit of `measures`. Remove this key."
        raise reader.error((*path, "composition_measures"), message)


def _index_variance(
    reader: FleetReader, name: str, cv: float | str | File | None, seen: Bool[np.ndarray, " year"]
) -> ByYear:
    """That of the log total which its CV gives."""
    scenario = reader.scenario
    library = reader.library
    stock = reader.stock
    if cv is None:
        return np.zeros(stock.length)
    if cv == OWN_COLUMN:
        series = stock.indices[name]
        known = own_log_variances(scenario, name, "cv", series, stock.years, seen, reader.notices)
        return np.where(seen, known, 1.0)
    if isinstance(cv, str | File) and has_column_for(scenario, library, name, cv):
        return file_log_variances(scenario, library, name, cv, stock.years, seen, reader.notices)
    return reader.variance(("indices", name, "cv"), cv, seen)


def _whole_years(reader: FleetReader, name: str, amounts: AtAge, covered: np.ndarray) -> AtAge:
    """Zero at other ages, and at those that are blank in every year. Other gaps void the year."""
    given = np.isfinite(amounts[covered]).any(0)
    never = covered & np.isnan(amounts).all(1)
    if given.any() and never.any():
        ages = listing(np.array(reader.stock.ages)[never].tolist())
        reader.notices.append(f"{name}: age {ages} has no values, and is fitted as zero.")
    amounts = np.where((covered & ~never)[:, None], amounts, 0.0)
    partial = given & np.isnan(amounts).any(0)
    if partial.any():
        years = listing([reader.stock.years[t] for t in np.flatnonzero(partial)])
        reader.notices.append(
            f"{name}: some ages are blank in {years}, so the other ages of those years are not "
            "used either. Write 0 where none were found."
        )
    return np.where(given & ~partial, amounts, np.nan)


def _shares(amounts: AtAge) -> AtAge:
    amounts = np.nan_to_num(amounts)
    return amounts / np.where(amounts.any(0), amounts.sum(0), 1)


def _sizes(
    reader: FleetReader,
    path: KeyPath,
    table: Sampled,
    usual: float,
    needed: Bool[np.ndarray, " year"],
) -> ByYear:
    given = usual if table.sample_size is None else table.sample_size
    return table.sample_size_scale * reader.yearly((*path, "sample_size"), given, needed)
