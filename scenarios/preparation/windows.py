"""The years over which reference points and projections average."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ...kernels.dynamics import Window
from ..assessment import Assessment
from ..years import span

Years = int | list[int]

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
    table, usual = settings.projection, settings.reference_points
    assert table
    own = [
        table.biology_years or usual.biology_years,
        table.selectivity_years or usual.selectivity_years,
    ]
    recruits = table.recruitment_years or _RECENT_RECRUITS
    years = own if year is None else [[year, year]] * 2
    return _window(
        assessment, *years, recruits, use_curve=sound and table.recruitment_years is None
    )


def check_windows(assessment: Assessment) -> None:
    settings, origin = assessment.scenario.settings, assessment.scenario.origin
    caught = assessment.years[: assessment.n_caught]
    for name in ("reference_points", "projection"):
        for key in ("biology_years", "selectivity_years", "recruitment_years"):
            years = getattr(getattr(settings, name), key, None)
            if isinstance(years, list) and not set(years) <= set(caught):
                raise origin.error([name, key], f"choose years within {span(caught)}.")
    if settings.projection:
        recent = assessment.catch[: assessment.n_caught][-settings.projection.recent_years :]
        if len(recent) < settings.projection.recent_years or np.isnan(recent).any():
            message = f"some of these years have no catch; the data cover {span(caught)}."
            raise origin.error("projection.recent_years", f"{message} Ask for fewer.")
