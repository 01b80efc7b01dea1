"""One number in the place of a table or list by age, which gives every age that number.

That is a fair model of M, but not of weight or maturity. A drawn or profiled value is always one
number, so there it is easily taken for a multiple of the table.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from pydantic import ValidationError

from ..errors import InputError
from ..library import Library
from ..schema.fields import File, Table, flattened
from ..study.grid import patched
from ..study.monte_carlo import AXIS
from ..study.scenario import Scenario

Path = tuple[str, ...]

_RISING_WITH_AGE = (
    "weight_at_age",
    "catch_weight_at_age",
    "landings_weight_at_age",
    "spawning_weight_at_age",
    "ssb_weight_at_age",
    "maturity_at_age",
)
_OTHER_TABLES = (
    "natural_mortality",
    "f_before_spawning",
    "m_before_spawning",
    "landed_fraction",
    "discard_weight_at_age",
    "released",
)
_USE_A_GRID = "To vary a table, give other tables or lists as the levels of a grid."


def single_value_notices(scenario: Scenario, library: Library) -> list[str]:
    """Refuses a drawn or profiled weight or maturity that would flatten the study's own table."""
    origin = scenario.origin
    written = dict(origin.base)
    drawn: list[Path] = []
    for axis, level in origin.levels.items():
        if axis == AXIS:
            drawn = list(flattened(origin.grid[axis][level]))
        else:
            written = patched(written, origin.grid[axis][level])

    notices = []
    for path in drawn:
        if _value_at(scenario.settings, path) is not None:  # else it is another model's key
            notices += _varied(scenario, library, written, path, (AXIS, "inputs", *path))
    for key in scenario.settings.runs.profile:
        path = tuple(key.split(".")) if "." in key else ("data", key)
        is_estimated = "." not in key and _value_at(written, (scenario.settings.model, key))
        if path[-1] in (*_RISING_WITH_AGE, *_OTHER_TABLES) and not is_estimated:
            notices += _varied(scenario, library, written, path, ("runs", "profile", key))
    for path in flattened(written):
        value = _value_at(scenario.settings, path)
        is_single = path[-1] in _RISING_WITH_AGE and isinstance(value, float)
        # A 1 counts every fish alike, as for a stock in numbers, and a 0 counts none.
        if is_single and path not in drawn and value not in (0, 1):
            notices.append(
                f"{'.'.join(path)}: every age has the one value {value:g}. If that is not meant, "
                "give a list with a value for each age, or a file."
            )
    return notices


def _varied(
    scenario: Scenario, library: Library, written: Mapping[str, object], path: Path, place: Path
) -> list[str]:
    """For a key that is drawn or profiled at `place`."""
    key = path[-1]
    replaced = _value_at(written, path)
    if replaced is None and key in (*_RISING_WITH_AGE, *_OTHER_TABLES):
        replaced = _value_at(written, ("data", key))
    if replaced is None and key in _RISING_WITH_AGE and "weight" in key:
        replaced = _value_at(written, ("data", "weight_at_age"))
    by_age, by_year = _differences(scenario, library, key, replaced)

    if key in _RISING_WITH_AGE and by_age:
        raise scenario.origin.error(
            place,
            "each value would be given to every age, in the place of the study's values by age. "
            f"Remove this key. {_USE_A_GRID}",
        )
    where = ".".join(place)
    if by_age or by_year:
        remedy = _USE_A_GRID
        if path == ("data", "natural_mortality"):
            remedy = "To keep their pattern, vary `data.natural_mortality_scale`."
        return [
            f"{where}: each value replaces all of the study's values, which differ from one "
            f"another, and is no multiple of them. {remedy}"
        ]
    if key in _RISING_WITH_AGE:
        return [f"{where}: each value is given to every age. {_USE_A_GRID}"]
    return []


def _differences(
    scenario: Scenario, library: Library, key: str, value: object
) -> tuple[bool, bool]:
    """Whether a list or a table differs between its ages, and between its years."""
    if isinstance(value, list):
        return any(entry != value[0] for entry in value), False
    if key in (*_RISING_WITH_AGE, *_OTHER_TABLES) and isinstance(value, str | dict):
        # A file that no scenario reads must not stop the study.
        with suppress(InputError, ValidationError):
            location = value if isinstance(value, str) else File.model_validate(value)
            table = library.age_table(scenario.origin, key, location).values
            by_age = np.fmax.reduce(table, axis=1) > np.fmin.reduce(table, axis=1)
            by_year = np.fmax.reduce(table, axis=0) > np.fmin.reduce(table, axis=0)
            return bool(by_age.any()), bool(by_year.any())
    return False, False


def _value_at(settings: object, path: Sequence[str]) -> object:
    """In settings as written or as validated. None if there is no such key."""
    for key in path:
        if not isinstance(settings, Mapping | Table):
            return None
        settings = dict(settings).get(key)
    return settings
