"""A study's assumptions about the years ahead, as the kernel takes them."""

from typing import Any

import numpy as np

from ...kernels.advice.future import CatchReporting, Future
from ...kernels.advice.removals import has_removals
from ...kernels.model import AbstractModel, defines
from ..assessment import Assessment
from ..schema.advice import Projection
from .windows import future_window, shares

_BY_AGE = ("recruitment", "recruitment_rho", "catch_multiplier")


def future_of(
    assessment: Assessment, n_years: int, sound: bool, recruits: Any, process_error: bool
) -> Future:
    """`recruits` are the fit's estimates, which the convention `sam` resamples."""
    table = assessment.scenario.settings.projection or Projection()
    as_sam, by_age = table.convention == "sam", has_removals(assessment.model)
    last, later = (future_window(assessment, year, sound) for year in (assessment.years[-1], None))
    given: dict[str, Any] = dict.fromkeys(("opening", "reporting", "resampled", "rho"))
    if assessment.n_caught < len(assessment.years):
        given["opening"] = later._replace(biology=last.biology)
    split = assessment.landings is not None or assessment.fleets
    if by_age and (split or as_sam or is_misreported(assessment)):
        own: Any = (shares(assessment, 1), np.float64(table.catch_multiplier or np.nan))
        given["reporting"] = CatchReporting(assessment.landings, *own)
    if by_age and (table.recruitment or ("resampled" if as_sam else "")) == "resampled":
        given["resampled"] = np.full(assessment.model.n_years, np.nan)
        if as_sam:
            given["resampled"][: len(recruits)] = np.log(recruits)
    if (rho := table.recruitment_rho) is not None:
        given["rho"] = np.float64(np.nan if rho == "estimate" else rho)
    given["own_catch_weight"] = np.bool_(_has_last_catch_weight(assessment))
    given["process_error"] = np.float64(process_error)
    walks = as_sam and defines(assessment.model, AbstractModel.f_steps)
    return Future(last_year=last, later=later, n_years=n_years, f_walks=walks, **given)


def is_misreported(assessment: Assessment) -> bool:
    """Whether future removals may differ from the catch that is set."""
    settings = assessment.scenario.settings
    if settings.projection and settings.projection.catch_multiplier is not None:
        return settings.projection.catch_multiplier != 1
    years = getattr(getattr(settings, settings.model, None), "catch_multiplier_years", ())
    return assessment.years[assessment.n_caught - 1] in years


def check_future(assessment: Assessment) -> None:
    settings, origin = assessment.scenario.settings, assessment.scenario.origin
    if settings.advice and settings.reference_points.b_lim is None:
        message = "`[advice]` needs this limit of SSB, in the units of biomass. Add it."
        raise origin.error("reference_points.b_lim", message)
    for key in () if has_removals(assessment.model) else _BY_AGE:
        if getattr(settings.projection, key, None) is not None:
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
    weight, last = assessment.catch_weight, len(assessment.years) - 1
    if weight is None or assessment.directed_totals:  # whose channels are in weight already
        weight = assessment.inputs.get("catch_weight", assessment.inputs.get("weight", [None]))[0]
    return weight is not None and bool((weight[:, last] != weight[:, last - 1]).any())
