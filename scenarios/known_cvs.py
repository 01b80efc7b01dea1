"""The known CVs of indices that have one value a year."""

import numpy as np
from jaxtyping import Float

from .study.scenario import Scenario
from .tables.grid import listing

_HIGH = 1.5
_PERCENT = 3


def fill_cvs(
    scenario: Scenario,
    name: str,
    cvs: Float[np.ndarray, " year"],
    years: list[int],
    notices: list[str],
) -> Float[np.ndarray, " year"]:
    """A gap in the column `cv`, as a stratum with one tow leaves, takes the largest of the rest."""
    gaps, place = np.isnan(cvs), ["indices", name, "cv"]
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
    scenario: Scenario, name: str, cvs: Float[np.ndarray, " year"], years: list[int]
) -> list[str]:
    """Refuse CVs that cannot be meant, and give notice of doubtful ones, in the `years` fitted."""
    index, place = scenario.settings.indices[name], ["indices", name, "cv"]
    for t in np.flatnonzero(~(cvs >= 0)):
        message = f"`{index.cv}` has no CV for {years[t]}, where the index has a value. Add it."
        raise scenario.origin.error(place, message)
    remedy = "Percentages are the usual cause: write 0.2 for 20%."
    if len(cvs) and np.median(cvs) > _PERCENT:
        message = f"CVs of {cvs.min():g} to {cvs.max():g} are far above 1. {remedy}"
        raise scenario.origin.error(place, message)
    key, notices = ".".join(place), []
    if high := np.array(years)[cvs > _HIGH].tolist():
        notices.append(
            f"{key}: the CV is far above 1 in {listing(high)}, up to {cvs.max():g}. {remedy}"
        )
    if cvs.any() and (zero := np.array(years)[cvs == 0].tolist()):
        notices.append(
            f"{key}: the CV is 0 in {listing(zero)}, which gives those values the most weight. "
            "If it is unknown, give a typical one."
        )
    return notices
