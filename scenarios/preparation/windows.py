"""The years over which reference points and projections average, and those that EqSim pairs."""

from typing import Literal

import numpy as np
from jaxtyping import Float

from ...kernels.arrays import as_field
from ...kernels.dynamics import Window
from ..assessment import Assessment
from ..schema.advice import Projection
from ..tables.grid import listing
from ..years import span

Years = int | list[int] | Literal["last"]

_RECENT_RECRUITS = 10
FEWEST_PAIRS = 5  # of recruits and SSB, for EqSim


def shares(assessment: Assessment, years: Years, cut: int = 0) -> Float[np.ndarray, " year"]:
    """Equal shares for a range of years, or for a number of them up to the last catch.

    In a peel of `cut` years a window moves back as far as it must to end within the catches.
    """
    position = np.arange(assessment.model.n_years)
    stop = assessment.n_caught - cut
    if years == "last":
        years = [assessment.years[-1]] * 2
    if isinstance(years, list):
        count = years[1] - years[0] + 1
        stop = min(years[1] + 1 - assessment.years.start, stop if cut else len(position))
    else:
        count = years
    inside = (position >= stop - count) & (position < stop)
    return inside / inside.sum()


def _window(
    assessment: Assessment,
    biology: Years,
    selectivity: Years,
    recruitment: Years,
    use_curve: bool = True,
    cut: int = 0,
) -> Window:
    return Window(
        biology=as_field(shares(assessment, biology, cut)),
        selectivity=as_field(shares(assessment, selectivity, cut)),
        recruitment=as_field(shares(assessment, recruitment, cut)),
        use_curve=as_field(np.bool_(use_curve)),
        last=as_field(np.int32(len(assessment.years) - 1 - cut)),
    )


def reference_window(assessment: Assessment, year: int | None = None, cut: int = 0) -> Window:
    """With a `year`, the biology and selectivity are that year's alone."""
    table = assessment.scenario.settings.reference_points
    biology = table.biology_years if year is None else [year, year]
    selectivity = table.selectivity_years if year is None else [year, year]
    recruits = table.recruitment_years or assessment.n_caught
    return _window(assessment, biology, selectivity, recruits, cut=cut)


def future_window(assessment: Assessment, year: int | None = None, sound: bool = True) -> Window:
    """With a `year`, the biology and selectivity are that year's alone.

    Recruits follow the stock-recruit curve only if that is `sound`.
    """
    settings = assessment.scenario.settings
    table = settings.projection or Projection()
    usual = settings.reference_points
    as_sam = table.convention == "sam"
    biology = table.biology_years or usual.biology_years
    selectivity = table.selectivity_years or ("last" if as_sam else usual.selectivity_years)
    if year is not None:
        biology = selectivity = [year, year]
    recruits = table.recruitment_years or _RECENT_RECRUITS
    instead = (table.recruitment_years, table.recruitment, table.recruitment_rho)
    use_curve = sound and not as_sam and all(key is None for key in instead)
    return _window(assessment, biology, selectivity, recruits, use_curve=use_curve)


def check_windows(assessment: Assessment) -> None:
    settings = assessment.scenario.settings
    origin = assessment.scenario.origin
    caught = assessment.years[: assessment.n_caught]
    for name, table, known in (
        ("reference_points", settings.reference_points, caught),
        ("projection", settings.projection or Projection(), assessment.years),
    ):
        for key, years in (
            ("biology_years", table.biology_years),
            ("selectivity_years", table.selectivity_years),
            ("recruitment_years", table.recruitment_years),
        ):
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
    table = assessment.scenario.settings.projection
    if table is None:
        return False
    others = table.catches or table.f or table.f_msy_fractions or table.control_rule
    return bool(table.catch_fractions) or not others


def blank_catch_notices(assessment: Assessment) -> list[str]:
    """Where a sum of the catch takes its blanks from the fit."""
    years = np.array(assessment.years)
    blanks = assessment.catch_has_blanks
    notices = []
    if uses_recent_catch(assessment):
        recent = recent_years(assessment)
        listed = years[recent][assessment.directed_catch_has_blanks[recent]].tolist()
        if listed:
            notices.append(
                f"The catch has blanks in {listing(listed)}. In the recent mean catch that is "
                "projected, they are filled from the fit."
            )
    peels = assessment.scenario.settings.runs.hindcast
    if peels:
        later = slice(assessment.n_caught - peels, assessment.n_caught)
        listed = years[later][(blanks & np.isfinite(assessment.catch))[later]].tolist()
        if listed:
            notices.append(
                f"The catch has blanks in {listing(listed)}. In the catch under which hindcasts "
                "are made, they are filled from each peel's forecast."
            )
    return notices


def paired_years(assessment: Assessment) -> range:
    """Of the recruits that EqSim pairs with SSB, before any are left out."""
    table = assessment.scenario.settings.reference_points.eqsim
    if table and table.recruitment_years:
        return range(table.recruitment_years[0], table.recruitment_years[1] + 1)
    return _with_parents(assessment)[: assessment.n_caught - (assessment.spawning_lag or 0)]


def check_eqsim(assessment: Assessment) -> None:
    table = assessment.scenario.settings.reference_points.eqsim
    origin = assessment.scenario.origin
    if table is None or assessment.spawning_lag is None:
        return
    place = ["reference_points", "eqsim"]
    possible = _with_parents(assessment)
    if not set(table.recruitment_years or ()) <= set(possible):
        message = f"choose years within {span(possible)}, whose recruits have an estimated SSB."
        raise origin.error([*place, "recruitment_years"], message)
    years = paired_years(assessment)
    for year in (year for year in table.without_years if year not in years):
        message = f"{year} is not among the recruits' years, {span(years)}. Remove it."
        raise origin.error([*place, "without_years"], message)
    count = len(set(years) - set(table.without_years))
    if count < FEWEST_PAIRS:
        message = f"{count} years of recruits are left, and EqSim needs {FEWEST_PAIRS}. Use more."
        raise origin.error(place, message)


def _with_parents(assessment: Assessment) -> range:
    return assessment.years[assessment.spawning_lag :]
