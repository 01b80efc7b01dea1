"""What is reported of the weighted ensemble."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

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
    weights, interval = weighting.weights, reporting.interval
    used = sorted((one for one in scenarios if weights.get(one.name)), key=lambda one: one.name)
    if not used:
        return WeightedEnsemble()
    by_scenario = {one.name: one.distributions for one in used}
    levels = {one.name: one.fits.assessment.scenario.origin.levels for one in used}
    distributions = pool(by_scenario, weights)
    settings, basis = used[0].fits.assessment.scenario.settings, _basis(used)
    status = status_rows(distributions, settings.reference_points.recent_years)
    status = averaged(status, {one.name: one.status for one in used}, weights)
    risk = averaged(risk_rows(distributions), {one.name: one.risk for one in used}, weights)
    eqsim, notices = None, list(_notices(distributions, used))
    if any(one.eqsim for one in used):
        from ..appraisal.advice.eqsim import pooled_eqsim

        eqsim = pooled_eqsim({one.name: one.eqsim for one in used}, weights, levels, notices)
    keys = {"run": "base", "replicate": 0}
    rows = {
        **advice_rows(distributions, settings, basis, interval),
        **status_tables(status, risk),
        "series": [keys | row for row in _series(distributions, used, weights, interval)],
        "parameters": [
            {**keys, "parameter": name, **values(one.interval(interval))}
            for name, one in of_kind(distributions, "parameter").items()
        ],
        "weightings": list(_weightings(scenarios, weighting)),
        "variance": list(_variance(distributions, used, weights)),
    }
    if ("point", "b0") in distributions or ("point", "b0_proxy") in distributions:
        rows["reference_points"] += limit_rows(_mean_limits(used, weights))  # of one kind of stock
    if eqsim:
        eqsim.add_to(rows)
    if any(one.prospect for one in used):
        prospects, points = {one.name: one.prospect for one in used}, eqsim.points if eqsim else {}
        rows |= ensemble_tables(prospects, weights, points, interval, notices)
    source = sources(weights, levels, reporting.n_draws)
    sampled = sample(distributions, by_scenario, source)
    return WeightedEnsemble(sampled, source, basis, rows, notices)


def _mean_limits(used: Sequence[Appraisal], weights: Mapping[str, float]) -> dict[str, float]:
    shares, limits = [weights[one.name] for one in used], {}
    for name in used[0].limits if all(one.limits for one in used) else ():
        levels = [one.limits[name] for one in used]
        limits[name] = float(np.average(levels, weights=shares) if np.ptp(levels) else levels[0])
    return limits


def _basis(used: Sequence[Appraisal]) -> str:
    return " and ".join(sorted({one.basis for one in used if one.basis}))


def _notices(distributions: Distributions, used: Sequence[Appraisal]) -> Iterator[str]:
    if len({one.fits.assessment.years for one in used}) > 1:
        yield "The ensemble covers only the years that all its scenarios have."
    every = dict.fromkeys(name for one in used for name in of_kind(one.distributions, "series"))
    if missing := [name for name in every if ("series", name) not in distributions]:
        yield f"The ensemble has no {', '.join(missing)}: its scenarios differ in these."
    options = dict.fromkeys(
        key[1] for one in used for key in one.distributions if key[0] == "projection"
    )
    if missing := [one for one in options if ("projection", one, "catch") not in distributions]:
        yield f"The ensemble lacks the options that its scenarios differ in: {', '.join(missing)}."
    if len({one.basis for one in used}) > 1:
        yield f"The ensemble's status mixes {_basis(used)}: each scenario is against its own."


def _series(
    distributions: Distributions,
    used: Sequence[Appraisal],
    weights: Mapping[str, float],
    interval: float,
) -> Iterator[Block]:
    estimates: list[Any] = [one.fits.base.estimates for one in used]
    for name, distribution in of_kind(distributions, "series").items():
        years = distribution.years
        row = {"quantity": name, "year": years, **values(distribution.interval(interval))}
        yield row
        if all(name in own.means for own in estimates):
            mean = sum(
                weights[one.name]
                * own.means[name][np.array(years) - one.fits.assessment.years.start]
                for one, own in zip(used, estimates, strict=True)
            )
            yield row | {"quantity": f"{name}_bias_corrected", "estimate": mean}


def _weightings(scenarios: Sequence[Appraisal], weighting: Weighting) -> Iterator[Block]:
    """The effective number of models, and status in the last year of catch, under each."""
    keys = [("series", name) for name in RATIOS[:2]]
    for label, weights in weighting.alternatives.items():
        used = [one for one in scenarios if weights.get(one.name)]
        effective = 1 / sum(weight**2 for weight in weights.values())
        row = {"weighting": label, "used": label == weighting.label, "effective_models": effective}
        ratios = {
            one.name: {k: one.distributions[k] for k in keys if k in one.distributions}
            for one in used
        }
        distributions = pool(ratios, weights)  # pyright: ignore[reportArgumentType]
        if status := averaged(
            status_rows(distributions, 1), {o.name: o.status for o in used}, weights
        ):
            last = status[distributions[keys[1]].years[-1], 1]
            row |= {key: value for key, value in last.items() if key != "n_years"}
        yield row | {"basis": _basis(used)}


def _variance(
    distributions: Distributions, used: Sequence[Appraisal], weights: Mapping[str, float]
) -> Iterator[Block]:
    """The variance of the last year's logarithm: within scenarios, and between them by axis.

    Weights can tie axes together, so each axis gets what it adds to those before it.
    """
    shares = np.array([weights[one.name] for one in used])
    levels = [dict(one.fits.assessment.scenario.origin.levels) for one in used]
    for name in (name for name in _DECOMPOSED if ("series", name) in distributions):
        last = common_years([one.distributions["series", name].years for one in used])[-1:]
        with np.errstate(all="ignore"):
            logs = [
                np.log(one.distributions["series", name].over(last), dtype=float) for one in used
            ]
            means, within = np.array([(x.mean(), x.var()) for x in logs]).T
        if not np.isfinite(means).all():
            continue
        parts, design = {"within scenarios": shares @ within}, np.ones((len(used), 1))
        left = shares @ (means - shares @ means) ** 2
        for axis in levels[0]:
            own = np.array([one[axis] for one in levels])
            design = np.hstack([design, own[:, None] == np.unique(own)])
            root = np.sqrt(shares)
            effects = np.linalg.lstsq(design * root[:, None], means * root)[0]
            remaining = shares @ (means - design @ effects) ** 2
            parts[f"axis {axis}"], left = max(left - remaining, 0.0), remaining
        parts |= {"interactions": left} if len(levels[0]) > 1 else {}
        variance = np.array(list(parts.values()))
        share = variance / (variance.sum() or np.nan)
        yield {
            "quantity": name,
            "year": last[0],
            "source": list(parts),
            "variance": variance,
            "share": share,
        }
