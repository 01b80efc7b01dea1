"""Finds the series that `[indices]` names, and places it on a model's years. For every model."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .library import Library, path_of
from .observation_set import positive
from .schema.fields import suggestion
from .study.scenario import Scenario
from .tables import Series
from .tables.columns import CV_NOTICE
from .tables.labels import name_key
from .years import span


def index_file(scenario: Scenario, library: Library) -> dict[str, Series]:
    """Every series of `data.indices`."""
    location = scenario.settings.data.indices
    if location is None:
        raise scenario.origin.error("data.indices", "`[indices]` needs this file. Add its path.")
    return library.indices(scenario.origin, location)


def find_series(
    scenario: Scenario, library: Library, wanted: str, place: Sequence[str], remedy: str = ""
) -> Series:
    """Letter case and spacing may differ. `place` is the key of the study that names it."""
    in_file = index_file(scenario, library)
    if wanted in in_file:
        return in_file[wanted]
    alike = [name for name in in_file if name_key(name) == name_key(wanted)]
    if len(alike) == 1:
        return in_file[alike[0]]
    path = path_of(scenario.origin, scenario.settings.data.indices)
    if alike:
        message = f"in {path} this could be {' or '.join(alike)}. Spell it as the file does."
    else:
        message = f"{path} has no series `{wanted}`. {remedy or suggestion(wanted, in_file)}"
    raise scenario.origin.error(place, message)


def reading_notices(series: Series, has_used_cvs: bool) -> list[str]:
    """Without that of an unread column `cv`, if it is read after all."""
    if not has_used_cvs:
        return list(series.notices)
    return [notice for notice in series.notices if not notice.endswith(CV_NOTICE)]


def named_indices(scenario: Scenario, library: Library, notices: list[str]) -> dict[str, Series]:
    """The whole series of each index, in the order of `[indices]`."""
    settings = scenario.settings
    if not settings.indices and settings.data.indices is None:
        return {}
    in_file = index_file(scenario, library)
    if not settings.indices:
        path = path_of(scenario.origin, settings.data.indices)
        message = f"name the series of {path} to use. It has: {', '.join(in_file)}."
        raise scenario.origin.error("indices", message)
    named: dict[str, Series] = {}
    for name, index in settings.indices.items():
        series = find_series(scenario, library, name, ["indices", name])
        for other, taken in named.items():
            if taken.name == series.name:
                message = f"this is the same series as `{other}`. Spell it one way, once."
                raise scenario.origin.error(["indices", name], message)
        notices.extend(reading_notices(series, index.reads_cv_column))
        named[name] = series
    return named


def fitted_values(
    scenario: Scenario,
    name: str,
    values: Float[np.ndarray, "*age year"],
    years: range,
    notices: list[str],
) -> Float[np.ndarray, "*age year"]:
    """The values of an index that have a logarithm. One that is not used has none."""
    if not scenario.settings.indices[name].use:
        return np.full_like(values, np.nan)
    values = positive(name, values, years, notices)
    if np.isnan(values).all():
        message = f"it has no values in {span(years)}. Remove it, or set use = false."
        raise scenario.origin.error(["indices", name], message)
    return values
