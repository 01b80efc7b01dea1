"""Estimates with their intervals, by the delta method or from draws."""

from collections.abc import Collection
from statistics import NormalDist
from typing import Any

import numpy as np
from jaxtyping import Float

from ...kernels.laplace.uncertainty import Summary
from ...kernels.problem import Quantities
from .fit import Estimates, Interval
from .members import Member

BIAS_CORRECTED = ("ssb", "biomass", "recruitment", "fbar")
_DETAILED = ("base", "profile")


def z_score(interval: float) -> float:
    return NormalDist().inv_cdf(0.5 + interval / 2)


def lognormal(estimate: Any, se: Any, interval: float) -> Interval:
    with np.errstate(over="ignore", invalid="ignore"):
        spread = np.exp(z_score(interval) * se / np.where(estimate > 0, estimate, np.inf))
        return np.array([estimate, se, estimate / spread, estimate * spread])


def of_draws(draws: Float[np.ndarray, "draw *shape"], interval: float) -> Interval:
    """The median, sd and central interval; NaN where any draw is."""
    ordered = np.sort(np.moveaxis(draws, 0, -1), -1).astype(float)
    position = (len(draws) - 1) * np.array([0.5, 0.5 - interval / 2, 0.5 + interval / 2])
    below = np.floor(position).astype(int)
    share = position % 1
    with np.errstate(all="ignore"):
        above = ordered[..., np.minimum(below + 1, len(draws) - 1)]
        median, lower, upper = np.moveaxis(ordered[..., below] * (1 - share) + above * share, -1, 0)
        sd = (ordered - ordered[..., :1]).std(-1, ddof=1) if len(draws) > 1 else np.nan * median
    return np.where(np.isnan(ordered[..., -1]), np.nan, np.array([median, sd, lower, upper]))


def named_series(member: Member, series: dict[str, Any]) -> dict[str, Any]:
    """A model's series under the names that are reported, in the years that have a value."""
    return {
        name: series[quantity.key or name][..., : len(member.years) - quantity.ends_early]
        for name, quantity in member.assessment.quantities.items()
    }


def named_parameters(member: Member, natural: Any, derived: dict[str, Any]) -> dict[str, Any]:
    free = enumerate(member.assessment.free)
    return {
        parameter.name: natural[..., i] for i, parameter in free if member.estimated[i]
    } | derived


def from_summary(
    member: Member, summary: Summary, interval: float, at_limit: Collection[str] = ()
) -> Estimates | None:
    """None if a value or a standard error is not finite. A parameter `at_limit` has no error."""
    series = named_series(member, summary.series)
    errors = named_series(member, summary.series_se)
    if not all(np.isfinite(values).all() for values in (*series.values(), *errors.values())):
        return None
    parameters = {}
    for i in np.flatnonzero(member.estimated):
        free = member.assessment.free[i]
        half = z_score(interval) * summary.transformed_se[i]
        limits = [free.constrain(float(summary.transformed[i] + side)) for side in (-half, half)]
        parameters[free.name] = np.array([summary.natural[i], summary.natural_se[i], *limits])
    for name in at_limit:
        parameters[name][1:] = np.nan
    for name, value in summary.derived.items():
        parameters[name] = lognormal(value, summary.derived_se[name], interval)
    intervals = {name: lognormal(series[name], errors[name], interval) for name in series}

    means = {}
    if member.assessment.bootstrapped:  # the Hessian of a penalised objective gives no intervals
        for values in (*intervals.values(), *parameters.values()):
            values[1:] = np.nan
    elif member.run == "base" and not member.assessment.penalised:
        every = named_series(member, summary.series_mean)
        means = {name: every[name] for name in BIAS_CORRECTED if name in every}
    details = {}
    if member.run in _DETAILED:
        n_years = len(member.years)
        details = {
            "states_se": summary.states_se[:, :n_years],
            "expected": summary.expected[:, :n_years],
            "expected_sd": summary.expected_sd[:, :n_years],
            "terms": summary.terms,
        }
    return Estimates(intervals, parameters, means, details)


def without_errors(member: Member, point: Quantities) -> Estimates | None:
    """None if a value is not finite."""
    series = named_series(member, point.series)
    parameters = named_parameters(member, point.natural, point.derived)
    if not all(np.isfinite(values).all() for values in series.values()):
        return None

    def alone(estimate: Any) -> Interval:
        blank = np.full_like(estimate, np.nan)
        return np.array([estimate, blank, blank, blank])

    return Estimates(
        {name: alone(values) for name, values in series.items()},
        {name: alone(value) for name, value in parameters.items()},
    )


def from_draws(member: Member, drawn: Quantities, interval: float) -> Estimates:
    series = named_series(member, drawn.series)
    parameters = named_parameters(member, drawn.natural, drawn.derived)
    corrected = BIAS_CORRECTED if member.run == "base" else ()
    return Estimates(
        {name: of_draws(values, interval) for name, values in series.items()},
        {name: of_draws(values, interval) for name, values in parameters.items()},
        {name: series[name].mean(0) for name in corrected if name in series},
    )
