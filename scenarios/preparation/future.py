"""A study's assumptions about the years ahead, as the kernel takes them."""

import numpy as np
from jaxtyping import Float

from ...kernels.advice.future import CatchReporting, Future
from ...kernels.advice.removals import has_removals
from ...kernels.model import AbstractModel, defines
from ..assessment import Assessment
from ..schema.advice import Projection
from .windows import future_window, shares

_BY_AGE = ("recruitment", "recruitment_rho", "catch_multiplier")


def future_of(
    assessment: Assessment,
    n_years: int,
    sound: bool,
    recruits: Float[np.ndarray, " year"] | None,
    process_error: bool,
) -> Future:
    """`recruits` are the fit's estimates, which the convention `sam` resamples."""
    table = assessment.scenario.settings.projection or Projection()
    last_year = future_window(assessment, assessment.years[-1], sound)
    later = future_window(assessment, None, sound)
    opening = None
    if assessment.n_caught < len(assessment.years):
        opening = later._replace(biology=last_year.biology)
    rho = table.recruitment_rho
    return Future(
        last_year=last_year,
        later=later,
        opening=opening,
        own_catch_weight=np.array(_has_last_catch_weight(assessment)),
        process_error=np.array(process_error, float),
        reporting=_reporting(assessment, table),
        resampled=_resampled_recruits(assessment, table, recruits),
        rho=None if rho is None else np.array(np.nan if rho == "estimate" else rho, float),
        n_years=n_years,
        f_walks=table.convention == "sam" and defines(assessment.model, AbstractModel.f_steps),
    )


def _reporting(assessment: Assessment, table: Projection) -> CatchReporting | None:
    """None where the catch is reported whole, as it is removed."""
    is_split = assessment.landings is not None or assessment.fleets
    is_needed = is_split or table.convention == "sam" or is_misreported(assessment)
    if not (is_needed and has_removals(assessment.model)):
        return None
    multiplier = np.array(table.catch_multiplier or np.nan, float)
    return CatchReporting(assessment.landings, shares(assessment, 1), multiplier)


def _resampled_recruits(
    assessment: Assessment, table: Projection, recruits: Float[np.ndarray, " year"] | None
) -> Float[np.ndarray, " year"] | None:
    """The log recruits to draw from. NaN stands for each draw's own."""
    as_sam = table.convention == "sam"
    is_resampled = table.recruitment == "resampled" or (as_sam and table.recruitment is None)
    if not (is_resampled and has_removals(assessment.model)):
        return None
    log_recruits = np.full(assessment.model.n_years, np.nan)
    if as_sam:
        assert recruits is not None
        log_recruits[: len(recruits)] = np.log(recruits)
    return log_recruits


def is_misreported(assessment: Assessment) -> bool:
    """Whether future removals may differ from the catch that is set."""
    settings = assessment.scenario.settings
    if settings.projection and settings.projection.catch_multiplier is not None:
        return settings.projection.catch_multiplier != 1
    return assessment.years[assessment.n_caught - 1] in settings.misreported_years


def check_future(assessment: Assessment) -> None:
    settings = assessment.scenario.settings
    origin = assessment.scenario.origin
    if settings.advice and settings.reference_points.b_lim is None:
        message = "`[advice]` needs this limit of SSB, in the units of biomass. Add it."
        raise origin.error("reference_points.b_lim", message)
    projection = dict(settings.projection or ())
    for key in _BY_AGE:
        if projection.get(key) is not None and not has_removals(assessment.model):
            message = f"the model `{settings.model}` has no ages to apply this to. Remove it."
            raise origin.error(["projection", key], message)
    if settings.advice and settings.advice.landings and assessment.landings is None:
        remedy = "`data.landed_fraction`"
        if assessment.directed_totals:  # then discards are fitted, as a total of their own
            remedy = "a fleet's `discards`"
        message = f"the catch is not split. Add {remedy}, or use `catches`."
        raise origin.error("advice.landings", message)


def future_notices(assessment: Assessment) -> list[str]:
    settings = assessment.scenario.settings
    if not ((settings.projection or settings.advice) and is_misreported(assessment)):
        return []
    return [
        "Future catches have a multiplier. In projections and advice, `catch` and its parts are as "
        "they would be set and reported, and `removals` is what the stock loses. The series "
        "`catch` and MSY are removals."
    ]


def _has_last_catch_weight(assessment: Assessment) -> bool:
    """Where its table lacks the last year, the year before stands in for it."""
    weight = assessment.catch_weight
    last = len(assessment.years) - 1
    if weight is None or assessment.directed_totals:  # whose channels are in weight already
        weight = assessment.inputs.get("catch_weight", assessment.inputs.get("weight", [None]))[0]
    return weight is not None and bool((weight[:, last] != weight[:, last - 1]).any())
