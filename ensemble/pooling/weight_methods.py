"""Weights from likelihoods, from predictions or from the study, at one level or two."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from ...scenarios.schema.study import Ensemble
from ..appraisal.diagnostics.hindcast import Hindcast
from ..engine.fit import Fit
from ..runs.mohn import loses_data
from .weight_rules import AKAIKE, method_within

Weights = Float[np.ndarray, " member"]
Errors = dict[Hashable, tuple[float, float]]
"""The log error of each forecast one year ahead, and that of the naive forecast."""


@dataclass(frozen=True)
class Evidence:
    """`predictive` is the log density of each peeled year's data, given the years before."""

    fit: Fit
    predictive: dict[int, float]
    errors: Errors

    @classmethod
    def of(cls, base: Fit, peels: Sequence[Fit], hindcast: Hindcast) -> "Evidence":
        steps = [(a, b) for a, b in pairwise([base, *peels]) if a.converged and b.converged]
        steps = [(a, b) for a, b in steps if loses_data(a, b)]
        predictive = {a.member.years[-1]: b.objective - a.objective for a, b in steps}
        errors = {
            f.identity: (f.predicted - f.observed, f.naive - f.observed) for f in hindcast.ahead(1)
        }
        return cls(base, predictive, errors)


def weigh(
    settings: Ensemble, groups: Mapping[str, Sequence[str]], evidence: Mapping[str, Evidence]
) -> dict[str, float]:
    """The weights of the scenarios that have evidence. They sum to 1, or are all 0."""
    inner: dict[str, dict[str, float]] = {}
    for group, names in groups.items():
        if members := {name: evidence[name] for name in sorted(names) if name in evidence}:
            shares = _within(method_within(settings, group), members, settings.prior_weights)
            if shares.any():
                inner[group] = dict(zip(members, shares / shares.sum(), strict=True))
    between = np.ones(len(inner))
    if settings.group_by and isinstance(settings.weights, dict):
        between = np.array([settings.weights[group] for group in inner])
    elif settings.group_by and settings.weights == "hindcast":
        between = skill([_mean_errors(shares, evidence) for shares in inner.values()])
    between = between / (between.sum() or 1)
    found = {
        n: float(w * share)
        for w, own in zip(between, inner.values(), strict=True)
        for n, share in own.items()
    }
    return dict.fromkeys(evidence, 0.0) | found


def _within(
    method: str | Mapping[str, float],
    members: Mapping[str, Evidence],
    prior: Mapping[str, float] | None,
) -> Weights:
    fits = [one.fit for one in members.values()]
    if not isinstance(method, str):
        return np.array([method[name] for name in members], float)
    if method in AKAIKE:
        return from_logs([-(fit.aicc if method == "aicc" else fit.aic) / 2 for fit in fits])
    if method == "bayes":
        with np.errstate(divide="ignore"):
            odds = np.log([prior[name] if prior else 1.0 for name in members])
        return from_logs(odds - [fit.objective for fit in fits])
    if method == "stacking":
        usable, years = _common([one.predictive for one in members.values()])
        weights = np.zeros(len(fits))
        if years:
            rows = [
                [one.predictive[y] for y in years] for one in members.values() if one.predictive
            ]
            weights[usable] = stacked(np.array(rows))
        return weights
    return (
        skill([one.errors for one in members.values()])
        if method == "hindcast"
        else np.ones(len(fits))
    )


def from_logs(logs: Sequence[float] | Weights) -> Weights:
    """In proportion to `exp(logs)`; zero where one is missing."""
    values = np.where(np.isnan(logs), -np.inf, logs)
    return np.exp(values - values.max()) if np.isfinite(values).any() else np.zeros(len(values))


def stacked(log_densities: Float[np.ndarray, "member year"]) -> Weights:
    """The mixture with the highest log predictive density (Yao et al. 2018), found by EM."""
    density = np.exp(log_densities - log_densities.max(0))
    weights = np.full(len(density), 1 / len(density))
    for _ in range(100_000):
        before, weights = weights, weights * (density / (weights @ density)).mean(1)
        if np.abs(weights - before).max() < 1e-10:
            break
    return np.where(weights > 1e-6, weights, 0.0)


def skill(errors: Sequence[Errors]) -> Weights:
    """`1 / MASE^2` over the forecasts that all have made; zero for one that made none."""
    usable, keys = _common(errors)
    weights = np.zeros(len(errors))
    if keys:
        absolute = np.array([sum(abs(own[key][0]) for key in keys) for own in errors if own])
        weights[usable] = (max(absolute.min(), 1e-12) / np.maximum(absolute, 1e-12)) ** 2
    return weights


def _common(tables: Sequence[Mapping]) -> tuple[list[bool], list]:
    filled = [table for table in tables if table]
    keys = [key for key in filled[0] if all(key in table for table in filled)] if filled else []
    return [bool(table) for table in tables], keys


def _mean_errors(shares: Mapping[str, float], evidence: Mapping[str, Evidence]) -> Errors:
    """The errors of a group's weighted mean forecast."""
    used = {name: share for name, share in shares.items() if share and evidence[name].errors}
    tables = [evidence[name].errors for name in used]
    weights = list(used.values())
    return {k: tuple(np.average([t[k] for t in tables], 0, weights)) for k in _common(tables)[1]}  # pyright: ignore[reportArgumentType]


def monte_carlo_errors(weights: Weights, errors: Weights) -> Weights:
    """The standard errors of Bayes weights, from those of the log marginal likelihoods."""
    shares = weights / (weights.sum() or 1)
    return weights * np.sqrt((np.eye(len(shares)) - shares) ** 2 @ errors**2)
