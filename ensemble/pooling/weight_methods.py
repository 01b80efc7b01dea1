"""Weights from likelihoods, from predictions or from the study, at one level or two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from ...scenarios.schema.study import Ensemble
from ..appraisal.diagnostics.hindcast import ForecastTarget, Hindcast
from ..engine.fit import Fit
from ..runs.mohn import loses_data
from ..runs.scenario_fits import ScenarioFits
from .weight_rules import AKAIKE, method_within

Weights = Float[np.ndarray, " member"]
Errors = dict[ForecastTarget, float]
"""The log error of each forecast one year ahead. It is infinite where there is no forecast."""


@dataclass(frozen=True)
class Evidence:
    """`predictive` is the log density of each peeled year's data, given the years before."""

    fit: Fit
    predictive: dict[int, float]
    errors: Errors
    hindcast_peels: dict[int, Fit]  # by their last year

    @classmethod
    def of(cls, fits: ScenarioFits, hindcast: Hindcast) -> "Evidence":
        predictive = {}
        for longer, shorter in pairwise([fits.base, *fits.of("retrospective")]):
            if longer.converged and shorter.converged and loses_data(longer, shorter):
                predictive[longer.member.years[-1]] = log_marginal(longer) - log_marginal(shorter)
        errors = {forecast.target: forecast.error for forecast in hindcast.ahead(1)}
        peels = {peel.member.years[-1]: peel for peel in fits.of("hindcast")}
        return cls(fits.base, predictive, errors, peels)

    def before(self, year: int) -> "Evidence":
        """What was known when this year was forecast."""
        predictive = {past: density for past, density in self.predictive.items() if past < year}
        errors = {target: error for target, error in self.errors.items() if target.year < year}
        return Evidence(self.hindcast_peels[year - 1], predictive, errors, {})


def log_marginal(fit: Fit) -> float:
    """The log marginal likelihood of a sampled fit, with densities that integrate to 1."""
    return -(fit.objective + fit.member.log_mass)


def weigh(
    settings: Ensemble, groups: Mapping[str, Sequence[str]], evidence: Mapping[str, Evidence]
) -> dict[str, float]:
    """The weights of the scenarios that have evidence. They sum to 1, or are all 0."""
    inner: dict[str, dict[str, float]] = {}
    for group, names in groups.items():
        members = {name: evidence[name] for name in sorted(names) if name in evidence}
        if members:
            shares = _within(method_within(settings, group), members, settings.prior_weights)
            if shares.any():
                inner[group] = dict(zip(members, shares / shares.sum(), strict=True))
    between = np.ones(len(inner))
    if settings.group_by and isinstance(settings.weights, dict):
        between = np.array([settings.weights[group] for group in inner])
    elif settings.group_by and settings.weights == "hindcast":
        errors = []
        for group, shares in inner.items():
            members = {name: evidence[name] for name in shares}
            method = method_within(settings, group)
            errors.append(_mean_errors(method, members, settings.prior_weights))
        between = skill(errors)
    between = between / (between.sum() or 1)
    weights = dict.fromkeys(evidence, 0.0)
    for group_weight, shares in zip(between, inner.values(), strict=True):
        for name, share in shares.items():
            weights[name] = float(group_weight * share)
    return weights


def _within(
    method: str | Mapping[str, float],
    members: Mapping[str, Evidence],
    prior: Mapping[str, float] | None,
) -> Weights:
    fits = [evidence.fit for evidence in members.values()]
    if not isinstance(method, str):
        return np.array([method[name] for name in members], float)
    if method in AKAIKE:
        return from_logs([-(fit.aicc if method == "aicc" else fit.aic) / 2 for fit in fits])
    if method == "bayes":
        with np.errstate(divide="ignore"):
            odds = np.log([prior[name] if prior else 1.0 for name in members])
        return from_logs(odds + [log_marginal(fit) for fit in fits])
    if method == "stacking":
        usable, years = _common([evidence.predictive for evidence in members.values()])
        weights = np.zeros(len(fits))
        if years:
            rows = [
                [evidence.predictive[y] for y in years]
                for evidence in members.values()
                if evidence.predictive
            ]
            weights[usable] = stacked(np.array(rows))
        return weights
    if method == "hindcast":
        return skill([evidence.errors for evidence in members.values()])
    return np.ones(len(fits))


def from_logs(logs: Sequence[float] | Weights) -> Weights:
    """In proportion to `exp(logs)`; zero where one is missing."""
    values = np.where(np.isnan(logs), -np.inf, logs)
    return np.exp(values - values.max()) if np.isfinite(values).any() else np.zeros(len(values))


def stacked(log_densities: Float[np.ndarray, "member year"]) -> Weights:
    """The mixture with the highest log predictive density (Yao et al. 2018), found by EM."""
    density = np.exp(log_densities - log_densities.max(0))
    weights = np.full(len(density), 1 / len(density))
    for _ in range(100_000):
        before = weights
        weights = weights * (density / (weights @ density)).mean(1)
        if np.abs(weights - before).max() < 1e-10:
            break
    return np.where(weights > 1e-6, weights, 0.0)


def skill(errors: Sequence[Errors]) -> Weights:
    """`1 / MASE^2` over the forecasts that all have made.

    It is zero for one that made none, or whose error is infinite. The naive errors cancel.
    """
    usable, targets = _common(errors)
    weights = np.zeros(len(errors))
    if targets:
        absolute = [sum(abs(table[target]) for target in targets) for table in errors if table]
        weights[usable] = np.maximum(absolute, 1e-12) ** -2.0
    return weights


def _common(tables: Sequence[Mapping]) -> tuple[list[bool], list]:
    filled = [table for table in tables if table]
    keys = [key for key in filled[0] if all(key in table for table in filled)] if filled else []
    return [bool(table) for table in tables], keys


def _mean_errors(
    method: str | Mapping[str, float],
    members: Mapping[str, Evidence],
    prior: Mapping[str, float] | None,
) -> Errors:
    """The errors of a group's weighted mean forecast.

    The shares within the group are those that the years before each forecast give, since the final
    ones have seen what is forecast. They are equal until there is something to judge by.
    """
    forecasters = {
        name: evidence
        for name, evidence in members.items()
        if evidence.errors and (isinstance(method, str) or method[name])
    }
    _, targets = _common([evidence.errors for evidence in forecasters.values()])
    shares_by_year = {}
    for year in {target.year for target in targets}:
        known = {name: evidence.before(year) for name, evidence in forecasters.items()}
        shares = _within(method, known, prior)
        shares_by_year[year] = shares if shares.any() else np.ones(len(shares))

    mean_errors = {}
    for target in targets:
        shares = shares_by_year[target.year]
        errors = np.array([evidence.errors[target] for evidence in forecasters.values()])
        mean_errors[target] = float(np.average(errors[shares > 0], weights=shares[shares > 0]))
    return mean_errors


def monte_carlo_errors(weights: Weights, errors: Weights) -> Weights:
    """The standard errors of Bayes weights, from those of the log marginal likelihoods."""
    shares = weights / (weights.sum() or 1)
    return weights * np.sqrt((np.eye(len(shares)) - shares) ** 2 @ errors**2)
