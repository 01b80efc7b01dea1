"""The known CVs of indices that have one value a year."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from .errors import InputError
from .index_tables import reading_notices
from .library import Library, path_of
from .schema.fields import File
from .study.scenario import Scenario
from .tables import Series
from .tables.grid import listing
from .tables.labels import name_key
from .years import on_years

OWN_COLUMN = "cv"
"""In the place of a file, this word names the column `cv` beside an index's values."""

_HIGH = 1.5
_PERCENT = 3


def cv_column(series: Series) -> Series:
    """The column `cv` beside an index's values, as a series of its own."""
    years, cvs = zip(*sorted(series.cvs), strict=True)
    notices = tuple(reading_notices(series, has_used_cvs=True))
    return Series(OWN_COLUMN, years, None, np.array(cvs)[:, None], notices=notices)


def read_cv_file(
    scenario: Scenario, library: Library, name: str, series_name: str, location: str | File
) -> Series:
    """An index's CVs from a file of their own: the column `cv`, or else that of its name."""
    origin = scenario.origin
    place = ["indices", name, "cv"]
    path = path_of(origin, location)
    columns = library.known_cvs(origin, place, location)
    by_name = {name_key(heading): column for heading, column in columns.items()}
    index_file = scenario.settings.data.indices
    indices = Library.indices(library, origin, index_file)

    wanted = [OWN_COLUMN, name_key(name), name_key(series_name)]
    if len(columns) == 1 and not by_name.keys() & set(map(name_key, indices)):
        wanted += by_name  # a lone column, under a heading such as `se`
    column = next((by_name[heading] for heading in wanted if heading in by_name), None)
    if column is None:
        raise origin.error(
            place,
            f"{path} has no column of CVs headed `{series_name}` or `cv`. It has: "
            f"{listing(list(columns))}. Head the columns as in the index file.",
        )
    if column.cvs:
        return cv_column(column)
    if column.values.shape[1] > 1:
        raise origin.error(place, f"{path} is by age. Give one CV a year.")
    for index in indices.values():
        if index.years == column.years and np.array_equal(index.values, column.values):
            message = f"{path} holds the values of the index `{index.name}`, not CVs."
            raise origin.error(place, f"{message} Name the file of its CVs, or give a number.")
    return replace(column, ages=None)


def has_column_for(scenario: Scenario, library: Library, name: str, location: str | File) -> bool:
    """Whether a file of CVs is laid out as the indices are, with this one among its series."""
    try:
        headings = set(map(name_key, library.known_cvs(scenario.origin, (), location)))
    except InputError:
        return False
    return name_key(name) in headings and OWN_COLUMN not in headings


def refuse_missing_cvs(
    scenario: Scenario,
    library: Library,
    name: str,
    cvs: Float[np.ndarray, " year"],
    years: list[int],
) -> Float[np.ndarray, " year"]:
    """Each of the `years` fitted needs a CV in its series or file."""
    gaps = ~(cvs >= 0)
    if gaps.any():
        source = scenario.settings.indices[name].cv
        message = (
            f"`{source.file if isinstance(source, File) else source}` has no CV for "
            f"{listing(np.array(years)[gaps].tolist())}, where the index has a value. Add it."
        )
        library.refuse_gap(scenario.origin.error(["indices", name, "cv"], message))
    return np.where(gaps, 1.0, cvs)


def own_log_variances(
    scenario: Scenario,
    name: str,
    key: str,
    series: Series,
    years: range,
    seen: Bool[np.ndarray, " year"],
    notices: list[str],
) -> Float[np.ndarray, " year"]:
    """`log(1 + cv^2)` from an index's own column, with NaN where the index is not `seen`."""
    place = ["indices", name, key]
    variances = np.full(len(seen), np.nan)
    if not series.cvs:
        message = "the file of this index has no column `cv` beside `year` and `value`."
        raise scenario.origin.error(place, f"{message} Add it, or name a file of its own.")
    column = cv_column(series)
    cvs = on_years(column.values, column.years, years, len(seen))[0, seen]
    fitted = (years.start + np.flatnonzero(seen)).tolist()
    for t in np.flatnonzero(cvs <= 0):
        message = f"the CV of {fitted[t]} is {cvs[t]:g}. Give one above 0, or leave it blank."
        raise scenario.origin.error(place, message)
    cvs = fill_cvs(scenario, name, cvs, fitted, notices, key)
    notices += check_cvs(scenario, name, cvs, fitted, key)
    variances[seen] = np.log1p(cvs**2)
    return variances


def file_log_variances(
    scenario: Scenario,
    library: Library,
    name: str,
    location: str | File,
    years: range,
    seen: Bool[np.ndarray, " year"],
    notices: list[str],
) -> Float[np.ndarray, " year"]:
    """`log(1 + cv^2)` from a file of CVs, with 1 where the index is not `seen`."""
    column = read_cv_file(scenario, library, name, name, location)
    notices.extend(column.notices)
    fitted = (years.start + np.flatnonzero(seen)).tolist()
    cvs = on_years(column.values, column.years, years, len(seen))[0, seen]
    cvs = refuse_missing_cvs(scenario, library, name, cvs, fitted)
    for t in np.flatnonzero(cvs == 0):
        message = f"the CV of {fitted[t]} is 0. Give one above 0."
        raise scenario.origin.error(["indices", name, "cv"], message)
    notices.extend(check_cvs(scenario, name, cvs, fitted))
    variances = np.ones(len(seen))
    variances[seen] = np.log1p(cvs**2)
    return variances


def fill_cvs(
    scenario: Scenario,
    name: str,
    cvs: Float[np.ndarray, " year"],
    years: list[int],
    notices: list[str],
    key: str = "cv",
) -> Float[np.ndarray, " year"]:
    """A gap in the column `cv`, as a stratum with one tow leaves, takes the largest of the rest."""
    gaps = np.isnan(cvs)
    place = ["indices", name, key]
    if not gaps.any():
        return cvs
    if gaps.all():
        message = "the column `cv` has no number for this index. Give one here, or remove this key."
        raise scenario.origin.error(place, message)
    largest = np.nanmax(cvs)
    notices.append(
        f"{'.'.join(place)}: there is no CV for {listing(np.array(years)[gaps].tolist())}, so the "
        f"index's largest, {largest:.3g}, stands in. To use another, write it in the file."
    )
    return np.where(gaps, largest, cvs)


def check_cvs(
    scenario: Scenario,
    name: str,
    cvs: Float[np.ndarray, " year"],
    years: list[int],
    key: str = "cv",
) -> list[str]:
    """Refuse CVs that cannot be meant, and give notice of doubtful ones, in the `years` fitted."""
    place = ["indices", name, key]
    remedy = "Percentages are the usual cause: write 0.2 for 20%."
    if len(cvs) and np.median(cvs) > _PERCENT:
        message = f"CVs of {cvs.min():g} to {cvs.max():g} are far above 1. {remedy}"
        raise scenario.origin.error(place, message)
    where = ".".join(place)
    notices = []
    high = np.array(years)[cvs > _HIGH].tolist()
    if high:
        notices.append(
            f"{where}: the CV is far above 1 in {listing(high)}, up to {cvs.max():g}. {remedy}"
        )
    zero = np.array(years)[cvs == 0].tolist()
    if cvs.any() and zero:
        notices.append(
            f"{where}: the CV is 0 in {listing(zero)}, which gives those values the most weight. "
            "If it is unknown, give a typical one."
        )
    return notices
