"""The known CVs of indices that have one value a year."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from .study.scenario import Scenario
from .tables import Series
from .tables.grid import listing
from .years import on_years

OWN_COLUMN = "cv"
"""In the place of a file, this word names the column `cv` beside an index's values."""

_HIGH = 1.5
_PERCENT = 3


def takes_own_cvs(index: Any) -> bool:
    return OWN_COLUMN in (
        getattr(index, key, None) for key in ("cv", "precision", "known_variance")
    )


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
    place, variances = ["indices", name, key], np.full(len(seen), np.nan)
    if not series.cvs:
        message = "the file of this index has no column `cv` beside `year` and `value`."
        raise scenario.origin.error(place, f"{message} Add it, or name a file of its own.")
    listed, values = zip(*sorted(series.cvs), strict=True)
    cvs = on_years(np.array(values)[:, None], listed, years, len(seen))[0, seen]
    fitted = (years.start + np.flatnonzero(seen)).tolist()
    for t in np.flatnonzero(cvs <= 0):
        message = f"the CV of {fitted[t]} is {cvs[t]:g}. Give one above 0, or leave it blank."
        raise scenario.origin.error(place, message)
    cvs = fill_cvs(scenario, name, cvs, fitted, notices, key)
    notices += check_cvs(scenario, name, cvs, fitted, key)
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
    gaps, place = np.isnan(cvs), ["indices", name, key]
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
    index, place = scenario.settings.indices[name], ["indices", name, key]
    for t in np.flatnonzero(~(cvs >= 0)):
        message = f"`{index.cv}` has no CV for {years[t]}, where the index has a value. Add it."
        raise scenario.origin.error(place, message)
    remedy = "Percentages are the usual cause: write 0.2 for 20%."
    if len(cvs) and np.median(cvs) > _PERCENT:
        message = f"CVs of {cvs.min():g} to {cvs.max():g} are far above 1. {remedy}"
        raise scenario.origin.error(place, message)
    where, notices = ".".join(place), []
    if high := np.array(years)[cvs > _HIGH].tolist():
        notices.append(
            f"{where}: the CV is far above 1 in {listing(high)}, up to {cvs.max():g}. {remedy}"
        )
    if cvs.any() and (zero := np.array(years)[cvs == 0].tolist()):
        notices.append(
            f"{where}: the CV is 0 in {listing(zero)}, which gives those values the most weight. "
            "If it is unknown, give a typical one."
        )
    return notices
