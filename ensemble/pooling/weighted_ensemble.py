"""What is reported of the weighted ensemble."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Shaped

from ..appraisal.advice.catch_advice import ensemble_tables
from ..appraisal.advice.status import RATIOS, averaged, risk_rows, status_rows
from ..appraisal.advice.tables import advice_rows, limit_rows
from ..appraisal.scenario import Appraisal, status_tables
from ..engine.fit import Reporting
from ..rows import Block, values
from ..uncertainty.distributions import Distributions, common_years, of_kind
from ..uncertainty.mixture import pool, sample, sources
from .weighting import Weighting

_DECOMPOSED = ("ssb", "biomass", "b_over_bmsy", "f_over_fmsy")


@dataclass
class WeightedEnsemble:
    """`distributions` are draws of one weight, and `source` names the scenario behind each."""

    distributions: Distributions = field(default_factory=dict)
    source: Shaped[np.ndarray, " draw"] | None = None
    basis: str = ""
    rows: dict[str, list[Block]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def weighted_ensemble(
    scenarios: Sequence[Appraisal], weighting: Weighting, reporting: Reporting
) -> WeightedEnsemble:
    weights = weighting.weights
    interval = reporting.interval
    used = sorted(
        (scenario for scenario in scenarios if weights.get(scenario.name)),
        key=lambda scenario: scenario.name,
    )
    if not used:
        return WeightedEnsemble()
    by_scenario = {scenario.name: scenario.distributions for scenario in used}
    levels = {scenario.name: scenario.fits.assessment.scenario.origin.levels for scenario in used}
    distributions = pool(by_scenario, weights)
    settings = used[0].fits.assessment.scenario.settings
    basis = _basis(used)
    status = status_rows(distributions, settings.reference_points.recent_years)
    status = averaged(status, {scenario.name: scenario.status for scenario in used}, weights)
    risk = averaged(
        risk_rows(distributions), {scenario.name: scenario.risk for scenario in used}, weights
    )
    eqsim = None
    notices = list(_notices(distributions, used))
    if any(scenario.eqsim for scenario in used):
        from ..appraisal.advice.eqsim import pooled_eqsim

        eqsim = pooled_eqsim(
            {scenario.name: scenario.eqsim for scenario in used}, weights, levels, notices
        )
    keys = {"run": "base", "replicate": 0}
    rows = {
        **advice_rows(distributions, settings, basis, interval),
        **status_tables(status, risk),
        "series": [keys | row for row in _series(distributions, used, weights, interval)],
        "parameters": [
            {**keys, "parameter": name, **values(distribution.interval(interval))}
            for name, distribution in of_kind(distributions, "parameter").items()
        ],
        "weightings": list(_weightings(scenarios, weighting)),
        "variance": list(_variance(distributions, used, weights)),
    }
    if ("point", "b0") in distributions or ("point", "b0_proxy") in distributions:
        rows["reference_points"] += limit_rows(_mean_limits(used, weights))  # of one kind of stock
    if eqsim:
        eqsim.add_to(rows)
    if any(scenario.prospect for scenario in used):
        prospects = {scenario.name: scenario.prospect for scenario in used}
        points = eqsim.points if eqsim else {}
        rows |= ensemble_tables(prospects, weights, points, interval, notices)
    source = sources(weights, levels, reporting.n_draws)
    sampled = sample(distributions, by_scenario, source)
    return WeightedEnsemble(sampled, source, basis, rows, notices)


def _mean_limits(used: Sequence[Appraisal], weights: Mapping[str, float]) -> dict[str, float]:
    if not all(scenario.limits for scenario in used):
        return {}
    shares = [weights[scenario.name] for scenario in used]
    limits = {}
    for name in used[0].limits:
        levels = [scenario.limits[name] for scenario in used]
        limits[name] = float(np.average(levels, weights=shares) if np.ptp(levels) else levels[0])
    return limits


def _basis(used: Sequence[Appraisal]) -> str:
    return " and ".join(sorted({scenario.basis for scenario in used if scenario.basis}))


def _notices(distributions: Distributions, used: Sequence[Appraisal]) -> Iterator[str]:
    if len({scenario.fits.assessment.years for scenario in used}) > 1:
        yield "The ensemble covers only the years that all its scenarios have."
    every = dict.fromkeys(
        name for scenario in used for name in of_kind(scenario.distributions, "series")
    )
    missing = [name for name in every if ("series", name) not in distributions]
    if missing:
        yield f"The ensemble has no {', '.join(missing)}: its scenarios differ in these."
    options = dict.fromkeys(
        key[1] for scenario in used for key in scenario.distributions if key[0] == "projection"
    )
    missing = [option for option in options if ("projection", option, "catch") not in distributions]
    if missing:
        yield f"The ensemble lacks the options that its scenarios differ in: {', '.join(missing)}."
    if len({scenario.basis for scenario in used}) > 1:
        yield f"The ensemble's status mixes {_basis(used)}: each scenario is against its own."


def _series(
    distributions: Distributions,
    used: Sequence[Appraisal],
    weights: Mapping[str, float],
    interval: float,
) -> Iterator[Block]:
    means = [
        scenario.fits.base.estimates.means for scenario in used if scenario.fits.base.estimates
    ]
    for name, distribution in of_kind(distributions, "series").items():
        years = distribution.years
        row = {"quantity": name, "year": years, **values(distribution.interval(interval))}
        yield row
        if all(name in by_name for by_name in means):
            mean = sum(
                weights[scenario.name]
                * by_name[name][np.array(years) - scenario.fits.assessment.years.start]
                for scenario, by_name in zip(used, means, strict=True)
            )
            yield row | {"quantity": f"{name}_bias_corrected", "estimate": mean}


def _weightings(scenarios: Sequence[Appraisal], weighting: Weighting) -> Iterator[Block]:
    """The effective number of models, and status in the last year of catch, under each."""
    keys: list[tuple[str, ...]] = [("series", name) for name in RATIOS[:2]]
    for label, weights in weighting.alternatives.items():
        used = [scenario for scenario in scenarios if weights.get(scenario.name)]
        effective = 1 / sum(weight**2 for weight in weights.values())
        row = {"weighting": label, "used": label == weighting.label, "effective_models": effective}
        ratios = {
            scenario.name: {
                k: scenario.distributions[k] for k in keys if k in scenario.distributions
            }
            for scenario in used
        }
        distributions = pool(ratios, weights)
        by_scenario = {scenario.name: scenario.status for scenario in used}
        status = averaged(status_rows(distributions, 1), by_scenario, weights)
        if status:
            last = status[distributions[keys[1]].years[-1], 1]
            row |= {key: value for key, value in last.items() if key != "n_years"}
        yield row | {"basis": _basis(used)}


def _variance(
    distributions: Distributions, used: Sequence[Appraisal], weights: Mapping[str, float]
) -> Iterator[Block]:
    """The variance of the last year's logarithm: within scenarios, and between them by axis.

    Weights can tie axes together, so each axis gets what it adds to those before it.
    """
    shares = np.array([weights[scenario.name] for scenario in used])
    levels = [dict(scenario.fits.assessment.scenario.origin.levels) for scenario in used]
    for name in _DECOMPOSED:
        if ("series", name) not in distributions:
            continue
        series = [scenario.distributions["series", name] for scenario in used]
        last = common_years([distribution.years for distribution in series])[-1:]
        with np.errstate(all="ignore"):
            logs = [np.log(distribution.over(last), dtype=float) for distribution in series]
            means, within = np.array([(x.mean(), x.var()) for x in logs]).T
        if not np.isfinite(means).all():
            continue
        parts = {"within scenarios": shares @ within}
        design = np.ones((len(used), 1))
        left = shares @ (means - shares @ means) ** 2
        for axis in levels[0]:
            level = np.array([by_axis[axis] for by_axis in levels])
            design = np.hstack([design, level[:, None] == np.unique(level)])
            root = np.sqrt(shares)
            effects = np.linalg.lstsq(design * root[:, None], means * root)[0]
            remaining = shares @ (means - design @ effects) ** 2
            parts[f"axis {axis}"] = max(left - remaining, 0.0)
            left = remaining
        if len(levels[0]) > 1:
            parts["interactions"] = left
        variance = np.array(list(parts.values()))
        share = variance / (variance.sum() or np.nan)
        yield {
            "quantity": name,
            "year": last[0],
            "source": list(parts),
            "variance": variance,
            "share": share,
        }
