"""How well fits recover the truth behind simulated stocks."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from ...engine.estimates import z_score
from ...engine.fit import Fit, Interval
from ...rows import Block, values
from ...runs.scenario_fits import ScenarioFits, Score, Truth
from ...uncertainty.distributions import ENSEMBLE, common_years

Weigh = Callable[[Mapping[str, Fit]], Mapping[str, float]]

_ALSO_SCORED = ("harvest_rate", "depletion")
_GRID = np.array([NormalDist().inv_cdf((i + 0.5) / 400) for i in range(400)])


def recovery_rows(one: ScenarioFits) -> Iterator[Block]:
    tests: dict[tuple[str, str], list[Fit]] = {}
    for fit in one.of("self_test", "cross_test"):
        tests.setdefault((fit.member.run, one.truths[fit.member].source.name), []).append(fit)
    for (run, source), fits in tests.items():
        truth, sound = one.truths[fits[0].member], [fit for fit in fits if fit.estimates]
        keys = _keys(run, truth, len(sound), len(fits))
        truths = [one.truths[fit.member] for fit in sound]
        if not sound:
            yield keys
        for name in (series := _shared_series(sound[:1], truth)):
            years = common_years([_years(fit, name) for fit in sound] + [_true_years(truth, name)])
            found = [_interval(fit, name, years) for fit in sound]
            comparable = _alike(sound[0], truth, name)
            errors = _errors(found, [_true(other, name, years) for other in truths])
            yield {**keys, "quantity": name, "year": years, **errors, "comparable": comparable}
        estimates: list[Any] = [fit.estimates for fit in sound]
        parameters = list(truth.parameters) if sound and source == one.name else []
        for name in parameters:
            found = [own.parameters[name] for own in estimates]
            errors = _errors(found, [other.parameters[name] for other in truths])
            yield {**keys, "quantity": name, **errors, "comparable": True}
        stocks = [[(one.scores.get(fit.member, {}), 1.0)] for fit in sound]
        yield from _status_rows(keys, stocks, [*series, *parameters])


def ensemble_recovery_rows(
    scenarios: Sequence[ScenarioFits], weigh: Weigh, interval: float
) -> Iterator[Block]:
    """The ensemble as an estimator: each stock's fits, weighted as the study says."""
    stocks: dict[str, dict[int, dict[str, Fit]]] = {}
    truths: dict[tuple[str, int], Truth] = {}
    scores = {member: own for one in scenarios for member, own in one.scores.items()}
    for one in scenarios:
        for fit in one.of("cross_test"):
            source, replicate = fit.member.label, fit.member.replicate
            stocks.setdefault(source, {}).setdefault(replicate, {})[one.name] = fit
            truths[source, replicate] = one.truths[fit.member]
    for source, replicates in stocks.items():
        mixtures = {
            i: {fits[name]: weight for name, weight in weigh(fits).items() if weight}
            for i, fits in replicates.items()
        }
        mixtures = {i: mixture for i, mixture in mixtures.items() if mixture}
        every, truth = [fit for mixture in mixtures.values() for fit in mixture], truths[source, 1]
        keys = {"scenario": ENSEMBLE, **_keys("cross_test", truth, len(mixtures), len(replicates))}
        for name in (series := _shared_series(every, truth)):
            years = common_years([_years(fit, name) for fit in every] + [_true_years(truth, name)])
            found = [_mixed(mixture, name, years, interval) for mixture in mixtures.values()]
            errors = _errors(found, [_true(truths[source, i], name, years) for i in mixtures])
            comparable = all(_alike(fit, truth, name) for fit in every)
            yield {**keys, "quantity": name, "year": years, **errors, "comparable": comparable}
        scored = [
            [(scores.get(fit.member, {}), weight) for fit, weight in mixture.items()]
            for mixture in mixtures.values()
        ]
        yield from _status_rows(keys, scored, series)


def _status_rows(
    keys: Block, stocks: Sequence[Sequence[tuple[dict[str, Score], float]]], done: Collection[str]
) -> Iterator[Block]:
    """Each stock has one or more weighted fits. One that lacks a point counts as failed for it."""
    every = [scores for fits in stocks for scores, _ in fits]
    for name, first in every[0].items() if every else ():
        if name in done or not all(name in scores for scores in every):
            continue
        years = first.years and common_years([scores[name].years or range(0) for scores in every])
        found = [_relative([(own[name], share) for own, share in fits], years) for fits in stocks]
        if found := [one for one in found if np.isfinite(one[0]).any()]:
            yield {
                **keys,
                "quantity": name,
                **({"year": years} if years else {}),
                **_errors(found, [np.ones_like(one[0]) for one in found]),
                "n": len(found),
                "n_failed": keys["n"] + keys["n_failed"] - len(found),
                "comparable": all(scores[name].comparable for scores in every),
            }


def _relative(parts: Sequence[tuple[Score, float]], years: range | None) -> Interval:
    """As a multiple of the truth. Several fits give their weighted median, with no interval."""
    ratios = []
    for score, _ in parts:
        ratio = score.estimate / np.where(score.true == 0, np.nan, score.true)
        own = score.years
        ratios.append(ratio[:, np.array(years, int) - own.start] if years and own else ratio)
    if len(parts) == 1:
        return ratios[0]
    estimates, weights = np.array(ratios)[:, 0], [weight for _, weight in parts]
    median = np.quantile(np.nan_to_num(estimates), 0.5, 0, weights=weights, method="inverted_cdf")
    return np.array([median + 0 * estimates.sum(0), *[np.nan * median] * 3])


def _keys(run: str, truth: Truth, n: int, tried: int) -> Block:
    counts = {"n": n, "n_failed": tried - n, "comparable": False}
    return {"run": run, "simulated_from": truth.source.name, "simulated": truth.kind, **counts}


def _shared_series(fits: Sequence[Fit], truth: Truth) -> list[str]:
    own = truth.source.quantities
    names = [name for name in own if own[name].informed_by is not None or name in _ALSO_SCORED]
    return [n for n in names if fits and all(n in fit.member.assessment.quantities for fit in fits)]


def _alike(fit: Fit, truth: Truth, name: str) -> bool:
    return fit.member.assessment.quantities[name].meaning == truth.source.quantities[name].meaning


def _years(fit: Fit, name: str) -> range:
    return fit.member.years[: len(fit.series(name))]


def _true_years(truth: Truth, name: str) -> range:
    return truth.source.years[: len(truth.series[name])]


def _interval(fit: Fit, name: str, years: range) -> Interval:
    assert fit.estimates
    return fit.estimates.series[name][:, np.array(years, int) - fit.member.years.start]


def _true(truth: Truth, name: str, years: range) -> np.ndarray:
    return truth.series[name][np.array(years, int) - truth.source.years.start]


def _mixed(mixture: Mapping[Fit, float], name: str, years: range, interval: float) -> Interval:
    """The median and interval of a mixture of lognormals. A part with none leaves no interval."""
    estimate, _, lower, upper = np.stack([_interval(fit, name, years) for fit in mixture], 1)
    with np.errstate(all="ignore"):
        sd = np.log(upper / lower) / (2 * z_score(interval))
        points = estimate[:, None] * np.exp(np.nan_to_num(sd)[:, None] * _GRID[:, None])
    shares, weights = (
        [0.5, 0.5 - interval / 2, 0.5 + interval / 2],
        np.repeat([*mixture.values()], len(_GRID)),
    )
    median, *limits = np.quantile(
        points.reshape(-1, len(years)), shares, 0, weights=weights, method="inverted_cdf"
    )
    return np.array([median, 0 * median, *(limits + 0 * sd.sum(0))])


def _errors(found: Sequence[Interval], true: Sequence[Any]) -> Block:
    """Errors are relative to the truth, so a truth of zero has none.

    Coverage is among the fits that have an interval, which a parameter at a limit does not.
    """
    own, truth = values(np.stack(found, 1)), np.array(true)
    truth = np.where(truth == 0, np.nan, truth)
    with np.errstate(all="ignore"):
        error = own["estimate"] / truth - 1
        covered = (own["lower"] <= truth) & (truth <= own["upper"])
        return {
            "median_bias": np.median(error, 0),
            "mean_bias": error.mean(0),
            "rmse": np.sqrt((error**2).mean(0)),
            "coverage": covered.sum(0) / (~np.isnan(own["lower"] + truth)).sum(0),
        }
