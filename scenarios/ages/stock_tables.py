"""Age-structured tables, joined on their year and age labels."""

import numpy as np

from ..known_cvs import takes_own_cvs
from ..library import Library, path_of
from ..schema.fields import suggestion
from ..study.scenario import Scenario
from ..tables import AgeTable, Series
from ..tables.columns import CV_NOTICE
from ..tables.labels import name_key
from ..tables.limits import MAX_AGE_YEARS
from ..years import model_years, on_years, span
from .biology_tables import BiologyTables
from .catch_at_age import read_catch_at_age, refuse_changing_plus_group
from .data_notices import biology_notices, total_catch_notices
from .landings import read_landings
from .stock import AtAge, Stock


def used_indices(scenario: Scenario, library: Library, notices: list[str]) -> dict[str, Series]:
    """The series that `[indices]` names, in its order. Letter case and spacing may differ."""
    settings, origin = scenario.settings, scenario.origin
    if not settings.indices and settings.data.indices is None:
        return {}
    if settings.data.indices is None:
        raise origin.error("data.indices", "`[indices]` needs this file. Add its path.")
    found = library.indices(origin, settings.data.indices)
    path = path_of(origin, settings.data.indices)
    if not settings.indices:
        message = f"name the series of {path} to use. It has: {', '.join(found)}."
        raise origin.error("indices", message)
    taken: dict[str, str] = {}
    for name in settings.indices:
        like = [name] if name in found else [n for n in found if name_key(n) == name_key(name)]
        if not like:
            message = f"{path} has no such series. {suggestion(name, found)}"
            raise origin.error(["indices", name], message)
        if len(like) > 1:
            message = f"in {path} this could be {' or '.join(like)}. Spell it as the file does."
            raise origin.error(["indices", name], message)
        if taken.setdefault(like[0], name) != name:
            message = f"this is the same series as `{taken[like[0]]}`. Spell it one way, once."
            raise origin.error(["indices", name], message)
        has_cvs = takes_own_cvs(settings.indices[name])
        notices.extend(n for n in found[like[0]].notices if not (has_cvs and n.endswith(CV_NOTICE)))
    return {name: found[own] for own, name in taken.items()}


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
    data, origin = scenario.settings.data, scenario.origin
    if totals is None:
        ages, labels, catch = read_catch_at_age(scenario, library, notices, plus_group)
        reported = library.reported_catch_at_age(origin, data.catch_at_age)
        if plus_group:
            refuse_changing_plus_group(scenario, ages, labels, catch)
    else:
        ages, reported = range(data.ages[0], data.ages[1] + 1), totals[1]
        labels, catch = totals[0].years or (), totals[0].values
    indices = indices or used_indices(scenario, library, notices)
    caught = np.array(labels)[np.isfinite(catch).any(1)].tolist()
    years = model_years(scenario, caught, indices, notices)
    if len(ages) * len(years) > MAX_AGE_YEARS:
        raise origin.error(
            "data",
            f"{len(ages)} ages x {len(years)} years ({span(years)}) is over the limit of "
            f"{MAX_AGE_YEARS:,}. Narrow them with `ages`, `first_year` and `last_year`.",
        )
    last_catch = max(year for year in caught if year in years)

    catch, padding = on_years(catch, labels, years, length), max(length - len(years), 0)
    tables = BiologyTables(
        scenario, library, notices, years, ages, plus_group, last_catch, reported
    )

    def padded(table: AtAge) -> AtAge:
        return np.pad(table, ((0, 0), (0, padding)), "edge")

    maturity, has_catch_weight = (
        tables.read("maturity_at_age"),
        data.catch_weight_at_age is not None,
    )
    immature, weighs_catch = maturity.max(1) == 0, (catch > 0).any(1) & (not has_catch_weight)
    alive = tables.read("weight_at_age", may_be_weightless=immature & ~weighs_catch)
    weight, maturity = padded(alive), padded(maturity)
    catch_weight = padded(tables.read("catch_weight_at_age", alive)) if has_catch_weight else weight
    m = padded(tables.read("natural_mortality")) * getattr(data, "natural_mortality_scale", 1.0)
    m_before_spawning = padded(tables.read("m_before_spawning"))
    spawners = padded(tables.read("spawning_weight_at_age", may_be_weightless=immature))
    low, high = getattr(data, "fbar_ages", None) or (ages[0], ages[-1])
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
    notices.extend(biology_notices(stock, hasattr(data, "natural_mortality")))
    if gaps := [str(year) for year in range(years[0], last_catch) if year not in caught]:
        notices.append(f"catch: there is none for {', '.join(gaps)}. It counts as missing.")
    if m.mean() > 3:
        notices.append(f"natural_mortality averages {m.mean():.3g} a year. Check its decimals.")
    if (location := getattr(data, "catch", None)) is not None:
        total = library.catch(origin, location)
        notices.extend(total.notices)
        notices.extend(total_catch_notices(stock, on_years(total.values, total.years, years)[0]))
    return stock
