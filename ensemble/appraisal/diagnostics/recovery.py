"""How well fits recover the truth behind simulated stocks."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from statistics import NormalDist

import numpy as np

from ...engine.estimates import z_score
from ...engine.fit import Fit, Interval
from ...rows import Block, values
from ...runs.scenario_fits import ScenarioFits, SimulatedTruth, StatusScore
from ...uncertainty.distributions import ENSEMBLE, common_years

Weigh = Callable[[Mapping[str, Fit]], Mapping[str, float]]

_ALSO_SCORED = ("harvest_rate", "depletion")
_GRID = np.array([NormalDist().inv_cdf((i + 0.5) / 400) for i in range(400)])


def recovery_rows(scenario: ScenarioFits) -> Iterator[Block]:
    tests: dict[tuple[str, str], list[Fit]] = {}
    for fit in scenario.of("self_test", "cross_test"):
        tests.setdefault((fit.member.run, scenario.truths[fit.member].source.name), []).append(fit)
    for (run, source), fits in tests.items():
        truth = scenario.truths[fits[0].member]
        sound = [fit for fit in fits if fit.estimates]
        keys = _keys(run, truth, len(sound), len(fits))
        truths = [scenario.truths[fit.member] for fit in sound]
        if not sound:
            yield keys
        series = _shared_series(sound[:1], truth)
        for name in series:
            years = common_years([_years(fit, name) for fit in sound] + [_true_years(truth, name)])
            estimates = [_interval(fit, name, years) for fit in sound]
            comparable = _alike(sound[0], truth, name)
            errors = _errors(estimates, [_true(other, name, years) for other in truths])
            yield {**keys, "quantity": name, "year": years, **errors, "comparable": comparable}
        parameters = list(truth.parameters) if sound and source == scenario.name else []
        for name in parameters:
            estimates = [fit.estimates.parameters[name] for fit in sound if fit.estimates]
            errors = _errors(estimates, [other.parameters[name] for other in truths])
            yield {**keys, "quantity": name, **errors, "comparable": True}
        stocks = [[(scenario.scores.get(fit.member, {}), 1.0)] for fit in sound]
        yield from _status_rows(keys, stocks, [*series, *parameters])


def ensemble_recovery_rows(
    scenarios: Sequence[ScenarioFits], weigh: Weigh, interval: float
) -> Iterator[Block]:
    """The ensemble as an estimator: each stock's fits, weighted as the study says."""
    stocks: dict[str, dict[int, dict[str, Fit]]] = {}
    truths: dict[tuple[str, int], SimulatedTruth] = {}
    scores = {
        member: by_name for scenario in scenarios for member, by_name in scenario.scores.items()
    }
    for scenario in scenarios:
        for fit in scenario.of("cross_test"):
            source = fit.member.label
            replicate = fit.member.replicate
            stocks.setdefault(source, {}).setdefault(replicate, {})[scenario.name] = fit
            truths[source, replicate] = scenario.truths[fit.member]
    for source, replicates in stocks.items():
        mixtures = {
            i: {fits[name]: weight for name, weight in weigh(fits).items() if weight}
            for i, fits in replicates.items()
        }
        mixtures = {i: mixture for i, mixture in mixtures.items() if mixture}
        weighted_fits = [fit for mixture in mixtures.values() for fit in mixture]
        truth = truths[source, 1]
        keys = {"scenario": ENSEMBLE, **_keys("cross_test", truth, len(mixtures), len(replicates))}
        series = _shared_series(weighted_fits, truth)
        for name in series:
            years = common_years(
                [_years(fit, name) for fit in weighted_fits] + [_true_years(truth, name)]
            )
            estimates = [_mixed(mixture, name, years, interval) for mixture in mixtures.values()]
            errors = _errors(estimates, [_true(truths[source, i], name, years) for i in mixtures])
            comparable = all(_alike(fit, truth, name) for fit in weighted_fits)
            yield {**keys, "quantity": name, "year": years, **errors, "comparable": comparable}
        scored = [
            [(scores.get(fit.member, {}), weight) for fit, weight in mixture.items()]
            for mixture in mixtures.values()
        ]
        yield from _status_rows(keys, scored, series)


def _status_rows(
    keys: Block,
    stocks: Sequence[Sequence[tuple[dict[str, StatusScore], float]]],
    done: Collection[str],
) -> Iterator[Block]:
    """Each stock has one or more weighted fits. One that lacks a point counts as failed for it."""
    all_scores = [scores for fits in stocks for scores, _ in fits]
    if not all_scores:
        return
    for name, first in all_scores[0].items():
        if name in done or not all(name in scores for scores in all_scores):
            continue
        years = first.years and common_years(
            [scores[name].years or range(0) for scores in all_scores]
        )
        ratios = [
            _relative([(by_name[name], share) for by_name, share in fits], years) for fits in stocks
        ]
        ratios = [ratio for ratio in ratios if np.isfinite(ratio[0]).any()]
        if ratios:
            yield {
                **keys,
                "quantity": name,
                **({"year": years} if years else {}),
                **_errors(ratios, [np.ones_like(ratio[0]) for ratio in ratios]),
                "n": len(ratios),
                "n_failed": keys["n"] + keys["n_failed"] - len(ratios),
                "comparable": all(scores[name].comparable for scores in all_scores),
            }


def _relative(parts: Sequence[tuple[StatusScore, float]], years: range | None) -> Interval:
    """As a multiple of the truth. Several fits give their weighted median, with no interval."""
    ratios = []
    for score, _ in parts:
        ratio = score.estimate / np.where(score.true == 0, np.nan, score.true)
        scored_years = score.years
        ratios.append(
            ratio[:, np.array(years, int) - scored_years.start] if years and scored_years else ratio
        )
    if len(parts) == 1:
        return ratios[0]
    estimates = np.array(ratios)[:, 0]
    weights = [weight for _, weight in parts]
    median = np.quantile(np.nan_to_num(estimates), 0.5, 0, weights=weights, method="inverted_cdf")
    return np.array([median + 0 * estimates.sum(0), *[np.nan * median] * 3])


def _keys(run: str, truth: SimulatedTruth, n: int, tried: int) -> Block:
    counts = {"n": n, "n_failed": tried - n, "comparable": False}
    return {"run": run, "simulated_from": truth.source.name, "simulated": truth.kind, **counts}


def _shared_series(fits: Sequence[Fit], truth: SimulatedTruth) -> list[str]:
    quantities = truth.source.quantities
    names = [
        name
        for name in quantities
        if quantities[name].informed_by is not None or name in _ALSO_SCORED
    ]
    return [n for n in names if fits and all(n in fit.member.assessment.quantities for fit in fits)]


def _alike(fit: Fit, truth: SimulatedTruth, name: str) -> bool:
    return fit.member.assessment.quantities[name].meaning == truth.source.quantities[name].meaning


def _years(fit: Fit, name: str) -> range:
    return fit.member.years[: len(fit.series(name))]


def _true_years(truth: SimulatedTruth, name: str) -> range:
    return truth.source.years[: len(truth.series[name])]


def _interval(fit: Fit, name: str, years: range) -> Interval:
    assert fit.estimates
    return fit.estimates.series[name][:, np.array(years, int) - fit.member.years.start]


def _true(truth: SimulatedTruth, name: str, years: range) -> np.ndarray:
    return truth.series[name][np.array(years, int) - truth.source.years.start]


def _mixed(mixture: Mapping[Fit, float], name: str, years: range, interval: float) -> Interval:
    """The median and interval of a mixture of lognormals. A part with none leaves no interval."""
    estimate, _, lower, upper = np.stack([_interval(fit, name, years) for fit in mixture], 1)
    with np.errstate(all="ignore"):
        sd = np.log(upper / lower) / (2 * z_score(interval))
        points = estimate[:, None] * np.exp(np.nan_to_num(sd)[:, None] * _GRID[:, None])
    shares = [0.5, 0.5 - interval / 2, 0.5 + interval / 2]
    weights = np.repeat([*mixture.values()], len(_GRID))
    median, *limits = np.quantile(
        points.reshape(-1, len(years)), shares, 0, weights=weights, method="inverted_cdf"
    )
    return np.array([median, 0 * median, *(limits + 0 * sd.sum(0))])


def _errors(estimates: Sequence[Interval], true: Sequence[np.ndarray]) -> Block:
    """Errors are relative to the truth, so a truth of zero has none.

    Coverage is among the fits that have an interval, which a parameter at a limit does not.
    """
    columns = values(np.stack(estimates, 1))
    truth = np.array(true)
    truth = np.where(truth == 0, np.nan, truth)
    with np.errstate(all="ignore"):
        error = columns["estimate"] / truth - 1
        covered = (columns["lower"] <= truth) & (truth <= columns["upper"])
        return {
            "median_bias": np.median(error, 0),
            "mean_bias": error.mean(0),
            "rmse": np.sqrt((error**2).mean(0)),
            "coverage": covered.sum(0) / (~np.isnan(columns["lower"] + truth)).sum(0),
        }
