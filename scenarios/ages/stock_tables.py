"""Age-structured tables, joined on their year and age labels."""

import numpy as np

from ..index_tables import named_indices
from ..library import Library
from ..study.scenario import Scenario
from ..tables import AgeTable, Series
from ..tables.limits import MAX_AGE_YEARS
from ..years import model_years, on_years, span
from .biology_tables import BiologyTables
from .catch_at_age import read_catch_at_age, refuse_changing_plus_group
from .data_checks import biology_notices, total_catch_notices
from .landings import read_landings
from .stock import AtAge, OptionalKeys, Stock


def read_stock(
    scenario: Scenario,
    library: Library,
    notices: list[str],
    length: int,
    plus_group: bool,
    indices: dict[str, Series] | None = None,
    totals: tuple[AgeTable, AgeTable] | None = None,
) -> Stock:
    """A scenario's tables, padded to `length` years if they are shorter.

    A table that the model does not have is zero. Where several fleets take the place of
    `data.catch_at_age`, `totals` has their catch at the ages of the model and of their files.
    """
    data = scenario.settings.data
    origin = scenario.origin
    optional = OptionalKeys.of(scenario)
    if totals is None:
        ages, labels, catch = read_catch_at_age(scenario, library, notices, plus_group)
        reported = library.reported_catch_at_age(origin, data.catch_at_age)
        if plus_group:
            refuse_changing_plus_group(scenario, ages, labels, catch)
    else:
        ages = range(data.ages[0], data.ages[1] + 1)
        reported = totals[1]
        labels = totals[0].years or ()
        catch = totals[0].values
    indices = indices or named_indices(scenario, library, notices)
    caught = np.array(labels)[np.isfinite(catch).any(1)].tolist()
    years = model_years(scenario, caught, indices, notices, optional.early_surveys)
    if len(ages) * len(years) > MAX_AGE_YEARS:
        raise origin.error(
            "data",
            f"{len(ages)} ages x {len(years)} years ({span(years)}) is over the limit of "
            f"{MAX_AGE_YEARS:,}. Narrow them with `ages`, `first_year` and `last_year`.",
        )
    last_catch = max(year for year in caught if year in years)

    catch = on_years(catch, labels, years, length)
    padding = max(length - len(years), 0)
    tables = BiologyTables(
        scenario, library, notices, years, ages, plus_group, last_catch, reported
    )

    def padded(table: AtAge) -> AtAge:
        return np.pad(table, ((0, 0), (0, padding)), "edge")

    maturity = tables.read("maturity_at_age")
    has_catch_weight = data.catch_weight_at_age is not None
    immature = maturity.max(1) == 0
    weighs_catch = (catch > 0).any(1) & (not has_catch_weight)
    alive = tables.read("weight_at_age", may_be_weightless=immature & ~weighs_catch)
    weight = padded(alive)
    maturity = padded(maturity)
    catch_weight = padded(tables.read("catch_weight_at_age", alive)) if has_catch_weight else weight
    m = padded(tables.read("natural_mortality")) * optional.natural_mortality_scale
    m_before_spawning = padded(tables.read("m_before_spawning"))
    spawners = padded(tables.read("spawning_weight_at_age", may_be_weightless=immature))
    low, high = optional.fbar_ages or (ages[0], ages[-1])
    if low not in ages or high not in ages:
        raise origin.error("data.fbar_ages", f"choose ages within {span(ages)}.")
    spawning_weight = weight * maturity * np.exp(-m_before_spawning * m)
    stock = Stock(
        years=years,
        ages=ages,
        catch=catch,
        weight=weight,
        catch_weight=catch_weight,
        maturity=maturity,
        natural_mortality=m,
        f_before_spawning=padded(tables.read("f_before_spawning")),
        m_before_spawning=m_before_spawning,
        spawning_weight=spawning_weight + spawners,
        fbar_ages=(low, high),
        indices=indices,
        plus_group=plus_group,
        measured=tuple(tables.measured),
        landings=None if totals else read_landings(tables, catch, catch_weight),
        is_simulated=library.is_simulated,
    )
    notices.extend(biology_notices(stock, optional.natural_mortality is not None))
    gaps = [str(year) for year in range(years[0], last_catch) if year not in caught]
    if gaps:
        notices.append(f"catch: there is none for {', '.join(gaps)}. It counts as missing.")
    if m.mean() > 3:
        notices.append(f"natural_mortality averages {m.mean():.3g} a year. Check its decimals.")
    if optional.catch is not None:
        total = library.catch(origin, optional.catch)
        notices.extend(total.notices)
        notices.extend(total_catch_notices(stock, on_years(total.values, total.years, years)[0]))
    return stock
