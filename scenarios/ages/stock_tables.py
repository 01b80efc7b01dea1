"""Age-structured tables, joined on their year and age labels."""

import numpy as np

from ..library import Library, path_of
from ..schema.fields import File, suggestion
from ..study.scenario import Scenario
from ..tables import AgeTable, Series
from ..tables.labels import name_key
from ..tables.limits import MAX_AGE_YEARS
from ..years import model_years, on_years, span
from .catch_at_age import read_catch_at_age, refuse_changing_plus_group
from .data_notices import biology_notices, total_catch_notices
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
        notices.extend(found[like[0]].notices)
    return {name: found[own] for own, name in taken.items()}


def read_stock(
    scenario: Scenario,
    library: Library,
    notices: list[str],
    length: int,
    plus_group: bool,
    indices: dict[str, Series] | None = None,
) -> Stock:
    """A scenario's tables, padded to `length` years if they are shorter.

    A table that the model does not have is zero.
    """
    data, origin = scenario.settings.data, scenario.origin
    ages, labels, catch = read_catch_at_age(scenario, library, notices, plus_group)
    if plus_group:
        refuse_changing_plus_group(scenario, ages, labels, catch)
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

    def biology(key: str, gaps_from: AtAge | None = None) -> AtAge:
        if not hasattr(data, key):
            return np.zeros((len(ages), max(length, len(years))))
        table = _as_table(scenario, library, key, ages, notices)
        label = getattr(data, key)
        name = path_of(origin, label) if isinstance(label, str | File) else "the list"
        values = np.broadcast_to(table.values, (len(table.years or years), len(ages)))
        values = on_years(values, table.years or years, years)
        for t in range(last_catch + 1 - years.start, len(years)):
            if np.isnan(values[:, t]).all():
                values[:, t] = values[:, t - 1]
                if gaps_from is None:
                    notices.append(f"{name} has no {years[t]}, so {years[t] - 1} stands in for it.")
        if gaps_from is not None and np.isnan(values).any():
            notices.append(f"{name} has gaps, where the stock's weight stands in.")
            values = np.where(np.isnan(values), gaps_from[:, : len(years)], values)
        most = 1 if key.endswith("_before_spawning") else 10 if "mortality" in key else np.inf
        for t, age in np.argwhere(~((values >= 0) & (values <= most)).T):
            found = "no value" if np.isnan(values[age, t]) else f"the impossible {values[age, t]:g}"
            raise origin.error(
                f"data.{key}",
                f"{name} has {found} for age {ages[age]} in {years[t]}, and the model covers "
                f"{span(years)}. Correct it, or set `first_year` and `last_year`.",
            )
        return np.pad(values, ((0, 0), (0, max(length - len(years), 0))), "edge")

    weight, maturity = biology("weight_at_age"), biology("maturity_at_age")
    m = biology("natural_mortality") * getattr(data, "natural_mortality_scale", 1.0)
    m_before_spawning, has_catch_weight = (
        biology("m_before_spawning"),
        data.catch_weight_at_age is not None,
    )
    low, high = getattr(data, "fbar_ages", None) or (ages[0], ages[-1])
    if low not in ages or high not in ages:
        raise origin.error("data.fbar_ages", f"choose ages within {span(ages)}.")
    spawning_weight = weight * maturity * np.exp(-m_before_spawning * m)
    stock = Stock(
        years=years,
        ages=ages,
        catch=on_years(catch, labels, years, length),
        weight=weight,
        catch_weight=biology("catch_weight_at_age", weight) if has_catch_weight else weight,
        maturity=maturity,
        natural_mortality=m,
        f_before_spawning=biology("f_before_spawning"),
        m_before_spawning=m_before_spawning,
        spawning_weight=spawning_weight + biology("spawning_weight_at_age"),
        fbar_ages=(low, high),
        indices=indices,
    )
    notices.extend(biology_notices(stock))
    if gaps := [str(year) for year in range(years[0], last_catch) if year not in caught]:
        notices.append(f"catch: there is none for {', '.join(gaps)}. It counts as missing.")
    if m.mean() > 3:
        notices.append(f"natural_mortality averages {m.mean():.3g} a year. Check its decimals.")
    if (location := getattr(data, "catch", None)) is not None:
        total = library.catch(origin, location)
        notices.extend(total.notices)
        notices.extend(total_catch_notices(stock, on_years(total.values, total.years, years)[0]))
    return stock


def _as_table(
    scenario: Scenario, library: Library, key: str, ages: range, notices: list[str]
) -> AgeTable:
    """A number, a list or a file, with a column for each of the model's ages or one for all."""
    value, origin = getattr(scenario.settings.data, key), scenario.origin
    if value == "estimate":
        message = "this is an input. Give numbers, and vary them with a grid or `runs.profile`."
        raise origin.error(f"data.{key}", message)
    if not isinstance(value, str | File):
        if isinstance(value, list) and len(value) != len(ages):
            raise origin.error(
                f"data.{key}",
                f"this list has {len(value)} values, but the catch has {len(ages)} ages, "
                f"{span(ages)}. Give one value for each age.",
            )
        return AgeTable(None, None, np.array(value, float).reshape(1, -1))
    table = library.age_table(origin, key, value)
    notices.extend(table.notices)
    if table.ages is None or table.ages == tuple(ages):
        return table
    chosen = getattr(scenario.settings.data, "ages", None)
    if key == "catch_weight_at_age" and chosen and (uncaught := table.ages[0] - ages.start) > 0:
        values = np.pad(table.values, ((0, 0), (uncaught, 0)), constant_values=np.nan)
        table = AgeTable(table.years, (*range(ages.start, table.ages[0]), *table.ages), values)
        assert table.ages
    path, covers = path_of(origin, value), set(ages) <= set(table.ages)
    if not covers or not (table.is_lowestoft or chosen):
        raise origin.error(
            f"data.{key}",
            f"{path} has ages {', '.join(map(str, table.ages))}, but the catch has ages "
            f"{span(ages)}. Give both tables the same ages, or choose some with `data.ages`.",
        )
    if len(table.ages) > len(ages):
        notices.append(f"{path}: only ages {span(ages)} are used.")
    return AgeTable(table.years, tuple(ages), table.values[:, [table.ages.index(a) for a in ages]])
