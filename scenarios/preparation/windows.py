"""The years over which reference points and projections average."""

from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from ...kernels.dynamics import Window
from ..assessment import Assessment
from ..schema.advice import Projection
from ..tables.grid import listing
from ..years import span
from .eqsim_years import check_eqsim

Years = int | list[int] | Literal["last"]

_RECENT_RECRUITS = 10


def shares(assessment: Assessment, years: Years, cut: int = 0) -> Float[np.ndarray, " year"]:
    """Equal shares for a range of years, or for a number of them up to the last catch.

    In a peel of `cut` years a window moves back as far as it must to end within the catches.
    """
    position, first, stop = (
        np.arange(assessment.model.n_years),
        assessment.years.start,
        assessment.n_caught - cut,
    )
    if years == "last":
        years = [assessment.years[-1]] * 2
    if isinstance(years, list):
        count, stop = (
            years[1] - years[0] + 1,
            min(years[1] + 1 - first, stop if cut else len(position)),
        )
    else:
        count = years
    inside = (position >= stop - count) & (position < stop)
    return inside / inside.sum()


def _window(assessment: Assessment, *years: Years, use_curve: bool = True, cut: int = 0) -> Window:
    parts: list[Any] = [shares(assessment, one, cut) for one in years]
    parts += [np.bool_(use_curve), np.int32(len(assessment.years) - 1 - cut)]
    return Window(*parts)


def reference_window(assessment: Assessment, year: int | None = None, cut: int = 0) -> Window:
    """With a `year`, the biology and selectivity are that year's alone."""
    table = assessment.scenario.settings.reference_points
    own = [table.biology_years, table.selectivity_years] if year is None else [[year, year]] * 2
    return _window(assessment, *own, table.recruitment_years or assessment.n_caught, cut=cut)


def future_window(assessment: Assessment, year: int | None = None, sound: bool = True) -> Window:
    """With a `year`, the biology and selectivity are that year's alone.

    Recruits follow the stock-recruit curve only if that is `sound`.
    """
    settings = assessment.scenario.settings
    table, usual = settings.projection or Projection(), settings.reference_points
    as_sam = table.convention == "sam"
    own: list[Years] = [
        table.biology_years or usual.biology_years,
        table.selectivity_years or ("last" if as_sam else usual.selectivity_years),
    ]
    recruits = table.recruitment_years or _RECENT_RECRUITS
    years = own if year is None else [[year, year]] * 2
    instead = (table.recruitment_years, table.recruitment, table.recruitment_rho)
    use_curve = sound and not as_sam and all(key is None for key in instead)
    return _window(assessment, *years, recruits, use_curve=use_curve)


def check_windows(assessment: Assessment) -> None:
    settings, origin = assessment.scenario.settings, assessment.scenario.origin
    caught = assessment.years[: assessment.n_caught]
    for name, known in (("reference_points", caught), ("projection", assessment.years)):
        for key in ("biology_years", "selectivity_years", "recruitment_years"):
            years = getattr(getattr(settings, name), key, None)
            if isinstance(years, list) and not set(years) <= set(known):
                raise origin.error([name, key], f"choose years within {span(known)}.")
    if settings.projection and uses_recent_catch(assessment):
        blanks = assessment.directed_catch_has_blanks[recent_years(assessment)]
        is_estimated = assessment.blank_catch is not None or "catch" in assessment.quantities
        if len(blanks) < settings.projection.recent_years or (blanks.any() and not is_estimated):
            message = f"some of these years have no catch; the data cover {span(caught)}."
            raise origin.error("projection.recent_years", f"{message} Ask for fewer.")
    check_eqsim(assessment)


def recent_years(assessment: Assessment) -> slice:
    """The years whose mean catch `catch_fractions` multiply."""
    table = assessment.scenario.settings.projection
    assert table
    return slice(max(assessment.n_caught - table.recent_years, 0), assessment.n_caught)


def uses_recent_catch(assessment: Assessment) -> bool:
    """It is also the option of a projection that has no other."""
    if (table := assessment.scenario.settings.projection) is None:
        return False
    others = table.catches or table.f or table.f_msy_fractions or table.control_rule
    return bool(table.catch_fractions) or not others


def blank_catch_notices(assessment: Assessment) -> list[str]:
    """Where a sum of the catch takes its blanks from the fit."""
    years, blanks, notices = np.array(assessment.years), assessment.catch_has_blanks, []
    if uses_recent_catch(assessment):
        recent = recent_years(assessment)
        if listed := years[recent][assessment.directed_catch_has_blanks[recent]].tolist():
            notices.append(
                f"The catch has blanks in {listing(listed)}. In the recent mean catch that is "
                "projected, they are filled from the fit."
            )
    if peels := assessment.scenario.settings.runs.hindcast:
        later = slice(assessment.n_caught - peels, assessment.n_caught)
        if listed := years[later][(blanks & np.isfinite(assessment.catch))[later]].tolist():
            notices.append(
                f"The catch has blanks in {listing(listed)}. In the catch under which hindcasts "
                "are made, they are filled from each peel's forecast."
            )
    return notices
